//! Where oxigraph's evaluator departs from the W3C algebra, ours follows the algebra. Each answer is written out.

use std::num::NonZeroUsize;

use sparpath_tests::run::{Data, evaluator, rows};

#[track_caller]
fn assert_rows(data: &Data, query: &str, expected: &[&str]) {
    for evaluator in [evaluator(), evaluator().with_batch_size(NonZeroUsize::MIN)] {
        assert_eq!(data.run(&evaluator.parse_query(query).unwrap()), expected, "{query}");
    }
}

#[test]
fn a_pattern_sees_only_the_variables_that_the_algebra_gives_it() {
    let data = Data::new(":a :q :b ; :flag true .");
    assert_rows(&data, "SELECT ?s ?w { ?s :q+ ?w MINUS { VALUES ?w { UNDEF } } VALUES ?w { :b } }", &["a b"]);
    assert_rows(
        &data,
        "SELECT ?p ?w { ?s ?p ?o OPTIONAL { ?s :q ?z OPTIONAL { BIND(isIRI(?p) AS ?w) } } }",
        &["flag -", "q -"],
    );
    assert_rows(&data, "SELECT ?s { ?s :q ?o { FILTER(!BOUND(?o)) } }", &["a"]);
    assert_rows(&data, "SELECT ?s { ?s :q ?o MINUS { ?x :flag ?y } }", &["a"]);
}

#[test]
fn false_is_less_than_true() {
    let data = Data::new(":a :flag true . :b :flag false .");
    assert_rows(&data, "SELECT ?s { ?s :flag ?v FILTER(?v > false) }", &["a"]);
    assert_rows(&data, "SELECT ?s { ?s [:flag > false] ?s }", &["a"]);
    assert_rows(&data, "SELECT ?s { ?s :flag ?v FILTER(?v <= false) }", &["b"]);
}

#[test]
fn counts_leave_out_errors_and_blank_nodes() {
    let data = Data::new(":a :p :c . :b :p :c .");
    assert_rows(&data, "SELECT (COUNT(STR(?unbound)) AS ?n) { ?s :p ?o }", &["0"]);
    assert_rows(&data, "SELECT (COUNT(DISTINCT *) AS ?n) { [] ?p ?o }", &["1"]);
    assert_rows(&data, "SELECT (COUNT(DISTINCT *) AS ?n) { ?s :p/^:p ?t }", &["4"]);
    assert_rows(
        &data,
        "SELECT (COUNT(*) AS ?n) (SUM(?o) AS ?sum) (MAX(?o) AS ?most) { ?s :none ?o }",
        &["0 0 -"],
    );
}

#[test]
fn a_pattern_runs_in_each_graph_and_cannot_see_its_name() {
    let data = Data::new(":g { :a :p :b, :c } :h { :a :q :b }");
    assert_rows(&data, "SELECT * { GRAPH ?g { SELECT (COUNT(*) AS ?n) { ?s :p ?o } } }", &["g 2", "h 0"]);
    assert_rows(&data, "SELECT * { GRAPH ?g { VALUES ?v { 1 } } }", &["g 1", "h 1"]);
    assert_rows(&data, "SELECT ?g { GRAPH ?g { :a :q ?o MINUS { ?x :q ?y } } }", &["h"]);
    assert_rows(&data, "SELECT ?g { GRAPH ?g { :a :q ?o FILTER(!BOUND(?g)) } }", &["h"]);
    assert_rows(&data, "SELECT ?g { GRAPH ?g { VALUES ?g { :h :other } } }", &["h"]);
}

#[test]
fn a_key_may_be_a_variable_under_another_name() {
    let data = Data::new(":a :p :b, :c .");
    assert_rows(&data, "SELECT ?y (COUNT(*) AS ?n) { ?x :p ?o } GROUP BY (?x AS ?y)", &["a 2"]);
    assert_rows(
        &data,
        "SELECT ?y ?z { ?x :p{1} ?o } GROUP BY ((?x) AS ?y) (BOUND(?o) && false AS ?b) (?o AS ?z)",
        &["a b", "a c"],
    );
}

#[test]
fn a_term_that_is_passed_on_keeps_its_spelling() {
    let data = Data::new(":a :v 1.50 . :b :w '07'^^xsd:int . :c :u 007 .");
    for value in ["MIN(?v)", "MAX(?v)", "SAMPLE(?v)", "MAX(IF(?v > 0, ?v, 0))", "MIN(COALESCE(?none, ?v))"] {
        let query =
            format!("SELECT ?s {{ {{ SELECT ?p ({value} AS ?m) {{ ?x ?p ?v }} GROUP BY ?p }} ?s ?p ?m }}");
        assert_rows(&data, &query, &["a", "b", "c"]);
    }
    let query = evaluator()
        .parse_query("SELECT (STR(?v) AS ?text) (DATATYPE(?v) = xsd:int AS ?is) { :b :w ?v }")
        .unwrap();
    let expected = r#""07" "true"^^<http://www.w3.org/2001/XMLSchema#boolean>"#;
    assert_eq!(rows(query.on_snapshot(&data.snapshot).execute().unwrap()), [expected]);
}
