//! Updates of a saved snapshot: they agree with oxigraph's store, and last through any crash.

use std::fs;
use std::path::{Path, PathBuf};

use oxigraph::sparql::{CancellationToken, SparqlEvaluator};
use proptest::collection::vec;
use proptest::prelude::*;
use sparpath::{BuildOptions, Snapshot, SnapshotError, SnapshotFile, Warning};
use sparpath_tests::random::{for_all, graph, link, literal, node, path};
use sparpath_tests::run::{Data, PREFIXES, evaluator, rows};
use tempfile::TempDir;

use crate::bounded_build::contents;
use crate::updates::{ALL, operation};

fn saved(snapshot: &Snapshot) -> (TempDir, PathBuf, SnapshotFile) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("data");
    snapshot.save(&path).unwrap();
    let file = SnapshotFile::open(&path).unwrap();
    (folder, path, file)
}

fn update(file: &SnapshotFile, text: &str) {
    evaluator().parse_update(text).unwrap().on_file(file).execute().unwrap();
}

fn ask(snapshot: &Snapshot, query: &str) -> Vec<String> {
    rows(evaluator().parse_query(query).unwrap().on_snapshot(snapshot).execute().unwrap())
}

#[test]
fn random_updates_agree_with_oxigraph() {
    let edge =
        (any::<bool>(), node(9), link(), node(9), literal()).prop_map(|(inserts, from, link, to, value)| {
            if inserts {
                format!("INSERT DATA {{ {from} {link} {to} ~ :edge {{| :v {value} |}} ; :v {value} }}")
            } else {
                format!("DELETE WHERE {{ {from} {link} ?y }} ; DELETE WHERE {{ {to} :v ?v }}")
            }
        });
    let request = vec(prop_oneof![2 => edge, 1 => operation()], 1..3).prop_map(|all| all.join(" ; "));
    let requests = vec((request, prop::bool::weighted(0.1)), 1..6);
    let mut failed = 0;
    for_all(60, (graph(6), any::<bool>(), requests, path(9, 3)), |(graph, is_padded, requests, path)| {
        // A table is patched only if it is large beside its changes.
        let padding = (0..60).filter(|_| is_padded).map(|n| format!(":m{n} :p :l{n} ; :q :l{n} ; :v 'x' ."));
        let mut data =
            Data::new(&graph.iter().map(|triple| format!("{triple} .")).chain(padding).collect::<String>());
        // The store spells numbers in its own way, so the file starts from that.
        let (_folder, name, file) = saved(&Snapshot::from_store(&data.store).unwrap());
        let reader = SnapshotFile::open(&name).unwrap();
        for (text, merges) in &requests {
            let before = file.snapshot().map(|snapshot| (contents(&snapshot), snapshot)).unwrap();
            let stock = SparqlEvaluator::new()
                .parse_update(&format!("{PREFIXES}{text}"))
                .unwrap()
                .on_store(&data.store)
                .execute();
            assert_eq!(
                evaluator().parse_update(text).unwrap().on_file(&file).execute().is_ok(),
                stock.is_ok(),
                "{text}"
            );
            failed += usize::from(stock.is_err());
            merges.then(|| file.merge().unwrap());

            let expected = contents(&Snapshot::from_store(&data.store).unwrap());
            data.snapshot = Snapshot::open(&name).unwrap();
            for snapshot in [&data.snapshot, &file.snapshot().unwrap(), &reader.snapshot().unwrap()] {
                assert_eq!(contents(snapshot), expected, "{text}");
            }
            assert_eq!(contents(&before.1), before.0, "{text}");
            for pattern in [
                "?x (:p|^:q)+ ?y",
                "?x :p ?z . ?z :q ?y OPTIONAL { ?y :v ?v }",
                "?x !:p ?z . ?y ?p ?z FILTER(?x = :n1)",
            ] {
                let query = format!("SELECT ?x ?y {{ {pattern} }}");
                assert_eq!(data.ask(&query), data.stock(&query), "{text} {query}");
            }
            // oxigraph cannot ask these. `ask` compares them with our search of its store.
            for pattern in [&format!("?x {} ?y", path.build()), "?x [:v = ?y] ?x", "?x _{| :v = ?y |} []"] {
                let query = format!("SELECT DISTINCT ?x ?y {{ {pattern} }}");
                assert_eq!(
                    data.ask(&query),
                    ask(&Snapshot::from_store(&data.store).unwrap(), &query),
                    "{text} {query}"
                );
            }
        }
    });
    assert!(failed > 0);
}

/// A file with two updates: its bytes, and its length and its contents before each update and at the end.
fn with_two_updates() -> (Vec<u8>, Vec<(usize, Vec<String>)>) {
    let (_folder, path, file) = saved(&Data::new(":a :p :b . :g { :a :p 1 }").snapshot);
    let state = || (fs::read(&path).unwrap().len(), contents(&file.snapshot().unwrap()));
    let mut states = vec![state()];
    for text in [
        "INSERT DATA { :b :p :c }",
        "DELETE DATA { :a :p :b } ; DROP GRAPH :g ; INSERT DATA { GRAPH :h { :c :q 'new' } }",
    ] {
        update(&file, text);
        states.push(state());
    }
    assert_eq!(ask(&file.snapshot().unwrap(), ALL), ["- b p c", "h - - -", "h c q \"new\""]);
    (fs::read(&path).unwrap(), states)
}

#[test]
fn a_file_cut_at_any_byte_of_its_updates_has_the_whole_ones_and_takes_more() {
    let ((bytes, states), folder) = (with_two_updates(), tempfile::tempdir().unwrap());
    for length in states[0].0..=bytes.len() {
        let (end, expected) = states.iter().rfind(|(end, _)| *end <= length).unwrap();
        // After a power cut, what was not written may also read as zeros.
        let next = states.iter().map(|(next, _)| *next).find(|next| next > end);
        let zeros = next.filter(|next| length + 16 < *next).map_or(0, |next| next - length);
        for (number, padding) in [0, zeros].into_iter().enumerate() {
            let path = folder.path().join(format!("{length}-{number}"));
            fs::write(&path, [&bytes[..length], &vec![0; padding]].concat()).unwrap();
            let file = SnapshotFile::open(&path).unwrap();
            let before = file.snapshot().unwrap();
            assert_eq!(&contents(&before), expected, "{length}");
            update(&file, "INSERT DATA { :a :p :a }");
            assert_eq!(Snapshot::open(&path).unwrap().len(), before.len() + 1, "{length}");
        }
    }
}

#[test]
fn a_copy_that_was_begun_before_the_first_update_opens() {
    let ((mut bytes, states), folder) = (with_two_updates(), tempfile::tempdir().unwrap());
    let opened = |name: String, bytes: &[u8]| {
        fs::write(folder.path().join(&name), bytes).unwrap();
        Snapshot::open(folder.path().join(name))
    };
    bytes[12] = 1;
    for length in states[0].0..=bytes.len() {
        let (_, expected) = states.iter().rfind(|(end, _)| *end <= length).unwrap();
        assert_eq!(&contents(&opened(length.to_string(), &bytes[..length]).unwrap()), expected, "{length}");
    }
    let twice = bytes[..states[0].0].repeat(2);
    assert!(matches!(opened("twice".to_owned(), &twice), Err(SnapshotError::Damaged { .. })));
}

#[test]
fn damage_to_an_update_is_an_error_and_never_older_data() {
    let ((bytes, states), folder) = (with_two_updates(), tempfile::tempdir().unwrap());
    for place in states[0].0..bytes.len() {
        let (mut changed, path) = (bytes.clone(), folder.path().join(place.to_string()));
        changed[place] ^= 0x10;
        fs::write(&path, changed).unwrap();
        let is_seal = states.iter().any(|(end, _)| (end - 8..*end).contains(&place));
        match Snapshot::open(&path) {
            Ok(snapshot) => assert!(is_seal && contents(&snapshot) == states[2].1, "{place}"),
            Err(error) => assert!(!is_seal && matches!(error, SnapshotError::Damaged { .. }), "{place}"),
        }
    }
}

#[test]
fn an_update_appends_only_what_it_changes_and_a_merge_undoes_the_version() {
    let (_folder, path, file) = saved(&Data::new(":a :p :b .").snapshot);
    let before = fs::read(&path).unwrap();
    update(
        &file,
        "INSERT DATA { :a :p :b } ; DELETE DATA { :a :p :ghost } ; CLEAR NAMED ; DROP SILENT GRAPH :a",
    );
    let token = CancellationToken::new();
    token.cancel();
    for (evaluator, text) in [
        (evaluator(), "CLEAR ALL ; DROP GRAPH :none"),
        (evaluator().with_cancellation_token(token), "CLEAR ALL"),
    ] {
        assert!(evaluator.parse_update(text).unwrap().on_file(&file).execute().is_err());
    }
    assert_eq!(fs::read(&path).unwrap(), before);

    update(&file, "INSERT DATA { :b :p :a }");
    let after = fs::read(&path).unwrap();
    // A release that knows only version 1 must refuse it.
    assert_eq!((before[12], after[12], after.len() - before.len()), (1, 2, 48));
    assert_eq!(after[13..before.len()], before[13..]);
    assert_eq!([0, 1, 2].map(|updates| Snapshot::open_as_of(&path, updates).unwrap().len()), [1, 2, 2]);
    file.merge().unwrap();
    assert_eq!((fs::read(&path).unwrap()[12], ask(&Snapshot::open(&path).unwrap(), ALL).len()), (1, 2));
}

#[test]
fn writers_take_turns_through_merges() {
    let (folder, path, _) = saved(&Data::new(":counter :is 0 .").snapshot);
    std::thread::scope(|scope| {
        for writer in 0..3 {
            let file = SnapshotFile::open(&path)
                .unwrap()
                .with_options(BuildOptions::new().with_max_memory(1 << (15 * writer)));
            scope.spawn(move || {
                for round in 0..40 {
                    let ballast = format!("{writer} {round}").repeat(1000);
                    update(&file, &format!("DELETE {{ :counter :is ?n ; :has ?old }} INSERT {{ :counter :is ?m ; :has '{ballast}' }} WHERE {{ :counter :is ?n OPTIONAL {{ :counter :has ?old }} BIND(?n + 1 AS ?m) }}"));
                    assert_eq!(file.snapshot().unwrap().len(), 2);
                }
            });
        }
    });
    assert_eq!(ask(&Snapshot::open(&path).unwrap(), "SELECT ?n { :counter :is ?n }"), ["120"]);
    assert!(path.metadata().unwrap().len() < 100_000);
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
}

#[test]
fn a_merge_that_fails_is_a_warning_and_loses_nothing() {
    let (folder, path, file) = saved(&Data::new("").snapshot);
    let file = file.with_options(BuildOptions::new().with_temp_dir(folder.path().join("missing")));
    let bound = evaluator()
        .parse_update(&format!("INSERT DATA {{ :a :p '{}' }}", "x".repeat(70_000)))
        .unwrap()
        .on_file(&file);
    let report = bound.report();
    bound.execute().unwrap();
    assert!(matches!(report.warnings()[..], [Warning::NotMerged { .. }]));
    assert_eq!(Snapshot::open(&path).unwrap().len(), 1);
}

#[test]
fn a_merge_that_has_failed_waits_for_more_updates() {
    let (folder, _, file) = saved(&Data::new("").snapshot);
    let file = file.with_options(BuildOptions::new().with_temp_dir(folder.path().join("missing")));
    let tries = (1..=10).filter(|number| {
        let text = format!("INSERT DATA {{ :a :p '{}' }}", "x".repeat(70_000 + number));
        let bound = evaluator().parse_update(&text).unwrap().on_file(&file);
        let report = bound.report();
        bound.execute().unwrap();
        !report.warnings().is_empty()
    });
    assert_eq!(Vec::from_iter(tries), [1, 2, 3, 4, 6, 9]);
}

#[test]
fn a_merge_drops_an_index_that_has_outgrown_the_memory() {
    let [closure, step] = ["<urn:t:p>+", "<urn:t:p>/<urn:t:p>"].map(|text| text.parse().unwrap());
    let (_folder, _, file) =
        saved(&Data::new("").snapshot.with_index(&closure).unwrap().with_index(&step).unwrap());
    let file = file.with_options(BuildOptions::new().with_max_memory(1 << 20));
    let chain = String::from_iter((0..300).map(|n| format!(":n{n} :p :n{} . ", n + 1)));
    update(&file, &format!("INSERT DATA {{ {chain} }}"));
    assert!(matches!(file.merge().unwrap()[..], [Warning::IndexDropped { pairs: 45_150, .. }]));
    let merged = file.snapshot().unwrap();
    assert_eq!((merged.logged_updates(), merged.inventory().unwrap().indexes), (0, vec![(step, 299)]));
    assert_eq!(ask(&merged, "SELECT (COUNT(*) AS ?n) { ?x :p+ ?y }"), ["45150"]);
}

#[test]
fn an_index_of_an_invalid_iri_lasts_through_a_merge() {
    let lenient = evaluator().with_lenient_iris();
    let path = lenient.parse_path("<urn:a%zz>+").unwrap();
    let (_folder, _, file) = saved(&Data::new("").snapshot.with_index(&path).unwrap());
    lenient.parse_update("INSERT DATA { :a <urn:a%zz> :b }").unwrap().on_file(&file).execute().unwrap();
    file.merge().unwrap();
    assert_eq!(file.snapshot().unwrap().inventory().unwrap().indexes, [(path, 1)]);
}

#[test]
fn an_index_is_used_only_while_it_is_true() {
    let edge =
        (any::<bool>(), node(7), prop_oneof![link(), Just(sparpath_tests::random::iri("other"))], node(7));
    let (mut kept, mut stale) = (0, 0);
    for_all(300, (graph(5), path(5, 3), edge), |(graph, path, (inserts, from, link, to))| {
        let (plain, path) = (Data::of(&graph).snapshot, path.build());
        let (_folder, name, file) = saved(&plain.clone().with_index(&path).unwrap());
        let text = if inserts {
            format!("INSERT DATA {{ {from} {link} {to} }}")
        } else {
            format!("DELETE WHERE {{ {from} {link} ?y }}")
        };
        update(&file, &text);
        let plain = evaluator().parse_update(&text).unwrap().on_snapshot(&plain).execute().unwrap();
        let (opened, query) =
            (Snapshot::open(&name).unwrap(), format!("SELECT * {{ ?x {} ?y }}", path.clone().distinct()));
        let (inventory, expected) =
            (opened.inventory().unwrap(), plain.clone().with_index(&path).unwrap().inventory().unwrap());
        assert_eq!(
            (ask(&opened, &query), &inventory.indexes),
            (ask(&plain, &query), &expected.indexes),
            "{path} {text}"
        );
        *(if inventory.stale_indexes.is_empty() { &mut kept } else { &mut stale }) += opened.logged_updates();
        file.merge().unwrap();
        let merged = Snapshot::open(&name).unwrap().inventory().unwrap();
        assert_eq!((merged.indexes, merged.stale_indexes), (expected.indexes, Vec::new()));
    });
    assert!(kept > 10 && stale > 10, "{kept}, {stale}");
}

#[test]
fn the_file_of_format_2_opens_whole() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../fixtures/snapshots");
    let (saved, updates) = (
        Snapshot::open(folder.join("v2.sparpath")).unwrap(),
        fs::read_to_string(folder.join("v2.ru")).unwrap(),
    );
    let data = Data::new(&fs::read_to_string(folder.join("v1.trig")).unwrap());
    SparqlEvaluator::new()
        .parse_update(&format!("{PREFIXES}{updates}"))
        .unwrap()
        .on_store(&data.store)
        .execute()
        .unwrap();
    // The store spells numbers in its own way, and labels blank nodes anew.
    let names = "SELECT ?g ?s ?p ?o { { ?s ?p ?o } UNION { GRAPH ?g { ?s ?p ?o } } UNION { GRAPH ?g {} } FILTER(!BOUND(?g) || isIRI(?g)) FILTER(!BOUND(?s) || isIRI(?s) && (isIRI(?o) || LANG(?o) != '')) }";
    assert_eq!(ask(&saved, names), data.stock(names));
    assert_eq!((saved.logged_updates(), saved.len()), (3, data.store.len().unwrap() as u64));
    let pairs = data.stock("SELECT * { ?x :p+ ?y }").len() as u64;
    assert_eq!(saved.inventory().unwrap().indexes, [("<urn:t:p>+".parse().unwrap(), pairs)]);
}
