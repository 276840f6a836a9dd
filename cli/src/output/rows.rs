//! Results as rows for people, which a table and the page read a few at a time.

use anyhow::Result;
use oxigraph::model::{Term, TermRef, Variable};
use oxigraph::sparql::{QueryResults, QuerySolutionIter};
use sparpath::{QueryBatches, SolutionBatch, SolutionBatches, TokenClass, tokens};

pub type Row = Vec<Option<Term>>;

/// The rows of a `SELECT`, or the triples of a graph.
pub struct Rows<'a> {
    pub header: Vec<String>,
    /// The column of the batches for each column here.
    order: Vec<usize>,
    batches: std::iter::Fuse<SolutionBatches<'a>>,
    /// The batch that is being read, and the first of its rows that is left.
    current: Option<(SolutionBatch, usize)>,
}

/// The answer of an `ASK`, or else rows.
pub enum Answer<'a> {
    Boolean(bool),
    Rows(Rows<'a>),
}

/// For `SELECT *`, the columns in the order in which the text first names them.
fn order_of_columns(text: &str, variables: &[Variable]) -> Vec<usize> {
    let (mut depth, mut order) = (0, Vec::from_iter(0..variables.len()));
    let mut words =
        tokens(text).filter(|(class, _)| *class != TokenClass::Comment).map(|(_, span)| &text[span]);
    words.find(|word| {
        depth += i32::from(*word == "{") - i32::from(*word == "}");
        depth == 0 && word.eq_ignore_ascii_case("SELECT")
    });
    if words.find(|word| !word.starts_with(char::is_alphabetic)) == Some("*") {
        let names = Vec::from_iter(words.filter_map(|word| word.strip_prefix(['?', '$'])));
        order.sort_by_cached_key(|column| names.iter().position(|name| *name == variables[*column].as_str()));
    }
    order
}

impl<'a> Answer<'a> {
    /// `text` is that of the query.
    pub fn new(results: QueryBatches<'a>, text: &str) -> Self {
        match results {
            QueryBatches::Boolean(answer) => Self::Boolean(answer),
            QueryBatches::Solutions(batches) => {
                let order = order_of_columns(text, batches.variables());
                let header = order.iter().map(|column| batches.variables()[*column].to_string()).collect();
                Self::Rows(Rows { header, order, batches: batches.fuse(), current: None })
            }
            QueryBatches::Graph(triples) => {
                let header = ["subject", "predicate", "object"];
                let rows = triples.map(|triple| {
                    triple.map(|triple| {
                        vec![Some(triple.subject.into()), Some(triple.predicate.into()), Some(triple.object)]
                    })
                });
                let rows = QuerySolutionIter::from_tuples(header.map(Variable::new_unchecked).into(), rows);
                match Self::new(QueryResults::from(rows).into(), "") {
                    Self::Rows(rows) => Self::Rows(Rows { header: header.map(String::from).into(), ..rows }),
                    other => other,
                }
            }
        }
    }
}

impl Rows<'_> {
    /// Whether a row is left. To know that, it may have to run the query on.
    pub fn has_more(&mut self) -> Result<bool> {
        while self.current.as_ref().is_none_or(|(batch, row)| *row == batch.len()) {
            let Some(batch) = self.batches.next() else { return Ok(false) };
            self.current = Some((batch?, 0));
        }
        Ok(true)
    }

    pub fn take(&mut self, most: usize) -> Result<Vec<Row>> {
        let mut rows = Vec::new();
        while rows.len() < most && self.has_more()? {
            if let Some((batch, row)) = &mut self.current {
                rows.push(
                    self.order
                        .iter()
                        .map(|column| batch.get(*row, *column).map(TermRef::into_owned))
                        .collect(),
                );
                *row += 1;
            }
        }
        Ok(rows)
    }

    /// Passes over up to so many rows, and gives their number.
    pub fn skip(&mut self, most: u64) -> Result<u64> {
        let mut count = 0;
        while count < most && self.has_more()? {
            if let Some((batch, row)) = &mut self.current {
                let some = (most - count).min((batch.len() - *row) as u64);
                (*row, count) = (*row + some as usize, count + some);
            }
        }
        Ok(count)
    }
}
