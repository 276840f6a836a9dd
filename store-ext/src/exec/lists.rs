//! The fast loop of a join: each row has a list of terms, and gets one more variable from that.
//!
//! If nothing reads the variable, no row is made for each term: the length of the list only keeps the row, or weighs it.

use std::rc::Rc;
use std::sync::Arc;

use super::batch::{Batch, rows_where};
use super::column::{Column, RowIndex, gather};
use super::pipeline::{Boxed, Operator, Settled};
use super::session::Session;
use crate::plan::Var;
use crate::plan::physical::Physical;
use crate::route::Repeats;
use crate::storage::{Id, NO_TERM};

/// Where the lists come from.
pub(super) trait ListSource {
    /// Looks at the rows that it will be asked about.
    fn prepare(&mut self, rows: &Batch);

    /// The list of a row. It may be asked for the same row again.
    fn list(&mut self, row: usize) -> &[Id];

    /// The first term of each row's list, or [`NO_TERM`] for an empty one, if that is quicker than asking for each list.
    /// With `are_all`, only if no list has a second term. No list is asked for afterwards.
    fn firsts(&mut self, _are_all: bool) -> Option<Vec<Id>> {
        None
    }

    /// Is told how many terms of the lists were used.
    fn note_read(&self, _terms: usize) {}
}

pub(super) struct Lists<'a, S> {
    session: Rc<Session<'a>>,
    step: Arc<Physical>,
    /// `None` if only the first term of a list counts.
    variable: Option<Var>,
    source: S,
    input: Batch,
    row: usize,
    /// How much of that row's list has been given.
    offset: usize,
}

impl<'a, S: ListSource + 'a> Lists<'a, S> {
    pub fn boxed(
        session: Rc<Session<'a>>,
        step: &Arc<Physical>,
        variable: Option<Var>,
        source: S,
    ) -> Boxed<'a> {
        let variable =
            variable.filter(|variable| step.repeats != Repeats::Ignored || step.keep.contains(*variable));
        Box::new(Self {
            session,
            step: Arc::clone(step),
            variable,
            source,
            input: Batch::default(),
            row: 0,
            offset: 0,
        })
    }

    /// All the rows at once, if each gives at most one.
    fn at_most_one_each(&mut self) -> Option<Batch> {
        let mut terms = self.source.firsts(self.variable.is_some())?;
        let mut rows = std::mem::take(&mut self.input).keeping(&self.step.keep);
        if terms.contains(&NO_TERM) {
            let picks = rows_where(terms.len(), |row| terms[row] != NO_TERM);
            (terms, rows) = (gather(&terms, &picks), rows.filtered(&picks));
        }
        self.source.note_read(terms.len());
        self.variable
            .into_iter()
            .for_each(|variable| rows.set(variable, Column::Terms(std::mem::take(&mut terms))));
        Some(rows)
    }

    /// The next rows that have a list that is not empty, with its length as their weight if they are `counted`.
    fn lengths(&mut self, wanted: usize, counted: bool) -> Batch {
        let (first, mut lengths) = (self.row, Vec::new());
        self.row = self.input.len.min(first + wanted);
        lengths.extend((first..self.row).map(|row| self.source.list(row).len() as u64));
        let mut picks = rows_where(lengths.len(), |row| lengths[row] > 0);
        picks.iter_mut().for_each(|pick| *pick += first as RowIndex);
        self.source.note_read(picks.len());
        let mut rows = self.picked(&picks, picks.len() == self.input.len);
        if counted {
            lengths.retain(|length| *length > 0);
            rows.scale(lengths);
        }
        rows
    }

    fn terms(&mut self, wanted: usize, variable: Var) -> Batch {
        let capacity = wanted.min(4 * self.input.len);
        let (mut picks, mut terms) = (Vec::with_capacity(capacity), Vec::with_capacity(capacity));
        let (mut row, mut offset, mut is_one_each) = (self.row, self.offset, self.row + self.offset == 0);
        while terms.len() < wanted && row < self.input.len {
            match *self.source.list(row).get(offset..).unwrap_or_default() {
                [only] => {
                    terms.push(only);
                    picks.push(row as RowIndex);
                }
                [] => is_one_each = false,
                ref rest => {
                    let taken = rest.len().min(wanted - terms.len());
                    terms.extend_from_slice(&rest[..taken]);
                    picks.resize(terms.len(), row as RowIndex);
                    is_one_each = false;
                    if taken < rest.len() {
                        offset += taken;
                        break;
                    }
                }
            }
            (row, offset) = (row + 1, 0);
        }
        (self.row, self.offset) = (row, offset);
        self.source.note_read(terms.len());
        let mut rows = self.picked(&picks, is_one_each && row == self.input.len);
        rows.set(variable, Column::Terms(terms));
        rows
    }

    /// These rows of the input. If they are all its rows, each once, nothing is copied.
    fn picked(&mut self, picks: &[RowIndex], is_all: bool) -> Batch {
        if is_all {
            std::mem::take(&mut self.input)
        } else {
            self.input.take(picks, |variable| self.step.keep.contains(variable))
        }
    }
}

impl<'a, S: ListSource + 'a> Operator for Lists<'a, S> {
    fn feed(&mut self, rows: Batch) {
        self.source.prepare(&rows);
        (self.input, self.row, self.offset) = (rows, 0, 0);
    }

    fn next(&mut self, wanted: usize) -> Option<Batch> {
        if self.row + self.offset == 0
            && (1..=4 * wanted).contains(&self.input.len)
            && let Some(rows) = self.at_most_one_each()
        {
            return rows.non_empty();
        }
        while self.row < self.input.len && !self.session.halted() {
            let rows = match self.variable {
                Some(variable)
                    if self.step.repeats != Repeats::Counted || self.step.keep.contains(variable) =>
                {
                    self.terms(wanted, variable)
                }
                variable => self.lengths(wanted, variable.is_some()),
            };
            if rows.len > 0 {
                return Some(rows);
            }
        }
        None
    }

    fn skip(&mut self, settled: &Settled<'_>) {
        while settled.covers(&self.input, self.row) {
            (self.row, self.offset) = (self.row + 1, 0);
        }
    }
}
