//! Reachability: from a path and a graph to nodes, pairs and counts. It knows nothing of SPARQL's algebra.
//!
//! A path is compiled to an NFA, and the general method is a breadth-first search over the product of the
//! graph and that NFA. Everything hangs off a [`Searcher`], to which most files add methods. `strategy.rs`
//! lists the faster methods, and when each applies.
//!
//! | file | job |
//! |---|---|
//! | `pattern.rs` | the entry: a path between two ends, as a relation |
//! | `closures.rs` | the usual cases of that, for the rows of a batch |
//! | `nfa.rs`, `transition.rs` | compiles a path; takes one transition from a batch of nodes |
//! | `bfs.rs`, `start_nodes.rs` | the search; where it starts when no end is given |
//! | `counter.rs` | counters, like `P{2,500}`, that are too large for `nfa.rs` to unroll |
//! | `compiled_test.rs`, `exists.rs`, `count_test.rs` | tests, `[T]`; that a path leads somewhere; `COUNT(P)` |
//! | `sharing.rs`, `condensation.rs`, `count.rs` | when and how many starts share their work; counts for each start |
//! | `indexes.rs`, `memo.rs`, `values.rs` | stored indexes; caches; comparisons of terms |
//!
//! A variable in a path is a *register*, and an [`Env`] holds the registers' values. *Effort* is a
//! deterministic count of work, in units of about one edge read. It paces methods against each other, so no
//! choice needs a clock.
//!
//! Nothing here returns an error. After a failure or a cancellation every loop stops early, and the caller
//! must check [`Control`](crate::storage::Control) before it shows a result.

mod bfs;
mod closures;
pub(crate) mod compiled_test;
mod condensation;
mod count;
mod count_test;
mod counter;
mod exists;
mod indexes;
pub(crate) mod memo;
pub(crate) mod nfa;
mod pattern;
mod settings;
mod sharing;
mod start_nodes;
mod strategy;
pub(crate) mod transition;
mod values;

use std::cell::{self as shared, OnceCell, RefCell};
use std::rc::Rc;

pub(crate) use closures::{Closures, Trial};
use compiled_test::{CompiledTest, TestId};
use elsa::FrozenVec;
use nfa::{Nfa, NfaId};
use oxrdf::{BlankNode, Term, Variable};
pub(crate) use pattern::{End, Matcher, PathPattern, Register, Row};
use rustc_hash::FxHashMap;
pub use settings::Optimization;
pub(crate) use settings::Settings;
use smallvec::SmallVec;
use spareval::QueryEvaluationError;
pub(crate) use values::Values;

use crate::path::{PathExpr, Slot, SlotSet, Source, TestExpr};
use crate::storage::{Graph, Id, NO_TERM, Scope};

/// Evaluates the SPARQL expressions in `FILTER` tests and `STEP` patterns. A later stage implements it.
pub(crate) trait Expressions<'a> {
    fn open(&self, request: ExpressionRequest<'_>, scope: &Scope) -> PreparedExpression<'a>;

    /// The same for many rows at a time. It cannot [`read`](ExpressionRequest::read).
    fn open_filter(&self, request: ExpressionRequest<'_>, scope: &Scope) -> PreparedFilter<'a>;
}

/// An expression to prepare, and how it will be called.
pub(crate) struct ExpressionRequest<'q> {
    pub expression: &'q str,
    pub variables: &'q [Variable],
    /// How many of the variables, from the first, get values.
    pub bound: usize,
    /// If the expression is an `EXISTS`, a variable of its pattern whose values are wanted in place of its
    /// truth.
    pub read: Option<&'q Variable>,
}

/// Takes the values of the bound variables, and returns whether the expression is true. If a variable is
/// [`read`](ExpressionRequest::read), it appends the least and the greatest of its values.
pub(crate) type PreparedExpression<'a> = Box<dyn FnMut(&[Id], &mut Vec<Term>) -> bool + 'a>;

/// Takes a column for each bound variable and the number of rows, and returns whether the expression is true for each.
pub(crate) type PreparedFilter<'a> = Box<dyn FnMut(Vec<Vec<Id>>, usize) -> Vec<bool> + 'a>;

/// The search state of one query on one graph: its compiled paths and tests, with their caches.
pub(crate) struct Searcher<'a> {
    pub graph: Graph<'a>,
    pub settings: Settings,
    expressions: Option<Rc<dyn Expressions<'a> + 'a>>,
    /// Whether a `FILTER` test was compiled. An expression cannot move between threads, so the search then
    /// stays on this one.
    has_expressions: shared::Cell<bool>,
    nfas: FrozenVec<Box<Nfa<'a>>>,
    nfa_ids: RefCell<FxHashMap<PathExpr, NfaId>>,
    tests: FrozenVec<Box<CompiledTest<'a>>>,
    test_ids: RefCell<FxHashMap<TestExpr, TestId>>,
    pub values: Rc<Values<'a>>,
    /// See [`fresh_blank_node`](Self::fresh_blank_node).
    fresh_blank_node: OnceCell<Id>,
    reifies: OnceCell<Id>,
    has_reifiers: OnceCell<bool>,
    indexes: OnceCell<indexes::Indexes>,
    /// Empty vectors for [`with_buffer`](Self::with_buffer).
    buffers: RefCell<Vec<Vec<Id>>>,
    /// The work done so far, where reading an edge takes about 1.
    effort: shared::Cell<u64>,
    edges_read: shared::Cell<u64>,
    /// How many searches from a single node are under way, one inside the other.
    nesting: shared::Cell<u32>,
}

impl<'a> Searcher<'a> {
    pub fn new(
        graph: Graph<'a>,
        values: Rc<Values<'a>>,
        settings: Settings,
        expressions: Option<Rc<dyn Expressions<'a> + 'a>>,
    ) -> Self {
        Self {
            graph,
            settings,
            expressions,
            has_expressions: shared::Cell::default(),
            nfas: FrozenVec::new(),
            nfa_ids: RefCell::default(),
            tests: FrozenVec::new(),
            test_ids: RefCell::default(),
            values,
            fresh_blank_node: OnceCell::new(),
            reifies: OnceCell::new(),
            has_reifiers: OnceCell::new(),
            indexes: OnceCell::new(),
            buffers: RefCell::default(),
            effort: shared::Cell::default(),
            edges_read: shared::Cell::default(),
            nesting: shared::Cell::default(),
        }
    }

    pub fn edges_read(&self) -> u64 {
        self.edges_read.get()
    }

    /// Whether the query has failed or was cancelled.
    #[inline]
    pub fn halted(&self) -> bool {
        self.graph.control().halted()
    }

    pub fn effort(&self) -> u64 {
        self.effort.get()
    }

    /// Adds to the effort.
    #[inline]
    pub fn spend(&self, effort: usize) {
        self.effort.set(self.effort.get() + effort as u64);
    }

    /// Counts edges as read, and adds them to the effort.
    #[inline]
    pub fn read(&self, edges: usize) {
        self.edges_read.set(self.edges_read.get() + edges as u64);
        self.spend(edges);
    }

    /// A fresh blank node, which is not in the data. It stands for the reifier of an edge that has none, and
    /// for the hub that every `GOTO` passes through.
    pub fn fresh_blank_node(&self) -> Id {
        *self.fresh_blank_node.get_or_init(|| self.graph.backend.intern(BlankNode::default().as_ref().into()))
    }

    /// Whether a variable that a path binds may take this value: it must be a node or a predicate.
    pub fn can_be_a_result(&self, term: Id) -> bool {
        self.graph.is_node(term) || self.graph.is_predicate(term)
    }

    /// The number of `rdf:reifies`.
    pub fn reifies(&self) -> Id {
        *self.reifies.get_or_init(|| self.graph.backend.intern(oxrdf::vocab::rdf::REIFIES.into()))
    }

    /// Whether the graph has any `rdf:reifies` triple.
    pub fn has_reifiers(&self) -> bool {
        *self.has_reifiers.get_or_init(|| self.graph.is_predicate(self.reifies()))
    }

    /// The evaluator for expressions. If there is none, it fails the query.
    fn expressions(&self) -> Option<&(dyn Expressions<'a> + 'a)> {
        if self.expressions.is_none() {
            let cause = "a search with no evaluator for expressions has met one";
            self.graph.control().fail(QueryEvaluationError::Unexpected(cause.into()));
        }
        self.expressions.as_deref()
    }

    /// Prepares an expression for this graph.
    pub fn open(&self, request: ExpressionRequest<'_>) -> PreparedExpression<'a> {
        match self.expressions() {
            Some(expressions) => expressions.open(request, &self.graph.scope),
            None => Box::new(|_, _| false),
        }
    }

    /// The same for many rows at a time.
    pub fn open_filter(&self, request: ExpressionRequest<'_>) -> PreparedFilter<'a> {
        match self.expressions() {
            Some(expressions) => expressions.open_filter(request, &self.graph.scope),
            None => Box::new(|_, rows| vec![false; rows]),
        }
    }

    /// Lends an empty vector, which saves an allocation.
    #[inline]
    pub fn with_buffer<R>(&self, work: impl FnOnce(&mut Vec<Id>) -> R) -> R {
        let mut buffer = self.buffers.borrow_mut().pop().unwrap_or_default();
        let result = work(&mut buffer);
        buffer.clear();
        self.buffers.borrow_mut().push(buffer);
        result
    }

    pub fn resolve(&self, source: &Source) -> Resolved {
        match source {
            Source::Constant(term) => Resolved::Term(self.graph.backend.intern(term.as_ref())),
            Source::Register(slot) => Resolved::Register(*slot),
        }
    }
}

impl Drop for Searcher<'_> {
    fn drop(&mut self) {
        self.graph.control().add_edges_read(self.edges_read.get());
    }
}

/// The values of the registers, by slot. One with no value reads as [`NO_TERM`].
#[derive(Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Env(SmallVec<[Id; 4]>);

impl Clone for Env {
    fn clone(&self) -> Self {
        // The common lengths are copied inline, with no call of `memcpy`.
        match *self.0 {
            [] => Self::default(),
            [a, b] => Self(SmallVec::from_buf_and_len([a, b, NO_TERM, NO_TERM], 2)),
            _ => Self(SmallVec::from_slice(&self.0)),
        }
    }
}

impl Env {
    #[inline]
    pub fn get(&self, slot: Slot) -> Id {
        self.0.get(usize::from(slot)).copied().unwrap_or(NO_TERM)
    }

    pub fn with(&self, slot: Slot, value: Id) -> Self {
        let mut values = self.clone().0;
        values.resize(values.len().max(usize::from(slot) + 1), NO_TERM);
        values[usize::from(slot)] = value;
        Self(values)
    }

    /// A copy with all other registers cleared, for use as a key.
    pub fn only(&self, slots: SlotSet) -> Self {
        let count = (SlotSet::BITS - slots.leading_zeros()) as Slot;
        Self((0..count).map(|slot| if slots >> slot & 1 == 1 { self.get(slot) } else { NO_TERM }).collect())
    }
}

/// A [`Source`] whose constant has been looked up in the dictionary.
#[derive(Clone, Copy)]
pub(crate) enum Resolved {
    Term(Id),
    Register(Slot),
}

impl Resolved {
    #[inline]
    pub fn get(self, env: &Env) -> Id {
        match self {
            Self::Term(id) => id,
            Self::Register(slot) => env.get(slot),
        }
    }
}
