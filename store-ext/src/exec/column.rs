//! [`Column`]: the values of one variable in a batch.
//!
//! A term of the data is its number. A value that an expression has made stays a value, and gets a number only if
//! it is joined or grouped.

use crate::storage::{Id, NO_TERM};
use crate::value::Scalar;

/// The number of a row in its batch.
pub(crate) type RowIndex = u32;

#[derive(Clone)]
pub(crate) enum Column {
    /// [`NO_TERM`] where the variable is unbound.
    Terms(Vec<Id>),
    /// Computed values that are all `xsd:integer`s.
    Integers(Vec<i64>),
    /// Any mixture.
    Entries(Vec<Entry>),
}

/// One value of a column.
#[derive(Clone)]
pub(crate) enum Entry {
    Term(Id),
    Value(Scalar<'static>),
}

impl Entry {
    pub const UNBOUND: Self = Self::Term(NO_TERM);

    pub fn is_bound(&self) -> bool {
        !matches!(self, Self::Term(NO_TERM))
    }
}

impl Default for Entry {
    fn default() -> Self {
        Self::UNBOUND
    }
}

impl From<Option<Scalar<'_>>> for Entry {
    #[inline]
    fn from(value: Option<Scalar<'_>>) -> Self {
        value.map_or(Self::UNBOUND, |value| Self::Value(value.into_owned()))
    }
}

impl Default for Column {
    fn default() -> Self {
        Self::Terms(Vec::new())
    }
}

impl FromIterator<Entry> for Column {
    fn from_iter<I: IntoIterator<Item = Entry>>(entries: I) -> Self {
        let mut column = Self::default();
        entries.into_iter().for_each(|entry| column.push(entry));
        column
    }
}

/// The items at these places.
#[inline]
pub(super) fn gather<T: Clone>(items: &[T], rows: &[RowIndex]) -> Vec<T> {
    rows.iter().map(|row| items[*row as usize].clone()).collect()
}

impl Column {
    pub fn unbound(rows: usize) -> Self {
        Self::Terms(vec![NO_TERM; rows])
    }

    pub fn len(&self) -> usize {
        match self {
            Self::Terms(terms) => terms.len(),
            Self::Integers(integers) => integers.len(),
            Self::Entries(entries) => entries.len(),
        }
    }

    #[inline]
    pub fn entry(&self, row: usize) -> Entry {
        match self {
            Self::Terms(terms) => Entry::Term(terms[row]),
            Self::Integers(integers) => Entry::Value(integers[row].into()),
            Self::Entries(entries) => entries[row].clone(),
        }
    }

    #[inline]
    pub fn is_bound(&self, row: usize) -> bool {
        match self {
            Self::Terms(terms) => terms[row] != NO_TERM,
            Self::Integers(_) => true,
            Self::Entries(entries) => entries[row].is_bound(),
        }
    }

    /// Appends a value. The column keeps the most compact form that holds all its values.
    #[inline]
    pub fn push(&mut self, entry: Entry) {
        let integer = if let Entry::Value(value) = &entry { value.as_integer() } else { None };
        match (&mut *self, entry, integer) {
            (Self::Terms(terms), Entry::Term(term), _) => terms.push(term),
            (Self::Integers(integers), _, Some(integer)) => integers.push(integer),
            (Self::Terms(terms), _, Some(integer)) if terms.is_empty() => {
                *self = Self::Integers(vec![integer])
            }
            (Self::Entries(entries), entry, _) => entries.push(entry),
            (_, entry, _) => self.append(Self::Entries(vec![entry])),
        }
    }

    fn into_entries(self) -> Vec<Entry> {
        match self {
            Self::Entries(entries) => entries,
            other => (0..other.len()).map(|row| other.entry(row)).collect(),
        }
    }

    pub fn append(&mut self, more: Self) {
        match (&mut *self, more) {
            (own, more) if own.len() == 0 => *own = more,
            (Self::Terms(terms), Self::Terms(more)) => terms.extend(more),
            (Self::Integers(integers), Self::Integers(more)) => integers.extend(more),
            (_, more) if more.len() == 0 => (),
            (_, more) => {
                let mut entries = std::mem::take(self).into_entries();
                entries.extend(more.into_entries());
                *self = Self::Entries(entries);
            }
        }
    }

    /// The values of these rows.
    pub fn take(&self, rows: &[RowIndex]) -> Self {
        match self {
            Self::Terms(terms) => Self::Terms(gather(terms, rows)),
            Self::Integers(integers) => Self::Integers(gather(integers, rows)),
            Self::Entries(entries) => Self::Entries(gather(entries, rows)),
        }
    }

    pub fn slice(&self, rows: std::ops::Range<usize>) -> Self {
        match self {
            Self::Terms(terms) => Self::Terms(terms[rows].to_vec()),
            Self::Integers(integers) => Self::Integers(integers[rows].to_vec()),
            Self::Entries(entries) => Self::Entries(entries[rows].to_vec()),
        }
    }

    /// About how much memory it holds.
    pub fn bytes(&self) -> usize {
        match self {
            Self::Terms(terms) => size_of_val(&terms[..]),
            Self::Integers(integers) => size_of_val(&integers[..]),
            Self::Entries(entries) => {
                let text =
                    |entry: &Entry| if let Entry::Value(value) = entry { value.text_length() } else { 0 };
                size_of_val(&entries[..]) + entries.iter().map(text).sum::<usize>()
            }
        }
    }
}
