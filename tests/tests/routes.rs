//! Random `MATCH` queries against brute force. Where several answers are right, each route is checked.

use std::collections::{BTreeMap, HashMap};

use oxigraph::model::{Literal, Term};
use oxigraph::sparql::QueryResults;
use proptest::collection::vec;
use proptest::option::weighted;
use proptest::prelude::*;
use sparpath::Route;
use sparpath_tests::model::P;
use sparpath_tests::random::{self, Graph, for_all, for_some, k, node, one_of, weighted_graph, weights};
use sparpath_tests::run::{Data, evaluator, short, sorted};
use sparpath_tests::slow::{Slow, Values};
use sparpath_tests::slow_routes::Walk;

/// The selector, how many it takes, and whether those are ranks.
const SELECTORS: [(&str, usize, bool); 11] = [
    ("ALL", 1, true),
    ("ANY", 1, false),
    ("ANY 3", 3, false),
    ("SHORTEST", 1, false),
    ("SHORTEST 3", 3, false),
    ("ALL SHORTEST", 1, true),
    ("SHORTEST 2 GROUPS", 2, true),
    ("BEST", 1, false),
    ("BEST 4", 4, false),
    ("ALL BEST", 1, true),
    ("BEST 2 GROUPS", 2, true),
];
const MEASURES: [&str; 7] = [
    "LENGTH(?p)",
    "SUM(?p, :w)",
    "SUM(?p, {| :w |})",
    "MAX(?p, :w)",
    "MAX(?p, {| :w |})",
    "MIN(?p, :w)",
    "MIN(?p, {| :w |})",
];
/// The positions of the first `MAX` and the first `MIN`.
const MAX: usize = 3;
const MIN: usize = 5;
/// The rank of a route on which a `MAX` or a `MIN` has no value. That of a `MIN` is otherwise its negation.
const NO_VALUE: i64 = i64::MIN;

/// The values of the variables that tell groups apart, and the rank of each route there.
type Groups = BTreeMap<Vec<Option<String>>, HashMap<String, Vec<i64>>>;

/// A `MATCH` of one route, its graph, and how it is run.
#[derive(Clone, Debug)]
struct Case {
    graph: Graph,
    /// If it has the variable `?k`, that is a result.
    path: P,
    ends: [String; 2],
    selector: (&'static str, usize, bool),
    mode: &'static str,
    /// Positions in [`MEASURES`], for a selector with `BEST`.
    objectives: Vec<usize>,
    /// A position in [`MEASURES`], a comparison and a bound.
    limit: Option<(usize, &'static str, i64)>,
    /// Which of the two queries runs without the fast paths. 2 is neither.
    unoptimized: usize,
    on_store: bool,
}

fn cases(nodes: usize) -> impl Strategy<Value = Case> {
    let graph = prop_oneof![3 => weighted_graph(nodes, 0), 1 => weighted_graph(nodes, -1)];
    let path = for_some(
        1..5,
        move |size| prop_oneof![6 => random::path(nodes, size), 1 => random::path_fixing_k(nodes, size)],
    );
    let path =
        (path, any::<bool>()).prop_map(|(path, repeats)| if repeats { path.repeat(1, None) } else { path });
    let end = |names: &[&'static str]| {
        let constant = node(nodes).prop_map(|node| node.to_string());
        prop_oneof![names.len() as u32 => one_of(names).prop_map(str::to_owned), 1 => constant]
    };
    let ends = [end(&["?x", "?x", "_:b"]), end(&["?y", "?y", "?x", "_:b", "[]"])];
    let modes = one_of(["", "", "TRAIL", "ACYCLIC", "SIMPLE"]);
    let measure = || prop_oneof![3 => 0..MAX, 1 => MAX..MEASURES.len()];
    let limit = (measure(), one_of(["<=", "=", ">"]), 0..4_i64).prop_map(|(measure, sign, bound)| {
        match (measure, sign) {
            (..MAX, _) => (measure, sign, bound),
            (..MIN, _) => (measure, if sign == "<=" { sign } else { "<" }, bound),
            _ => (measure, if sign == ">" { sign } else { ">=" }, bound - 1),
        }
    });
    let limit = weighted(0.4, limit);
    (graph, path, ends, one_of(SELECTORS), modes, vec(measure(), 1..4), limit, 0..3_usize, any::<bool>())
        .prop_map(|(graph, path, ends, selector, mode, objectives, limit, unoptimized, on_store)| {
            let objectives = if selector.0.contains("BEST") { objectives } else { Vec::new() };
            Case { graph, path, ends, selector, mode, objectives, limit, unoptimized, on_store }
        })
}

fn check(
    results: QueryResults<'_>,
    groups: &Groups,
    (count, whole_ranks): (usize, bool),
    objectives: &[usize],
    query: &str,
) {
    let QueryResults::Solutions(rows) = results else { panic!("rows") };
    let mut found = BTreeMap::<_, BTreeMap<String, Vec<i64>>>::new();
    for row in rows {
        let row = row.unwrap_or_else(|error| panic!("{query}: {error}"));
        let key: Vec<_> = ["x", "y", "k"].map(|name| row.get(name).map(Term::to_string)).into();
        let route = Route::try_from(&row["p"]).unwrap().to_string();
        let rank = groups.get(&key).and_then(|routes| routes.get(&route));
        let rank = rank.unwrap_or_else(|| panic!("{query}: {route} is no candidate for {key:?}"));
        for ((name, value), measure) in ["o0", "o1", "o2"].into_iter().zip(rank).zip(objectives) {
            let shown = (*value != NO_VALUE)
                .then(|| Literal::from(if *measure < MIN { *value } else { -value }).into());
            assert_eq!(row.get(name), shown.as_ref(), "{query}: {row:?}");
        }
        assert!(found.entry(key).or_default().insert(route, rank.clone()).is_none(), "{query}: a repeat");
    }
    for (key, routes) in groups {
        let mut ranks: Vec<_> = routes.values().collect();
        ranks.sort();
        let first: Vec<_> = if whole_ranks {
            ranks.chunk_by(|a, b| a == b).take(count).flatten().collect()
        } else {
            ranks.iter().take(count).collect()
        };
        let mut actual: Vec<_> = found.get(key).into_iter().flat_map(BTreeMap::values).collect();
        actual.sort();
        assert_eq!(actual, first.into_iter().copied().collect::<Vec<_>>(), "{query}: {key:?}");
    }
}

#[test]
fn every_selector_and_mode_over_every_kind_of_path() {
    let mut telling = 0;
    for_all(1100, for_some(3..6, cases), |case| {
        let Case { graph, path, ends, selector, mode, objectives, limit, unoptimized, on_store } = case;
        let (selector, count, whole_ranks) = selector;
        let (text, has_result) = (path.build().distinct().to_string(), !path.free_variables().is_empty());
        let longest = if text.contains("GOTO") || text.contains("COMPLEMENT") { 2 } else { 4 };
        let ends = ends.each_ref().map(String::as_str);
        let constants: Vec<Term> =
            ends.iter().filter(|end| end.starts_with('<')).map(|end| end.parse().unwrap()).collect();
        let (slow, data, weights) = (Slow::new(&graph, &constants), Data::of(&graph), weights(&graph));
        let measure = |walk: &Walk, measure: usize| -> i64 {
            let on_edges = MEASURES[measure].contains('{');
            let owners =
                if on_edges { walk.1.iter().filter_map(|step| step.reifier).collect() } else { walk.nodes() };
            let values = owners.iter().filter_map(|owner| weights.get(&slow.terms[*owner]).copied());
            match measure {
                0 => walk.1.len() as i64,
                1..MAX => values.sum(),
                MAX..MIN => values.max().unwrap_or(NO_VALUE),
                _ => values.map(|value| -value).max().unwrap_or(NO_VALUE),
            }
        };

        let mut groups = Groups::new();
        for value in (0..slow.in_graph).map(Some).filter(|_| has_result).chain((!has_result).then_some(None))
        {
            let values: Values = value.map(|value| (k(), slow.terms[value].clone())).into_iter().collect();
            for walk in slow.walks(&path, &values, longest).into_iter().filter(|walk| walk.keeps(mode)) {
                let names = [walk.0, walk.end()].map(|node| slow.terms[node].to_string());
                let is_constant = ends.map(|end| end.starts_with('<'));
                let fits = (0..2).all(|end| !is_constant[end] || ends[end] == names[end])
                    && (is_constant.contains(&true) || walk.0 < slow.nodes)
                    && (ends[0] != ends[1] || names[0] == names[1])
                    && limit.is_none_or(|(number, sign, bound)| match measure(&walk, number) {
                        NO_VALUE => true,
                        least if number >= MIN => -least > bound || sign == ">=" && -least == bound,
                        sum if sign == "<" => sum < bound,
                        sum if sign == "<=" => sum <= bound,
                        sum if sign == "=" => sum == bound,
                        sum => sum > bound,
                    });
                let key = ["?x", "?y"]
                    .map(|name| ends.iter().position(|end| *end == name).map(|end| names[end].clone()));
                let key = key.into_iter().chain([value.map(|value| slow.terms[value].to_string())]).collect();
                let ranking = if selector.contains("SHORTEST") { &[0][..] } else { &objectives };
                if fits {
                    groups.entry(key).or_default().insert(
                        slow.spell(&walk),
                        ranking.iter().map(|number| measure(&walk, *number)).collect(),
                    );
                }
            }
        }
        telling += usize::from(groups.values().any(|routes| routes.len() > 1));

        let mut clauses = format!("HAVING(LENGTH(?p) <= {longest})");
        clauses.extend(
            limit.map(|(number, sign, bound)| format!(" HAVING({} {sign} {bound})", MEASURES[number])),
        );
        clauses.extend(objectives.iter().enumerate().map(|(stage, number)| {
            let aim = if *number < MIN { "MINIMIZE" } else { "MAXIMIZE" };
            format!(" {aim}({} AS ?o{stage})", MEASURES[*number])
        }));
        // A SYNC that holds for every route joins its automaton, or without the fast paths makes a synchronous product.
        let general = "SYNC ?p AS (?node) { STEP {}+ }";
        for (number, extra) in ["", general].into_iter().enumerate() {
            let query = format!(
                "SELECT * {{ MATCH {selector} {{ ?p = {mode} {} {text} {} {clauses} {extra} }} }}",
                ends[0], ends[1]
            );
            let evaluator =
                if number == unoptimized { evaluator().without_optimizations() } else { evaluator() };
            let parsed = evaluator.parse_query(&query).unwrap_or_else(|error| panic!("{query}: {error}"));
            let bound =
                if on_store { parsed.on_store(&data.store) } else { parsed.on_snapshot(&data.snapshot) };
            check(bound.execute().unwrap(), &groups, (count, whole_ranks), &objectives, &query);
        }
    });
    assert!(telling > 200, "only {telling} queries had a choice to make");
}

#[test]
fn a_route_that_only_has_to_exist_is_the_same_as_a_distinct_projection() {
    const TIES: [&str; 3] = [
        "HAVING(SUM(?p, :w) = SUM(NAME, :w))",
        "HAVING(LENGTH(?p) > LENGTH(NAME))",
        "SYNC ?p AS (?u), NAME AS (?v) { STEP {}/STEP { FILTER(?u != ?v) }+ }",
    ];
    let paths = [P::step("q"), P::step("r").inverse()].map(|other| P::step("p").or(other).repeat(1, Some(3)));
    for_all(
        60,
        (weighted_graph(4, -1), node(4), 0..TIES.len(), one_of(["", "TRAIL"])),
        |(graph, a, tie, mode)| {
            let (slow, weights) = (Slow::new(&graph, &[]), weights(&graph));
            let sum = |walk: &Walk| {
                walk.nodes().iter().filter_map(|node| weights.get(&slow.terms[*node])).sum::<i64>()
            };
            let are_tied = |p: &Walk, q: &Walk| match tie {
                0 => sum(p) == sum(q),
                1 => p.1.len() > q.1.len(),
                _ => p.1.iter().zip(&q.1).all(|(u, v)| u.to != v.to),
            };
            let [firsts, seconds] = paths.each_ref().map(|path| slow.walks(path, &Values::new(), 3));
            let (mut expected, name) = (Vec::new(), |term: usize| short(&slow.terms[term]));
            for p in firsts.iter().filter(|p| slow.terms[p.0] == a.clone().into()) {
                let onward = seconds.iter().filter(|q| q.0 == p.end() && q.keeps(mode) && are_tied(p, q));
                expected.extend(
                    onward.map(|q| format!("{} {} {}", slow.literal(p), name(p.end()), name(q.end()))),
                );
            }
            let (data, mut expected) = (Data::of(&graph), sorted(expected));
            expected.dedup();

            let pattern = format!(
                "MATCH ALL {{ ?p = {a} (:p|:q){{1,3}} ?y . NAME = {mode} ?y (:p|^:r){{1,3}} ?z {} }}",
                TIES[tie]
            );
            for (select, name) in [("SELECT DISTINCT", "?q"), ("SELECT", "_:q")] {
                let query = format!("{select} ?p ?y ?z {{ {} }}", pattern.replace("NAME", name));
                assert_eq!(data.ask(&query), expected, "{query}");
            }
        },
    );
}
