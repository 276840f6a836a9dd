//! From algebra to algebra: which paths run on our search, from which end, and in what order.
//!
//! Each of them becomes a call: triple patterns with placeholder predicates, which the bridge answers.
//! This stage knows nothing of text, and holds every `match` on spargebra's enums.

mod algebra;
mod call;
mod count;
mod estimate;
mod explanation;
mod export;
mod fuse;
mod graphs;
mod join;
mod labels;
mod large;
mod names;
mod plain;
mod printable;
mod rewrite;
mod rollup;
mod routes;
mod scoping;
mod update;
mod walk;

use std::collections::BTreeMap;
use std::rc::Rc;

pub(crate) use algebra::{ServiceCalls, SortKeys, order_of, reads_default_graph, template_predicates};
pub(crate) use call::{Call, Relation};
pub(crate) use explanation::Explanation;
pub(crate) use export::{
    Occurrence, Reached, Replacement, reached_by, variables_of_query, with_plain_patterns,
};
pub(crate) use labels::keep_new_blank_nodes_apart;
pub(crate) use large::{is_large, order_joins};
use oxrdf::{NamedNode, Term, Variable};
pub(crate) use printable::make_printable;
use rustc_hash::{FxHashMap, FxHashSet};
use spargebra::Query;
use spargebra::algebra::{AggregateExpression, AggregateFunction, Expression, GraphPattern};
use spargebra::term::{NamedNodePattern, TermPattern};
pub(crate) use update::{Graphs, Modification, Operation, operations};

use crate::path::Path;
use crate::reach::Searcher;
use crate::reach::Settings;
use crate::storage::Scope;
use crate::syntax::{Extension, Parsed, Placeholders};

/// The values that the caller gives to variables.
pub(crate) type Substitutions = BTreeMap<Variable, Term>;

type Variables = FxHashSet<Variable>;

/// A query that oxigraph's evaluator can run, and what its placeholders stand for.
pub(crate) struct Plan {
    pub query: Query,
    pub calls: Vec<Call>,
    /// The paths as the user wrote them.
    pub paths: Vec<Path>,
    /// The steps in the user's terms, if they were asked for.
    pub explanation: Vec<Step>,
}

/// A line of an explanation.
pub(crate) struct Step {
    pub depth: usize,
    pub method: String,
    pub patterns: Vec<Written>,
    /// The rows expected for each row that comes in.
    pub rows: Option<f64>,
    /// The paths whose indexes it uses.
    pub indexes: Vec<Path>,
    /// The call whose rows are this step's.
    pub call: Option<usize>,
}

/// A pattern as the user wrote it.
#[derive(Clone)]
pub(crate) enum Written {
    Path { subject: TermPattern, path: Path, object: TermPattern, negated: bool },
    Other(String),
}

/// What the planner may ask about the data.
pub(crate) trait Statistics<'a> {
    fn searcher(&self, scope: Option<Scope>) -> Rc<Searcher<'a>>;
}

pub(crate) struct Planner<'p, 'a> {
    statistics: &'p dyn Statistics<'a>,
    settings: Settings,
    substitutions: &'p Substitutions,
    extensions: &'p [Extension],
    placeholders: &'p Placeholders,
    explains: bool,
    /// Whether oxigraph's optimiser has an `=` that it could turn into `sameTerm`.
    has_equality: bool,
    hidden_variables: usize,
    /// Whether some triples have become a path.
    has_rolled_up: bool,
    /// For a `MATCH` that is to count its routes, the variable for that count.
    weights: FxHashMap<usize, Variable>,
    calls: Vec<Call>,
    paths: Vec<Path>,
    explanation: Vec<Step>,
}

/// Where a pattern stands.
#[derive(Clone, Default)]
struct Context {
    /// The variables that have a value in every row that comes in, and those that may have one.
    certain: Variables,
    possible: Variables,
    /// The variables that something outside the pattern reads.
    needed: Variables,
    /// The substituted variables that are in scope.
    substituted: Variables,
    /// Whether the answer is the same however often a row repeats.
    ignores_repeats: bool,
    /// Whether only the first few rows are wanted.
    limited: bool,
    /// Whether it is the planner that sends rows in, and not the query.
    lateral: bool,
    /// Variables whose outer values only paths may see, each with the hidden one that carries it. The innermost is last.
    carried: Vec<(Variable, Variable)>,
    graph: Option<NamedNodePattern>,
    /// Whether the graph's variable is a hidden one that every row brings in.
    is_in_each_graph: bool,
    depth: usize,
}

impl<'p, 'a> Planner<'p, 'a> {
    pub fn new(
        extensions: &'p [Extension],
        placeholders: &'p Placeholders,
        substitutions: &'p Substitutions,
        statistics: &'p dyn Statistics<'a>,
        settings: Settings,
        explains: bool,
    ) -> Self {
        Self {
            statistics,
            settings,
            substitutions,
            extensions,
            placeholders,
            explains,
            has_equality: false,
            hidden_variables: 0,
            has_rolled_up: false,
            weights: FxHashMap::default(),
            calls: Vec::new(),
            paths: extensions.iter().flat_map(Extension::paths).collect(),
            explanation: Vec::new(),
        }
    }

    /// Fails with a substituted variable that the query does not mention.
    pub fn query(mut self, mut query: Query) -> Result<Plan, Variable> {
        let mut context = Context::default();
        // spargebra projects every variable for ASK and CONSTRUCT. Knowing which are read helps.
        let read = match &query {
            Query::Select { .. } => None,
            Query::Describe { pattern, .. } => Some((!matches!(pattern, GraphPattern::Slice { .. }), None)),
            Query::Ask { .. } => Some((true, Some(Variables::default()))),
            Query::Construct { template, .. } => {
                let terms = || template.iter().flat_map(algebra::terms_of);
                let read = template.iter().flat_map(algebra::variables_of).cloned().collect();
                Some((!terms().any(|term| matches!(term, TermPattern::BlankNode(_))), Some(read)))
            }
        };
        let pattern = algebra::pattern_mut(&mut query);
        self.paths.extend(plain::paths_in(pattern, self.placeholders));
        let (ignores_repeats, read) = read.unwrap_or_default();
        context.ignores_repeats = ignores_repeats;
        let is_ordinary = self.substitutions.is_empty() && !self.has_path(pattern);
        if is_ordinary && !self.may_roll_up(pattern, &context) {
            return Ok(self.leave_alone(query));
        }
        let original = is_ordinary.then(|| pattern.clone());
        let mentioned = self.mentioned_anywhere(pattern);
        let read_by_template = |name| read.iter().any(|read| read.contains(name));
        if let Some(unknown) =
            self.substitutions.keys().find(|name| !mentioned.contains(name) && !read_by_template(*name))
        {
            return Err(unknown.clone());
        }
        self.prepare(pattern);
        context.limited = read.as_ref().is_some_and(Variables::is_empty);
        *pattern = self.outermost(std::mem::take(pattern), context, read.as_ref());
        if let Some(original) = original.filter(|_| !self.has_rolled_up) {
            *pattern = original;
            return Ok(self.leave_alone(query));
        }
        Ok(self.finish(query))
    }

    fn leave_alone(mut self, query: Query) -> Plan {
        (self.calls, self.explanation) = Default::default();
        self.explain(
            &Context::default(),
            "oxigraph's evaluator runs this query alone: it has no path",
            Vec::new(),
            None,
        );
        self.finish(query)
    }

    /// Plans the filter of `ASK { FILTER(e) }` as an endless query, which takes values for `variables` from
    /// [`Relation::Feed`] and gives a row whose first column is bound if the expression is true.
    ///
    /// To `read` a variable of an `EXISTS`, the row has its least and its greatest value instead.
    pub fn expression(mut self, mut query: Query, variables: &[Variable], read: Option<&Variable>) -> Plan {
        let pattern = algebra::pattern_mut(&mut query);
        self.prepare(pattern);
        let given: Variables = variables.iter().cloned().collect();
        let context = Context { certain: given.clone(), possible: given, ..Context::default() };
        let (inner, variables) = match (algebra::filter_of(std::mem::take(pattern)), read) {
            (Expression::Exists(pattern), Some(read)) => {
                let mut context = Context { limited: false, ..context.for_exists() };
                context.needed.insert(read.clone());
                let inner = self.rewrite(*pattern, &context).into();
                let inner = GraphPattern::Filter { expr: Expression::Bound(read.clone()), inner }.into();
                let extremes = [AggregateFunction::Min, AggregateFunction::Max].map(|name| {
                    (
                        self.hidden(),
                        AggregateExpression::FunctionCall {
                            name,
                            expr: read.clone().into(),
                            distinct: false,
                        },
                    )
                });
                let columns = extremes.iter().map(|(column, _)| column.clone()).collect();
                let group = GraphPattern::Group { inner, variables: Vec::new(), aggregates: extremes.into() };
                (algebra::lateral(Some(self.feed(variables)), group), columns)
            }
            (mut test, _) => {
                self.rewrite_expression(&mut test, &context);
                let (verdict, unbound) = (self.hidden(), self.hidden());
                let expression =
                    Expression::If(test.into(), Box::new(self.marker(0).into()), Box::new(unbound.into()));
                (algebra::extend(self.feed(variables), verdict.clone(), expression), vec![verdict])
            }
        };
        let pattern = GraphPattern::Project { inner: inner.into(), variables };
        self.finish(Query::Select { dataset: None, pattern, base_iri: query.base_iri().cloned() })
    }

    fn finish(self, query: Query) -> Plan {
        let Self { calls, paths, explanation, .. } = self;
        Plan { query, calls, paths, explanation }
    }

    /// A variable that no query can write.
    fn hidden(&mut self) -> Variable {
        self.hidden_variables += 1;
        Variable::new_unchecked(format!("{}{}", algebra::HIDDEN, self.hidden_variables))
    }

    fn marker(&self, number: usize) -> NamedNode {
        self.placeholders.iri(number)
    }

    fn searcher(&self, context: &Context) -> Rc<Searcher<'a>> {
        self.statistics.searcher(context.graph.as_ref().map(|graph| match graph {
            NamedNodePattern::NamedNode(name) => {
                Scope::One(self.statistics.searcher(None).graph.backend.intern(name.into()))
            }
            NamedNodePattern::Variable(_) => Scope::Named,
        }))
    }

    fn explain(
        &mut self,
        context: &Context,
        method: impl Into<String>,
        patterns: Vec<Written>,
        rows: Option<f64>,
    ) {
        if self.explains {
            self.explanation.push(Step {
                depth: context.depth,
                method: method.into(),
                patterns,
                rows,
                indexes: Vec::new(),
                call: None,
            });
        }
    }

    /// Says that the last step of the explanation is the call that is made next.
    fn explain_call(&mut self, rel: Option<&crate::path::PathExpr>, context: &Context) {
        let indexes = rel.filter(|_| self.explains).map(|rel| self.searcher(context).indexes_for(rel));
        if let Some(step) = self.explanation.last_mut() {
            (step.indexes, step.call) = (indexes.unwrap_or_default(), Some(self.calls.len()));
        }
    }
}

/// Whether oxigraph itself can run the query: it has no extension, is not too large for its optimiser,
/// and projects each substituted variable.
pub(crate) fn is_stock(parsed: &Parsed, substitutions: &Substitutions) -> bool {
    let projected = algebra::in_scope(algebra::pattern_of(&parsed.query));
    parsed.is_plain()
        && !is_large(&parsed.query)
        && substitutions.keys().all(|variable| projected.contains(variable))
}
