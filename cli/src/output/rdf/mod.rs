//! Writes RDF, in a form that reads back the same.
//!
//! Prefixes and labels come from any format, and each format has its own rules for them. [`names`] has those rules,
//! and [`xml`] writes RDF/XML. oxigraph writes the other formats.

pub mod names;
mod xml;

use std::io::{self, Write};

use anyhow::{Result, bail};
use oxigraph::io::{RdfFormat, RdfSerializer};
use oxigraph::model::{GraphName, Literal, NamedNode, NamedOrBlankNode, Quad, Term};

/// The schemes that are also common as prefixes. JSON-LD would take `geo:1,2` for a prefixed name.
const SCHEMES: [&str; 12] =
    ["data", "did", "doi", "file", "geo", "http", "https", "info", "mailto", "tag", "tel", "urn"];

pub struct Writer {
    format: RdfFormat,
    prefixes: Vec<(String, String)>,
    /// The IRI of the file that is written, if IRIs beside it stay relative.
    own_iri: Option<String>,
}

impl Writer {
    /// The prefixes that the format cannot declare are left out.
    pub fn new<'p>(format: RdfFormat, prefixes: impl Iterator<Item = (&'p str, &'p str)>) -> Self {
        let is_usable = |(name, iri): &(&str, &str)| {
            let is_name = match format {
                RdfFormat::RdfXml => xml::may_declare(name, iri),
                RdfFormat::JsonLd { .. } => names::is_turtle_prefix(name) && !SCHEMES.contains(name),
                _ => names::is_turtle_prefix(name),
            };
            is_name && NamedNode::new(*iri).is_ok()
        };
        let prefixes =
            prefixes.filter(is_usable).map(|(name, iri)| (name.to_owned(), iri.to_owned())).collect();
        Self { format, prefixes, own_iri: None }
    }

    /// Sets the IRI of the file that is written. In Turtle and TriG, IRIs beside it stay relative, so that the file
    /// can be moved.
    pub fn at(self, iri: String) -> Self {
        Self { own_iri: matches!(self.format, RdfFormat::Turtle | RdfFormat::TriG).then_some(iri), ..self }
    }

    pub fn format(&self) -> RdfFormat {
        self.format
    }

    /// Writes the quads, and returns their number.
    pub fn write(self, quads: impl Iterator<Item = Result<Quad>>, out: impl Write) -> Result<u64> {
        let mut count = 0;
        let mut quads = quads.inspect(|_| count += 1).map(|quad| self.fitted(quad?));
        if self.format == RdfFormat::RdfXml {
            xml::write(&self.prefixes, quads, out)?;
            return Ok(count);
        }
        let serializer = RdfSerializer::from_format(self.format);
        let serializer =
            self.prefixes.iter().try_fold(serializer, |all, (name, iri)| all.with_prefix(name, iri))?;
        let serializer =
            self.own_iri.iter().try_fold(serializer, |serializer, iri| serializer.with_base_iri(iri))?;
        let mut writer =
            serializer.for_writer(AfterFirstLine { target: out, is_skipping: self.own_iri.is_some() });
        quads.try_for_each(|quad| anyhow::Ok(writer.serialize_quad(&quad?)?))?;
        let mut out = writer.finish()?;
        if matches!(self.format, RdfFormat::JsonLd { .. }) {
            writeln!(out)?;
        }
        Ok(count)
    }

    /// The quad with labels and IRIs that the format can write.
    fn fitted(&self, mut quad: Quad) -> Result<Quad> {
        let is_xml = self.format == RdfFormat::RdfXml;
        match &mut quad.graph_name {
            GraphName::DefaultGraph => (),
            _ if !self.format.supports_datasets() => {
                bail!(
                    "there are named graphs, which {} cannot hold; write a .trig or .nq file",
                    self.format.name()
                )
            }
            GraphName::NamedNode(iri) => self.fit_iri(iri)?,
            GraphName::BlankNode(blank) => names::fit_label(blank, is_xml),
        }
        let (mut subject, mut predicate, mut object) =
            (&mut quad.subject, &mut quad.predicate, &mut quad.object);
        loop {
            match subject {
                NamedOrBlankNode::NamedNode(iri) => self.fit_iri(iri)?,
                NamedOrBlankNode::BlankNode(blank) => names::fit_label(blank, is_xml),
            }
            self.fit_iri(predicate)?;
            match object {
                Term::Triple(triple) => {
                    (subject, predicate, object) =
                        (&mut triple.subject, &mut triple.predicate, &mut triple.object);
                    continue;
                }
                Term::NamedNode(iri) => self.fit_iri(iri)?,
                Term::BlankNode(blank) => names::fit_label(blank, is_xml),
                Term::Literal(literal) => {
                    if let Some(datatype) = self.written_form(literal.datatype().as_str())? {
                        *literal = Literal::new_typed_literal(literal.value(), datatype);
                    }
                }
            }
            return Ok(quad);
        }
    }

    fn fit_iri(&self, iri: &mut NamedNode) -> Result<()> {
        self.written_form(iri.as_str()).map(|form| form.into_iter().for_each(|form| *iri = form))
    }

    /// What must be written for an IRI, if not the IRI itself.
    fn written_form(&self, iri: &str) -> Result<Option<NamedNode>> {
        match (self.format, iri.split_once(':')) {
            (RdfFormat::JsonLd { .. }, Some((scheme, rest)))
                if !rest.starts_with("//") && self.prefixes.iter().any(|(name, _)| name == scheme) =>
            {
                bail!(
                    "JSON-LD would take <{iri}> for a name with the prefix {scheme}:; choose another format"
                )
            }
            (RdfFormat::JsonLd { .. } | RdfFormat::RdfXml, _) => Ok(None),
            _ => Ok(names::escaped_iri(iri).map(NamedNode::new_unchecked)),
        }
    }
}

/// A writer that can drop its first line. The serializer always starts by declaring its base, which a movable file
/// must not have.
struct AfterFirstLine<W> {
    target: W,
    is_skipping: bool,
}

impl<W: Write> Write for AfterFirstLine<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if !self.is_skipping {
            return self.target.write(bytes);
        }
        let end = bytes.iter().position(|byte| *byte == b'\n');
        self.is_skipping = end.is_none();
        Ok(end.map_or(bytes.len(), |end| end + 1))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.target.flush()
    }
}
