//! The dataset that answers the chains of `algebra.rs`. Each call is an operator of our executor, fed one row at a time.

use std::cell::RefCell;
use std::convert::Infallible;
use std::iter::{empty, from_fn, once};
use std::rc::Rc;

use oxrdf::Term;
use spareval::{InternalQuad, QueryableDataset};

use super::algebra::Call;
use crate::exec::{Batch, Operator, Pipeline, Run, Session};
use crate::reach::Row;
use crate::storage::{Id, Iter, NO_TERM};
use crate::syntax::Placeholders;

/// A term as oxigraph's evaluator sees it: a term of the data, or one of our placeholders. Placeholders never reach a
/// user's variable.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum EvaluatorTerm {
    Term(Id),
    /// The number of a call or of a column.
    Marker(usize),
    /// A row on its way into or out of a call, with the number of that.
    Handle(usize, Rc<Row>),
}

#[derive(Clone)]
pub(super) struct Bridge<'a>(Rc<BridgeState<'a>>);

struct BridgeState<'a> {
    run: Run<'a>,
    session: Rc<Session<'a>>,
    placeholders: Placeholders,
    calls: Vec<Call>,
    /// For each call, a pipeline that has given all its rows. It keeps what its searches have learnt.
    idle: Vec<RefCell<Option<Pipeline<'a>>>>,
}

type TermTriples<'a> = Iter<'a, [EvaluatorTerm; 3]>;

/// A call that is giving its rows.
struct Running<'a> {
    bridge: Bridge<'a>,
    number: usize,
    pipeline: Option<Pipeline<'a>>,
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        self.bridge.0.idle[self.number].replace(self.pipeline.take());
    }
}

impl Iterator for Running<'_> {
    type Item = Vec<Row>;

    fn next(&mut self) -> Option<Vec<Row>> {
        let (BridgeState { session, calls, .. }, rows) = (&*self.bridge.0, self.pipeline.as_mut()?.next(1)?);
        let row =
            |row| calls[self.number].columns.iter().map(|column| rows.id(*column, row, session)).collect();
        Some((0..rows.len).map(row).collect())
    }
}

impl<'a> Bridge<'a> {
    pub fn new(
        run: &Run<'a>,
        session: Rc<Session<'a>>,
        placeholders: Placeholders,
        calls: Vec<Call>,
    ) -> Self {
        let idle = calls.iter().map(|_| RefCell::default()).collect();
        Self(Rc::new(BridgeState { run: run.clone(), session, placeholders, calls, idle }))
    }

    /// A link of a chain that has passed `so_far`: it passes one more value, or runs the call.
    fn link(
        &self,
        number: usize,
        mut so_far: Row,
        subject: EvaluatorTerm,
        object: EvaluatorTerm,
    ) -> TermTriples<'a> {
        let Call { step, columns } = &self.0.calls[number];
        if so_far.len() < columns.len() {
            so_far.push(if let EvaluatorTerm::Term(term) = object { term } else { NO_TERM });
            return Box::new(once([subject, EvaluatorTerm::Handle(number, so_far.into()), object]));
        }
        let mut pipeline = self.0.idle[number]
            .take()
            .unwrap_or_else(|| Pipeline::new(&self.0.run, std::slice::from_ref(step)));
        pipeline
            .feed(Batch::of_row(columns.iter().copied().zip(so_far).filter(|(_, term)| *term != NO_TERM)));
        let rows = Running { bridge: self.clone(), number, pipeline: Some(pipeline) }.flatten();
        Box::new(
            rows.map(move |row| [subject.clone(), EvaluatorTerm::Handle(number, row.into()), object.clone()]),
        )
    }

    fn triples(&self, [subject, predicate, object]: [Option<EvaluatorTerm>; 3]) -> TermTriples<'a> {
        use EvaluatorTerm::{Handle, Marker, Term};
        match (subject.clone(), predicate, object) {
            (Some(Handle(number, row)), Some(Marker(column)), _) if row[column] != NO_TERM => {
                Box::new(once([Handle(number, Rc::clone(&row)), Marker(column), Term(row[column])]))
            }
            (Some(Handle(number, row)), None, Some(object)) => {
                self.link(number, (*row).clone(), Handle(number, row), object)
            }
            (Some(Marker(number)), None, Some(object)) => {
                self.link(number, Row::new(), Marker(number), object)
            }
            // `DESCRIBE` asks for these.
            (Some(Term(node)), None, None) => {
                let searcher = Rc::clone(&self.0.session.default_graph);
                let mut quads = searcher.graph.triples([Some(node), None, None]);
                Box::new(
                    from_fn(move || quads.next().inspect(|_| searcher.read(1)))
                        .map(|quad| [0, 1, 2].map(|part| Term(quad[part]))),
                )
            }
            _ => Box::new(empty()),
        }
    }
}

impl<'a> QueryableDataset<'a> for Bridge<'a> {
    type InternalTerm = EvaluatorTerm;
    /// Errors go to the query's control, since the evaluator would swallow some.
    type Error = Infallible;

    fn internal_quads_for_pattern(
        &self,
        subject: Option<&EvaluatorTerm>,
        predicate: Option<&EvaluatorTerm>,
        object: Option<&EvaluatorTerm>,
        _: Option<Option<&EvaluatorTerm>>,
    ) -> impl Iterator<Item = Result<InternalQuad<EvaluatorTerm>, Infallible>> + use<'a> {
        let triples = self.triples([subject, predicate, object].map(Option::<&EvaluatorTerm>::cloned));
        triples.map(|[subject, predicate, object]| {
            Ok(InternalQuad { subject, predicate, object, graph_name: None })
        })
    }

    fn internalize_term(&self, term: Term) -> Result<EvaluatorTerm, Infallible> {
        let marker = if let Term::NamedNode(iri) = &term { self.0.placeholders.number(iri) } else { None };
        Ok(marker.map_or_else(|| EvaluatorTerm::Term(self.0.session.intern(&term)), EvaluatorTerm::Marker))
    }

    fn externalize_term(&self, term: EvaluatorTerm) -> Result<Term, Infallible> {
        Ok(match term {
            EvaluatorTerm::Term(term) => self.0.session.backend().decode(term),
            EvaluatorTerm::Marker(number) | EvaluatorTerm::Handle(number, _) => {
                self.0.placeholders.iri(number).into()
            }
        })
    }
}
