//! The operators whose rows depend on each other: `DISTINCT`, `LIMIT`, `GROUP BY` and `ORDER BY`.
//!
//! Each runs its pattern for one incoming row at a time, so that it starts afresh inside `LATERAL` or `EXISTS`. At the
//! top of a query there is just one such row.

use std::rc::Rc;
use std::sync::Arc;

use super::batch::{Batch, Slices};
use super::keys::{KeyTable, key_columns};
use super::pipeline::{Boxed, Operator, Pipeline};
use super::query::Run;
use super::session::Session;
use super::{group, sort};
use crate::plan::physical::{Modifier, Physical, PhysicalOp};
use crate::storage::Reservation;

/// How far the modifier has come for one incoming row.
enum Progress {
    /// A group or a sort has all its rows.
    Finished(Slices),
    Distinct(KeyTable),
    /// The rows that are still to be skipped, and to be given.
    Slice(usize, usize),
}

struct Modify<'a> {
    session: Rc<Session<'a>>,
    step: Arc<Physical>,
    inner: Pipeline<'a>,
    input: Batch,
    /// How many rows of the input have been started, and the progress for the last.
    started: usize,
    progress: Option<Progress>,
    memory: Reservation,
}

pub(super) fn new<'a>(run: &Run<'a>, step: &Arc<Physical>, inner: &[Arc<Physical>]) -> Boxed<'a> {
    let (session, memory) = (Rc::clone(&run.session), run.session.reservation());
    Box::new(Modify {
        session,
        step: Arc::clone(step),
        inner: Pipeline::new(run, inner),
        input: Batch::default(),
        started: 0,
        progress: None,
        memory,
    })
}

impl Modify<'_> {
    fn start(&mut self, modifier: &Modifier) -> Progress {
        self.inner.feed(Batch { weights: None, ..self.input.slice(self.started..self.started + 1) });
        self.started += 1;
        let (inner, session, memory) = (&mut self.inner, &*self.session, &mut self.memory);
        match modifier {
            Modifier::Group { keys, aggregates } => {
                Progress::Finished(Slices::new(group::run(inner, keys, aggregates, session, memory)))
            }
            Modifier::Sort { keys, limit } => {
                Progress::Finished(Slices::new(sort::run(inner, keys, *limit, session, memory)))
            }
            Modifier::Distinct(_) => Progress::Distinct(KeyTable::default()),
            Modifier::Slice { offset, limit } => Progress::Slice(*offset, limit.unwrap_or(usize::MAX)),
        }
    }

    /// The next rows for the current incoming row, perhaps none. `None` once there are no more.
    fn advance(&mut self, modifier: &Modifier, wanted: usize) -> Option<Batch> {
        match (self.progress.as_mut()?, modifier) {
            (Progress::Finished(rows), _) => rows.next(wanted),
            (Progress::Distinct(seen), Modifier::Distinct(keys)) => {
                let rows = self.inner.next(wanted)?;
                let (_, new) = seen.insert_new(&key_columns(&rows, keys, &self.session), rows.len);
                self.memory.resize(seen.bytes());
                self.session.check_row_count(seen.len());
                Some(rows.filtered(&new))
            }
            (Progress::Slice(skipped, left @ 1..), _) => {
                let rows = self.inner.next(skipped.saturating_add(wanted.min(*left)))?;
                let first = rows.len.min(*skipped);
                let end = rows.len.min(first.saturating_add(*left));
                (*skipped, *left) = (*skipped - first, *left - (end - first));
                Some(if end - first == rows.len { rows } else { rows.slice(first..end) })
            }
            _ => None,
        }
    }
}

impl Operator for Modify<'_> {
    fn feed(&mut self, rows: Batch) {
        (self.input, self.started, self.progress) = (rows, 0, None);
    }

    fn next(&mut self, wanted: usize) -> Option<Batch> {
        let (step, mut all, mut picks) = (Arc::clone(&self.step), Batch::default(), Vec::new());
        let PhysicalOp::Modify(_, modifier) = &step.op else { return None };
        // A `DISTINCT` may have to read much for each new row, so the rows of a lone run leave at once.
        let enough = if self.input.len == 1 { 1 } else { wanted };
        while !self.session.halted() {
            let has_ended = match self.advance(modifier, wanted - all.len) {
                Some(rows) => {
                    all.append(rows);
                    picks.resize(all.len, self.started as u32 - 1);
                    false
                }
                None if self.started < self.input.len => {
                    self.progress = Some(self.start(modifier));
                    false
                }
                None => {
                    self.progress = None;
                    self.memory.resize(0);
                    true
                }
            };
            if all.len >= enough || has_ended {
                let rows = self
                    .input
                    .join(std::mem::take(&mut picks), std::mem::take(&mut all), &step.keep, &self.session)
                    .0;
                if rows.len > 0 || has_ended {
                    return rows.non_empty();
                }
            }
        }
        None
    }
}
