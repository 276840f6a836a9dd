//! Writes RDF, in a form that reads back the same.

use std::io::{self, Write};

use anyhow::{Result, bail};
use oxigraph::io::{RdfFormat, RdfSerializer};
use oxigraph::model::{BlankNode, NamedNode, NamedOrBlankNode, Quad, Term};

pub struct Writer {
    serializer: RdfSerializer,
    leaves_base_out: bool,
}

impl Writer {
    pub fn new<'p>(
        format: RdfFormat,
        mut prefixes: impl Iterator<Item = (&'p str, &'p str)>,
    ) -> Result<Self> {
        let serializer = prefixes
            .try_fold(RdfSerializer::from_format(format), |all, (name, iri)| all.with_prefix(name, iri))?;
        Ok(Self { serializer, leaves_base_out: false })
    }

    /// Sets the IRI of the file that is written. In Turtle and TriG, IRIs beside it stay relative, so that the file
    /// can be moved.
    pub fn at(self, iri: &str) -> Result<Self> {
        if !matches!(self.format(), RdfFormat::Turtle | RdfFormat::TriG) {
            return Ok(self);
        }
        Ok(Self { serializer: self.serializer.with_base_iri(iri)?, leaves_base_out: true })
    }

    pub fn format(&self) -> RdfFormat {
        self.serializer.format()
    }

    /// Writes the quads, and returns their number.
    pub fn write(self, quads: impl Iterator<Item = Result<Quad>>, out: impl Write) -> Result<u64> {
        let (format, mut count) = (self.format(), 0);
        let mut writer =
            self.serializer.for_writer(AfterFirstLine { target: out, is_skipping: self.leaves_base_out });
        for quad in quads {
            let mut quad = quad?;
            if !quad.graph_name.is_default_graph() && !format.supports_datasets() {
                bail!(
                    "there are named graphs, which {} cannot hold; write a .trig or .nq file",
                    format.name()
                );
            } else if format == RdfFormat::RdfXml {
                fit_for_xml(&mut quad)?;
            }
            writer.serialize_quad(&quad)?;
            count += 1;
        }
        let mut out = writer.finish()?;
        if matches!(format, RdfFormat::RdfXml | RdfFormat::JsonLd { .. }) {
            writeln!(out)?;
        }
        Ok(count)
    }
}

/// Makes a quad fit for RDF/XML, or fails: the label of a blank node and the end of a predicate must be XML names.
fn fit_for_xml(quad: &mut Quad) -> Result<()> {
    let relabel = |blank: &mut BlankNode| {
        if blank.as_str().starts_with(|c: char| c.is_ascii_digit() || c == '_') {
            *blank = BlankNode::new_unchecked(format!("_{}", blank.as_str()));
        }
    };
    let ends_with_name = |iri: &NamedNode| {
        let last = iri
            .as_str()
            .chars()
            .rev()
            .take_while(|c| c.is_alphanumeric() || "_-.".contains(*c) || !c.is_ascii());
        last.into_iter().any(|c| c.is_alphabetic() || c == '_')
    };
    let (mut subject, mut predicate, mut object) = (&mut quad.subject, &quad.predicate, &mut quad.object);
    loop {
        if !ends_with_name(predicate) {
            bail!(
                "RDF/XML cannot hold the predicate {predicate}, which does not end with a name; choose another format"
            );
        }
        if let NamedOrBlankNode::BlankNode(blank) = subject {
            relabel(blank);
        }
        match object {
            Term::Triple(triple) => {
                (subject, predicate, object) = (&mut triple.subject, &triple.predicate, &mut triple.object)
            }
            Term::BlankNode(blank) => {
                relabel(blank);
                return Ok(());
            }
            _ => return Ok(()),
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
