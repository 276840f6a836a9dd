//! The loader, against an independent parser.

use std::fmt::Write;
use std::num::NonZeroUsize;

use oxigraph::io::{RdfFormat, RdfParser, RdfSerializer};
use oxigraph::model::graph::CanonicalizationAlgorithm;
use oxigraph::model::{BlankNode, Graph, Literal, NamedNode, Term, Triple};
use oxigraph::sparql::QueryResults;
use rio_api::model as rio;
use rio_api::parser::TriplesParser;
use sparpath::{RdfInput, Snapshot, SnapshotBuilder};
use sparpath_tests::random::iri;
use sparpath_tests::run::{evaluator, rows};

fn canonical(triples: impl IntoIterator<Item = Triple>) -> Graph {
    let mut graph = Graph::from_iter(triples);
    graph.canonicalize(CanonicalizationAlgorithm::Unstable);
    graph
}

fn contents(snapshot: &Snapshot) -> Graph {
    let query = evaluator().parse_query("CONSTRUCT WHERE { ?s ?p ?o }").unwrap();
    let QueryResults::Graph(triples) = query.on_snapshot(snapshot).execute().unwrap() else { panic!() };
    canonical(triples.map(Result::unwrap))
}

fn read_by_rio(text: &str) -> Graph {
    let term = |term: rio::Term<'_>| -> Term {
        match term {
            rio::Term::NamedNode(iri) => NamedNode::new_unchecked(iri.iri).into(),
            rio::Term::BlankNode(blank) => BlankNode::new_unchecked(blank.id).into(),
            rio::Term::Literal(rio::Literal::Simple { value }) => Literal::from(value).into(),
            rio::Term::Literal(rio::Literal::LanguageTaggedString { value, language }) => {
                Literal::new_language_tagged_literal(value, language).unwrap().into()
            }
            rio::Term::Literal(rio::Literal::Typed { value, datatype }) => {
                Literal::new_typed_literal(value, NamedNode::new_unchecked(datatype.iri)).into()
            }
            rio::Term::Triple(_) => panic!("rio reads RDF-star, not RDF 1.2"),
        }
    };
    let mut triples = Vec::new();
    let mut keep = |triple: rio::Triple<'_>| {
        triples.push(
            Triple::from_terms(
                term(triple.subject.into()),
                term(triple.predicate.into()),
                term(triple.object),
            )
            .unwrap(),
        );
        Ok::<_, rio_turtle::TurtleError>(())
    };
    rio_turtle::TurtleParser::new(text.as_bytes(), None).parse_all(&mut keep).unwrap();
    canonical(triples)
}

fn load(text: &str, format: RdfFormat, threads: usize) -> Result<Snapshot, sparpath::LoadError> {
    let mut builder = SnapshotBuilder::new().with_threads(NonZeroUsize::new(threads).unwrap());
    builder.load(RdfInput::reader("data", text.as_bytes()).with_format(format))?;
    Ok(builder.build())
}

#[test]
fn n_triples_are_read_as_strictly_as_by_oxigraph() {
    let objects = [
        "<http://e/a>",
        "<http://e/>",
        "<http://e/a b>",
        "<http://e/%zz>",
        "<http://e/a#b#c>",
        "<http://[x]/a>",
        "<a>",
        "<>",
        "<http://e:x/a>",
        "<http://e/\\u0020>",
        "\"a\"@en",
        "\"a\"@abcdefghijk",
        "\"a\nb\"",
        "\"a\\nb\"",
        "\"a\"^^<t>",
        "\"\\uD83D\\uDE00\"",
        "\"a\"^^<http://www.w3.org/1999/02/22-rdf-syntax-ns#langString>",
        "<<( <a> <b> <c> )>>",
    ];
    for object in objects {
        let text = format!("<http://e/s> <http://e/a#p> \"a\"@en .\n<http://e/s> <http://e/p> {object} .\n");
        let mut strictly = oxigraph::io::RdfParser::from_format(RdfFormat::NTriples).for_slice(&text);
        assert_eq!(
            load(&text, RdfFormat::NTriples, 1).is_ok(),
            strictly.all(|quad| quad.is_ok()),
            "{object}"
        );
    }
}

/// Several chunks of lines, with blank nodes that span them and more namespaces than a snapshot abbreviates.
fn many_lines(line_end: &str) -> String {
    let mut text = String::new();
    for line in 0..90_000_usize {
        // A multiplicative hash scatters the choices.
        let below = |bound: usize| line * 7919 % 100_003 % bound;
        let subject =
            if line % 1000 == 0 { format!("_:b{}", line % 7) } else { format!("<urn:t:n{}>", below(2999)) };
        let literals =
            [r#""a\nb\"c""#, r#""é"@en-GB"#, r#""01"^^<http://www.w3.org/2001/XMLSchema#int>"#, r#""""#];
        let object = match line % 5 {
            0 => literals[below(4)].to_owned(),
            _ => format!("<http://example.org/{line}/{}>", below(9)),
        };
        write!(text, "{subject} <urn:t:p{}> {object} . # note{line_end}", below(41)).unwrap();
    }
    text
}

#[test]
fn n_triples_on_any_number_of_threads() {
    let expected = read_by_rio(&many_lines("\n"));
    for (line_end, threads) in [("\n", 1), ("\r\n", 2), ("\r", 5)] {
        assert!(contents(&load(&many_lines(line_end), RdfFormat::NTriples, threads).unwrap()) == expected);
    }
}

#[test]
fn an_error_far_into_a_file_has_its_line() {
    for line_end in ["\n", "\r\n"] {
        let text = many_lines(line_end) + "<urn:a> <urn:p> oops .\n<urn:a> <urn:p> <urn:b> .\n";
        let error = load(&text, RdfFormat::NTriples, 2).unwrap_err();
        assert_eq!(error.position(), Some((90_001, 17)), "{error}");
        assert!(error.to_string().starts_with("data:90001:17: "));
    }
    let xml = "<rdf:RDF xmlns:rdf=\"http://www.w3.org/1999/02/22-rdf-syntax-ns#\">\n\n <rdf:Description rdf:about=\"a b\"/>\n</rdf:RDF>";
    assert_eq!(load(xml, RdfFormat::RdfXml, 1).unwrap_err().position().map(|(line, _)| line), Some(3));
}

#[test]
fn turtle_with_late_prefixes_and_turtle_inside_strings() {
    let mut text = "@prefix : <urn:first:> . :a :list (1 2.50 [ :p true ]) .\n".to_owned();
    for line in 0..20_000 {
        writeln!(text, ":s{line} :note \"\"\"not a triple .\n:x :y :z .\n\"\"\" ; :of _:shared .").unwrap();
        if line == 10_000 {
            text += "@prefix : <urn:second:> .\n";
        }
    }
    assert!(contents(&load(&text, RdfFormat::Turtle, 4).unwrap()) == read_by_rio(&text));
}

/// Several chunks of Turtle, with `middle` in the middle.
fn many_statements(middle: &str, line_end: &str) -> String {
    let statements = |lines: std::ops::Range<usize>| {
        lines
            .map(|line| format!(":s{line} :p <o{line}>, {line} ; # a note.\n  :q \"\"\"one.\ntwo\"\"\" .\n"))
            .collect::<String>()
    };
    format!("BASE <http://e/a/> PREFIX : <b#>\n{}{middle}\n{}", statements(0..3000), statements(3000..6000))
        .replace('\n', line_end)
}

#[test]
fn turtle_in_chunks_is_read_as_in_sequence() {
    let objects = |count: usize| (0..count).map(|number| format!("{number},")).collect::<String>();
    let prefixes: String =
        (0..4000).map(|number| format!("@prefix p{number}: <urn:p{number}:> .\n")).collect();
    for middle in [
        "@base <c/> . @prefix : <d#> . :a :b <e> .".to_owned(),
        ":a :b :c·d, <<( :a :b 'c'@en--rtl )>> ~ :e .".to_owned(),
        format!(":a :b {} 0 .", objects(10_000)),
        format!(":a :b {} 0 .", objects(40_000)),
        format!(":a :b '''{}''' .", ":x :y :z .\n".repeat(120_000)),
        format!(":a :b '{}' .", "long".repeat(300_000)),
        format!("{prefixes} p1:a p2:b p3999:c ."),
        (0..20_000).map(|number| format!("@prefix p: <urn:p{number}:> . p:a p:b p:c .\n")).collect(),
        format!(":g {{ {} }}", ":x :y :z .\n".repeat(20_000)),
    ] {
        let text = many_statements(&middle, "\n");
        let quads = RdfParser::from_format(RdfFormat::TriG).for_slice(&text).map(Result::unwrap);
        let expected =
            Graph::from_iter(quads.filter(|quad| quad.graph_name.is_default_graph()).map(Triple::from));
        let snapshot = load(&text, RdfFormat::TriG, 3).unwrap();
        assert!(contents(&snapshot) == expected, "{middle:.40}");
        assert_eq!(
            snapshot.len(),
            expected.len() as u64 + u64::from(middle.starts_with(":g")),
            "{middle:.40}"
        );
    }
}

#[test]
fn an_error_far_into_turtle_has_its_line_and_column() {
    for line_end in ["\n", "\r\n", "\r"] {
        for (middle, place) in [(":a :b :c . :d :e no:f .", (9002, 18)), (":a :b [\n  :c ] .", (9003, 6))] {
            let error = load(&many_statements(middle, line_end), RdfFormat::Turtle, 2).unwrap_err();
            assert_eq!(error.position(), Some(place), "{error}");
        }
    }
}

#[test]
fn every_format_by_its_content() {
    let triples =
        [Triple::new(iri("a"), iri("p"), Literal::from("é<")), Triple::new(iri("a"), iri("q"), iri("b"))];
    for extension in ["ttl", "nt", "nq", "trig", "n3", "rdf", "jsonld"] {
        let mut writer =
            RdfSerializer::from_format(RdfFormat::from_extension(extension).unwrap()).for_writer(Vec::new());
        triples.iter().for_each(|triple| writer.serialize_triple(triple).unwrap());
        let snapshot = Snapshot::load(RdfInput::reader(extension, &writer.finish().unwrap()[..])).unwrap();
        assert_eq!(contents(&snapshot), canonical(triples.clone()), "{extension}");
    }
}

#[test]
fn blank_nodes_of_different_documents_stay_apart() {
    let mut builder = SnapshotBuilder::new();
    for _ in 0..2 {
        builder
            .load(RdfInput::reader("data", "_:b <urn:t:p> <<( _:b <urn:t:q> _:b )>> .".as_bytes()))
            .unwrap();
    }
    let query =
        evaluator().parse_query("SELECT (COUNT(DISTINCT ?b) AS ?n) { ?b :p <<( ?b :q ?b )>> }").unwrap();
    assert_eq!(rows(query.on_snapshot(&builder.build()).execute().unwrap()), ["2"]);
}

#[test]
fn a_lenient_load_says_what_it_skipped() {
    for format in [RdfFormat::NTriples, RdfFormat::Turtle] {
        let (text, mut builder) = (
            "<urn:a> <urn:p> <urn:b> .\n<urn:a> <urn:p> .\n<urn:a> <urn:p> <urn:c> .\n",
            SnapshotBuilder::new(),
        );
        let loaded =
            builder.load(RdfInput::reader("data", text.as_bytes()).with_format(format).lenient()).unwrap();
        assert_eq!((loaded.skipped(), loaded.first_skipped().unwrap().position().unwrap().0), (1, 2));
        assert!(!builder.build().is_empty());
    }
}
