//! Whether the values of a sum are never negative. Only then may a search stop before it has read all that it reaches.
//!
//! It looks at the different objects of the key's last predicate, a few at a time. So it can take turns with the search.

use super::RouteMatcher;
use crate::path::{Direction, Measure};
use crate::storage::{Adjacency, Id, Iter};

/// What is known of the values of one measure.
#[derive(Default)]
pub(super) enum Signs<'a> {
    #[default]
    Unasked,
    /// These values have not been looked at.
    Open(Iter<'a, Id>),
    NoneIsNegative,
    /// A value is negative, or the values cannot be listed.
    MayBeNegative,
}

/// A value is looked at in about the time that it takes to expand an edge, if it comes from a live store. From a table,
/// so many are.
const VALUES_PER_EDGE: usize = 32;

impl<'a> RouteMatcher<'a> {
    /// Whether none of these measures has a negative value. `None` if finding out would take longer than expanding so
    /// many `edges`. It then goes on from there the next time.
    pub(super) fn has_no_negative_values(
        &self,
        measures: impl Iterator<Item = usize>,
        edges: usize,
    ) -> Option<bool> {
        let (graph, mut all) = (&self.searcher.graph, self.signs.borrow_mut());
        all.resize_with(self.call.pattern.measures.len(), Signs::default);
        for measure in
            measures.filter(|measure| !matches!(self.call.pattern.measures[*measure], Measure::Length(_)))
        {
            let (Some(predicate), signs) = (self.readers.key_of(measure).1, &mut all[measure]) else {
                return Some(false);
            };
            let table = Some(graph.adjacency(predicate, Direction::Backward))
                .filter(|table| !matches!(table, Adjacency::Lazy(_)));
            if let Signs::Unasked = signs {
                let objects = || {
                    Box::new(graph.triples([None, Some(predicate), None]).map(|quad| quad[2])) as Iter<'a, Id>
                };
                *signs = Signs::Open(table.map_or_else(objects, Adjacency::starts));
            }
            if let Signs::Open(values) = signs {
                let (most, mut looked_at) =
                    (edges.saturating_mul(if table.is_some() { VALUES_PER_EDGE } else { 1 }), 0);
                let is_negative = values
                    .take(most)
                    .inspect(|_| looked_at += 1)
                    .any(|value| graph.backend.may_be_negative(value));
                (is_negative || looked_at < most).then_some(())?;
                *signs = if is_negative { Signs::MayBeNegative } else { Signs::NoneIsNegative };
            }
            if let Signs::MayBeNegative = signs {
                return Some(false);
            }
        }
        Some(true)
    }
}
