//! Translates a path to the algebra of binary relations (Tarski, 1941), for an engine that works by joins.

use std::fmt::Write;

use super::{OrRefusal, TranslateError};
use crate::path::{
    Direction, Hop, Label, OperandKind, Part, Path, PathExpr, PathExprKind, PathKind, Right, Source,
    StepKind, TestExpr, TestExprKind, TestKind, ValueKind, lower,
};
use crate::value::Comparison;

/// Readers of JSON, and the engines behind them, walk a tree by recursion.
const MAX_DEPTH: usize = 64;
const VARIABLE: &str = "a variable";

impl Path {
    /// The path as a tree of operators on sets of pairs, in JSON, for an engine that works by joins.
    ///
    /// | path | the pairs |
    /// |---|---|
    /// | `["step", backward, iri]`, `["step_except", backward, [iri, …]]` | of the edges with that predicate, or with any but those |
    /// | `["check", test]` | of each term that passes, with itself |
    /// | `["sequence", [path, …]]`, `["alternative", [path, …]]` | of the composition, and of the union |
    /// | `["repeat", path, low, high]` | of so many repeats; `high` may be `null` |
    /// | `["intersect", path, path]`, `["except", path, path]` | of the intersection, and of the difference |
    ///
    /// A test is `["and", [test, …]]`, `["or", [test, …]]`, `["not", test]`, `["leads", path]`, or
    /// `["compare", sign, term]` of the tested term itself. Terms are spelled as in N-Triples.
    ///
    /// ```
    /// let path: sparpath::Path = "^<urn:p>{2,}".parse()?;
    /// assert_eq!(path.to_relation_algebra()?, r#"["repeat",["step",true,"<urn:p>"],2,null]"#);
    /// assert_eq!("GOTO(true)".parse::<sparpath::Path>()?.to_relation_algebra().unwrap_err().construct(), "GOTO");
    /// # Ok::<_, Box<dyn std::error::Error>>(())
    /// ```
    pub fn to_relation_algebra(&self) -> Result<String, TranslateError> {
        let translated = match Part::Path(self).walk(|_| true).find_map(refusal) {
            Some(construct) => Err(construct),
            None => lower(self, &[]).ok_or(VARIABLE).and_then(|lowered| path(&lowered, 0)),
        };
        translated.map_err(|construct| TranslateError { language: "relation algebra", construct })
    }
}

/// The name of a part, if it cannot be translated.
fn refusal(part: Part<'_>) -> Option<&'static str> {
    match part {
        Part::Path(path) => match path.kind() {
            PathKind::Step(_, Some(_)) => Some("a test on an edge, {| … |}"),
            PathKind::Step(StepKind::Via(_), _) => Some("VIA"),
            PathKind::Step(StepKind::Variable(_), _) => Some(VARIABLE),
            PathKind::Complement(_) => Some("COMPLEMENT"),
            PathKind::Goto(_) => Some("GOTO"),
            PathKind::Ends(Comparison::Equal, ..) => Some("SAME"),
            PathKind::Ends(..) => Some("DIFFERENT"),
            PathKind::Let(..) => Some("LET"),
            _ => None,
        },
        Part::Test(test) => match test.kind() {
            TestKind::Filter(_) => Some("FILTER"),
            TestKind::Compare(_, _, Right::Operand(_)) => Some("a comparison of two paths"),
            _ => None,
        },
        Part::Operand(operand) => matches!(operand.0, OperandKind::Count(_)).then_some("COUNT"),
        Part::Value(value) => matches!(value.0, ValueKind::Variable(_)).then_some(VARIABLE),
    }
}

fn quoted(term: &impl ToString) -> String {
    let mut json = String::from('"');
    for character in term.to_string().chars() {
        match character {
            '"' | '\\' => json.extend(['\\', character]),
            '\0'..' ' => _ = write!(json, "\\u{:04X}", u32::from(character)),
            _ => json.push(character),
        }
    }
    json + "\""
}

fn list(items: impl Iterator<Item = OrRefusal<String>>) -> OrRefusal<String> {
    Ok(format!("[{}]", items.collect::<OrRefusal<Vec<_>>>()?.join(",")))
}

fn deeper(depth: usize) -> OrRefusal<usize> {
    if depth < MAX_DEPTH { Ok(depth + 1) } else { Err("more than 64 operators inside each other") }
}

fn path(expression: &PathExpr, depth: usize) -> OrRefusal<String> {
    let inner = |part| path(part, deeper(depth)?);
    Ok(match expression.kind() {
        PathExprKind::Hop(Hop { label: Label::One(Source::Constant(predicate)), direction, .. }) => {
            format!(r#"["step",{},{}]"#, *direction == Direction::Backward, quoted(predicate))
        }
        PathExprKind::Hop(Hop { label: Label::AllBut(excluded), direction, .. }) => {
            let excluded = list(excluded.iter().map(|iri| Ok(quoted(iri))))?;
            format!(r#"["step_except",{},{excluded}]"#, *direction == Direction::Backward)
        }
        PathExprKind::Check(checked) => format!(r#"["check",{}]"#, test(checked, deeper(depth)?)?),
        PathExprKind::Sequence(parts) => format!(r#"["sequence",{}]"#, list(parts.iter().map(inner))?),
        PathExprKind::Alternative(parts) => format!(r#"["alternative",{}]"#, list(parts.iter().map(inner))?),
        PathExprKind::Repeat(body, low, high) => {
            format!(
                r#"["repeat",{},{low},{}]"#,
                inner(body)?,
                high.map_or("null".to_owned(), |high| high.to_string())
            )
        }
        PathExprKind::Restrict(left, right, keeps) => {
            format!(
                r#"["{}",{},{}]"#,
                if *keeps { "intersect" } else { "except" },
                inner(left)?,
                inner(right)?
            )
        }
        _ => return Err("this kind of path"),
    })
}

fn test(expression: &TestExpr, depth: usize) -> OrRefusal<String> {
    let inner = |part| test(part, deeper(depth)?);
    Ok(match expression.kind() {
        TestExprKind::All(parts) => format!(r#"["and",{}]"#, list(parts.iter().map(inner))?),
        TestExprKind::Any(parts) => format!(r#"["or",{}]"#, list(parts.iter().map(inner))?),
        TestExprKind::Not(negated) => format!(r#"["not",{}]"#, inner(negated)?),
        TestExprKind::Leads(led) => format!(r#"["leads",{}]"#, path(led, deeper(depth)?)?),
        TestExprKind::Is(Source::Constant(term)) => format!(r#"["compare","=",{}]"#, quoted(term)),
        TestExprKind::Value(operator, Source::Constant(term)) => {
            format!(r#"["compare","{}",{}]"#, operator.sign(), quoted(term))
        }
        _ => return Err("this kind of test"),
    })
}
