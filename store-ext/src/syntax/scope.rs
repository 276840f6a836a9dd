//! Which variables the patterns so far have bound, in the order of the text.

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
    /// The path fixes it.
    Result,
    Unknown,
}

/// The groups that are open, from the outermost.
pub(super) struct VariableScope(Vec<Group>);

#[derive(Default)]
struct Group {
    /// Each variable, and whether a triple of this very group binds it.
    bound: Vec<(Variable, bool)>,
    /// A sub-select and the right side of `MINUS` see nothing around them.
    sealed: bool,
}

/// A state of the innermost group, to go back to.
#[derive(Clone, Copy)]
pub(super) struct Mark(usize, usize);

impl VariableScope {
    pub fn new(given: &[Variable]) -> Self {
        let mut scope = Self(vec![Group::default()]);
        scope.bind_all(given.iter().cloned());
        scope
    }

    pub fn open(&mut self, sealed: bool) {
        self.0.push(Group { bound: Vec::new(), sealed });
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

    pub fn bound_here(&self, variable: &Variable) -> bool {
        self.0.last().is_some_and(|group| group.bound.iter().any(|(bound, _)| bound == variable))
    }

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

    pub fn mark(&self) -> Mark {
        Mark(self.0.len(), self.0.last().map_or(0, |group| group.bound.len()))
    }

    pub fn reset(&mut self, Mark(groups, variables): Mark) {
        self.0.truncate(groups);
        if let Some(group) = self.0.last_mut() {
            group.bound.truncate(variables);
        }
    }
}
