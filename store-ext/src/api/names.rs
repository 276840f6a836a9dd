//! The constants of a query that are looked for in the data once its results have ended, to warn of those that it lacks.

use oxrdf::Term;
use oxrdf::vocab::{rdf, xsd};

use super::report::Report;
use crate::path::{Part, Path, Right, TestKind, Value, ValueKind};
use crate::plan::{self, logical::LogicalPlan};
use crate::storage::Graph;
use crate::syntax::Parsed;
use crate::value::Comparison;

pub(super) struct NamesToCheck {
    nodes: Vec<Term>,
    /// These, and the predicates of the paths, matter only if the result is empty.
    nodes_of_triples: Vec<Term>,
    paths: Vec<Path>,
}

impl NamesToCheck {
    pub fn of(plan: &LogicalPlan) -> Self {
        Self { nodes: plan.ends.clone(), nodes_of_triples: Vec::new(), paths: plan.paths.clone() }
    }

    /// Adds the constants of triple patterns, and the IRIs and strings that tests must find or avoid.
    pub fn add_possible_typos(&mut self, parsed: &Parsed) {
        for part in self.paths.iter().flat_map(|path| Part::Path(path).walk(|_| true)) {
            let Part::Test(test) = part else { continue };
            let values = match test.kind() {
                TestKind::Compare(_, Comparison::Equal | Comparison::NotEqual, Right::Value(value)) => {
                    std::slice::from_ref(value)
                }
                TestKind::In(_, values) | TestKind::NotIn(_, values) => values,
                _ => &[],
            };
            self.nodes.extend(values.iter().filter_map(equal_only_to_itself).cloned());
        }
        let (predicates, nodes) = plan::constants_of_triples(parsed);
        self.paths.extend(predicates.into_iter().map(Path::from));
        self.nodes_of_triples = nodes;
    }

    /// `data` is the whole dataset.
    pub fn check(mut self, is_empty: bool, definitions: &[Parsed], data: &Graph<'_>, report: &Report) {
        if is_empty {
            self.nodes.append(&mut self.nodes_of_triples);
        }
        // A definition may add the node.
        if is_empty || definitions.is_empty() {
            report.check_nodes(&self.nodes, data);
        }
        let defined = definitions.iter().map(|definition| plan::template_predicates(&definition.query));
        if is_empty && let Some(defined) = defined.collect::<Option<Vec<_>>>() {
            report.check_predicates(&self.paths, data, &defined.concat());
        }
    }
}

/// A number or a date may be in the data in another spelling.
fn equal_only_to_itself(value: &Value) -> Option<&Term> {
    let ValueKind::Constant(term) = &value.0 else { return None };
    match term {
        Term::Literal(literal) => {
            [xsd::STRING, rdf::LANG_STRING].contains(&literal.datatype()).then_some(term)
        }
        _ => term.is_named_node().then_some(term),
    }
}
