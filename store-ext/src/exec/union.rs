//! `UNION`: sends each batch through one branch after the other.

use std::sync::Arc;

use super::batch::Batch;
use super::pipeline::{Boxed, Operator, Pipeline, Settled};
use super::query::Run;
use crate::plan::physical::Physical;

struct Union<'a> {
    branches: Vec<Pipeline<'a>>,
    input: Batch,
    /// How many branches have been fed.
    started: usize,
}

pub(super) fn new<'a>(run: &Run<'a>, branches: &[Vec<Arc<Physical>>]) -> Boxed<'a> {
    let branches = branches.iter().map(|steps| Pipeline::new(run, steps)).collect();
    Box::new(Union { branches, input: Batch::default(), started: 0 })
}

impl Operator for Union<'_> {
    fn feed(&mut self, rows: Batch) {
        (self.input, self.started) = (rows, 0);
    }

    fn next(&mut self, wanted: usize) -> Option<Batch> {
        loop {
            if let Some(rows) =
                self.branches[..self.started].last_mut().and_then(|branch| branch.next(wanted))
            {
                return Some(rows);
            }
            self.branches.get_mut(self.started).filter(|_| self.input.len > 0)?.feed(self.input.clone());
            self.started += 1;
        }
    }

    fn skip(&mut self, settled: &Settled<'_>) {
        self.input = settled.open_rows(std::mem::take(&mut self.input));
        self.branches[..self.started]
            .iter_mut()
            .next_back()
            .into_iter()
            .for_each(|branch| branch.skip(settled));
    }
}
