//! Results as an aligned table, for a person at a terminal.

use std::io::Write;

use anyhow::Result;
use comfy_table::{ColumnConstraint, ContentArrangement, Table};
use oxigraph::model::Term;
use sparpath::QueryBatches;

use super::escape::escape_controls;
use super::rows::{Answer, Row};
use super::style::{Labels, Style};

/// Rows are aligned in pages of this many, so that a long result starts at once and is never held whole.
const PAGE: usize = 5000;
/// The least width for a column of text, where columns of numbers take the rest.
const NARROWEST: u16 = 3;
/// comfy-table's preset for a rule under the header, and no other border.
const STYLE: &str = "     ──            ";

pub fn write(results: QueryBatches<'_>, style: Style<'_>, mut out: impl Write) -> Result<u64> {
    let mut rows = match Answer::new(results, style.text) {
        Answer::Boolean(answer) => return Ok(writeln!(out, "{answer}").map(|()| 1)?),
        Answer::Rows(rows) => rows,
    };
    let (most, mut shown) = (style.most_rows.unwrap_or(usize::MAX), 0);
    loop {
        let page = rows.take(PAGE.min(most - shown))?;
        writeln!(out, "{}", aligned(&rows.header, &page, style)?)?;
        shown += page.len();
        if shown == most || !rows.has_more()? {
            break;
        }
        writeln!(out)?;
    }
    out.flush()?;
    let count = shown as u64 + rows.skip(u64::MAX)?;
    match count {
        _ if count > shown as u64 => writeln!(out, "({shown} of {count} rows; .rows all shows each)")?,
        1 => writeln!(out, "(1 row)")?,
        _ => writeln!(out, "({count} rows)")?,
    }
    Ok(count)
}

/// Cells that are too wide for the terminal go on in the next line, so nothing is cut off.
fn aligned(header: &[String], rows: &[Row], style: Style<'_>) -> Result<String> {
    let labels = match style.labels.filter(|_| style.show_labels) {
        Some(source) => source.labels_in(&mut rows.iter().flatten().flatten())?,
        None => Labels::new(),
    };
    let mut table = Table::new();
    table.load_preset(STYLE).set_header(header);
    for row in rows {
        table.add_row(row.iter().map(|cell| {
            cell.as_ref().map_or_else(String::new, |term| escape_controls(&style.cell(term, &labels)))
        }));
    }
    if let Some(width) = style.width {
        table.set_width(width).set_content_arrangement(ContentArrangement::Dynamic);
    }
    let is_number = |cell: &Option<Term>| matches!(cell, Some(Term::Literal(literal)) if literal.value().parse::<f64>().is_ok());
    let has_numbers = |column: usize| rows.iter().any(|row| is_number(&row[column]));
    let widths = table.column_max_content_widths();
    // A number that is broken into lines reads as two. So those stay whole if that leaves room for the other columns.
    let least =
        |column: usize| if has_numbers(column) { widths[column] } else { widths[column].min(NARROWEST) };
    let needed: usize = (0..widths.len()).map(|column| usize::from(least(column)) + 2).sum();
    let keeps_numbers = style.width.is_some_and(|width| needed <= width.into());
    for (number, column) in table.column_iter_mut().enumerate() {
        if keeps_numbers && has_numbers(number) {
            column.set_constraint(ColumnConstraint::ContentWidth);
        }
        column.set_padding((0, 1));
    }
    Ok(table.trim_fmt())
}
