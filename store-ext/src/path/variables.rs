//! The rules for variables in a path: which are free, and which the path fixes.
//!
//! A path *fixes* `?v` if every way through it first meets `?v` where the data gives it a value: in a step
//! `?v`, or in a test `K = ?v`. Only such a variable can be a result of the path, or be named by a `LET` with
//! no key. Any other needs its value from outside.

use oxrdf::Variable;

use super::ast::{Part, Path, PathKind, StepKind};
use super::deep;
use super::test::{Operand, OperandKind, Right, TestKind, Value, ValueKind};
use crate::value::Comparison;

/// How the ways through a part first use one variable.
#[derive(Clone, Copy, PartialEq)]
enum FirstUse {
    /// No way uses it.
    Nothing,
    /// Every way gives it a value.
    Fixes,
    /// Some ways fix it, and the others do not use it.
    MayFix,
    /// Some way needs a value that it has not given.
    Reads,
}

impl FirstUse {
    /// For one part after another.
    fn then(self, next: Self) -> Self {
        match (self, next) {
            (Self::Nothing, _) | (Self::MayFix, Self::Fixes | Self::Reads) => next,
            _ => self,
        }
    }

    /// For two alternatives.
    fn or(self, other: Self) -> Self {
        match (self, other) {
            (Self::Reads, _) | (_, Self::Reads) => Self::Reads,
            _ if self == other => self,
            _ => Self::MayFix,
        }
    }

    /// For a part that cannot give a value to what is around it, as under `NOT`.
    fn as_read(self) -> Self {
        if self == Self::Nothing { self } else { Self::Reads }
    }
}

impl<'a> Part<'a> {
    /// The variables that this part names itself, each with whether it must get a value from somewhere.
    fn own_variables(self) -> Vec<(&'a Variable, bool)> {
        match self {
            Self::Path(path) => match path.kind() {
                PathKind::Step(StepKind::Variable(variable), _) => vec![(variable, true)],
                _ => Vec::new(),
            },
            Self::Test(test) => match test.kind() {
                TestKind::Filter(filter) => {
                    let needed = filter.needed.iter().map(|variable| (variable, true));
                    needed.chain(filter.optional.iter().map(|variable| (variable, false))).collect()
                }
                _ => Vec::new(),
            },
            Self::Value(Value(ValueKind::Variable(variable))) => vec![(variable, true)],
            Self::Value(_) | Self::Operand(_) => Vec::new(),
        }
    }

    /// Adds the variables that are not `local`, each with whether it needs a value.
    fn collect_free(self, local: &mut Vec<&'a Variable>, free: &mut Vec<(Variable, bool)>) {
        for (variable, needed) in self.own_variables().into_iter().filter(|(v, _)| !local.contains(v)) {
            match free.iter_mut().find(|(known, _)| known == variable) {
                Some((_, already_needed)) => *already_needed |= needed,
                None => free.push((variable.clone(), needed)),
            }
        }
        deep(|| {
            if let Self::Path(path) = self
                && let PathKind::Let(variable, key, body) = path.kind()
            {
                key.iter().for_each(|key| Self::Path(key).collect_free(local, free));
                local.push(variable);
                Self::Path(body).collect_free(local, free);
                local.pop();
            } else {
                self.children().into_iter().for_each(|child| child.collect_free(local, free));
            }
        });
    }

    fn first_use(self, variable: &Variable) -> FirstUse {
        let of = |part: Self| deep(|| part.first_use(variable));
        let in_order = || self.children().into_iter().map(of).fold(FirstUse::Nothing, FirstUse::then);
        let in_branches =
            || self.children().into_iter().map(of).reduce(FirstUse::or).unwrap_or(FirstUse::Nothing);
        let named_here = self.own_variables().iter().any(|(own, _)| *own == variable);
        match self {
            Self::Path(_) if named_here => FirstUse::Fixes,
            _ if named_here => FirstUse::Reads,
            Self::Path(path) => match path.kind() {
                PathKind::Alternative(_) => in_branches(),
                PathKind::Repeat(_, 0, _) | PathKind::Complement(_) => in_order().as_read(),
                PathKind::Except(a, b) | PathKind::Ends(_, a, b) => {
                    of(Self::Path(a)).then(of(Self::Path(b)).as_read())
                }
                PathKind::Let(local, key, _) if local == variable => {
                    key.as_ref().map_or(FirstUse::Nothing, |key| of(Self::Path(key)))
                }
                _ => in_order(),
            },
            Self::Test(test) => match test.kind() {
                TestKind::Or(_) => in_branches(),
                TestKind::Not(_) => in_order().as_read(),
                TestKind::Compare(
                    Operand(OperandKind::Values(key)),
                    Comparison::Equal,
                    Right::Value(Value(ValueKind::Variable(right))),
                ) if right == variable => of(Self::Path(key)).then(FirstUse::Fixes),
                _ => in_order(),
            },
            Self::Operand(Operand(OperandKind::Count(_))) => in_order().as_read(),
            Self::Operand(_) | Self::Value(_) => in_order(),
        }
    }
}

impl Path {
    /// The variables that no `LET` in the path names, each with whether it needs a value.
    /// One that occurs only inside an `EXISTS` does not.
    pub(crate) fn free_variables(&self) -> Vec<(Variable, bool)> {
        let mut free = Vec::new();
        Part::Path(self).collect_free(&mut Vec::new(), &mut free);
        free
    }

    /// Whether every way through the path meets a `?v` step or a `K = ?v` test before any other use of `?v`.
    pub(crate) fn fixes(&self, variable: &Variable) -> bool {
        Part::Path(self).first_use(variable) == FirstUse::Fixes
    }

    /// The variable of a `LET(?v, P)` whose `P` does not fix it.
    pub(crate) fn unfixed_let(&self) -> Option<&Variable> {
        Part::Path(self).walk(|_| true).find_map(|part| match part {
            Part::Path(path) => match path.kind() {
                PathKind::Let(variable, None, body) if !body.fixes(variable) => Some(variable),
                _ => None,
            },
            _ => None,
        })
    }
}
