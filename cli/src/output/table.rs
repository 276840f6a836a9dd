//! Results as an aligned table, for a person at a terminal.

use std::io::Write;

use anyhow::Result;
use comfy_table::Table;
use oxigraph::model::{Term, TermRef};
use oxigraph::sparql::QueryResults;
use sparpath::{PreparedPathQuery, Route};

use super::escape::escape_controls;

/// Rows are aligned in pages of this many, so that a long result starts at once and is never held whole.
const PAGE: usize = 5000;
/// comfy-table's preset for a rule under the header, and no other border.
const STYLE: &str = "     ──            ";

pub fn write(results: QueryResults<'_>, names: &PreparedPathQuery, mut out: impl Write) -> Result<u64> {
    let cell = |term: TermRef<'_>| {
        escape_controls(
            &Route::try_from(term)
                .map_or_else(|_| names.abbreviate(term), |route| names.abbreviate_route(&route)),
        )
    };
    match results {
        QueryResults::Boolean(answer) => Ok(writeln!(out, "{answer}").map(|()| 1)?),
        QueryResults::Solutions(rows) => {
            let header = rows.variables().iter().map(ToString::to_string).collect();
            let cells = |values: &[Option<Term>]| {
                values
                    .iter()
                    .map(|value| value.as_ref().map_or_else(String::new, |term| cell(term.into())))
                    .collect()
            };
            pages(header, rows.map(|row| Ok(cells(row?.values()))), out)
        }
        QueryResults::Graph(triples) => {
            let rows = triples.map(|triple| {
                let triple = triple?;
                Ok([triple.subject.as_ref().into(), triple.predicate.as_ref().into(), triple.object.as_ref()]
                    .map(cell)
                    .into())
            });
            pages(["subject", "predicate", "object"].map(String::from).into(), rows, out)
        }
    }
}

fn pages(
    header: Vec<String>,
    rows: impl Iterator<Item = Result<Vec<String>>>,
    mut out: impl Write,
) -> Result<u64> {
    let (mut rows, mut count) = (rows.peekable(), 0);
    loop {
        let mut table = Table::new();
        table.load_preset(STYLE).set_header(header.clone());
        for row in rows.by_ref().take(PAGE) {
            table.add_row(row?);
            count += 1;
        }
        for column in table.column_iter_mut() {
            column.set_padding((0, 1));
        }
        writeln!(out, "{}", table.trim_fmt())?;
        if rows.peek().is_none() {
            writeln!(out, "({count} {})", if count == 1 { "row" } else { "rows" })?;
            return Ok(count);
        }
        writeln!(out)?;
    }
}
