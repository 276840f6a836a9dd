//! Files as people save them, and files that must be refused.

use std::fs;
use std::path::Path;

use sparpath::{LoadError, RdfInput, Snapshot, SnapshotBuilder, read_text};
use sparpath_tests::run::{Data, evaluator, rows};

const RDF: &str = r#"<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns="urn:t:">"#;

fn load(bytes: impl AsRef<[u8]>) -> Result<Snapshot, LoadError> {
    Snapshot::load(RdfInput::reader("data", bytes.as_ref()))
}

fn objects(snapshot: &Snapshot) -> Vec<String> {
    rows(evaluator().parse_query("SELECT ?o { ?s ?p ?o }").unwrap().on_snapshot(snapshot).execute().unwrap())
}

fn xml(doctype: &str, text: &str) -> String {
    format!(
        "<!DOCTYPE rdf:RDF [{doctype}]>\n{RDF}\n<rdf:Description><p>{text}</p></rdf:Description></rdf:RDF>"
    )
}

#[test]
fn every_form_of_the_sample_gives_its_rows() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../fixtures/inputs");
    let answer = |data: &Path, query: &str| {
        let (store, text) = (
            oxigraph::store::Store::new().unwrap(),
            read_text(fs::File::open(folder.join(query)).unwrap()).unwrap(),
        );
        RdfInput::file(data).load_into(&store).unwrap();
        Data { snapshot: Snapshot::load(RdfInput::file(data)).unwrap(), store }.ask(&text)
    };
    let clean = answer(&folder.join("same/clean.ttl"), "query.rq");
    let files: Vec<_> =
        fs::read_dir(folder.join("same")).unwrap().map(|entry| entry.unwrap().path()).collect();
    assert!(clean.len() == 5 && files.len() > 20);
    files.iter().for_each(|file| assert_eq!(answer(file, "utf-16le.rq"), clean, "{}", file.display()));
    for (name, words) in [
        ("windows-1252.ttl", ":4:4: |iconv"),
        ("error-page.ttl", "web page"),
        ("lfs-pointer.ttl", "git lfs pull"),
        ("truncated.ttl.gz", "truncated"),
        ("space-in-iri.ttl", "%20"),
        ("missing-prefix.ttl", "lieu:|PREFIX"),
        ("missing-final-dot.ttl", "`.`"),
        ("owl-xml.owl", "OWL/XML"),
        ("manchester.owl", "Manchester"),
        ("remote-context.jsonld", "never uses the network"),
    ] {
        let message =
            Snapshot::load(RdfInput::file(folder.join("refused").join(name))).unwrap_err().to_string();
        assert!(message.contains(name) && words.split('|').all(|word| message.contains(word)), "{message}");
    }
}

#[test]
fn xml_is_read_as_xml() {
    let entities = r#"<!-- <!ENTITY a "no"> --> <!ENTITY b '"&a;>'> <!ENTITY a "x&amp;"> <!ENTITY a "later"> <!ENTITY unused SYSTEM "other.txt">"#;
    assert_eq!(objects(&load(xml(entities, "&b;\r\n\r")).unwrap()), [r#""\"x&>\n\n""#]);
    let wide = format!("<?xml version='1.0' encoding='UTF-16'?>{}", xml("", "é"));
    assert_eq!(
        objects(&load(wide.encode_utf16().flat_map(u16::to_be_bytes).collect::<Vec<_>>()).unwrap()),
        ["\"é\""]
    );
}

#[test]
fn a_lenient_load_loses_only_what_it_counts() {
    let lenient = |text: &str| {
        let mut builder = SnapshotBuilder::new();
        let loaded = builder.load(RdfInput::reader("data", text.as_bytes()).lenient());
        loaded.map(|loaded| (loaded.skipped(), objects(&builder.build())))
    };
    for flaw in ["\"open .", "<urn:open .", "'open ."] {
        for opening in ["", "PREFIX : <urn:> # it's"] {
            let text = format!(
                "{opening}\n<urn:a> <urn:p> {flaw}\n<urn:a> <urn:p> \"b\" .\n<urn:a> <urn:p> <urn:t:c d> ."
            );
            assert_eq!(lenient(&text).unwrap(), (1, vec!["\"b\"".to_owned(), "c d".to_owned()]), "{text}");
        }
    }
    assert_eq!(lenient("PREFIX : <urn:> :a :p '''it's <\n\"''' {| :q :a\\'b |} .").unwrap().0, 0);
    for opening in ["<urn:a> <urn:p> <urn:b> .", "PREFIX : <urn:>"] {
        let garbage = format!("{opening}\n{}", "`".repeat(4 << 20));
        assert!(lenient(&garbage).unwrap_err().to_string().contains("more than 1000 errors"));
    }
    assert!(lenient("PREFIX : <urn:> :g { :a x:b 1 . :c :d :e . }").is_err());
    assert!(
        load("<urn:a> <urn:p> \"open .\n<urn:a> <urn:p> <urn:b> .")
            .unwrap_err()
            .to_string()
            .contains("not closed")
    );
}

#[test]
fn json_ld_drops_nothing_in_silence() {
    for (value, words) in
        [(r#"{"@id": "urn:b c"}"#, "%20"), (r#"{"@value": "x", "@language": "en_US"}"#, "like en-US")]
    {
        assert!(
            load(format!(r#"{{"@id": "urn:a", "urn:p": {value}}}"#)).unwrap_err().to_string().contains(words)
        );
    }
    for (definition, ignored) in
        [(r#""urn:p""#, &["age", "de"][..]), (r#"{"@id": "urn:p", "@container": "@language"}"#, &["age"])]
    {
        let text = format!(r#"{{"age": 1, "@context": {{"name": {definition}}}, "name": {{"de": "x"}}}}"#);
        assert_eq!(
            SnapshotBuilder::new().load(RdfInput::reader("data", text.as_bytes())).unwrap().ignored_keys(),
            ignored
        );
    }
}

#[test]
fn turtle_may_start_as_n_triples_for_any_length() {
    let lines: String = (0..20_000).map(|n| format!("_:b <urn:p> <urn:{n}> .\n")).collect();
    let snapshot = load(format!("{lines}PREFIX : <urn:> _:b :q 1, 2 .")).unwrap();
    let subjects = evaluator().parse_query("SELECT (COUNT(*) AS ?n) { ?s ?p ?o } GROUP BY ?s").unwrap();
    assert_eq!(rows(subjects.on_snapshot(&snapshot).execute().unwrap()), ["20002"]);
    let error = load(format!("{lines}PREFIX : <urn:>\n:a :p 1 .\n\n:a :p x:y .")).unwrap_err();
    assert_eq!(error.position(), Some((20_004, 7)));
}

#[test]
fn a_folder_is_its_rdf_files_and_their_blank_nodes_stay_apart() {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("sub")).unwrap();
    let triples = "_:x <urn:p> 1 . _:d1_x <urn:p> 1 . _:d0_d1_x <urn:p> 1 .";
    for (name, text) in
        [("a.ttl", triples), ("sub/b", triples), (".hidden.ttl", "oops"), ("notes.txt", "Some notes.")]
    {
        fs::write(folder.path().join(name), text).unwrap();
    }
    let mut builder = SnapshotBuilder::new();
    assert_eq!(
        builder.load(RdfInput::file(folder.path())).unwrap().ignored_files(),
        [folder.path().join("notes.txt")]
    );
    assert_eq!(builder.build().len(), 6);
}

#[test]
fn what_is_cut_short_or_inflates_is_refused() {
    let laughs: String =
        (1..12).map(|n| format!("<!ENTITY e{n} '{}'>", format!("&e{};", n - 1).repeat(10))).collect();
    let terms = |comment: &str| {
        format!("<urn:s> <urn:p> {} 1 .", format!("<<( <urn:s#> <urn:p> {comment}").repeat(100_000))
    };
    for (text, words) in [
        (xml("", "a").replace("</rdf:RDF>", ""), "data:3: the XML ends"),
        (xml(&format!("<!ENTITY e0 'ha'>{laughs}"), "&e11;"), "entities expand"),
        (xml("<!ENTITY e '&e;'>", "&e;"), "entities expand"),
        (xml(&format!("<!ENTITY e '{}'>", "a".repeat(100_000)), &"&e;".repeat(100_000)), "times its size"),
        (xml("<!ENTITY e SYSTEM 'other.txt'>", "&e;"), "no other file is read"),
        (xml("", "<!DOCTYPE again>"), "DOCTYPE must come before"),
        (format!("{RDF}{}", "<rdf:Description><p>".repeat(100_000)), "nest more than 1000"),
        ("{\"urn:p\":".repeat(100_000), "nest more than 1000"),
        (terms(""), "nest more than 128"),
        (terms("# )>>\n"), "nest more than 128"),
        (format!("PREFIX : <urn:> :a :p '{}' .", "a".repeat(17 << 20)), "16 MiB"),
        (r#"{"name": "plain"}"#.to_owned(), "not JSON-LD"),
        ("<?xml version='1.0'?><catalog/>".to_owned(), "RDF namespace"),
        ("Prefix(:=<urn:>)\nOntology(".to_owned(), "functional"),
    ] {
        let message = load(&text).unwrap_err().to_string();
        assert!(message.contains(words), "{text:.80}: {message}");
    }
    assert_eq!(
        load("<urn:s#> <urn:p> <<( <urn:s#> <urn:p> <<( _:a <urn:p> <urn:o#> )>> )>> . ".repeat(1000))
            .unwrap()
            .len(),
        1
    );
}
