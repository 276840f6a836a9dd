//! Updates give the same data on a snapshot, on a store, and on oxigraph alone.

use oxigraph::sparql::{CancellationToken, SparqlEvaluator};
use proptest::collection::vec;
use proptest::prelude::*;
use sparpath::RdfInput;
use sparpath_tests::random::{for_all, graph, link, node, one_of};
use sparpath_tests::run::{Data, PREFIXES, evaluator};

pub const ALL: &str =
    "SELECT ?g ?s ?p ?o { { ?s ?p ?o } UNION { GRAPH ?g { ?s ?p ?o } } UNION { GRAPH ?g {} } }";

/// On both back ends. Gives whether it succeeded.
fn apply(data: &mut Data, text: &str) -> bool {
    let update = evaluator().parse_update(text).unwrap_or_else(|error| panic!("{text}: {error}"));
    let on_snapshot = update.clone().on_snapshot(&data.snapshot).execute();
    let succeeds = update.on_store(&data.store).execute().is_ok();
    assert_eq!(on_snapshot.map(|after| data.snapshot = after).is_ok(), succeeds, "{text}");
    succeeds
}

/// One operation of any kind.
pub fn operation() -> impl Strategy<Value = String> {
    let parts = (0..13_usize, [node(4), node(4)], one_of([":g", ":h"]), link());
    parts.prop_map(|(choice, [a, b], graph, link)| {
        let operations = [
            format!("INSERT DATA {{ {a} :p {b} GRAPH {graph} {{ {b} :q {a} }} }}"),
            format!("DELETE DATA {{ {a} :p {b} GRAPH {graph} {{ {b} :q {a} }} }}"),
            format!("DELETE {{ ?x {link} ?y }} INSERT {{ ?y {link} ?x }} WHERE {{ ?x :p ?y }}"),
            format!("WITH {graph} INSERT {{ ?y :r ?x, ?none }} WHERE {{ ?x :q ?y }}"),
            format!("INSERT {{ GRAPH ?y {{ ?x :p ?y }} }} USING {graph} WHERE {{ ?x ?p ?y }}"),
            format!("DELETE WHERE {{ GRAPH ?g {{ ?x {link} ?y }} }}"),
            // oxigraph does not make the graph if nothing is copied.
            format!("COPY DEFAULT TO {graph} ; CREATE SILENT GRAPH {graph}"),
            format!("MOVE {graph} TO DEFAULT"),
            format!("CREATE GRAPH {graph}"),
            format!("CLEAR GRAPH {graph}"),
            format!("DROP SILENT GRAPH {graph}"),
            "CLEAR NAMED".to_owned(),
            "DROP ALL".to_owned(),
        ];
        operations[choice].clone()
    })
}

#[test]
fn random_requests_agree_with_oxigraph() {
    let mut failed = 0;
    for_all(200, (graph(4), vec(operation(), 1..6)), |(graph, operations)| {
        let (mut data, stock, text) = (Data::of(&graph), Data::of(&graph), operations.join(" ; "));
        let expected = SparqlEvaluator::new()
            .parse_update(&format!("{PREFIXES}{text}"))
            .unwrap()
            .on_store(&stock.store)
            .execute();
        assert_eq!(apply(&mut data, &text), expected.is_ok(), "{text}");
        assert_eq!(data.ask(ALL), stock.stock(ALL), "{text}");
        failed += usize::from(expected.is_err());
    });
    assert!((10..150).contains(&failed), "{failed} requests failed");
}

#[test]
fn extensions_stand_in_each_where() {
    let mut data = Data::new(":a :p :b . :b :p :c . :c :p :d ; :v 1 .");
    assert!(apply(
        &mut data,
        "INSERT { ?x :far ?y } WHERE { ?x :p{2}[:v > 0] ?y } ;
         PREFIX later: <urn:t:>
         INSERT { ?y later:depth ?n } WHERE { MATCH SHORTEST { ?r = :a (:p|:far)+ ?y BIND(LENGTH(?r) AS ?n) } } ;
         INSERT { [] :of :a } WHERE { :a :p{1,} [] } ;"
    ));
    assert_eq!(data.ask("SELECT ?y ?n { ?y :depth ?n }"), ["b 1", "c 1", "d 2"]);
    assert_eq!(data.ask("SELECT (COUNT(DISTINCT ?x) AS ?n) { ?x :of :a }"), ["3"]);
    for (text, place) in [
        ("CLEAR ALL ; INSERT { ?x :p{2} ?y } WHERE {}", ":p{2}"),
        ("CLEAR ALL ; INSERT {} WHERE { ?x :p[:v > ?min] ?y }", "?min"),
        ("INSERT DATA { _:b :p 1 } ; PREFIX x: <urn:> INSERT DATA { _:b :p 2 }", "_:b"),
    ] {
        assert_eq!(evaluator().parse_update(text).err().map(|error| &text[error.span()]), Some(place));
    }
}

#[test]
fn a_new_blank_node_is_none_of_the_data() {
    let mut data = Data::new("_:x :p 1 .");
    assert!(apply(&mut data, "INSERT { ?b :q 2 } WHERE { BIND(BNODE('x') AS ?b) }"));
    assert_eq!(data.ask("SELECT (COUNT(DISTINCT ?s) AS ?n) { ?s ?p ?o }"), ["2"]);
}

#[test]
fn an_index_is_true_after_an_update() {
    let mut data = Data::new(":a :p :b . :b :p :c .");
    data.snapshot = data.snapshot.with_index(&evaluator().parse_path(":p+").unwrap()).unwrap();
    assert!(apply(&mut data, "INSERT DATA { :c :p :d }"));
    assert_eq!(data.snapshot.inventory().unwrap().indexes[0].1, 6);
    assert_eq!(data.ask("SELECT ?y { :b :p+ ?y }"), ["c", "d"]);
}

#[test]
fn load_needs_a_loader_and_cancelling_changes_nothing() {
    let (mut data, token) = (Data::new(""), CancellationToken::new());
    assert!(!apply(&mut data, "LOAD :file") && apply(&mut data, "LOAD SILENT :file"));
    let loading = evaluator().with_loader(|_| Ok(RdfInput::reader("file", "_:b <urn:p> 1 .".as_bytes())));
    let update = loading
        .with_cancellation_token(token.clone())
        .parse_update("LOAD :file INTO GRAPH :g ; LOAD :file INTO GRAPH :g")
        .unwrap();
    update.clone().on_store(&data.store).execute().unwrap();
    token.cancel();
    assert!(update.on_store(&data.store).execute().is_err());
    assert_eq!(data.store.len().unwrap(), 2);
}

#[test]
fn a_transfer_reads_its_own_source_whatever_the_dataset() {
    for (text, expected) in [
        ("MOVE :g TO :new", &["- a p d", "h - - -", "h a p h", "new - - -", "new a p g"][..]),
        ("COPY DEFAULT TO :g", &["- a p d", "g - - -", "g a p d", "h - - -", "h a p h"]),
        ("ADD :g TO DEFAULT", &["- a p d", "- a p g", "g - - -", "g a p g", "h - - -", "h a p h"]),
        (
            "MOVE :g TO :g ; MOVE SILENT :absent TO :h",
            &["- a p d", "g - - -", "g a p g", "h - - -", "h a p h"],
        ),
        ("DROP ALL ; COPY DEFAULT TO :new", &["new - - -"]),
    ] {
        for is_union in [false, true] {
            let mut data = Data::new(":a :p :d . :g { :a :p :g } :h { :a :p :h }");
            let mut update = evaluator().parse_update(text).unwrap();
            for dataset in update.using_datasets_mut() {
                if is_union {
                    dataset.set_default_graph_as_union();
                } else {
                    dataset.set_default_graph(vec![sparpath_tests::random::iri("h").into()]);
                }
            }
            data.snapshot = update.clone().on_snapshot(&data.snapshot).execute().unwrap();
            update.on_store(&data.store).execute().unwrap();
            assert_eq!(data.ask(ALL), expected, "{text}");
        }
    }
    assert!(!apply(&mut Data::new(":g { :a :p :g }"), "COPY :absent TO :g"));
}

#[test]
fn a_request_may_have_any_number_of_operations() {
    let mut data = Data::new("");
    let operations: String = (0..8000).map(|n| format!("INSERT DATA {{ :a :p {n} }} ; ")).collect();
    assert!(apply(&mut data, &(operations + "DELETE { ?x :p ?n } WHERE { ?x :p[. > 0] ?n }")));
    assert_eq!(data.ask("SELECT ?n { :a :p ?n }"), ["0"]);
}
