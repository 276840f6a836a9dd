//! Users' text stays text, and the other commands print what they should.

use crate::{Folder, PEOPLE, query, run, run_with};

#[test]
fn control_characters_are_escaped_and_mean_the_same() {
    let folder = Folder::new();
    let file = folder.with("in.nt", "<urn:a> <urn:p> \"\\u001B]0;x\\u0007 \\u009B £\" .");
    for format in ["tsv", "json", "table", "ttl", "nt", "jsonld", "dot", "mermaid"] {
        let text = if matches!(format, "tsv" | "json") {
            "SELECT * { ?s ?p ?o }"
        } else {
            "CONSTRUCT WHERE { ?s ?p ?o }"
        };
        let (code, written, _) = run(&["query", "-d", &file, "--results-format", format, text]);
        assert!(
            code == 0 && !written.contains(|c: char| c.is_control() && !"\n\t".contains(c)),
            "{format}: {written:?}"
        );
        if matches!(format, "ttl" | "nt" | "jsonld") {
            let same = r#"ASK { ?s ?p "\u001B]0;x\u0007 \u009B £" }"#;
            assert_eq!(run_with(&written, &["query", "-d", "-", same]).1, "true\n", "{format}");
        }
    }
    let bad = folder.with("bad.ttl", "<urn:a> <urn:p> <urn:\x1B[2J> .");
    for (_, _, message) in [run(&["query", "-d", &bad, "ASK {}"]), query(&["ASK { \x1B[2J }"])] {
        assert!(message.starts_with("error") && !message.contains('\x1B'), "{message:?}");
    }
}

#[test]
fn csv_is_the_w3cs_unless_formulas_are_to_be_escaped() {
    let text = "SELECT ?x { VALUES ?x { '=1+1' '@a' ' -b' -5 'c' } }";
    assert_eq!(query(&[text, "--results-format=csv"]).1, "x\r\n=1+1\r\n@a\r\n -b\r\n-5\r\nc\r\n");
    assert_eq!(
        query(&[text, "--results-format=csv", "--escape-formulas"]).1,
        "x\r\n'=1+1\r\n'@a\r\n' -b\r\n-5\r\nc\r\n"
    );
}

#[test]
fn what_is_not_read_is_told() {
    let folder = Folder::new();
    let data = folder.with("a.trig", "<urn:g> { <urn:a> <urn:p> 1 }");
    let messages = |arguments: &[&str]| run(&[&["query"], arguments].concat()).2;
    assert!(
        messages(&["-d", &data, "SELECT (COUNT(*) AS ?n) { ?s ?p ?o }"]).contains("--union-default-graph")
    );
    assert_eq!(messages(&["-d", &data, "ASK { GRAPH ?g { ?s ?p ?o } }"]), "");
    assert_eq!(messages(&["-d", &data, "--union-default-graph", "ASK { ?s ?p ?o }"]), "");
    folder.with("README.md", "Hello");
    assert!(messages(&["-d", &folder.path(""), "ASK {}"]).contains("README.md"));
    let flawed = folder.with("b.nt", "<urn:a> <urn:p> oops .\n<urn:a> <urn:p> <urn:b> .\n");
    assert!(messages(&["-d", &flawed, "--lenient", "ASK {}"]).contains("1 syntax error; the first"));
}

#[test]
fn the_needed_subgraph_gives_the_same_answer() {
    let (folder, text) = (Folder::new(), "SELECT ?y { :bob :knows{2} ?y }");
    let cut = folder.path("cut.ttl");
    let whole = query(&[text, "--needed-subgraph", &cut]);
    assert_eq!(run(&["query", "-d", &cut, text]), whole);
    assert_eq!(run(&["query", "-d", &cut, "ASK { ?x :name ?y }"]).1, "false\n");
    assert_eq!(query(&[text, "--needed-subgraph", PEOPLE]).0, 2);
}

#[test]
fn completions_and_the_man_page_know_the_commands() {
    for command in [&["completions", "bash"][..], &["completions", "zsh"], &["man"], &["--help"]] {
        let (code, text, _) = run(command);
        assert!(code == 0 && text.contains("translate") && text.contains("serve"), "{command:?}");
    }
    let folder = Folder::new();
    assert_eq!(run(&["man", "-o", &folder.path("")]).0, 0);
    assert!(folder.names().contains(&"sparpath-query.1".to_owned()));
}
