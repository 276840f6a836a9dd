//! What the planner, the operators and the searches of one query share on one thread.

use std::borrow::Cow;
use std::cell::{OnceCell, RefCell};
use std::rc::Rc;
use std::sync::{Arc, Mutex, PoisonError};

use oxiri::Iri;
use oxrdf::{GraphName, NamedNode, Term, TermRef};
use rustc_hash::{FxHashMap, FxHashSet};
use spareval::{QueryDatasetSpecification, QueryEvaluationError, QuerySolutionIter};

use super::column::{Column, Entry};
use super::path_filter::PathFilters;
use crate::path::Match;
use crate::plan::Statistics;
use crate::plan::logical::{Argument, ServiceCall, ServiceRequest};
use crate::reach::{Searcher, Settings, Values};
use crate::route::Findings;
use crate::storage::{Backend, Control, Graph, Id, NO_TERM, Reservation, Scope};
use crate::value::{Library, Scalar};

/// So many graphs keep what was learnt about them. `GRAPH ?g` may go through any number.
const REMEMBERED_GRAPHS: usize = 64;

const MOST_ROWS: usize = 4_000_000_000;

/// The slots of the cache of parsed integers, and the rows from which a column goes through it.
const CACHED_INTEGERS: usize = 1 << 14;
const WORTH_CACHING: usize = 256;

/// Sends the pattern of a `SERVICE` to the endpoint with this name. It also gets the query's base IRI.
pub(crate) type Services = dyn Fn(
        NamedNode,
        &ServiceCall,
        ServiceRequest,
        Option<&Iri<String>>,
    ) -> Result<QuerySolutionIter<'static>, QueryEvaluationError>
    + Send
    + Sync;

/// The caller's options, which all the threads of a query share.
#[derive(Default)]
pub(crate) struct Environment {
    pub settings: Settings,
    pub library: Library,
    pub services: Option<Box<Services>>,
    pub base: Option<Iri<String>>,
    /// Whether operators read only the triples that a row needs, and no whole lists of neighbours.
    pub reads_less: bool,
    pub notices: Mutex<Vec<Notice>>,
}

/// An expression error that the user should hear of.
#[derive(PartialEq)]
pub(crate) enum Notice {
    InvalidRegex { pattern: String, cause: String },
    ConcatenatedNoString,
}

/// The graphs that a query reads.
#[derive(Clone)]
pub(super) struct Dataset {
    /// Those that make up the default graph.
    pub default: Scope,
    /// The named graphs, if the query lists them.
    pub named: Option<Arc<[Id]>>,
}

/// What a query hands on to the queries inside it.
pub(crate) struct Engine<'a> {
    pub environment: Arc<Environment>,
    pub(super) stored: View<'a>,
    pub(super) dataset: Dataset,
    /// What the searches of each `MATCH` have to report.
    pub findings: RefCell<Vec<(Arc<Match>, Rc<Findings>)>>,
    /// A direct-mapped cache of the values of `xsd:integer`s.
    integers: OnceCell<RefCell<Vec<(Id, i64)>>>,
}

/// The data, as it is stored or with definitions laid over it.
#[derive(Clone)]
pub(super) struct View<'a> {
    pub backend: Rc<dyn Backend<'a> + 'a>,
    pub values: Rc<Values<'a>>,
}

/// An engine with a searcher for each graph that has been read.
pub(crate) struct Session<'a> {
    pub engine: Rc<Engine<'a>>,
    pub default_graph: Rc<Searcher<'a>>,
    named_graphs: RefCell<FxHashMap<Id, Rc<Searcher<'a>>>>,
    all_named_graphs: OnceCell<Rc<Searcher<'a>>>,
}

impl<'a> View<'a> {
    pub fn new(backend: Rc<dyn Backend<'a> + 'a>) -> Self {
        Self { values: Rc::new(Values::new(Rc::clone(&backend))), backend }
    }
}

impl<'a> Engine<'a> {
    pub fn new(
        backend: Rc<dyn Backend<'a> + 'a>,
        environment: Arc<Environment>,
        asked: &QueryDatasetSpecification,
    ) -> Rc<Self> {
        let default = asked.default_graph_graphs().map_or(Scope::All, |graphs| {
            let id = |graph: &GraphName| match graph {
                GraphName::NamedNode(iri) => backend.intern(iri.into()),
                GraphName::BlankNode(blank) => backend.intern(blank.into()),
                GraphName::DefaultGraph => NO_TERM,
            };
            Scope::of(graphs.iter().map(id).collect())
        });
        let named = asked.available_named_graphs().map(|names| {
            let mut seen = FxHashSet::default();
            names
                .iter()
                .map(|name| backend.intern(name.as_ref().into()))
                .filter(|id| seen.insert(*id))
                .collect()
        });
        Self::on(backend, environment, Dataset { default, named })
    }

    pub(super) fn on(
        backend: Rc<dyn Backend<'a> + 'a>,
        environment: Arc<Environment>,
        dataset: Dataset,
    ) -> Rc<Self> {
        Rc::new(Self {
            environment,
            stored: View::new(backend),
            dataset,
            findings: RefCell::default(),
            integers: OnceCell::new(),
        })
    }

    fn searcher(self: &Rc<Self>, view: View<'a>, scope: Scope) -> Rc<Searcher<'a>> {
        let (graph, values) = (Graph::new(Rc::clone(&view.backend), scope), Rc::clone(&view.values));
        let filters = Rc::new(PathFilters { engine: Rc::clone(self), view });
        Rc::new(Searcher::new(graph, values, self.environment.settings, Some(filters)))
    }
}

impl<'a> Session<'a> {
    /// The default graph is that scope of that view.
    pub(super) fn on(engine: Rc<Engine<'a>>, view: View<'a>, scope: Scope) -> Rc<Self> {
        Rc::new(Self {
            default_graph: engine.searcher(view, scope),
            engine,
            named_graphs: RefCell::default(),
            all_named_graphs: OnceCell::new(),
        })
    }

    /// For a path on its own, on the default graph.
    pub fn without_query(backend: Rc<dyn Backend<'a> + 'a>) -> Rc<Self> {
        Self::new(Engine::new(backend, Arc::default(), &QueryDatasetSpecification::new()), &[])
    }

    /// The data as it is stored. Its term numbers are those of every graph.
    #[inline]
    pub fn backend(&self) -> &(dyn Backend<'a> + 'a) {
        &*self.engine.stored.backend
    }

    pub fn values(&self) -> &Rc<Values<'a>> {
        &self.engine.stored.values
    }

    pub fn settings(&self) -> &Settings {
        &self.engine.environment.settings
    }

    #[inline]
    pub fn control(&self) -> &Control {
        self.default_graph.graph.control()
    }

    #[inline]
    pub fn halted(&self) -> bool {
        self.control().halted()
    }

    /// Fails the query if an operator holds so many rows that their numbers would soon not fit in 32 bits.
    pub(super) fn check_row_count(&self, rows: usize) {
        if rows > MOST_ROWS {
            self.control().fail(QueryEvaluationError::Unexpected(
                format!("a join, a group or a sort cannot hold more than {MOST_ROWS} rows").into(),
            ));
        }
    }

    pub(super) fn reservation(&self) -> Reservation {
        Reservation::new(self.backend().control())
    }

    /// The searcher for a named graph, or with [`NO_TERM`] for the default graph.
    pub fn graph(&self, name: Id) -> Rc<Searcher<'a>> {
        if name == NO_TERM {
            return Rc::clone(&self.default_graph);
        }
        let mut known = self.named_graphs.borrow_mut();
        if known.len() == REMEMBERED_GRAPHS && !known.contains_key(&name) {
            known.clear();
        }
        Rc::clone(
            known
                .entry(name)
                .or_insert_with(|| self.engine.searcher(self.engine.stored.clone(), Scope::One(name))),
        )
    }

    /// The names of the graphs that `GRAPH` may read.
    pub fn graph_names(&self) -> Vec<Id> {
        self.engine
            .dataset
            .named
            .as_ref()
            .map_or_else(|| self.backend().named_graphs(), |names| names.to_vec())
    }

    pub fn has_graph(&self, name: Id) -> bool {
        self.engine
            .dataset
            .named
            .as_ref()
            .map_or_else(|| self.backend().has_named_graph(name), |names| names.contains(&name))
    }

    /// All the graphs that `GRAPH` may read.
    pub fn named_scope(&self) -> Scope {
        self.engine.dataset.named.as_ref().map_or(Scope::Named, |names| Scope::of(names.to_vec()))
    }

    /// The edges that this thread has read so far.
    pub(super) fn edges_read(&self) -> u64 {
        self.default_graph.edges_read()
            + self.named_graphs.borrow().values().map(|searcher| searcher.edges_read()).sum::<u64>()
    }

    pub fn intern<'t>(&self, term: impl Into<TermRef<'t>>) -> Id {
        self.backend().intern(term.into())
    }

    #[inline]
    pub(super) fn id_of(&self, entry: &Entry) -> Id {
        match entry {
            Entry::Term(term) => *term,
            Entry::Value(value) => {
                let number =
                    if let Scalar::Other(value) = value { self.values().number(value) } else { None };
                number.unwrap_or_else(|| self.intern(&value.clone().into_term()))
            }
        }
    }

    pub(super) fn ids<'c>(&self, column: &'c Column) -> Cow<'c, [Id]> {
        match column {
            Column::Terms(terms) => terms.into(),
            Column::Integers(integers) => {
                integers.iter().map(|integer| self.values().integer(*integer)).collect()
            }
            Column::Entries(entries) => {
                let mut strings = FxHashMap::default();
                let id = |entry: &'c Entry| match entry {
                    Entry::Value(Scalar::Text(text, tag)) if entries.len() > 1 => {
                        *strings.entry((&**text, &**tag)).or_insert_with(|| self.id_of(entry))
                    }
                    _ => self.id_of(entry),
                };
                entries.iter().map(id).collect()
            }
        }
    }

    pub(super) fn term_of(&self, entry: Entry) -> Option<Term> {
        match entry {
            Entry::Term(term) => (term != NO_TERM).then(|| self.backend().decode(term)),
            Entry::Value(value) => Some(value.into_term()),
        }
    }

    /// The value of a term, or `None` for [`NO_TERM`].
    #[inline]
    pub(super) fn scalar(&self, term: Id) -> Option<Scalar<'_>> {
        let backend = self.backend();
        (term != NO_TERM).then(|| {
            let known = backend.text(term).or_else(|| backend.integer(term).map(Into::into));
            known.unwrap_or_else(|| self.values().of(term).clone().into())
        })
    }

    pub(super) fn notice(&self, notice: Notice) {
        /// The patterns may come from the data.
        const MOST_NOTICES: usize = 5;
        let mut notices = self.engine.environment.notices.lock().unwrap_or_else(PoisonError::into_inner);
        if notices.len() < MOST_NOTICES && !notices.contains(&notice) {
            notices.push(notice);
        }
    }

    /// The value in a row of a column.
    #[inline]
    pub(super) fn scalar_at<'s>(&'s self, column: &'s Column, row: usize) -> Option<Scalar<'s>> {
        match column {
            Column::Terms(terms) => self.scalar(terms[row]),
            Column::Integers(integers) => Some(integers[row].into()),
            Column::Entries(entries) => match &entries[row] {
                Entry::Term(term) => self.scalar(*term),
                Entry::Value(value) => Some(value.borrowed()),
            },
        }
    }

    /// The values of a column, if they are all `xsd:integer`s and can be read without making their terms.
    pub(super) fn integers<'c>(&self, column: &'c Column) -> Option<Cow<'c, [i64]>> {
        let (backend, terms) = match column {
            Column::Integers(integers) => return Some(integers.into()),
            Column::Terms(terms) => (self.backend(), terms),
            Column::Entries(_) => return None,
        };
        let first = backend.integer(*terms.first()?)?;
        if terms.len() < WORTH_CACHING && self.engine.integers.get().is_none() {
            return terms.iter().map(|term| backend.integer(*term)).collect();
        }
        let mut cache =
            self.engine.integers.get_or_init(|| vec![(terms[0], first); CACHED_INTEGERS].into()).borrow_mut();
        let mut integers = vec![0; terms.len()];
        for (integer, &term) in integers.iter_mut().zip(terms) {
            let slot = &mut cache[term as usize % CACHED_INTEGERS];
            if slot.0 != term {
                *slot = (term, backend.integer(term)?);
            }
            *integer = slot.1;
        }
        Some(integers.into())
    }
}

impl<'a> Statistics<'a> for Session<'a> {
    fn searcher(&self, graph: Option<&Argument>) -> Rc<Searcher<'a>> {
        match graph {
            None => Rc::clone(&self.default_graph),
            Some(Argument::Constant(name)) => self.graph(self.intern(name)),
            Some(Argument::Variable(_)) => Rc::clone(
                self.all_named_graphs
                    .get_or_init(|| self.engine.searcher(self.engine.stored.clone(), self.named_scope())),
            ),
        }
    }
}
