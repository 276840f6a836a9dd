//! The fast paths of `MATCH` against its general method, which `routes.rs` compares with brute force.
//!
//! Ties may fall either way, so the queries read only ends and ranks. Each route is checked by matching it again.

use proptest::collection::vec;
use proptest::prelude::*;
use sparpath::Optimization;
use sparpath_tests::random::{for_all, for_some, one_of};
use sparpath_tests::run::{self, Data, evaluator};

/// The values of one graph.
const KINDS: [&[&str]; 8] = [
    &["1", "2", "3", "5", "8"],
    &["0", "0", "1", "4"],
    &["0.5", "1.25", "3.0", "0.001"],
    &["0.5e0", "1.1e0", "2.7e0", "1e-3"],
    &["1", "2", "0.5", "0.0", "2.5e0"],
    &["1", "3", "5000000000000"],
    &["1", "2", "3", "4", "5", "6", "7", "-1"],
    &["2", "4", ""],
];

/// Turtle in which each road is an annotated edge along `:p` or `:q`, and also a node between `:from` and `:to`.
fn roads(nodes: usize) -> impl Strategy<Value = String> {
    let road = (0..nodes, 0..nodes, one_of(["p", "p", "q"]), 0..40_usize);
    (one_of(KINDS), vec(road, nodes..3 * nodes), vec(0..40_usize, nodes)).prop_map(
        |(values, roads, places)| {
            let weight = |pick: usize| Some(values[pick % values.len()]).filter(|value| !value.is_empty());
            let mut text = String::new();
            for (n, (a, b, link, pick)) in roads.into_iter().enumerate() {
                text += &format!(
                    ":n{a} :{link} :n{b} ~ :r{n} . :r{n} :from :n{a} ; :to :n{b} ; :v {} .\n",
                    pick % 4
                );
                text.extend(weight(pick).map(|value| format!(":r{n} :w {value} .\n")));
            }
            for (n, pick) in places.into_iter().enumerate() {
                text += &format!(":n{n} :v {} .\n", pick % 3);
                text.extend(
                    weight(pick).filter(|_| pick % 5 < 2).map(|value| format!(":n{n} :w {value} .\n")),
                );
            }
            text
        },
    )
}

const PATHS: [&str; 11] = [
    "(:p|:q)*",
    "(:p|:q)+",
    "(:p|^:p)+",
    "(^:from/:to)*",
    "(^:from/:to)+",
    "(^:from[:v < 3]/:to[:v != 1])+",
    "(:p|:q){1,3}",
    "(:p{| :v > 0 |}|:q/:p)+",
    ":q?/:p*",
    "(:p/:p)*",
    "((:p|:q)[. != ?x])+",
];

/// A selector, and clauses that bind `?a` and `?b` to values that all ties share. `?most` is a parameter.
const CHOICES: [(&str, &str); 21] = [
    ("BEST", "MINIMIZE(SUM(?p, :w) AS ?a)"),
    ("BEST", "MINIMIZE(SUM(?p, {| :w |}) AS ?a)"),
    ("BEST", "MINIMIZE(2 * SUM(?p, {| :w |}) + SUM(?p, :v) + LENGTH(?p) AS ?a)"),
    ("BEST", "MINIMIZE(SUM(?p, {| :w |}) AS ?a) HAVING(?a < ?most)"),
    ("BEST", "MINIMIZE(SUM(?p, :w) AS ?a) HAVING(LENGTH(?p) <= ?most)"),
    ("BEST", "MINIMIZE(SUM(?p, :v) AS ?a) HAVING(?most >= SUM(?p, {| :w |}))"),
    ("BEST", "MINIMIZE(SUM(?p, :v) AS ?a) MINIMIZE(SUM(?p, {| :w |}) AS ?b)"),
    ("BEST", "MINIMIZE(SUM(?p, :v) AS ?a) MAXIMIZE(MIN(?p, :w) AS ?b)"),
    ("BEST", "MINIMIZE(MAX(?p, {| :w |}) AS ?a)"),
    ("BEST", "MAXIMIZE(MIN(?p, :w) AS ?a) MINIMIZE(LENGTH(?p) AS ?b)"),
    ("BEST", "MINIMIZE(MAX(?p, :w) AS ?a) HAVING(LENGTH(?p) <= ?most)"),
    ("BEST", "MINIMIZE(SUM(?p, :v) AS ?a) HAVING(MAX(?p, {| :w |}) <= ?most)"),
    ("BEST 2", "MINIMIZE(SUM(?p, :v) + LENGTH(?p) AS ?a)"),
    ("ALL BEST", "MINIMIZE(SUM(?p, :v) + LENGTH(?p) AS ?a)"),
    ("SHORTEST", "BIND(LENGTH(?p) AS ?a)"),
    ("SHORTEST", "BIND(LENGTH(?p) AS ?a) HAVING(SUM(?p, :w) <= ?most)"),
    ("ALL SHORTEST", "BIND(LENGTH(?p) AS ?a)"),
    ("ANY", "HAVING(SUM(?p, {| :w |}) <= ?most)"),
    ("ANY", "HAVING(MIN(?p, :w) > ?most - 3 && SUM(?p, :v) < 4)"),
    (
        "SHORTEST",
        "BIND(LENGTH(?p) AS ?a) SYNC ?p AS (?u ?e ?v) { STEP { ?u :v ?h . ?v :v ?k FILTER(?k >= ?h) }* / STEP {} }",
    ),
    (
        "BEST",
        "MINIMIZE(SUM(?p, :v) AS ?a) SYNC ?p AS (?u ?e ?v ?back ?r) { (STEP { ?r :v ?h FILTER(?h < ?most) } / STEP {})* / STEP { ?u :v 0 }? }",
    ),
];

/// The patterns around a `MATCH`, and its ends.
const PLACES: [(&str, &str, &str); 10] = [
    ("BIND(3 AS ?most) MATCH", "?x", "?y"),
    ("VALUES (?x ?most) { (:n0 2) (:n1 3.5) (:n0 4) (:n0 2) (:n2 UNDEF) (:n3 -1) } MATCH", "?x", "?y"),
    ("VALUES (?y ?most) { (:n0 2) (:n1 3) (:n1 5e0) (UNDEF 1) } MATCH", "?x", "?y"),
    ("?x :v ?h0 . ?y :v 1 BIND(?h0 + 2 AS ?most) MATCH", "?x", "?y"),
    ("BIND(4 AS ?most) MATCH ?x :v 0 . ?y :v 1, 1", "?x", "?y"),
    ("?x :q ?y BIND(4 AS ?most) OPTIONAL { MATCH }", "?x", "?y"),
    ("VALUES ?most { 2 4 } ?x :p ?z FILTER EXISTS { MATCH }", "?x", "?y"),
    ("VALUES ?most { 2 4 } VALUES ?x { :n0 :n1 } MATCH", "?x", "[]"),
    ("BIND(:n0 AS ?x) BIND(3 AS ?most) MATCH", "[]", "?y"),
    ("BIND(5 AS ?most) MATCH", "?x", "?x"),
];

/// The rows on the snapshot, and on the store. Those may differ, since a store respells literals.
fn on_each(data: &Data, query: &str, without: &[Optimization]) -> [Vec<String>; 2] {
    let query = without
        .iter()
        .copied()
        .fold(evaluator(), sparpath::PathEvaluator::without)
        .parse_query(query)
        .unwrap();
    [query.clone().on_snapshot(&data.snapshot).execute(), query.on_store(&data.store).execute()]
        .map(|results| run::rows(results.unwrap()))
}

/// The rows with and without some fast paths, which must be the same. It gives their number.
fn assert_same(data: &Data, query: &str, without: &[Optimization]) -> usize {
    let fast = on_each(data, query, &[]);
    assert_eq!(fast, on_each(data, query, without), "{query}");
    fast[0].len()
}

#[test]
fn many_rows_get_what_each_would_get_alone() {
    use Optimization::*;
    let (modes, mut rows) = (one_of(["", "", "", "ACYCLIC", "TRAIL", "SIMPLE"]), 0);
    let cases = (for_some(4..8, roads), one_of(PATHS), one_of(CHOICES), one_of(PLACES), modes);
    for_all(700, cases, |(text, path, (selector, clauses), (around, start, end), mode)| {
        let (data, route) =
            (Data::new(&text), |start: &str| format!("?p = {mode} {start} {path} {end} {clauses}"));
        let pattern = around.replace("MATCH", &format!("MATCH {selector} {{ {} }}", route(start)));
        let values = "(ROUND(xsd:double(?a) * 1e6) AS ?first) (ROUND(xsd:double(?b) * 1e6) AS ?second)";
        let without = [LazyRoutes, Condensation, JoinOrder, Decomposition, Unrolling];
        let query = format!("SELECT ?x ?y ?most {values} {{ {pattern} }}");
        rows += assert_same(&data, &query, &without);
        assert_same(&data, &format!("SELECT ?x (COUNT(*) AS ?n) {{ {pattern} }} GROUP BY ?x"), &without);

        // Each route is a candidate, and has the values that came with it.
        let again = route(start).replace("?a", "?c").replace("?b", "?d").replace("?dack", "?back");
        let agrees =
            "(!BOUND(?a) && !BOUND(?c) || sameTerm(?a, ?c)) && (!BOUND(?b) && !BOUND(?d) || ?b = ?d)";
        let wrong = format!(
            "SELECT ?p {{ {pattern} FILTER(BOUND(?p)) FILTER NOT EXISTS {{ MATCH {selector} {{ {again} }} FILTER({agrees}) }} }}"
        );
        assert_eq!(on_each(&data, &wrong, &[]).concat(), [""; 0], "{wrong}");
    });
    assert!(rows > 5000, "only {rows} rows");
}

#[test]
fn routes_that_share_only_their_ends_are_searched_one_by_one() {
    let ends = one_of([
        [":n0", "?y", ":n1", "?y"],
        [":n0", "?y", "?y", "?z"],
        ["?x", "?y", "?y", "?x"],
        [":n0", "_:m", ":n1", "_:m"],
        ["_:m", "?y", "_:m", ":n2"],
        ["?x", "[]", "[]", "?x"],
        [":n0", "?y", ":n1", "?z"],
    ]);
    let lengths = "BIND(LENGTH(?p) + LENGTH(?q) AS ?a)";
    let choices = one_of([
        ("SHORTEST", lengths.to_owned()),
        ("SHORTEST 3", lengths.to_owned()),
        ("ALL SHORTEST", lengths.to_owned()),
        ("SHORTEST 2 GROUPS", format!("{lengths} HAVING(?a <= ?most)")),
        ("SHORTEST", format!("{lengths} HAVING(LENGTH(?p) > LENGTH(?q))")),
        ("ALL", format!("{lengths} HAVING(LENGTH(?p) <= 2 && LENGTH(?q) < ?most)")),
        ("ANY", "HAVING(SUM(?p, :w) + SUM(?q, {| :w |}) <= ?most)".to_owned()),
        ("BEST", "MINIMIZE(SUM(?p, {| :w |}) + 2 * SUM(?q, :v) + 1 AS ?a) HAVING(?a < 2 * ?most)".to_owned()),
        ("BEST 2", "MINIMIZE(LENGTH(?q) AS ?a) MINIMIZE(MAX(?p, :v) AS ?b)".to_owned()),
        ("BEST", "MINIMIZE(LENGTH(?p) AS ?a) MAXIMIZE(SUM(?q, :v) AS ?b)".to_owned()),
        (
            "ALL BEST",
            "MINIMIZE(LENGTH(?p) + LENGTH(?q) AS ?a) SYNC ?q AS (?u) { STEP { FILTER(?u != :n3) }* }"
                .to_owned(),
        ),
    ]);
    let (paths, mut rows) = ([one_of(PATHS[..3].to_vec()), one_of([":p+", "(:p|:q){1,2}", ":q?/:p"])], 0);
    let cases = (
        for_some(4..6, roads),
        ends,
        paths,
        choices,
        one_of(["", "", "ACYCLIC"]),
        one_of(["", "_:r = ?y :q+ [] ."]),
    );
    for_all(300, cases, |(text, [a, b, c, d], [first, second], (selector, clauses), mode, third)| {
        let routes = format!("{third} ?p = {mode} {a} {first} {b} . ?q = {c} {second} {d}");
        let pattern = format!("VALUES ?most {{ 2 4 }} MATCH {selector} {{ {routes} {clauses} }}");
        let query =
            format!("SELECT ?x ?y ?z ?most (ROUND(xsd:double(?a) * 1e6) AS ?first) ?b {{ {pattern} }}");
        rows += assert_same(&Data::new(&text), &query, &[Optimization::Decomposition]);
    });
    assert!(rows > 2000, "only {rows} rows");
}

#[test]
fn a_table_of_distances_is_the_same_from_many_starts_at_once() {
    let (mut swept, sums) =
        (0, one_of(["SUM(?p, :w)", "SUM(?p, {| :w |})", "SUM(?p, :w) + 2 * LENGTH(?p) + 1"]));
    let cases = (for_some(20..45, roads), one_of(PATHS), sums, one_of(["", "?x :v 0 . ?y :v ?h"]));
    for_all(60, cases, |(text, path, sum, ends)| {
        let pattern = format!("{ends} MATCH BEST {{ ?p = ?x {path} ?y MINIMIZE({sum} AS ?a) }}");
        let (data, query) =
            (Data::new(&text), format!("SELECT ?x ?y (ROUND(?a * 1e6) AS ?sum) {{ {pattern} }}"));
        assert_same(&data, &query, &[Optimization::LazyRoutes]);
        let prepared = evaluator().parse_query(&query).unwrap().on_snapshot(&data.snapshot);
        let report = prepared.report();
        run::rows(prepared.execute().unwrap());
        swept += usize::from(report.trace().contains("Bellman-Ford"));
    });
    assert!(swept > 5, "only {swept} were answered in sweeps");
}

#[test]
fn sums_that_outgrow_a_lane_are_exact() {
    let ring = (0..20).map(|n| format!(":n{n} :p :n{} ; :w 1000000000 .\n", (n + 1) % 20));
    let query =
        "SELECT (SUM(?a) AS ?all) { ?x :w [] MATCH BEST { ?p = ?x :p* ?y MINIMIZE(SUM(?p, :w) AS ?a) } }";
    assert_eq!(Data::new(&ring.collect::<String>()).ask(query), ["4200000000000"]);
}

#[test]
fn a_sum_of_several_measures_has_the_type_of_the_values_on_its_route() {
    let query =
        "SELECT ?y ?a { MATCH BEST { ?p = :a :p+ ?y MINIMIZE(SUM(?p, :w) + 10 * LENGTH(?p) + 1 AS ?a) } }";
    let with_types =
        query.replace("?y ?a", "?y (STR(?a) AS ?sum) (IF(DATATYPE(?a) = xsd:integer, 1, 0) AS ?whole)");
    assert_eq!(Data::new(":a :p :b . :b :p :c . :c :w 3 .").ask(query), ["b 11", "c 24"]);
    assert_eq!(
        Data::new(":a :p :b . :b :p :c . :c :w 0.5 .").ask(&with_types),
        [r#"b "11" 1"#, r#"c "21.5" 0"#]
    );
}
