//! Lowering: from the syntax tree, [`Path`], to what it means, [`PathExpr`].
//!
//! It gives each variable a register, and expresses the operators that are only shorthand by others. For
//! example, `:age > 18` becomes "`:age` leads to a term that is greater than 18", and `IN` becomes a
//! disjunction.

use oxrdf::Variable;

use super::ast::{Path, PathKind, StepKind};
use super::deep;
use super::expr::{Binding, Direction, Hop, Label, PathExpr, PathExprKind, Slot, SlotSet, Source};
use super::test::{Operand, OperandKind, Right, Test, TestKind, Value, ValueKind};
use super::test_expr::{Side, TestExpr, TestExprKind};
use crate::value::Comparison;

/// How many variables may be in scope at one place of a path. The search keeps slot 0 for itself.
pub(crate) const MAX_SLOTS: usize = SlotSet::BITS as usize - 1;

/// The meaning of `path`, with `variables` in the slots from 1 up.
///
/// `None` if that takes more than [`MAX_SLOTS`], or if the path needs a variable that is not listed.
pub(crate) fn lower(path: &Path, variables: &[Variable]) -> Option<PathExpr> {
    Lowering::new(variables, false)?.path(path)
}

/// Like [`lower`], for `MATCH`: each hop, `GOTO` and `COMPLEMENT` outside a test is one step of a route.
pub(crate) fn lower_routes(path: &Path, variables: &[Variable]) -> Option<PathExpr> {
    Lowering::new(variables, true)?.path(path)
}

struct Lowering<'a> {
    /// The variable in each slot, if it has a name there.
    scope: Vec<Option<&'a Variable>>,
    /// Whether the steps of the current part are steps of a route.
    keeps_routes: bool,
}

impl<'a> Lowering<'a> {
    fn new(variables: &'a [Variable], keeps_routes: bool) -> Option<Self> {
        let scope = [None].into_iter().chain(variables.iter().map(Some)).collect();
        (variables.len() <= MAX_SLOTS).then_some(Self { scope, keeps_routes })
    }

    /// Lowers a part whose steps are not those of the route, such as a test or a key.
    fn outside_route<T>(&mut self, lower: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.keeps_routes, false);
        let lowered = lower(self);
        self.keeps_routes = outer;
        lowered
    }

    /// `INTERSECT` or `EXCEPT`. A route takes the steps of the left side, so there a register holds its
    /// start, and the right side becomes a test at its end.
    fn restrict(&mut self, left: &'a Path, right: &'a Path, keep: bool) -> Option<PathExpr> {
        if !self.keeps_routes {
            return Some(self.path(left)?.restrict(self.path(right)?, keep));
        }
        let slot = self.scope.len() as Slot;
        let back = self.outside_route(|this| this.with_slot(None, right))?.inverse();
        let joins = TestExpr::leads(&back.filter(TestExpr::is(Source::Register(slot))));
        let body = self.with_slot(None, left)?.filter(if keep { joins } else { joins.negated() });
        Some(PathExpr::new(PathExprKind::Let(slot, Binding::AtStart(PathExpr::stay()), body)))
    }

    fn slot(&self, variable: &Variable) -> Option<Slot> {
        self.scope.iter().rposition(|named| *named == Some(variable)).map(|slot| slot as Slot)
    }

    /// Lowers `path` with one more slot taken.
    fn with_slot(&mut self, variable: Option<&'a Variable>, path: &'a Path) -> Option<PathExpr> {
        if self.scope.len() > MAX_SLOTS {
            return None;
        }
        self.scope.push(variable);
        let path = self.path(path);
        self.scope.pop();
        path
    }

    fn paths(&mut self, paths: &'a [Path]) -> Option<Vec<PathExpr>> {
        paths.iter().map(|path| self.path(path)).collect()
    }

    fn path(&mut self, path: &'a Path) -> Option<PathExpr> {
        let slot = self.scope.len() as Slot;
        deep(|| {
            Some(match path.kind() {
                PathKind::Stay => PathExpr::stay(),
                PathKind::Step(step, reifier) => self.step(step, reifier.as_ref())?,
                PathKind::Check(test) => PathExpr::check(self.test(test)?),
                PathKind::Inverse(inner) => self.path(inner)?.inverse(),
                PathKind::Sequence(parts) => PathExpr::sequence(self.paths(parts)?),
                PathKind::Alternative(parts) => PathExpr::alternative(self.paths(parts)?),
                PathKind::Repeat(inner, low, high) => self.path(inner)?.repeat(*low, *high),
                PathKind::Intersect(left, right) => self.restrict(left, right, true)?,
                PathKind::Except(left, right) => self.restrict(left, right, false)?,
                PathKind::Distinct(inner) => self.path(inner)?,
                PathKind::Complement(inner) => {
                    PathExpr::new(PathExprKind::Complement(self.outside_route(|this| this.path(inner))?))
                }
                PathKind::Goto(test) => PathExpr::new(PathExprKind::Goto(self.test(test)?)),
                // A key may be read while the register is live, so its own registers stand above it.
                PathKind::Ends(operator, inner, key) => {
                    let binding =
                        Binding::AtBothEnds(*operator, self.outside_route(|this| this.with_slot(None, key))?);
                    PathExpr::new(PathExprKind::Let(slot, binding, self.with_slot(None, inner)?))
                }
                PathKind::Let(variable, key, body) => {
                    let binding = match key {
                        Some(key) => Binding::AtStart(self.outside_route(|this| this.with_slot(None, key))?),
                        None => Binding::Fixed,
                    };
                    PathExpr::new(PathExprKind::Let(slot, binding, self.with_slot(Some(variable), body)?))
                }
            })
        })
    }

    fn step(&mut self, step: &'a StepKind, reifier: Option<&'a Test>) -> Option<PathExpr> {
        let reifier = match reifier {
            Some(test) => Some(self.test(test)?),
            None => None,
        };
        let hop = |label, direction| {
            PathExpr::new(PathExprKind::Hop(Hop { label, direction, reifier: reifier.clone() }))
        };
        let label = match step {
            StepKind::Predicate(iri) => Label::One(Source::Constant(iri.clone().into())),
            StepKind::Variable(variable) => Label::One(Source::Register(self.slot(variable)?)),
            StepKind::Any => Label::AllBut(Vec::new()),
            StepKind::Via(test) => Label::Via(self.test(test)?),
            StepKind::Excluding { forward, backward } => {
                let sides = [(forward, Direction::Forward), (backward, Direction::Backward)];
                let sides = sides.into_iter().filter(|(excluded, _)| !excluded.is_empty());
                return Some(PathExpr::alternative(
                    sides.map(|(excluded, direction)| hop(Label::AllBut(excluded.clone()), direction)),
                ));
            }
        };
        Some(hop(label, Direction::Forward))
    }

    fn tests(&mut self, tests: &'a [Test]) -> Option<Vec<TestExpr>> {
        tests.iter().map(|test| self.test(test)).collect()
    }

    fn test(&mut self, test: &'a Test) -> Option<TestExpr> {
        if self.keeps_routes {
            return self.outside_route(|this| this.test(test));
        }
        deep(|| {
            Some(match test.kind() {
                TestKind::Constant(true) => TestExpr::all([]),
                TestKind::Constant(false) => TestExpr::any([]),
                TestKind::Leads(path) => TestExpr::leads(&self.path(path)?),
                TestKind::Not(inner) => self.test(inner)?.negated(),
                TestKind::And(parts) => TestExpr::all(self.tests(parts)?),
                TestKind::Or(parts) => TestExpr::any(self.tests(parts)?),
                TestKind::Compare(left, operator, Right::Operand(right)) => {
                    TestExpr::new(TestExprKind::Compare(self.side(left)?, *operator, self.side(right)?))
                }
                TestKind::Compare(left, operator, Right::Value(value)) => {
                    self.compare(left, *operator, std::slice::from_ref(value), TestExpr::any)?
                }
                TestKind::In(left, values) => self.compare(left, Comparison::Equal, values, TestExpr::any)?,
                TestKind::NotIn(left, values) => {
                    self.compare(left, Comparison::NotEqual, values, TestExpr::all)?
                }
                TestKind::Filter(filter) => {
                    let slotted = |variable: &Variable| Some((variable.clone(), self.slot(variable)?));
                    let mut variables = filter.needed.iter().map(slotted).collect::<Option<Vec<_>>>()?;
                    variables.extend(filter.optional.iter().filter_map(slotted));
                    TestExpr::new(TestExprKind::Filter(filter.expression.clone(), variables))
                }
            })
        })
    }

    fn side(&mut self, operand: &'a Operand) -> Option<Side> {
        Some(match &operand.0 {
            OperandKind::Values(path) => Side::Values(self.path(path)?),
            OperandKind::Count(path) => Side::Count(self.path(path)?),
        })
    }

    /// Compares one value of `left` with each of `values`, and has `join` combine the comparisons. For a path
    /// that becomes a test at its far end, which a search can answer in linear time.
    fn compare(
        &mut self,
        left: &'a Operand,
        operator: Comparison,
        values: &[Value],
        join: fn(Vec<TestExpr>) -> TestExpr,
    ) -> Option<TestExpr> {
        let source = |value: &Value| match &value.0 {
            ValueKind::Constant(term) => Some(Source::Constant(term.clone())),
            ValueKind::Variable(variable) => self.slot(variable).map(Source::Register),
        };
        let sources = values.iter().map(source).collect::<Option<Vec<_>>>()?.into_iter();
        Some(match self.side(left)? {
            Side::Values(path) => {
                TestExpr::leads(&path.filter(join(sources.map(|s| TestExpr::value(operator, s)).collect())))
            }
            count => {
                let compared =
                    |s| TestExpr::new(TestExprKind::Compare(count.clone(), operator, Side::One(s)));
                join(sources.map(compared).collect())
            }
        })
    }
}
