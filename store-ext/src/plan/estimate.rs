//! How many rows a member of a join gives: from the counts in the data, and from short trial searches.

use spargebra::algebra::GraphPattern;
use spargebra::term::{NamedNodePattern, TermPattern};

use super::algebra::{self, certain};
use super::walk::{Node, Walk};
use super::{Context, Planner, Variables};
use crate::path::{Hop, Label, PathExpr, PathExprKind, Source, TestExpr, deep};
use crate::storage::{Graph, Size};

/// The estimate for what could be anything.
const UNKNOWN: f64 = 1e7;
/// A live store has no counts, so this many of a predicate's edges are read for a guess.
const SAMPLED_EDGES: usize = 64;

/// What a path costs in one direction.
#[derive(Clone, Copy)]
pub(super) struct Shape {
    /// The edges that its first step can take.
    pub first_edges: f64,
    pub starts: f64,
    pub ends: f64,
    /// The ends for each start.
    pub fan: f64,
}

fn size(graph: &Graph<'_>, predicate: &oxrdf::Term) -> (Size, f64) {
    let id = graph.backend.intern(predicate.as_ref());
    let size = graph.size(id, SAMPLED_EDGES);
    let is_sample = size.edges == SAMPLED_EDGES && graph.backend.size(&graph.scope, id).is_none();
    (size, if is_sample { UNKNOWN / SAMPLED_EDGES as f64 } else { 1.0 })
}

pub(super) fn shape(graph: &Graph<'_>, rel: &PathExpr) -> Shape {
    let anywhere = |fan: f64| Shape { first_edges: UNKNOWN, starts: UNKNOWN, ends: UNKNOWN, fan };
    let of = |rel: &PathExpr| deep(|| shape(graph, rel));
    match rel.kind() {
        PathExprKind::Hop(Hop { label: Label::One(Source::Constant(predicate)), direction, .. }) => {
            let (size, scale) = size(graph, predicate);
            let [edges, starts, ends] =
                [size.edges, size.starts(*direction), size.starts(direction.reversed())]
                    .map(|n| n as f64 * scale);
            Shape { first_edges: edges, starts, ends, fan: edges / starts.max(1.0) }
        }
        PathExprKind::Hop(_) => anywhere(8.0),
        PathExprKind::Check(_) => anywhere(0.5),
        PathExprKind::Sequence(parts) => {
            let shapes: Vec<_> = parts.iter().map(of).collect();
            let moves = |part: &PathExpr| !matches!(part.kind(), PathExprKind::Check(_));
            let ends = parts.iter().rposition(moves).map_or(UNKNOWN, |last| shapes[last].ends);
            let fan = shapes.iter().map(|shape| shape.fan).product::<f64>().min(ends);
            Shape { fan, ends, ..parts.iter().position(moves).map_or(anywhere(fan), |first| shapes[first]) }
        }
        PathExprKind::Alternative(parts) => {
            let shapes: Vec<_> = parts.iter().map(of).collect();
            let sum = |part: fn(&Shape) -> f64| shapes.iter().map(part).sum();
            Shape {
                first_edges: sum(|s| s.first_edges),
                starts: sum(|s| s.starts),
                ends: sum(|s| s.ends),
                fan: sum(|s| s.fan),
            }
        }
        PathExprKind::Repeat(body, low, high) => {
            // Most hierarchies are about this deep. Both ways there are the same pairs, so count where the fan is less.
            let (once, depth) = (of(body), high.unwrap_or(u64::MAX).min(8) as i32);
            let wider = once.starts.max(once.ends).max(1.0);
            let least_fan = once.fan * once.starts / wider;
            let pairs = wider * (1..=depth).map(|level| least_fan.powi(level)).sum::<f64>();
            let fan = (pairs / once.starts.max(1.0)).min(once.ends);
            if *low == 0 { anywhere(fan + 1.0) } else { Shape { fan, ..once } }
        }
        PathExprKind::Restrict(inner, ..) | PathExprKind::Let(_, _, inner) => of(inner),
        _ => anywhere(UNKNOWN.sqrt()),
    }
}

impl Planner<'_, '_> {
    /// The number of solutions of each walk on its own.
    ///
    /// Those with a constant are tried with more and more effort, until one turns out to be the smallest.
    /// So trying costs little beside what the join will.
    pub(super) fn sizes(&self, walks: &[&Walk], context: &Context) -> Vec<f64> {
        let searcher = self.searcher(context);
        let graph = &searcher.graph;
        let id = |node: &Node| {
            if let Node::Constant(term) = node { Some(graph.backend.intern(term.as_ref())) } else { None }
        };
        let trials: Vec<_> = walks.iter().map(|walk| self.trial(walk, context)).collect();
        let guess = |(walk, trial): (&&Walk, &Option<PathExpr>)| match trial {
            _ if walk.only_checks => Some(f64::INFINITY),
            Some(_) => None,
            None => {
                let Shape { starts, fan, .. } = shape(graph, &walk.rel);
                let constants = walk.ends.iter().filter(|end| matches!(end, Node::Constant(_))).count();
                Some([starts * fan, fan, 0.5][constants])
            }
        };
        let mut sizes: Vec<_> = walks.iter().zip(&trials).map(guess).collect();
        let has_counts = graph.backend.shared().is_some();
        let has_rivals = sizes.iter().filter(|size| size.is_none() || has_counts).count() > 1;
        let most = match () {
            () if self.explains => 1 << 22,
            () if !has_rivals => 0,
            () if context.limited => 1 << 10,
            () => 1 << 16,
        };
        let mut enough = 16;
        while enough < most
            && sizes.contains(&None)
            && (self.explains || sizes.iter().flatten().all(|size| *size > enough as f64))
        {
            enough *= 4;
            for ((size, walk), trial) in
                sizes.iter_mut().zip(walks).zip(&trials).filter(|((size, _), _)| size.is_none())
            {
                let found = match walk.triple.as_ref().map(|triple| &triple.predicate) {
                    Some(NamedNodePattern::NamedNode(predicate)) => {
                        let mut ends = walk.ends.each_ref().map(id);
                        if walk.rel != PathExpr::predicate(predicate.clone()) {
                            ends.reverse();
                        }
                        let count = graph
                            .count([ends[0], Some(graph.backend.intern(predicate.into())), ends[1]], enough);
                        (count != enough).then_some(count)
                    }
                    _ => trial.as_ref().and_then(|rel| searcher.reach_within(rel, 4 * enough as u64)),
                };
                *size = found.map(|found| found as f64);
            }
        }
        sizes.into_iter().map(|size| size.unwrap_or(2.0 * enough as f64)).collect()
    }

    /// A path that reaches, from a few terms, the values of the walk's only variable.
    pub(super) fn trial(&self, walk: &Walk, context: &Context) -> Option<PathExpr> {
        let Walk { ends, rel, .. } = walk.clone().starting_at(walk.only_variable()?);
        match &ends[1] {
            Node::Constant(term) => {
                Some(PathExpr::check(TestExpr::is(Source::Constant(term.clone()))).then(rel.inverse()))
            }
            _ => Some(rel.inverse()).filter(|rel| self.searcher(context).is_anchored(rel)),
        }
    }

    /// A rough number of rows for a pattern that is not a walk, with nothing bound.
    pub(super) fn rows_of(&self, pattern: &GraphPattern, context: &Context) -> f64 {
        let is_fixed = |term: &TermPattern| algebra::variables_in(term).next().is_none();
        let mut inner = algebra::inside(pattern).0.into_iter().map(|inner| self.rows_of(inner, context));
        match pattern {
            GraphPattern::Values { bindings, .. } => bindings.len() as f64,
            GraphPattern::Path { subject, object, .. } if is_fixed(subject) || is_fixed(object) => {
                UNKNOWN.sqrt()
            }
            GraphPattern::Bgp { patterns } => {
                let graph = &self.searcher(context).graph;
                let id = |term: &TermPattern| match term {
                    TermPattern::NamedNode(iri) => Some(graph.backend.intern(iri.into())),
                    TermPattern::Literal(literal) => Some(graph.backend.intern(literal.into())),
                    _ => None,
                };
                let counts = patterns.iter().map(|triple| match &triple.predicate {
                    NamedNodePattern::NamedNode(predicate) if !self.placeholders.owns(predicate) => {
                        let pattern = [
                            id(&triple.subject),
                            Some(graph.backend.intern(predicate.into())),
                            id(&triple.object),
                        ];
                        Some(graph.count(pattern, SAMPLED_EDGES))
                            .filter(|count| *count != SAMPLED_EDGES)
                            .map_or(UNKNOWN, |n| n as f64)
                    }
                    _ if is_fixed(&triple.subject) || is_fixed(&triple.object) => UNKNOWN.sqrt(),
                    _ => UNKNOWN,
                });
                counts.reduce(f64::min).unwrap_or(1.0)
            }
            GraphPattern::Union { .. } => inner.sum(),
            GraphPattern::Join { .. } => inner.fold(UNKNOWN, f64::min),
            GraphPattern::Group { variables, .. } if variables.is_empty() => 1.0,
            GraphPattern::Slice { length: Some(length), .. } => inner.fold(*length as f64, f64::min),
            GraphPattern::Graph { name, inner } => {
                self.rows_of(inner, &Context { graph: Some(name.clone()), ..Context::default() })
            }
            _ => inner.next().unwrap_or(UNKNOWN),
        }
    }
}

/// The rows of a walk for each row that binds `bound`, given its `size` on its own.
pub(super) fn rows_after(graph: &Graph<'_>, walk: &Walk, size: f64, bound: &Variables) -> f64 {
    let known =
        walk.ends.each_ref().map(|end| end.variable().is_some_and(|variable| bound.contains(variable)));
    match known {
        _ if walk.bound().all(|variable| bound.contains(variable)) => 0.5,
        [true, _] => shape(graph, &walk.rel).fan,
        [_, true] => shape(graph, &walk.rel.inverse()).fan,
        _ => size,
    }
}

/// The same for any other pattern.
pub(super) fn other_rows_after(pattern: &GraphPattern, size: f64, bound: &Variables) -> f64 {
    if certain(pattern).is_disjoint(bound) { size } else { size.min(4.0) }
}
