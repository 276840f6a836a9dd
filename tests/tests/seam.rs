//! The traps at the seam with oxigraph's evaluator, which docs/architecture.md lists.

use std::sync::atomic::{AtomicUsize, Ordering};

use oxigraph::model::{Literal, Variable};
use oxigraph::sparql::{CancellationToken, QueryEvaluationError, QueryResults};
use sparpath::PathEvaluator;
use sparpath_tests::random::iri;
use sparpath_tests::run::{Data, PREFIXES, evaluator, rows};

#[test]
fn a_search_that_is_cancelled_half_way_is_an_error_and_never_a_row() {
    let edges: String = (0..50).map(|n| format!(":n{n} :next :n{} .", n + 1)).collect();
    let data = Data::new(&format!(":n0 a :Start . {edges}"));
    let search = "?x (:next[FILTER(:tick($this))])+ :n50";
    for query in [
        format!("SELECT ?x {{ ?x a :Start FILTER NOT EXISTS {{ {search} }} }}"),
        format!("SELECT ?x {{ ?x a :Start FILTER(EXISTS {{ {search} }} || false) }}"),
        format!("SELECT ?x {{ ?x a :Start MINUS {{ {search} }} }}"),
        format!("SELECT ?x {{ ?x a :Start OPTIONAL {{ {search} }} }}"),
        format!("SELECT ?x {{ {search} }} OFFSET 40"),
        format!("SELECT (COUNT(*) AS ?n) {{ {search} }}"),
        format!("ASK {{ ?x a :Start FILTER NOT EXISTS {{ {search} }} }}"),
        format!("CONSTRUCT {{ ?x a :Lost }} {{ ?x a :Start MINUS {{ {search} }} }}"),
    ] {
        for (optimised, on_store) in [(true, true), (true, false), (false, true), (false, false)] {
            let (token, calls) = (CancellationToken::new(), AtomicUsize::new(0));
            let base = if optimised { evaluator() } else { evaluator().without_optimizations() };
            let ticking =
                base.with_cancellation_token(token.clone()).with_custom_function(iri("tick"), move |_| {
                    if calls.fetch_add(1, Ordering::Relaxed) == 10 {
                        token.cancel();
                    }
                    Some(Literal::from(true).into())
                });
            let parsed = ticking.parse_query(&query).unwrap();
            let first = match if on_store {
                parsed.on_store(&data.store)
            } else {
                parsed.on_snapshot(&data.snapshot)
            }
            .execute()
            {
                Ok(QueryResults::Solutions(mut rows)) => rows.next().and_then(Result::err),
                Ok(QueryResults::Graph(mut triples)) => triples.next().and_then(Result::err),
                other => other.err(),
            };
            assert!(matches!(first, Some(QueryEvaluationError::Cancelled)), "{query}");
        }
    }
}

#[test]
fn an_error_in_a_filter_test_is_not_swallowed() {
    let data = Data::new(":a :p :b .");
    let query = evaluator()
        .parse_query("ASK { ?x :p ?y FILTER NOT EXISTS { ?x :p[FILTER(:unknown($this))] ?y } }")
        .unwrap();
    assert!(matches!(
        query.on_snapshot(&data.snapshot).execute(),
        Err(QueryEvaluationError::UnsupportedCustomFunction(_))
    ));
}

#[test]
fn a_literal_subject_compares_by_value() {
    let data = Data::new(":a :age 30.5 . :b :age 20 ; :weight 3.05e1 .");
    assert_eq!(
        data.ask("SELECT ?who { ?age ^:age{1} ?who . ?other ^:weight+ ?x FILTER(?age = ?other) }"),
        ["a"]
    );
    assert_eq!(data.ask("SELECT ?same { ?u :none* ?v . :b :weight ?w BIND(?u AS ?copy) BIND(?copy = ?w AS ?same) FILTER(?same) }").len(), 2);
}

#[test]
fn merged_graphs_hold_each_triple_once_and_paths_cross_them() {
    let data = Data::new(":c :p :d . :g { :a :p :b } :h { :a :p :b . :b :p :c }");
    assert_eq!(data.ask("SELECT ?y FROM :g FROM :h FROM :g { :a :p ?y }"), ["b"]);
    assert_eq!(data.ask("SELECT ?y FROM :g FROM :h { :a :p/:p|!:q ?y }"), ["b", "c"]);
    let mut union = evaluator().parse_query("SELECT ?x ?y { :a :p ?x ; :p{3} ?y }").unwrap();
    union.dataset_mut().set_default_graph_as_union();
    assert_eq!(data.run(&union), ["b d"]);
}

#[test]
fn a_substituted_variable_need_not_be_projected() {
    let data = Data::new(":a :p :b . :b :p :c ; :v 2 . :c :v 3 .");
    let with = |query: &str, name: &str, term: oxigraph::model::Term| {
        PathEvaluator::new()
            .parse_query(&format!("{PREFIXES}{query}"))
            .unwrap()
            .substitute_variable(Variable::new_unchecked(name), term)
    };
    assert_eq!(data.run(&with("SELECT ?y { ?x :p ?y }", "x", iri("b").into())), ["c"]);
    assert_eq!(
        data.run(&with("SELECT ?x (COUNT(*) AS ?n) { ?x :p{1,} ?y } GROUP BY ?x", "x", iri("a").into())),
        ["a 2"]
    );
    assert_eq!(
        data.run(&with(
            "SELECT ?y { { SELECT ?y { :a :p+[:v > ?min] ?y } } }",
            "min",
            Literal::from(2).into()
        )),
        ["c"]
    );
    assert_eq!(
        data.run(&with(
            "SELECT ?y { :a :p{1,} ?y ; FILTER(?y != ?not) MINUS { ?u :v ?w } }",
            "not",
            iri("b").into()
        )),
        ["c"]
    );
    let unknown = with("ASK { ?x :p{2} ?y }", "z", iri("a").into()).on_snapshot(&data.snapshot).execute();
    assert!(matches!(unknown, Err(QueryEvaluationError::NotExistingSubstitutedVariable(_))));
}

#[test]
fn no_text_or_data_can_name_a_placeholder() {
    let data = Data::new(":a <urn:sparpath:0> :b ; :p :c .");
    assert_eq!(data.ask("SELECT * { :a <urn:sparpath:0> ?y ; :p{1} ?z }"), ["b c"]);
    assert_eq!(data.ask("SELECT ?p { :a :p{1} ?z . ?s ?p ?o }"), ["<urn:sparpath:0>", "p"]);
}

#[test]
fn plain_paths_give_the_rows_of_the_w3c_unless_oxigraph_runs_them() {
    let data = Data::new(":a :p :b ; :q :b .");
    let stock = |query: &str| {
        rows(
            PathEvaluator::new()
                .parse_query(&format!("{PREFIXES}{query}"))
                .unwrap()
                .on_store(&data.store)
                .execute()
                .unwrap(),
        )
    };
    for (query, ours, oxigraphs) in [
        ("SELECT ?y { :a :p|:q ?y }", vec!["b", "b"], vec!["b"]),
        ("SELECT (COUNT(*) AS ?n) { :a :p|:q :b }", vec!["2"], vec!["1"]),
        ("SELECT ?y { :absent :p* ?y }", vec!["absent"], vec![]),
    ] {
        assert_eq!(data.ask(query), ours);
        assert_eq!(stock(query), oxigraphs, "oxigraph has changed: {query}");
    }
}

#[test]
fn a_store_rewrites_literals_and_a_snapshot_does_not() {
    let data = Data::new(r#":a :v "01"^^xsd:int ."#);
    let query = evaluator().parse_query(r#"SELECT ?x ?v { "01"^^xsd:int ^:v{1} ?x . ?x :v ?v }"#).unwrap();
    assert_eq!(rows(query.clone().on_store(&data.store).execute().unwrap()), ["a 1"]);
    assert_eq!(
        rows(query.on_snapshot(&data.snapshot).execute().unwrap()),
        [r#"a "01"^^<http://www.w3.org/2001/XMLSchema#int>"#]
    );
}

#[test]
fn a_live_query_holds_no_transaction() {
    let data = Data::new(":a :p :b . :b :p :c .");
    let query = evaluator().parse_query("SELECT ?y { :a :p{1,} ?y }").unwrap();
    let QueryResults::Solutions(rows) = query.on_store(&data.store).execute().unwrap() else { panic!() };
    for row in rows {
        data.store
            .insert(
                oxigraph::model::Triple::new(iri("seen"), iri("has"), row.unwrap()["y"].clone())
                    .as_ref()
                    .in_graph(&iri("log")),
            )
            .unwrap();
    }
    assert_eq!(data.store.len().unwrap(), 4);
}
