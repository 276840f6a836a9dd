//! The constants of a query that are looked for in the data once its results have ended, to warn of those that it lacks,
//! and of those that a test uses in a way that was probably not meant.

use oxrdf::vocab::{rdf, xsd};
use oxrdf::{Literal, NamedNode, Term};
use oxsdatatypes::{Date, DateTime, Decimal, Integer};

use super::report::{MOST_WARNINGS, Report, Warning};
use crate::path::{Part, Path, PathKind, Right, StepKind, TestKind, Value, ValueKind};
use crate::plan::{self, logical::LogicalPlan};
use crate::storage::Graph;
use crate::syntax::{Parsed, TokenClass, tokens};
use crate::value::Comparison;

pub(super) struct NamesToCheck {
    nodes: Vec<Term>,
    /// These, and the predicates of the paths, matter only if the result is empty.
    nodes_of_triples: Vec<Term>,
    paths: Vec<Path>,
    warns_of_typos: bool,
}

impl NamesToCheck {
    pub fn of(plan: &LogicalPlan) -> Self {
        Self {
            nodes: plan.ends.clone(),
            nodes_of_triples: Vec::new(),
            paths: plan.paths.clone(),
            warns_of_typos: false,
        }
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
        (self.nodes_of_triples, self.warns_of_typos) = (nodes, true);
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
        if is_empty && self.warns_of_typos {
            let slips = parts_outside_via(&self.paths).filter_map(|part| slip_in_test(part, data));
            slips.take(MOST_WARNINGS).for_each(|warning| report.warn(warning));
        }
    }
}

/// Inside `VIA` the tested term is a predicate, so there a predicate as a constant is what one wants.
pub(super) fn parts_outside_via(paths: &[Path]) -> impl Iterator<Item = Part<'_>> {
    let is_outside = |part: Part<'_>| !matches!(part, Part::Path(path) if matches!(path.kind(), PathKind::Step(StepKind::Via(_), _)));
    paths.iter().flat_map(move |path| Part::Path(path).walk(is_outside))
}

pub(super) fn is_only_a_predicate(iri: &NamedNode, data: &Graph<'_>) -> bool {
    let id = data.backend.intern(iri.into());
    data.is_predicate(id) && !data.is_node(id)
}

/// The warning for a test that is valid, but that is unlikely to hold anywhere.
fn slip_in_test(part: Part<'_>, data: &Graph<'_>) -> Option<Warning> {
    let Part::Test(test) = part else { return None };
    match test.kind() {
        TestKind::Compare(_, Comparison::Equal | Comparison::NotEqual, _) => None,
        TestKind::Compare(_, _, Right::Value(Value(ValueKind::Constant(Term::Literal(literal))))) => {
            let text = (literal.datatype() == xsd::STRING).then(|| literal.value())?;
            let readings = [
                (xsd::INTEGER, text.parse::<Integer>().is_ok()),
                (xsd::DECIMAL, text.parse::<Decimal>().is_ok()),
                (xsd::DATE, text.parse::<Date>().is_ok()),
                (xsd::DATE_TIME, text.parse::<DateTime>().is_ok()),
            ];
            let (datatype, _) = readings.into_iter().find(|(_, is_valid)| *is_valid)?;
            Some(Warning::ComparedAsString { typed: Literal::new_typed_literal(text, datatype) })
        }
        TestKind::Filter(filter) => {
            // From an EXISTS on, an IRI may be the predicate of a pattern.
            let texts = tokens(&filter.expression).map(|(class, span)| (class, &filter.expression[span]));
            let mut iris = texts
                .take_while(|(_, text)| !text.eq_ignore_ascii_case("EXISTS"))
                .filter(|(class, _)| *class == TokenClass::Iri)
                .filter_map(|(_, text)| text.parse().ok());
            iris.find(|iri| is_only_a_predicate(iri, data))
                .map(|predicate| Warning::PredicateInFilter { predicate })
        }
        _ => None,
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
