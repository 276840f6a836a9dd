//! `DEFINE`: a `CONSTRUCT` query whose triples the default graph then seems to hold.

use std::rc::Rc;

use oxrdf::Term;
use spareval::QueryEvaluationError;

use super::query::Execution;
use super::session::{Engine, Session, View};
use super::triple_term::parts_of;
use crate::algo::sets::NodeMap;
use crate::plan::logical::LogicalPlan;
use crate::plan::{self, Substitutions};
use crate::storage::{Id, Overlay, Triples};
use crate::syntax::Parsed;
use crate::value::Scalar;

/// The kinds of terms, as far as they decide where in a triple a term may stand.
const IRI: u32 = 1;
const BLANK_NODE: u32 = 2;
const LITERAL: u32 = 3;
const TRIPLE_TERM: u32 = 4;

impl<'a> Session<'a> {
    /// A session whose default graph has the triples of these definitions too. Each sees those before it.
    pub fn new(engine: Rc<Engine<'a>>, definitions: &[Parsed]) -> Rc<Self> {
        let view = definitions
            .iter()
            .fold(engine.stored.clone(), |view, definition| define(&engine, view, definition.clone()));
        Self::on(Rc::clone(&engine), view, engine.dataset.default.clone())
    }
}

fn define<'a>(engine: &Rc<Engine<'a>>, view: View<'a>, definition: Parsed) -> View<'a> {
    let predicates = plan::template_predicates(&definition.query);
    let predicates = predicates
        .map(|all| all.into_iter().map(|predicate| view.backend.intern(predicate.into())).collect());
    let (own_engine, below) = (Rc::clone(engine), view.clone());
    let evaluate = move || {
        let (scope, stack) = (own_engine.dataset.default.clone(), definition.stack);
        let session = Session::on(own_engine, below, scope);
        let triples = stacker::maybe_grow(stack, stack, || construct(&session, &definition));
        triples.map_err(|error| session.control().fail(error)).unwrap_or_default()
    };
    View::new(Rc::new(Overlay::new(view.backend, engine.dataset.default.clone(), predicates, evaluate)))
}

fn kind_of(term: Id, session: &Session<'_>) -> u32 {
    match session.backend().text(term) {
        Some(Scalar::Iri(_)) => IRI,
        Some(_) => LITERAL,
        None => match session.backend().decode(term) {
            Term::NamedNode(_) => IRI,
            Term::BlankNode(_) => BLANK_NODE,
            Term::Literal(_) => LITERAL,
            Term::Triple(_) => TRIPLE_TERM,
        },
    }
}

fn construct(session: &Rc<Session<'_>>, definition: &Parsed) -> Result<Triples, QueryEvaluationError> {
    let query =
        LogicalPlan::of_query(definition, &Substitutions::new(), &session.engine.environment.library)?;
    let mut execution = Execution::new(Rc::clone(session), session.plan(query), definition.stack, None);
    let (mut triples, mut kinds) = (Triples::default(), NodeMap::default());
    let mut kind = |term: Id| {
        if kinds.get(term) == 0 {
            kinds.set(term, kind_of(term, session));
        }
        kinds.get(term)
    };
    execution.start([]);
    while let Some(rows) = execution.next(usize::MAX) {
        let columns: Vec<_> = execution.columns(&rows).flatten().map(|column| session.ids(column)).collect();
        // Each triple ends up in two tables.
        session.control().hold(24 * rows.len);
        for [subject, predicate, object] in (0..rows.len).map(|row| [0, 1, 2].map(|part| columns[part][row]))
        {
            if matches!(kind(subject), IRI | BLANK_NODE) && kind(predicate) == IRI {
                triples.edges.entry(predicate).or_default().push((subject, object));
                let parts = (kind(object) == TRIPLE_TERM).then(|| parts_of(session, object)).flatten();
                triples.triple_terms.extend(parts.map(|parts| (parts, object)));
            }
        }
    }
    Ok(triples)
}
