//! The `proptest` strategies for graphs, paths and tests, and the runner of the random tests.
//!
//! Every run draws the same cases. A case that fails is made smaller for as long as it fails; see [`crate::shrink`].

use std::cell::RefCell;
use std::collections::HashMap;
use std::fmt::{self, Debug};
use std::ops::{Deref, Range};

use oxigraph::model::vocab::{rdf, xsd};
use oxigraph::model::{Literal, NamedNode, Term, Triple, Variable};
use proptest::collection::vec;
use proptest::option::weighted;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::strategy::ValueTree;
use proptest::test_runner::{Config, RngAlgorithm, TestError, TestRng, TestRunner};
use sparpath::{Comparison, Optimization};

use crate::model::{COMPARISONS, P, S, Side, T};
use crate::run::{evaluator, short};
use crate::shrink::{Shrinking, sublists};

/// The IRI that the tests write as `:name`.
pub fn iri(name: &str) -> NamedNode {
    NamedNode::new_unchecked(format!("urn:t:{name}"))
}

fn runner(cases: u32) -> TestRunner {
    let config = Config {
        cases,
        failure_persistence: None,
        max_shrink_iters: 20_000,
        max_shrink_time: 60_000,
        ..Config::default()
    };
    TestRunner::new_with_rng(config, TestRng::deterministic_rng(RngAlgorithm::XorShift))
}

/// Runs a test on this many cases, and panics with the smallest failing case that it finds.
///
/// `SPARPATH_SEEDS=20` runs twenty times as many.
#[track_caller]
pub fn for_all<X: Debug>(cases: u32, strategy: impl Strategy<Value = X>, test: impl FnMut(X)) {
    let factor: u32 = std::env::var("SPARPATH_SEEDS").map_or(1, |factor| factor.parse().expect("a number"));
    let test = RefCell::new(test);
    let outcome = runner(cases * factor).run(&strategy, |case| {
        test.borrow_mut()(case);
        Ok(())
    });
    match outcome {
        Ok(()) => (),
        Err(TestError::Fail(reason, case)) => panic!("{reason}\nthe smallest failing case: {case:?}"),
        Err(TestError::Abort(reason)) => panic!("{reason}"),
    }
}

/// One value, the same in every run, for a test that only needs some large input.
pub fn sample<X: Debug>(strategy: impl Strategy<Value = X>) -> X {
    strategy.new_tree(&mut runner(1)).expect("a value").current()
}

/// Draws a number, and then from the strategy for it. Only the second value shrinks.
pub fn for_some<S: Strategy>(
    numbers: Range<usize>,
    then: impl Fn(usize) -> S,
) -> impl Strategy<Value = S::Value> {
    numbers.prop_ind_flat_map(then)
}

/// One of the options. It shrinks toward the first.
pub fn one_of<X: Clone + Debug + 'static>(options: impl Into<Vec<X>>) -> BoxedStrategy<X> {
    select(options.into()).boxed()
}

/// A fast path to switch off.
pub fn optimization() -> BoxedStrategy<Optimization> {
    one_of(Optimization::ALL.to_vec())
}

/// One of the nodes `:n0`, `:n1`, … of a graph with this many.
pub fn node(nodes: usize) -> BoxedStrategy<NamedNode> {
    (0..nodes).prop_map(|number| iri(&format!("n{number}"))).boxed()
}

/// A predicate between nodes.
pub fn link() -> BoxedStrategy<NamedNode> {
    one_of(["p", "p", "q", "r"]).prop_map(iri).boxed()
}

/// A literal, spelled as a `Store` keeps it.
pub fn literal() -> BoxedStrategy<Term> {
    let typed = Literal::new_typed_literal;
    let (text, tagged) = (Literal::from("a"), Literal::new_language_tagged_literal_unchecked("a", "en"));
    let (decimal, double) = (typed("1", xsd::DECIMAL), typed("2.5", xsd::DOUBLE));
    one_of([1.into(), 1.into(), 2.into(), 3.into(), decimal, double, text, tagged].map(Term::Literal))
}

/// The triples of a graph, at least one. `Display` writes them as Turtle.
#[derive(Clone)]
pub struct Graph(Vec<Triple>);

impl Deref for Graph {
    type Target = [Triple];

    fn deref(&self) -> &[Triple] {
        &self.0
    }
}

impl fmt::Display for Graph {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.iter().try_for_each(|triple| writeln!(f, "{triple} ."))
    }
}

impl Debug for Graph {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = |t: &Triple| [short(&t.subject), short(&t.predicate), short(&t.object)].join(" ");
        write!(f, "{{ {} }}", self.iter().map(line).collect::<Vec<_>>().join(" . "))
    }
}

/// A cycle along `:p`, other links, attributes `:v`, reifiers, and facts about the predicates.
pub fn graph(nodes: usize) -> BoxedStrategy<Graph> {
    shrinking_graph(triples(nodes))
}

/// The same, and each subject has a weight `:w` from `least` to `least + 2`.
pub fn weighted_graph(nodes: usize, least: i64) -> BoxedStrategy<Graph> {
    // Beside the nodes, three reifiers and three predicates may be subjects.
    shrinking_graph((triples(nodes), vec(least..least + 3, nodes + 6)).prop_map(|(mut triples, weights)| {
        let mut subjects: Vec<_> = triples.iter().map(|triple| triple.subject.clone()).collect();
        subjects.dedup();
        let weighted = subjects.into_iter().zip(weights);
        triples
            .extend(weighted.map(|(subject, weight)| Triple::new(subject, iri("w"), Literal::from(weight))));
        triples
    }))
}

/// The weight of each term that has one in a [`weighted_graph`].
pub fn weights(graph: &Graph) -> HashMap<Term, i64> {
    let weight =
        |triple: &Triple| (triple.subject.clone().into(), short(&triple.object).parse().expect("a number"));
    graph.iter().filter(|triple| triple.predicate == iri("w")).map(weight).collect()
}

fn shrinking_graph(triples: impl Strategy<Value = Vec<Triple>> + 'static) -> BoxedStrategy<Graph> {
    Shrinking::new(triples, |triples| sublists(triples)).prop_map(Graph).boxed()
}

/// Sorted, and each triple once.
fn triples(nodes: usize) -> BoxedStrategy<Vec<Triple>> {
    let links = vec((node(nodes), link(), node(nodes)), nodes..2 * nodes);
    let reifiers = vec((any::<Index>(), literal()), 0..4);
    let attributes = vec((prop_oneof![7 => node(nodes), 1 => link()], literal()), nodes);
    let assemble = |(ring, links, reifiers, attributes): (usize, Vec<_>, Vec<(Index, Term)>, Vec<_>)| {
        let on_ring = |number: usize| iri(&format!("n{}", number % ring));
        let mut triples: Vec<_> =
            (0..ring).map(|n| Triple::new(on_ring(n), iri("p"), on_ring(n + 1))).collect();
        triples.extend(links.into_iter().map(|(from, link, to)| Triple::new(from, link, to)));
        for (number, (edge, value)) in reifiers.into_iter().enumerate() {
            let (reifier, edge) = (iri(&format!("e{number}")), edge.get(&triples).clone());
            triples.push(Triple::new(reifier.clone(), rdf::REIFIES, edge));
            triples.push(Triple::new(reifier, iri("v"), value));
        }
        triples.extend(attributes.into_iter().map(|(subject, value)| Triple::new(subject, iri("v"), value)));
        triples.sort_by_cached_key(Triple::to_string);
        triples.dedup();
        triples
    };
    (1..=nodes, links, reifiers, attributes).prop_map(assemble).boxed()
}

/// The variable `?k`, which the random paths may read or fix.
pub fn k() -> Variable {
    Variable::new_unchecked("k")
}

/// A path of about this many operators, with no free variable, for a graph of this many nodes.
pub fn path(nodes: usize, size: usize) -> BoxedStrategy<P> {
    shrinking_path(Grammar { nodes, scope: Vec::new() }.path(size), |path| is_valid(path, "", &[]))
}

/// A path that may read `?k`, which must be bound before it.
pub fn path_reading_k(nodes: usize, size: usize) -> BoxedStrategy<P> {
    shrinking_path(Grammar { nodes, scope: vec![k()] }.path(size), |path| {
        is_valid(path, "VALUES ?k { 1 }", &[k()])
    })
}

/// A path that gives `?k` a value on each of its ways, so that `?k` is a result variable.
pub fn path_fixing_k(nodes: usize, size: usize) -> BoxedStrategy<P> {
    shrinking_path(Grammar { nodes, scope: Vec::new() }.fixing(&k(), size), |path| {
        !path.free_variables().is_empty() && is_valid(path, "", &[k()])
    })
}

/// A nested regular path: steps, inverse steps, `/`, `|`, repeats, and tests of paths and of constants.
pub fn nested_path(nodes: usize, size: usize) -> BoxedStrategy<P> {
    shrinking_path(Grammar { nodes, scope: Vec::new() }.nested(size), |_| true)
}

/// A test with no free variable.
pub fn test(nodes: usize, size: usize) -> BoxedStrategy<T> {
    Shrinking::new(Grammar { nodes, scope: Vec::new() }.test(size), |test| {
        test.smaller().into_iter().filter(|test| is_valid(&P::check(test.clone()), "", &[])).collect()
    })
    .boxed()
}

fn shrinking_path(paths: BoxedStrategy<P>, keeps: fn(&P) -> bool) -> BoxedStrategy<P> {
    Shrinking::new(paths, move |path| path.smaller().into_iter().filter(keeps).collect()).boxed()
}

/// Whether a path keeps the rules for variables after the pattern `before`. A part of a valid path may not.
pub fn is_valid(path: &P, before: &str, allowed: &[Variable]) -> bool {
    let query = format!("ASK {{ {before} ?x {} ?y }}", path.build().distinct());
    path.free_variables().iter().all(|variable| allowed.contains(variable))
        && evaluator().parse_query(&query).is_ok_and(|query| query.check().is_ok())
}

/// The strategies for the rules of the grammar, at a place where the variables of `scope` have values.
#[derive(Clone)]
struct Grammar {
    nodes: usize,
    scope: Vec<Variable>,
}

fn comparison() -> BoxedStrategy<Comparison> {
    one_of(COMPARISONS.map(|(comparison, _)| comparison))
}

fn maybe_inverse(steps: impl Strategy<Value = P> + 'static) -> BoxedStrategy<P> {
    (steps, 0..4).prop_map(|(step, choice)| if choice == 0 { step.inverse() } else { step }).boxed()
}

impl Grammar {
    /// Builds a strategy only when it is drawn from, which lets the rules be recursive.
    fn lazy<S: Strategy + 'static>(&self, rule: impl Fn(&Self) -> S + 'static) -> BoxedStrategy<S::Value> {
        let grammar = self.clone();
        Just(()).prop_ind_flat_map(move |()| rule(&grammar)).boxed()
    }

    /// The same, for a rule that splits its size between two operands.
    fn split<S: Strategy + 'static>(
        &self,
        size: usize,
        rule: impl Fn(&Self, usize, usize) -> S + 'static,
    ) -> BoxedStrategy<S::Value> {
        let grammar = self.clone();
        for_some(1..size, move |left| rule(&grammar, left, size - left)).boxed()
    }

    fn with(&self, variable: &Variable) -> Self {
        Self { scope: self.scope.iter().chain([variable]).cloned().collect(), ..*self }
    }

    fn without(&self, variable: &Variable) -> Self {
        Self { scope: self.scope.iter().filter(|other| *other != variable).cloned().collect(), ..*self }
    }

    fn step(&self, size: usize) -> BoxedStrategy<P> {
        self.lazy(move |g| {
            let predicate = || link().prop_map(S::Predicate).boxed();
            let negated = [S::Excluding(vec![iri("p")], vec![]), S::Excluding(vec![iri("v")], vec![iri("q")])];
            let step = prop_oneof![
                9 => predicate(),
                1 => Just(S::Predicate(iri("v"))),
                1 => Just(S::Any),
                1 => one_of(negated),
                1 => if size == 0 { predicate() } else { g.test(size - 1).prop_map(|t| S::Via(t.into())).boxed() },
                1 => if g.scope.is_empty() { predicate() } else { one_of(&*g.scope).prop_map(S::Variable).boxed() },
            ];
            let edge_test = if size == 0 { Just(None).boxed() } else { weighted(0.2, g.test(size - 1)).boxed() };
            maybe_inverse((step, edge_test).prop_map(|(step, test)| P::Step(step, test.map(Box::new))))
        })
    }

    fn path(&self, size: usize) -> BoxedStrategy<P> {
        if size <= 1 {
            return prop_oneof![11 => self.step(size), 1 => Just(P::Stay)].boxed();
        }
        self.split(size, move |g, left, right| {
            let (both, one) = ((g.path(left), g.path(right)), g.path(size - 1));
            let low = one_of([0, 0, 1, 1, 1, 2, 3, 19, 1 << 40, (1 << 62) + 5]);
            let more = one_of([None, None, Some(0), Some(0), Some(1), Some(3), Some(40)]);
            prop_oneof![
                4 => both.clone().prop_map(|(a, b)| a.then(b)),
                2 => both.clone().prop_map(|(a, b)| a.or(b)),
                1 => one.clone().prop_map(P::inverse),
                1 => both.clone().prop_map(|(a, b)| P::Intersect(a.into(), b.into())),
                1 => both.prop_map(|(a, b)| P::Except(a.into(), b.into())),
                1 => one.clone().prop_map(|inner| P::Complement(inner.into())),
                1 => (any::<bool>(), one.clone(), g.key()).prop_map(|(same, a, key)| P::Ends(same, a.into(), key.into())),
                3 => (g.path(left), g.test(right)).prop_map(|(path, test)| path.then(P::check(test))),
                4 => (one, low, more).prop_map(|(body, low, more)| body.repeat(low, more.map(|more| low + more))),
                1 => g.test(size - 1).prop_map(|test| P::Goto(test.into())),
                3 => if g.scope.len() < 2 { g.binding(size - 1) } else { g.path(size) },
            ]
        })
    }

    /// A `LET`, with a value or without.
    fn binding(&self, size: usize) -> BoxedStrategy<P> {
        let g = self.clone();
        let named = move |name| {
            let variable = Variable::new_unchecked(name);
            let guessed = (Just(variable.clone()), g.fixing(&variable, size))
                .prop_map(|(variable, body)| P::Let(variable, None, body.into()));
            let parts = (g.key(), g.with(&variable).path(size), g.key(), comparison(), any::<bool>());
            let given = parts.prop_map(move |(key, path, compared, comparison, repeats)| {
                let reads = T::Compare(Side::Values(compared), comparison, Side::Variable(variable.clone()));
                let body = path.then(P::check(reads));
                let body = if repeats { body.repeat(1, None) } else { body };
                P::Let(variable.clone(), Some(key.into()), body.into())
            });
            prop_oneof![1 => guessed, 2 => given]
        };
        one_of(["a", "b"]).prop_ind_flat_map(named).boxed()
    }

    /// A path that fixes the variable.
    fn fixing(&self, variable: &Variable, size: usize) -> BoxedStrategy<P> {
        let variable = variable.clone();
        self.without(&variable).lazy(move |before| {
            let equals = (before.key(), Just(Side::Variable(variable.clone())))
                .prop_map(|(key, value)| Box::new(T::Compare(Side::Values(key), Comparison::Equal, value)))
                .boxed();
            let closed = Self { scope: Vec::new(), ..*before };
            let step = prop_oneof![
                1 => Just(P::Step(S::Variable(variable.clone()), None)),
                1 => (link(), equals.clone()).prop_map(|(link, test)| P::Step(S::Predicate(link), Some(test))),
                1 => equals.clone().prop_map(|test| P::Step(S::Via(test), None)),
                1 => equals.clone().prop_map(P::Goto),
                2 => (closed.step(0), equals).prop_map(|(step, test)| step.then(P::Check(test))),
            ];
            if size <= 1 {
                return step.boxed();
            }
            let (half, most) = (before.fixing(&variable, size / 2), before.fixing(&variable, size - 1));
            prop_oneof![
                6 => step,
                2 => (half.clone(), before.with(&variable).path(size / 2)).prop_map(|(a, b)| a.then(b)),
                1 => (before.path(size / 2), half.clone()).prop_map(|(a, b)| a.then(b)),
                1 => (half.clone(), half.clone()).prop_map(|(a, b)| a.or(b)),
                1 => (before.path(size / 2), half).prop_map(|(a, b)| P::Intersect(a.into(), b.into())),
                1 => most.clone().prop_map(P::inverse),
                2 => (most, one_of([1, 1, 2, 1 << 50])).prop_map(|(body, low)| body.repeat(low, None)),
            ]
            .boxed()
        })
    }

    /// A path that leads to values to compare.
    fn key(&self) -> BoxedStrategy<P> {
        self.lazy(|g| {
            prop_oneof![
                3 => Just(P::step("v")),
                1 => Just(P::Stay),
                1 => g.step(0).prop_map(|step| step.then(P::step("v"))),
                1 => Just(P::Step(S::Any, None).repeat(0, None).then(P::step("v"))),
            ]
        })
    }

    /// A constant or a variable.
    fn value(&self) -> BoxedStrategy<Side> {
        self.lazy(|g| {
            let constant = literal().prop_map(Side::Constant).boxed();
            prop_oneof![
                1 => constant.clone(),
                1 => prop_oneof![node(g.nodes), link()].prop_map(|iri| Side::Constant(iri.into())),
                2 => if g.scope.is_empty() { constant } else { one_of(&*g.scope).prop_map(Side::Variable).boxed() },
            ]
        })
    }

    fn test(&self, size: usize) -> BoxedStrategy<T> {
        self.lazy(move |g| {
            let values = || g.key().prop_map(Side::Values).boxed();
            let count = |size| g.path(size).prop_map(Side::Count).boxed();
            let compare = |left: BoxedStrategy<Side>, right: BoxedStrategy<Side>| {
                (left, comparison(), right).prop_map(|(left, sign, right)| T::Compare(left, sign, right))
            };
            let simple = prop_oneof![
                            2 => compare(values(), g.value()),
                            1 => compare(values(), values()),
                            1 => compare(count(size), g.value()),
                            1 => (values(), vec(g.value(), 2)).prop_map(|(left, listed)| T::In(left, listed)),
            1 => (values(), vec(g.value(), 2)).prop_map(|(left, listed)| T::NotIn(left, listed)),
                            1 => (comparison(), g.value()).prop_map(|(sign, value)| T::Filter(sign, value)),
                            3 => g.path(size).prop_map(T::Leads),
                        ];
            if size == 0 {
                return simple.boxed();
            }
            let both = (g.test(size / 2), g.test(size / 2));
            prop_oneof![
                9 => simple,
                2 => g.test(size - 1).prop_map(|inner| T::Not(inner.into())),
                1 => both.clone().prop_map(|(a, b)| T::And(a.into(), b.into())),
                1 => both.prop_map(|(a, b)| T::Or(a.into(), b.into())),
                1 => compare(count(size / 2), count(size / 2)),
                1 => any::<bool>().prop_map(T::Constant),
            ]
            .boxed()
        })
    }

    fn nested(&self, size: usize) -> BoxedStrategy<P> {
        if size <= 1 {
            return maybe_inverse(link().prop_map(|link| P::Step(S::Predicate(link), None)));
        }
        self.split(size, move |g, left, right| {
            let bounds = one_of([(0, None), (1, None), (1, None), (0, Some(1)), (2, Some(3)), (2, None)]);
            prop_oneof![
                2 => (g.nested(left), g.nested(right)).prop_map(|(a, b)| a.then(b)),
                1 => (g.nested(left), g.nested(right)).prop_map(|(a, b)| a.or(b)),
                3 => (g.nested(left), g.nested_test(right)).prop_map(|(path, test)| path.then(P::check(test))),
                2 => (g.nested(size - 1), bounds).prop_map(|(body, (low, high))| body.repeat(low, high)),
            ]
        })
    }

    fn nested_test(&self, size: usize) -> BoxedStrategy<T> {
        self.lazy(move |g| {
            let both = (g.nested_test(size / 2), g.nested_test(size / 2));
            let reaches = |(path, node): (P, NamedNode)| {
                T::Compare(Side::Values(path), Comparison::Equal, Side::Constant(node.into()))
            };
            let simple = prop_oneof![
                if size <= 1 { 2 } else { 3 } => g.nested(size).prop_map(T::Leads),
                1 => (g.nested(size), node(g.nodes)).prop_map(reaches),
                1 => g.nested_test(size).prop_map(|inner| T::Not(inner.into())),
            ];
            if size <= 1 {
                return simple.boxed();
            }
            prop_oneof![
                5 => simple,
                1 => both.clone().prop_map(|(a, b)| T::And(a.into(), b.into())),
                2 => both.prop_map(|(a, b)| T::Or(a.into(), b.into())),
            ]
            .boxed()
        })
    }
}
