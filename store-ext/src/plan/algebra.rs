//! Ways through spargebra's trees.

use oxrdf::{NamedNode, Variable};
use spargebra::Query;
use spargebra::algebra::{AggregateExpression, Expression, GraphPattern, OrderExpression};
use spargebra::term::{NamedNodePattern, TermPattern, TriplePattern};

use super::Variables;

/// The names of hidden variables start so, and a blank node's is its label after this.
pub(super) const HIDDEN: &str = "_:";

pub(crate) fn pattern_of(query: &Query) -> &GraphPattern {
    let (Query::Select { pattern, .. }
    | Query::Construct { pattern, .. }
    | Query::Describe { pattern, .. }
    | Query::Ask { pattern, .. }) = query;
    pattern
}

pub(super) fn pattern_mut(query: &mut Query) -> &mut GraphPattern {
    let (Query::Select { pattern, .. }
    | Query::Construct { pattern, .. }
    | Query::Describe { pattern, .. }
    | Query::Ask { pattern, .. }) = query;
    pattern
}

/// The same two functions for shared and for mutable references.
macro_rules! accessors {
    ($pattern:ident, $expression:ident, $($mutable:tt)?) => {
        /// The patterns and the expressions directly inside a pattern. A `SERVICE` is not ours to look into.
        pub(super) fn $pattern(pattern: &$($mutable)? GraphPattern) -> (Vec<&$($mutable)? GraphPattern>, Vec<&$($mutable)? Expression>) {
            use GraphPattern::*;
            match pattern {
                Bgp { .. } | Path { .. } | Values { .. } | Service { .. } => (vec![], vec![]),
                Join { left, right } | Lateral { left, right } | Union { left, right } | Minus { left, right } => {
                    (vec![left, right], vec![])
                }
                LeftJoin { left, right, expression } => (vec![left, right], Vec::from_iter(expression)),
                Filter { inner, expr: expression } | Extend { inner, expression, .. } => (vec![inner], vec![expression]),
                Graph { inner, .. } | Project { inner, .. } | Distinct { inner } | Reduced { inner } | Slice { inner, .. } => {
                    (vec![inner], vec![])
                }
                OrderBy { inner, expression } => {
                    let keys = IntoIterator::into_iter(expression);
                    (vec![inner], keys.map(|(OrderExpression::Asc(key) | OrderExpression::Desc(key))| key).collect())
                }
                Group { inner, aggregates, .. } => {
                    let arguments = IntoIterator::into_iter(aggregates).filter_map(|(_, aggregate)| match aggregate {
                        AggregateExpression::FunctionCall { expr, .. } => Some(expr),
                        AggregateExpression::CountSolutions { .. } => None,
                    });
                    (vec![inner], arguments.collect())
                }
            }
        }

        /// The expressions directly inside an expression.
        pub(super) fn $expression(expression: &$($mutable)? Expression) -> Vec<&$($mutable)? Expression> {
            use Expression::*;
            match expression {
                NamedNode(_) | Literal(_) | Variable(_) | Bound(_) | Exists(_) => vec![],
                UnaryPlus(a) | UnaryMinus(a) | Not(a) => vec![a],
                Or(a, b) | And(a, b) | Equal(a, b) | SameTerm(a, b) | Greater(a, b) | GreaterOrEqual(a, b) | Less(a, b)
                | LessOrEqual(a, b) | Add(a, b) | Subtract(a, b) | Multiply(a, b) | Divide(a, b) => vec![a, b],
                In(a, list) => [&$($mutable)? **a].into_iter().chain(list).collect(),
                If(a, b, c) => vec![a, b, c],
                Coalesce(list) | FunctionCall(_, list) => Vec::from_iter(list),
            }
        }
    };
}

accessors!(inside, operands,);
accessors!(inside_mut, operands_mut, mut);

#[derive(Clone, Copy)]
pub(super) enum Item<'q> {
    Pattern(&'q GraphPattern),
    Expression(&'q Expression),
}

/// An item and all that is inside it. With `only_visible`, not the insides of a sub-select.
pub(super) fn descendants(root: Item<'_>, only_visible: bool) -> impl Iterator<Item = Item<'_>> {
    let mut pending = vec![root];
    std::iter::from_fn(move || {
        let item = pending.pop()?;
        match item {
            Item::Pattern(GraphPattern::Project { .. }) if only_visible => (),
            Item::Pattern(pattern) => {
                let (patterns, expressions) = inside(pattern);
                pending.extend(patterns.into_iter().map(Item::Pattern));
                pending.extend(expressions.into_iter().map(Item::Expression));
            }
            Item::Expression(Expression::Exists(pattern)) => pending.push(Item::Pattern(pattern)),
            Item::Expression(expression) => {
                pending.extend(operands(expression).into_iter().map(Item::Expression))
            }
        }
        Some(item)
    })
}

/// The subject and the object, and those of the triple terms in them.
pub(super) fn terms_of(triple: &TriplePattern) -> Vec<&TermPattern> {
    within(vec![&triple.subject, &triple.object])
}

fn within(mut terms: Vec<&TermPattern>) -> Vec<&TermPattern> {
    let mut next = 0;
    while let Some(term) = terms.get(next) {
        if let TermPattern::Triple(inner) = term {
            terms.extend([&inner.subject, &inner.object]);
        }
        next += 1;
    }
    terms
}

pub(super) fn variable_in(name: &NamedNodePattern) -> Option<&Variable> {
    if let NamedNodePattern::Variable(variable) = name { Some(variable) } else { None }
}

pub(super) fn variables_in(term: &TermPattern) -> impl Iterator<Item = &Variable> {
    within(vec![term]).into_iter().filter_map(|term| match term {
        TermPattern::Variable(variable) => Some(variable),
        TermPattern::Triple(inner) => variable_in(&inner.predicate),
        _ => None,
    })
}

pub(super) fn variables_of(triple: &TriplePattern) -> impl Iterator<Item = &Variable> {
    variables_in(&triple.subject).chain(variable_in(&triple.predicate)).chain(variables_in(&triple.object))
}

/// The variables that a pattern may bind.
pub(super) fn in_scope(pattern: &GraphPattern) -> Variables {
    let mut variables = Variables::default();
    pattern.on_in_scope_variable(|variable| variables.extend([variable.clone()]));
    variables
}

/// The variables that every row of a pattern binds.
pub(super) fn certain(pattern: &GraphPattern) -> Variables {
    use GraphPattern::*;
    let both = |mut left: Variables, right: Variables| {
        left.extend(right);
        left
    };
    let among = |mut bound: Variables, kept: &[Variable]| {
        bound.retain(|variable| kept.contains(variable));
        bound
    };
    match pattern {
        Bgp { .. } | Path { .. } => in_scope(pattern),
        Join { left, right } | Lateral { left, right } => both(certain(left), certain(right)),
        Union { left, right } => &certain(left) & &certain(right),
        Graph { name, inner } => both(certain(inner), variable_in(name).cloned().into_iter().collect()),
        Project { inner, variables } | Group { inner, variables, .. } => among(certain(inner), variables),
        Extend { inner, variable, expression: Expression::NamedNode(_) | Expression::Literal(_) } => {
            both(certain(inner), Variables::from_iter([variable.clone()]))
        }
        Values { variables, bindings } => {
            let is_full =
                |column: &usize| bindings.iter().all(|row| row.get(*column).is_some_and(Option::is_some));
            (0..variables.len()).filter(is_full).map(|column| variables[column].clone()).collect()
        }
        _ => inside(pattern).0.first().map(|first| certain(first)).unwrap_or_default(),
    }
}

/// The expression of `ASK { FILTER(e) }`.
pub(super) fn filter_of(pattern: GraphPattern) -> Expression {
    match pattern {
        GraphPattern::Filter { expr, .. } => expr,
        GraphPattern::Project { inner, .. } => filter_of(*inner),
        _ => Expression::Literal(false.into()),
    }
}

/// Makes every sub-select in a pattern project a variable.
pub(super) fn project_also(root: &mut GraphPattern, variable: &Variable) {
    let mut patterns = vec![root];
    while let Some(pattern) = patterns.pop() {
        if let GraphPattern::Project { variables, .. } = pattern {
            variables.extend((!variables.contains(variable)).then(|| variable.clone()));
        }
        let (inner, mut expressions) = inside_mut(pattern);
        patterns.extend(inner);
        while let Some(expression) = expressions.pop() {
            match expression {
                Expression::Exists(inner) => patterns.push(inner),
                _ => expressions.extend(operands_mut(expression)),
            }
        }
    }
}

pub(super) fn sorted(variables: impl IntoIterator<Item = Variable>) -> Vec<Variable> {
    let mut variables = Vec::from_iter(variables);
    variables.sort();
    variables.dedup();
    variables
}

/// What decides the order of a query's rows.
pub(crate) enum SortKeys {
    Unordered,
    /// These columns. Rows that agree on them may come in any order.
    Columns(Vec<Variable>),
    /// Something that is not in the rows.
    Hidden,
}

pub(crate) fn order_of(query: &Query) -> SortKeys {
    let (mut pattern, columns) = (pattern_of(query), in_scope(pattern_of(query)));
    while let GraphPattern::Slice { inner, .. }
    | GraphPattern::Distinct { inner }
    | GraphPattern::Reduced { inner } = pattern
    {
        pattern = inner;
    }
    let GraphPattern::Project { inner, .. } = pattern else { return SortKeys::Unordered };
    if !matches!(**inner, GraphPattern::OrderBy { .. }) {
        return SortKeys::Unordered;
    }
    let column = |key: &Expression| match key {
        Expression::Variable(variable) if columns.contains(variable) => Some(variable.clone()),
        _ => None,
    };
    inside(inner).1.into_iter().map(column).collect::<Option<_>>().map_or(SortKeys::Hidden, SortKeys::Columns)
}

/// The predicates of a `CONSTRUCT` template. `None` if one of them is a variable.
pub(crate) fn template_predicates(query: &Query) -> Option<Vec<&NamedNode>> {
    let Query::Construct { template, .. } = query else { return None };
    template
        .iter()
        .map(|triple| if let NamedNodePattern::NamedNode(iri) = &triple.predicate { Some(iri) } else { None })
        .collect()
}

/// Whether a triple or a path stands outside every `GRAPH`.
pub(crate) fn reads_default_graph(query: &Query) -> bool {
    let reads = |root| {
        let patterns = descendants(root, false);
        patterns.filter(|item| {
            matches!(item, Item::Pattern(GraphPattern::Path { .. }))
                || matches!(item, Item::Pattern(GraphPattern::Bgp { patterns }) if !patterns.is_empty())
        })
    };
    let address =
        |item| if let Item::Pattern(pattern) = item { Some(std::ptr::from_ref(pattern)) } else { None };
    let (root, mut in_graphs) = (Item::Pattern(pattern_of(query)), rustc_hash::FxHashSet::default());
    for item in descendants(root, false) {
        if matches!(item, Item::Pattern(GraphPattern::Graph { .. })) && !in_graphs.contains(&address(item)) {
            in_graphs.extend(descendants(item, false).map(address));
        }
    }
    matches!(query, Query::Describe { .. }) || reads(root).any(|item| !in_graphs.contains(&address(item)))
}

/// The name of each `SERVICE` in some queries, and whether it is `SILENT`.
#[derive(Clone)]
pub(crate) struct ServiceCalls(Vec<(NamedNodePattern, bool)>);

impl ServiceCalls {
    /// `None` if there is none.
    pub fn of<'q>(queries: impl Iterator<Item = &'q Query>) -> Option<Self> {
        let items = queries.flat_map(|query| descendants(Item::Pattern(pattern_of(query)), false));
        let calls = items.filter_map(|item| match item {
            Item::Pattern(GraphPattern::Service { name, silent, .. }) => Some((name.clone(), *silent)),
            _ => None,
        });
        Some(Self(calls.collect())).filter(|calls| !calls.0.is_empty())
    }

    pub fn may_be_silent(&self, service: &NamedNode) -> bool {
        self.0.iter().any(|(name, silent)| {
            *silent && !matches!(name, NamedNodePattern::NamedNode(other) if other != service)
        })
    }
}

/// The first predicate that is one of Blazegraph's query hints.
pub(crate) fn query_hint(query: &Query) -> Option<&NamedNode> {
    let triples = descendants(Item::Pattern(pattern_of(query)), false).flat_map(|item| match item {
        Item::Pattern(GraphPattern::Bgp { patterns }) => &patterns[..],
        _ => &[],
    });
    triples.into_iter().find_map(|triple| match &triple.predicate {
        NamedNodePattern::NamedNode(iri)
            if iri.as_str().starts_with("http://www.bigdata.com/queryHints#") =>
        {
            Some(iri)
        }
        _ => None,
    })
}

/// The first variable that a `HAVING` reads, and that only its `SELECT` binds, which comes later.
pub(crate) fn alias_in_having(query: &Query) -> Option<&Variable> {
    descendants(Item::Pattern(pattern_of(query)), false).find_map(|item| {
        let Item::Pattern(GraphPattern::Project { inner, .. }) = item else { return None };
        let (mut pattern, mut aliases) = (&**inner, Vec::new());
        while let GraphPattern::Extend { inner, .. } | GraphPattern::OrderBy { inner, .. } = pattern {
            aliases.extend(if let GraphPattern::Extend { variable, .. } = pattern {
                Some(variable)
            } else {
                None
            });
            pattern = inner;
        }
        let GraphPattern::Filter { expr, inner } = pattern else { return None };
        matches!(**inner, GraphPattern::Group { .. }).then_some(())?;
        descendants(Item::Expression(expr), true).find_map(|item| match item {
            Item::Expression(Expression::Variable(read)) if aliases.contains(&read) => Some(read),
            _ => None,
        })
    })
}
