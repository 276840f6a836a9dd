//! How results are shown to people: short names, labels, and the size of a table.

use std::collections::{HashMap, HashSet};

use anyhow::Result;
use oxigraph::model::Term;
use sparpath::{PreparedPathQuery, Route};

/// The label of each node that has one.
pub type Labels = HashMap<Term, String>;

/// Looks up the labels of nodes.
pub trait LabelSource {
    fn labels(&self, nodes: HashSet<Term>) -> Result<Labels>;

    /// The labels of these terms, and of the nodes of the routes among them.
    fn labels_in(&self, terms: &mut dyn Iterator<Item = &Term>) -> Result<Labels> {
        let mut nodes = HashSet::new();
        for term in terms {
            match Route::try_from(term) {
                Ok(route) => {
                    nodes.extend(route.steps().map(|step| step.to()).chain([route.start()]).cloned())
                }
                Err(_) => _ = nodes.insert(term.clone()),
            }
        }
        nodes.retain(|node| node.is_named_node() || node.is_blank_node());
        self.labels(nodes)
    }
}

#[derive(Clone, Copy)]
pub struct Style<'a> {
    /// The query, for its prefixes, and its text, for the order of its variables.
    pub query: &'a PreparedPathQuery,
    pub text: &'a str,
    /// Drawings use these, and tables do if they `show_labels`.
    pub labels: Option<&'a dyn LabelSource>,
    pub show_labels: bool,
    /// The columns of the terminal.
    pub width: Option<u16>,
    /// A table shows so many rows, and counts the others.
    pub most_rows: Option<usize>,
    pub escapes_formulas: bool,
}

impl<'a> Style<'a> {
    pub fn plain(query: &'a PreparedPathQuery, text: &'a str) -> Self {
        Self {
            query,
            text,
            labels: None,
            show_labels: false,
            width: None,
            most_rows: None,
            escapes_formulas: false,
        }
    }

    /// A term on one line. A node with a label gets its name too, except inside a route.
    pub fn cell(&self, term: &Term, labels: &Labels) -> String {
        let name = |term: &Term| self.query.abbreviate(term);
        match (Route::try_from(term), labels.get(term)) {
            (Ok(route), _) => self.query.abbreviate_route_with(&route, |node| {
                labels.get(node).cloned().unwrap_or_else(|| name(node))
            }),
            (_, Some(label)) => format!("{label} ({})", name(term)),
            (_, None) => name(term),
        }
    }
}

/// The columns of the terminal, if standard output is one.
pub fn terminal_width() -> Option<u16> {
    terminal_size::terminal_size_of(std::io::stdout()).map(|(width, _)| width.0)
}
