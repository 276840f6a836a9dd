//! Writes RDF/XML: an element for each run of triples with one subject, and in it an element for each triple.
//!
//! oxigraph's writer makes an element of any type's IRI and declares any prefix, which may not be XML.

use std::collections::BTreeMap;
use std::io::Write;

use anyhow::{Result, bail};
use oxigraph::model::vocab::{rdf, xsd};
use oxigraph::model::{Literal, NamedNode, NamedOrBlankNode, Quad, Term};
use quick_xml::Writer;
use quick_xml::events::{BytesDecl, BytesEnd, BytesStart, BytesText, Event};

use super::names::{continues_name, is_xml_name, starts_xml_name};

const RDF: &str = "http://www.w3.org/1999/02/22-rdf-syntax-ns#";
const ITS: &str = "http://www.w3.org/2005/11/its";
/// The namespaces that XML keeps for itself.
const RESERVED: [&str; 2] = ["http://www.w3.org/XML/1998/namespace", "http://www.w3.org/2000/xmlns/"];
/// The names in RDF's namespace that are syntax, and so stand for no predicate and no class.
const SYNTAX: [&str; 12] = [
    "Description",
    "ID",
    "RDF",
    "about",
    "aboutEach",
    "aboutEachPrefix",
    "bagID",
    "datatype",
    "li",
    "nodeID",
    "parseType",
    "resource",
];

/// Whether the root element can declare this prefix.
pub(super) fn may_declare(name: &str, iri: &str) -> bool {
    let is_taken = matches!(name, "rdf" | "its") || name.to_ascii_lowercase().starts_with("xml");
    (name.is_empty() || is_xml_name(name) && !is_taken) && !RESERVED.contains(&iri)
}

pub(super) fn write(
    prefixes: &[(String, String)],
    quads: impl Iterator<Item = Result<Quad>>,
    out: impl Write,
) -> Result<()> {
    let prefixes =
        prefixes.iter().map(|(name, iri)| (iri.as_str(), name.as_str())).chain([(RDF, "rdf")]).collect();
    let mut document =
        XmlDocument { writer: Writer::new_with_indent(out, b'\t', 1), prefixes, open: Vec::new() };
    document.start_root()?;
    let mut last_subject = None;
    for quad in quads {
        let Quad { subject, predicate, object, .. } = quad?;
        let mut is_written = false;
        if last_subject.as_ref() != Some(&subject) {
            document.close_to(1)?;
            let typed = match &object {
                Term::NamedNode(class) if predicate == rdf::TYPE => document.tag(class),
                _ => None,
            };
            is_written = typed.is_some();
            document.start_node(typed, &subject)?;
            last_subject = Some(subject);
        }
        if !is_written {
            document.property(&predicate, &object)?;
        }
    }
    document.close_to(0)?;
    Ok(writeln!(document.writer.get_mut())?)
}

struct XmlDocument<'p, W> {
    writer: Writer<W>,
    /// The prefix of each namespace that the root declares.
    prefixes: BTreeMap<&'p str, &'p str>,
    /// The end tags of the open elements.
    open: Vec<BytesEnd<'static>>,
}

impl<W: Write> XmlDocument<'_, W> {
    fn start_root(&mut self) -> Result<()> {
        self.writer.write_event(Event::Decl(BytesDecl::new("1.0", Some("UTF-8"), None)))?;
        let mut root = BytesStart::new("rdf:RDF");
        for (iri, name) in &self.prefixes {
            root.push_attribute((format!("xmlns:{name}").trim_end_matches(':'), *iri));
        }
        self.start(root)
    }

    fn start(&mut self, tag: BytesStart<'_>) -> Result<()> {
        self.open.push(tag.to_end().into_owned());
        Ok(self.writer.write_event(Event::Start(tag))?)
    }

    /// Ends elements until only so many are open.
    fn close_to(&mut self, depth: usize) -> Result<()> {
        let mut ends = self.open.drain(depth.min(self.open.len())..).rev();
        Ok(ends.try_for_each(|end| self.writer.write_event(Event::End(end)))?)
    }

    /// The tag whose name stands for an IRI, if the IRI ends with an XML name.
    fn tag(&self, iri: &NamedNode) -> Option<BytesStart<'static>> {
        let iri = iri.as_str();
        let local =
            iri[iri.trim_end_matches(continues_name).len()..].trim_start_matches(|c| !starts_xml_name(c));
        let namespace = &iri[..iri.len() - local.len()];
        if local.is_empty()
            || namespace.is_empty()
            || RESERVED.contains(&namespace)
            || namespace == RDF && SYNTAX.contains(&local)
        {
            return None;
        }
        Some(match self.prefixes.get(namespace) {
            Some(&"") => BytesStart::new(local.to_owned()),
            Some(prefix) => BytesStart::new(format!("{prefix}:{local}")),
            None => {
                // The elements in this one may need every prefix of the root.
                let mut prefix = "ns".to_owned();
                while self.prefixes.values().any(|taken| *taken == prefix) {
                    prefix.push('_');
                }
                BytesStart::new(format!("{prefix}:{local}"))
                    .with_attributes([(&*format!("xmlns:{prefix}"), namespace)])
            }
        })
    }

    fn start_node(&mut self, typed: Option<BytesStart<'_>>, subject: &NamedOrBlankNode) -> Result<()> {
        self.start(typed.unwrap_or_else(|| BytesStart::new("rdf:Description")).with_attributes([
            match subject {
                NamedOrBlankNode::NamedNode(iri) => ("rdf:about", checked_iri(iri.as_str())?),
                NamedOrBlankNode::BlankNode(blank) => ("rdf:nodeID", blank.as_str()),
            },
        ]))
    }

    fn property<'t>(&mut self, mut predicate: &'t NamedNode, mut object: &'t Term) -> Result<()> {
        let depth = self.open.len();
        loop {
            checked_iri(predicate.as_str())?;
            let Some(tag) = self.tag(predicate) else {
                bail!(
                    "RDF/XML cannot hold the predicate {predicate}, which does not end with a name that it allows; choose another format"
                );
            };
            let attribute = match object {
                Term::NamedNode(iri) => ("rdf:resource", checked_iri(iri.as_str())?),
                Term::BlankNode(blank) => ("rdf:nodeID", blank.as_str()),
                Term::Literal(literal) => {
                    self.literal(tag, literal)?;
                    return self.close_to(depth);
                }
                Term::Triple(triple) => {
                    self.start(tag.with_attributes([("rdf:version", "1.2"), ("rdf:parseType", "Triple")]))?;
                    self.start_node(None, &triple.subject)?;
                    (predicate, object) = (&triple.predicate, &triple.object);
                    continue;
                }
            };
            self.writer.write_event(Event::Empty(tag.with_attributes([attribute])))?;
            return self.close_to(depth);
        }
    }

    /// Starts the element of a literal, and writes its text.
    fn literal(&mut self, mut tag: BytesStart<'_>, literal: &Literal) -> Result<()> {
        match literal.language() {
            Some(language) => tag.push_attribute(("xml:lang", language)),
            None if literal.datatype() == xsd::STRING => (),
            None => tag.push_attribute(("rdf:datatype", checked_iri(literal.datatype().as_str())?)),
        }
        if let Some(direction) = literal.direction().map(|direction| direction.to_string()) {
            tag.extend_attributes([
                ("xmlns:its", ITS),
                ("rdf:version", "1.2-basic"),
                ("its:version", "2.0"),
                ("its:dir", &direction),
            ]);
        }
        self.start(tag)?;
        Ok(self.writer.write_event(Event::Text(BytesText::new(checked(literal.value(), "")?)))?)
    }
}

/// The text, unless it has a character that would not be read back. `also` lists more of those.
fn checked<'t>(text: &'t str, also: &str) -> Result<&'t str> {
    match text.chars().find(|c| matches!(c, '\0' | '\u{FFFE}' | '\u{FFFF}') || also.contains(*c)) {
        Some(c) => bail!("RDF/XML cannot hold the character U+{:04X}; choose another format", u32::from(c)),
        None => Ok(text),
    }
}

fn checked_iri(iri: &str) -> Result<&str> {
    checked(iri, "\t\n")
}
