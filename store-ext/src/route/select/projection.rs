//! Projects the routes that a `MATCH` does not return out of its candidate graph, by the subset construction.
//!
//! Candidates that differ only in such a route look the same in a row, and must be counted and listed once.

use std::collections::BTreeMap;

use rustc_hash::FxHashSet;

use super::{Budget, CandidateGraph, Position, SearchResult, explore};
use crate::algo::digraph::{SOURCE, Vertex};

/// The image of a position at which no returned route moves: an ε-transition. It weighs nothing.
pub(in crate::route) const SILENT: Position = 0;

/// A vertex of the projected graph.
#[derive(PartialEq, Eq, Hash)]
enum SubsetState {
    Members(Vec<Vertex>),
    Goal(Vertex),
}

/// The graph with one path for each different sequence of images. `projection` has the image of each
/// position.
pub(super) fn project(
    graph: &CandidateGraph,
    projection: &[Position],
    budget: &Budget,
) -> SearchResult<CandidateGraph> {
    explore(SubsetState::Members(vec![SOURCE]), budget, |state, next| {
        let members = match state {
            SubsetState::Goal(goal) => return Ok(graph.goal_id(*goal)),
            SubsetState::Members(members) => members,
        };
        let (mut by_image, mut work) = (BTreeMap::<Position, Vec<Vertex>>::new(), 0);
        let (mut reached, mut seen) = (members.clone(), FxHashSet::from_iter(members.iter().copied()));
        graph.breadth_first(&mut reached, |_, edge| {
            work += 1;
            match projection[edge.id as usize] {
                SILENT => return seen.insert(edge.target),
                image => by_image.entry(image).or_default().push(edge.target),
            }
            false
        });
        let goals = reached.into_iter().filter(|vertex| graph.goal_id(*vertex).is_some());
        next.extend(goals.map(|goal| (SILENT, SubsetState::Goal(goal))));
        next.extend(by_image.into_iter().map(|(image, mut targets)| {
            targets.sort_unstable();
            targets.dedup();
            (image, SubsetState::Members(targets))
        }));
        budget.spend(work / 4).map(|()| None)
    })
}
