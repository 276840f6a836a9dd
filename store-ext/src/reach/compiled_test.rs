//! Compiles tests, and evaluates them at a term or on a batch of terms.
//!
//! A [`TestExpr`] becomes a [`CompiledTest`], whose constants are term numbers and whose paths are NFAs. It
//! is evaluated on demand, only at the terms that a search meets. A test that may be costly caches its answer
//! for each term, so nested tests stay polynomial.

use std::cell::RefCell;
use std::num::NonZeroU32;

use oxrdf::Variable;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use spareval::ExpressionTerm;

use super::count_test::CountTest;
use super::exists::ExistsTest;
use super::memo::Memo;
use super::nfa::NfaId;
use super::{Env, ExpressionRequest, PreparedExpression, Resolved, Searcher};
use crate::algo::sets::{NodeMap, retain};
use crate::path::{PathExpr, PathExprKind, Side, Slot, SlotSet, TestExpr, TestExprKind, deep};
use crate::storage::{Adjacency, Id, NO_TERM};
use crate::value::Comparison;

/// The number of a test in its searcher's list, from 1.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct TestId(NonZeroU32);

/// Testing this many neighbours again costs less than caching the answer.
const FEW_NEIGHBOURS: usize = 4;
/// From this many neighbours on, an equality is looked up among them and not tested on each.
const MANY_NEIGHBOURS: usize = 32;

/// A [`TestExprKind`], ready to run. `HasEdge` and `Step` are common cases of `Leads` that need no NFA.
pub(crate) enum CompiledTest<'a> {
    All(Vec<TestId>),
    Any(Vec<TestId>),
    Not(TestId),
    IsNode,
    Is(Resolved),
    Value(Comparison, Resolved),
    HasEdge(Adjacency<'a>),
    /// Some neighbour passes `then`.
    Step {
        adjacency: Adjacency<'a>,
        then: TestId,
        then_is_quick: bool,
        memo: Memo<NodeMap>,
    },
    Leads(Box<ExistsTest<'a>>),
    Compare {
        sides: [CompiledSide; 2],
        operator: Comparison,
        memo: Memo<NodeMap>,
    },
    Filter {
        filter: CompiledFilter<'a>,
        memo: Memo<NodeMap>,
    },
}

/// One side of a comparison.
pub(crate) enum CompiledSide {
    Values(NfaId),
    Count(Box<CountTest>),
    One(Resolved),
}

/// A SPARQL expression, with the register of each of its variables.
pub(crate) struct CompiledFilter<'a> {
    expression: String,
    variables: Vec<(Variable, Slot)>,
    /// The expression, prepared once for each set of registers that have a value.
    open: RefCell<FxHashMap<SlotSet, PreparedExpression<'a>>>,
}

impl<'a> Searcher<'a> {
    #[inline]
    fn test(&self, id: TestId) -> &CompiledTest<'a> {
        &self.tests[id.0.get() as usize - 1]
    }

    /// Compiles a test. Equal tests share one number, and so their caches.
    pub(crate) fn compile_test(&self, test: &TestExpr) -> TestId {
        if let Some(&id) = self.test_ids.borrow().get(test) {
            return id;
        }
        let memo = Memo::new(test.slots());
        let compiled = deep(|| match test.kind() {
            TestExprKind::All(parts) => {
                CompiledTest::All(parts.iter().map(|part| self.compile_test(part)).collect())
            }
            TestExprKind::Any(parts) => {
                CompiledTest::Any(parts.iter().map(|part| self.compile_test(part)).collect())
            }
            TestExprKind::Not(inner) => CompiledTest::Not(self.compile_test(inner)),
            TestExprKind::IsNode => CompiledTest::IsNode,
            TestExprKind::Is(source) => CompiledTest::Is(self.resolve(source)),
            TestExprKind::Value(operator, source) => CompiledTest::Value(*operator, self.resolve(source)),
            TestExprKind::Leads(path) => self
                .single_hop_test(&self.with_indexes(path), memo)
                .unwrap_or_else(|| CompiledTest::Leads(Box::new(ExistsTest::new(self, path)))),
            TestExprKind::Compare(left, operator, right) => {
                let sides = [left, right].map(|side| match side {
                    Side::Values(path) => CompiledSide::Values(self.compile(path)),
                    Side::Count(path) => CompiledSide::Count(CountTest::new(self, path).into()),
                    Side::One(source) => CompiledSide::One(self.resolve(source)),
                });
                CompiledTest::Compare { sides, operator: *operator, memo }
            }
            TestExprKind::Filter(expression, variables) => {
                self.has_expressions.set(true);
                let (expression, variables) = (expression.clone(), variables.clone());
                CompiledTest::Filter {
                    filter: CompiledFilter { expression, variables, open: RefCell::default() },
                    memo,
                }
            }
        });
        let id = TestId(NonZeroU32::MIN.saturating_add(self.tests.len() as u32));
        self.tests.push(Box::new(compiled));
        self.test_ids.borrow_mut().insert(test.clone(), id);
        id
    }

    /// The test for a path of one plain hop with only checks after it, which needs no NFA.
    fn single_hop_test(&self, path: &PathExpr, memo: Memo<NodeMap>) -> Option<CompiledTest<'a>> {
        let (first, rest) = path.steps().split_first()?;
        let PathExprKind::Hop(hop) = first.kind() else { return None };
        let check = |part: &PathExpr| {
            if let PathExprKind::Check(test) = part.kind() { Some(test.clone()) } else { None }
        };
        let then = TestExpr::all(rest.iter().map(check).collect::<Option<Vec<_>>>()?);
        let adjacency = self.plain_adjacency(hop)?;
        if then.constant() == Some(true) {
            return Some(CompiledTest::HasEdge(adjacency));
        }
        let then = self.compile_test(&then);
        Some(CompiledTest::Step { adjacency, then, then_is_quick: self.is_quick(then), memo })
    }

    /// Whether a test takes constant time: it looks only at the term, and at whether that has an edge.
    fn is_quick(&self, id: TestId) -> bool {
        match self.test(id) {
            CompiledTest::All(parts) | CompiledTest::Any(parts) => {
                deep(|| parts.iter().all(|part| self.is_quick(*part)))
            }
            CompiledTest::Not(inner) => self.is_quick(*inner),
            test => {
                matches!(test, CompiledTest::Is(_) | CompiledTest::Value(..) | CompiledTest::HasEdge(_))
            }
        }
    }

    /// Whether a term passes a test.
    pub(crate) fn passes(&self, id: TestId, env: &Env, node: Id) -> bool {
        let test = self.test(id);
        // The most common test of all: an attribute with one value.
        if let CompiledTest::Step { adjacency, then, then_is_quick: true, .. } = test
            && let &[value] = adjacency.of(node)
        {
            self.read(1);
            return self.ask(self.test(*then), env, value);
        }
        self.ask(test, env, node)
    }

    /// Evaluates the simplest tests inline, and calls out for the rest.
    #[inline(always)]
    fn ask(&self, test: &CompiledTest<'a>, env: &Env, node: Id) -> bool {
        match test {
            CompiledTest::Is(other) => node == other.get(env),
            CompiledTest::Value(operator, other) => self.values.compare(node, *operator, other.get(env)),
            CompiledTest::HasEdge(adjacency) => self.has_edge(adjacency, node),
            test => self.passes_composite(test, env, node),
        }
    }

    #[inline]
    fn has_edge(&self, adjacency: &Adjacency<'a>, node: Id) -> bool {
        let found = !adjacency.of(node).is_empty();
        self.read(found.into());
        found
    }

    #[inline(never)]
    fn passes_composite(&self, test: &CompiledTest<'a>, env: &Env, node: Id) -> bool {
        let any_passes = |then: TestId, neighbours: &[Id]| {
            neighbours.iter().any(|neighbour| {
                self.read(1);
                self.passes(then, env, *neighbour)
            })
        };
        let remembered = |memo: &Memo<NodeMap>, decide: &dyn Fn() -> bool| {
            memo.with(self, env, |verdicts| verdicts.verdict(node, || deep(decide)))
        };
        self.spend(2);
        match test {
            CompiledTest::All(parts) => deep(|| parts.iter().all(|part| self.passes(*part, env, node))),
            CompiledTest::Any(parts) => deep(|| parts.iter().any(|part| self.passes(*part, env, node))),
            CompiledTest::Not(inner) => !self.passes(*inner, env, node),
            CompiledTest::IsNode => self.graph.is_node(node),
            CompiledTest::Step { adjacency, then, then_is_quick, memo } => match adjacency.of(node) {
                [] => false,
                neighbours if *then_is_quick && neighbours.len() <= FEW_NEIGHBOURS => {
                    any_passes(*then, neighbours)
                }
                neighbours => remembered(memo, &|| match self.only_passing(*then, env, neighbours.len()) {
                    Some(mut terms) => {
                        terms.retain(|term| neighbours.binary_search(term).is_ok());
                        any_passes(*then, &terms)
                    }
                    None => any_passes(*then, neighbours),
                }),
            },
            CompiledTest::Leads(leads) => leads.exists(self, env, node),
            CompiledTest::Compare { sides, operator, memo } => {
                remembered(memo, &|| self.nested(|| self.compare_sides(sides, *operator, env, node)))
            }
            CompiledTest::Filter { filter, memo } => remembered(memo, &|| self.evaluate(filter, env, node)),
            CompiledTest::Is(_) | CompiledTest::Value(..) | CompiledTest::HasEdge(_) => false,
        }
    }

    /// If a test is an equality, the few terms that can pass it. `None` if testing so many `others` is
    /// quicker.
    fn only_passing(&self, id: TestId, env: &Env, others: usize) -> Option<Vec<Id>> {
        let mut terms = Vec::new();
        match self.test(id) {
            _ if others < MANY_NEIGHBOURS => return None,
            CompiledTest::Is(term) => terms.push(term.get(env)),
            CompiledTest::Value(Comparison::Equal, term @ Resolved::Register(_))
                if self.values.can_list_equals() && term.get(env) != NO_TERM =>
            {
                self.values.append_equals(term.get(env), &mut terms)
            }
            _ => return None,
        }
        Some(terms)
    }

    /// Keeps the nodes that pass a test.
    pub(crate) fn retain_passing(&self, id: TestId, env: &Env, nodes: &mut Vec<Id>) {
        self.retain_where(id, true, env, nodes);
    }

    /// Keeps the nodes at which the test gives `wanted`. It is the same as testing each, with tighter loops.
    fn retain_where(&self, id: TestId, wanted: bool, env: &Env, nodes: &mut Vec<Id>) {
        self.spend(nodes.len());
        match (self.test(id), wanted) {
            (CompiledTest::Not(inner), _) => self.retain_where(*inner, !wanted, env, nodes),
            (CompiledTest::All(parts), true) | (CompiledTest::Any(parts), false) => {
                deep(|| parts.iter().for_each(|part| self.retain_where(*part, wanted, env, nodes)));
            }
            (CompiledTest::Leads(leads), _) => leads.retain(self, env, wanted, nodes),
            (CompiledTest::HasEdge(adjacency), _) => {
                let before = nodes.len();
                retain(nodes, |node| adjacency.of(node).is_empty() != wanted);
                self.read(if wanted { nodes.len() } else { before - nodes.len() });
            }
            (test @ CompiledTest::Step { adjacency, then, .. }, _) if nodes.len() >= 32 => {
                // An attribute mostly has one value, out of a few, so a small direct-mapped cache answers
                // most nodes.
                let (mut recent, mut read) = ([(NO_TERM, false); 128], 0);
                retain(nodes, |node| {
                    let &[value] = adjacency.of(node) else {
                        return self.passes_composite(test, env, node) == wanted;
                    };
                    let known = &mut recent[value as usize % 128];
                    if known.0 != value {
                        *known = (value, self.passes(*then, env, value));
                    }
                    read += 1;
                    known.1 == wanted
                });
                self.read(read);
            }
            _ => retain(nodes, |node| self.passes(id, env, node) == wanted),
        }
    }

    /// Whether some value of the left side at this node compares true with some value of the right.
    fn compare_sides(
        &self,
        [left, right]: &[CompiledSide; 2],
        operator: Comparison,
        env: &Env,
        node: Id,
    ) -> bool {
        if let (CompiledSide::Count(counted), CompiledSide::One(bound)) = (left, right)
            && let Some(ExpressionTerm::IntegerLiteral(bound)) =
                Some(bound.get(env)).filter(|bound| *bound != NO_TERM).map(|bound| self.values.of(bound))
        {
            let bound = i64::from(*bound);
            return operator.accepts(
                (counted.count(self, env, node, usize::try_from(bound).unwrap_or(0)) as i64).cmp(&bound),
            );
        }
        let append = |side: &CompiledSide, other: &CompiledSide, values: &mut Vec<Id>| match side {
            CompiledSide::One(value) => values.extend(Some(value.get(env)).filter(|id| *id != NO_TERM)),
            CompiledSide::Values(nfa) => self.append_reached(*nfa, env, node, values),
            CompiledSide::Count(counted) => {
                // Past the value that it is compared with, a count need not be exact.
                let enough = if let CompiledSide::One(value) = other {
                    self.values.ceiling(value.get(env))
                } else {
                    usize::MAX
                };
                values.push(self.values.integer(counted.count(self, env, node, enough) as i64));
            }
        };
        self.with_buffer(|lefts| {
            append(left, right, lefts);
            !lefts.is_empty()
                && self.with_buffer(|rights| {
                    append(right, left, rights);
                    self.spend(lefts.len() + rights.len());
                    self.values.compare_some(lefts, operator, rights)
                })
        })
    }

    /// Evaluates a `FILTER` test with `$this` bound to the node.
    fn evaluate(&self, filter: &CompiledFilter<'a>, env: &Env, node: Id) -> bool {
        if self.halted() {
            return false;
        }
        let bound = || filter.variables.iter().filter(|(_, slot)| env.get(*slot) != NO_TERM);
        let mut open = filter.open.borrow_mut();
        let expression =
            open.entry(bound().fold(0, |slots, (_, slot)| slots | 1 << slot)).or_insert_with(|| {
                let mut variables: Vec<_> =
                    bound().map(|(name, _)| name.clone()).chain([Variable::new_unchecked("this")]).collect();
                let count = variables.len();
                variables.extend(
                    filter
                        .variables
                        .iter()
                        .filter(|(_, slot)| env.get(*slot) == NO_TERM)
                        .map(|(name, _)| name.clone()),
                );
                self.open(ExpressionRequest {
                    expression: &filter.expression,
                    variables: &variables,
                    bound: count,
                    read: None,
                })
            });
        self.spend(200);
        expression(
            &bound().map(|(_, slot)| env.get(*slot)).chain([node]).collect::<SmallVec<[Id; 4]>>(),
            &mut Vec::new(),
        )
    }
}
