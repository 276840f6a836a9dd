//! Whether the values of some sums are never negative. A search may stop early only then.
//!
//! It looks at the different objects of the keys' predicates, a few at a time. So it can take turns with the other way
//! to find out, which is to read all that the search could reach.

use super::criteria::Criterion;
use crate::path::Direction;
use crate::route::RouteMatcher;
use crate::storage::{Adjacency, Id, Iter};

pub(super) enum Signs<'a> {
    /// These values have not been looked at.
    Open(Iter<'a, Id>),
    NoneIsNegative,
    /// A value is negative, or a key's values cannot be listed.
    Unknown,
}

impl<'a> Signs<'a> {
    pub fn new(matcher: &RouteMatcher<'a>, criteria: &[Criterion]) -> Self {
        let sums = criteria.iter().filter(|criterion| !criterion.is_bottleneck).flat_map(|sum| &sum.factors);
        let predicates: Option<Vec<_>> =
            sums.map(|(measure, _)| matcher.readers.key_of(*measure).1).collect();
        let searcher = std::rc::Rc::clone(&matcher.searcher);
        let values = move |predicate| match searcher.graph.adjacency(predicate, Direction::Backward) {
            Adjacency::Lazy(_) => {
                Box::new(searcher.graph.triples([None, Some(predicate), None]).map(|quad| quad[2]))
            }
            table => table.starts(),
        };
        match predicates {
            Some(predicates) if predicates.is_empty() => Self::NoneIsNegative,
            Some(predicates) => Self::Open(Box::new(predicates.into_iter().flat_map(values))),
            None => Self::Unknown,
        }
    }

    /// Looks at up to so many more values.
    pub fn look_at(&mut self, count: usize, matcher: &RouteMatcher<'a>) {
        let Self::Open(values) = self else { return };
        let (mut looked_at, backend) = (0, &matcher.searcher.graph.backend);
        if values.take(count).inspect(|_| looked_at += 1).any(|value| backend.may_be_negative(value)) {
            *self = Self::Unknown;
        } else if looked_at < count {
            *self = Self::NoneIsNegative;
        }
    }
}
