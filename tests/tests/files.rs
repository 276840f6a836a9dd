//! Valid files that parsers often get wrong: RDF/XML, archives, padding, and Turtle under a lenient load.

use std::io::{Cursor, Write};

use sparpath::{Loaded, RdfInput, SnapshotBuilder};
use sparpath_tests::run::{evaluator, rows};

const RDF: &str = "http://www.w3.org/1999/02/22-rdf-syntax-ns#";
const ONE: &str = "<urn:t:a> <urn:t:p> <urn:t:b> .\n";

fn load(input: RdfInput<'_>, query: &str) -> (Vec<String>, Loaded) {
    let mut builder = SnapshotBuilder::new();
    let loaded = builder.load(input).unwrap();
    (rows(evaluator().parse_query(query).unwrap().on_snapshot(&builder.build()).execute().unwrap()), loaded)
}

fn triples(input: RdfInput<'_>) -> Vec<String> {
    load(input, "SELECT ?s ?p ?o { ?s ?p ?o }").0
}

fn reader(bytes: &(impl AsRef<[u8]> + ?Sized)) -> RdfInput<'_> {
    RdfInput::reader("data", bytes.as_ref())
}

#[test]
fn rdf_xml_gives_the_literals_of_the_standard() {
    let literal = |text: &str| format!("{text:?}^^<{RDF}XMLLiteral>");
    for (node, expected) in [
        ("><p>a <![CDATA[<b>]]> c<!-- d --> <?e?>f</p>", r#""a <b> c f""#.to_owned()),
        ("><p> <![CDATA[]]]]><![CDATA[>]]></p>", r#"" ]]>""#.to_owned()),
        (" u:p='a\n\"b\"\tc&#10;'>", r#""a \"b\" c\n""#.to_owned()),
        (" xml:lang='en'><p xml:lang=''>a</p>", r#""a""#.to_owned()),
        (" xml:lang='' u:p='a'>", r#""a""#.to_owned()),
        (" xml:lang=''><p xml:lang='fr'>a</p>", r#""a"@fr"#.to_owned()),
        (
            " xml:lang='he' i:dir='rtl' r:version='1.2' xmlns:i='http://www.w3.org/2005/11/its'><p>a</p>",
            r#""a"@he--rtl"#.to_owned(),
        ),
        (" xml:base='a/'><p xml:base='../b/' resource='c'/>", "<http://e/b/c>".to_owned()),
        ("><p r:parseType='Literal'/>", literal("")),
        ("><p parseType='Other'>&e;<![CDATA[<]]>'</p>", literal("&amp;&lt;'")),
        (
            "><p r:parseType='Literal'><b xmlns='urn:x' xml:lang=''><i/></b></p>",
            literal(&format!(r#"<b xml:lang="" xmlns:r="{RDF}" xmlns:u="urn:t:" xmlns="urn:x"><i></i></b>"#)),
        ),
    ] {
        let text = format!(
            "<!DOCTYPE r:RDF [<!ENTITY e '&amp;'>]><r:RDF xmlns:r='{RDF}' xmlns='urn:t:' xmlns:u='urn:t:'><r:Description about='urn:t:a'{node}</r:Description></r:RDF>"
        );
        assert_eq!(triples(reader(&text).with_base_iri("http://e/")), [format!("a p {expected}")], "{node}");
    }
}

#[test]
fn rdf_xml_may_leave_out_what_the_standard_lets_it() {
    let typed = format!("<r:RDF xmlns:r='{RDF}' xmlns='urn:t:'><A><p r:type='urn:t:B'/></A></r:RDF>");
    assert_eq!(load(reader(&typed), "SELECT ?c { [] a :A ; :p/a ?c }").0, ["B"]);

    let folder = tempfile::tempdir().unwrap();
    let file = |name: &str| {
        std::fs::write(folder.path().join(name), "<Book xmlns='urn:t:' about='urn:t:a'><p>x</p></Book>")
            .unwrap();
        RdfInput::file(folder.path().join(name))
    };
    assert_eq!(load(file("book.rdf"), "SELECT ?c ?x { :a a ?c ; :p ?x }").0, [r#"Book "x""#]);
    assert!(SnapshotBuilder::new().load(file("book.xml")).is_err());
}

#[test]
fn a_given_encoding_overrules_the_declared_one() {
    let text = format!(
        "<?xml version='1.0' encoding='UTF-8'?><r:RDF xmlns:r='{RDF}' xmlns:u='urn:t:'><r:Description about='urn:t:a' u:p='é'/></r:RDF>"
    );
    let latin: Vec<u8> = text.chars().map(|c| c as u8).collect();
    assert_eq!(triples(reader(&latin).with_encoding("ISO-8859-1")), [r#"a p "é""#]);
}

#[test]
fn a_lenient_load_changes_no_valid_turtle() {
    let lines = |count: usize| {
        (0..count).map(|n| format!("<urn:t:s{n}> <urn:t:p> <urn:t:o> .\n")).collect::<String>()
    };
    let long = format!("<urn:t:b> <urn:t:p> \"\"\"{}\"\"\" .", "line\n".repeat(60_000));
    let ends = [
        "<urn:t:b> <urn:t:p> 'y' ;\n <urn:t:q> <urn:t:c>, <urn:t:d> .",
        "<urn:t:b> <urn:t:p> <urn:t:c>\n.",
        "<b> <urn:t:p> <#c> .",
        "<urn:t:b> a <urn:t:c> . <urn:t:b> <urn:t:p> 1 .",
        "PREFIX : <urn:t:>\n:b :p :c .",
        &long,
    ];
    // The second start is longer than a chunk.
    for (start, end) in [lines(1), lines(9_000)].iter().flat_map(|start| ends.map(|end| (start, end))) {
        let text = format!("{start}{end}\n");
        let input = || reader(&text).with_base_iri("http://e/");
        let (lenient, loaded) = load(input().lenient(), "SELECT ?s ?p ?o { ?s ?p ?o }");
        assert!(
            lenient == triples(input()) && lenient.len() > start.lines().count() && loaded.skipped() == 0,
            "{end:.80}"
        );
    }
    // In damaged N-Triples, a line with no dot does not take the next one with it.
    let damaged = format!("{ONE}<urn:t:x> <urn:t:p> <urn:t:y>\n<urn:t:c> <urn:t:p> <urn:t:d> .\n");
    assert!(triples(reader(&damaged).lenient()).contains(&"c p d".to_owned()));
}

#[test]
fn padding_and_long_windows_are_no_damage() {
    let gzip = |text: &str| {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        encoder.write_all(text.as_bytes()).and_then(|()| encoder.finish()).unwrap()
    };
    let padded = [gzip(ONE), vec![0; 100_000], gzip("<urn:t:c> <urn:t:p> <urn:t:d> ."), vec![0; 3]].concat();
    assert_eq!(triples(reader(&padded)), ["a p b", "c p d"]);
    assert!(
        SnapshotBuilder::new().load(reader(&[gzip(ONE), b"\0\0trailing text".to_vec()].concat())).is_err()
    );

    // A frame that declares a window of 2 GiB, with one block that is not compressed.
    let block = (ONE.len() << 3 | 1).to_le_bytes();
    assert_eq!(
        triples(reader(&[b"\x28\xb5\x2f\xfd\x00\xa8", &block[..3], ONE.as_bytes()].concat())),
        ["a p b"]
    );
}

#[test]
fn a_zip_archive_is_read_like_a_folder() {
    let archive = |members: &[(&str, &str)]| {
        let mut writer = zip::ZipWriter::new(Cursor::new(Vec::new()));
        for (name, text) in members {
            writer.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
            writer.write_all(text.as_bytes()).unwrap();
        }
        writer.finish().unwrap().into_inner()
    };
    let blank = "_:x <urn:t:p> 1 .";
    let bytes = archive(&[
        ("a.ttl", blank),
        ("sub/b", blank),
        ("none.ttl", "# none"),
        ("README", "Hello"),
        ("__MACOSX/._a.ttl", "\0"),
        (".hidden.nt", ONE),
    ]);
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, &bytes).unwrap();
    for input in [reader(&bytes), RdfInput::file(&file)] {
        let (count, loaded) = load(input, "SELECT (COUNT(DISTINCT ?s) AS ?n) { ?s ?p ?o }");
        assert_eq!((count, loaded.ignored_files().len()), (vec!["2".to_owned()], 1));
        assert!(matches!(loaded.empty_documents(), [name] if name.ends_with("/none.ttl")));
    }
    for (bytes, words) in [
        (&bytes[..bytes.len() / 2], "zip archive cannot be read"),
        (&archive(&[("README", "Hello")]), "holds no RDF file"),
        (&archive(&[("bad.ttl", "<urn:a> <urn:p> .")]), "data/bad.ttl:1:"),
    ] {
        let message = SnapshotBuilder::new().load(reader(bytes)).unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
}
