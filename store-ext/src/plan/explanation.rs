//! A plan as text, with the user's prefixes.

use std::collections::BTreeMap;
use std::fmt::Write;

use spargebra::term::TermPattern;

use crate::plan::{Step, Written};
use crate::syntax::Printer;

#[derive(Default)]
pub(crate) struct Explanation(Vec<Line>);

struct Line {
    heading: String,
    rows: Option<f64>,
    call: Option<usize>,
    patterns: String,
}

fn counted(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

impl Explanation {
    pub fn new(steps: &[Step], prefixes: &BTreeMap<String, String>) -> Self {
        let (printer, mut hidden) = (Printer(prefixes), Vec::new());
        let term = |term: &TermPattern| match term {
            TermPattern::NamedNode(iri) => printer.iri(iri.as_ref()),
            TermPattern::Literal(literal) => printer.term(literal.into()),
            other => other.to_string(),
        };
        let written = |written: &Written| match written {
            Written::Path { subject, path, object, negated } => {
                let pattern = format!("{} {} {}", term(subject), printer.whole_path(path), term(object));
                if *negated { format!("NOT EXISTS {{ {pattern} }}") } else { pattern }
            }
            Written::Other(pattern) => pattern.clone(),
        };
        let lines = steps.iter().map(|step| {
            let indent = "  ".repeat(step.depth);
            let indexes: String = step
                .indexes
                .iter()
                .map(|path| format!(", with the index {}", printer.whole_path(path)))
                .collect();
            let heading = format!("{indent}{}{indexes}", printer.shorten(&step.method, &mut hidden));
            let patterns = step
                .patterns
                .iter()
                .map(|pattern| format!("{indent}    {}\n", printer.shorten(&written(pattern), &mut hidden)));
            Line {
                heading,
                rows: step.rows.filter(|rows| rows.is_finite()),
                call: step.call,
                patterns: patterns.collect(),
            }
        });
        Self(lines.collect())
    }

    fn text(&self, note: impl Fn(&Line) -> Option<String>) -> String {
        self.0.iter().fold(String::new(), |mut text, line| {
            let note = note(line).map(|note| format!(" ({note})")).unwrap_or_default();
            let _ = write!(text, "{}{note}\n{}", line.heading, line.patterns);
            text
        })
    }

    pub fn with_estimates(&self) -> String {
        self.text(|line| {
            line.rows.map(|rows| {
                if rows < 1.0 {
                    "at most 1 row".to_owned()
                } else {
                    format!("about {}", counted(rows.round() as u64, "row"))
                }
            })
        })
    }

    /// `work` gives the rows and the edges of a call.
    pub fn with_counts(&self, work: impl Fn(usize) -> [u64; 2]) -> String {
        if self.0.iter().all(|line| line.call.is_none()) {
            return String::new();
        }
        let counts =
            |[rows, edges]: [u64; 2]| format!("{}, {} read", counted(rows, "row"), counted(edges, "edge"));
        format!("as it ran:\n{}", self.text(|line| line.call.map(&work).map(counts)))
    }
}
