//! Seeded random graphs and paths.

use oxigraph::model::vocab::{rdf, xsd};
use oxigraph::model::{Literal, NamedNode, Term, Triple, Variable};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use sparpath::Comparison;

use crate::model::{COMPARISONS, P, S, Side, T};

/// The IRI that the tests write as `:name`.
pub fn iri(name: &str) -> NamedNode {
    NamedNode::new_unchecked(format!("urn:t:{name}"))
}

/// The seeds of a property test. `SPARPATH_SEEDS=20` runs twenty times as many.
pub fn seeds(usual: u64) -> std::ops::Range<u64> {
    0..usual * std::env::var("SPARPATH_SEEDS").map_or(1, |factor| factor.parse().expect("a number"))
}

/// A source of random input.
pub struct Random {
    /// The generator behind it.
    pub rng: StdRng,
    nodes: usize,
}

impl Random {
    /// For graphs with this many named nodes.
    pub fn new(seed: u64, nodes: usize) -> Self {
        Self { rng: StdRng::seed_from_u64(seed), nodes }
    }

    /// A number below the bound.
    pub fn below(&mut self, bound: usize) -> usize {
        self.rng.random_range(0..bound)
    }

    /// One of the options.
    pub fn pick<X: Clone>(&mut self, options: &[X]) -> X {
        options.choose(&mut self.rng).expect("an option").clone()
    }

    /// A named node.
    pub fn node(&mut self) -> NamedNode {
        iri(&format!("n{}", self.below(self.nodes)))
    }

    /// A predicate between nodes.
    pub fn link(&mut self) -> NamedNode {
        iri(self.pick(&["p", "p", "q", "r"]))
    }

    /// A literal, spelled as a `Store` keeps it.
    pub fn literal(&mut self) -> Term {
        let typed = Literal::new_typed_literal;
        let (text, tagged) = (Literal::from("a"), Literal::new_language_tagged_literal_unchecked("a", "en"));
        self.pick(&[
            1.into(),
            1.into(),
            2.into(),
            3.into(),
            typed("1", xsd::DECIMAL),
            typed("2.5", xsd::DOUBLE),
            text,
            tagged,
        ])
        .into()
    }

    /// Cycles, other links, attributes `:v`, reifiers, and facts about the predicates.
    pub fn graph(&mut self) -> Vec<Triple> {
        let (mut triples, ring) = (Vec::new(), 1 + self.below(self.nodes));
        triples.extend(
            (0..ring)
                .map(|n| Triple::new(iri(&format!("n{n}")), iri("p"), iri(&format!("n{}", (n + 1) % ring)))),
        );
        for _ in 0..self.nodes + self.below(self.nodes) {
            triples.push(Triple::new(self.node(), self.link(), self.node()));
        }
        for number in 0..self.below(4) {
            let (reifier, edge) = (iri(&format!("e{number}")), self.pick(&triples));
            triples.extend([
                Triple::new(reifier.clone(), rdf::REIFIES, edge),
                Triple::new(reifier, iri("v"), self.literal()),
            ]);
        }
        for _ in 0..self.nodes {
            let subject = if self.below(8) == 0 { self.link() } else { self.node() };
            triples.push(Triple::new(subject, iri("v"), self.literal()));
        }
        triples.sort_by_key(Triple::to_string);
        triples.dedup();
        triples
    }

    fn step(&mut self, size: usize, scope: &[Variable]) -> P {
        let step = match self.below(14) {
            0 => S::Any,
            1 => self
                .pick(&[S::Excluding(vec![iri("p")], vec![]), S::Excluding(vec![iri("v")], vec![iri("q")])]),
            2 if size > 0 => S::Via(self.test(size - 1, scope).into()),
            3 if !scope.is_empty() => S::Variable(self.pick(scope)),
            4 => S::Predicate(iri("v")),
            _ => S::Predicate(self.link()),
        };
        let edge = (size > 0 && self.below(5) == 0).then(|| self.test(size - 1, scope).into());
        if self.below(4) == 0 { P::Inverse(P::Step(step, edge).into()) } else { P::Step(step, edge) }
    }

    /// A path that may read the variables in `scope`.
    pub fn path(&mut self, size: usize, scope: &[Variable]) -> P {
        if size <= 1 {
            return if self.below(12) == 0 { P::Stay } else { self.step(size, scope) };
        }
        let (left, choice) = (1 + self.below(size - 1), self.below(22));
        let mut part = |size: usize| Box::new(self.path(size, scope));
        match choice {
            0..4 => P::Then(part(left), part(size - left)),
            4..6 => P::Or(part(left), part(size - left)),
            6 => P::Inverse(part(size - 1)),
            7 => P::Intersect(part(left), part(size - left)),
            8 => P::Except(part(left), part(size - left)),
            9 => P::Complement(part(size - 1)),
            10 => P::Ends(left % 2 == 0, part(size - 1), self.key(scope).into()),
            11..14 => P::Then(part(left), P::Check(self.test(size - left, scope).into()).into()),
            14..18 => {
                let body = part(size - 1);
                let low = self.pick(&[0, 0, 1, 1, 1, 2, 3, 19, 1 << 40, (1 << 62) + 5]);
                P::Repeat(
                    body,
                    low,
                    self.pick(&[
                        None,
                        None,
                        Some(low),
                        Some(low),
                        Some(low + 1),
                        Some(low + 3),
                        Some(low + 40),
                    ]),
                )
            }
            18 => P::Goto(self.test(size - 1, scope).into()),
            _ if scope.len() >= 2 => self.path(size, scope),
            _ => {
                let variable = Variable::new_unchecked(self.pick(&["a", "b"]));
                if choice == 19 {
                    return P::Let(variable.clone(), None, self.fixing(&variable, size - 1, scope).into());
                }
                let inner: Vec<_> = scope.iter().cloned().chain([variable.clone()]).collect();
                let reads = T::Compare(
                    Side::Values(self.key(scope)),
                    self.comparison(),
                    Side::Variable(variable.clone()),
                );
                let body = P::Then(self.path(size - 1, &inner).into(), P::Check(reads.into()).into());
                let body = if self.below(2) == 0 { P::Repeat(body.into(), 1, None) } else { body };
                P::Let(variable, Some(self.key(scope).into()), body.into())
            }
        }
    }

    /// A nested regular path: steps, inverse steps, `/`, `|`, repeats, and tests of paths and of constants.
    pub fn nested(&mut self, size: usize) -> P {
        if size <= 1 {
            let step = P::Step(S::Predicate(self.link()), None);
            return if self.below(4) == 0 { P::Inverse(step.into()) } else { step };
        }
        let left = 1 + self.below(size - 1);
        match self.below(8) {
            0 | 1 => P::Then(self.nested(left).into(), self.nested(size - left).into()),
            2 => P::Or(self.nested(left).into(), self.nested(size - left).into()),
            3..6 => P::Then(self.nested(left).into(), P::Check(self.nested_test(size - left).into()).into()),
            _ => {
                let (low, high) =
                    self.pick(&[(0, None), (1, None), (1, None), (0, Some(1)), (2, Some(3)), (2, None)]);
                P::Repeat(self.nested(size - 1).into(), low, high)
            }
        }
    }

    fn nested_test(&mut self, size: usize) -> T {
        match self.below(if size <= 1 { 4 } else { 8 }) {
            0 => T::Compare(
                Side::Values(self.nested(size)),
                Comparison::Equal,
                Side::Constant(self.node().into()),
            ),
            1 => T::Not(self.nested_test(size).into()),
            2..5 => T::Leads(self.nested(size)),
            5 => T::And(self.nested_test(size / 2).into(), self.nested_test(size / 2).into()),
            _ => T::Or(self.nested_test(size / 2).into(), self.nested_test(size / 2).into()),
        }
    }

    /// A path that fixes the variable.
    pub fn fixing(&mut self, variable: &Variable, size: usize, scope: &[Variable]) -> P {
        let before: Vec<_> = scope.iter().filter(|other| *other != variable).cloned().collect();
        let after: Vec<_> = before.iter().cloned().chain([variable.clone()]).collect();
        let equals = Box::new(T::Compare(
            Side::Values(self.key(&before)),
            Comparison::Equal,
            Side::Variable(variable.clone()),
        ));
        match self.below(if size <= 1 { 6 } else { 14 }) {
            0 => P::Step(S::Variable(variable.clone()), None),
            1 => P::Step(S::Predicate(self.link()), Some(equals)),
            2 => P::Step(S::Via(equals), None),
            3 => P::Goto(equals),
            4..6 => P::Then(self.step(0, &[]).into(), P::Check(equals).into()),
            6..8 => {
                P::Then(self.fixing(variable, size / 2, scope).into(), self.path(size / 2, &after).into())
            }
            8 => P::Then(self.path(size / 2, &before).into(), self.fixing(variable, size / 2, scope).into()),
            9 => P::Or(
                self.fixing(variable, size / 2, scope).into(),
                self.fixing(variable, size / 2, scope).into(),
            ),
            10 => P::Intersect(
                self.path(size / 2, &before).into(),
                self.fixing(variable, size / 2, scope).into(),
            ),
            11 => P::Inverse(self.fixing(variable, size - 1, scope).into()),
            _ => {
                P::Repeat(self.fixing(variable, size - 1, scope).into(), self.pick(&[1, 1, 2, 1 << 50]), None)
            }
        }
    }

    fn key(&mut self, scope: &[Variable]) -> P {
        let attribute = P::Step(S::Predicate(iri("v")), None);
        match self.below(6) {
            0 => P::Stay,
            1 => P::Then(self.step(0, scope).into(), attribute.into()),
            2 => P::Then(P::Repeat(P::Step(S::Any, None).into(), 0, None).into(), attribute.into()),
            _ => attribute,
        }
    }

    fn comparison(&mut self) -> Comparison {
        self.pick(&COMPARISONS).0
    }

    fn value(&mut self, scope: &[Variable]) -> Side {
        match self.below(4) {
            0 | 1 if !scope.is_empty() => Side::Variable(self.pick(scope)),
            2 => Side::Constant(if self.below(2) == 0 { self.node() } else { self.link() }.into()),
            _ => Side::Constant(self.literal()),
        }
    }

    /// A test that may read the variables in `scope`.
    pub fn test(&mut self, size: usize, scope: &[Variable]) -> T {
        match self.below(if size == 0 { 9 } else { 15 }) {
            0 | 1 => T::Compare(Side::Values(self.key(scope)), self.comparison(), self.value(scope)),
            2 => T::Compare(Side::Values(self.key(scope)), self.comparison(), Side::Values(self.key(scope))),
            3 => T::Compare(Side::Count(self.path(size, scope)), self.comparison(), self.value(scope)),
            4 => T::In(Side::Values(self.key(scope)), vec![self.value(scope), self.value(scope)]),
            5 => T::Filter(self.comparison(), self.value(scope)),
            6..9 => T::Leads(self.path(size, scope)),
            9..11 => T::Not(self.test(size - 1, scope).into()),
            11 => T::And(self.test(size / 2, scope).into(), self.test(size / 2, scope).into()),
            12 => T::Or(self.test(size / 2, scope).into(), self.test(size / 2, scope).into()),
            13 => T::Compare(
                Side::Count(self.path(size / 2, scope)),
                self.comparison(),
                Side::Count(self.path(size / 2, scope)),
            ),
            _ => T::Constant(self.below(2) == 0),
        }
    }
}
