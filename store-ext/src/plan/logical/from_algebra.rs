//! From spargebra's algebra to a logical plan.
//!
//! The parser has left a triple with a placeholder predicate for each extension, and those become atoms here.

use std::sync::Arc;

use oxiri::Iri;
use oxrdf::{BlankNode, Term, Triple, Variable};
use rustc_hash::FxHashMap;
use spareval::QueryEvaluationError;
use spargebra::Query;
use spargebra::algebra::{AggregateExpression, AggregateFunction, GraphPattern, OrderExpression};
use spargebra::term::{GroundTerm, NamedNodePattern, TermPattern, TriplePattern};

use super::{
    Aggregate, AggregateKind, Argument, Expr, InlineData, Logical, LogicalOp, PathAtom, Role, RoutesAtom,
    ServiceCall, plain,
};
use crate::path::{Path, PathExpr, Terminal, lower};
use crate::plan::{Names, Substitutions, Var, VarSet, algebra};
use crate::syntax::{Construct, Extension, Parsed, VariableOrigin};
use crate::value::Library;

pub(super) type Translated<T> = Result<T, QueryEvaluationError>;

/// A query as a tree of our own.
pub(crate) struct LogicalPlan {
    pub form: Form,
    pub root: Logical,
    pub names: Names,
    /// The variables that have a value before the query starts, in the order in which they were given.
    pub given: Vec<Var>,
    /// Those values, if they are the same for every run.
    pub known: Option<Vec<Term>>,
    /// Whether it is a filter that gets many rows of those values at a time.
    pub takes_batches: bool,
    /// Every path as the user wrote it, for the warnings.
    pub paths: Vec<Path>,
    /// The constants at the ends of paths and routes, for the same.
    pub ends: Vec<Term>,
    pub base: Option<Iri<String>>,
}

/// What a query makes of its rows.
#[derive(Clone)]
pub(crate) enum Form {
    Select(Vec<(Variable, Var)>),
    Ask,
    Construct(Vec<[TemplatePart; 3]>),
    Describe(Vec<Var>),
}

/// A place in the template of a `CONSTRUCT`.
#[derive(Clone)]
pub(crate) enum TemplatePart {
    Argument(Argument),
    /// A new node for each row. The template's blank nodes are numbered from 0.
    BlankNode(usize),
    TripleTerm(Box<[TemplatePart; 3]>),
}

impl TemplatePart {
    fn add_variables(&self, found: &mut VarSet) {
        match self {
            Self::Argument(argument) => found.extend(argument.variable()),
            Self::BlankNode(_) => (),
            Self::TripleTerm(parts) => parts.iter().for_each(|part| part.add_variables(found)),
        }
    }

    pub fn has_blank_node(&self) -> bool {
        match self {
            Self::TripleTerm(parts) => parts.iter().any(Self::has_blank_node),
            other => matches!(other, Self::BlankNode(_)),
        }
    }
}

impl Form {
    /// The variables that it reads.
    pub fn needed(&self) -> VarSet {
        let mut needed = VarSet::default();
        match self {
            Self::Select(columns) => needed.extend(columns.iter().map(|(_, variable)| *variable)),
            Self::Ask => (),
            Self::Construct(template) => {
                template.iter().flatten().for_each(|part| part.add_variables(&mut needed))
            }
            Self::Describe(variables) => needed.extend(variables.iter().copied()),
        }
        needed
    }

    /// Whether the result is the same however often a row repeats.
    pub fn ignores_repeats(&self) -> bool {
        match self {
            Self::Select(_) => false,
            Self::Construct(template) => !template.iter().flatten().any(TemplatePart::has_blank_node),
            Self::Ask | Self::Describe(_) => true,
        }
    }
}

impl LogicalPlan {
    /// Fails with a function that nobody knows, or a substituted variable that the query does not mention.
    pub fn of_query(parsed: &Parsed, substitutions: &Substitutions, library: &Library) -> Translated<Self> {
        let mut translator = Translator::new(parsed, substitutions, library);
        let pattern = algebra::pattern_of(&parsed.query);
        let root = translator.pattern(pattern)?;
        let mut projected = Vec::new();
        pattern.on_in_scope_variable(|name| projected.push(name.clone()));
        let form = match &*parsed.query {
            Query::Select { .. } => Form::Select(
                projected.into_iter().map(|name| (name.clone(), translator.variable(&name))).collect(),
            ),
            Query::Describe { .. } => {
                Form::Describe(projected.iter().map(|name| translator.variable(name)).collect())
            }
            Query::Ask { .. } => Form::Ask,
            Query::Construct { template, .. } => {
                let mut blanks = Vec::new();
                Form::Construct(
                    template.iter().map(|triple| translator.template(triple, &mut blanks)).collect(),
                )
            }
        };
        if let Some(unknown) = substitutions.keys().find(|name| !translator.was_mentioned(name)) {
            return Err(QueryEvaluationError::NotExistingSubstitutedVariable(unknown.clone()));
        }
        let given = substitutions.keys().map(|name| translator.variable(name)).collect();
        Ok(Self {
            known: Some(substitutions.values().cloned().collect()),
            ..translator.finish(form, root, given)
        })
    }
}

/// The meaning of a path. The parser has checked that it has one, so a failure is a bug of ours.
pub(super) fn lowered(path: &Path, variables: &[Variable]) -> Translated<PathExpr> {
    lower(path, variables).ok_or_else(|| {
        QueryEvaluationError::Unexpected(format!("the path {path} has a variable with no value").into())
    })
}

/// The term that a pattern stands for, if it has no variable and no blank node.
pub(crate) fn ground(term: &TermPattern) -> Option<Term> {
    Some(match term {
        TermPattern::NamedNode(iri) => iri.clone().into(),
        TermPattern::Literal(literal) => literal.clone().into(),
        TermPattern::Triple(triple) => {
            let NamedNodePattern::NamedNode(predicate) = &triple.predicate else { return None };
            Triple::from_terms(ground(&triple.subject)?, predicate.clone(), ground(&triple.object)?)
                .ok()?
                .into()
        }
        TermPattern::BlankNode(_) | TermPattern::Variable(_) => return None,
    })
}

pub(super) struct Translator<'q> {
    parsed: &'q Parsed,
    substitutions: &'q Substitutions,
    pub library: &'q Library,
    pub names: Names,
    /// What each name stands for in the current sub-select.
    scope: FxHashMap<Variable, Var>,
    blank_nodes: FxHashMap<BlankNode, Var>,
    /// Whether the next projection is that of the whole query, which hides nothing from the caller.
    pub is_outermost: bool,
    /// Set while an expression may ask for a [salt](Self::expression_on), and then that variable if it has.
    pub salt: Option<Option<Var>>,
    /// The substituted variables that occur anywhere.
    mentioned: Vec<Variable>,
    paths: Vec<Path>,
    ends: Vec<Term>,
}

impl<'q> Translator<'q> {
    pub fn new(parsed: &'q Parsed, substitutions: &'q Substitutions, library: &'q Library) -> Self {
        let (names, scope, blank_nodes, mentioned) = Default::default();
        let paths = parsed.extensions.iter().flat_map(Extension::paths).collect();
        Self {
            parsed,
            substitutions,
            library,
            names,
            scope,
            blank_nodes,
            is_outermost: true,
            salt: None,
            mentioned,
            paths,
            ends: Vec::new(),
        }
    }

    pub fn finish(self, form: Form, root: Logical, given: Vec<Var>) -> LogicalPlan {
        let base = self.parsed.query.base_iri().cloned();
        LogicalPlan {
            form,
            root,
            names: self.names,
            given,
            known: None,
            takes_batches: false,
            paths: self.paths,
            ends: self.ends,
            base,
        }
    }

    fn was_mentioned(&self, name: &Variable) -> bool {
        self.mentioned.contains(name)
    }

    pub fn variable(&mut self, name: &Variable) -> Var {
        self.scope.get(name).copied().unwrap_or_else(|| {
            self.mentioned.extend(self.substitutions.contains_key(name).then(|| name.clone()));
            // spargebra gives random names to the variables that it makes, such as those for aggregates.
            let is_random =
                name.as_str().len() >= 24 && name.as_str().bytes().all(|byte| byte.is_ascii_hexdigit());
            let variable = self.names.add((!is_random).then(|| name.clone()));
            self.scope.insert(name.clone(), variable);
            variable
        })
    }

    fn name(&mut self, name: &NamedNodePattern) -> Argument {
        match name {
            NamedNodePattern::NamedNode(iri) => Argument::Constant(iri.clone().into()),
            NamedNodePattern::Variable(name) => Argument::Variable(self.variable(name)),
        }
    }

    /// A triple term with variables becomes a variable, and adds the members that take it apart to `parts`.
    fn argument(&mut self, term: &TermPattern, parts: &mut Vec<Logical>) -> Argument {
        Argument::Variable(match (ground(term), term) {
            (Some(constant), _) => return Argument::Constant(constant),
            (_, TermPattern::Variable(name)) => self.variable(name),
            (_, TermPattern::BlankNode(blank)) => {
                *self.blank_nodes.entry(blank.clone()).or_insert_with(|| self.names.fresh())
            }
            (_, term) => {
                let (whole, place) = (self.names.fresh(), parts.len());
                if let TermPattern::Triple(triple) = term {
                    let subject = self.argument(&triple.subject, parts);
                    let inside =
                        [subject, self.name(&triple.predicate), self.argument(&triple.object, parts)];
                    parts.insert(place, LogicalOp::TripleTerm(whole, inside.into()).into());
                }
                whole
            }
        })
    }

    fn template(&mut self, triple: &TriplePattern, blanks: &mut Vec<BlankNode>) -> [TemplatePart; 3] {
        let [subject, object] = [&triple.subject, &triple.object].map(|term| match term {
            TermPattern::BlankNode(blank) => {
                TemplatePart::BlankNode(blanks.iter().position(|known| known == blank).unwrap_or_else(|| {
                    blanks.push(blank.clone());
                    blanks.len() - 1
                }))
            }
            TermPattern::Triple(inner) => TemplatePart::TripleTerm(self.template(inner, blanks).into()),
            _ => TemplatePart::Argument(self.argument(term, &mut Vec::new())),
        });
        [subject, TemplatePart::Argument(self.name(&triple.predicate)), object]
    }

    pub fn boxed(&mut self, pattern: &GraphPattern) -> Translated<Box<Logical>> {
        self.pattern(pattern).map(Box::new)
    }

    fn pattern(&mut self, pattern: &GraphPattern) -> Translated<Logical> {
        use GraphPattern::*;
        let op = match pattern {
            Bgp { .. } | Path { .. } | Join { .. } => return self.join(pattern),
            Filter { expr, inner } => {
                let mut inner = self.pattern(inner)?;
                let filter = self.expression_on(&mut inner, expr, &mut None)?;
                return Ok(inner.filter(filter.conjuncts()));
            }
            LeftJoin { left, right, expression } => {
                let (left, right) = (self.boxed(left)?, self.boxed(right)?);
                let filters =
                    expression.as_ref().map(|expression| self.expression(expression)).transpose()?;
                LogicalOp::LeftJoin { left, right, filters: filters.map(Expr::conjuncts).unwrap_or_default() }
            }
            Minus { left, right } => LogicalOp::Minus { left: self.boxed(left)?, right: self.boxed(right)? },
            Lateral { left, right } => {
                LogicalOp::Lateral { left: self.boxed(left)?, right: self.boxed(right)? }
            }
            Union { .. } => {
                let (mut pending, mut branches) = (vec![pattern], Vec::new());
                while let Some(part) = pending.pop() {
                    match part {
                        Union { left, right } => pending.extend([&**right, left]),
                        _ => branches.push(self.pattern(part)?),
                    }
                }
                LogicalOp::Union(branches)
            }
            Graph { name, inner } => LogicalOp::Graph { name: self.name(name), inner: self.boxed(inner)? },
            Extend { .. } => return self.extensions(pattern),
            Values { variables, bindings } => self.values(variables, bindings),
            Service { name, inner, silent } => self.service(name, inner, *silent),
            Project { inner, variables } => self.project(inner, variables)?,
            Group { inner, variables, aggregates } => self.group(inner, variables, aggregates)?,
            OrderBy { inner, expression } => {
                let inner = self.boxed(inner)?;
                let keys = expression.iter().map(|key| match key {
                    OrderExpression::Asc(key) => Ok((self.expression(key)?, false)),
                    OrderExpression::Desc(key) => Ok((self.expression(key)?, true)),
                });
                LogicalOp::Sort { inner, keys: keys.collect::<Translated<_>>()?, limit: None }
            }
            Distinct { inner } | Reduced { inner } => LogicalOp::Distinct { inner: self.boxed(inner)? },
            Slice { inner, start, length } => {
                LogicalOp::Slice { inner: self.boxed(inner)?, offset: *start, limit: *length }
            }
        };
        Ok(op.into())
    }

    /// A chain of `BIND`s, or the expressions of a `SELECT`.
    fn extensions(&mut self, mut pattern: &GraphPattern) -> Translated<Logical> {
        let mut chain = Vec::new();
        while let GraphPattern::Extend { inner, variable, expression } = pattern {
            chain.push((variable, expression));
            pattern = inner;
        }
        let (mut rows, mut salt) = (self.pattern(pattern)?, None);
        for (name, expression) in chain.into_iter().rev() {
            let expression = self.expression_on(&mut rows, expression, &mut salt)?;
            rows = LogicalOp::Extend { inner: rows.into(), expression, variable: self.variable(name) }.into();
        }
        Ok(rows)
    }

    fn values(&mut self, variables: &[Variable], bindings: &[Vec<Option<GroundTerm>>]) -> LogicalOp {
        let row = |row: &Vec<Option<GroundTerm>>| {
            (0..variables.len()).map(|column| Some(row.get(column)?.clone()?.into())).collect()
        };
        let rows = bindings.iter().map(row).collect();
        let variables = variables.iter().map(|name| self.variable(name)).collect();
        LogicalOp::Values(Arc::new(InlineData { variables, rows }))
    }

    fn service(&mut self, name: &NamedNodePattern, pattern: &GraphPattern, is_silent: bool) -> LogicalOp {
        let names = algebra::sorted(algebra::in_scope(pattern));
        let variables = names.into_iter().map(|name| (name.clone(), self.variable(&name))).collect();
        LogicalOp::Service(Arc::new(ServiceCall {
            name: self.name(name),
            pattern: pattern.clone(),
            is_silent,
            variables,
        }))
    }

    fn project(&mut self, inner: &GraphPattern, names: &[Variable]) -> Translated<LogicalOp> {
        let visible: FxHashMap<_, _> = names.iter().map(|name| (name.clone(), self.variable(name))).collect();
        if std::mem::take(&mut self.is_outermost) {
            return Ok(LogicalOp::Project {
                inner: self.boxed(inner)?,
                variables: visible.into_values().collect(),
            });
        }
        let (variables, outer) =
            (visible.values().copied().collect(), std::mem::replace(&mut self.scope, visible));
        let inner = self.boxed(inner)?;
        self.scope = outer;
        Ok(LogicalOp::Project { inner, variables })
    }

    fn group(
        &mut self,
        pattern: &GraphPattern,
        keys: &[Variable],
        aggregates: &[(Variable, AggregateExpression)],
    ) -> Translated<LogicalOp> {
        let (inner, keys) = (self.boxed(pattern)?, keys.iter().map(|key| self.variable(key)).collect());
        let aggregates = aggregates.iter().map(|(result, aggregate)| {
            let (kind, is_distinct, arguments) = match aggregate {
                AggregateExpression::CountSolutions { distinct } => {
                    let columns =
                        if *distinct { algebra::sorted(algebra::in_scope(pattern)) } else { Vec::new() };
                    let columns = columns.iter().map(|name| Expr::Variable(self.variable(name)));
                    (AggregateKind::CountRows, *distinct, columns.collect())
                }
                AggregateExpression::FunctionCall { name, expr, distinct } => {
                    (self.aggregate_kind(name)?, *distinct, vec![self.expression(expr)?])
                }
            };
            Ok(Aggregate { result: self.variable(result), kind, is_distinct, arguments })
        });
        Ok(LogicalOp::Group { inner, keys, aggregates: aggregates.collect::<Translated<_>>()? })
    }

    fn aggregate_kind(&self, function: &AggregateFunction) -> Translated<AggregateKind> {
        Ok(match function {
            AggregateFunction::Count => AggregateKind::Count,
            AggregateFunction::Sum => AggregateKind::Sum,
            AggregateFunction::Avg => AggregateKind::Average,
            AggregateFunction::Min => AggregateKind::Min,
            AggregateFunction::Max => AggregateKind::Max,
            AggregateFunction::Sample => AggregateKind::Sample,
            AggregateFunction::GroupConcat { separator } => {
                AggregateKind::GroupConcat(separator.clone().unwrap_or_else(|| " ".to_owned()))
            }
            AggregateFunction::Custom(name) if self.library.aggregates.contains_key(name) => {
                AggregateKind::Custom(name.clone())
            }
            AggregateFunction::Custom(name) => {
                return Err(QueryEvaluationError::UnsupportedCustomFunction(name.clone()));
            }
        })
    }

    fn join(&mut self, pattern: &GraphPattern) -> Translated<Logical> {
        let (mut pending, mut members, placeholders) = (vec![pattern], Vec::new(), &self.parsed.placeholders);
        let declares = |cell: &Option<GroundTerm>| matches!(cell, Some(GroundTerm::NamedNode(iri)) if placeholders.owns(iri));
        while let Some(pattern) = pending.pop() {
            match pattern {
                GraphPattern::Join { left, right } => pending.extend([&**right, left]),
                GraphPattern::Bgp { patterns } => self.triples(patterns, &mut members)?,
                GraphPattern::Path { subject, path, object } => {
                    let mut parts = Vec::new();
                    let ends = [subject, object].map(|end| self.argument(end, &mut parts));
                    self.paths.push(plain::typed(path));
                    self.note_ends([subject, object]);
                    members.push(plain::expanded(ends, path, &mut self.names)?);
                    members.extend(parts);
                }
                // The parser made this table only to declare the variables of a `MATCH` to spargebra.
                GraphPattern::Values { bindings, .. }
                    if bindings.first().is_some_and(|row| row.iter().any(declares)) => {}
                other => members.push(self.pattern(other)?),
            }
        }
        // A `SERVICE` waits for the pattern that names its endpoint, even if that is written after it.
        let mut later = VarSet::default();
        for place in (0..members.len()).rev() {
            later |= &members[place].usage.certain;
            if matches!(&members[place].op, LogicalOp::Service(call) if call.name.variable().is_some_and(|name| later.contains(name)))
            {
                members[place..].rotate_left(1);
            }
        }
        Ok(Logical::join(members, Vec::new()))
    }

    /// spargebra puts the triples inside `[ ]` before the one around them. A path among those waits here for the
    /// triple that binds its parameter.
    fn triples(&mut self, triples: &[TriplePattern], members: &mut Vec<Logical>) -> Translated<()> {
        let (mut bound, mut waiting) = (VarSet::default(), Vec::new());
        members.iter().for_each(|member| bound |= &member.usage.possible);
        for triple in triples {
            let mut parts = Vec::new();
            self.triple(triple, &mut parts)?;
            let variables = self.extension_of(triple).into_iter().flat_map(|extension| &extension.variables);
            let needs: VarSet = variables
                .filter(|inside| inside.origin == VariableOrigin::SameGroup)
                .map(|inside| self.variable(&inside.name))
                .collect();
            waiting.push((needs, parts));
            while let Some(ready) = waiting.iter().position(|(needs, _)| needs.is_subset(&bound)) {
                let (_, parts) = waiting.remove(ready);
                parts.iter().for_each(|part| bound |= &part.usage.possible);
                members.extend(parts);
            }
        }
        members.extend(waiting.into_iter().flat_map(|(_, parts)| parts));
        Ok(())
    }

    /// The extension that a triple stands for.
    fn extension_of(&self, triple: &TriplePattern) -> Option<&'q Extension> {
        let NamedNodePattern::NamedNode(iri) = &triple.predicate else { return None };
        self.parsed.extensions.get(self.parsed.placeholders.number(iri)?)
    }

    fn triple(&mut self, triple: &TriplePattern, members: &mut Vec<Logical>) -> Translated<()> {
        let (extension, mut parts) = (self.extension_of(triple), Vec::new());
        // A placeholder with no extension has only declared a variable to spargebra.
        if extension.is_none()
            && matches!(&triple.predicate, NamedNodePattern::NamedNode(iri) if self.parsed.placeholders.owns(iri))
        {
            return Ok(());
        }
        let [subject, object] = [&triple.subject, &triple.object].map(|end| self.argument(end, &mut parts));
        members.push(match (extension, &triple.predicate) {
            (Some(extension @ Extension { construct: Construct::Path(path), .. }), _) => {
                self.note_ends([&triple.subject, &triple.object]);
                self.extended_path([subject, object], path, extension)?.into()
            }
            (Some(extension), _) => LogicalOp::Routes(self.routes(extension).into()).into(),
            (None, NamedNodePattern::NamedNode(iri)) => {
                // spargebra has split a path such as `:a/:b` into triples that meet at a blank node.
                let is_piece = [&triple.subject, &triple.object]
                    .iter()
                    .any(|end| matches!(end, TermPattern::BlankNode(_)));
                let written = crate::path::Path::from(iri.clone());
                if is_piece {
                    self.paths.push(written.clone());
                    self.note_ends([&triple.subject, &triple.object]);
                }
                PathAtom::new([subject, object], written, PathExpr::predicate(iri.clone())).into()
            }
            (None, predicate) => LogicalOp::Triple([subject, self.name(predicate), object].into()).into(),
        });
        members.extend(parts);
        Ok(())
    }

    fn note_ends(&mut self, ends: [&TermPattern; 2]) {
        self.ends.extend(ends.into_iter().filter_map(|end| match end {
            TermPattern::Variable(name) => self.substitutions.get(name).cloned(),
            _ => ground(end),
        }));
    }

    fn extended_path(
        &mut self,
        ends: [Argument; 2],
        path: &Path,
        extension: &Extension,
    ) -> Translated<PathAtom> {
        let (mut names, mut registers) = (Vec::new(), Vec::new());
        for inside in &extension.variables {
            let variable = self.variable(&inside.name);
            registers.push(match (inside.origin, self.substitutions.get(&inside.name)) {
                (VariableOrigin::Result | VariableOrigin::Unknown, Some(value)) => {
                    Role::Constant(value.clone())
                }
                (VariableOrigin::Subject, _) => Role::Subject,
                (VariableOrigin::SameGroup | VariableOrigin::Earlier, _) => Role::Parameter(variable),
                (VariableOrigin::Result, None) => Role::Result(variable),
                // It stands only inside an EXISTS, and belongs to that.
                (VariableOrigin::Unknown, None) => continue,
            });
            names.push(inside.name.clone());
        }
        Ok(PathAtom { registers, ..PathAtom::new(ends, path.clone(), lowered(path, &names)?) })
    }

    fn routes(&mut self, extension: &Extension) -> RoutesAtom {
        if let Construct::Match(pattern) = &extension.construct {
            self.ends.extend(pattern.routes.iter().flat_map(|route| &route.ends).filter_map(
                |end| match end {
                    Terminal::Constant(term) => Some(term.clone()),
                    Terminal::Variable(name) => self.substitutions.get(name).cloned(),
                    Terminal::Blank(_) => None,
                },
            ));
        }
        let mut parameters: Vec<(Variable, Argument)> = Vec::new();
        for inside in &extension.variables {
            let variable = self.variable(&inside.name);
            let value = match (inside.origin, self.substitutions.get(&inside.name)) {
                _ if parameters.iter().any(|(known, _)| *known == inside.name) => continue,
                (VariableOrigin::Unknown, None) => continue,
                (VariableOrigin::Unknown, Some(value)) => Argument::Constant(value.clone()),
                _ => Argument::Variable(variable),
            };
            parameters.push((inside.name.clone(), value));
        }
        let outputs =
            extension.outputs().iter().map(|(name, is_certain)| (self.variable(name), *is_certain)).collect();
        RoutesAtom { construct: extension.construct.clone(), outputs, parameters }
    }
}
