//! A physical plan as text, with the user's names and prefixes. Each line is an operator, which gets the rows of the
//! line before it.

use std::collections::BTreeMap;
use std::fmt::{self, Write};
use std::sync::Arc;

use super::logical::{AggregateKind, Argument, Expr, ExprOp, Node, Written};
use super::physical::{
    Aggregation, JoinKind, JoinMethod, JoinPlan, Modifier, Physical, PhysicalOp, Plan, SearchMethod,
    ServicePlan,
};
use super::{Names, Statistics, Var};
use crate::path::{Direction, Mode, Ranking, deep};
use crate::route::{MatchCall, Repeats};
use crate::syntax::Printer;
use crate::value::Function;

pub(crate) struct Explanation(Vec<Line>);

struct Line {
    depth: usize,
    heading: String,
    /// The number of its operator, and the rows that are expected of that.
    operator: Option<(usize, f64)>,
    /// Whether it reads the graph itself.
    reads: bool,
    /// The parts of the query that it stands for.
    patterns: Vec<String>,
}

struct Explainer<'e, 'a> {
    names: &'e Names,
    printer: Printer<'e>,
    data: Option<&'e dyn Statistics<'a>>,
    /// The variables with no name, in the order in which they were met.
    unnamed: Vec<Var>,
    lines: Vec<Line>,
}

fn counted(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

impl Explanation {
    /// With `data`, it also names the indexes that the searches use.
    pub fn new(plan: &Plan, prefixes: &BTreeMap<String, String>, data: Option<&dyn Statistics<'_>>) -> Self {
        let mut explainer = Explainer {
            names: &plan.names,
            printer: Printer(prefixes),
            data,
            unnamed: Vec::new(),
            lines: Vec::new(),
        };
        explainer.pipeline(&plan.root, 0);
        Self(explainer.lines)
    }

    fn text(&self, note: impl Fn(&Line) -> Option<String>) -> String {
        self.0.iter().fold(String::new(), |mut text, line| {
            let (indent, note) =
                ("  ".repeat(line.depth.min(40)), note(line).map(|note| format!(" ({note})")));
            let _ = writeln!(text, "{indent}{}{}", line.heading, note.unwrap_or_default());
            line.patterns.iter().for_each(|pattern| _ = writeln!(text, "{indent}    {pattern}"));
            text
        })
    }

    pub fn with_estimates(&self) -> String {
        self.text(|line| match line.operator?.1 {
            rows if rows < 1.0 => Some("at most 1 row".to_owned()),
            rows => rows.is_finite().then(|| format!("about {}", counted(rows.round() as u64, "row"))),
        })
    }

    /// `work` gives the rows and the edges of an operator.
    pub fn with_counts(&self, work: impl Fn(usize) -> [u64; 2]) -> String {
        let counts = |line: &Line| {
            let [rows, edges] = work(line.operator?.0);
            Some(
                counted(rows, "row")
                    + &if line.reads { format!(", {} read", counted(edges, "edge")) } else { String::new() },
            )
        };
        format!("as it ran:\n{}", self.text(counts))
    }
}

impl fmt::Debug for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&Explanation::new(self, &BTreeMap::new(), None).with_estimates())
    }
}

impl Explainer<'_, '_> {
    fn variable(&mut self, variable: Var) -> String {
        self.names.of(variable).map(ToString::to_string).unwrap_or_else(|| {
            let place =
                self.unnamed.iter().position(|known| *known == variable).unwrap_or(self.unnamed.len());
            self.unnamed.extend((place == self.unnamed.len()).then_some(variable));
            format!("_:b{}", place + 1)
        })
    }

    fn variables(&mut self, variables: impl IntoIterator<Item = Var>) -> String {
        variables.into_iter().map(|variable| self.variable(variable)).collect::<Vec<_>>().join(" ")
    }

    fn argument(&mut self, argument: &Argument) -> String {
        match argument {
            Argument::Constant(term) => self.printer.term(term.as_ref()),
            Argument::Variable(variable) => self.variable(*variable),
        }
    }

    fn node(&mut self, node: &Node) -> String {
        node.as_argument().map_or_else(|| "anywhere".to_owned(), |argument| self.argument(&argument))
    }

    fn triple(&mut self, parts: &[Argument; 3]) -> String {
        parts.each_ref().map(|part| self.argument(part)).join(" ")
    }

    /// An operand of an infix operator is put in brackets if it has one itself.
    fn expression(&mut self, expression: &Expr, is_operand: bool) -> String {
        let (op, operands) = match expression {
            Expr::Variable(variable) => return self.variable(*variable),
            Expr::Constant(term) => return self.printer.term(term.as_ref()),
            Expr::Exists(pattern) => {
                let written = pattern
                    .as_lone_path()
                    .map_or_else(|| vec!["…".to_owned()], |atom| self.written(&atom.written));
                return format!("EXISTS {{ {} }}", written.join(" . "));
            }
            Expr::Call(op, operands) => (op, operands),
        };
        let is_call = matches!(
            op,
            ExprOp::SameTerm | ExprOp::Bound | ExprOp::If | ExprOp::Coalesce | ExprOp::Function(_)
        );
        let texts: Vec<_> =
            operands.iter().map(|operand| deep(|| self.expression(operand, !is_call))).collect();
        let call = |name: &str| format!("{name}({})", texts.join(", "));
        let infix = match op {
            ExprOp::Or => texts.join(" || "),
            ExprOp::And => texts.join(" && "),
            ExprOp::Compare(operator) => texts.join(&format!(" {} ", operator.sign())),
            ExprOp::Arithmetic(operator) => texts.join(&format!(" {} ", operator.symbol())),
            ExprOp::In => format!("{} IN ({})", texts[0], texts[1..].join(", ")),
            ExprOp::Not => {
                return format!(
                    "{}{}",
                    if expression.as_exists().is_some() { "NOT " } else { "!" },
                    texts[0]
                );
            }
            ExprOp::Plus => return format!("+{}", texts[0]),
            ExprOp::Minus => return format!("-{}", texts[0]),
            ExprOp::SameTerm => return call("sameTerm"),
            ExprOp::Bound => return call("BOUND"),
            ExprOp::If => return call("IF"),
            ExprOp::Coalesce => return call("COALESCE"),
            ExprOp::Function(Function::Custom(name)) => return call(&self.printer.iri(name.as_ref())),
            ExprOp::Function(function) => return call(&function.to_string()),
        };
        if is_operand { format!("({infix})") } else { infix }
    }

    fn written(&mut self, parts: &[Written]) -> Vec<String> {
        let text = |part: &Written| match part {
            Written::Path([from, to], path) => {
                format!("{} {} {}", self.argument(from), self.printer.whole_path(path), self.argument(to))
            }
            Written::Filter(filter) => format!("FILTER({})", self.expression(filter, false)),
        };
        parts.iter().map(text).collect()
    }

    fn label(&mut self, heading: impl Into<String>, depth: usize) {
        self.lines.push(Line {
            depth,
            heading: heading.into(),
            operator: None,
            reads: false,
            patterns: Vec::new(),
        });
    }

    fn line(&mut self, step: &Physical, heading: String, patterns: Option<Vec<String>>, depth: usize) {
        let (operator, reads) = (Some((step.number, step.rows)), patterns.is_some());
        self.lines.push(Line { depth, heading, operator, reads, patterns: patterns.unwrap_or_default() });
    }

    fn pipeline(&mut self, steps: &[Arc<Physical>], depth: usize) {
        for (place, step) in steps.iter().enumerate() {
            deep(|| match &step.op {
                PhysicalOp::Join(join) => self.join(step, join, depth),
                PhysicalOp::Union(branches) => {
                    self.line(step, "union".to_owned(), None, depth);
                    for (number, branch) in branches.iter().enumerate() {
                        self.label(format!("branch {}:", number + 1), depth + 1);
                        self.pipeline(branch, depth + 2);
                    }
                }
                PhysicalOp::Modify(inner, modifier) => {
                    let depth = depth + usize::from(place > 0);
                    if place > 0 {
                        self.label("for each row:", depth - 1);
                    }
                    self.pipeline(inner, depth);
                    let heading = self.modifier(modifier);
                    self.line(step, heading, None, depth);
                }
                PhysicalOp::Exchange { source, body, .. } => {
                    self.pipeline(source, depth);
                    self.label("on all cores:", depth);
                    self.pipeline(body, depth + 1);
                }
                _ => self.leaf(step, depth),
            });
        }
    }

    fn join(&mut self, step: &Physical, join: &JoinPlan, depth: usize) {
        let kind = match &join.kind {
            JoinKind::Inner => "join".to_owned(),
            JoinKind::Left(_) => "outer join".to_owned(),
            JoinKind::Semi => "semi-join".to_owned(),
            JoinKind::Anti | JoinKind::Minus(_) => "anti-join".to_owned(),
            JoinKind::Mark(truth) => format!("bind {} to whether there is a partner", self.variable(*truth)),
        };
        let heading = match &join.method {
            JoinMethod::Apply => format!("{kind}, sending the rows into"),
            JoinMethod::Hash(keys) if keys.is_empty() => format!("{kind} with every row of"),
            JoinMethod::Hash(keys) => {
                format!("{kind} on {}, with a hash table of", self.variables(keys.iter().copied()))
            }
        };
        self.line(step, heading, None, depth);
        step.op.pipelines().into_iter().for_each(|inner| self.pipeline(inner, depth + 1));
    }

    fn aggregate(
        &mut self,
        Aggregation { result, kind, is_distinct, arguments, .. }: &Aggregation,
    ) -> String {
        let name = match kind {
            AggregateKind::CountRows | AggregateKind::Count => "COUNT",
            AggregateKind::Sum => "SUM",
            AggregateKind::Average => "AVG",
            AggregateKind::Min => "MIN",
            AggregateKind::Max => "MAX",
            AggregateKind::Sample => "SAMPLE",
            AggregateKind::GroupConcat(_) => "GROUP_CONCAT",
            AggregateKind::Custom(name) => &self.printer.iri(name.as_ref()),
        };
        let argument = if *kind == AggregateKind::CountRows {
            "*".to_owned()
        } else {
            self.variables(arguments.iter().copied())
        };
        format!(
            "{name}({}{argument}) as {}",
            if *is_distinct { "DISTINCT " } else { "" },
            self.variable(*result)
        )
    }

    fn sort_key(&mut self, (key, descends): (Var, bool)) -> String {
        if descends { format!("DESC({})", self.variable(key)) } else { self.variable(key) }
    }

    fn modifier(&mut self, modifier: &Modifier) -> String {
        match modifier {
            Modifier::Group { keys, aggregates } => {
                let by = if keys.is_empty() {
                    "all rows".to_owned()
                } else {
                    format!("by {}", self.variables(keys.iter().copied()))
                };
                let aggregates: String =
                    aggregates.iter().map(|aggregate| format!(", {}", self.aggregate(aggregate))).collect();
                format!("group {by}{aggregates}")
            }
            Modifier::Sort { keys, limit } => {
                let keys: Vec<_> = keys.iter().map(|key| self.sort_key(*key)).collect();
                format!(
                    "sort by {}{}",
                    keys.join(" "),
                    limit.map(|limit| format!(", keeping {limit}")).unwrap_or_default()
                )
            }
            Modifier::Distinct(keys) => format!("distinct {}", self.variables(keys.iter().copied())),
            Modifier::Slice { offset: 0, limit: Some(limit) } => format!("take {limit}"),
            Modifier::Slice { offset, limit } => {
                format!("skip {offset}{}", limit.map(|limit| format!(", take {limit}")).unwrap_or_default())
            }
        }
    }

    fn leaf(&mut self, step: &Physical, depth: usize) {
        let (mut heading, patterns) = match &step.op {
            PhysicalOp::Starts(variable, _) => {
                (format!("list the starts {}", self.variable(*variable)), None)
            }
            PhysicalOp::Expand { list, written, .. } => {
                let way = if list.edge.direction == Direction::Forward { "" } else { " backward" };
                (format!("follow edges{way} from {}", self.argument(&list.near)), Some(self.written(written)))
            }
            PhysicalOp::Intersect { variable, written, .. } => {
                (format!("intersect the lists for {}", self.variable(*variable)), Some(self.written(written)))
            }
            PhysicalOp::Scan { triple, .. } => ("match".to_owned(), Some(vec![self.triple(triple)])),
            PhysicalOp::Search(atom, method) => {
                let what = match method {
                    SearchMethod::Check => "check by a search",
                    SearchMethod::CountEnds | SearchMethod::Count { .. } => "count inside a search",
                    SearchMethod::List { .. } | SearchMethod::General { .. } => "search",
                };
                let indexes = self
                    .data
                    .map(|data| data.searcher(step.graph.as_ref()).indexes_for(&atom.path))
                    .unwrap_or_default();
                let indexes: String = indexes
                    .iter()
                    .map(|path| format!(", with the index {}", self.printer.whole_path(path)))
                    .collect();
                (
                    format!("{what} from {}{indexes}", self.node(&atom.ends[0])),
                    Some(self.written(&atom.written)),
                )
            }
            PhysicalOp::Match { call, .. } => (method_of(call), Some(vec![call.pattern.text.clone()])),
            PhysicalOp::Unnest { route, .. } => (format!("list the steps of {}", self.argument(route)), None),
            PhysicalOp::TripleTerm(term, parts) => {
                (format!("match {} with <<( {} )>>", self.variable(*term), self.triple(parts)), None)
            }
            PhysicalOp::Values(table) => {
                (format!("values of {}", self.variables(table.variables.iter().copied())), None)
            }
            PhysicalOp::Service(ServicePlan { call, keys, .. }) => {
                let keys: Vec<_> = keys.iter().map(|column| call.variables[*column].0.to_string()).collect();
                let joined =
                    if keys.is_empty() { String::new() } else { format!(", and join on {}", keys.join(" ")) };
                (format!("ask the service {}{joined}", self.argument(&call.name)), None)
            }
            PhysicalOp::NamedGraphs { .. } => ("find the graph".to_owned(), None),
            PhysicalOp::Unify(from, to) => {
                (format!("bind {} to {}", self.variable(*to), self.variable(*from)), None)
            }
            PhysicalOp::Filter(filter) => (format!("filter {}", self.expression(filter, false)), None),
            PhysicalOp::Bind(variable, value) => {
                (format!("bind {} to {}", self.variable(*variable), self.expression(value, false)), None)
            }
            PhysicalOp::Collapse => ("merge equal rows".to_owned(), None),
            PhysicalOp::TopK(key, rows) => {
                (format!("drop what cannot be among the first {rows} by {}", self.sort_key(*key)), None)
            }
            PhysicalOp::Join(_)
            | PhysicalOp::Union(_)
            | PhysicalOp::Modify(..)
            | PhysicalOp::Exchange { .. } => return,
        };
        if let Some(graph) = step
            .graph
            .as_ref()
            .filter(|_| patterns.is_some() || matches!(step.op, PhysicalOp::NamedGraphs { .. }))
        {
            heading += &format!(
                "{} {}",
                if patterns.is_some() { ", in the graph" } else { "" },
                self.argument(graph)
            );
        }
        self.line(step, heading, patterns, depth);
    }
}

/// How the routes will be searched, as far as that is known before the weights are.
fn method_of(MatchCall { pattern, repeats, .. }: &MatchCall) -> String {
    let (selector, is_walk) = (pattern.selector, pattern.routes.iter().all(|route| route.mode == Mode::Walk));
    let what = if pattern.routes.len() > 1 { "tuples of routes" } else { "routes" };
    let how = match (selector.ranking, is_walk) {
        (Ranking::None, false) if selector.whole_ranks => "backtracking",
        (_, false) => "deviations from the best walk",
        _ if !pattern.conditions.is_empty() => "the first method that settles HAVING",
        (Ranking::Objectives, _) => "Dijkstra's search, or Bellman-Ford if a weight is negative",
        _ => "breadth-first search",
    };
    format!(
        "choose {what}, by {how}{}",
        if *repeats == Repeats::Counted { "; count inside the search" } else { "" }
    )
}
