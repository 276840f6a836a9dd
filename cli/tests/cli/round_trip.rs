//! Random data, with the prefixes and labels of each format, is written in each other format and read back.

use oxigraph::io::{RdfFormat, RdfParser};
use oxigraph::model::dataset::CanonicalizationAlgorithm;
use oxigraph::model::{BlankNode, Dataset, GraphName, Literal, NamedNode, NamedOrBlankNode, Quad, Term};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{select, subsequence};
use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};
use serde_json::json;

use crate::{Folder, run};

const RDF: &str = "http://www.w3.org/1999/02/22-rdf-syntax-ns#";
const FORMATS: [&str; 7] = ["ttl", "trig", "nt", "nq", "n3", "rdf", "jsonld"];
const NAMESPACES: [&str; 5] = ["http://e/", "http://e/a#", "http://e/a?b=1&c=", "urn:x:", RDF];
/// Each is an XML name, so that RDF/XML can hold a predicate that ends with it.
const NAMES: [&str; 6] = ["p", "_p", "p.", "p-1", "é", "type"];

/// The prefixes and the labels that a format allows.
fn names(format: &str) -> (Vec<&'static str>, Vec<&'static str>) {
    let (prefixes, labels): (&[_], &[_]) = match format {
        "ttl" => (&["", "xml", "xmlns", "rdf", "its", "urn", "http"], &["1", "_1", "x-1"]),
        "rdf" => (&["_a", "a.", "its", "urn"], &["b.", "x-b_2e_", "_1"]),
        _ => (&["_a", "1a", "a+b", "a.", "xmlns", "rdf"], &["1", "x-1"]),
    };
    ([prefixes, &["a", "ns", "é"]].concat(), [labels, &["b", "b.c"]].concat())
}

type Case = (&'static str, Vec<(&'static str, &'static str)>, Vec<Quad>);

fn case() -> impl Strategy<Value = Case> {
    select(&["ttl", "rdf", "jsonld"][..]).prop_flat_map(|format| {
        let (prefixes, labels) = names(format);
        let iri = |ends: Vec<&'static str>| (select(&NAMESPACES[..]), select(ends)).prop_map(|(start, end)| NamedNode::new(format!("{start}{end}")).unwrap());
        let any_iri = || iri([&NAMES[..], &["", "123", "a/", "a%20b", "~", "Description", "li", "a:b"]].concat());
        let node = prop_oneof![any_iri().prop_map(NamedOrBlankNode::from), select(labels).prop_map(|label| BlankNode::new_unchecked(label).into())].boxed();
        let text = || vec(select(&["a", " ", "\n", "\r", "\t", "\"", "'", "\\", "<&>", "]]>", "😀", "1", ".", "\u{85}"][..]), 0..4).prop_map(|parts| parts.concat());
        let datatype = select(&["integer", "decimal", "double", "boolean"][..]).prop_map(|name| NamedNode::new_unchecked(format!("http://www.w3.org/2001/XMLSchema#{name}")));
        let object = prop_oneof![
            3 => node.clone().prop_map(Term::from),
            1 => text().prop_map(|text| Literal::from(text).into()),
            1 => text().prop_map(|text| Literal::new_language_tagged_literal_unchecked(text, "en-gb").into()),
            1 => (text(), prop_oneof![datatype, any_iri()]).prop_map(|(text, datatype)| Literal::new_typed_literal(text, datatype).into()),
        ];
        let predicate = prop_oneof![iri(NAMES.to_vec()), Just(NamedNode::new_unchecked(format!("{RDF}type")))];
        let quad = (node, predicate, object).prop_map(|(s, p, o)| Quad::new(s, p, o, GraphName::DefaultGraph));
        let declared = (subsequence(prefixes, 0..5), vec(select(&NAMESPACES[..]), 5));
        (Just(format), declared.prop_map(|(names, iris)| names.into_iter().zip(iris).collect()), vec(quad, 1..12))
    })
}

/// The data in its own format, written in the plainest way.
fn source((format, prefixes, quads): &Case) -> String {
    let escaped = |text: &str| text.chars().map(|c| format!("&#{};", u32::from(c))).collect::<String>();
    match *format {
        "ttl" => {
            let declarations = prefixes.iter().map(|(name, iri)| format!("PREFIX {name}: <{iri}>\n"));
            declarations.chain(quads.iter().map(|quad| format!("{quad} .\n"))).collect()
        }
        "rdf" => {
            let node = |term: &Term, attribute: &str| match term {
                Term::NamedNode(iri) => format!("r:{attribute}='{}'>", escaped(iri.as_str())),
                Term::BlankNode(blank) => format!("r:nodeID='{}'>", blank.as_str()),
                Term::Literal(text) if text.language().is_some() => {
                    format!("xml:lang='en-GB'>{}", escaped(text.value()))
                }
                Term::Literal(text) => {
                    format!("r:datatype='{}'>{}", escaped(text.datatype().as_str()), escaped(text.value()))
                }
                Term::Triple(_) => unreachable!(),
            };
            let triple = |quad: &Quad| {
                let (iri, subject) = (quad.predicate.as_str(), node(&quad.subject.clone().into(), "about"));
                let (namespace, name) = iri.split_at(iri.rfind(['/', '#', '=', ':']).unwrap() + 1);
                format!(
                    "<r:Description {subject}<{name} xmlns='{}' {}</{name}></r:Description>",
                    escaped(namespace),
                    node(&quad.object, "resource")
                )
            };
            let declarations: String = prefixes
                .iter()
                .map(|(name, iri)| format!(" xmlns:{name}='{}'", iri.replace('&', "&amp;")))
                .collect();
            format!(
                "<r:RDF xmlns:r='{RDF}'{declarations}>{}</r:RDF>",
                quads.iter().map(triple).collect::<String>()
            )
        }
        _ => {
            let node = |term: &Term| match term {
                Term::NamedNode(iri) => json!({"@id": iri.as_str()}),
                Term::Literal(text) if text.language().is_some() => {
                    json!({"@value": text.value(), "@language": "en-GB"})
                }
                Term::Literal(text) => json!({"@value": text.value(), "@type": text.datatype().as_str()}),
                blank => json!({"@id": blank.to_string()}),
            };
            let triple = |quad: &Quad| json!({"@id": node(&quad.subject.clone().into())["@id"], quad.predicate.as_str(): node(&quad.object)});
            let context: serde_json::Map<_, _> =
                prefixes.iter().map(|(name, iri)| ((*name).to_owned(), json!(iri))).collect();
            json!({"@context": context, "@graph": quads.iter().map(triple).collect::<Vec<_>>()}).to_string()
        }
    }
}

fn canonical(quads: impl IntoIterator<Item = Quad>) -> Dataset {
    let mut dataset = Dataset::from_iter(quads);
    dataset.canonicalize(CanonicalizationAlgorithm::Unstable);
    dataset
}

#[test]
fn what_is_written_reads_back_the_same() {
    let (config, folder) = (
        Config { cases: 60, failure_persistence: None, max_shrink_iters: 200, ..Config::default() },
        Folder::new(),
    );
    let outcome = TestRunner::new_with_rng(config, TestRng::deterministic_rng(RngAlgorithm::ChaCha)).run(
        &case(),
        |case| {
            let (input, expected) =
                (folder.with(&format!("in.{}", case.0), source(&case)), canonical(case.2));
            for format in FORMATS {
                let (code, written, message) = run(&["update", "-d", &input, "--output-format", format, ""]);
                prop_assert_eq!(code, 0, "{}: {}", format, message);
                // By oxigraph's strict parser, and by the command.
                let again = run(&[
                    "update",
                    "-d",
                    &folder.with(&format!("out.{format}"), &written),
                    "--output-format",
                    "nt",
                    "",
                ]);
                prop_assert_eq!(again.0, 0, "{}: {}", written, again.2);
                for (format, text) in [(format, &written), ("nt", &again.1)] {
                    let quads: Result<Vec<_>, _> =
                        RdfParser::from_format(RdfFormat::from_extension(format).unwrap())
                            .for_slice(text)
                            .collect();
                    prop_assert!(quads.is_ok_and(|quads| canonical(quads) == expected), "{}", text);
                }
            }
            Ok(())
        },
    );
    outcome.unwrap_or_else(|failure| panic!("{failure}"));
}

#[test]
fn triple_terms_directions_and_invalid_iris_read_back() {
    let folder = Folder::new();
    let data = r#"_:1 <urn:p> <<( _:1 <urn:p> <<( <urn:a> <urn:p> "a"@he--rtl )>> )>> . <urn:a[\u003E\u005C> <urn:p> "b"^^<urn:\u003C> ."#;
    let convert =
        |file: &str, format: &str| run(&["update", "--lenient", "-d", file, "--output-format", format, ""]).1;
    let input = folder.with("in.ttl", data);
    let expected = convert(&input, "nt");
    assert!(expected.contains(r"<urn:a[\u003E\u005C>") && expected.contains("@he--rtl"), "{expected}");
    for format in ["ttl", "nq", "rdf"] {
        let again = convert(&folder.with(&format!("out.{format}"), convert(&input, format)), "nt")
            .replace("_:x-x_2d_", "_:");
        assert_eq!(
            again.lines().collect::<std::collections::BTreeSet<_>>(),
            expected.lines().collect(),
            "{format}"
        );
    }
}
