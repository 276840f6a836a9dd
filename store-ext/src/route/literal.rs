//! The text of a route's literal, from the numbers of its terms.

use std::fmt::Write;
use std::iter::repeat_n;

use super::RouteMatcher;
use super::cursor::{JUMP, RouteCursor};
use super::error::LONGEST_WRITTEN;
use super::select::{SearchResult, Stop};
use crate::algo::sets::NodeMap;
use crate::storage::{Backend, Id, NO_TERM};

/// Past so many bytes, the texts are forgotten.
const KEPT_BYTES: usize = 1 << 26;

/// Terms as N-Triples. The routes of a `MATCH` have most of their terms in common.
#[derive(Default)]
pub(super) struct TermTexts {
    /// The number of each term's text, plus one.
    numbers: NodeMap,
    spans: Vec<[usize; 2]>,
    text: String,
}

impl TermTexts {
    fn of(&mut self, term: Id, backend: &dyn Backend<'_>) -> &str {
        if self.numbers.get(term) == 0 {
            if self.text.len() > KEPT_BYTES {
                *self = Self::default();
            }
            let start = self.text.len();
            let _ = write!(self.text, "{}", backend.decode(term));
            self.spans.push([start, self.text.len()]);
            self.numbers.set(term, self.spans.len() as u32);
        }
        let [start, end] = self.spans[self.numbers.get(term) as usize - 1];
        &self.text[start..end]
    }
}

impl RouteMatcher<'_> {
    /// The text that [`Route`](crate::Route) reads. The `segments` hold the steps and then the last node, and each
    /// says how often it is repeated. If they were found from the last end, the route `is_reversed`.
    pub(super) fn write_route(
        &self,
        mut segments: Vec<(Vec<RouteCursor>, u64)>,
        is_reversed: bool,
    ) -> SearchResult<String> {
        let nodes = segments.iter().map(|(cursors, times)| times.saturating_mul(cursors.len() as u64));
        if nodes.fold(0, u64::saturating_add) > LONGEST_WRITTEN + 1 {
            return Err(Stop::TooLong);
        }
        let mut steps = match &mut segments[..] {
            [(only, 1)] => std::mem::take(only),
            several => {
                let taken = several.iter().filter(|(cursors, _)| !cursors.is_empty());
                taken
                    .flat_map(|(cursors, times)| repeat_n(cursors, *times as usize).flatten())
                    .copied()
                    .collect()
            }
        };
        let last = steps.pop().ok_or(Stop::Halted)?.node;
        if is_reversed {
            steps.reverse();
            steps.iter_mut().for_each(|step| *step = step.reversed());
        }
        let (mut texts, backend) = (self.texts.borrow_mut(), &*self.searcher.graph.backend);
        let start = texts.of(steps.first().map_or(last, |first| first.node), backend);
        let mut text = String::with_capacity(start.len().min(100) * (2 * steps.len() + 2));
        text.push_str(start);
        for step in steps {
            self.budget.check()?;
            text.push_str(if step.backward { " ^" } else { " " });
            text.push_str(if step.predicate == JUMP { "_" } else { texts.of(step.predicate, backend) });
            if step.reifier != NO_TERM {
                text.push('~');
                text.push_str(texts.of(step.reifier, backend));
            }
            text.push(' ');
            text.push_str(texts.of(step.next, backend));
        }
        Ok(text)
    }
}
