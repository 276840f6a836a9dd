//! Answers the evaluator's triple patterns: from the data, or from a search if they hold a placeholder.
//!
//! `plan/call.rs` describes the triples of a call.

use std::cell::RefCell;
use std::convert::Infallible;
use std::iter::{empty, once, repeat_with};
use std::rc::Rc;

use oxrdf::Term;
use rustc_hash::FxHashSet;
use spareval::{ExpressionTerm, InternalQuad, QueryableDataset};

use super::session::Session;
use super::term::{EvaluatorTerm, Handle};
use crate::plan::{Call, Relation};
use crate::reach::{Cell, Cells, Computed, Matcher, Row, Searcher};
use crate::route::{Findings, RouteMatcher};
use crate::storage::{Backend, Id, Iter, NO_TERM, Quad, Scope};
use crate::syntax::Placeholders;

#[derive(Clone)]
pub(crate) struct Bridge<'a>(Rc<Inner<'a>>);

/// What a call keeps from one row to the next: its matcher in the graph in which it ran last.
#[derive(Default)]
struct Running<'a> {
    path: RefCell<Option<(Id, Rc<Matcher<'a>>)>>,
    routes: RefCell<Option<(Id, Rc<RouteMatcher<'a>>)>>,
    findings: std::cell::OnceCell<Rc<Findings>>,
    /// The rows that it gave and the edges that it read, if the query is explained.
    work: std::cell::Cell<[u64; 2]>,
}

struct Inner<'a> {
    session: Session<'a>,
    backend: Rc<dyn Backend<'a> + 'a>,
    placeholders: Placeholders,
    calls: Vec<Call>,
    running: Vec<Running<'a>>,
    feed: RefCell<Cells<'a>>,
    quads_read: std::cell::Cell<u64>,
    is_explained: bool,
}

impl Drop for Inner<'_> {
    fn drop(&mut self) {
        let control = self.backend.control();
        control.add_edges_read(self.quads_read.get());
        if self.is_explained {
            self.session.engine.report.note_work(|call| self.running[call].work.get());
        }
        for (call, running) in self.calls.iter().zip(&self.running) {
            if let (Relation::Match(call), Some(findings)) = (&call.relation, running.findings.get()) {
                self.session.engine.report.note_match(&call.pattern, findings, control.has_failed());
            }
        }
    }
}

type Quads<'a> = Iter<'a, Result<InternalQuad<EvaluatorTerm<'a>>, Infallible>>;

/// The graph of a pattern: the default one, a named one, or any named one.
type GraphOf = Option<Option<Id>>;

fn quad<'a>(
    subject: EvaluatorTerm<'a>,
    predicate: EvaluatorTerm<'a>,
    object: EvaluatorTerm<'a>,
    graph: Id,
) -> Result<InternalQuad<EvaluatorTerm<'a>>, Infallible> {
    Ok(InternalQuad {
        subject,
        predicate,
        object,
        graph_name: (graph != NO_TERM).then_some(EvaluatorTerm::Term(graph)),
    })
}

/// The running triple of a call. What it leaves open is filled from each row.
struct Answer<'a> {
    call: usize,
    places: [Option<usize>; 2],
    given: [Option<EvaluatorTerm<'a>>; 3],
    graph: Id,
}

impl<'a> Answer<'a> {
    #[inline]
    fn quad<R>(
        &self,
        row: R,
        held: impl Fn(&R, usize) -> EvaluatorTerm<'a>,
        cells: impl FnOnce(R) -> Cells<'a>,
    ) -> Result<InternalQuad<EvaluatorTerm<'a>>, Infallible> {
        let [subject, predicate, object] = &self.given;
        let at = |place: Option<usize>, given: &Option<EvaluatorTerm<'a>>| match place {
            Some(column) => held(&row, column),
            None => given.clone().unwrap_or(EvaluatorTerm::Term(NO_TERM)),
        };
        let (subject, object) = (at(self.places[0], subject), at(self.places[1], object));
        let handle = || EvaluatorTerm::Handle(Rc::new(Handle { call: self.call, row: cells(row) }));
        quad(subject, predicate.clone().unwrap_or_else(handle), object, self.graph)
    }
}

impl<'a> Bridge<'a> {
    pub fn new(
        session: Session<'a>,
        placeholders: Placeholders,
        calls: Vec<Call>,
        is_explained: bool,
    ) -> Self {
        let (backend, running) =
            (Rc::clone(&session.engine.stored.backend), calls.iter().map(|_| Running::default()).collect());
        Self(Rc::new(Inner {
            session,
            backend,
            placeholders,
            calls,
            running,
            feed: RefCell::default(),
            quads_read: 0.into(),
            is_explained,
        }))
    }

    /// Sets the values of the next row of [`Relation::Feed`].
    pub fn feed(&self, values: &[Id]) {
        *self.0.feed.borrow_mut() = values.iter().copied().map(Cell::Term).collect();
    }

    fn stored(&self, pattern: [Option<&EvaluatorTerm<'a>>; 3], graph: GraphOf) -> Quads<'a> {
        let (pattern, default_graph) =
            (pattern.map(|held| held.map(EvaluatorTerm::id)), &self.0.session.default_graph.graph);
        let backend = &self.0.backend;
        match graph {
            Some(None) => match default_graph.stored_triples(pattern) {
                Some(triples) => self.counted(triples),
                None => self.counted(default_graph.triples(pattern)),
            },
            Some(Some(name)) => self.counted(backend.quads(&Scope::One(name), pattern)),
            None => self.counted(backend.quads(&Scope::Named, pattern)),
        }
    }

    fn counted(&self, quads: impl Iterator<Item = Quad> + 'a) -> Quads<'a> {
        let inner = Rc::clone(&self.0);
        Box::new(quads.map_while(move |[subject, predicate, object, graph]| {
            inner.quads_read.set(inner.quads_read.get() + 1);
            let halted = inner.session.default_graph.graph.control().halted();
            (!halted).then(|| {
                quad(
                    EvaluatorTerm::Term(subject),
                    EvaluatorTerm::Term(predicate),
                    EvaluatorTerm::Term(object),
                    graph,
                )
            })
        }))
    }

    /// Runs `in_graph` for each graph that a pattern means. A search may say which graphs are worth trying.
    fn for_graphs(
        &self,
        graph: GraphOf,
        worth_trying: impl FnOnce() -> Option<Vec<Id>>,
        in_graph: impl Fn(Id) -> Quads<'a> + 'a,
    ) -> Quads<'a> {
        match graph {
            Some(None) => in_graph(NO_TERM),
            Some(Some(name)) if self.0.backend.has_named_graph(name) => in_graph(name),
            Some(Some(_)) => Box::new(empty()),
            None => Box::new(
                worth_trying()
                    .unwrap_or_else(|| self.0.backend.named_graphs())
                    .into_iter()
                    .flat_map(in_graph),
            ),
        }
    }

    /// The named graphs in which a known end is a node, if the path holds at nodes only.
    fn graphs_with_an_end(&self, number: usize, row: &[Cell<'a>]) -> Option<Vec<Id>> {
        let Relation::Path(pattern) = &self.0.calls[number].relation else { return None };
        let end = pattern.end_that_must_be_a_node(&row.iter().map(Cell::id).collect(), |term| {
            self.0.backend.intern(term.as_ref())
        })?;
        let patterns = [[Some(end), None, None], [None, None, Some(end)]];
        let graphs = patterns
            .into_iter()
            .flat_map(|pattern| self.0.backend.quads(&Scope::Named, pattern))
            .map(|quad| quad[3]);
        Some(graphs.collect::<FxHashSet<_>>().into_iter().collect())
    }

    fn searcher(&self, graph: Id) -> Rc<Searcher<'a>> {
        let session = &self.0.session;
        if graph == NO_TERM { Rc::clone(&session.default_graph) } else { session.named_graph(graph) }
    }

    fn run_in(
        &self,
        graph: Id,
        number: usize,
        input: &Cells<'a>,
        given: [Option<EvaluatorTerm<'a>>; 3],
    ) -> Quads<'a> {
        if !self.0.is_explained {
            return self.answers(graph, number, input, given);
        }
        let (this, searcher, input) = (self.clone(), self.searcher(graph), input.clone());
        let (mut given, mut quads) = (Some(given), Box::new(empty()) as Quads<'a>);
        Box::new(std::iter::from_fn(move || {
            let read = || searcher.edges_read() + this.0.backend.control().edges_read();
            let (before, work) = (read(), &this.0.running[number].work);
            given.take().into_iter().for_each(|given| quads = this.answers(graph, number, &input, given));
            let (quad, [rows, edges]) = (quads.next(), work.get());
            let matched =
                u64::from(quad.is_some() && matches!(this.0.calls[number].relation, Relation::Tally));
            work.set([rows + u64::from(quad.is_some()), edges + matched + read() - before]);
            quad
        }))
    }

    fn answers(
        &self,
        graph: Id,
        number: usize,
        input: &Cells<'a>,
        given: [Option<EvaluatorTerm<'a>>; 3],
    ) -> Quads<'a> {
        fn kept<M>(last: &RefCell<Option<(Id, Rc<M>)>>, graph: Id, new: impl FnOnce() -> Rc<M>) -> Rc<M> {
            let matcher =
                last.take().filter(|(last, _)| *last == graph).map_or_else(new, |(_, matcher)| matcher);
            last.replace(Some((graph, Rc::clone(&matcher))));
            matcher
        }
        let (call, running, inner) = (&self.0.calls[number], &self.0.running[number], Rc::clone(&self.0));
        let answer = Answer { call: number, places: call.places, given, graph };
        let rows: Iter<'a, Cells<'a>> = match &call.relation {
            Relation::Path(pattern) => {
                let matcher =
                    kept(&running.path, graph, || Matcher::new(self.searcher(graph), pattern.clone()));
                let rows = matcher.rows(input.iter().map(Cell::id).collect());
                let cells = |row: Row| row.into_iter().map(Cell::Term).collect();
                return Box::new(rows.map(move |row| {
                    answer.quad(row, |row, column| EvaluatorTerm::Term(row[column]), cells)
                }));
            }
            Relation::Match(call) => {
                let findings =
                    || Rc::clone(running.findings.get_or_init(|| Rc::new(Findings::new(&call.pattern))));
                kept(&running.routes, graph, || {
                    RouteMatcher::new(self.searcher(graph), call.clone(), findings())
                })
                .rows(input)
            }
            Relation::Unnest(parts, supplied) => {
                let supplied =
                    supplied.as_ref().map(|route| Cell::Term(inner.backend.intern(route.as_ref())));
                let route = supplied.or_else(|| input.get(*parts).cloned()).unwrap_or(Cell::Term(NO_TERM));
                self.searcher(graph).unnest(&route, *parts)
            }
            Relation::Tally => Box::new(once(Cells::new())),
            Relation::Feed => Box::new(repeat_with(move || inner.feed.borrow().clone())),
        };
        let (input, control) = (input.clone(), self.0.backend.control().clone());
        let agrees = move |row: &Cells<'a>| {
            input
                .iter()
                .zip(row)
                .all(|(given, found)| given.is_empty() || found.is_empty() || given.id() == found.id())
        };
        let rows = rows.take_while(move |_| !control.halted()).filter(agrees);
        Box::new(rows.map(move |row| answer.quad(row, |row, column| row[column].clone().into(), |row| row)))
    }

    /// Runs a call. `given` is the running triple.
    fn run(
        &self,
        number: usize,
        row: Cells<'a>,
        given: [Option<&EvaluatorTerm<'a>>; 3],
        graph: GraphOf,
    ) -> Quads<'a> {
        let given = given.map(Option::<&EvaluatorTerm<'a>>::cloned);
        if graph == Some(None) {
            return self.run_in(NO_TERM, number, &row, given);
        }
        let (this, input) = (self.clone(), row.clone());
        self.for_graphs(
            graph,
            || self.graphs_with_an_end(number, &input),
            move |graph| this.run_in(graph, number, &row, given.clone()),
        )
    }

    /// A link of a chain that has passed `so_far`: passes one more value, or runs the call.
    fn link(
        &self,
        number: usize,
        so_far: &[Cell<'a>],
        given: [Option<&EvaluatorTerm<'a>>; 3],
        graph: GraphOf,
    ) -> Quads<'a> {
        let mut row = Cells::from(so_far);
        let ([Some(subject), _, Some(value)], true) = (given, row.len() < self.0.calls[number].arguments)
        else {
            return self.run(number, row, given, graph);
        };
        row.push(value.cell());
        self.single(
            [subject.clone(), EvaluatorTerm::Handle(Rc::new(Handle { call: number, row })), value.clone()],
            graph,
        )
    }

    fn single(&self, [subject, predicate, object]: [EvaluatorTerm<'a>; 3], graph: GraphOf) -> Quads<'a> {
        self.for_graphs(
            graph,
            || None,
            move |graph| Box::new(once(quad(subject.clone(), predicate.clone(), object.clone(), graph))),
        )
    }
}

impl<'a> QueryableDataset<'a> for Bridge<'a> {
    type InternalTerm = EvaluatorTerm<'a>;
    /// Errors are latched, since the evaluator would swallow some.
    type Error = Infallible;

    fn internal_quads_for_pattern(
        &self,
        subject: Option<&EvaluatorTerm<'a>>,
        predicate: Option<&EvaluatorTerm<'a>>,
        object: Option<&EvaluatorTerm<'a>>,
        graph_name: Option<Option<&EvaluatorTerm<'a>>>,
    ) -> impl Iterator<Item = Result<InternalQuad<EvaluatorTerm<'a>>, Infallible>> + use<'a> {
        let (given, graph) =
            ([subject, predicate, object], graph_name.map(|name| name.map(EvaluatorTerm::id)));
        match (subject, predicate) {
            _ if self.0.session.default_graph.graph.control().halted() => Box::new(empty()),
            (Some(row @ EvaluatorTerm::Handle(handle)), Some(marker @ EvaluatorTerm::Marker(column))) => {
                match &handle.row[*column as usize] {
                    cell if cell.is_empty() => Box::new(empty()),
                    cell => self.single([row.clone(), marker.clone(), cell.clone().into()], graph),
                }
            }
            (_, Some(EvaluatorTerm::Marker(number))) => {
                let call = &self.0.calls[*number as usize];
                let columns = if let Relation::Path(pattern) = &call.relation { pattern.columns } else { 0 };
                let mut row = Cells::from_elem(Cell::Term(NO_TERM), columns);
                for (place, value) in call.places.into_iter().zip([subject, object]) {
                    if let Some((column, value)) = place.zip(value) {
                        row[column] = Cell::Term(value.id());
                    }
                }
                self.run(*number as usize, row, given, graph)
            }
            (Some(EvaluatorTerm::Marker(number)), _) => self.link(*number as usize, &[], given, graph),
            (Some(EvaluatorTerm::Handle(handle)), _) => self.link(handle.call, &handle.row, given, graph),
            _ => self.stored(given, graph),
        }
    }

    fn internal_named_graphs(&self) -> impl Iterator<Item = Result<EvaluatorTerm<'a>, Infallible>> + use<'a> {
        self.0.backend.named_graphs().into_iter().map(|name| Ok(EvaluatorTerm::Term(name)))
    }

    fn contains_internal_graph_name(&self, name: &EvaluatorTerm<'a>) -> Result<bool, Infallible> {
        Ok(self.0.backend.has_named_graph(name.id()))
    }

    fn internalize_term(&self, term: Term) -> Result<EvaluatorTerm<'a>, Infallible> {
        let marker = if let Term::NamedNode(iri) = &term { self.0.placeholders.number(iri) } else { None };
        Ok(marker.map_or_else(
            || EvaluatorTerm::Term(self.0.backend.intern(term.as_ref())),
            |number| EvaluatorTerm::Marker(number as u32),
        ))
    }

    fn externalize_term(&self, held: EvaluatorTerm<'a>) -> Result<Term, Infallible> {
        Ok(match held {
            EvaluatorTerm::Term(id) => self.0.backend.decode(id),
            EvaluatorTerm::Computed(computed) => computed.value.clone().into(),
            EvaluatorTerm::Marker(_) | EvaluatorTerm::Handle(_) => self.0.placeholders.iri(0).into(),
        })
    }

    /// Sorts and filters ask for the same number or date again and again, so it is parsed once.
    fn externalize_expression_term(&self, held: EvaluatorTerm<'a>) -> Result<ExpressionTerm, Infallible> {
        if let EvaluatorTerm::Computed(computed) = &held {
            return Ok(computed.value.clone());
        }
        let (values, id) = (&self.0.session.engine.stored.values, held.id());
        if let Some(known) = values.known(id) {
            return Ok(known.clone());
        }
        let value = ExpressionTerm::from(self.externalize_term(held)?);
        let is_text = matches!(
            value,
            ExpressionTerm::NamedNode(_)
                | ExpressionTerm::BlankNode(_)
                | ExpressionTerm::StringLiteral(_)
                | ExpressionTerm::LangStringLiteral { .. }
        );
        Ok(if is_text { value } else { values.remember(id, value).clone() })
    }

    fn internalize_expression_term(&self, value: ExpressionTerm) -> Result<EvaluatorTerm<'a>, Infallible> {
        Ok(EvaluatorTerm::Computed(Computed::new(value, &self.0.session.engine.stored.values)))
    }
}
