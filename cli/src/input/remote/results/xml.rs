//! SPARQL's results in XML. Elements are known by their local names.

use std::io::{self, BufRead};

use oxigraph::model::Term;
use quick_xml::events::{BytesStart, Event};

use super::{MAX_DEPTH, Row, TermParts, Terms, invalid, no_rows, too_deep};

pub(super) struct XmlReader<R> {
    parser: quick_xml::Reader<R>,
    buffer: Vec<u8>,
    terms: Terms,
}

fn name_of(tag: &BytesStart<'_>) -> String {
    String::from_utf8_lossy(tag.local_name().as_ref()).into_owned()
}

fn attribute(tag: &BytesStart<'_>, local_name: &str) -> io::Result<Option<String>> {
    for attribute in tag.attributes() {
        let attribute = attribute.map_err(invalid)?;
        if attribute.key.local_name().as_ref() == local_name.as_bytes() {
            return Ok(Some(attribute.unescape_value().map_err(invalid)?.into_owned()));
        }
    }
    Ok(None)
}

/// Text with each CR and CRLF turned into LF, as XML requires.
fn with_line_feeds(bytes: &[u8]) -> io::Result<String> {
    Ok(str::from_utf8(bytes).map_err(invalid)?.replace("\r\n", "\n").replace('\r', "\n"))
}

impl<R: BufRead> XmlReader<R> {
    /// Reads up to the first row.
    pub fn open(body: R, terms: Terms) -> io::Result<Self> {
        let mut reader = Self { parser: quick_xml::Reader::from_reader(body), buffer: Vec::new(), terms };
        reader.parser.config_mut().expand_empty_elements = true;
        reader.child()?.filter(|root| name_of(root) == "sparql").ok_or_else(no_rows)?;
        while let tag = reader.child()?.ok_or_else(no_rows)?
            && name_of(&tag) != "results"
        {
            reader.skip(&tag)?;
        }
        Ok(reader)
    }

    /// After the last row, it reads the end tags of the document.
    pub fn next_row(&mut self) -> io::Result<Option<Row>> {
        match self.child()? {
            Some(tag) if name_of(&tag) == "result" => (),
            None if self.child()?.is_none() => return Ok(None),
            _ => return Err(invalid("an unknown element follows the rows")),
        }
        let mut row = self.terms.empty_row();
        while let Some(binding) = self.child()? {
            let name = attribute(&binding, "name")?.ok_or_else(|| invalid("a binding has no name"))?;
            if let Some(term) = self.only_term(0)? {
                self.terms.bind(&mut row, &name, term);
            }
        }
        Ok(Some(row))
    }

    /// Reads the term in the element that is open, and the end of that. Old endpoints write `<unbound/>` for none.
    fn only_term(&mut self, depth: usize) -> io::Result<Option<Term>> {
        if depth > MAX_DEPTH {
            return Err(too_deep());
        }
        let tag = self.child()?.ok_or_else(|| invalid("a binding has no term"))?;
        let mut parts = TermParts {
            kind: name_of(&tag),
            language: attribute(&tag, "lang")?,
            direction: attribute(&tag, "dir")?,
            datatype: attribute(&tag, "datatype")?,
            ..TermParts::default()
        };
        if parts.kind == "triple" {
            while let Some(part) = self.child()? {
                let place = TermParts::place_of(&name_of(&part))
                    .ok_or_else(|| invalid("a triple has an unknown part"))?;
                parts.triple[place] = self.only_term(depth + 1)?;
            }
        } else {
            let mut text = String::new();
            if self.read_to_tag(&mut text)?.is_some() {
                return Err(invalid("a term holds an element"));
            }
            parts.value = Some(if parts.kind == "literal" { text } else { text.trim().to_owned() });
        }
        if self.child()?.is_some() {
            return Err(invalid("a binding has more than one term"));
        }
        (parts.kind != "unbound").then(|| self.terms.term(parts)).transpose()
    }

    /// Opens the next element in the one that is open, or gives `None` at the end of that.
    fn child(&mut self) -> io::Result<Option<BytesStart<'static>>> {
        let mut text = String::new();
        match self.read_to_tag(&mut text)? {
            tag if text.trim().is_empty() => Ok(tag),
            _ => Err(invalid(format_args!("text stands between the elements: {:.200}", text.trim()))),
        }
    }

    /// Collects the text up to the next tag, and returns that if it is a start tag.
    fn read_to_tag(&mut self, text: &mut String) -> io::Result<Option<BytesStart<'static>>> {
        loop {
            self.buffer.clear();
            match self.parser.read_event_into(&mut self.buffer).map_err(invalid)? {
                Event::Start(tag) => return Ok(Some(tag.into_owned())),
                Event::End(_) => return Ok(None),
                Event::Text(raw) => {
                    text.push_str(&quick_xml::escape::unescape(&with_line_feeds(&raw)?).map_err(invalid)?)
                }
                Event::CData(raw) => text.push_str(&with_line_feeds(&raw)?),
                Event::Eof => return Err(invalid("they are cut short")),
                _ => (),
            }
        }
    }

    fn skip(&mut self, tag: &BytesStart<'_>) -> io::Result<()> {
        self.parser.read_to_end_into(tag.name(), &mut self.buffer).map(drop).map_err(invalid)
    }
}
