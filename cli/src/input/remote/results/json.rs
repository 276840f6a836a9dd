//! SPARQL's results in JSON. The keys of an object may come in any order, and unknown ones are passed over.

use std::io::{self, Read};

use json_event_parser::{JsonEvent, ReaderJsonParser};
use oxigraph::model::Term;

use super::{MAX_DEPTH, Row, TermParts, Terms, invalid, no_rows, too_deep};

pub(super) struct JsonReader<R: Read> {
    parser: ReaderJsonParser<R>,
    terms: Terms,
}

impl<R: Read> JsonReader<R> {
    /// Reads up to the first row.
    pub fn open(body: R, terms: Terms) -> io::Result<Self> {
        let mut reader = Self { parser: ReaderJsonParser::new(body).with_max_buffer_size(256 << 20), terms };
        for wanted in ["results", "bindings"] {
            reader.expect(&JsonEvent::StartObject)?;
            while reader.key()?.ok_or_else(no_rows)? != wanted {
                reader.skip_value()?;
            }
        }
        reader.expect(&JsonEvent::StartArray).map(|()| reader)
    }

    /// After the last row, it reads the rest of the document.
    pub fn next_row(&mut self) -> io::Result<Option<Row>> {
        match self.event()? {
            JsonEvent::StartObject => (),
            JsonEvent::EndArray => return self.finish().map(|()| None),
            _ => return Err(invalid("a row is no object")),
        }
        let mut row = self.terms.empty_row();
        while let Some(name) = self.key()? {
            match self.event()? {
                JsonEvent::StartObject => {
                    let term = self.term(0)?;
                    self.terms.bind(&mut row, &name, term);
                }
                JsonEvent::Null => (),
                _ => return Err(invalid("a term is no object")),
            }
        }
        Ok(Some(row))
    }

    /// Closes `results` and the document. QLever, for one, reports a late failure in a key after the rows.
    fn finish(&mut self) -> io::Result<()> {
        for _ in 0..2 {
            while let Some(key) = self.key()? {
                if matches!(&*key, "exception" | "error") {
                    return Err(io::Error::other("it reports an error after its rows"));
                }
                self.skip_value()?;
            }
        }
        self.expect(&JsonEvent::Eof)
    }

    /// Reads a term whose object is open.
    fn term(&mut self, depth: usize) -> io::Result<Term> {
        if depth > MAX_DEPTH {
            return Err(too_deep());
        }
        let mut parts = TermParts::default();
        while let Some(key) = self.key()? {
            match &*key {
                "type" => parts.kind = self.string()?,
                "xml:lang" => parts.language = Some(self.string()?),
                "its:dir" => parts.direction = Some(self.string()?),
                "datatype" => parts.datatype = Some(self.string()?),
                "value" => match self.event()? {
                    JsonEvent::String(value) | JsonEvent::Number(value) => {
                        parts.value = Some(value.into_owned())
                    }
                    JsonEvent::StartObject => {
                        while let Some(name) = self.key()? {
                            let place = TermParts::place_of(&name)
                                .ok_or_else(|| invalid("a triple has an unknown part"))?;
                            self.expect(&JsonEvent::StartObject)?;
                            parts.triple[place] = Some(self.term(depth + 1)?);
                        }
                    }
                    _ => return Err(invalid("the value of a term is no string")),
                },
                _ => self.skip_value()?,
            }
        }
        self.terms.term(parts)
    }

    fn event(&mut self) -> io::Result<JsonEvent<'_>> {
        self.parser.parse_next().map_err(invalid)
    }

    fn expect(&mut self, wanted: &JsonEvent<'_>) -> io::Result<()> {
        if self.event()? == *wanted {
            Ok(())
        } else {
            Err(invalid("this JSON does not have the shape of SPARQL's results"))
        }
    }

    /// The next key of the object that is open, or `None` at its end.
    fn key(&mut self) -> io::Result<Option<String>> {
        Ok(if let JsonEvent::ObjectKey(key) = self.event()? { Some(key.into_owned()) } else { None })
    }

    fn string(&mut self) -> io::Result<String> {
        if let JsonEvent::String(text) = self.event()? {
            Ok(text.into_owned())
        } else {
            Err(invalid("a part of a term is no string"))
        }
    }

    fn skip_value(&mut self) -> io::Result<()> {
        let mut depth = 0_isize;
        loop {
            match self.event()? {
                JsonEvent::StartObject | JsonEvent::StartArray => depth += 1,
                JsonEvent::EndObject | JsonEvent::EndArray => depth -= 1,
                JsonEvent::Eof => return Err(invalid("they are cut short")),
                _ => (),
            }
            if depth <= 0 {
                return Ok(());
            }
        }
    }
}
