//! A snapshot that is built on the disk, from many runs, holds what one that is built in memory does.

use std::fmt::Write;
use std::fs;
use std::num::NonZeroUsize;
use std::sync::{Arc, Mutex};

use oxigraph::io::RdfFormat;
use oxigraph::model::NamedNode;
use oxigraph::store::Store;
use proptest::collection::vec;
use proptest::prelude::*;
use sparpath::{
    BuildOptions, IndexError, RdfInput, Snapshot, SnapshotBuilder, SnapshotError, SnapshotWriter,
};
use sparpath_tests::random::{for_all, graph, iri, path};
use sparpath_tests::run::{Data, evaluator, rows, sorted};

fn input<'a>(text: &'a str, graph: Option<&NamedNode>) -> RdfInput<'a> {
    let input = RdfInput::reader("data", text.as_bytes()).with_format(RdfFormat::NQuads);
    graph.cloned().into_iter().fold(input, RdfInput::into_graph)
}

/// All that a snapshot says of itself.
pub fn contents(snapshot: &Snapshot) -> Vec<String> {
    let mut lines = sorted(snapshot.quads().map(|quad| quad.unwrap().to_string()));
    lines.extend(sorted(snapshot.named_graphs().unwrap().iter().map(ToString::to_string)));
    let inventory = snapshot.inventory().unwrap();
    lines.push(format!(
        "{} {} {} {:?}",
        snapshot.len(),
        inventory.terms,
        inventory.named_graphs,
        inventory.predicates
    ));
    lines
}

fn ask(snapshot: &Snapshot, query: &str) -> Vec<String> {
    rows(evaluator().parse_query(query).unwrap().on_snapshot(snapshot).execute().unwrap())
}

#[test]
fn any_documents_give_the_same_data_and_answers() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("data");
    let documents = vec((graph(8), proptest::option::weighted(0.3, 0..3_usize)), 0..9);
    // With 1 byte, each document is a run of its own.
    let memory = prop_oneof![Just(1), 20_000..200_000_u64];
    for_all(150, (documents, memory, path(8, 3)), |(documents, memory, path)| {
        let mut writer = SnapshotWriter::create(&file, &BuildOptions::new().with_max_memory(memory)).unwrap();
        let mut builder = SnapshotBuilder::new();
        for (triples, name) in &documents {
            let text: String = triples.iter().map(|triple| format!("{triple} .\n")).collect();
            let name = name.map(|name| iri(&format!("n{name}")));
            writer.load(input(&text, name.as_ref())).unwrap();
            builder.load(input(&text, name.as_ref())).unwrap();
        }
        let (written, expected, opened) =
            (writer.finish().unwrap(), builder.build(), Snapshot::open(&file).unwrap());
        assert_eq!([contents(&written), contents(&opened)], [contents(&expected), contents(&expected)]);
        for pattern in
            [&format!("?x {} ?y", path.build()), "?x _ ?y", "GRAPH ?g { ?x ^_ ?y }", "?x [:v = ?y] ?x"]
        {
            let query = format!("SELECT DISTINCT ?x ?y {{ {pattern} }}");
            assert_eq!(ask(&opened, &query), ask(&expected, &query), "{query}");
        }
    });
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
}

/// Dense, sparse and scattered relations, many graphs, literals longer than a block, and terms that come again.
fn many_quads() -> String {
    let mut text = String::new();
    for line in 0..40_000_usize {
        let scattered = line * 7919 % 10_007;
        let (predicate, object) = match line % 4 {
            _ if line % 5000 == 0 => ("long", format!("\"{}\"", "long ".repeat(1000 + line % 3))),
            _ if line % 61 == 0 => ("rare", format!("<<( _:b{scattered} <urn:t:p> \"{line}\"@en )>>")),
            0 => ("v", format!("\"{scattered}\"^^<http://www.w3.org/2001/XMLSchema#integer>")),
            1 => ("q", format!("<urn:t:n{scattered}>")),
            _ => ("p", format!("<urn:t:n{}>", line / 12)),
        };
        let graph = if line % 7 == 0 { format!("<urn:t:n{}>", scattered % 900) } else { String::new() };
        writeln!(text, "<urn:t:n{}> <urn:t:{predicate}> {object} {graph} .", line / 3).unwrap();
    }
    text
}

#[test]
fn a_large_input_is_merged_from_runs_and_every_term_is_found() {
    let (folder, text) = (tempfile::tempdir().unwrap(), many_quads());
    let (file, shares) = (folder.path().join("data"), Arc::new(Mutex::new(Vec::new())));
    let options =
        BuildOptions::new().with_max_memory(3_000_000).with_threads(NonZeroUsize::MIN.saturating_add(1));
    let seen = Arc::clone(&shares);
    let mut writer = SnapshotWriter::create(&file, &options)
        .unwrap()
        .on_progress(move |share| seen.lock().unwrap().push(share));
    writer.load(input(&text, None)).unwrap();
    let index = evaluator().parse_path(":p{2}").unwrap();
    writer.finish_with(|snapshot| snapshot.with_index(&index)).unwrap();
    let shares = shares.lock().unwrap();
    assert!(shares.len() > 100 && shares.is_sorted() && shares.last() == Some(&1.0));

    let (opened, expected) = (Snapshot::open(&file).unwrap(), Snapshot::load(input(&text, None)).unwrap());
    assert!(contents(&opened) == contents(&expected));
    let pairs = ask(&expected, "SELECT DISTINCT * { ?x :p/:p ?y }");
    assert_eq!(opened.inventory().unwrap().indexes, [(index, pairs.len() as u64)]);
    assert!(ask(&opened, "SELECT * { ?x :p{2} ?y }") == pairs);
    for query in [
        "SELECT ?x ?p { ?x :q ?y . ?y ?p ?z }",
        "SELECT ?g ?p { GRAPH ?g { ?x ?p :n7 } }",
        // Each term is made anew from its text, and so looked up by its hash.
        "SELECT ?y { ?x :q ?z BIND(IRI(STR(?x)) AS ?y) ?y :q ?z }",
        "SELECT ?y { ?x :v ?z BIND(?z + 0 AS ?y) ?x :v ?y }",
    ] {
        let answer = ask(&opened, query);
        assert!(!answer.is_empty() && answer == ask(&expected, query), "{query}");
    }
}

#[test]
fn a_store_and_a_snapshot_are_copied_whole() {
    let folder = tempfile::tempdir().unwrap();
    let data = Data::new(":a :p :b . :b :p [ :v 1 ] . :g { :a :q <<( :x :y :z )>> }");
    let index = evaluator().parse_path(":p+").unwrap();
    let (snapshot, store): (_, &Store) = (data.snapshot.with_index(&index).unwrap(), &data.store);
    store.insert_named_graph(&iri("empty")).unwrap();
    for memory in [1, 1 << 30] {
        let create = || {
            SnapshotWriter::create(folder.path().join("data"), &BuildOptions::new().with_max_memory(memory))
                .unwrap()
        };
        let [mut of_store, mut of_snapshot] = [create(), create()];
        of_store.load_store(store).unwrap();
        assert_eq!(contents(&of_store.finish().unwrap()), contents(&Snapshot::from_store(store).unwrap()));
        of_snapshot.load_snapshot(&snapshot).unwrap();
        of_snapshot.finish().unwrap();
        let copy = Snapshot::open(folder.path().join("data")).unwrap();
        assert_eq!(
            (contents(&copy), copy.inventory().unwrap().indexes),
            (contents(&snapshot), vec![(index.clone(), 3)])
        );
        assert!(copy.prefixes().eq(snapshot.prefixes()));
    }
}

#[test]
fn a_build_that_fails_leaves_the_old_file_and_clears_what_a_crash_left() {
    let folder = tempfile::tempdir().unwrap();
    let (file, options) = (folder.path().join("data"), BuildOptions::new().with_max_memory(1));
    fs::write(&file, "old").unwrap();
    let [abandoned, running] = ["a", "b"].map(|name| folder.path().join(format!(".sparpath-partial-{name}")));
    fs::write(&abandoned, "").unwrap();
    let other_writer = fs::File::create(&running).unwrap();
    other_writer.lock().unwrap();

    let mut writer = SnapshotWriter::create(&file, &options).unwrap();
    writer.load(input("<urn:a> <urn:p> <urn:b> .", None)).unwrap();
    let open_path = evaluator().parse_path(":p[:v > ?min]").unwrap();
    assert!(matches!(
        writer.finish_with(|snapshot| snapshot.with_index(&open_path)),
        Err(IndexError::Variable(_))
    ));
    let refused = SnapshotWriter::create(&file, &options.with_temp_dir(folder.path().join("missing")));
    assert!(matches!(refused, Err(SnapshotError::TemporaryFile { .. })));
    assert_eq!(fs::read_to_string(&file).unwrap(), "old");
    assert_eq!(
        sorted(fs::read_dir(folder.path()).unwrap().map(|entry| entry.unwrap().path())),
        [running, file]
    );
}
