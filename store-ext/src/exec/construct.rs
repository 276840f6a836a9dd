//! `CONSTRUCT` and `DESCRIBE`: from rows to triples, as batches with three columns.

use std::rc::Rc;

use oxrdf::BlankNode;
use spareval::ExpressionTerm;

use super::batch::{Batch, row_range, rows_where};
use super::column::{Column, Entry};
use super::keys::{KeyTable, by_number, key_columns};
use super::pipeline::{Boxed, Operator, Pipeline};
use super::session::Session;
use super::triple_term::assemble;
use crate::algo::sets::NodeSet;
use crate::plan::Var;
use crate::plan::logical::{Argument, TemplatePart};
use crate::storage::{NO_TERM, Reservation};
use crate::value::Scalar;

/// Past so many triples the earlier ones are forgotten, so that a graph of any size streams. One may then come again,
/// which does not change the graph.
const REMEMBERED_TRIPLES: usize = 1 << 22;

struct TemplateFiller<'a> {
    session: Rc<Session<'a>>,
    rows: Pipeline<'a>,
    template: Vec<[TemplatePart; 3]>,
    columns: Vec<Var>,
    /// The triples so far, but for those with a new blank node, which cannot come again.
    seen: KeyTable,
    memory: Reservation,
}

pub(super) fn new<'a>(
    session: Rc<Session<'a>>,
    rows: Pipeline<'a>,
    template: Vec<[TemplatePart; 3]>,
    columns: Vec<Var>,
) -> Boxed<'a> {
    Box::new(TemplateFiller {
        memory: session.reservation(),
        session,
        rows,
        template,
        columns,
        seen: KeyTable::default(),
    })
}

impl TemplateFiller<'_> {
    /// The terms at one place of the template. `blank_nodes` has those that were made for these rows so far.
    fn fill(&self, part: &TemplatePart, rows: &Batch, blank_nodes: &mut Vec<Column>) -> Column {
        match part {
            TemplatePart::Argument(Argument::Constant(term)) => {
                Column::Terms(vec![self.session.intern(term); rows.len])
            }
            TemplatePart::Argument(Argument::Variable(variable)) => {
                rows.column(*variable).cloned().unwrap_or_else(|| Column::unbound(rows.len))
            }
            TemplatePart::BlankNode(number) => {
                let fresh = || Entry::Value(Scalar::Other(ExpressionTerm::BlankNode(BlankNode::default())));
                blank_nodes.resize_with(blank_nodes.len().max(number + 1), || {
                    (0..rows.len).map(|_| fresh()).collect()
                });
                blank_nodes[*number].clone()
            }
            TemplatePart::TripleTerm(parts) => {
                let parts = parts
                    .each_ref()
                    .map(|part| self.session.ids(&self.fill(part, rows, blank_nodes)).into_owned());
                Column::Terms(
                    (0..rows.len)
                        .map(|row| {
                            assemble(&self.session, [0, 1, 2].map(|part| parts[part][row])).unwrap_or(NO_TERM)
                        })
                        .collect(),
                )
            }
        }
    }

    /// The new triples of some rows, row by row.
    fn triples(&mut self, rows: &Batch) -> Batch {
        let (mut all, mut origins, mut blank_nodes) = (Batch::default(), Vec::new(), Vec::new());
        for parts in self.template.iter().take_while(|_| !self.session.halted()) {
            let columns = self
                .columns
                .iter()
                .zip(parts)
                .map(|(variable, part)| (*variable, self.fill(part, rows, &mut blank_nodes)));
            let triples = Batch { columns: columns.collect(), len: rows.len, weights: None };
            let mut kept = if parts.iter().any(TemplatePart::has_blank_node) {
                row_range(0..rows.len)
            } else {
                self.seen.insert_new(&key_columns(&triples, &self.columns, &self.session), rows.len).1
            };
            kept.retain(|row| triples.columns.iter().all(|(_, column)| column.is_bound(*row as usize)));
            all.append(triples.filtered(&kept));
            origins.extend(kept);
        }
        if self.seen.len() > REMEMBERED_TRIPLES {
            self.seen = KeyTable::default();
        }
        self.memory.resize(self.seen.bytes());
        if origins.is_sorted() {
            all
        } else {
            all.take(
                &by_number(&row_range(0..all.len), |triple| origins[triple as usize], rows.len).0,
                |_| true,
            )
        }
    }
}

impl Operator for TemplateFiller<'_> {
    fn feed(&mut self, given: Batch) {
        self.rows.feed(given);
    }

    fn next(&mut self, wanted: usize) -> Option<Batch> {
        loop {
            let rows = self.rows.next(wanted.div_ceil(self.template.len().max(1)))?;
            if let Some(triples) = self.triples(&rows).non_empty() {
                return Some(triples);
            }
        }
    }
}

/// Gives the triples of each node, and those of the blank nodes among their objects.
struct Describe<'a> {
    session: Rc<Session<'a>>,
    rows: Pipeline<'a>,
    variables: Vec<Var>,
    columns: Vec<Var>,
    /// The nodes so far, of which the first so many have been described.
    nodes: NodeSet,
    described: usize,
}

pub(super) fn describe<'a>(
    session: Rc<Session<'a>>,
    rows: Pipeline<'a>,
    variables: Vec<Var>,
    columns: Vec<Var>,
) -> Boxed<'a> {
    Box::new(Describe { session, rows, variables, columns, nodes: NodeSet::default(), described: 0 })
}

impl Operator for Describe<'_> {
    fn feed(&mut self, given: Batch) {
        self.rows.feed(given);
    }

    fn next(&mut self, wanted: usize) -> Option<Batch> {
        let (session, searcher) = (&self.session, &self.session.default_graph);
        let mut triples = Batch {
            columns: self.columns.iter().map(|variable| (*variable, Column::default())).collect(),
            ..Batch::default()
        };
        while triples.len < wanted && !session.halted() {
            let Some(&node) = self.nodes.members().get(self.described) else {
                let Some(rows) = self.rows.next(wanted) else { break };
                for column in key_columns(&rows, &self.variables, session) {
                    rows_where(rows.len, |row| column[row] != NO_TERM)
                        .into_iter()
                        .for_each(|row| _ = self.nodes.insert(column[row as usize]));
                }
                continue;
            };
            self.described += 1;
            for quad in searcher.graph.triples([Some(node), None, None]) {
                searcher.read(1);
                triples.push_terms(quad);
                if session.backend().text(quad[2]).is_none()
                    && session.backend().decode(quad[2]).is_blank_node()
                {
                    self.nodes.insert(quad[2]);
                }
            }
        }
        triples.non_empty()
    }
}
