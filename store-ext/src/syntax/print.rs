//! Prints paths, terms and routes. A path's text parses back to the same tree, and has as few parentheses as that
//! takes.

use std::collections::BTreeMap;
use std::fmt::{self, Debug, Display, Formatter};

use oxrdf::vocab::{rdf, xsd};
use oxrdf::{NamedNodeRef, TermRef};

use super::lexer::{TokenKind, local_name, token_at};
use super::route::Route;
use crate::path::{
    Operand, OperandKind, Path, PathKind, Right, Step, StepKind, Test, TestKind, Value, ValueKind, deep,
};
use crate::value::Comparison;

/// How tightly a form of path binds.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Precedence {
    Alternative,
    SetOperation,
    Sequence,
    Element,
    Primary,
}

/// Writes terms and paths, with these prefixes where they fit.
pub(crate) struct Printer<'a>(pub &'a BTreeMap<String, String>);

const IN_FULL: Printer<'static> = Printer(&BTreeMap::new());

impl Printer<'_> {
    pub fn iri(&self, iri: NamedNodeRef<'_>) -> String {
        let short = self.0.iter().filter_map(|(prefix, namespace)| {
            let local = iri.as_str().strip_prefix(namespace.as_str())?;
            (local_name(local) == local.len()).then(|| format!("{prefix}:{local}"))
        });
        short.min_by_key(String::len).unwrap_or_else(|| iri.to_string())
    }

    pub fn term(&self, term: TermRef<'_>) -> String {
        match term {
            TermRef::NamedNode(iri) => self.iri(iri),
            TermRef::Literal(literal)
                if literal.language().is_none() && literal.datatype() != xsd::STRING =>
            {
                let (value, token) = (literal.value(), token_at(literal.value(), 0, false));
                let bare_type = match token.kind {
                    _ if token.text != value => None,
                    TokenKind::Number if value.contains(['e', 'E']) => Some(xsd::DOUBLE),
                    TokenKind::Number if value.contains('.') => Some(xsd::DECIMAL),
                    TokenKind::Number => Some(xsd::INTEGER),
                    _ => matches!(value, "true" | "false").then_some(xsd::BOOLEAN),
                };
                if bare_type == Some(literal.datatype()) {
                    return value.to_owned();
                }
                format!("{}^^{}", oxrdf::LiteralRef::new_simple_literal(value), self.iri(literal.datatype()))
            }
            TermRef::Triple(triple) => deep(|| {
                let (subject, object) =
                    (self.term(triple.subject.as_ref().into()), self.term(triple.object.as_ref()));
                format!("<<( {subject} {} {object} )>>", self.iri(triple.predicate.as_ref()))
            }),
            _ => term.to_string(),
        }
    }

    /// A route with arrows. A blank reifier would say nothing, and is left out. `node` writes its nodes.
    pub fn route(&self, route: &Route, node: &dyn Fn(&oxrdf::Term) -> String) -> String {
        let steps = route.steps().map(|step| {
            let reifier = step
                .reifier()
                .filter(|reifier| reifier.is_named_node())
                .map(|reifier| format!("~{}", self.term(reifier.as_ref())));
            let edge = step
                .predicate()
                .map(|predicate| self.predicate(predicate.as_ref()) + &reifier.unwrap_or_default());
            let to = node(step.to());
            match edge {
                None => format!(" ~> {to}"),
                Some(edge) if step.is_backward() => format!(" <-{edge}- {to}"),
                Some(edge) => format!(" -{edge}-> {to}"),
            }
        });
        node(route.start()) + &steps.collect::<String>()
    }

    /// A path as it must stand between a subject and an object.
    pub fn whole_path(&self, path: &Path) -> String {
        match path.kind() {
            PathKind::Step(StepKind::Variable(variable), None) => format!("({variable})"),
            _ => self.path(path, Precedence::Alternative, false),
        }
    }

    fn inner(&self, path: &Path) -> String {
        self.path(path, Precedence::Alternative, true)
    }

    fn path(&self, path: &Path, needed: Precedence, enclosed: bool) -> String {
        let binds = match path.kind() {
            PathKind::Alternative(_) => Precedence::Alternative,
            PathKind::Intersect(..) | PathKind::Except(..) => Precedence::SetOperation,
            PathKind::Sequence(parts) if parts.iter().skip(1).all(is_check) => Precedence::Element,
            PathKind::Sequence(_) => Precedence::Sequence,
            PathKind::Inverse(_) | PathKind::Repeat(..) => Precedence::Element,
            _ => Precedence::Primary,
        };
        if binds < needed {
            return format!("({})", self.inner(path));
        }
        let part = |part: &Path, needed: Precedence| self.path(part, needed, enclosed);
        let set_operation = |left: &Path, name: &str, right: &Path| {
            format!("{} {name} {}", part(left, Precedence::SetOperation), part(right, Precedence::Sequence))
        };
        deep(|| match path.kind() {
            PathKind::Stay => if enclosed { "." } else { "(.)" }.to_owned(),
            PathKind::Step(step, None) => self.step(step),
            PathKind::Step(step, Some(test)) => format!("{}{{| {} |}}", self.step(step), self.test(test)),
            PathKind::Check(test) => format!("[{}]", self.test(test)),
            PathKind::Inverse(inner) => format!("^{}", part(inner, Precedence::Primary)),
            PathKind::Sequence(parts) => {
                let slash = |index: usize| if index == 0 || is_check(&parts[index]) { "" } else { "/" };
                (0..parts.len())
                    .map(|index| slash(index).to_owned() + &part(&parts[index], Precedence::Element))
                    .collect()
            }
            PathKind::Alternative(parts) => parts
                .iter()
                .map(|branch| part(branch, Precedence::SetOperation))
                .collect::<Vec<_>>()
                .join("|"),
            PathKind::Repeat(inner, low, high) => part(inner, Precedence::Element) + &repeat(*low, *high),
            PathKind::Intersect(left, right) => set_operation(left, "INTERSECT", right),
            PathKind::Except(left, right) => set_operation(left, "EXCEPT", right),
            PathKind::Distinct(inner) => format!("DISTINCT({})", self.inner(inner)),
            PathKind::Complement(inner) => format!("COMPLEMENT({})", self.inner(inner)),
            PathKind::Goto(test) => format!("GOTO({})", self.test(test)),
            PathKind::Ends(operator, inner, key) => {
                let name = if *operator == Comparison::Equal { "SAME" } else { "DIFFERENT" };
                match key.kind() {
                    PathKind::Stay => format!("{name}({})", self.inner(inner)),
                    _ => format!("{name}({}, {})", self.inner(inner), self.inner(key)),
                }
            }
            PathKind::Let(variable, None, body) => format!("LET({variable}, {})", self.inner(body)),
            PathKind::Let(variable, Some(key), body) => {
                format!("LET({variable} := {}, {})", self.inner(key), self.inner(body))
            }
        })
    }

    pub fn predicate(&self, iri: NamedNodeRef<'_>) -> String {
        if iri == rdf::TYPE { "a".to_owned() } else { self.iri(iri) }
    }

    fn step(&self, step: &StepKind) -> String {
        match step {
            StepKind::Predicate(iri) => self.predicate(iri.as_ref()),
            StepKind::Variable(variable) => variable.to_string(),
            StepKind::Any => "_".to_owned(),
            StepKind::Via(test) => format!("VIA({})", self.test(test)),
            StepKind::Excluding { forward, backward } => {
                let backward = backward.iter().map(|iri| format!("^{}", self.predicate(iri.as_ref())));
                let members: Vec<_> =
                    forward.iter().map(|iri| self.predicate(iri.as_ref())).chain(backward).collect();
                if members.len() == 1 {
                    format!("!{}", members[0])
                } else {
                    format!("!({})", members.join("|"))
                }
            }
        }
    }

    pub fn test(&self, test: &Test) -> String {
        let operand = |part: &Test, inside_not: bool| match part.kind() {
            TestKind::Or(_) => format!("({})", self.test(part)),
            TestKind::And(_) if inside_not => format!("({})", self.test(part)),
            _ => self.test(part),
        };
        deep(|| match test.kind() {
            TestKind::Constant(passes) => passes.to_string(),
            TestKind::Leads(path) => self.opening(path),
            TestKind::Not(inner) => format!("NOT {}", operand(inner, true)),
            TestKind::And(parts) => {
                parts.iter().map(|part| operand(part, false)).collect::<Vec<_>>().join(" AND ")
            }
            TestKind::Or(parts) => parts.iter().map(|part| self.test(part)).collect::<Vec<_>>().join(" OR "),
            TestKind::Compare(left, operator, right) => {
                let right = match right {
                    Right::Value(value) => self.value(value),
                    Right::Operand(operand) => self.operand(operand, false),
                };
                format!("{} {} {right}", self.operand(left, true), operator.sign())
            }
            TestKind::In(left, values) | TestKind::NotIn(left, values) => {
                let values: Vec<_> = values.iter().map(|value| self.value(value)).collect();
                let not = if let TestKind::NotIn(..) = test.kind() { "NOT " } else { "" };
                format!("{} {not}IN ({})", self.operand(left, true), values.join(", "))
            }
            TestKind::Filter(filter) => format!("FILTER({})", filter.expression),
        })
    }

    /// A path at the start of a test, written so that it does not begin with `!`, which the parser refuses there.
    fn opening(&self, path: &Path) -> String {
        let text = self.inner(path);
        if text.trim_start_matches('(').starts_with('!') { format!("./{text}") } else { text }
    }

    fn operand(&self, operand: &Operand, on_left: bool) -> String {
        match (&operand.0, operand.path().kind()) {
            (OperandKind::Count(path), _) => format!("COUNT({})", self.inner(path)),
            // Alone, these would be values.
            (_, PathKind::Step(step @ StepKind::Variable(_), None)) => format!("({})", self.step(step)),
            (_, PathKind::Step(step @ StepKind::Predicate(_), None)) if !on_left => {
                format!("({})", self.step(step))
            }
            (OperandKind::Values(path), _) if on_left => self.opening(path),
            (OperandKind::Values(path), _) => self.inner(path),
        }
    }

    fn value(&self, value: &Value) -> String {
        match &value.0 {
            ValueKind::Constant(term) => self.term(term.as_ref()),
            ValueKind::Variable(variable) => variable.to_string(),
        }
    }
}

fn is_check(path: &Path) -> bool {
    matches!(path.kind(), PathKind::Check(_))
}

fn repeat(low: u64, high: Option<u64>) -> String {
    match (low, high) {
        (0, None) => "*".to_owned(),
        (1, None) => "+".to_owned(),
        (0, Some(1)) => "?".to_owned(),
        (_, None) => format!("{{{low},}}"),
        (_, Some(high)) if high == low => format!("{{{low}}}"),
        (_, Some(high)) => format!("{{{low},{high}}}"),
    }
}

/// `Display` and `Debug` both give the text.
macro_rules! print_as_text {
    ($($name:ty: $print:expr;)*) => {$(
        impl Display for $name {
            fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
                let print: fn(&$name) -> String = $print;
                f.write_str(&print(self))
            }
        }

        impl Debug for $name {
            fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
                Display::fmt(self, f)
            }
        }
    )*};
}

print_as_text! {
    Path: |path| IN_FULL.whole_path(path);
    Step: |step| IN_FULL.step(&step.0);
    Test: |test| IN_FULL.test(test);
    Operand: |operand| IN_FULL.operand(operand, false);
    Value: |value| IN_FULL.value(value);
}
