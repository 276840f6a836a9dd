//! Escapes text from the data, so that it cannot send commands to a terminal or formulas to a spreadsheet.

use std::io::{self, Write};

use oxigraph::model::vocab::xsd;
use oxigraph::model::{Literal, Term};

fn escaped(text: &str, keeps: impl Fn(char) -> bool) -> String {
    let is_harmful = |c: char| c.is_control() && !keeps(c);
    let escape = |c: char| if is_harmful(c) { format!("\\u{:04X}", u32::from(c)) } else { c.to_string() };
    if text.contains(is_harmful) { text.chars().map(escape).collect() } else { text.to_owned() }
}

/// The text on one line, with each control character as `\uXXXX`.
pub fn escape_controls(text: &str) -> String {
    escaped(text, |_| false)
}

/// The same, but line feeds and tabs are kept.
pub fn escape_controls_in_lines(text: &str) -> String {
    escaped(text, |c| matches!(c, '\n' | '\t'))
}

/// How a format writes a control character.
#[derive(Clone, Copy, PartialEq)]
pub enum Escapes {
    /// `\uXXXX`, which keeps its meaning in TSV, JSON and Turtle.
    Backslash,
    /// `&#xXX;`, also for a carriage return, which a reader would take for a line feed.
    Xml,
}

/// A writer that escapes each control character except tabs and line ends.
pub struct EscapingWriter<W> {
    target: W,
    escapes: Escapes,
    /// The last byte, if the next one decides what it is: a carriage return, or the start of U+0080 to U+00BF.
    held: Option<u8>,
}

impl<W: Write> EscapingWriter<W> {
    pub fn new(target: W, escapes: Escapes) -> Self {
        Self { target, escapes, held: None }
    }

    fn put(&mut self, byte: u8) -> io::Result<()> {
        match (self.held.take(), byte) {
            (Some(0xC2), 0x80..0xA0) | (None, 0..9 | 11..32 | 0x7F) if self.escapes == Escapes::Xml => {
                write!(self.target, "&#x{byte:X};")
            }
            (Some(0xC2), 0x80..0xA0) | (None, 0..9 | 11 | 12 | 14..32 | 0x7F) => {
                write!(self.target, "\\u{byte:04X}")
            }
            (Some(b'\r'), _) if byte != b'\n' => {
                self.target.write_all(b"\\u000D").and_then(|()| self.put(byte))
            }
            (Some(first), _) => self.target.write_all(&[first, byte]),
            (None, b'\r' | 0xC2) => {
                self.held = Some(byte);
                Ok(())
            }
            (None, _) => self.target.write_all(&[byte]),
        }
    }
}

impl<W: Write> Write for EscapingWriter<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let may_harm = |byte: &u8| matches!(byte, 0..9 | 11..32 | 0x7F | 0xC2);
        if self.held.is_some() || bytes.iter().any(may_harm) {
            bytes.iter().try_for_each(|byte| self.put(*byte))?;
        } else {
            self.target.write_all(bytes)?;
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.target.flush()
    }
}

/// The term, with a `'` before its text if a spreadsheet would take that for a formula. Numbers are left alone.
pub fn without_formula(term: &Term) -> Term {
    let text = match term {
        Term::Literal(literal)
            if literal.datatype() != xsd::STRING
                && literal.value().parse::<f64>().is_ok_and(f64::is_finite) =>
        {
            ""
        }
        Term::Literal(literal) => literal.value(),
        Term::NamedNode(iri) => iri.as_str(),
        _ => "",
    };
    let is_formula = text.starts_with(['\t', '\r'])
        || text.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
    if is_formula { Literal::from(format!("'{text}")).into() } else { term.clone() }
}
