//! `sparpath update` on files.

use std::fs;

use crate::{Folder, PEOPLE, run};

const CLOSURE: &str = "INSERT { ?x :near ?y } WHERE { ?x :knows{2} ?y }";

#[test]
fn a_closure_is_stored_in_any_kind_of_file() {
    let folder = Folder::new();
    for name in ["a.ttl", "a.nt.gz", "a.nq.zst", "a.rdf", "a.nq", "a.trig.xz", "a.ttl.bz2", "a.sparpath"] {
        let file = folder.path(name);
        assert_eq!(run(&["update", "-d", PEOPLE, "-o", &file, CLOSURE]), (0, String::new(), String::new()));
        let ask = |pattern: &str| {
            run(&["query", "-d", &file, &format!("PREFIX : <http://example.org/> SELECT ?y {{ {pattern} }}")])
                .1
        };
        assert_eq!(ask(":bob :near ?y"), "?y\n<http://example.org/dan>\n", "{name}");
        assert_eq!(
            run(&["update", "-d", &file, "--in-place", "DELETE WHERE { ?x <http://example.org/near> ?y }"]).0,
            0
        );
        assert_eq!((&*ask(":bob :near ?y"), &*ask(":bob :name ?y")), ("?y\n", "?y\n\"Bob\"\n"), "{name}");
    }
    assert_eq!(folder.names().len(), 8);
}

#[test]
fn terms_that_are_not_touched_keep_their_spelling() {
    let folder = Folder::new();
    let xsd = "^^<http://www.w3.org/2001/XMLSchema#";
    let mut lines = [
        format!("\"01\"{xsd}int>"),
        format!("\"1\"{xsd}boolean>"),
        format!("\"1.50\"{xsd}decimal>"),
        "_:mine".to_owned(),
    ]
    .map(|object| format!("<urn:a> <urn:p> {object} ."));
    let file = folder.with("in.nt", lines.join("\n") + "\n<urn:a> <urn:q> <urn:b> .");
    let (code, written, _) =
        run(&["update", "-d", &file, "--output-format", "nt", "DELETE WHERE { ?s <urn:q> ?o }"]);
    let mut written: Vec<_> = written.lines().collect();
    written.sort_unstable();
    lines.sort_unstable();
    assert_eq!((code, written), (0, lines.iter().map(String::as_str).collect()));
}

#[test]
fn relative_iris_stay_relative() {
    let folder = Folder::new();
    let file = folder.with("card.ttl", "<#me> <urn:p> <other> .");
    assert_eq!(run(&["update", "-d", &file, "--in-place", ""]).0, 0);
    assert_eq!(fs::read_to_string(file).unwrap(), "<#me> <urn:p> <other> .\n");
}

#[test]
fn rdf_xml_reads_back_or_is_refused() {
    let (folder, triples) = (Folder::new(), r#"_:1 <urn:p> "a\r\nb\u001B" . _:_1 <urn:p> _:1 ."#);
    let written = folder.path("out.rdf");
    assert_eq!(run(&["update", "-d", &folder.with("in.nt", triples), "-o", &written, ""]).0, 0);
    let same = r#"ASK { ?a <urn:p> "a\r\nb\u001B" . ?b <urn:p> ?a FILTER(?a != ?b) }"#;
    assert_eq!(run(&["query", "-d", &written, same]).1, "true\n");
    assert!(
        run(&["update", "-o", &written, "INSERT DATA { <urn:a> <urn:1> 1 }"])
            .2
            .contains("cannot hold the predicate")
    );
}

#[test]
fn a_failure_writes_nothing_and_an_input_is_kept() {
    let folder = Folder::new();
    let (input, output) = (folder.with("in.ttl", "<urn:a> <urn:p> 1 ."), folder.with("out.ttl", "old"));
    for (arguments, code, message) in [
        (["-o", &output, "CLEAR ALL ; DROP GRAPH <urn:none>"], 1, "does not exist"),
        (["-o", &output, "INSERT DATA { GRAPH <urn:g> { <urn:a> <urn:p> 2 } }"], 1, ".trig"),
        (["-o", &output, "DELETE WHERE { ?x <urn:p>{2} ?y }"], 1, "WHERE of its own"),
        (["-o", &output, "ASK {}"], 1, "this is a query"),
        (["-o", &input, "CLEAR ALL"], 2, "--in-place"),
        (["--in-place", "--", "LOAD <file:///no/such/file>"], 1, "/no/such/file"),
    ] {
        let outcome = run(&[&["update", "-d", &input], &arguments[..]].concat());
        assert!(outcome.0 == code && outcome.2.contains(message), "{arguments:?}: {outcome:?}");
    }
    assert_eq!(
        [&input, &output].map(|file| fs::read_to_string(file).unwrap()),
        ["<urn:a> <urn:p> 1 .", "old"]
    );
    assert_eq!(folder.names(), ["in.ttl", "out.ttl"]);
}

#[cfg(not(feature = "rocksdb"))]
#[test]
fn without_the_feature_a_location_says_how_to_install_it() {
    for command in [
        &["query", "ASK {}"][..],
        &["update", "CLEAR ALL"],
        &["serve", "-b", "127.0.0.1:0"],
        &["build", "-o", "x"],
    ] {
        let (code, _, message) = run(&[command, &["--location", "nowhere"]].concat());
        assert!(code == 2 && message.contains("--features rocksdb"), "{message}");
    }
}
