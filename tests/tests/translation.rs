//! Plain SPARQL, against oxigraph alone. `tests/datalog.py` runs the Datalog programs.

use oxigraph::sparql::SparqlEvaluator;
use sparpath_tests::random::{self, for_all, for_some, graph, node};
use sparpath_tests::run::{Data, evaluator, rows};

#[test]
fn a_translated_query_gives_the_same_rows_on_oxigraph() {
    let cases = for_some(3..6, |nodes| {
        let paths =
            for_some(1..5, move |size| [random::path(nodes, size), random::path_reading_k(nodes, size)]);
        (graph(nodes), paths, node(nodes), 0..10_usize)
    });
    let mut translated = 0;
    for_all(700, cases, |(graph, paths, node, shape)| {
        let [path, reading] = paths.map(|path| path.build().distinct());
        let query = &[
            format!("SELECT ?x ?y {{ ?x {path} ?y }}"),
            format!("SELECT ?y {{ {node} {path} ?y }}"),
            format!("SELECT ?x {{ ?x {path} :ghost }}"),
            format!("ASK {{ {node} {path} :n0 }}"),
            format!("SELECT ?x (COUNT(*) AS ?n) {{ ?x :q [ {path} [] ] }} GROUP BY ?x"),
            format!("SELECT ?x ?y {{ ?x :v ?k OPTIONAL {{ ?x {path} ?y }} MINUS {{ ?x :r ?x }} }}"),
            format!("SELECT ?x ?y ?k {{ ?x :v ?k ; {reading} ?y }}"),
            format!("SELECT ?k ?y {{ ?k {reading} ?y }}"),
            format!("SELECT ?x ?y ?k {{ ?x :v ?k OPTIONAL {{ ?x {reading} ?y }} }}"),
            format!("SELECT ?x ?k {{ ?x :v ?k FILTER EXISTS {{ ?x {reading} ?y }} }}"),
        ][shape];
        let parsed = evaluator().parse_query(query).unwrap();
        match parsed.to_sparql() {
            Err(error) => assert!(!error.construct().contains("not known"), "{query}"),
            // Without its optimiser, oxigraph takes exponential time for a counter that is written out at length.
            Ok(plain) if ["<urn:", "UNION"].iter().any(|part| plain.matches(part).count() > 30) => (),
            Ok(plain) => {
                let data = Data::of(&graph);
                assert_eq!(data.run(&parsed), data.stock(&plain), "{query}\n{plain}");
                translated += 1;
            }
        }
    });
    assert!(translated > 400, "only {translated} queries were translated");
}

#[test]
fn the_sparql_around_a_path_keeps_its_meaning() {
    let data = Data::new(":a :p :b, :c ; :v 1 . :b :p :c ; :v 2 ; :q :a . :c :v 3 .");
    for pattern in [
        "BIND((1 + 2) * 3 - (4 - 8 / (4 / 2)) + -(1 + 2) AS ?x) FILTER(!(?x - ?x))",
        "?x :v ?v OPTIONAL { { ?x :p ?y FILTER(?v = 1) } }",
        "{ ?x :p ?y FILTER(!BOUND(?v)) } ?y :v ?v",
        "{ ?x :p ?y FILTER(!BOUND(?v)) } OPTIONAL { ?y :v ?v }",
        "{ ?x :p ?y FILTER(!BOUND(?v)) } BIND(1 AS ?v)",
        "?x :v ?v { ?y :v 3 OPTIONAL { ?x :p ?y } { ?y :v ?w } }",
        "{ SELECT ?x { SELECT DISTINCT ?x ?y { ?x :p{1,2} ?y } } }",
        "{ SELECT DISTINCT ?x { SELECT ?x ?y { ?x :p ?y } ORDER BY ?x LIMIT 2 } }",
    ] {
        let text = format!("SELECT ?x ?y ?v {{ {pattern} }}");
        let plain = evaluator().parse_query(&text).unwrap().to_sparql().unwrap();
        let expected = data.stock(&text.replace(":p{1,2}", ":p/:p?"));
        assert_eq!(data.stock(&plain), expected, "{plain}");
        assert_eq!([data.ask(&plain), data.ask(&text)], [&expected[..]; 2], "{plain}");
    }
}

#[test]
fn a_translation_keeps_its_graph_and_its_tests() {
    let data = Data::new(":a :p :b . :b :p :b . :g { :a :p :b . :b :p :c } :h { :c :p :d }");
    for (query, expected) in
        [("SELECT ?g ?x ?y { GRAPH ?g { ?x :p{2} ?y } }", "g a c"), ("SELECT ?y { ?x [:p != ?x] ?y }", "a")]
    {
        let plain = evaluator().parse_query(query).unwrap().to_sparql().unwrap();
        let stock = SparqlEvaluator::new().parse_query(&plain).unwrap();
        assert_eq!(rows(stock.on_store(&data.store).execute().unwrap()), [expected], "{plain}");
    }
}

#[test]
fn a_refusal_names_the_construct() {
    for (pattern, sparql, datalog) in [
        (":a (:p[:q])+ ?y", Some("a test"), None),
        (":a :p{65} ?y", Some("more than 64"), Some("more than 64")),
        (":a :p{60}{60}{60} ?y", Some("multiply"), Some("multiply")),
        (":a :p[COUNT(:q) > 2] ?y", Some("COUNT"), Some("COUNT")),
        (":a :p[:q = ?z] ?y", Some("a result variable"), Some("a result variable")),
        (":a :p[:q > 2] ?y", None, Some("a comparison")),
        (":a :p EXCEPT :q ?y", None, Some("EXCEPT")),
        ("?y :p{2} ?z . ?z :q ?y", None, Some("a cycle")),
        (
            "?y :p ?z OPTIONAL { ?z :p ?u OPTIONAL { ?z :q[. != ?y] ?w } }",
            Some("a parameter"),
            Some("not SELECT with one variable"),
        ),
        ("MATCH ANY { ?p = :a :p ?y }", Some("MATCH"), Some("MATCH")),
    ] {
        let query = evaluator().parse_query(&format!("SELECT ?y {{ {pattern} }}")).unwrap();
        for (outcome, expected) in [(query.to_sparql(), sparql), (query.to_datalog(), datalog)] {
            let error = outcome.err().map(|error| error.to_string());
            assert!(
                error
                    .as_ref()
                    .zip(expected)
                    .map_or(error.is_none() && expected.is_none(), |(error, part)| error.contains(part)),
                "{pattern}: {error:?}"
            );
        }
    }
}
