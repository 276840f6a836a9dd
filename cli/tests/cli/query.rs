//! `query`, `build` and `test`, and the commands of the manual.

use std::fs;
use std::process::{Command, Stdio};

use crate::{BINARY, PEOPLE, query, root, run_with};

/// Runs the `$` lines of each `console` block. `>` goes on with a command, and the other lines are what it prints.
/// A variable or a function that a line defines lasts to the end of its page.
#[cfg(unix)]
#[test]
fn the_commands_of_the_manual_print_what_it_says() {
    let pages = fs::read_dir(root().join("docs"))
        .unwrap()
        .map(|page| page.unwrap().path())
        .filter(|page| page.is_file());
    let (scratch, mut commands) = (tempfile::tempdir().unwrap(), 0);
    let lines = |text: &str| text.lines().map(str::trim_end).collect::<Vec<_>>().join("\n");
    for page in pages.chain([root().join("README.md")]) {
        let text = fs::read_to_string(page).unwrap();
        let blocks = text
            .split("```console")
            .skip(1)
            .map(|rest| rest.split("```").next().unwrap().replace("\\\n>", "").replace("\n> ", "\r"));
        let mut definitions = format!("sparpath() {{ '{BINARY}' \"$@\"; }}");
        for block in blocks {
            for example in block.split("\n$ ").skip(1) {
                let (command, expected) = example.split_once('\n').unwrap_or((example, ""));
                let command = command.replace("cargo run --", "sparpath").replace('\r', "\n");
                let script = format!("{definitions}; exec 2>&1; {command}");
                if command.split(' ').next().is_some_and(|first| first.contains(['=', '('])) {
                    definitions += &format!("; {command}");
                }
                let output = Command::new("sh")
                    .args(["-c", &script])
                    .env("TMPDIR", scratch.path())
                    .current_dir(root())
                    .output();
                assert_eq!(
                    lines(&String::from_utf8(output.unwrap().stdout).unwrap()),
                    lines(expected),
                    "{command}"
                );
                commands += 1;
            }
        }
    }
    assert!(commands >= 7, "only {commands} commands");
}

#[test]
fn the_manual_shows_the_sample_graph_as_it_is() {
    let sample = fs::read_to_string(root().join(PEOPLE)).unwrap();
    assert!(
        fs::read_to_string(root().join("docs/language.md"))
            .unwrap()
            .contains(sample.split_once("\n\n").unwrap().1)
    );
}

#[test]
fn the_query_and_the_data_come_from_anywhere() {
    let (text, answer) =
        ("SELECT ?y { :bob :knows{2} ?y }", (0, "?y\n<http://example.org/dan>\n".to_owned(), String::new()));
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("q.rq");
    fs::write(&file, text).unwrap();
    assert_eq!(query(&[text]), answer);
    assert_eq!(query(&["-q", text, "--on", "store"]), answer);
    assert_eq!(query(&["--query-file", file.to_str().unwrap()]), answer);
    assert_eq!(run_with(text, &["query", "-d", PEOPLE]), answer);
    assert_eq!(
        run_with(&fs::read_to_string(root().join(PEOPLE)).unwrap(), &["query", "-d", "-", text]),
        answer
    );
    let named = format!("urn:g?a=b={PEOPLE}");
    assert_eq!(run_with("", &["query", "--named-graph", &named, "--union-default-graph", text]), answer);
    assert_eq!(
        run_with("", &["query", "--named-graph", &named, "ASK { GRAPH <urn:g?a=b> { ?s _ ?o } }"]).1,
        "true\n"
    );
    let relative = run_with(
        "<a> <p> <b> .",
        &["query", "-d", "-", "--base", "http://e/", "--query-base", "http://e/", "ASK { <a> _ <b> }"],
    );
    assert_eq!(relative.1, "true\n");
}

#[test]
fn result_formats() {
    let (select, construct) =
        ("SELECT ?age { :bob :knows{1}/:age ?age }", "CONSTRUCT { :bob :p ?y } { :bob :knows{1} ?y }");
    let route = "SELECT ?p { MATCH ANY { ?p = :bob :knows/GOTO(:age < 18)/^:knows ?y } }";
    let awkward = r#"CONSTRUCT { :a :p '<b>&amp;\\N`"]' } {}"#;
    for (text, format, expected) in [
        (select, "csv", "age\r\n29\r\n"),
        (select, "json", r#""value":"29""#),
        (select, "application/sparql-results+xml", ">29</literal>"),
        (select, "table", "?age\n─────\n29\n(1 row)\n"),
        (construct, "ttl", ":bob :p :cat ."),
        (construct, "nt", "<http://example.org/cat> .\n"),
        (construct, "xml", "<rdf:RDF"),
        (construct, "jsonld", "\"@id\""),
        (construct, "dot", "n0 -> n1 [label=\":p\"]"),
        (route, "table", ":bob -:knows-> :cat ~> :eve <-:knows- :ann"),
        (route, "dot", "n1 -> n2 [style=dashed]\n  n3 -> n2 [label=\":knows\"]"),
        (route, "mermaid", "n3(((\":ann\")))\n  n0 -->|\":knows\"| n1\n  n1 -.-> n2"),
        (awkward, "dot", r#"[label="\"<b>&amp;amp;\\\\N`\\\"]\""]"#),
        (awkward, "mermaid", "(\"#34;#60;b#62;#38;amp#59;#92;#92;N#96;#92;#34;#93;#34;\")"),
        (construct, "table", ":bob     :p         :cat"),
        ("SELECT ('\\u001b[2J\\u009b' AS ?x) {}", "table", r#""\u001B[2J\u009B""#),
    ] {
        let (code, output, _) = query(&[text, "--results-format", format]);
        assert!(code == 0 && output.contains(expected), "{format}: {output}");
    }
}

#[test]
fn exit_codes_and_messages() {
    for (arguments, code, message) in [
        (&["ASK {"][..], 1, "expected `}`"),
        (&["ASK { ?x :knows[:age > ?min] ?y }"], 1, "one of three ways"),
        (&["ASK { ?x :knows{2} ?y }", "--stock"], 1, "--stock has none"),
        (&["ASK {}", "--var", "x=1"], 1, "?x, which the query does not have"),
        (&["ASK {}", "-d", "nowhere.ttl"], 1, "nowhere.ttl"),
        (&["ASK {}", "-d", "Cargo.toml", "--format", "ttl"], 1, "Cargo.toml:1:2: "),
        (&["ASK { ?x :knwos+ ?y }"], 0, "warning: the predicate <http://example.org/knwos> occurs nowhere"),
        (&["ASK { ?x :name ?n }", "--var", "n=Ann"], 2, "write a term as in SPARQL"),
        (&["ASK {}", "--results-format", "ttl"], 2, "gives rows"),
        (&["SELECT * { ?s ?p ?o }", "--results-format", "dot"], 2, "nothing to draw"),
        (&["SELECT * { MATCH ALL { ?p = :ann :knows+ ?y } }"], 1, "add a mode"),
        (&["SELECT * { MATCH ANY 99 { ?p = :ann :knows+ ?y } }", "--work-budget", "20"], 1, "budget of 20"),
        (&["ASK {}", "--results-format", "pdf"], 2, "expected table"),
        (&["ASK {}", "-r", PEOPLE], 2, "is an input"),
        (&["-d", "-"], 2, "only one thing"),
        (&["ASK {}", "-q", "ASK {}"], 2, "cannot be used with"),
    ] {
        let (actual, _, errors) = query(arguments);
        assert!(actual == code && errors.contains(message), "{arguments:?}: {actual} {errors}");
    }
}

const ENDLESS: &str =
    "{ ?a ?b ?c . ?d ?e ?f . ?g ?h ?i . ?j ?k ?l . ?m ?n ?o . ?p ?q ?r . ?s ?t ?u . ?v _ ?w }";

#[test]
fn a_query_that_fails_leaves_the_results_file_as_it_was() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("out.csv");
    assert_eq!(query(&["SELECT ?n { :bob :name ?n }", "-r", file.to_str().unwrap()]).0, 0);
    let (code, _, errors) = query(&[
        &format!("SELECT (COUNT(*) AS ?count) {ENDLESS}"),
        "-r",
        file.to_str().unwrap(),
        "--timeout-s",
        "0.2",
    ]);
    assert!(code == 1 && errors.contains("time limit of 0.2 s"), "{errors}");
    assert_eq!(fs::read_to_string(file).unwrap(), "n\r\nBob\r\n");
}

#[test]
fn a_closed_pipe_is_quiet() {
    let mut command = Command::new(BINARY);
    command.args(["query", "-d", PEOPLE, &format!("SELECT * {ENDLESS}")]).current_dir(root());
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    drop(child.stdout.take());
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), output.stderr), (Some(0), Vec::new()));
}

#[test]
fn statistics_are_the_last_line() {
    let (_, output, errors) =
        query(&["SELECT ?y { :bob :knows{2} ?y }", "--stats", "--repeat", "3", "--explain"]);
    let last = errors.lines().last().unwrap();
    assert_eq!(output.lines().count(), 2);
    assert!(
        last.starts_with("{\"load_ms\":")
            && last.contains("\"query_ms\":")
            && last.contains("\"rows\":1,\"edges_read\":"),
        "{last}"
    );
}

#[test]
fn a_failing_fixture_exits_with_1() {
    let (code, output, _) = run_with("", &["test", "--stock", "fixtures/standard"]);
    assert!(
        code == 1 && output.contains("FAILED standard/absent-subject-star\n  missing: ?water = :mirage"),
        "{output}"
    );
}
