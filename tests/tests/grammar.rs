//! Texts on which spargebra departs from SPARQL's grammar.

use sparpath::{RdfInput, Snapshot};
use sparpath_tests::run::{Data, evaluator, rows};

#[test]
fn valid_queries_are_answered() {
    let data = Data::new(":v2.1.0 :p true ; :n 1, 2 . :a :next :v2.1.0 . :a :text 'TRUE :x.y.z' .");
    for (query, expected) in [
        ("SELECT ?s { ?s :p TRUE }", "v2.1.0"),
        ("SELECT ?s { ?s :p ?o FILTER(?o != False) }", "v2.1.0"),
        ("SELECT ?s { ?s :next[:p = True]{1} :v2.1.0. }", "a"),
        ("SELECT ?s { VALUES ?s { :v2.1.0 } ?s :p [] }", "v2.1.0"),
        ("SELECT ?s { ?s :text 'TRUE :x.y.z' }", "a"),
        ("SELECT (SUM(?n) AS ?t) (?t * 2 AS ?d) (?d + COUNT(*) AS ?e) { ?s :n ?n }", "3 6 8"),
        ("SELECT ?d { { SELECT ?s (MAX(?n) AS ?t) (?t * 2 AS ?d) { ?s :n ?n } GROUP BY ?s } }", "4"),
        ("SELECT ?k (COUNT(*) AS ?c) { ?s :n ?n } GROUP BY (?s AS ?k)", "v2.1.0 2"),
    ] {
        assert_eq!(data.ask(query), [expected], "{query}");
    }
    let update = evaluator().parse_update("DELETE DATA { :v2.1.0 :p TRUE }").unwrap();
    assert_eq!(update.on_snapshot(&data.snapshot).execute().unwrap().len(), data.snapshot.len() - 1);
}

#[test]
fn invalid_queries_are_refused() {
    for query in [
        "SELECT (SUM(COUNT(?n)) AS ?t) { ?s :n ?n }",
        "SELECT (?d AS ?e) (COUNT(*) AS ?d) { ?s :n ?n }",
        "SELECT (COUNT(*) AS ?c) (?n + ?c AS ?d) { ?s :n ?n }",
        "SELECT * { BIND(<<( 'a' :p :o )>> AS ?t) }",
        "SELECT * { BIND(<<( <<( :s :p :o )>> :p :o )>> AS ?t) }",
    ] {
        assert!(evaluator().parse_query(query).is_err(), "{query}");
    }
}

#[test]
fn a_lenient_query_names_what_a_lenient_load_let_in() {
    let data = RdfInput::reader("data", "<urn:t:a[1]> <urn:t:p%> <urn:t:b> .".as_bytes());
    let snapshot = Snapshot::load(data.lenient()).unwrap();
    for query in [
        "SELECT ?y { <urn:t:a[1]> <urn:t:p%> ?y }",
        "SELECT ?y { VALUES ?x { <urn:t:a[1]> } ?x <urn:t:p%>{1,2} ?y }",
    ] {
        assert!(evaluator().parse_query(query).is_err());
        let query = evaluator().with_lenient_iris().parse_query(query).unwrap();
        assert_eq!(rows(query.on_snapshot(&snapshot).execute().unwrap()), ["b"]);
    }
}
