//! The files of `fixtures/reported/files`, and what the command says about them.

use crate::{Folder, run};

#[test]
fn files_that_people_bring() {
    for (flags, query, code, rows, words) in [
        ("-d empty-lang.rdf", "above-oboe", 0, "Woodwind", ""),
        ("-d imports-main.owl", "above-oboe", 0, "Woodwind", "owl:imports|<urn:example:families>"),
        ("-d imports-main.owl --on store", "above-oboe", 0, "Woodwind", "<urn:example:families>"),
        ("-d imports-main.owl -d imports-families.owl", "above-oboe", 0, "Instrument|Woodwind", ""),
        ("-d old-star.nq", "above-oboe", 1, "", "old-star.nq:2:1|older RDF-star|<<( s p o )>>"),
        ("-d one-bad-iri.nt --lenient", "names-bad-iri", 0, "Instrument", ""),
        ("-d kinds.ttl", "any-predicate", 0, "true", ""),
        ("-d no-prefix-lines.nt", "no-prefix-lines", 0, "thing", ""),
    ] {
        let line = format!("query {flags} --query-file fixtures/reported/files/{query}.rq")
            .replace("-d ", "-d fixtures/reported/files/");
        let (found, out, message) = run(&line.split(' ').collect::<Vec<_>>());
        assert!(found == code && rows.split('|').all(|row| out.contains(row)), "{line}: {out}{message}");
        assert!(
            words.split('|').all(|word| message.contains(word)) && words.is_empty() == message.is_empty(),
            "{line}: {message}"
        );
    }
}

#[test]
fn a_file_with_no_triple_gets_a_warning() {
    let folder = Folder::new();
    for content in ["", "# a comment\nPREFIX : <urn:>"] {
        let (code, _, message) = run(&["query", "-d", &folder.with("none.ttl", content), "ASK {}"]);
        assert!(code == 0 && message.contains("no triple") && message.contains("none.ttl"), "{message}");
    }
}

#[test]
fn an_update_in_place_leaves_an_archive_alone() {
    let folder = Folder::new();
    let archive = folder.with("data.zip", b"PK\x03\x04");
    let (code, _, message) = run(&["update", "-d", &archive, "--in-place", "--output-format", "ttl", ""]);
    assert!(code != 0 && message.contains("cannot write a zip archive"), "{message}");
}
