//! Reads the rows of a query any number of times, in bounded memory.
//!
//! The first batches are kept, and for most queries that is all of them. The first reader that goes beyond those takes
//! over the run, and each later one runs the query again. While two read at once, all batches are kept.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use pyo3::prelude::*;
use sparpath::SolutionBatch;

use crate::errors::QueryError;
use crate::run::{Message, Query};
use crate::wait::Producer;

/// About 400 MB.
const MOST_CELLS_KEPT: usize = 5_000_000;

/// What the readers of one result share. Its lock must be taken without the GIL.
pub struct Shared {
    query: Arc<Query>,
    columns: usize,
    kept: Mutex<Kept>,
    /// Each reader of the kept batches holds a clone.
    readers: Arc<()>,
    /// The warnings that are still to be shown, once the first run has ended.
    warnings: Mutex<Option<Vec<String>>>,
}

struct Kept {
    batches: Vec<Arc<SolutionBatch>>,
    cells: usize,
    rest: Rest,
}

/// What follows the batches that are kept.
enum Rest {
    Nothing,
    Running(Producer<Message>),
    /// A reader has taken the run, or that has failed.
    Lost,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Shared {
    pub fn new(query: Arc<Query>, columns: usize, run: Producer<Message>) -> Arc<Self> {
        let kept = Mutex::new(Kept { batches: Vec::new(), cells: 0, rest: Rest::Running(run) });
        Arc::new(Self { query, columns, kept, readers: Arc::new(()), warnings: Mutex::default() })
    }

    /// Each is given once.
    pub fn new_warnings(&self) -> Vec<String> {
        lock(&self.warnings).as_mut().map(std::mem::take).unwrap_or_default()
    }

    fn receive(
        &self,
        run: &mut Producer<Message>,
        interrupts: &dyn Fn() -> PyResult<()>,
    ) -> PyResult<Option<Arc<SolutionBatch>>> {
        loop {
            match run.next(interrupts)? {
                Message::Batch(batch) => return Ok(Some(batch)),
                Message::End(warnings) => {
                    lock(&self.warnings).get_or_insert(warnings);
                    return Ok(None);
                }
                Message::Start(..) | Message::Boolean(_) => (),
            }
        }
    }
}

/// One reading of the rows.
pub struct Cursor {
    pub shared: Arc<Shared>,
    place: Place,
}

enum Place {
    Kept(usize, Arc<()>),
    Own(Producer<Message>),
    End,
}

impl Cursor {
    pub fn new(shared: &Arc<Shared>) -> Self {
        Self { shared: Arc::clone(shared), place: Place::Kept(0, Arc::clone(&shared.readers)) }
    }

    /// The caller must not hold the GIL. An error ends the reading, and cancels its run.
    pub fn next(&mut self, interrupts: &dyn Fn() -> PyResult<()>) -> PyResult<Option<Arc<SolutionBatch>>> {
        let shared = &self.shared;
        let mut run = match std::mem::replace(&mut self.place, Place::End) {
            Place::End => return Ok(None),
            Place::Own(run) => run,
            Place::Kept(position, reader) => {
                let mut kept = lock(&shared.kept);
                if matches!(&kept.rest, Rest::Running(run) if run.is_of_parent()) {
                    std::mem::forget(kept.take_run());
                }
                let is_alone = Arc::strong_count(&reader) == 2;
                if position == kept.batches.len() && (kept.cells < MOST_CELLS_KEPT || !is_alone) {
                    kept.extend(shared, interrupts)?;
                }
                let is_lost = matches!(kept.rest, Rest::Lost);
                if let Some(batch) = kept.batches.get(position).filter(|_| position > 0 || !is_lost) {
                    self.place = Place::Kept(position + 1, reader);
                    return Ok(Some(Arc::clone(batch)));
                }
                match kept.take_run() {
                    Some(run) => run,
                    None if !is_lost => return Ok(None),
                    None if position == 0 => Arc::clone(&shared.query).run()?,
                    // Another run might have other rows, as with RAND.
                    None => {
                        return Err(QueryError::new_err(
                            "the run behind these rows was stopped; read them again from the start",
                        ));
                    }
                }
            }
        };
        let batch = shared.receive(&mut run, interrupts)?;
        self.place = if batch.is_some() { Place::Own(run) } else { Place::End };
        Ok(batch)
    }
}

impl Kept {
    fn take_run(&mut self) -> Option<Producer<Message>> {
        match std::mem::replace(&mut self.rest, Rest::Lost) {
            Rest::Running(run) => Some(run),
            other => {
                self.rest = other;
                None
            }
        }
    }

    /// Keeps one more batch, if the run is still here and has one.
    fn extend(&mut self, shared: &Shared, interrupts: &dyn Fn() -> PyResult<()>) -> PyResult<()> {
        let Some(mut run) = self.take_run() else { return Ok(()) };
        let batch = shared.receive(&mut run, interrupts)?;
        self.cells += batch.as_ref().map_or(0, |batch| batch.len() * shared.columns.max(1));
        self.rest = if batch.is_some() { Rest::Running(run) } else { Rest::Nothing };
        self.batches.extend(batch);
        Ok(())
    }
}
