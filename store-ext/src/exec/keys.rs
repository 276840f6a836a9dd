//! [`KeyTable`]: numbers the different keys of some rows from 0, in the order in which they first come.
//!
//! It is the hash table of groups, `DISTINCT` and joins. A key of one column is looked up in an array, once there are
//! enough of them. A wider key is folded from the left, a column at a time: the number so far and the next term make
//! one 64-bit key. So every loop runs down whole columns, and no key is compared part by part.

use std::borrow::Cow;

use rustc_hash::FxHashMap;

use super::batch::{Batch, row_range, rows_where};
use super::column::RowIndex;
use super::session::Session;
use crate::algo::csr::packed;
use crate::algo::sets::NodeMap;
use crate::plan::Var;
use crate::storage::Id;

/// What [`KeyTable::find`] gives for a key that the table lacks.
pub(super) const ABSENT: u32 = u32::MAX;

#[derive(Default)]
pub(super) struct KeyTable {
    /// For keys of one column: each term plus one, with its number plus one.
    single: NodeMap,
    /// For wider keys: a table for each column but the first.
    folds: Vec<FxHashMap<u64, u32>>,
    len: usize,
}

/// The term numbers of these variables.
pub(super) fn key_columns<'b>(rows: &'b Batch, keys: &[Var], session: &Session<'_>) -> Vec<Cow<'b, [Id]>> {
    keys.iter().map(|key| rows.ids(*key, session)).collect()
}

impl KeyTable {
    /// The number of different keys.
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn bytes(&self) -> usize {
        self.single.bytes() + self.folds.iter().map(|fold| 17 * fold.capacity()).sum::<usize>()
    }

    /// The number of each row's key. Every call must pass the same number of columns.
    pub fn insert(&mut self, columns: &[impl AsRef<[Id]>], rows: usize) -> Vec<u32> {
        match columns {
            [] => {
                self.len = self.len.max(rows.min(1));
                vec![0; rows]
            }
            [only] => {
                let number = |term: &Id| match self.single.get(term.wrapping_add(1)) {
                    0 => {
                        self.len += 1;
                        self.single.set(term.wrapping_add(1), self.len as u32);
                        self.len as u32 - 1
                    }
                    known => known - 1,
                };
                only.as_ref().iter().map(number).collect()
            }
            [first, rest @ ..] => {
                self.folds.resize_with(rest.len(), FxHashMap::default);
                let mut numbers = first.as_ref().to_vec();
                for (fold, column) in self.folds.iter_mut().zip(rest) {
                    for (number, term) in numbers.iter_mut().zip(column.as_ref()) {
                        let next = fold.len() as u32;
                        *number = *fold.entry(packed(*number, *term)).or_insert(next);
                    }
                    self.len = fold.len();
                }
                numbers
            }
        }
    }

    /// Inserts the keys, and gives their numbers and the rows in which a key came for the first time.
    pub fn insert_new(&mut self, columns: &[impl AsRef<[Id]>], rows: usize) -> (Vec<u32>, Vec<RowIndex>) {
        let mut next = self.len as u32;
        let numbers = self.insert(columns, rows);
        if next as usize == self.len {
            return (numbers, Vec::new());
        }
        if next as usize + rows == self.len {
            return (numbers, row_range(0..rows));
        }
        let new = rows_where(rows, |row| {
            let is_new = numbers[row] == next;
            next += u32::from(is_new);
            is_new
        });
        (numbers, new)
    }

    /// The number of each row's key, or [`ABSENT`].
    pub fn find(&self, columns: &[impl AsRef<[Id]>], rows: usize) -> Vec<u32> {
        match columns {
            _ if self.len == 0 => vec![ABSENT; rows],
            [] => vec![0; rows],
            [only] => only
                .as_ref()
                .iter()
                .map(|term| self.single.get(term.wrapping_add(1)).wrapping_sub(1))
                .collect(),
            [first, rest @ ..] => {
                let mut numbers = first.as_ref().to_vec();
                for (fold, column) in self.folds.iter().zip(rest) {
                    for (number, term) in numbers.iter_mut().zip(column.as_ref()) {
                        *number = fold.get(&packed(*number, *term)).copied().unwrap_or(ABSENT);
                    }
                }
                numbers
            }
        }
    }
}

/// The rows in the order of their numbers, which are below `count`, and where the rows of each number start.
/// It is a counting sort, so rows with one number keep their order.
pub(super) fn by_number(
    rows: &[RowIndex],
    number: impl Fn(RowIndex) -> u32,
    count: usize,
) -> (Vec<RowIndex>, Vec<u32>) {
    let mut starts = vec![0_u32; count + 1];
    rows.iter().for_each(|row| starts[number(*row) as usize] += 1);
    (1..starts.len()).for_each(|place| starts[place] += starts[place - 1]);
    let mut sorted = vec![0; rows.len()];
    for &row in rows.iter().rev() {
        let start = &mut starts[number(row) as usize];
        *start -= 1;
        sorted[*start as usize] = row;
    }
    (sorted, starts)
}
