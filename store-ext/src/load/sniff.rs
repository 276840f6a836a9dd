//! Detects the format of a document from its first bytes and its extension. For a file that is not RDF, it says
//! what the file is.

use memchr::memmem::find;
use oxigraph::io::{JsonLdProfileSet, RdfFormat, RdfParser};

use super::xml;
use crate::storage::MAGIC;

/// The extensions of the files that a folder is loaded for.
pub(super) const EXTENSIONS: [&str; 12] =
    ["ttl", "turtle", "trig", "nt", "ntriples", "nq", "nquads", "n3", "rdf", "rdfs", "owl", "jsonld"];

const ARCHIVE: &str = "this is an archive; unpack it, and name its files or their folder";

/// The first bytes of files that are often mistaken for RDF, and the message for each.
const OTHER_FORMATS: [(&[u8], &str); 9] = [
    (
        &MAGIC,
        "this is a saved snapshot, which can only be opened on its own, from a file that is not compressed",
    ),
    (b"version https://git-lfs", "this is a Git LFS pointer, not the data; fetch that with `git lfs pull`"),
    (b"PK\x03\x04", ARCHIVE),
    (b"7z\xBC\xAF", ARCHIVE),
    (b"Rar!", ARCHIVE),
    (b"$HDT", "this is HDT; convert it to N-Triples, with hdt2rdf for instance"),
    (b"%PDF", "this is a PDF document, not RDF; name the data itself"),
    (b"{\\rtf", "this is rich text (RTF); save it as plain text"),
    (b"format-version:", "this is an OBO ontology, not RDF; download its OWL file, or convert it with ROBOT"),
];

/// The format, or a message that says what the document is. N-Triples is reported as N-Quads and Turtle as TriG,
/// which are their supersets.
pub(super) fn format_of(start: &[u8], extension: &str) -> Result<RdfFormat, String> {
    let text = start.trim_ascii_start();
    if !starts_as(RdfFormat::TriG, text) {
        if let Some(root) = xml::root(text) {
            return other_xml_format(root, extension).map_or(Ok(RdfFormat::RdfXml), Err);
        }
        if let Some(what) = other_format(text) {
            return Err(what);
        }
    }
    let first_inside = text.iter().find(|byte| !byte.is_ascii_whitespace() && !b"[{".contains(byte));
    let is_json = matches!(text.first(), Some(b'[' | b'{'))
        && (first_inside == Some(&b'"') || first_inside == Some(&b']') && extension.starts_with("json"));
    let declares = || has_line_with(text, &["@prefix", "prefix ", "@base", "base "]);
    Ok(match extension {
        _ if is_json => RdfFormat::JsonLd { profile: JsonLdProfileSet::empty() },
        "n3" => RdfFormat::N3,
        "ttl" | "trig" if starts_as(RdfFormat::TriG, text) => RdfFormat::TriG,
        _ if declares() => RdfFormat::TriG,
        _ if RdfParser::from_format(RdfFormat::NQuads).for_slice(text).take(100).any(|quad| quad.is_ok()) => {
            RdfFormat::NQuads
        }
        "nt" | "nq" if !starts_as(RdfFormat::TriG, text) => RdfFormat::NQuads,
        _ => RdfFormat::TriG,
    })
}

/// Whether a file whose name does not say so holds RDF.
pub(super) fn is_rdf(start: &[u8], format: RdfFormat) -> bool {
    match format {
        RdfFormat::RdfXml => find(start, b"22-rdf-syntax-ns#").is_some(),
        RdfFormat::JsonLd { .. } => has_keyword(start),
        _ => statements(format, start).next() == Some(true),
    }
}

/// Whether JSON has one of the main keywords of JSON-LD.
pub(super) fn has_keyword(json: &[u8]) -> bool {
    [&b"\"@context\""[..], b"\"@id\"", b"\"@graph\""].iter().any(|keyword| find(json, keyword).is_some())
}

/// For each of the first three statements, whether it parses.
fn statements(format: RdfFormat, start: &[u8]) -> impl Iterator<Item = bool> {
    let parser = RdfParser::from_format(format).with_base_iri("file:///").into_iter();
    parser.flat_map(move |parser| parser.for_slice(start).take(3).map(|quad| quad.is_ok()))
}

fn starts_as(format: RdfFormat, start: &[u8]) -> bool {
    statements(format, start).all(|is_read| is_read)
}

fn has_line_with(text: &[u8], openings: &[&str]) -> bool {
    text.split(|byte| matches!(byte, b'\n' | b'\r')).map(<[u8]>::trim_ascii_start).any(|line| {
        openings.iter().any(|opening| {
            line.get(..opening.len()).is_some_and(|start| start.eq_ignore_ascii_case(opening.as_bytes()))
        })
    })
}

fn not_rdf(syntax: &str) -> String {
    format!(
        "this is an ontology in {syntax}, which is not RDF; save it as Turtle or RDF/XML, with Protégé or ROBOT"
    )
}

fn other_format(text: &[u8]) -> Option<String> {
    let by_start = OTHER_FORMATS.iter().find(|(opening, _)| text.starts_with(opening));
    Some(match by_start {
        Some((_, what)) => (*what).to_owned(),
        None if text.get(257..262) == Some(b"ustar") => ARCHIVE.to_owned(),
        None if has_line_with(text, &["@prefix"]) => return None,
        None if has_line_with(text, &["Prefix: ", "Ontology: "]) => not_rdf("Manchester syntax"),
        None if has_line_with(text, &["Prefix(", "Ontology("]) => not_rdf("OWL's functional syntax"),
        None => return None,
    })
}

/// The message for XML that is not RDF/XML. `root` is the first tag, without its brackets.
fn other_xml_format(root: &[u8], extension: &str) -> Option<String> {
    let name = root.split(|byte| byte.is_ascii_whitespace() || *byte == b'/').next()?;
    Some(match name.rsplit(|byte| *byte == b':').next()?.to_ascii_lowercase().as_slice() {
        b"html" | b"head" | b"body" => {
            "this is a web page (HTML), not RDF; the download may have failed, so fetch the raw file"
                .to_owned()
        }
        b"ontology" if find(root, b":about").is_none() => not_rdf("OWL/XML"),
        b"sparql" => "these are the results of a query, not RDF; a CONSTRUCT query gives RDF".to_owned(),
        b"trix" => "this is TriX; convert it to TriG or N-Quads".to_owned(),
        // A single node element needs no `rdf:RDF` around it. Most XML would pass for one, so the name must say so.
        _ if matches!(extension, "rdf" | "rdfs" | "owl") && find(root, b"xmlns").is_some() => return None,
        _ if !root.is_empty()
            && find(root, b"22-rdf-syntax-ns#").is_none()
            && find(root, b"xmlns:rdf").is_none()
            && !name.ends_with(b"RDF") =>
        {
            "this is XML, but its first element does not declare the RDF namespace; convert it to RDF"
                .to_owned()
        }
        _ => return None,
    })
}
