//! The algebra's side of a translation into another language. An error is the construct that stands in the way.

use std::mem::take;

use oxrdf::{Term, Variable};
use spargebra::algebra::{Expression, GraphPattern};
use spargebra::term::{NamedNodePattern, TermPattern, TriplePattern};
use spargebra::{Query, SparqlParser};

use super::Variables;
use super::algebra::{self, HIDDEN, certain, inside_mut, operands_mut, pattern_mut};
use super::logical::{ground, holds_off_graph, typed};
use super::names::{name_blank_nodes, visit};
use crate::path::{PathExpr, lower};
use crate::syntax::{Construct, Extension, Parsed, VariableOrigin};

type Exported<T> = Result<T, &'static str>;

fn path_of(extension: &Extension) -> Exported<(PathExpr, Vec<Variable>)> {
    let Construct::Path(path) = &extension.construct else { return Err("MATCH and UNNEST") };
    if extension.variables.iter().any(|variable| variable.origin == VariableOrigin::Result) {
        return Err("a result variable");
    }
    let parameters = extension.variables.iter().filter(|variable| variable.origin != VariableOrigin::Unknown);
    let parameters: Vec<_> = parameters.map(|variable| variable.name.clone()).collect();
    Ok((lower(path, &parameters).ok_or("a variable that the caller supplies")?, parameters))
}

fn extension<'p>(parsed: &'p Parsed, triple: &TriplePattern) -> Option<&'p Extension> {
    let NamedNodePattern::NamedNode(predicate) = &triple.predicate else { return None };
    parsed.extensions.get(parsed.placeholders.number(predicate)?)
}

fn with_blank_nodes_named(parsed: &Parsed) -> Exported<Query> {
    let mut query = parsed.query.clone().into_inner();
    name_blank_nodes(pattern_mut(&mut query));
    if parsed.definitions.is_empty() { Ok(query) } else { Err("DEFINE") }
}

/// The terms that are in each of the lists, and that each of the paths reaches from its starts. With neither, the nodes.
#[derive(Default)]
pub(crate) struct Reached {
    pub listed: Vec<Vec<Term>>,
    pub arrivals: Vec<(Reached, PathExpr)>,
}

/// The values of the one variable that a query selects, if its pattern is a tree of paths.
pub(crate) fn reached_by(parsed: &Parsed) -> Exported<Reached> {
    const SHAPE: &str =
        "a query that is not SELECT with one variable, over triples, paths and VALUES in the default graph";
    let Query::Select { mut pattern, dataset: None, .. } = with_blank_nodes_named(parsed)? else {
        return Err(SHAPE);
    };
    while let GraphPattern::Distinct { inner } | GraphPattern::Reduced { inner } = pattern {
        pattern = *inner;
    }
    parsed.extensions.iter().try_for_each(|extension| path_of(extension).map(drop))?;
    let GraphPattern::Project { inner, variables } = pattern else { return Err(SHAPE) };
    let ([answer], mut pending, mut tree) =
        (<[_; 1]>::try_from(variables).map_err(|_| SHAPE)?, vec![*inner], Tree::default());
    while let Some(pattern) = pending.pop() {
        match pattern {
            GraphPattern::Join { left, right } => pending.extend([*right, *left]),
            GraphPattern::Path { subject, path, object } => {
                let rel = lower(&typed(&path), &[]).ok_or(SHAPE)?;
                tree.paths
                    .push(([subject, object], if holds_off_graph(&path) { rel } else { rel.on_nodes() }));
            }
            GraphPattern::Bgp { patterns } => {
                for triple in patterns {
                    let rel = match (extension(parsed, &triple).map(path_of).transpose()?, triple.predicate) {
                        (Some((rel, parameters)), _) if parameters.is_empty() => rel,
                        (None, NamedNodePattern::NamedNode(predicate)) => PathExpr::predicate(predicate),
                        _ => return Err("a variable in a path"),
                    };
                    tree.paths.push(([triple.subject, triple.object], rel));
                }
            }
            GraphPattern::Values { variables, bindings } if variables.len() == 1 => {
                let terms =
                    bindings.into_iter().flatten().map(|term| term.map(Term::from)).collect::<Option<_>>();
                tree.lists.push((variables[0].clone(), terms.ok_or("UNDEF")?));
            }
            _ => return Err(SHAPE),
        }
    }
    let reached = tree.reached(&answer, &mut Vec::new())?;
    let is_bound = !reached.listed.is_empty() || !reached.arrivals.is_empty();
    if tree.paths.is_empty() && tree.lists.is_empty() && is_bound {
        Ok(reached)
    } else {
        Err("a pattern that is not joined to the selected variable")
    }
}

#[derive(Default)]
struct Tree {
    paths: Vec<([TermPattern; 2], PathExpr)>,
    lists: Vec<(Variable, Vec<Term>)>,
}

impl Tree {
    /// Takes out all that hangs on a variable.
    fn reached(&mut self, variable: &Variable, met: &mut Vec<Variable>) -> Exported<Reached> {
        if met.contains(variable) {
            return Err("a pattern with a cycle");
        }
        met.push(variable.clone());
        let (here, listed) =
            (TermPattern::from(variable.clone()), self.lists.extract_if(.., |(name, _)| name == variable));
        let mut reached = Reached { listed: listed.map(|(_, terms)| terms).collect(), arrivals: Vec::new() };
        for ([subject, object], rel) in
            self.paths.extract_if(.., |(ends, _)| ends.contains(&here)).collect::<Vec<_>>()
        {
            let (other, rel) = if object == here { (subject, rel) } else { (object, rel.inverse()) };
            reached.arrivals.push(match (ground(&other), other) {
                (Some(term), _) => (Reached { listed: vec![vec![term]], arrivals: Vec::new() }, rel),
                (_, TermPattern::Variable(other)) if other == *variable && rel.fixed_length() == Some(0) => {
                    (Reached::default(), rel)
                }
                (_, TermPattern::Variable(other)) => (self.reached(&other, met)?, rel.on_nodes()),
                _ => return Err("a triple term with a variable"),
            });
        }
        Ok(reached)
    }
}

/// An extended path between its ends, which are given as text.
pub(crate) struct Occurrence {
    pub ends: [String; 2],
    pub rel: PathExpr,
    /// What fills its registers, from slot 1 up.
    pub parameters: Vec<Variable>,
    /// Every variable of the query.
    pub taken: Vec<Variable>,
}

/// The inside of a group, and an expression to apply once the parameters are bound.
pub(crate) struct Replacement {
    pub pattern: String,
    pub filter: Option<String>,
}

pub(crate) fn variables_of_query(parsed: &Parsed) -> Vec<Variable> {
    let mut found = Vec::new();
    visit(pattern_mut(&mut parsed.query.clone().into_inner()), false, &mut |variable| {
        found.push(variable.clone())
    });
    found
}

/// The text of a query with each extended path replaced. Its blank nodes become variables that start with `prefix`.
pub(crate) fn with_plain_patterns(
    parsed: &Parsed,
    prefix: &str,
    replace: &mut dyn FnMut(Occurrence) -> Exported<Replacement>,
) -> Exported<String> {
    parsed.extensions.iter().try_for_each(|extension| path_of(extension).map(drop))?;
    let (mut query, mut taken) = (with_blank_nodes_named(parsed)?, Vec::new());
    visit(pattern_mut(&mut query), false, &mut |variable| {
        let place = taken.iter().position(|known| known == variable).unwrap_or(taken.len());
        taken.extend((place == taken.len()).then(|| variable.clone()));
        if variable.as_str().starts_with(HIDDEN) {
            *variable = Variable::new_unchecked(format!("{prefix}b{place}"));
        }
    });
    Splicer { parsed, taken, graph: None, replace }
        .pattern(pattern_mut(&mut query), &Variables::default())?;
    super::make_printable(pattern_mut(&mut query));
    Ok(query.to_string())
}

struct Splicer<'s> {
    parsed: &'s Parsed,
    taken: Vec<Variable>,
    /// The variable of the `GRAPH` around. oxigraph loses it in a sub-select that does not project it.
    graph: Option<Variable>,
    replace: &'s mut dyn FnMut(Occurrence) -> Exported<Replacement>,
}

impl Splicer<'_> {
    /// Every row that the pattern's own filters see binds `outer`.
    fn pattern(&mut self, pattern: &mut GraphPattern, outer: &Variables) -> Exported<()> {
        let filters = self.group(pattern, outer)?;
        *pattern = filters
            .into_iter()
            .fold(take(pattern), |inner, expr| GraphPattern::Filter { expr, inner: inner.into() });
        Ok(())
    }

    /// Gives the filters that are still to be applied to it.
    fn group(&mut self, pattern: &mut GraphPattern, outer: &Variables) -> Exported<Vec<Expression>> {
        let is_join = matches!(pattern, GraphPattern::Bgp { .. } | GraphPattern::Join { .. });
        let (bound, mut filters) =
            (if is_join { outer | &certain(pattern) } else { Variables::default() }, Vec::new());
        self.member(pattern, &bound, &mut filters).map(|()| filters)
    }

    /// A part of a join in which every row binds `bound`. The `filters` are for the whole join.
    fn member(
        &mut self,
        pattern: &mut GraphPattern,
        bound: &Variables,
        filters: &mut Vec<Expression>,
    ) -> Exported<()> {
        match pattern {
            GraphPattern::Join { left, right } => {
                [left, right].into_iter().try_for_each(|part| self.member(part, bound, filters))
            }
            GraphPattern::Bgp { patterns } => {
                let extended: Vec<_> =
                    patterns.extract_if(.., |triple| extension(self.parsed, triple).is_some()).collect();
                for triple in extended {
                    let right = self.replaced(&triple, bound, filters)?.into();
                    *pattern = GraphPattern::Join { left: take(pattern).into(), right };
                }
                Ok(())
            }
            GraphPattern::LeftJoin { left, right, expression } => {
                let before = certain(left);
                self.pattern(left, &Variables::default())?;
                self.expressions(Vec::from_iter(expression.as_mut()), &(&before | &certain(right)))?;
                let conditions = expression.take().into_iter().chain(self.group(right, &before)?);
                *expression = conditions.reduce(|a, b| Expression::And(a.into(), b.into()));
                Ok(())
            }
            GraphPattern::Graph { name, inner } => {
                let outer = std::mem::replace(&mut self.graph, algebra::variable_in(name).cloned());
                self.pattern(inner, &Variables::default()).map(|()| self.graph = outer)
            }
            _ => {
                let (patterns, expressions) = inside_mut(pattern);
                let seen = patterns.first().filter(|_| !expressions.is_empty()).map(|inner| certain(inner));
                patterns.into_iter().try_for_each(|inner| self.pattern(inner, &Variables::default()))?;
                self.expressions(expressions, &seen.unwrap_or_default())
            }
        }
    }

    fn expressions(&mut self, mut expressions: Vec<&mut Expression>, bound: &Variables) -> Exported<()> {
        while let Some(expression) = expressions.pop() {
            match expression {
                Expression::Exists(inner) => self.pattern(inner, bound)?,
                _ => expressions.extend(operands_mut(expression)),
            }
        }
        Ok(())
    }

    fn replaced(
        &mut self,
        triple: &TriplePattern,
        bound: &Variables,
        filters: &mut Vec<Expression>,
    ) -> Exported<GraphPattern> {
        let (rel, parameters) = extension(self.parsed, triple).map_or(Err("a placeholder"), path_of)?;
        if !parameters.iter().all(|parameter| bound.contains(parameter)) {
            return Err(
                "a parameter that may be unbound, or comes from further out than one OPTIONAL or EXISTS",
            );
        }
        let ends = [&triple.subject, &triple.object];
        if ends.iter().any(|end| matches!(end, TermPattern::Triple(_)) && ground(end).is_none()) {
            return Err("a triple term with a variable as the end of an extended path");
        }
        let rel = if ends.iter().all(|end| ground(end).is_none()) { rel.on_nodes() } else { rel };
        let occurrence =
            Occurrence { ends: ends.map(ToString::to_string), rel, parameters, taken: self.taken.clone() };
        let Replacement { pattern, filter } = (self.replace)(occurrence)?;
        let parse = |inside: &str| {
            let (text, too_large) = (format!("ASK {{ {inside} }}"), "a path that takes so large a pattern");
            crate::syntax::stack_needed(&text).map_err(|_| too_large)?;
            match SparqlParser::new().parse_query(&text) {
                Ok(Query::Ask { pattern: GraphPattern::Project { mut inner, .. }, .. }) => {
                    self.graph.iter().for_each(|graph| algebra::project_also(&mut inner, graph));
                    Ok(*inner)
                }
                _ => Err("this path, for a reason that is not known"),
            }
        };
        filters.extend(
            filter.map(|filter| parse(&format!("FILTER({filter})")).map(algebra::filter_of)).transpose()?,
        );
        parse(&pattern)
    }
}
