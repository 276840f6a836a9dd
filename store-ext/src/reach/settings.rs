//! The options of a query: which optimisations are on, how many threads it has, and its work budget.

use std::fmt;
use std::num::NonZeroUsize;

use crate::algo::parallel;

/// A fast path that [`PathEvaluator::without`](crate::PathEvaluator::without) can switch off.
///
/// None but [`Batches`](Self::Batches) can change an answer. The switches are for measuring, and for tests.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Optimization {
    /// Order the joins around a path, and choose its direction, by the sizes in the data.
    JoinOrder,
    /// Fold neighbouring triples, `EXISTS` and simple filters into a path.
    Fusion,
    /// Count inside the search.
    Counting,
    /// Compute a test backward, once, when that costs less than asking node by node.
    BackwardTests,
    /// Share work between starts through the strongly connected components of the search, and between the rows of
    /// a `MATCH` that have an end in common.
    Condensation,
    /// Count for 512 ends in one pass, and find the lengths or sums of best routes from many starts in one.
    BitParallel,
    /// Write a small counter out in the automaton, and take a route's counter for a bound on its length.
    Unrolling,
    /// Look for the best routes without first reading all that their start leads to.
    LazyRoutes,
    /// Look for the best routes between two given ends from both of them.
    BothEnds,
    /// Jump along the indexes of a snapshot.
    Indexes,
    /// Join, filter, group and sort rows a batch at a time. Without it, oxigraph's evaluator does so row by row, in
    /// the order of the text, and gives its own answer where it departs from the W3C algebra.
    Batches,
    /// Take a `MATCH` apart: search its routes one by one, make a `SYNC` over one route a test on its steps, and drop
    /// a mode that its shortest walks keep anyway.
    Decomposition,
}

impl Optimization {
    /// Every optimisation.
    pub const ALL: &'static [Self] = &[
        Self::JoinOrder,
        Self::Fusion,
        Self::Counting,
        Self::BackwardTests,
        Self::Condensation,
        Self::BitParallel,
        Self::Unrolling,
        Self::LazyRoutes,
        Self::BothEnds,
        Self::Indexes,
        Self::Decomposition,
        Self::Batches,
    ];
}

impl fmt::Display for Optimization {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::JoinOrder => "join-order",
            Self::Fusion => "fusion",
            Self::Counting => "counting",
            Self::BackwardTests => "backward-tests",
            Self::Condensation => "condensation",
            Self::BitParallel => "bit-parallel",
            Self::Unrolling => "unrolling",
            Self::LazyRoutes => "lazy-routes",
            Self::BothEnds => "both-ends",
            Self::Indexes => "indexes",
            Self::Batches => "batches",
            Self::Decomposition => "decomposition",
        })
    }
}

/// The options that `PathEvaluator` passes to every stage.
#[derive(Clone, Copy, Default)]
pub(crate) struct Settings {
    /// A bit for each [`Optimization`].
    switched_off: u32,
    pub threads: Option<NonZeroUsize>,
    pub work_budget: Option<u64>,
    pub batch_size: Option<NonZeroUsize>,
    /// The most rows of values that are sent along with a `SERVICE`, if any are.
    pub service_batch_size: Option<NonZeroUsize>,
}

impl Settings {
    pub fn switch_off(&mut self, optimization: Optimization) {
        self.switched_off |= 1 << optimization as u32;
    }

    pub fn uses(&self, optimization: Optimization) -> bool {
        self.switched_off >> optimization as u32 & 1 == 0
    }

    /// How much work a `MATCH` may do. The default takes about a gigabyte at worst, and the ceiling keeps the
    /// numbers of vertices within 32 bits.
    pub fn work_budget(&self) -> u64 {
        self.work_budget.unwrap_or(20_000_000).min(1_000_000_000)
    }

    /// The rows in a full batch. A column of the default size fits in a processor's first cache.
    pub fn batch_size(&self) -> usize {
        self.batch_size.map_or(4096, usize::from).min(1 << 20)
    }

    pub fn threads(&self) -> usize {
        self.threads.map_or_else(parallel::default_threads, usize::from)
    }
}
