//! `DEFINE`: a `CONSTRUCT` query whose triples the default graph then seems to hold.

use std::rc::Rc;

use oxrdf::Term;
use rustc_hash::FxHashMap;
use spareval::QueryEvaluationError;

use super::batch::Batch;
use super::pipeline::{Operator, Pipeline};
use super::query::Run;
use super::session::{Engine, Session, View};
use crate::algo::csr::packed;
use crate::algo::sets::NodeMap;
use crate::plan::logical::{Argument, Form, LogicalPlan, TemplatePart};
use crate::plan::physical::Plan;
use crate::plan::{self, Substitutions};
use crate::storage::{Id, NO_TERM, Overlay, Triples};
use crate::syntax::Parsed;

/// The kinds of terms, in the order of how many places of a triple they can have.
const NO_SUBJECT: u32 = 1;
const BLANK_NODE: u32 = 2;
const IRI: u32 = 3;

/// Up to so many triples of a predicate are kept as they come. After that, repeats are dropped each time they double.
const KEPT_WITH_REPEATS: usize = 1 << 18;
/// A triple ends up in two tables.
const BYTES_PER_TRIPLE: usize = 24;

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

/// Fills in a template, a column at a time. Unlike a `CONSTRUCT`, it gives numbers, and its triples have no order.
struct Template<'s, 'a> {
    session: &'s Session<'a>,
    kinds: NodeMap,
    /// The blank nodes that were made for the present rows.
    blank_nodes: Vec<Vec<Id>>,
}

impl Template<'_, '_> {
    #[inline]
    fn kind(&mut self, term: Id) -> u32 {
        if self.kinds.get(term) == 0 {
            self.learn_kind(term);
        }
        self.kinds.get(term)
    }

    #[inline(never)]
    fn learn_kind(&mut self, term: Id) {
        let kind = match self.session.backend().decode(term) {
            Term::NamedNode(_) => IRI,
            Term::BlankNode(_) => BLANK_NODE,
            Term::Literal(_) | Term::Triple(_) => NO_SUBJECT,
        };
        self.kinds.set(term, kind);
    }

    /// The triple of each row, unless it has none that is valid.
    fn triples(&mut self, parts: &[TemplatePart; 3], rows: &Batch) -> Vec<Option<[Id; 3]>> {
        let [subjects, predicates, objects] = parts.each_ref().map(|part| self.terms(part, rows));
        let has_new_subject = matches!(parts[0], TemplatePart::BlankNode(_));
        let triples =
            subjects.into_iter().zip(predicates).zip(objects).map(|((subject, predicate), object)| {
                Some([subject, predicate, object]).filter(|triple| {
                    !triple.contains(&NO_TERM)
                        && (has_new_subject || self.kind(subject) >= BLANK_NODE)
                        && self.kind(predicate) == IRI
                })
            });
        triples.collect()
    }

    fn terms(&mut self, part: &TemplatePart, rows: &Batch) -> Vec<Id> {
        let backend = self.session.backend();
        match part {
            TemplatePart::Argument(Argument::Constant(term)) => vec![self.session.intern(term); rows.len],
            TemplatePart::Argument(Argument::Variable(variable)) => {
                rows.ids(*variable, self.session).into_owned()
            }
            TemplatePart::BlankNode(number) => {
                self.blank_nodes.resize_with(self.blank_nodes.len().max(number + 1), || {
                    backend.fresh_blank_nodes(rows.len)
                });
                self.blank_nodes[*number].clone()
            }
            TemplatePart::TripleTerm(parts) => {
                let triples = self.triples(parts, rows);
                let mut terms =
                    backend.intern_triples(&Vec::from_iter(triples.iter().flatten().copied())).into_iter();
                triples.iter().map(|triple| triple.and_then(|_| terms.next()).unwrap_or(NO_TERM)).collect()
            }
        }
    }
}

fn construct(session: &Rc<Session<'_>>, definition: &Parsed) -> Result<Triples, QueryEvaluationError> {
    let query =
        LogicalPlan::of_query(definition, &Substitutions::new(), &session.engine.environment.library)?;
    let Plan { form: Form::Construct(parts), root, base, .. } = session.plan(query) else {
        unreachable!("a definition is parsed as a CONSTRUCT query")
    };
    let mut pipeline = Pipeline::new(&Run::new(Rc::clone(session), base, definition.stack, None), &root);
    let (mut template, mut triples) =
        (Template { session, kinds: NodeMap::default(), blank_nodes: Vec::new() }, Triples::default());
    // For each predicate, its edges after repeats were last dropped.
    let mut distinct = FxHashMap::<Id, usize>::default();
    pipeline.feed(Batch::of_rows(1));
    while let Some(rows) = pipeline.next(usize::MAX) {
        template.blank_nodes.clear();
        for parts in parts.iter().take_while(|_| !session.halted()) {
            let made: Vec<_> = template.triples(parts, &rows).into_iter().flatten().collect();
            for same in made.chunk_by(|a, b| a[1] == b[1]) {
                let (edges, distinct) =
                    (triples.entry(same[0][1]).or_default(), distinct.entry(same[0][1]).or_default());
                edges.extend(same.iter().map(|[subject, _, object]| packed(*subject, *object)));
                if edges.len() > (2 * *distinct).max(KEPT_WITH_REPEATS) {
                    edges.sort_unstable();
                    edges.dedup();
                    session
                        .control()
                        .hold(BYTES_PER_TRIPLE * (edges.len() - std::mem::replace(distinct, edges.len())));
                }
            }
        }
    }
    session.control().hold(
        BYTES_PER_TRIPLE
            * triples.iter().map(|(predicate, edges)| edges.len() - distinct[predicate]).sum::<usize>(),
    );
    Ok(triples)
}
