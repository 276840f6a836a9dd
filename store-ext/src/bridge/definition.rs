//! `DEFINE`: a `CONSTRUCT` query whose triples the default graph then seems to hold.

use std::rc::Rc;

use oxrdf::{Term, TermRef, Triple};
use spareval::{QueryEvaluationError, QueryResults};

use super::session::{Engine, Session, View};
use crate::plan::{self, Substitutions};
use crate::reach::Values;
use crate::storage::{Backend, Id, Overlay, Scope, Triples};
use crate::syntax::Parsed;

impl<'a> Engine<'a> {
    /// The view with one more definition, which sees the view as it was.
    pub fn define(self: &Rc<Self>, view: View<'a>, scope: &Scope, definition: Parsed) -> View<'a> {
        let predicates = plan::template_predicates(&definition.query);
        let predicates = predicates.map(|all| {
            all.into_iter().map(|predicate| self.stored.backend.intern(predicate.into())).collect()
        });
        let (engine, below, own_scope) = (Rc::clone(self), view.clone(), scope.clone());
        let evaluate = move || {
            let (backend, stack) = (Rc::clone(&below.backend), definition.stack);
            let triples = stacker::maybe_grow(stack, stack, || {
                construct(Session::new(engine, below, own_scope), definition, &*backend)
            });
            triples.map_err(|error| backend.control().fail(error)).unwrap_or_default()
        };
        let backend: Rc<dyn Backend<'a>> =
            Rc::new(Overlay::new(view.backend, scope.clone(), predicates, evaluate));
        View { values: Rc::new(Values::new(Rc::clone(&backend))), backend }
    }
}

fn construct<'a>(
    session: Session<'a>,
    definition: Parsed,
    backend: &dyn Backend<'a>,
) -> Result<Triples, QueryEvaluationError> {
    let plan = session
        .planner(&definition.extensions, &definition.placeholders, &Substitutions::new(), false)
        .query(definition.query.into_inner());
    let plan = plan.map_err(QueryEvaluationError::NotExistingSubstitutedVariable)?;
    let (results, _) = session.run(plan.query, plan.calls, definition.placeholders, false);
    let QueryResults::Graph(constructed) = results? else { return Ok(Triples::default()) };
    let mut triples = Triples::default();
    // The triples of one solution share most of their terms.
    let mut recent: [Option<(Term, Id)>; 8] = Default::default();
    let mut intern = |term: TermRef<'_>| {
        recent.iter().flatten().find(|(known, _)| known.as_ref() == term).map(|(_, id)| *id).unwrap_or_else(
            || {
                recent.rotate_right(1);
                recent[0].insert((term.into_owned(), backend.intern(term))).1
            },
        )
    };
    let mut ids = |triple: &Triple| {
        [triple.subject.as_ref().into(), triple.predicate.as_ref().into(), triple.object.as_ref()]
            .map(&mut intern)
    };
    for triple in constructed.take_while(|_| !backend.control().halted()) {
        let triple = triple?;
        let [subject, predicate, object] = ids(&triple);
        triples.edges.entry(predicate).or_default().push((subject, object));
        if let Term::Triple(inner) = &triple.object {
            triples.triple_terms.insert(ids(inner), object);
        }
    }
    Ok(triples)
}
