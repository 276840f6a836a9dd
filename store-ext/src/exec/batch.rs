//! [`Batch`]: some rows, as a column for each variable.

use std::borrow::Cow;
use std::ops::Range;

use super::column::{Column, RowIndex, gather};
use super::session::Session;
use crate::algo::sets::retain;
use crate::plan::{Var, VarSet};
use crate::storage::{Id, NO_TERM};

/// A variable that has no column is unbound in every row.
#[derive(Clone, Default)]
pub(crate) struct Batch {
    pub columns: Vec<(Var, Column)>,
    pub len: usize,
    /// For how many equal rows each one stands, if not all for one. Only rows on their way to a `GROUP BY` have these.
    pub weights: Option<Vec<u64>>,
}

/// The numbers of these rows.
pub(super) fn row_range(rows: Range<usize>) -> Vec<RowIndex> {
    (rows.start as RowIndex..rows.end as RowIndex).collect()
}

/// The numbers of those of the first `len` rows that pass.
#[inline]
pub(super) fn rows_where(len: usize, mut passes: impl FnMut(usize) -> bool) -> Vec<RowIndex> {
    let mut rows = row_range(0..len);
    retain(&mut rows, |row| passes(row as usize));
    rows
}

impl Batch {
    /// So many rows that bind nothing.
    pub fn of_rows(len: usize) -> Self {
        Self { len, ..Self::default() }
    }

    /// One row with these values.
    pub fn of_row(values: impl IntoIterator<Item = (Var, Id)>) -> Self {
        let columns = values.into_iter().map(|(variable, term)| (variable, Column::Terms(vec![term])));
        Self { columns: columns.collect(), len: 1, weights: None }
    }

    /// `None` if it has no rows.
    pub fn non_empty(self) -> Option<Self> {
        (self.len > 0).then_some(self)
    }

    #[inline]
    pub fn column(&self, variable: Var) -> Option<&Column> {
        self.columns.iter().find(|(own, _)| *own == variable).map(|(_, column)| column)
    }

    pub fn remove(&mut self, variable: Var) -> Option<Column> {
        let place = self.columns.iter().position(|(own, _)| *own == variable)?;
        Some(self.columns.swap_remove(place).1)
    }

    pub fn set(&mut self, variable: Var, column: Column) {
        debug_assert_eq!(column.len(), self.len);
        self.remove(variable);
        self.columns.push((variable, column));
    }

    /// The number of each row's value of a variable. A computed value gets one now.
    pub fn ids(&self, variable: Var, session: &Session<'_>) -> Cow<'_, [Id]> {
        self.column(variable).map_or_else(|| vec![NO_TERM; self.len].into(), |column| session.ids(column))
    }

    /// The same for one row.
    #[inline]
    pub fn id(&self, variable: Var, row: usize, session: &Session<'_>) -> Id {
        self.column(variable).map_or(NO_TERM, |column| session.id_of(&column.entry(row)))
    }

    #[inline]
    pub fn weight(&self, row: usize) -> u64 {
        self.weights.as_ref().map_or(1, |weights| weights[row])
    }

    /// Multiplies the weight of each row. One that overflows stays at the largest, which fails the aggregate that reads it.
    pub fn scale(&mut self, factors: Vec<u64>) {
        match &mut self.weights {
            Some(weights) => weights
                .iter_mut()
                .zip(factors)
                .for_each(|(weight, factor)| *weight = weight.saturating_mul(factor)),
            None => self.weights = Some(factors),
        }
    }

    /// The same rows, with only these variables.
    pub fn keeping(mut self, variables: &VarSet) -> Self {
        self.columns.retain(|(variable, _)| variables.contains(*variable));
        self
    }

    /// These rows, in this order, with the variables that are `wanted`.
    pub fn take(&self, rows: &[RowIndex], wanted: impl Fn(Var) -> bool) -> Self {
        let columns = self.columns.iter().filter(|(variable, _)| wanted(*variable));
        Self {
            columns: columns.map(|(variable, column)| (*variable, column.take(rows))).collect(),
            len: rows.len(),
            weights: self.weights.as_ref().map(|weights| gather(weights, rows)),
        }
    }

    /// Only these rows, whose numbers ascend.
    pub fn filtered(self, rows: &[RowIndex]) -> Self {
        if rows.len() == self.len { self } else { self.take(rows, |_| true) }
    }

    pub fn slice(&self, rows: Range<usize>) -> Self {
        let columns =
            self.columns.iter().map(|(variable, column)| (*variable, column.slice(rows.clone()))).collect();
        Self {
            columns,
            len: rows.len(),
            weights: self.weights.as_ref().map(|weights| weights[rows].to_vec()),
        }
    }

    /// Appends the rows of another batch, which may have other columns.
    pub fn append(&mut self, mut more: Self) {
        if self.len == 0 {
            return *self = more;
        }
        for (variable, column) in &mut self.columns {
            column.append(more.remove(*variable).unwrap_or_else(|| Column::unbound(more.len)));
        }
        for (variable, column) in more.columns {
            let mut whole = Column::unbound(self.len);
            whole.append(column);
            self.columns.push((variable, whole));
        }
        if self.weights.is_some() || more.weights.is_some() {
            let weights = self.weights.get_or_insert_with(|| vec![1; self.len]);
            weights.extend(more.weights.unwrap_or_else(|| vec![1; more.len]));
        }
        self.len += more.len;
    }

    /// Joins each row of `right` with the row of this batch that `picks` names for it, and drops the pairs that give
    /// a variable two values. Returns the joined rows with the variables to `keep`, and the picks that are left.
    pub fn join(
        &self,
        picks: Vec<RowIndex>,
        right: Self,
        keep: &VarSet,
        session: &Session<'_>,
    ) -> (Self, Vec<RowIndex>) {
        debug_assert_eq!(picks.len(), right.len);
        let mut joined =
            self.take(&picks, |variable| keep.contains(variable) || right.column(variable).is_some());
        let mut clashes = Vec::new();
        for (variable, mut column) in right.columns {
            if let Some(own) = joined.remove(variable) {
                clashes.resize(joined.len, false);
                let (own, other) = (session.ids(&own), session.ids(&column));
                let unified = own.iter().zip(&*other).zip(&mut clashes).map(|((&own, &other), clashes)| {
                    *clashes |= own != other && own != NO_TERM && other != NO_TERM;
                    own.min(other)
                });
                column = Column::Terms(unified.collect());
            }
            joined.columns.push((variable, column));
        }
        right.weights.into_iter().for_each(|weights| joined.scale(weights));
        if !clashes.contains(&true) {
            return (joined.keeping(keep), picks);
        }
        let agreeing = rows_where(joined.len, |row| !clashes[row]);
        (joined.take(&agreeing, |variable| keep.contains(variable)), gather(&picks, &agreeing))
    }

    /// About how much memory it holds.
    pub fn bytes(&self) -> usize {
        let weights = self.weights.as_deref().map_or(0, size_of_val);
        weights + self.columns.iter().map(|(_, column)| column.bytes()).sum::<usize>()
    }
}

/// A batch that is handed out in slices.
#[derive(Default)]
pub(super) struct Slices {
    rows: Batch,
    taken: usize,
}

impl Slices {
    pub fn new(rows: Batch) -> Self {
        Self { rows, taken: 0 }
    }

    pub fn next(&mut self, wanted: usize) -> Option<Batch> {
        if self.taken == 0 && self.rows.len <= wanted {
            return std::mem::take(&mut self.rows).non_empty();
        }
        let first = self.taken;
        self.taken = self.rows.len.min(first + wanted);
        self.rows.slice(first..self.taken).non_empty()
    }
}
