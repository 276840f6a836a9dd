//! Each fast path, on a graph that is large enough to set it off.
//!
//! The slow evaluator is too slow for that graph, so each path is restated here over lists of successors.

use std::fmt::Write;
use std::num::NonZeroUsize;

use proptest::collection::vec;
use proptest::option::weighted;
use proptest::prelude::*;
use sparpath::{Optimization, PathEvaluator};
use sparpath_tests::random::for_all;
use sparpath_tests::run::{Data, evaluator, rows, sorted};

const NODES: usize = 1300;
/// The values of `:v` are the numbers below this.
const VALUES: usize = 12;
/// The terms are numbered: the nodes, then the values of `:v`, then `true`.
const TRUE: usize = NODES + VALUES;

fn name(term: usize) -> String {
    match term {
        ..NODES => format!("n{term}"),
        TRUE => "\"true\"^^<http://www.w3.org/2001/XMLSchema#boolean>".to_owned(),
        _ => (term - NODES).to_string(),
    }
}

/// The sorted successors of each term.
#[derive(Clone)]
struct Relation(Vec<Vec<usize>>);

impl Relation {
    fn new<I: IntoIterator<Item = usize>>(successors: impl Fn(usize) -> I) -> Self {
        let list = |term| {
            let mut list = sorted(successors(term));
            list.dedup();
            list
        };
        Self((0..=TRUE).map(list).collect())
    }

    fn has(&self, u: usize, v: usize) -> bool {
        self.0[u].binary_search(&v).is_ok()
    }

    fn leads(&self, u: usize) -> bool {
        !self.0[u].is_empty()
    }

    fn inverse(&self) -> Self {
        let mut lists = vec![Vec::new(); TRUE + 1];
        (0..=TRUE).for_each(|u| self.0[u].iter().for_each(|v| lists[*v].push(u)));
        Self(lists)
    }

    fn then(&self, next: &Self) -> Self {
        Self::new(|u| self.0[u].iter().flat_map(|v| &next.0[*v]).copied())
    }

    fn or(&self, other: &Self) -> Self {
        Self::new(|u| self.0[u].iter().chain(&other.0[u]).copied())
    }

    fn filter(&self, keeps: impl Fn(usize, usize) -> bool) -> Self {
        Self((0..=TRUE).map(|u| self.0[u].iter().copied().filter(|v| keeps(u, *v)).collect()).collect())
    }

    fn power(&self, times: u64) -> Self {
        if times == 0 {
            return Self::new(|u| [u]);
        }
        let half = self.power(times / 2);
        if times % 2 == 1 { half.then(&half).then(self) } else { half.then(&half) }
    }

    /// From `low` to `high` steps: a breadth-first search from where `low` steps lead.
    fn repeat(&self, low: u64, high: u64) -> Self {
        let search = |mut frontier: Vec<usize>| {
            let (mut seen, mut steps) = (vec![false; TRUE + 1], low);
            while steps <= high && !frontier.is_empty() {
                frontier.retain(|u| !std::mem::replace(&mut seen[*u], true));
                frontier = frontier.iter().flat_map(|u| &self.0[*u]).copied().collect();
                steps += 1;
            }
            (0..=TRUE).filter(|u| seen[*u]).collect()
        };
        Self(self.power(low).0.into_iter().map(search).collect())
    }

    fn plus(&self) -> Self {
        self.repeat(1, u64::MAX)
    }

    fn star(&self) -> Self {
        self.repeat(0, u64::MAX)
    }
}

/// What is drawn for a node. Its parents and its `:deep` edges are distances back from it.
#[derive(Clone, Debug)]
struct Node {
    parents: (usize, Option<usize>),
    deep: [usize; 3],
    net: [usize; 3],
    value: usize,
    is_rare: bool,
}

fn nodes() -> impl Strategy<Value = Vec<Node>> {
    let parents = (0..200_usize, weighted(0.1, 0..200_usize));
    let parts = (parents, [0..30_usize, 0..30, 0..30], [0..NODES, 0..NODES, 0..NODES], 0..VALUES, 0..50);
    let node = parts.prop_map(|(parents, deep, net, value, rare)| Node {
        parents,
        deep,
        net,
        value,
        is_rare: rare == 0,
    });
    // A small graph would set no fast path off. `paths.rs` has the cases that shrink.
    vec(node, NODES).no_shrink()
}

/// `:up` is a hierarchy with some second parents, `:net` is dense and cyclic, `:deep` is acyclic with many
/// crossing ways, and `:ring` has cycles of coprime lengths.
fn predicates(nodes: &[Node]) -> [(&'static str, Relation); 6] {
    let edges = |objects: &dyn Fn(usize, &Node) -> Vec<usize>| {
        Relation::new(|n| if (1..NODES).contains(&n) { objects(n, &nodes[n]) } else { Vec::new() })
    };
    let back = |n: usize, distance: usize| n - 1 - distance % n;
    [
        (
            "up",
            edges(&|n, node| {
                node.parents.1.into_iter().chain([node.parents.0]).map(|d| back(n, d)).collect()
            }),
        ),
        ("deep", edges(&|n, node| node.deep.map(|distance| back(n, distance)).into())),
        ("net", edges(&|_, node| node.net.into())),
        ("ring", edges(&|n, _| vec![n % 4 + 4 * ((n / 4 + 1) % [7, 11, 13, 17][n % 4])])),
        ("v", edges(&|_, node| vec![NODES + node.value])),
        ("rare", edges(&|_, node| Vec::from_iter(node.is_rare.then_some(TRUE)))),
    ]
}

/// Each path with its pairs.
fn paths([up, deep, net, ring, v, rare]: [&Relation; 6]) -> [(&'static str, Relation); 16] {
    let value = |u: usize| v.0[u].first().map(|term| term - NODES);
    let (down, ancestors, far_up) = (up.inverse(), up.plus(), up.power(20));
    let rare_below = down.star().then(rare);
    let (deep_values, net_values) = (deep.power(2).then(v), net.power(2).then(v));
    let deep_is_greater = |u: usize| deep_values.0[u].iter().any(|a| net_values.0[u].iter().any(|b| a > b));
    let near = deep.repeat(1, 3);
    [
        (":up+", up.plus()),
        ("^:up*", down.star()),
        (":deep+", deep.plus()),
        (":net{2,4}", net.repeat(2, 4)),
        ("(:net[:v < 5])+", net.filter(|_, w| value(w).is_some_and(|value| value < 5)).plus()),
        ("(:up[^:up*/:rare])+", up.filter(|_, w| rare_below.leads(w)).plus()),
        ("^:up+[NOT ^:up]", down.plus().filter(|_, w| !down.leads(w))),
        ("DISTINCT(:deep*/:rare)", deep.star().then(rare)),
        (
            "(:net[:v > 8]|^:up)+[:up+ = :n7]",
            net.filter(|_, w| value(w) > Some(8)).or(&down).plus().filter(|_, w| ancestors.has(w, 7)),
        ),
        (
            "LET(?a := :v, (:net[:v = ?a]|:deep[:v = ?a])+)",
            net.or(deep).filter(|u, w| value(u) == value(w)).plus(),
        ),
        ("LET(?a := :v, :net[:v > ?a])+", net.filter(|u, w| value(w) > value(u)).plus()),
        (":net/:net/:net/:net EXCEPT :deep{1,3}", net.power(4).filter(|u, w| !near.has(u, w))),
        (":net/:ring{1000000000039}", net.then(&ring.power(1_000_000_000_039))),
        ("(:ring{1000003})+[:up{20}]", ring.power(1_000_003).plus().filter(|_, w| far_up.leads(w))),
        (
            ":deep[COUNT(:up+) > 12]{3,40}[:rare]",
            deep.filter(|_, w| ancestors.0[w].len() > 12).repeat(3, 40).filter(|_, w| rare.leads(w)),
        ),
        (":net[:deep{2}/:v > :net{2}/:v]", net.filter(|_, w| deep_is_greater(w))),
    ]
}

/// Six queries around a path, each with its rows.
fn queries(
    path: &str,
    pairs: &Relation,
    [_, _, net, _, v, rare]: [&Relation; 6],
) -> [(String, Vec<String>); 6] {
    let counts = |pairs: &Relation| {
        sorted((0..=TRUE).filter(|u| pairs.leads(*u)).map(|u| format!("{} {}", name(u), pairs.0[u].len())))
    };
    let listed = |pairs: Relation| {
        sorted((0..=TRUE).flat_map(|u| pairs.0[u].iter().map(move |w| format!("{} {}", name(u), name(*w)))))
    };
    let terms = |keeps: &dyn Fn(usize) -> bool| sorted((0..=TRUE).filter(|u| keeps(*u)).map(name));
    let is_three = |u: usize| v.has(u, NODES + 3);
    [
        (format!("SELECT ?x (COUNT(*) AS ?n) {{ ?x {path} ?y }} GROUP BY ?x"), counts(pairs)),
        (
            format!("SELECT ?y (COUNT(*) AS ?n) {{ ?y :rare true . ?x {path} ?y }} GROUP BY ?y"),
            counts(&pairs.filter(|_, w| rare.leads(w)).inverse()),
        ),
        (format!("SELECT ?x ?y {{ ?x :rare true ; {path} ?y }}"), listed(pairs.filter(|u, _| rare.leads(u)))),
        (
            format!("SELECT ?x {{ ?x :v 3 FILTER NOT EXISTS {{ ?x {path} :n5 }} }}"),
            terms(&|u| is_three(u) && !pairs.has(u, 5)),
        ),
        (
            format!("SELECT ?x ?y {{ ?x :v 3 ; :net ?y FILTER EXISTS {{ ?x {path} ?y }} }}"),
            listed(net.filter(|u, w| is_three(u) && pairs.has(u, w))),
        ),
        (format!("SELECT ?x {{ ?x {path} ?x }}"), terms(&|u| pairs.has(u, u))),
    ]
}

#[test]
fn every_switch_gives_the_right_answers() {
    let threads = |count: usize| evaluator().with_threads(NonZeroUsize::new(count).unwrap());
    let general = [
        Optimization::Condensation,
        Optimization::BackwardTests,
        Optimization::Fusion,
        Optimization::Unrolling,
    ];
    let mut variants: Vec<_> =
        Optimization::ALL.iter().map(|one| (format!("without {one}"), evaluator().without(*one))).collect();
    variants.extend([1, 3].map(|count| (format!("{count} threads"), threads(count))));
    variants.push((
        "the general method".to_owned(),
        general.into_iter().fold(threads(1), PathEvaluator::without),
    ));

    for_all(1, nodes(), |nodes| {
        let (predicates, mut text) = (predicates(&nodes), String::new());
        for (predicate, Relation(successors)) in &predicates {
            for (u, w) in (0..NODES).flat_map(|u| successors[u].iter().map(move |w| (u, *w))) {
                writeln!(text, ":n{u} :{predicate} {}{} .", if w < NODES { ":" } else { "" }, name(w))
                    .unwrap();
            }
        }
        let (data, relations) = (Data::new(&text), predicates.each_ref().map(|(_, relation)| relation));
        for (path, pairs) in paths(relations) {
            for (query, expected) in queries(path, &pairs, relations) {
                assert!(data.run(&evaluator().parse_query(&query).unwrap()) == expected, "{query}");
                for (variant, evaluator) in &variants {
                    let bound = evaluator.clone().parse_query(&query).unwrap().on_snapshot(&data.snapshot);
                    assert!(rows(bound.execute().unwrap()) == expected, "{variant}: {query}");
                }
            }
        }
    });
}
