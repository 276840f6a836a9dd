//! Which method evaluates what, and when. The [`Optimization`] switches of this folder are read here.
//!
//! Every method gives the same answer as the general one, so a wrong choice costs only time.
//!
//! | job | method | when | switch |
//! |---|---|---|---|
//! | the ends of a path | breadth-first search (`bfs.rs`) | the general method | |
//! | | a walk over the condensation (`condensation.rs`) | searches from many starts repeat each other's work | `condensation` |
//! | a part of a path | one hop along a stored index (`indexes.rs`) | the snapshot has one for it | `indexes` |
//! | a counter, `P{2,5}` | copies of `P` in the NFA (`nfa.rs`) | the copies are few and small: [`unrolls`] | `unrolling` |
//! | | level by level, in a race with repeated squaring (`counter.rs`) | otherwise | |
//! | a test, `[P]` | a look at the neighbours (`compiled_test.rs`) | `P` is one plain hop, with tests after it | |
//! | | depth first, to the first witness (`exists.rs`) | otherwise | |
//! | | in a race with that, backward for all nodes at once | the forward search has grown costly: [`backward_search`] | `backward-tests` |
//! | a test, `[COUNT(P) > n]` | a search that stops past n (`count_test.rs`) | the general method | |
//! | | counts that are kept for the components of the condensation | those searches have grown costly | `condensation` |
//! | counts for many starts | a search from each, on all cores (`count.rs`) | a sample shows that they share little | |
//! | | sums and walks over the condensation (`algo/dag.rs`) | they share much | `condensation` |
//! | | bit-parallel passes in place of those walks | they take fewer steps: [`count_options`] | `bit-parallel` |
//!
//! In a *race*, two methods take turns, paced by [`Searcher::effort`], and the first to finish answers. That
//! needs no statistics, and costs a constant factor over the better method.
//!
//! `sharing.rs` and `count.rs` decide for themselves when to condense, from the effort that they measure.

use super::{Optimization, Searcher, Settings};
use crate::algo::dag::CountOptions;
use crate::path::{PathExpr, PathExprKind};

/// A counter is unrolled if that takes at most this many copies, and at most this many transitions.
const MAX_UNROLLED_COPIES: u64 = 16;
const MAX_UNROLLED_SIZE: u64 = 128;

/// Whether parts of a path are replaced by the indexes of a snapshot.
pub(super) fn uses_indexes(settings: &Settings) -> bool {
    settings.uses(Optimization::Indexes)
}

/// Whether `body{low,high}` is written out as copies of `body` in the NFA.
pub(super) fn unrolls(settings: &Settings, body: &PathExpr, low: u64, high: Option<u64>) -> bool {
    settings.uses(Optimization::Unrolling) && is_small(body, copies(low, high))
}

fn copies(low: u64, high: Option<u64>) -> u64 {
    high.unwrap_or(low).max(1)
}

/// Whether that many copies of a path are few and small, counting the copies within it.
fn is_small(path: &PathExpr, times: u64) -> bool {
    let (mut pending, mut size) = (vec![(path, times)], 0);
    while let Some((path, times)) = pending.pop().filter(|_| size <= MAX_UNROLLED_SIZE) {
        match path.kind() {
            PathExprKind::Sequence(parts) | PathExprKind::Alternative(parts) => {
                pending.extend(parts.iter().map(|p| (p, times)))
            }
            PathExprKind::Repeat(body, low, high) => {
                pending.push((body, times.saturating_mul(copies(*low, *high))))
            }
            PathExprKind::Let(_, _, body) => pending.push((body, times)),
            _ => size = times.saturating_add(size),
        }
    }
    times <= MAX_UNROLLED_COPIES && size <= MAX_UNROLLED_SIZE
}

/// The path with which to answer the test `[path]` for all nodes at once, and the number of edges that its
/// first step reads. `None` if that search would have to start from every node.
pub(super) fn backward_search(searcher: &Searcher<'_>, path: &PathExpr) -> Option<(PathExpr, u64)> {
    let inverse = searcher.settings.uses(Optimization::BackwardTests).then(|| path.inverse())?;
    searcher.edges_to_start(&inverse).map(|edges| (inverse, edges))
}

/// What counting over a condensation may use.
pub(super) fn count_options(settings: &Settings) -> CountOptions {
    CountOptions { threads: settings.threads(), bit_parallel: settings.uses(Optimization::BitParallel) }
}

/// Whether many starts may share the condensation of their product.
pub(super) fn condenses(settings: &Settings) -> bool {
    settings.uses(Optimization::Condensation)
}

/// Whether the part of a path before its result variable is searched once for all the values of that.
pub(super) fn splits(settings: &Settings) -> bool {
    settings.uses(Optimization::Fusion)
}
