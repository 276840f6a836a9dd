//! `ORDER BY`.
//!
//! Only the different values of a key are compared, and each gets a rank. The rows are then ordered by counting sorts
//! on the ranks, from the last key to the first. Rows that tie keep their order.

use std::borrow::Cow;

use super::batch::{Batch, row_range, rows_where};
use super::column::{Column, RowIndex, gather};
use super::keys::{KeyTable, by_number};
use super::pipeline::{Operator, Pipeline};
use super::session::Session;
use crate::algo::sort::sort_by;
use crate::plan::Var;
use crate::storage::{Id, Reservation, TermList, TermWriter};
use crate::value::{SortKey, abbreviations};

/// What ranking takes for each row at most, beside the row itself.
const BYTES_PER_ROW: usize = size_of::<SortKey<'_>>() + 120;

const TERMS_PER_LIST: usize = 1 << 14;

/// Reads all the rows of a pipeline, and gives the first `limit` of them in order.
pub(super) fn run(
    input: &mut Pipeline<'_>,
    keys: &[(Var, bool)],
    limit: Option<usize>,
    session: &Session<'_>,
    memory: &mut Reservation,
) -> Batch {
    let (mut rows, limit) = (Batch::default(), limit.unwrap_or(usize::MAX));
    let most = limit.saturating_mul(4).max(16 * session.settings().batch_size());
    memory.resize(0);
    while let Some(more) = input.next(usize::MAX) {
        memory.grow(more.bytes() + BYTES_PER_ROW * more.len);
        rows.append(more);
        session.check_row_count(rows.len);
        if rows.len > most {
            rows = sorted(rows, keys, limit, session).unwrap_or_default();
            memory.resize(rows.bytes());
        }
    }
    sorted(rows, keys, limit, session).unwrap_or_default()
}

/// `None` if the query halts.
fn sorted(mut rows: Batch, keys: &[(Var, bool)], limit: usize, session: &Session<'_>) -> Option<Batch> {
    let mut rankings = Vec::new();
    for &(key, descends) in keys {
        let Some(column) = rows.column(key).filter(|_| rows.len > 1) else { continue };
        let (mut ranks, count) = rank(column, session)?;
        if descends {
            ranks.iter_mut().for_each(|rank| *rank = count as u32 - 1 - *rank);
        }
        let has_ties = count < rows.len;
        if rankings.is_empty() && limit < rows.len {
            // The later keys need ranks only for the rows that can still be among the first.
            let last = *ranks.clone().select_nth_unstable(limit.saturating_sub(1)).1;
            let kept = rows_where(rows.len, |row| ranks[row] <= last);
            (ranks, rows) = (gather(&ranks, &kept), rows.filtered(&kept));
        }
        rankings.push((ranks, count));
        if !has_ties {
            break;
        }
    }
    let mut order = row_range(0..rows.len);
    for (ranks, count) in rankings.iter().rev() {
        (!session.halted()).then_some(())?;
        order = by_number(&order, |row| ranks[row as usize], *count).0;
    }
    order.truncate(limit);
    Some(rows.take(&order, |_| true))
}

/// The rank of each row's value, from 0 and with no gaps, and the number of ranks.
fn rank(column: &Column, session: &Session<'_>) -> Option<(Vec<u32>, usize)> {
    let (numbers, values) = match column {
        Column::Terms(terms) => {
            let (numbers, new) = KeyTable::default().insert_new(&[terms], terms.len());
            (Some(numbers), Cow::Owned(column.take(&new)))
        }
        _ => (None, Cow::Borrowed(column)),
    };
    let (ranks, count) = match session.integers(&values) {
        Some(integers) => rank_by(integers.iter().copied(), |_, _| std::cmp::Ordering::Equal, session),
        None => {
            let lists = text_of(&values, session)?;
            let mut keys = Vec::with_capacity(values.len());
            for row in (0..values.len()).take_while(|_| !session.halted()) {
                let text = |is_iri| lists.get(row / TERMS_PER_LIST)?.text(row % TERMS_PER_LIST, is_iri);
                keys.push(match (text(false), text(true)) {
                    (Some((text, tag)), _) => SortKey::Text(text.into(), tag.into()),
                    (_, Some((iri, _))) => SortKey::Iri(iri.into()),
                    _ => SortKey::new(session.scalar_at(&values, row)),
                });
            }
            let halves = abbreviations(&keys).map(|short| ((short >> 64) as u64, short as u64));
            rank_by(halves, |a, b| keys[a].cmp(&keys[b]), session)
        }
    }?;
    Some((numbers.map(|numbers| gather(&ranks, &numbers)).unwrap_or(ranks), count))
}

/// The text of a column of terms, which is far quicker to read in bulk.
fn text_of(column: &Column, session: &Session<'_>) -> Option<Vec<TermList>> {
    let Column::Terms(terms) = column else { return Some(Vec::new()) };
    let list = |terms: &[Id]| {
        let mut list = TermWriter::with_capacity(terms.len());
        session.backend().write_terms(terms, &mut list);
        (!session.halted()).then(|| list.finish().unwrap_or_default())
    };
    terms.chunks(TERMS_PER_LIST).map(list).collect()
}

/// Ranks some values by their short keys, and where those are equal by `compare`, which takes their places.
fn rank_by<K: Ord + Send>(
    short_keys: impl Iterator<Item = K>,
    compare: impl Fn(usize, usize) -> std::cmp::Ordering + Sync,
    session: &Session<'_>,
) -> Option<(Vec<u32>, usize)> {
    let (mut items, control): (Vec<(K, RowIndex)>, _) = (short_keys.zip(0..).collect(), session.control());
    let order = |a: &(K, RowIndex), b: &(K, RowIndex)| {
        a.0.cmp(&b.0).then_with(|| compare(a.1 as usize, b.1 as usize))
    };
    sort_by(&mut items, session.settings().threads(), || control.halted(), order);
    (!control.halted()).then_some(())?;
    let (mut ranks, mut count) = (vec![0; items.len()], 0);
    for equal in items.chunk_by(|a, b| order(a, b).is_eq()) {
        equal.iter().for_each(|(_, place)| ranks[*place as usize] = count as u32);
        count += 1;
    }
    Some((ranks, count))
}
