//! Translates extended paths to plain SPARQL patterns.
//!
//! A part with no test stays a property path. A test becomes a `FILTER`, with `EXISTS` for the paths in it, and a
//! counter is written out. So a test under `*` or `+` cannot be translated.
//!
//! The patterns are right where the start is a node of the graph. From any other term a path can only stay where it
//! is, and SPARQL's paths do not agree on that, so that case is a separate expression: see [`SparqlWriter::stays`].

use oxrdf::Variable;
use oxrdf::vocab::rdf;

use super::{LARGE_COUNTER, MAX_COPIES, MAX_PARTS, OrRefusal, TOO_LARGE, TranslateError};
use crate::path::{
    Binding, Direction, Hop, Label, PathExpr, PathExprKind, Side, Source, TestExpr, TestExprKind, deep,
};
use crate::plan::{Occurrence, Replacement, variables_of_query, with_plain_patterns};
use crate::syntax::{Extension, Parsed, Prologue, parse_filter};

/// An IRI that no triple has. With `?` after it, it is the path that stays at each node. It also stands for the
/// reifier of an edge that has none.
const NOTHING: &str = "<urn:sparpath:nothing>";

pub(crate) fn to_sparql(parsed: &Parsed) -> Result<String, TranslateError> {
    let paths = parsed.extensions.iter().flat_map(Extension::paths).map(|path| path.to_string());
    let text = parsed.query.to_string() + &paths.collect::<String>();
    let prefix =
        (0..).map(|number| format!("t{number}_")).find(|prefix| !text.contains(prefix)).unwrap_or_default();
    let mut writer =
        SparqlWriter { prefix: prefix.clone(), parts: 0, registers: Vec::new(), taken: Vec::new() };
    with_plain_patterns(parsed, &prefix, &mut |occurrence| writer.replacement(occurrence))
        .map_err(|construct| TranslateError { language: "plain SPARQL", construct })
}

/// Writes the text of patterns and expressions.
struct SparqlWriter {
    /// The start of the names of new variables. No variable of the query starts with it.
    prefix: String,
    /// The size of the translation so far. It also numbers the new variables.
    parts: usize,
    /// The variable for each slot.
    registers: Vec<String>,
    /// The variables of the query.
    taken: Vec<Variable>,
}

fn joined(parts: Vec<String>, operator: &str, neutral: &str) -> String {
    if parts.is_empty() { neutral.to_owned() } else { format!("({})", parts.join(operator)) }
}

impl SparqlWriter {
    fn count(&mut self, parts: usize) -> OrRefusal<()> {
        self.parts += parts;
        if self.parts > MAX_PARTS { Err(TOO_LARGE) } else { Ok(()) }
    }

    fn variable(&mut self) -> String {
        self.parts += 1;
        format!("?{}{}", self.prefix, self.parts)
    }

    fn source(&self, source: &Source) -> String {
        match source {
            Source::Constant(term) => term.to_string(),
            Source::Register(slot) => self.registers[usize::from(*slot)].clone(),
        }
    }

    /// The pattern and the filter that replace one path of the query.
    ///
    /// A sub-select gives each pair once. It cannot see a parameter, so it runs a relaxed path that gives more
    /// pairs, and the filter takes those out.
    fn replacement(
        &mut self,
        Occurrence { ends: [start, end], rel: path, parameters, taken }: Occurrence,
    ) -> OrRefusal<Replacement> {
        self.registers =
            [String::new()].into_iter().chain(parameters.iter().map(ToString::to_string)).collect();
        self.taken = taken;
        let (loose, mut variables) = (
            path.relaxed(path.slots()),
            Vec::from_iter([&*start, &*end].into_iter().filter(|end| end.starts_with('?'))),
        );
        variables.dedup();
        let exact = (path.slots() != 0 || variables.is_empty())
            .then(|| self.holds(&path, &start, &end))
            .transpose()?;
        if variables.is_empty() {
            return Ok(Replacement { pattern: String::new(), filter: exact });
        }
        let mut pattern = self.pattern(&loose, &start, &end)?;
        if let (Some(constant), true) =
            ([&start, &end].into_iter().find(|end| !end.starts_with('?')), loose.may_hold_off_graph())
        {
            pattern = format!(
                "{{ {pattern} }} UNION {{ VALUES {} {{ {constant} }} FILTER({}) }}",
                variables[0],
                self.stays(&loose, constant)?
            );
        }
        Ok(Replacement {
            pattern: format!("{{ SELECT DISTINCT {} {{ {pattern} }} }}", variables.join(" ")),
            filter: exact,
        })
    }

    /// The path in SPARQL's syntax, if it has no test.
    fn plain(&mut self, path: &PathExpr) -> OrRefusal<Option<String>> {
        self.count(1)?;
        let mut all = |parts: &[PathExpr]| {
            parts.iter().map(|part| deep(|| self.plain(part))).collect::<OrRefusal<Option<Vec<_>>>>()
        };
        Ok(match path.kind() {
            PathExprKind::Hop(Hop { label, direction, reifier: None }) => {
                let step = match label {
                    Label::One(Source::Constant(predicate)) => predicate.to_string(),
                    Label::AllBut(excluded) => format!(
                        "!{}",
                        joined(excluded.iter().map(ToString::to_string).collect(), "|", NOTHING)
                    ),
                    _ => return Ok(None),
                };
                Some(if *direction == Direction::Forward { step } else { format!("^({step})") })
            }
            PathExprKind::Sequence(parts) => {
                all(parts)?.map(|parts| joined(parts, "/", &format!("({NOTHING}?)")))
            }
            PathExprKind::Alternative(parts) => all(parts)?.map(|parts| joined(parts, "|", NOTHING)),
            PathExprKind::Repeat(_, low, high) if high.unwrap_or(*low) > MAX_COPIES => {
                return Err(LARGE_COUNTER);
            }
            PathExprKind::Repeat(body, low, high) => {
                let before = self.parts;
                let Some(body) = deep(|| self.plain(body))? else { return Ok(None) };
                let copies = high.unwrap_or(*low).max(1);
                self.count((self.parts - before) * copies as usize)?;
                let sign = |copy: u64| match high {
                    None if *low == 0 => "*",
                    None if copy + 1 == *low => "+",
                    _ if copy < *low => "",
                    _ => "?",
                };
                Some(joined((0..copies).map(|copy| format!("({body}){}", sign(copy))).collect(), "/", ""))
            }
            _ => None,
        })
    }

    /// The inside of a group that binds both ends.
    fn pattern(&mut self, path: &PathExpr, start: &str, end: &str) -> OrRefusal<String> {
        if let Some(path) = self.plain(path)? {
            return Ok(format!("{start} {path} {end} ."));
        }
        deep(|| match path.kind() {
            PathExprKind::Check(_) | PathExprKind::Sequence(_) => {
                let is_check = |part: &PathExpr| matches!(part.kind(), PathExprKind::Check(_));
                let mut moves = path.steps().iter().filter(|part| !is_check(part)).count();
                let (mut text, mut at) = (
                    if moves == 0 { self.pattern(&PathExpr::stay(), start, end)? } else { String::new() },
                    start.to_owned(),
                );
                for part in path.steps() {
                    if let PathExprKind::Check(test) = part.kind() {
                        text += &format!(" FILTER({})", self.test(test, &at)?);
                    } else {
                        moves -= 1;
                        let next = if moves == 0 { end.to_owned() } else { self.variable() };
                        text += &format!(" {}", self.pattern(part, &at, &next)?);
                        at = next;
                    }
                }
                Ok(text)
            }
            PathExprKind::Hop(hop) => {
                self.edge(hop, if hop.direction == Direction::Forward { [start, end] } else { [end, start] })
            }
            PathExprKind::Alternative(parts) => {
                let branches =
                    parts.iter().map(|part| Ok(format!("{{ {} }}", self.pattern(part, start, end)?)));
                Ok(branches.collect::<OrRefusal<Vec<_>>>()?.join(" UNION "))
            }
            PathExprKind::Repeat(_, _, None) => {
                Err("a test, a set operation, a jump or a variable under *, + or {n,}")
            }
            PathExprKind::Repeat(body, low, Some(high)) => {
                let copies = (0..*high).map(|copy| {
                    if copy < *low {
                        body.clone()
                    } else {
                        PathExpr::alternative([PathExpr::stay(), body.clone()])
                    }
                });
                self.pattern(&PathExpr::sequence(copies), start, end)
            }
            PathExprKind::Restrict(left, right, keep) => Ok(format!(
                "{} FILTER({}{})",
                self.pattern(left, start, end)?,
                if *keep { "" } else { "!" },
                self.holds(right, start, end)?
            )),
            PathExprKind::Complement(inner) => {
                Ok(format!("{} FILTER(!{})", self.nodes([start, end]), self.holds(inner, start, end)?))
            }
            PathExprKind::Goto(test) => {
                Ok(format!("{} FILTER({})", self.nodes([start, end]), self.test(test, end)?))
            }
            PathExprKind::Let(_, Binding::AtEnd(_), _) => self.pattern(&path.inverse(), end, start),
            PathExprKind::Let(slot, _, body) => {
                let exact = self.with_value(path, start, |this, body| this.holds(body, start, end))?;
                Ok(format!("{} FILTER({exact})", self.pattern(&body.relaxed(1 << slot), start, end)?))
            }
            _ => Err("LET without :="),
        })
    }

    /// A pattern under which both terms are nodes of the graph.
    fn nodes(&mut self, terms: [&str; 2]) -> String {
        let node = |term: &str, [predicate, other]: [String; 2]| {
            let edges =
                format!("{{ {{ {term} {predicate} {other} }} UNION {{ {other} {predicate} {term} }} }}");
            if term.starts_with('?') {
                format!("{{ SELECT DISTINCT {term} {edges} }}")
            } else {
                format!("FILTER EXISTS {edges}")
            }
        };
        terms.map(|term| node(term, [self.variable(), self.variable()])).join(" ")
    }

    /// A triple pattern for one step, with the filters for its predicate and its reifier.
    fn edge(&mut self, hop: &Hop, [subject, object]: [&str; 2]) -> OrRefusal<String> {
        let predicate =
            if let Label::One(source) = &hop.label { self.source(source) } else { self.variable() };
        let mut text = format!("{subject} {predicate} {object} .");
        match &hop.label {
            Label::One(_) => (),
            Label::AllBut(excluded) => {
                text.extend(excluded.iter().map(|other| format!(" FILTER({predicate} != {other})")))
            }
            Label::Via(test) => text += &format!(" FILTER({})", self.test(test, &predicate)?),
        }
        if let Some(test) = &hop.reifier {
            let reifier = self.variable();
            let reifies = format!("{reifier} {} <<( {subject} {predicate} {object} )>>", rdf::REIFIES);
            let (own, absent) = (self.test(test, &reifier)?, self.test(test, NOTHING)?);
            text += &format!(
                " FILTER(EXISTS {{ {reifies} FILTER({own}) }} || {absent} && NOT EXISTS {{ {reifies} }})"
            );
        }
        Ok(text)
    }

    /// An expression for a `LET`: some value of its variable makes true the expression that `inside` writes for its
    /// body.
    fn with_value(
        &mut self,
        path: &PathExpr,
        start: &str,
        mut inside: impl FnMut(&mut Self, &PathExpr) -> OrRefusal<String>,
    ) -> OrRefusal<String> {
        let PathExprKind::Let(slot, binding @ (Binding::AtStart(_) | Binding::AtBothEnds(..)), body) =
            path.kind()
        else {
            return Err("LET without :=");
        };
        let (key, body) = binding.picked_at_start(*slot, body);
        self.for_some_end(&key, start, &mut |this, value| {
            this.registers.resize(usize::from(*slot), String::new());
            this.registers.push(value.to_owned());
            inside(this, &body)
        })
    }

    /// An expression that is true if the path reaches a term for which the expression that `inside` writes is true.
    fn for_some_end(
        &mut self,
        path: &PathExpr,
        start: &str,
        inside: &mut dyn FnMut(&mut Self, &str) -> OrRefusal<String>,
    ) -> OrRefusal<String> {
        let test = |part: &PathExpr| {
            if let PathExprKind::Check(test) = part.kind() { Some(test.clone()) } else { None }
        };
        if let Some(tests) = path.steps().iter().map(test).collect::<Option<Vec<_>>>() {
            return Ok(format!("({} && {})", self.test(&TestExpr::all(tests), start)?, inside(self, start)?));
        }
        let mut ways = Vec::new();
        if path.may_hold_off_graph() {
            ways.push(format!("{} && {}", self.stays(path, start)?, inside(self, start)?));
        }
        let end = self.variable();
        ways.push(format!(
            "EXISTS {{ {} FILTER({}) }}",
            self.pattern(path, start, &end)?,
            inside(self, &end)?
        ));
        Ok(joined(ways, " || ", "false"))
    }

    /// An expression that is true if the path leads from `start` to `end`.
    fn holds(&mut self, path: &PathExpr, start: &str, end: &str) -> OrRefusal<String> {
        self.for_some_end(path, start, &mut |_, reached| Ok(format!("sameTerm({reached}, {end})")))
    }

    /// An expression that is true if the path leads from the term to itself with no step.
    fn stays(&mut self, path: &PathExpr, term: &str) -> OrRefusal<String> {
        let mut all = |parts: &[PathExpr]| {
            parts.iter().map(|part| deep(|| self.stays(part, term))).collect::<OrRefusal<Vec<_>>>()
        };
        Ok(match path.kind() {
            _ if !path.may_hold_off_graph() => "false".to_owned(),
            PathExprKind::Sequence(parts) => joined(all(parts)?, " && ", "true"),
            PathExprKind::Alternative(parts) => joined(all(parts)?, " || ", "false"),
            PathExprKind::Repeat(_, 0, _) => "true".to_owned(),
            PathExprKind::Repeat(body, ..) => deep(|| self.stays(body, term))?,
            PathExprKind::Check(test) => self.test(test, term)?,
            PathExprKind::Restrict(left, right, keep) => deep(|| {
                OrRefusal::Ok(format!(
                    "({} && {}{})",
                    self.stays(left, term)?,
                    if *keep { "" } else { "!" },
                    self.holds(right, term, term)?
                ))
            })?,
            PathExprKind::Let(_, Binding::AtEnd(_), _) => self.stays(&path.inverse(), term)?,
            _ => deep(|| self.with_value(path, term, |this, body| this.stays(body, term)))?,
        })
    }

    /// An expression for a test of the term. It is true or false, and never an error.
    fn test(&mut self, test: &TestExpr, term: &str) -> OrRefusal<String> {
        self.count(1)?;
        let compare = |left: &str, sign: &str, right: &str| format!("COALESCE({left} {sign} {right}, false)");
        deep(|| {
            let mut all = |parts: &[TestExpr]| {
                parts.iter().map(|part| self.test(part, term)).collect::<OrRefusal<Vec<_>>>()
            };
            Ok(match test.kind() {
                TestExprKind::All(parts) => joined(all(parts)?, " && ", "true"),
                TestExprKind::Any(parts) => joined(all(parts)?, " || ", "false"),
                TestExprKind::Not(inner) => format!("(!{})", self.test(inner, term)?),
                TestExprKind::IsNode => {
                    format!("EXISTS {{ {term} !{NOTHING}|^(!{NOTHING}) {} }}", self.variable())
                }
                TestExprKind::Is(other) => format!("sameTerm({term}, {})", self.source(other)),
                TestExprKind::Value(operator, other) => compare(term, operator.sign(), &self.source(other)),
                TestExprKind::Leads(path) => {
                    self.for_some_end(path, term, &mut |_, _| Ok("true".to_owned()))?
                }
                TestExprKind::Compare(Side::Values(left), operator, Side::Values(right)) => self
                    .for_some_end(left, term, &mut |this, left| {
                        this.for_some_end(right, term, &mut |_, right| {
                            Ok(compare(left, operator.sign(), right))
                        })
                    })?,
                TestExprKind::Compare(..) => return Err("COUNT in a test"),
                TestExprKind::Filter(expression, variables) => self.filter(expression, variables, term)?,
            })
        })
    }

    /// An expression for a `FILTER` test, with `$this` and the path's variables bound inside an `EXISTS`.
    fn filter(&self, expression: &str, variables: &[(Variable, u8)], term: &str) -> OrRefusal<String> {
        let values =
            variables.iter().map(|(name, slot)| (name.clone(), self.source(&Source::Register(*slot))));
        let values: Vec<_> = values.chain([(Variable::new_unchecked("this"), term.to_owned())]).collect();
        let names: Vec<_> = values.iter().map(|(name, _)| name.clone()).collect();
        let parsed = parse_filter(expression, &Prologue::default(), &names).ok().filter(Parsed::is_plain);
        let mut own = variables_of_query(&parsed.ok_or("an extended path inside a FILTER test")?);
        let renamed: Vec<_> = values.iter().filter(|(name, value)| name.to_string() != *value).collect();
        own.retain(|name| !names.contains(name));
        if renamed.iter().map(|(name, _)| name).chain(&own).any(|name| self.taken.contains(name)) {
            return Err("a FILTER test whose own variable is also one of the query");
        }
        let bindings: String =
            renamed.iter().map(|(name, value)| format!("BIND({value} AS {name}) ")).collect();
        Ok(format!("EXISTS {{ {bindings}FILTER({expression}) }}"))
    }
}
