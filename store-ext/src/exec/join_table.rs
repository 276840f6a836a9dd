//! [`JoinTable`]: the right side of a hash join.

use super::batch::{Batch, row_range, rows_where};
use super::column::{RowIndex, gather};
use super::keys::{ABSENT, KeyTable, by_number, key_columns};
use super::pipeline::{Operator, Pipeline};
use super::session::Session;
use crate::plan::Var;
use crate::storage::{NO_TERM, Reservation};

/// The bucket of a left row that leaves a key unbound. Any right row may be its partner.
const ALL_BUCKETS: u32 = ABSENT - 1;

pub(super) struct JoinTable {
    pub rows: Batch,
    keys: KeyTable,
    /// The rows, bucket by bucket. Those that leave a key unbound come last, and may be partners of any left row.
    order: Vec<RowIndex>,
    starts: Vec<u32>,
    _memory: Reservation,
}

impl JoinTable {
    /// Runs a pipeline that has been fed.
    pub fn build(mut right: Pipeline<'_>, keys: &[Var], session: &Session<'_>) -> Self {
        let (mut rows, mut table, mut buckets) = (Batch::default(), KeyTable::default(), Vec::new());
        let (mut memory, mut bytes) = (session.reservation(), 0);
        while let Some(more) = right.next(usize::MAX) {
            let (columns, first) = (key_columns(&more, keys, session), buckets.len());
            let full = rows_where(more.len, |row| columns.iter().all(|column| column[row] != NO_TERM));
            let numbers = table
                .insert(&columns.iter().map(|column| gather(column, &full)).collect::<Vec<_>>(), full.len());
            buckets.resize(first + more.len, ABSENT);
            full.iter().zip(numbers).for_each(|(row, number)| buckets[first + *row as usize] = number);
            bytes += more.bytes() + 12 * more.len;
            memory.resize(bytes + table.bytes());
            rows.append(more);
            session.check_row_count(rows.len);
        }
        let (loose, len) = (table.len() as u32, if session.halted() { 0 } else { rows.len });
        let (order, starts) =
            by_number(&row_range(0..len), |row| buckets[row as usize].min(loose), table.len() + 1);
        Self { rows, keys: table, order, starts, _memory: memory }
    }

    /// The bucket of each left row.
    pub fn probe(&self, left: &Batch, keys: &[Var], session: &Session<'_>) -> Vec<u32> {
        let columns = key_columns(left, keys, session);
        let mut buckets = self.keys.find(&columns, left.len);
        for column in columns.iter().filter(|column| column.contains(&NO_TERM)) {
            buckets
                .iter_mut()
                .zip(&**column)
                .filter(|(_, term)| **term == NO_TERM)
                .for_each(|(bucket, _)| *bucket = ALL_BUCKETS);
        }
        buckets
    }

    /// The rows that may be partners of a left row in this bucket, as two lists.
    #[inline]
    pub fn candidates(&self, bucket: u32) -> [&[RowIndex]; 2] {
        let rows_of =
            |bucket: usize| &self.order[self.starts[bucket] as usize..self.starts[bucket + 1] as usize];
        match bucket {
            ALL_BUCKETS => [&self.order, &[]],
            ABSENT => [&[], rows_of(self.keys.len())],
            _ => [rows_of(bucket as usize), rows_of(self.keys.len())],
        }
    }
}
