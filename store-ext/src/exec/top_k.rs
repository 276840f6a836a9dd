//! Drops the rows that cannot be among the first k of a sort, so that the sort gets few.
//!
//! It remembers the k best values of the first key that it has seen, and passes on only rows that are as good as the
//! worst of those. On several threads each does so for its own rows.

use std::cmp::Ordering;
use std::rc::Rc;

use super::batch::{row_range, rows_where};
use super::column::{Column, RowIndex};
use super::pipeline::{Boxed, Map};
use super::session::Session;
use crate::plan::Var;
use crate::storage::TermWriter;
use crate::value::SortKey;

/// The best values so far: the k best, and those that came after those were last picked out.
struct Best<T> {
    values: Vec<T>,
    /// The worst of the k best.
    bound: Option<T>,
    k: usize,
    descends: bool,
}

impl<T: Ord + Clone> Best<T> {
    fn new(k: usize, descends: bool) -> Self {
        Self { values: Vec::new(), bound: None, k, descends }
    }

    /// Takes a value that is not worse than the bound.
    fn add(&mut self, value: T) {
        self.values.push(value);
        if self.values.len() > self.k + self.k / 2 {
            let worst = self
                .values
                .select_nth_unstable_by(self.k - 1, |a, b| if self.descends { b.cmp(a) } else { a.cmp(b) })
                .1;
            self.bound = Some(worst.clone());
            self.values.truncate(self.k);
        }
    }
}

/// The rows that the text of their term alone does not show to be worse than the bound.
fn not_plainly_worse(
    column: &Column,
    bound: Option<&SortKey<'_>>,
    worse: Ordering,
    session: &Session<'_>,
) -> Vec<RowIndex> {
    let (Column::Terms(terms), Some(bound @ (SortKey::Text(text, _) | SortKey::Iri(text)))) = (column, bound)
    else {
        return row_range(0..column.len());
    };
    let mut list = TermWriter::with_capacity(terms.len());
    session.backend().write_terms(terms, &mut list);
    let (list, is_iri) = (list.finish().unwrap_or_default(), matches!(bound, SortKey::Iri(_)));
    let order = |own: &str| own.as_bytes().first().cmp(&text.as_bytes().first()).then_with(|| own.cmp(text));
    rows_where(terms.len(), |row| list.text(row, is_iri).is_none_or(|(own, _)| order(own) != worse))
}

pub(super) fn new<'a>(session: Rc<Session<'a>>, (key, descends): (Var, bool), k: usize) -> Boxed<'a> {
    // A bound that some of the rows set holds for all, so columns of integers can have one of their own.
    let (mut integers, mut keys) = (Best::new(k, descends), Best::<SortKey<'static>>::new(k, descends));
    let worse = if descends { Ordering::Less } else { Ordering::Greater };
    Map::boxed(move |rows| {
        let Some(column) = rows.column(key) else { return rows };
        let kept = match session.integers(column) {
            Some(values) => rows_where(rows.len, |row| {
                let passes = integers.bound.is_none_or(|bound| values[row].cmp(&bound) != worse);
                passes.then(|| integers.add(values[row])).is_some()
            }),
            None => {
                let mut candidates = not_plainly_worse(column, keys.bound.as_ref(), worse, &session);
                candidates.retain(|row| {
                    let value = SortKey::new(session.scalar_at(column, *row as usize));
                    let passes = keys.bound.as_ref().is_none_or(|bound| value.cmp(bound) != worse);
                    passes.then(|| keys.add(value.into_owned())).is_some()
                });
                candidates
            }
        };
        rows.filtered(&kept)
    })
}
