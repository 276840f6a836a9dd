//! `GROUP BY`, by hashing. Each batch gets a column of group numbers, and each aggregate then runs down that column.

use std::rc::Rc;
use std::sync::Arc;

use super::aggregate::Accumulator;
use super::batch::Batch;
use super::keys::{KeyTable, key_columns};
use super::pipeline::{Boxed, Map, Operator, Pipeline};
use super::session::Session;
use crate::plan::Var;
use crate::plan::physical::{Aggregation, Physical};
use crate::route::Repeats;
use crate::storage::Reservation;

/// Reads all the rows of a pipeline, and gives one for each group, in the order of their first rows.
pub(super) fn run(
    input: &mut Pipeline<'_>,
    keys: &[Var],
    aggregates: &[Aggregation],
    session: &Session<'_>,
    memory: &mut Reservation,
) -> Batch {
    let (mut table, mut groups) = (KeyTable::default(), Batch::default());
    let mut accumulators: Vec<_> =
        aggregates.iter().map(|aggregate| Accumulator::new(aggregate, session)).collect();
    let mut key_bytes = 0;
    while let Some(rows) = input.next(usize::MAX) {
        let (numbers, new) = table.insert_new(&key_columns(&rows, keys, session), rows.len);
        let new = Batch { weights: None, ..rows.take(&new, |variable| keys.contains(&variable)) };
        key_bytes += new.bytes();
        groups.append(new);
        accumulators.iter_mut().for_each(|accumulator| accumulator.add(&rows, &numbers, table.len()));
        memory.resize(key_bytes + table.bytes() + accumulators.iter().map(Accumulator::bytes).sum::<usize>());
        session.check_row_count(table.len());
    }
    if session.halted() {
        return Batch::default();
    }
    if keys.is_empty() {
        groups = Batch::of_rows(1);
    }
    for (aggregate, accumulator) in aggregates.iter().zip(accumulators) {
        groups.set(aggregate.result, accumulator.finish(groups.len));
    }
    groups
}

/// Merges the rows of a batch that agree on all that is kept, and adds up their weights.
pub(super) fn collapse<'a>(session: Rc<Session<'a>>, step: &Arc<Physical>) -> Boxed<'a> {
    let step = Arc::clone(step);
    Map::boxed(move |rows| {
        let keys: Vec<_> = step.keep.iter().filter(|variable| rows.column(*variable).is_some()).collect();
        let (numbers, new) = KeyTable::default().insert_new(&key_columns(&rows, &keys, &session), rows.len);
        let weights = (step.repeats == Repeats::Counted).then(|| {
            let mut weights = vec![0_u64; new.len()];
            for (row, number) in numbers.into_iter().enumerate() {
                weights[number as usize] = weights[number as usize].saturating_add(rows.weight(row));
            }
            weights
        });
        Batch { weights, ..rows.take(&new, |variable| step.keep.contains(variable)) }
    })
}
