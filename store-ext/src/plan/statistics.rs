//! What the planner knows of the data before it looks at any row: the sizes of predicates, and from those, of paths.

use std::rc::Rc;

use super::logical::Argument;
use crate::path::{Hop, Label, PathExpr, PathExprKind, Source, deep};
use crate::reach::Searcher;
use crate::storage::{Graph, Size};

/// The data that a query is planned for.
pub(crate) trait Statistics<'a> {
    /// The searcher for the default graph, for a named one, or with a variable, for all named graphs together.
    fn searcher(&self, graph: Option<&Argument>) -> Rc<Searcher<'a>>;
}

/// The estimate for what could be anything.
pub(super) const UNKNOWN: f64 = 1e7;
/// A live store has no counts, so this many of a predicate's edges are read for a guess.
const SAMPLED_EDGES: usize = 64;

/// Estimates for a path, followed from its first end.
#[derive(Clone, Copy)]
pub(super) struct PathSize {
    /// The edges that its first step can take.
    pub first_edges: f64,
    pub starts: f64,
    pub ends: f64,
    /// The ends that one start reaches.
    pub fan_out: f64,
    /// The terms at which a way of one step or more can end, and whether there is a way of none.
    pub moved_to: f64,
    pub may_stay: bool,
}

fn size(graph: &Graph<'_>, predicate: &oxrdf::Term) -> (Size, f64) {
    let id = graph.backend.intern(predicate.as_ref());
    let size = graph.size(id, SAMPLED_EDGES);
    let is_sample = size.edges == SAMPLED_EDGES && graph.backend.size(&graph.scope, id).is_none();
    (size, if is_sample { UNKNOWN / SAMPLED_EDGES as f64 } else { 1.0 })
}

pub(super) fn path_size(graph: &Graph<'_>, path: &PathExpr) -> PathSize {
    let anywhere = |fan_out: f64| PathSize {
        first_edges: UNKNOWN,
        starts: UNKNOWN,
        ends: UNKNOWN,
        fan_out,
        moved_to: UNKNOWN,
        may_stay: false,
    };
    let of = |path: &PathExpr| deep(|| path_size(graph, path));
    match path.kind() {
        PathExprKind::Hop(Hop { label: Label::One(Source::Constant(predicate)), direction, .. }) => {
            let (size, scale) = size(graph, predicate);
            let [edges, starts, ends] =
                [size.edges, size.starts(*direction), size.starts(direction.reversed())]
                    .map(|n| n as f64 * scale);
            PathSize {
                first_edges: edges,
                starts,
                ends,
                fan_out: edges / starts.max(1.0),
                moved_to: ends,
                may_stay: false,
            }
        }
        PathExprKind::Hop(_) => anywhere(8.0),
        PathExprKind::Check(_) => PathSize { moved_to: 0.0, may_stay: true, ..anywhere(0.5) },
        PathExprKind::Sequence(parts) => {
            let sizes: Vec<_> = parts.iter().map(of).collect();
            let moves = |part: &PathExpr| !matches!(part.kind(), PathExprKind::Check(_));
            let ends = parts.iter().rposition(moves).map_or(UNKNOWN, |last| sizes[last].ends);
            let fan_out = sizes.iter().map(|size| size.fan_out).product::<f64>().min(ends);
            let last_move = sizes.iter().rposition(|size| !size.may_stay);
            let moved_to = sizes[last_move.unwrap_or(0)..].iter().map(|size| size.moved_to).sum();
            PathSize {
                fan_out,
                ends,
                moved_to,
                may_stay: last_move.is_none(),
                ..parts.iter().position(moves).map_or(anywhere(fan_out), |first| sizes[first])
            }
        }
        PathExprKind::Alternative(parts) => {
            let sizes: Vec<_> = parts.iter().map(of).collect();
            let sum = |part: fn(&PathSize) -> f64| sizes.iter().map(part).sum();
            PathSize {
                first_edges: sum(|s| s.first_edges),
                starts: sum(|s| s.starts),
                ends: sum(|s| s.ends),
                fan_out: sum(|s| s.fan_out),
                moved_to: sum(|s| s.moved_to),
                may_stay: sizes.iter().any(|size| size.may_stay),
            }
        }
        PathExprKind::Repeat(body, low, high) => {
            // Most hierarchies are about this deep. Both ways there are the same pairs, so count where the fan_out is less.
            let (once, depth) = (of(body), high.unwrap_or(u64::MAX).min(8) as i32);
            let wider = once.starts.max(once.ends).max(1.0);
            let least_fan = once.fan_out * once.starts / wider;
            let pairs = wider * (1..=depth).map(|level| least_fan.powi(level)).sum::<f64>();
            let fan_out = (pairs / once.starts.max(1.0)).min(once.ends);
            if *low == 0 {
                PathSize { moved_to: once.moved_to, may_stay: true, ..anywhere(fan_out + 1.0) }
            } else {
                PathSize { fan_out, ..once }
            }
        }
        PathExprKind::Restrict(inner, ..) | PathExprKind::Let(_, _, inner) => of(inner),
        _ => anywhere(UNKNOWN.sqrt()),
    }
}
