//! A query reads no more than it needs, and what it read is enough.

use std::collections::{BTreeSet, HashSet};
use std::path::Path;

use oxigraph::model::{Quad, Term, Triple};
use sparpath::{RdfInput, Snapshot};
use sparpath_tests::random::{Random, seeds};
use sparpath_tests::run::{Data, evaluator, rows};
use sparpath_tests::slow::Slow;

#[test]
fn a_path_reads_within_its_top_down_needed_subgraph() {
    let mut smaller = 0;
    for seed in seeds(900) {
        let mut random = Random::new(seed, 6 + seed as usize % 20);
        let (triples, path, start) =
            (random.graph(), random.nested(2 + seed as usize % 7), Term::from(random.node()));
        let (slow, data, mut needed) =
            (Slow::new(&triples, std::slice::from_ref(&start)), Data::of(&triples), HashSet::new());
        slow.needed(
            &path,
            &BTreeSet::from_iter(slow.terms.iter().position(|term| *term == start)),
            &mut needed,
        );
        let text = format!("SELECT ?y {{ {start} {} ?y }}", path.build().distinct());
        let query = evaluator().without_optimizations().parse_query(&text).unwrap();
        for bound in [query.clone().on_snapshot(&data.snapshot), query.on_store(&data.store)] {
            let read: HashSet<_> = bound.needed_subgraph().unwrap().into_iter().map(Triple::from).collect();
            assert!(read.is_subset(&needed), "seed {seed}: {text}");
            smaller += usize::from(read.len() < needed.len());
        }
    }
    assert!(smaller > 50, "a first witness saved reads only {smaller} times");
}

#[test]
fn the_triples_that_were_read_give_the_same_answer() {
    for seed in seeds(300) {
        let mut random = Random::new(seed, 4 + seed as usize % 12);
        let [one, other] = [random.graph(), random.graph()]
            .map(|graph| graph.iter().map(|triple| format!("{triple} .")).collect::<String>());
        let (data, start) = (Data::new(&format!("{one} :g {{ {other} }}")), random.node());
        let path = random.path(1 + seed as usize % 5, &[]).build().distinct();
        let pattern = random.pick(&[
            format!("{start} {path} ?y"),
            format!("?x :q ?y FILTER NOT EXISTS {{ ?y {path} {start} }}"),
            format!("VALUES ?x {{ {start} }} GRAPH ?g {{ ?x {path} ?y OPTIONAL {{ ?y :v ?v }} }}"),
            format!("MATCH ALL {{ ?p = {start} {path} ?y HAVING(LENGTH(?p) <= 2) }}"),
        ]);
        let query = evaluator().parse_query(&format!("SELECT * {{ {pattern} }}")).unwrap();
        let read = query.clone().on_snapshot(&data.snapshot).needed_subgraph().unwrap();
        let cut: String = read.iter().map(|quad: &Quad| format!("{quad} .\n")).collect();
        let cut = Snapshot::load(
            RdfInput::reader("cut", cut.as_bytes()).with_format(oxigraph::io::RdfFormat::NQuads),
        )
        .unwrap();
        assert_eq!(
            rows(query.clone().on_snapshot(&cut).execute().unwrap()),
            data.run(&query),
            "seed {seed}: {pattern}"
        );
    }
}

#[test]
fn the_first_example_of_the_jumping_paper() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../fixtures/needed");
    let everything = |file: &str| {
        let all = evaluator().parse_query("CONSTRUCT WHERE { ?s ?p ?o }").unwrap();
        rows(all.on_snapshot(&Snapshot::load(RdfInput::file(folder.join(file))).unwrap()).execute().unwrap())
    };
    let query =
        evaluator().parse_query(&std::fs::read_to_string(folder.join("example-1.rq")).unwrap()).unwrap();
    let read = query
        .on_snapshot(&Snapshot::load(RdfInput::file(folder.join("example-1.ttl"))).unwrap())
        .needed_subgraph()
        .unwrap();
    let mut read: Vec<_> = read.iter().map(ToString::to_string).collect();
    read.sort();
    assert_eq!(read, everything("example-1-needed.ttl"));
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
    for pattern in [
        ":n5 (^:up[^:up*/:mark])+ ?y",
        ":n299 :up+[:w > 2 OR ^:up+/:mark] ?y",
        ":n4 ^:up+ ?y . ?y :w 3",
        "MATCH SHORTEST { ?p = :n299 :up+ :n0 }",
    ] {
        let query = format!("SELECT * {{ {pattern} }}");
        let ((answer, edges), (same, more)) = (alone.measure(&query), among.measure(&query));
        assert!(!answer.is_empty() && answer == same && more <= edges, "{pattern}: {edges}, then {more}");
    }
}

#[test]
fn a_tree_of_triples_is_rolled_up_and_a_cycle_is_not() {
    let data = Data::new(
        &(0..1600).map(|n| format!(":n{} :p :n{} ; :v {} .", n / 40, n % 40, n / 40 % 2)).collect::<String>(),
    );
    let chain = "?a :p ?b . ?b :p ?c . ?c :p ?d . ?d :p ?e . ?c :v 1 . ?b :p [ :v 0 ]";
    for (query, answers) in [
        (format!("SELECT DISTINCT ?a {{ {chain} }}"), 40),
        (format!("SELECT DISTINCT ?a ?e {{ {chain} }}"), 1600),
        (format!("SELECT (COUNT(DISTINCT ?c) AS ?n) {{ {chain} }}"), 1),
        (format!("ASK {{ {chain} FILTER(?a = ?e && STR(?a) = '') }}"), 1),
        (format!("SELECT ?a {{ ?a :v 0 FILTER NOT EXISTS {{ {chain} . ?e :v 7 }} }}"), 20),
    ] {
        let (rows, edges) = data.measure(&query);
        assert!(rows.len() == answers && edges < 100_000, "{query}: {} rows, {edges} edges", rows.len());
    }
    let triangle = evaluator().parse_query("SELECT DISTINCT ?a { ?a :p ?b . ?b :p ?c . ?c :p ?a }").unwrap();
    assert!(triangle.on_snapshot(&data.snapshot).explain().1.contains("runs this query alone"));
}

#[test]
fn a_rolled_up_pattern_gives_the_rows_of_its_join() {
    // `ask` compares the answer with that of oxigraph's own joins.
    for seed in seeds(400) {
        let mut random = Random::new(seed, 4 + seed as usize % 4);
        let (data, size) = (Data::of(&random.graph()), 2 + random.below(4));
        let triples = (1..=size).map(|new| {
            let other = if random.below(6) == 0 {
                random.node().to_string()
            } else {
                format!("?v{}", new - usize::from(random.below(8) == 0))
            };
            let mut ends = [format!("?v{}", random.below(new)), other];
            ends.rotate_left(random.below(2));
            format!("{} {} {} .", ends[0], random.link(), ends[1])
        });
        let (pattern, second) = (triples.collect::<String>(), 1 + random.below(size));
        data.ask(&random.pick(&[
            format!("SELECT DISTINCT ?v0 {{ {pattern} }}"),
            format!("SELECT DISTINCT ?v0 ?v{second} {{ {pattern} }}"),
            format!("SELECT ?v0 (COUNT(DISTINCT ?v{second}) AS ?n) {{ {pattern} }} GROUP BY ?v0"),
            format!("SELECT * {{ ?v0 :v ?w FILTER NOT EXISTS {{ {pattern} }} }}"),
            format!("SELECT DISTINCT ?w {{ ?v0 :v ?w OPTIONAL {{ {pattern} }} FILTER(BOUND(?v{second})) }}"),
            format!("SELECT * {{ ?v0 :q ?v{second} MINUS {{ {pattern} }} }}"),
            format!("ASK {{ {pattern} }}"),
        ]));
    }
}
