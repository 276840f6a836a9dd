//! The bounds on cost, in edges read and not in time.

use sparpath_tests::run::Data;

const LENGTH: u64 = 5000;

/// `:n0` to `:n5000` along `:next`, which `closed` leads back to the start.
fn chain(closed: bool) -> Data {
    let edges: String = (0..LENGTH).map(|n| format!(":n{n} :next :n{} ; :v {n} .\n", n + 1)).collect();
    Data::new(&format!(
        "{edges} :n{LENGTH} :last true . {}",
        if closed { format!(":n{LENGTH} :next :n0 .") } else { String::new() }
    ))
}

fn assert_cost(data: &Data, query: &str, answer: &str, edges: u64) {
    let (rows, read) = data.measure(query);
    assert_eq!(rows.join(","), answer, "{query}");
    assert!(read <= edges, "{query} read {read} edges");
}

#[test]
fn nested_tests_are_linear() {
    let data = chain(false);
    let count = |pattern: &str| format!("SELECT (COUNT(*) AS ?n) {{ {pattern} }}");
    assert_cost(&data, &count(":n0 (:next[:next*/:last])+ ?y"), "5000", 4 * LENGTH);
    assert_cost(&data, &count("?x [:next+[:next+[:next+[:next+/:last]]]] ?x"), "4997", 20 * LENGTH);
    assert_cost(&data, &count("?x [NOT :next*/:v > 4000] ?x"), "5002", 8 * LENGTH);
    assert_cost(&data, &count("?x :v ?v FILTER EXISTS { ?x :next+ :n4000 }"), "4000", 8 * LENGTH);
    assert_cost(&data, &count("?x :v ?v OPTIONAL { ?x DISTINCT(:next*/:last) ?l }"), "5000", 8 * LENGTH);
    assert_cost(&data, &count("?x :next+ ?y"), "12502500", 32 * LENGTH);
    assert_cost(&data, &count("?x :next+ ?x"), "0", 4 * LENGTH);
}

#[test]
fn a_search_stops_when_it_has_enough() {
    let data = chain(true);
    assert_cost(&data, "ASK { :n0 :next+ :n3 }", "true", 20);
    assert_cost(&data, "ASK { ?x :next+ ?y }", "true", 20);
    assert_cost(&data, "SELECT ?y { :n0 :next+[true] ?y } LIMIT 2", "n1,n2", 20);
    assert_cost(&data, "ASK { :n0 [COUNT(:next+) > 3] :n0 }", "true", 20);
    assert_cost(&data, "ASK { :n0 [:v OR :next*/:last] :n0 }", "true", 2);
    assert_cost(&data, "SELECT ?y { :n0 :next INTERSECT :next+ ?y }", "n1", 50);
}

#[test]
fn a_counter_does_not_count() {
    let (data, bound) = (chain(true), 500 * LENGTH);
    let end = |steps: u128| format!("n{}", steps % u128::from(LENGTH + 1));
    assert_cost(&data, "SELECT ?y { :n0 :next{9223372036854775807} ?y }", &end(i64::MAX as u128), bound);
    assert_cost(
        &data,
        "SELECT ?y { :n0 ((:next{1000003}){1000003}){1000003} ?y }",
        &end(1_000_003_u128.pow(3)),
        bound,
    );
    assert_cost(&data, "SELECT (COUNT(*) AS ?n) { :n0 (:next{1000003})* ?y }", "5001", bound);
    assert_cost(&chain(false), "SELECT (COUNT(*) AS ?n) { ?x [:next{4000}] ?x }", "1001", bound);
}

#[test]
fn jumps_and_complements_do_not_list_all_pairs() {
    let data = chain(false);
    assert_cost(&data, "SELECT ?y { :n0 :next*/GOTO(:last) ?y }", "n5000", 4 * LENGTH);
    assert_cost(&data, "SELECT (COUNT(*) AS ?n) { :n0 COMPLEMENT(:next+) ?y }", "5002", 2 * LENGTH);
    assert_cost(&data, "SELECT (COUNT(*) AS ?n) { :n0 COMPLEMENT(:next)+ ?y }", "10002", 2 * LENGTH);
}

#[test]
fn the_order_of_writing_does_not_matter() {
    let data = chain(false);
    for pattern in [
        "?x :next+ ?y . ?y :v 2",
        "?y :v 2 . ?y ^:next+ ?x",
        "?x :next+ ?y FILTER(?y = :n2)",
        "?x :next+ ?y VALUES ?y { :n2 }",
    ] {
        assert_cost(&data, &format!("SELECT ?x {{ {pattern} }}"), "n0,n1", 50);
    }
    // A test reads 1,024 edges forward before it tries the other way.
    assert_cost(&data, "SELECT ?x { ?x :v 2 MINUS { ?x :next+ ?y . ?y :v 1 } }", "n2", 1024 + 200);
}

#[test]
fn rows_with_one_parameter_value_share_the_work() {
    let query = "SELECT (COUNT(*) AS ?n) { ?x :v ?v BIND(?v > 9 AS ?k) ?x [:next*/:last = ?k] ?x }";
    assert_cost(&chain(false), query, "4990", 10 * LENGTH);
}

#[test]
fn a_pattern_around_a_closure_does_not_list_all_pairs() {
    let data = chain(false);
    let count = |pattern: &str| format!("SELECT (COUNT(*) AS ?n) {{ {pattern} }}");
    assert_cost(&data, &count("?x :next+ ?y FILTER(STRENDS(STR(?y), 'n3'))"), "3", 8 * LENGTH);
    assert_cost(&data, &count("?y :last true { SELECT ?x ?y { ?x :next+ ?y } }"), "5000", 8 * LENGTH);
    assert_cost(&data, &count("?x :next ?y FILTER EXISTS { ?y :next+ ?x }"), "0", 32 * LENGTH);
    assert_cost(&chain(true), &count("?x :next ?y FILTER EXISTS { ?y :next+ ?x }"), "5001", 32 * LENGTH);
}

#[test]
fn an_equality_is_looked_up() {
    let data = Data::new(
        &(0..LENGTH).map(|n| format!(":hub :has :n{n} . :n{n} :in :hub ; :id {n} .")).collect::<String>(),
    );
    for pattern in [":hub :has[:id = ?i] ?y", "?x :in[:has = ?x] ?y", "?x :id ?i ; GOTO(:id = ?i) ?y"] {
        assert_cost(
            &data,
            &format!("SELECT (COUNT(DISTINCT ?y) AS ?n) {{ {pattern} }}"),
            if pattern.contains(":in") { "1" } else { "5000" },
            16 * LENGTH,
        );
    }
}
