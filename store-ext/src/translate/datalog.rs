//! Translates nested paths to stratified Datalog in which every derived predicate is monadic.
//!
//! The scheme is that of Azimov, Niehren and Salvati. A predicate is a set of terms, and each operator of a path
//! defines the set after it from the set before it. Each repeat has predicates of its own, since one that fed the
//! predicate of its context would also repeat into the other branches of a union.

use std::fmt::{Display, Write};

use oxrdf::vocab::xsd;
use oxrdf::{Term, TripleRef};

use super::{LARGE_COUNTER, MAX_COPIES, MAX_PARTS, OrRefusal, TOO_LARGE, TranslateError};
use crate::path::{Direction, Hop, Label, PathExpr, PathExprKind, Source, TestExpr, TestExprKind, deep};
use crate::plan::{Reached, reached_by};
use crate::syntax::Parsed;
use crate::value::Comparison;

const PREAMBLE: &str =
    "% The answers are answer/1. The data is edge(Subject, Predicate, Object), with terms in N-Triples.
node(X) :- edge(X, _, _).
node(X) :- edge(_, _, X).
term(X) :- node(X).
term(X) :- edge(_, X, _).
";

/// A term as a Datalog string.
fn constant(term: impl Display) -> String {
    format!("\"{}\"", term.to_string().replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n"))
}

/// A triple as a fact for the programs of [`to_datalog`](crate::PreparedPathQuery::to_datalog).
///
/// ```
/// use oxigraph::model::{Literal, NamedNode, Triple};
///
/// let triple = Triple::new(NamedNode::new("urn:a")?, NamedNode::new("urn:name")?, Literal::from("A"));
/// assert_eq!(sparpath::datalog_fact(&triple), r#"edge("<urn:a>", "<urn:name>", "\"A\"")."#);
/// # Ok::<_, Box<dyn std::error::Error>>(())
/// ```
pub fn datalog_fact<'a>(triple: impl Into<TripleRef<'a>>) -> String {
    let TripleRef { subject, predicate, object } = triple.into();
    format!("edge({}, {}, {}).", constant(subject), constant(predicate), constant(object))
}

pub(crate) fn to_datalog(parsed: &Parsed) -> Result<String, TranslateError> {
    let mut program = DatalogProgram { rules: PREAMBLE.to_owned(), predicates: 0 };
    let answer = reached_by(parsed).and_then(|reached| program.set(&reached));
    let answer = answer.map_err(|construct| TranslateError { language: "monadic Datalog", construct })?;
    Ok(format!("{}answer(X) :- {answer}(X).\n", program.rules))
}

/// The rules so far. Its methods add rules, and return the name of the predicate that they define.
struct DatalogProgram {
    rules: String,
    predicates: usize,
}

/// The direction in which a set moves along a path: forward from its starts, or, in a test, backward from its ends.
#[derive(Clone, Copy, PartialEq)]
enum Propagation {
    Forward,
    Backward,
}

impl DatalogProgram {
    /// A new predicate that holds where one of the bodies does.
    fn define(&mut self, bodies: impl IntoIterator<Item = String>) -> OrRefusal<String> {
        self.predicates += 1;
        let name = format!("q{}", self.predicates);
        bodies.into_iter().for_each(|body| self.add(&name, &body));
        if self.predicates > MAX_PARTS { Err(TOO_LARGE) } else { Ok(name) }
    }

    fn add(&mut self, head: &str, body: &str) {
        let _ = writeln!(self.rules, "{head}(X) :- {body}.");
    }

    /// A predicate that holds for just these terms.
    fn terms<'t>(&mut self, terms: impl IntoIterator<Item = &'t Term>) -> OrRefusal<String> {
        let name = self.define([])?;
        terms.into_iter().for_each(|term| _ = writeln!(self.rules, "{name}({}).", constant(term)));
        Ok(name)
    }

    /// The predicate for the values of one variable of the query.
    fn set(&mut self, reached: &Reached) -> OrRefusal<String> {
        let mut parts = Vec::new();
        for terms in &reached.listed {
            let listed = self.terms(terms)?;
            self.add("term", &format!("{listed}(X)"));
            parts.push(listed);
        }
        for (before, path) in &reached.arrivals {
            let starts = deep(|| self.set(before))?;
            parts.push(self.path(path, &starts, Propagation::Forward)?);
        }
        match &parts[..] {
            [] => Ok("node".to_owned()),
            [only] => Ok(only.clone()),
            _ => self.define([parts.iter().map(|part| format!("{part}(X)")).collect::<Vec<_>>().join(", ")]),
        }
    }

    /// The predicate for the far side of a path, given that of the `known` side.
    fn path(&mut self, path: &PathExpr, known: &str, propagation: Propagation) -> OrRefusal<String> {
        deep(|| match path.kind() {
            PathExprKind::Check(test) => {
                let test = self.test(test)?;
                self.define([if propagation == Propagation::Forward {
                    format!("{known}(X), {test}(X)")
                } else {
                    format!("{test}(X), {known}(X)")
                }])
            }
            PathExprKind::Hop(hop) => self.hop(hop, known, propagation),
            PathExprKind::Sequence(parts) => {
                let step = |at: String, part: &PathExpr| self.path(part, &at, propagation);
                if propagation == Propagation::Forward {
                    parts.iter().try_fold(known.to_owned(), step)
                } else {
                    parts.iter().try_rfold(known.to_owned(), step)
                }
            }
            PathExprKind::Alternative(parts) => {
                let ends = parts
                    .iter()
                    .map(|part| Ok(format!("{}(X)", self.path(part, known, propagation)?)))
                    .collect::<OrRefusal<Vec<_>>>()?;
                self.define(ends)
            }
            PathExprKind::Repeat(_, low, high) if high.unwrap_or(*low) > MAX_COPIES => Err(LARGE_COUNTER),
            PathExprKind::Repeat(body, low, None) => {
                let before =
                    (1..*low).try_fold(known.to_owned(), |at, _| self.path(body, &at, propagation))?;
                let entry = self.define([format!("{before}(X)")])?;
                let exit = self.path(body, &entry, propagation)?;
                self.add(&entry, &format!("{exit}(X)"));
                Ok(if *low == 0 { entry } else { exit })
            }
            PathExprKind::Repeat(body, low, Some(high)) => {
                let mut levels = vec![known.to_owned()];
                for level in 0..*high as usize {
                    levels.push(self.path(body, &levels[level], propagation)?);
                }
                self.define(levels[*low as usize..].iter().map(|level| format!("{level}(X)")))
            }
            PathExprKind::Goto(test) => {
                let test = format!(", {}", self.test(test)?);
                let (here, there) = if propagation == Propagation::Forward {
                    (test + "(X)", String::new())
                } else {
                    (String::new(), test + "(Y)")
                };
                let jump = self.define([])?;
                let _ = writeln!(self.rules, "{jump} :- {known}(Y), node(Y){there}.");
                self.define([format!("{jump}, node(X){here}")])
            }
            PathExprKind::Restrict(..) => Err("INTERSECT and EXCEPT"),
            PathExprKind::Complement(_) => Err("COMPLEMENT"),
            _ => Err("LET, SAME and DIFFERENT"),
        })
    }

    fn hop(&mut self, hop: &Hop, known: &str, propagation: Propagation) -> OrRefusal<String> {
        let (predicate, test) = match &hop.label {
            _ if hop.reifier.is_some() => return Err("a test on an edge"),
            Label::One(Source::Constant(predicate)) => (constant(predicate), String::new()),
            Label::One(Source::Register(_)) => return Err("a variable in a path"),
            Label::AllBut(excluded) => {
                ("P".to_owned(), excluded.iter().map(|other| format!(", P != {}", constant(other))).collect())
            }
            Label::Via(test) => ("P".to_owned(), format!(", {}(P)", self.test(test)?)),
        };
        let (subject, object) =
            if (hop.direction == Direction::Forward) == (propagation == Propagation::Forward) {
                ("Y", "X")
            } else {
                ("X", "Y")
            };
        let edge = format!("edge({subject}, {predicate}, {object}){test}");
        self.define([if propagation == Propagation::Forward {
            format!("{known}(Y), {edge}")
        } else {
            format!("{edge}, {known}(Y)")
        }])
    }

    /// The predicate for the terms that pass a test.
    fn test(&mut self, test: &TestExpr) -> OrRefusal<String> {
        let is_text = |term: &Term| matches!(term, Term::Literal(text) if text.language().is_some() || text.datatype() == xsd::STRING);
        deep(|| match test.kind() {
            TestExprKind::All(parts) if parts.is_empty() => Ok("term".to_owned()),
            TestExprKind::All(parts) => {
                let parts = parts
                    .iter()
                    .map(|part| Ok(format!("{}(X)", self.test(part)?)))
                    .collect::<OrRefusal<Vec<_>>>()?;
                self.define([parts.join(", ")])
            }
            // An operand is asked only where those before it have failed.
            TestExprKind::Any(parts) => match parts.split_first() {
                None => self.define([]),
                Some((first, rest)) => rest.iter().try_fold(self.test(first)?, |before, part| {
                    let next = self.test(part)?;
                    self.define([format!("{before}(X)"), format!("term(X), not {before}(X), {next}(X)")])
                }),
            },
            TestExprKind::Not(inner) => {
                self.test(inner).and_then(|inner| self.define([format!("term(X), not {inner}(X)")]))
            }
            TestExprKind::IsNode => Ok("node".to_owned()),
            TestExprKind::Is(Source::Constant(term)) => self.terms([term]),
            TestExprKind::Value(Comparison::Equal, Source::Constant(term)) if is_text(term) => {
                self.terms([term])
            }
            TestExprKind::Leads(path) => self.path(path, "term", Propagation::Backward),
            TestExprKind::Filter(..) => Err("FILTER"),
            TestExprKind::Compare(..) => Err("COUNT, or a comparison of two paths"),
            TestExprKind::Is(_) | TestExprKind::Value(..) => {
                Err("a comparison other than = with an IRI or a string, or != with an IRI")
            }
        })
    }
}
