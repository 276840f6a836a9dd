//! A query reads no more than it needs, and what it read is enough.

use std::collections::{BTreeSet, HashSet};
use std::path::Path;

use oxigraph::io::{RdfFormat, RdfParser};
use oxigraph::model::{Quad, Term, Triple};
use proptest::collection::vec;
use proptest::option::weighted;
use proptest::prelude::*;
use proptest::sample::Index;
use sparpath::{RdfInput, Snapshot};
use sparpath_tests::random::{self, for_all, for_some, graph, link, node};
use sparpath_tests::run::{Data, evaluator, rows, sorted};
use sparpath_tests::slow::{Slow, Values};

#[test]
fn a_path_reads_within_its_top_down_needed_subgraph() {
    let cases = for_some(6..26, |nodes| {
        (
            graph(nodes),
            for_some(2..9, move |size| random::nested_path(nodes, size)),
            node(nodes).prop_map(Term::from),
        )
    });
    let mut smaller = 0;
    for_all(900, cases, |(graph, path, start)| {
        let (slow, data, mut needed) =
            (Slow::new(&graph, std::slice::from_ref(&start)), Data::of(&graph), HashSet::new());
        slow.needed(
            &path,
            &BTreeSet::from_iter(slow.terms.iter().position(|term| *term == start)),
            &mut needed,
        );
        let text = format!("SELECT ?y {{ {start} {} ?y }}", path.build().distinct());
        let query = evaluator().without_optimizations().parse_query(&text).unwrap();
        for bound in [query.clone().on_snapshot(&data.snapshot), query.on_store(&data.store)] {
            let read: HashSet<_> = bound.needed_subgraph().unwrap().into_iter().map(Triple::from).collect();
            assert!(read.is_subset(&needed), "{text}");
            smaller += usize::from(read.len() < needed.len());
        }
    });
    assert!(smaller > 50, "a first witness saved reads only {smaller} times");
}

#[test]
fn the_triples_that_were_read_give_the_same_answer() {
    let cases = for_some(4..16, |nodes| {
        (
            [graph(nodes), graph(nodes)],
            for_some(1..6, move |size| random::path(nodes, size)),
            node(nodes),
            0..4,
        )
    });
    for_all(300, cases, |([default, named], path, start, shape)| {
        let (data, text) = (Data::new(&format!("{default} :g {{ {named} }}")), path.build().distinct());
        let (slow, start) = (Slow::new(&default, &[start.clone().into()]), start.to_string());
        let table = |slow: &Slow, ends: [&str; 2]| slow.table(&path, ends, &[Values::new()]);
        // Each pattern, and the same for oxigraph with a table for the path.
        let (pattern, plain) = match shape {
            0 => (format!("{start} {text} ?y"), table(&slow, [&start, "?y"])),
            1 => (
                format!("?x :q ?y FILTER NOT EXISTS {{ ?y {text} {start} }}"),
                format!("?x :q ?y MINUS {{ {} }}", table(&slow, ["?y", &start])),
            ),
            2 => (
                format!("VALUES ?x {{ {start} }} GRAPH ?g {{ ?x {text} ?y OPTIONAL {{ ?y :v ?v }} }}"),
                format!(
                    "VALUES (?x ?g) {{ ({start} :g) }} {} OPTIONAL {{ GRAPH :g {{ ?y :v ?v }} }}",
                    table(&Slow::new(&named, &[]), ["?x", "?y"])
                ),
            ),
            _ => {
                let walks = slow.walks(&path, &Values::new(), 2);
                let rows = walks.iter().filter(|walk| slow.terms[walk.0].to_string() == start);
                let rows = rows.map(|walk| format!("({} {})", slow.literal(walk), slow.terms[walk.end()]));
                (
                    format!("MATCH ALL {{ ?p = {start} {text} ?y HAVING(LENGTH(?p) <= 2) }}"),
                    format!("VALUES (?p ?y) {{ {} }}", rows.collect::<String>()),
                )
            }
        };
        let select = |pattern: &str| format!("SELECT ?g ?p ?v ?x ?y {{ {pattern} }}");
        let (query, expected) =
            (evaluator().parse_query(&select(&pattern)).unwrap(), data.stock(&select(&plain)));
        assert_eq!(data.run(&query), expected, "{pattern}");

        let read = query.clone().on_snapshot(&data.snapshot).needed_subgraph().unwrap();
        let cut: String = read.iter().map(|quad: &Quad| format!("{quad} .\n")).collect();
        let cut =
            Snapshot::load(RdfInput::reader("cut", cut.as_bytes()).with_format(RdfFormat::NQuads)).unwrap();
        assert_eq!(rows(query.on_snapshot(&cut).execute().unwrap()), expected, "on what was read: {pattern}");
    });
}

#[test]
fn the_first_example_of_the_jumping_paper() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../fixtures/needed");
    let text = |file: &str| std::fs::read_to_string(folder.join(file)).unwrap();
    let snapshot = Snapshot::load(RdfInput::file(folder.join("example-1.ttl"))).unwrap();
    let read =
        evaluator().parse_query(&text("example-1.rq")).unwrap().on_snapshot(&snapshot).needed_subgraph();
    let needed = text("example-1-needed.ttl");
    let needed = RdfParser::from_format(RdfFormat::Turtle).for_slice(&needed);
    assert_eq!(
        sorted(read.unwrap().iter().map(Quad::to_string)),
        sorted(needed.map(|quad| quad.unwrap().to_string()))
    );
}

#[test]
fn unrelated_triples_are_not_read() {
    let tree = |name: &str, size: usize| {
        let node = |n: usize| {
            format!(
                ":{name}{n} :up :{name}{} ; :w {} . {}",
                n / 3,
                n % 10,
                if n % 50 == 49 { format!(":{name}{n} :mark :m{name} .") } else { String::new() }
            )
        };
        (1..size).map(node).collect::<String>()
    };
    let (alone, among) = (Data::new(&tree("n", 300)), Data::new(&(tree("n", 300) + &tree("other", 60_000))));
    // Each pattern, and one for oxigraph that has the same rows on this tree.
    for (pattern, plain) in [
        (":n5 (^:up[^:up*/:mark])+ ?y", ":n5 ^:up+ ?y FILTER EXISTS { ?y ^:up*/:mark [] }"),
        (
            ":n299 :up+[:w > 2 OR ^:up+/:mark] ?y",
            ":n299 :up+ ?y FILTER(EXISTS { ?y :w ?w FILTER(?w > 2) } || EXISTS { ?y ^:up+/:mark [] })",
        ),
        (":n4 ^:up+ ?y . ?y :w 3", ":n4 ^:up+ ?y . ?y :w 3"),
        ("MATCH SHORTEST { ?p = :n299 :up+ :n0 } UNNEST ?p AS (?i ?x ?link ?y)", ":n299 :up+ ?y"),
    ] {
        let (query, expected) =
            (format!("SELECT ?y {{ {pattern} }}"), alone.stock(&format!("SELECT ?y {{ {plain} }}")));
        let ((answer, edges), (same, more)) = (alone.measure(&query), among.measure(&query));
        assert!(
            !expected.is_empty() && answer == expected && same == expected,
            "{pattern}: {answer:?}, {same:?}"
        );
        assert!(more <= edges, "{pattern}: {edges}, then {more}");
    }
}

#[test]
fn a_tree_of_triples_is_rolled_up_and_a_cycle_is_not() {
    let data = Data::new(
        &(0..1600).map(|n| format!(":n{} :p :n{} ; :v {} .", n / 40, n % 40, n / 40 % 2)).collect::<String>(),
    );
    let chain = "?a :p ?b . ?b :p ?c . ?c :p ?d . ?d :p ?e . ?c :v 1 . ?b :p [ :v 0 ]";
    let nodes = |step: usize| (0..40).step_by(step).map(|n| format!("n{n}"));
    for (query, expected) in [
        (format!("SELECT DISTINCT ?a {{ {chain} }}"), sorted(nodes(1))),
        (
            format!("SELECT DISTINCT ?a ?e {{ {chain} }}"),
            sorted(nodes(1).flat_map(|a| nodes(1).map(move |e| format!("{a} {e}")))),
        ),
        (format!("SELECT (COUNT(DISTINCT ?c) AS ?n) {{ {chain} }}"), vec!["20".to_owned()]),
        (format!("ASK {{ {chain} FILTER(?a = ?e && STR(?a) = '') }}"), vec!["false".to_owned()]),
        (format!("SELECT ?a {{ ?a :v 0 FILTER NOT EXISTS {{ {chain} . ?e :v 7 }} }}"), sorted(nodes(2))),
    ] {
        let (rows, edges) = data.measure(&query);
        assert!(rows == expected && edges < 100_000, "{query}: {} rows, {edges} edges", rows.len());
    }
    let triangle = evaluator().parse_query("SELECT DISTINCT ?a { ?a :p ?b . ?b :p ?c . ?c :p ?a }").unwrap();
    assert!(triangle.on_snapshot(&data.snapshot).explain().1.contains("intersect the lists"));
}

#[test]
fn a_rolled_up_pattern_gives_the_rows_of_its_join() {
    // Each triple joins an earlier variable to a new one. Now and then it has a constant or closes a cycle instead.
    let cases = for_some(4..8, |nodes| {
        let triple = (
            any::<Index>(),
            link(),
            weighted(1.0 / 6.0, node(nodes)),
            proptest::bool::weighted(0.125),
            any::<bool>(),
        );
        (graph(nodes), vec(triple, 2..6), any::<Index>(), 0..7_usize)
    });
    for_all(400, cases, |(graph, triples, second, shape)| {
        let second = 1 + second.index(triples.len());
        let triples =
            triples.into_iter().zip(1..).map(|((earlier, link, constant, closes, is_reversed), new)| {
                let other =
                    constant.map_or(format!("?v{}", new - usize::from(closes)), |node| node.to_string());
                let mut ends = [format!("?v{}", earlier.index(new)), other];
                ends.rotate_left(is_reversed.into());
                format!("{} {link} {} .", ends[0], ends[1])
            });
        let pattern = triples.collect::<String>();
        let query = &[
            format!("SELECT DISTINCT ?v0 {{ {pattern} }}"),
            format!("SELECT DISTINCT ?v0 ?v{second} {{ {pattern} }}"),
            format!("SELECT ?v0 (COUNT(DISTINCT ?v{second}) AS ?n) {{ {pattern} }} GROUP BY ?v0"),
            format!("SELECT * {{ ?v0 :v ?w FILTER NOT EXISTS {{ {pattern} }} }}"),
            format!("SELECT DISTINCT ?w {{ ?v0 :v ?w OPTIONAL {{ {pattern} }} FILTER(BOUND(?v{second})) }}"),
            format!("SELECT * {{ ?v0 :q ?v{second} MINUS {{ {pattern} }} }}"),
            format!("ASK {{ {pattern} }}"),
        ][shape];
        let data = Data::of(&graph);
        assert_eq!(data.ask(query), data.stock(query), "{query}");
    });
}
