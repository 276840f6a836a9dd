//! `GRAPH`. The graph of a row is in a column of its own, which the pattern inside cannot name.

use std::cell::OnceCell;
use std::rc::Rc;
use std::sync::Arc;

use super::batch::{Batch, row_range};
use super::column::Column;
use super::flat_map::{FlatMap, Place, cursor};
use super::pipeline::{Boxed, Map};
use super::session::Session;
use crate::plan::Var;
use crate::plan::logical::Argument;
use crate::plan::physical::Physical;
use crate::reach::Searcher;
use crate::storage::{Id, NO_TERM};

/// Binds the graph of each row to each named graph, or checks that it is one. `node` must occur in the graph.
pub(super) fn named<'a>(
    session: Rc<Session<'a>>,
    step: &Arc<Physical>,
    node: Option<&Argument>,
) -> Boxed<'a> {
    let (graph, node) = (Place::graph_of(step, &session), node.map(|node| Place::new(node, &session)));
    let (variables, all) =
        (step.graph.iter().filter_map(Argument::variable).collect(), OnceCell::<Rc<[Id]>>::new());
    FlatMap::exact(Rc::clone(&session), step, variables, move |rows, row| {
        let names = match (graph.at(rows, row, &session), node.map(|node| node.at(rows, row, &session))) {
            (NO_TERM, None) => Rc::clone(all.get_or_init(|| session.graph_names().into())),
            (NO_TERM, node) => {
                let (scope, patterns) = (session.named_scope(), [[node, None, None], [None, None, node]]);
                let quads = patterns.into_iter().flat_map(|pattern| session.backend().quads(&scope, pattern));
                let mut names: Vec<_> = quads.map(|quad| quad[3]).collect();
                names.sort_unstable();
                names.dedup();
                names.into()
            }
            (name, _) => session.has_graph(name).then_some(name).into_iter().collect(),
        };
        cursor(0..names.len(), move |found, place| found.push_terms([names[place]]))
    })
}

/// Gives `to` the value of `from`, and drops the rows in which it has another.
pub(super) fn unify<'a>(session: Rc<Session<'a>>, step: &Arc<Physical>, from: Var, to: Var) -> Boxed<'a> {
    let step = Arc::clone(step);
    Map::boxed(move |rows| {
        let mut copy = Batch::of_rows(rows.len);
        copy.set(to, Column::Terms(rows.ids(from, &session).into_owned()));
        rows.join(row_range(0..rows.len), copy, &step.keep, &session).0
    })
}

/// Something that is compiled for one graph. It is kept for as long as the rows stay in that graph.
pub(super) struct PerGraph<'a, T> {
    session: Rc<Session<'a>>,
    graph: Place,
    compile: Box<dyn Fn(Rc<Searcher<'a>>) -> Rc<T> + 'a>,
    last: Option<(Id, Rc<T>)>,
}

impl<'a, T> PerGraph<'a, T> {
    pub fn new(
        session: &Rc<Session<'a>>,
        step: &Physical,
        compile: impl Fn(Rc<Searcher<'a>>) -> Rc<T> + 'a,
    ) -> Self {
        Self {
            session: Rc::clone(session),
            graph: Place::graph_of(step, session),
            compile: Box::new(compile),
            last: None,
        }
    }

    /// That for the graph of this row.
    pub fn at(&mut self, rows: &Batch, row: usize) -> Rc<T> {
        let graph = self.graph.at(rows, row, &self.session);
        self.last.take_if(|(last, _)| *last != graph);
        Rc::clone(&self.last.get_or_insert_with(|| (graph, (self.compile)(self.session.graph(graph)))).1)
    }
}
