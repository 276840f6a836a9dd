//! Tracks which variables the patterns so far have bound, in the order of the text.
//!
//! A variable in a path is a parameter if an earlier pattern binds it. Only the parser can tell, since the algebra
//! has lost the order of the text.

use oxrdf::Variable;

/// Where a variable of a path gets its value, unless the caller supplies one.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum VariableOrigin {
    /// It is the path's own subject.
    Subject,
    /// An earlier triple of the same group binds it, so every row has a value.
    SameGroup,
    /// Some other earlier pattern may bind it.
    Earlier,
    /// The path itself gives it a value on every way, so it is a result variable.
    Result,
    /// Nothing in the query binds it.
    Unknown,
}

/// The stack of the groups (`{ … }`) that are open, the outermost first.
pub(super) struct VariableScopes(Vec<OpenGroup>);

#[derive(Default)]
struct OpenGroup {
    /// Each variable, and whether a triple of this very group binds it.
    bound: Vec<(Variable, bool)>,
    /// Whether it sees no variable of the groups around it, as a sub-select and the right side of `MINUS` do not.
    sealed: bool,
}

/// A state to go back to: the number of open groups, and of the variables of the innermost.
#[derive(Clone, Copy)]
pub(super) struct ScopeMark(usize, usize);

impl VariableScopes {
    pub fn new(given: &[Variable]) -> Self {
        let mut scope = Self(vec![OpenGroup::default()]);
        scope.bind_all(given.iter().cloned());
        scope
    }

    pub fn open(&mut self, sealed: bool) {
        self.0.push(OpenGroup { bound: Vec::new(), sealed });
    }

    /// Closes the innermost group, and gives the variables that it bound.
    pub fn close(&mut self) -> Vec<Variable> {
        self.0.pop().unwrap_or_default().bound.into_iter().map(|(variable, _)| variable).collect()
    }

    pub fn bind(&mut self, variable: Variable, by_triple: bool) {
        if let Some(group) = self.0.last_mut() {
            group.bound.push((variable, by_triple));
        }
    }

    pub fn bind_all(&mut self, variables: impl IntoIterator<Item = Variable>) {
        variables.into_iter().for_each(|variable| self.bind(variable, false));
    }

    /// Whether the innermost group binds the variable.
    pub fn bound_here(&self, variable: &Variable) -> bool {
        self.0.last().is_some_and(|group| group.bound.iter().any(|(bound, _)| bound == variable))
    }

    /// Where the variable was bound, or `None` if no pattern that is visible from here binds it.
    pub fn origin(&self, variable: &Variable) -> Option<VariableOrigin> {
        if self.0.last()?.bound.iter().any(|(bound, by_triple)| *by_triple && bound == variable) {
            return Some(VariableOrigin::SameGroup);
        }
        let visible = &self.0[self.0.iter().rposition(|group| group.sealed).unwrap_or(0)..];
        visible
            .iter()
            .flat_map(|group| &group.bound)
            .any(|(bound, _)| bound == variable)
            .then_some(VariableOrigin::Earlier)
    }

    pub fn mark(&self) -> ScopeMark {
        ScopeMark(self.0.len(), self.0.last().map_or(0, |group| group.bound.len()))
    }

    pub fn reset(&mut self, ScopeMark(groups, variables): ScopeMark) {
        self.0.truncate(groups);
        if let Some(group) = self.0.last_mut() {
            group.bound.truncate(variables);
        }
    }
}
