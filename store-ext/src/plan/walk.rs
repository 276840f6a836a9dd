//! The members of a join, in the form in which the planner moves and merges them.

use oxrdf::{Term, Triple, Variable};
use spargebra::algebra::GraphPattern;
use spargebra::term::{GroundTerm, NamedNodePattern, TermPattern, TriplePattern};

use super::algebra::{self, Item};
use super::routes::Routing;
use super::{Context, Planner, Variables, Written};
use crate::path::{Path, PathExpr, lower};
use crate::syntax::{Construct, PathVariable, VariableOrigin};

#[expect(clippy::large_enum_variant, reason = "a join has few members, and most are walks")]
pub(super) enum Member {
    Walk(Walk),
    Routes(Routing),
    Other(GraphPattern),
}

/// A path or a triple between two ends. It gives each solution once.
#[derive(Clone)]
pub(super) struct Walk {
    pub ends: [Node; 2],
    pub rel: PathExpr,
    /// What fills the registers, from slot 1 up.
    pub registers: Vec<Role>,
    /// Set while it is still one triple, which the evaluator matches itself.
    pub triple: Option<TriplePattern>,
    /// A filter can test a value, but not supply one.
    pub only_checks: bool,
    pub written: Vec<Written>,
}

#[derive(Clone, PartialEq)]
pub(super) enum Node {
    Constant(Term),
    Variable(Variable),
    /// A triple term with variables in it.
    Pattern(TermPattern),
    Unread,
}

#[derive(Clone, PartialEq)]
pub(super) enum Role {
    Constant(Term),
    /// A parameter, and whether every row is known to have a value for it.
    Parameter(Variable, bool),
    Subject,
    Result(Variable),
}

impl Node {
    pub fn variable(&self) -> Option<&Variable> {
        if let Self::Variable(variable) = self { Some(variable) } else { None }
    }
}

impl Walk {
    pub fn new(ends: [Node; 2], rel: PathExpr, written: Vec<Written>) -> Self {
        Self { ends, rel, registers: Vec::new(), triple: None, only_checks: false, written }
    }

    /// Whether it is a relation between its ends and nothing else.
    pub fn is_simple(&self) -> bool {
        self.registers.is_empty() && !self.ends.iter().any(|end| matches!(end, Node::Pattern(_)))
    }

    pub fn can_turn(&self) -> bool {
        !self.registers.contains(&Role::Subject)
    }

    /// The same walk, written from its other end.
    pub fn turn(&mut self) {
        self.ends.reverse();
        self.rel = self.rel.inverse();
    }

    /// The same walk, written from the end at which it has this variable.
    pub fn starting_at(mut self, variable: &Variable) -> Self {
        if self.ends[0].variable() != Some(variable) {
            self.turn();
        }
        self
    }

    /// The variable, if the walk is no more than a condition on one.
    pub fn only_variable(&self) -> Option<&Variable> {
        match &self.ends {
            [Node::Variable(variable), Node::Constant(_) | Node::Unread]
            | [Node::Constant(_) | Node::Unread, Node::Variable(variable)] => {
                Some(variable).filter(|_| self.is_simple())
            }
            _ => None,
        }
    }

    pub fn bound(&self) -> impl Iterator<Item = &Variable> {
        let patterns =
            self.ends.iter().filter_map(|end| if let Node::Pattern(term) = end { Some(term) } else { None });
        let results = self
            .registers
            .iter()
            .filter_map(|role| if let Role::Result(name) = role { Some(name) } else { None });
        self.ends
            .iter()
            .filter_map(Node::variable)
            .chain(patterns.flat_map(algebra::variables_in))
            .chain(results)
    }

    pub fn parameters(&self) -> impl Iterator<Item = (&Variable, bool)> {
        self.registers.iter().filter_map(|role| {
            if let Role::Parameter(name, sure) = role { Some((name, *sure)) } else { None }
        })
    }
}

pub(super) fn ground(term: &TermPattern) -> Option<Term> {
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

impl Planner<'_, '_> {
    /// Takes a join apart.
    pub(super) fn members(&mut self, pattern: GraphPattern, context: &Context) -> Vec<Member> {
        let (mut pending, mut members, placeholders) = (vec![pattern], Vec::new(), self.placeholders);
        let declares = |cell: &Option<GroundTerm>| matches!(cell, Some(GroundTerm::NamedNode(iri)) if placeholders.owns(iri));
        while let Some(pattern) = pending.pop() {
            match pattern {
                GraphPattern::Join { left, right } => pending.extend([*right, *left]),
                GraphPattern::Path { subject, path, object } => {
                    self.add_plain(subject, &path, object, context, &mut members)
                }
                GraphPattern::Bgp { patterns } => {
                    members
                        .extend(patterns.into_iter().filter_map(|triple| self.member_for(triple, context)));
                }
                // Such a table has only declared variables to spargebra.
                GraphPattern::Values { bindings, .. }
                    if bindings.first().is_some_and(|row| row.iter().any(declares)) => {}
                other => members.push(Member::Other(other)),
            }
        }
        members
    }

    pub(super) fn member_for(&mut self, triple: TriplePattern, context: &Context) -> Option<Member> {
        let NamedNodePattern::NamedNode(predicate) = &triple.predicate else {
            return Some(Member::Other(GraphPattern::Bgp { patterns: vec![triple] }));
        };
        // A placeholder that is no path has only declared a variable to spargebra.
        if self.placeholders.owns(predicate) {
            let number = self.extension_number(&triple)?;
            let extension = &self.extensions[number];
            return Some(match &extension.construct {
                Construct::Path(path) => {
                    Member::Walk(self.extended(&triple, path, &extension.variables, context))
                }
                Construct::Match(_) | Construct::Unnest(_) => Member::Routes(self.routing(number)),
            });
        }
        let path = Path::from(predicate.clone());
        let walk = self.walk(
            &triple.subject,
            &path,
            PathExpr::predicate(predicate.clone()),
            &triple.object,
            context,
        );
        Some(Member::Walk(Walk { triple: Some(triple), ..walk }))
    }

    /// Where neither end was written as a constant, both range over the nodes.
    pub(super) fn walk(
        &self,
        subject: &TermPattern,
        path: &Path,
        rel: PathExpr,
        object: &TermPattern,
        context: &Context,
    ) -> Walk {
        let ends = [subject, object].map(|term| match term {
            TermPattern::Variable(variable) => match self.substitutions.get(variable) {
                Some(value) if context.substituted.contains(variable) => Node::Constant(value.clone()),
                _ => Node::Variable(variable.clone()),
            },
            _ => ground(term).map_or_else(|| Node::Pattern(term.clone()), Node::Constant),
        });
        let rel = if ground(subject).or_else(|| ground(object)).is_none() { rel.on_nodes() } else { rel };
        let written = || Written::Path {
            subject: subject.clone(),
            path: path.clone(),
            object: object.clone(),
            negated: false,
        };
        Walk::new(ends, rel, self.explains.then(written).into_iter().collect())
    }

    fn extended(
        &self,
        triple: &TriplePattern,
        path: &Path,
        variables: &[PathVariable],
        context: &Context,
    ) -> Walk {
        let (mut names, mut registers) = (Vec::new(), Vec::new());
        for variable in variables {
            let name = variable.name.clone();
            let is_open = matches!(variable.origin, VariableOrigin::Result | VariableOrigin::Unknown);
            let supplied =
                self.substitutions.get(&name).filter(|_| is_open || context.substituted.contains(&name));
            registers.push(match (supplied, variable.origin) {
                (Some(value), _) => Role::Constant(value.clone()),
                (None, VariableOrigin::Subject) => Role::Subject,
                (None, VariableOrigin::SameGroup) => Role::Parameter(name.clone(), true),
                (None, VariableOrigin::Earlier) => Role::Parameter(name.clone(), false),
                (None, VariableOrigin::Result) => Role::Result(name.clone()),
                // It stands only inside an EXISTS, and belongs to that.
                (None, VariableOrigin::Unknown) => continue,
            });
            names.push(name);
        }
        // The path was lowered with all of these variables when it was parsed.
        let rel = lower(path, &names).unwrap_or_else(PathExpr::never);
        Walk { registers, ..self.walk(&triple.subject, path, rel, &triple.object, context) }
    }

    pub(super) fn mentioned_by(&self, member: &Member) -> Variables {
        match member {
            Member::Walk(walk) => {
                walk.bound().chain(walk.parameters().map(|(name, _)| name)).cloned().collect()
            }
            Member::Routes(routing) => {
                routing.outputs.iter().map(|(name, _)| name).chain(&routing.inputs).cloned().collect()
            }
            Member::Other(pattern) => self.mentioned(Item::Pattern(pattern)),
        }
    }
}

impl Member {
    /// The variables that it binds in every row, and those that it may bind.
    pub fn bound(&self) -> [Variables; 2] {
        match self {
            Self::Walk(walk) => {
                [(); 2].map(|()| walk.bound().filter(|_| !walk.only_checks).cloned().collect())
            }
            Self::Routes(routing) => [false, true].map(|any| {
                routing
                    .outputs
                    .iter()
                    .filter(|(_, sure)| *sure || any)
                    .map(|(name, _)| name.clone())
                    .collect()
            }),
            Self::Other(pattern) => [algebra::certain(pattern), algebra::in_scope(pattern)],
        }
    }
}
