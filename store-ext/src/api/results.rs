//! Results as batches of rows with borrowed terms, and their conversions to and from oxigraph's results.

use std::sync::Arc;

use oxrdf::{Term, TermRef, Triple, Variable};
use spareval::{QueryEvaluationError, QueryResults, QuerySolutionIter, QueryTripleIter};

use super::Evaluated;
use crate::storage::{TermList, TermWriter};

/// The rows in the largest batch that is made of oxigraph's rows.
const LARGEST_COPIED_BATCH: usize = 1024;

/// The results of [`execute_batches`](crate::BoundPathQuery::execute_batches). They convert to and from oxigraph's
/// `QueryResults`.
pub enum QueryBatches<'a> {
    /// The rows of a `SELECT`.
    Solutions(SolutionBatches<'a>),
    /// The answer of an `ASK`.
    Boolean(bool),
    /// The triples of a `CONSTRUCT` or a `DESCRIBE`.
    Graph(QueryTripleIter<'a>),
}

/// The rows of a `SELECT`, a batch at a time. The first batches are small, and none is empty.
#[must_use]
pub struct SolutionBatches<'a> {
    variables: Arc<[Variable]>,
    batches: Box<dyn Iterator<Item = Evaluated<SolutionBatch>> + 'a>,
}

/// Some rows of a `SELECT`. It holds the text of all their terms in one string, and lends them from there.
pub struct SolutionBatch {
    /// Column after column.
    terms: TermList,
    rows: usize,
    columns: usize,
}

impl<'a> SolutionBatches<'a> {
    pub(crate) fn new(
        variables: Arc<[Variable]>,
        batches: impl Iterator<Item = Evaluated<SolutionBatch>> + 'a,
    ) -> Self {
        Self { variables, batches: Box::new(batches) }
    }

    /// The variable of each column.
    pub fn variables(&self) -> &[Variable] {
        &self.variables
    }
}

impl Iterator for SolutionBatches<'_> {
    type Item = Result<SolutionBatch, QueryEvaluationError>;

    fn next(&mut self) -> Option<Self::Item> {
        self.batches.next()
    }
}

impl SolutionBatch {
    pub(crate) fn new(terms: TermList, rows: usize, columns: usize) -> Self {
        Self { terms, rows, columns }
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        self.rows
    }

    /// Whether it has no row.
    pub fn is_empty(&self) -> bool {
        self.rows == 0
    }

    /// The term in a row and a column. `None` if it is unbound, or there is no such place.
    #[inline]
    pub fn get(&self, row: usize, column: usize) -> Option<TermRef<'_>> {
        (row < self.rows && column < self.columns).then(|| self.terms.get(column * self.rows + row))?
    }

    /// Each row, as its term in each column.
    pub fn rows(&self) -> impl ExactSizeIterator<Item = impl ExactSizeIterator<Item = Option<TermRef<'_>>>> {
        (0..self.rows).map(move |row| (0..self.columns).map(move |column| self.get(row, column)))
    }
}

/// What `read` makes of each row of some batches. The error of a batch comes in the place of its rows.
pub(super) fn by_row<T>(
    mut batches: impl Iterator<Item = Evaluated<SolutionBatch>>,
    read: impl Fn(&SolutionBatch, usize) -> Option<T>,
) -> impl Iterator<Item = Evaluated<T>> {
    let (mut batch, mut row) = (SolutionBatch::new(TermList::default(), 0, 0), 0);
    std::iter::from_fn(move || {
        loop {
            if row == batch.rows {
                match batches.next()? {
                    Ok(next) => (batch, row) = (next, 0),
                    Err(error) => return Some(Err(error)),
                }
            } else {
                row += 1;
                if let Some(item) = read(&batch, row - 1) {
                    return Some(Ok(item));
                }
            }
        }
    })
}

/// The triple in a row of three columns, if each term may stand in its place.
pub(super) fn triple_at(batch: &SolutionBatch, row: usize) -> Option<Triple> {
    let [subject, predicate, object] =
        [0, 1, 2].map(|column| batch.get(row, column).map(TermRef::into_owned));
    Triple::from_terms(subject?, predicate?, object?).ok()
}

impl<'a> From<QueryBatches<'a>> for QueryResults<'a> {
    fn from(results: QueryBatches<'a>) -> Self {
        match results {
            QueryBatches::Solutions(batches) => {
                let row = |batch: &SolutionBatch, row| {
                    Some(
                        (0..batch.columns)
                            .map(|column| batch.get(row, column).map(TermRef::into_owned))
                            .collect(),
                    )
                };
                QuerySolutionIter::from_tuples(Arc::clone(&batches.variables), by_row(batches, row)).into()
            }
            QueryBatches::Boolean(answer) => Self::Boolean(answer),
            QueryBatches::Graph(triples) => Self::Graph(triples),
        }
    }
}

impl<'a> From<QueryResults<'a>> for QueryBatches<'a> {
    fn from(results: QueryResults<'a>) -> Self {
        let (variables, mut rows) = match results {
            QueryResults::Solutions(rows) => {
                (Arc::<[Variable]>::from(rows.variables()), rows.fuse().peekable())
            }
            QueryResults::Boolean(answer) => return Self::Boolean(answer),
            QueryResults::Graph(triples) => return Self::Graph(triples),
        };
        let (columns, mut wanted) = (variables.len(), 1);
        let batches = std::iter::from_fn(move || {
            let mut some = match rows.next()? {
                Ok(first) => vec![first],
                Err(error) => return Some(Err(error)),
            };
            some.extend(std::iter::from_fn(|| rows.next_if(Result::is_ok)?.ok()).take(wanted - 1));
            wanted = LARGEST_COPIED_BATCH.min(2 * wanted);
            let mut terms = TermWriter::with_capacity(some.len() * columns);
            (0..columns)
                .for_each(|column| some.iter().for_each(|row| terms.push(row.get(column).map(Term::as_ref))));
            Some(Ok(SolutionBatch::new(terms.finish()?, some.len(), columns)))
        });
        Self::Solutions(SolutionBatches::new(variables, batches))
    }
}
