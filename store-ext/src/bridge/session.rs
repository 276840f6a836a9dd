//! What one evaluation shares between its planner, its searches and its triple patterns.

use std::cell::RefCell;
use std::rc::Rc;

use oxigraph::sparql::SparqlEvaluator;
use oxiri::Iri;
use oxrdf::GraphName;
use rustc_hash::FxHashMap;
use spareval::{QueryDatasetSpecification, QueryEvaluationError, QueryResults};
use spargebra::Query;

use super::dataset::Bridge;
use super::expression::Filters;
use crate::bridge::Report;
use crate::plan::{self, Call, Planner, Statistics, Substitutions};
use crate::reach::Settings;
use crate::reach::{Searcher, Values};
use crate::storage::{Backend, Graph, Id, NO_TERM, Scope};
use crate::syntax::{Extension, Placeholders};

/// What a query hands on to the `FILTER` tests in its paths.
pub(crate) struct Engine<'a> {
    pub stored: View<'a>,
    pub report: Report,
    pub evaluator: SparqlEvaluator,
    pub settings: Settings,
    pub base: Option<Iri<String>>,
    /// The dataset for oxigraph's evaluator. The default graph is ours to merge, so here it is the plain one.
    pub dataset: QueryDatasetSpecification,
}

/// The data, as it is stored or with definitions laid over it.
#[derive(Clone)]
pub(crate) struct View<'a> {
    pub backend: Rc<dyn Backend<'a> + 'a>,
    pub values: Rc<Values<'a>>,
}

/// So many graphs keep what was learnt about them. `GRAPH ?g` may go through any number.
const REMEMBERED_GRAPHS: usize = 64;

pub(crate) struct Session<'a> {
    pub engine: Rc<Engine<'a>>,
    pub default_graph: Rc<Searcher<'a>>,
    named_graphs: RefCell<FxHashMap<Id, Rc<Searcher<'a>>>>,
}

impl<'a> Engine<'a> {
    /// Also gives the graphs that make up the default graph.
    pub fn new(
        backend: Rc<dyn Backend<'a> + 'a>,
        evaluator: SparqlEvaluator,
        settings: Settings,
        base: Option<Iri<String>>,
        asked: &QueryDatasetSpecification,
        report: Report,
    ) -> (Rc<Self>, Scope) {
        let scope = asked.default_graph_graphs().map_or(Scope::All, |graphs| {
            let id = |graph: &GraphName| match graph {
                GraphName::NamedNode(iri) => backend.intern(iri.into()),
                GraphName::BlankNode(blank) => backend.intern(blank.into()),
                GraphName::DefaultGraph => NO_TERM,
            };
            let mut ids: Vec<_> = graphs.iter().map(id).collect();
            ids.sort_unstable();
            ids.dedup();
            if let [only] = ids[..] { Scope::One(only) } else { Scope::Merge(ids.into()) }
        });
        let mut dataset = QueryDatasetSpecification::new();
        if let Some(named) = asked.available_named_graphs() {
            let mut seen = rustc_hash::FxHashSet::default();
            dataset.set_available_named_graphs(
                named.iter().filter(|name| seen.insert(*name)).cloned().collect(),
            );
        }
        let stored = View { values: Rc::new(Values::new(Rc::clone(&backend))), backend };
        (Rc::new(Self { stored, report, evaluator, settings, base, dataset }), scope)
    }

    /// For a path on its own, on the default graph.
    pub fn without_query(backend: Rc<dyn Backend<'a> + 'a>) -> (Rc<Self>, Scope) {
        let dataset = QueryDatasetSpecification::new();
        Self::new(backend, SparqlEvaluator::new(), Settings::default(), None, &dataset, Report::default())
    }

    pub fn searcher(self: &Rc<Self>, scope: Scope) -> Rc<Searcher<'a>> {
        self.searcher_in(self.stored.clone(), scope)
    }

    fn searcher_in(self: &Rc<Self>, view: View<'a>, scope: Scope) -> Rc<Searcher<'a>> {
        let (graph, values) = (Graph::new(Rc::clone(&view.backend), scope), Rc::clone(&view.values));
        Rc::new(Searcher::new(
            graph,
            values,
            self.settings,
            Some(Rc::new(Filters { engine: Rc::clone(self), view })),
        ))
    }
}

impl<'a> Session<'a> {
    /// The default graph is that scope of that view.
    pub fn new(engine: Rc<Engine<'a>>, view: View<'a>, scope: Scope) -> Self {
        Self { default_graph: engine.searcher_in(view, scope), engine, named_graphs: RefCell::default() }
    }

    pub fn planner<'p>(
        &'p self,
        extensions: &'p [Extension],
        placeholders: &'p Placeholders,
        substitutions: &'p Substitutions,
        explains: bool,
    ) -> Planner<'p, 'a> {
        Planner::new(extensions, placeholders, substitutions, self, self.engine.settings, explains)
    }

    /// Starts a query that was planned.
    pub fn run(
        self,
        mut query: Query,
        calls: Vec<Call>,
        placeholders: Placeholders,
        is_explained: bool,
    ) -> (Result<QueryResults<'a>, QueryEvaluationError>, Bridge<'a>) {
        let mut evaluator = self.engine.evaluator.clone();
        plan::keep_new_blank_nodes_apart(&mut query);
        if plan::is_large(&query) {
            plan::order_joins(&mut query);
            evaluator = evaluator.without_optimizations();
        }
        let mut prepared = evaluator.for_query(query);
        *prepared.dataset_mut() = self.engine.dataset.clone();
        let bridge = Bridge::new(self, placeholders, calls, is_explained);
        (prepared.on_queryable_dataset(bridge.clone()).execute(), bridge)
    }

    pub fn named_graph(&self, name: Id) -> Rc<Searcher<'a>> {
        let mut known = self.named_graphs.borrow_mut();
        if known.len() == REMEMBERED_GRAPHS && !known.contains_key(&name) {
            known.clear();
        }
        Rc::clone(known.entry(name).or_insert_with(|| self.engine.searcher(Scope::One(name))))
    }
}

impl<'a> Statistics<'a> for Session<'a> {
    fn searcher(&self, scope: Option<Scope>) -> Rc<Searcher<'a>> {
        match scope {
            None => Rc::clone(&self.default_graph),
            Some(Scope::One(name)) => self.named_graph(name),
            Some(scope) => self.engine.searcher(scope),
        }
    }
}
