//! A saved snapshot gives the same answers, or a clear error.

use std::fs;
use std::path::Path;

use oxigraph::sparql::QueryResults;
use sparpath::{RdfInput, Snapshot, SnapshotError};
use sparpath_tests::random::Random;
use sparpath_tests::run::{Data, evaluator, rows};

const QUERIES: [&str; 4] = [
    "SELECT * { { ?s ?p ?o } UNION { GRAPH ?g { ?s ?p ?o } } }",
    "SELECT * { ?x (^_[:v > 1])+ ?y FILTER(?x = :n1 || ?y = :n2) }",
    "SELECT * { ?x :p{| :v = ?v |} ?y }",
    "SELECT ?g { GRAPH ?g {} }",
];

fn answer(snapshot: &Snapshot, query: &str) -> Result<Vec<String>, String> {
    let results = evaluator()
        .parse_query(query)
        .unwrap()
        .on_snapshot(snapshot)
        .execute()
        .map_err(|error| error.to_string())?;
    let QueryResults::Solutions(solutions) = results else { panic!() };
    let mut lines = solutions
        .map(|row| row.map(|row| format!("{row:?}")))
        .collect::<Result<Vec<_>, _>>()
        .map_err(|error| error.to_string())?;
    lines.sort();
    Ok(lines)
}

#[test]
fn the_file_of_format_1_opens_whole() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../fixtures/snapshots");
    let (saved, source) = (
        Snapshot::open(folder.join("v1.sparpath")).unwrap(),
        Snapshot::load(RdfInput::file(folder.join("v1.trig"))).unwrap(),
    );
    assert_eq!(
        (saved.len(), saved.prefixes().collect::<Vec<_>>()),
        (source.len(), source.prefixes().collect())
    );
    assert_eq!(saved.inventory().unwrap().indexes, [("<urn:t:p>+".parse().unwrap(), 12)]);
    for query in QUERIES {
        assert_eq!(answer(&saved, query), answer(&source, query));
        assert!(!answer(&saved, query).unwrap().is_empty(), "{query}");
    }
}

#[test]
fn damage_anywhere_gives_an_error_or_the_right_answer() {
    let (folder, mut random) = (tempfile::tempdir().unwrap(), Random::new(3, 30));
    let padding: String =
        (0..6000).map(|n| format!(":g {{ :m{n} :label \"the label of node {n}\" }}")).collect();
    let edges: String = random.graph().iter().map(|triple| format!("{triple} .")).collect();
    let snapshot = Data::new(&(edges + &padding)).snapshot;
    let (file, damaged) = (folder.path().join("whole"), folder.path().join("damaged"));
    snapshot.save(&file).unwrap();
    let (bytes, expected) = (fs::read(&file).unwrap(), QUERIES.map(|query| answer(&snapshot, query)));
    assert_eq!(QUERIES.map(|query| answer(&Snapshot::open(&file).unwrap(), query)), expected);

    let (mut refused_at_once, mut refused_in_use) = (0, 0);
    for place in
        (0..240).step_by(7).chain((0..40).map(|_| random.below(bytes.len()))).chain([bytes.len() - 1])
    {
        let mut changed = bytes.clone();
        changed[place] ^= 0x10;
        fs::write(&damaged, changed).unwrap();
        let Ok(opened) = Snapshot::open(&damaged) else {
            refused_at_once += 1;
            continue;
        };
        for (query, expected) in QUERIES.iter().zip(&expected) {
            match answer(&opened, query) {
                Err(message) => refused_in_use += usize::from(message.contains("truncated or damaged")),
                right => assert_eq!(&right, expected),
            }
        }
        assert!(opened.save(folder.path().join("copy")).is_err());
    }
    assert!(refused_at_once >= 30 && refused_in_use >= 20, "{refused_at_once}, {refused_in_use}");

    for length in [5, 14, 100, bytes.len() / 2, bytes.len() - 1] {
        fs::write(&damaged, &bytes[..length]).unwrap();
        assert!(matches!(Snapshot::open(&damaged), Err(SnapshotError::Damaged { .. })), "{length}");
    }
    let mut newer = bytes;
    newer[12] += 1;
    fs::write(&damaged, newer).unwrap();
    assert!(matches!(Snapshot::open(&damaged), Err(SnapshotError::Newer { version: 2, .. })));
}

#[test]
fn saving_replaces_a_file_that_is_open() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("data");
    Data::new(":a :p :b .").snapshot.save(&file).unwrap();
    let old = Snapshot::open(&file).unwrap();
    Data::new("").snapshot.save(&file).unwrap();
    let ask = |snapshot: &Snapshot| {
        rows(evaluator().parse_query("ASK { :a _ :b }").unwrap().on_snapshot(snapshot).execute().unwrap())
    };
    assert_eq!([ask(&old), ask(&Snapshot::open(&file).unwrap())], [["true"], ["false"]]);
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
}
