//! The text of an XML literal, which is the content of an element with `rdf:parseType="Literal"`.

use std::borrow::Cow;
use std::io::{self, BufRead};

use quick_xml::NsReader;
use quick_xml::escape::{resolve_xml_entity, unescape, unescape_with};
use quick_xml::events::{BytesStart, Event};
use quick_xml::name::PrefixDeclaration;
use rustc_hash::FxHashMap;

/// The entities of a DOCTYPE, with the text that each stands for.
pub(super) struct Entities(FxHashMap<String, String>);

impl Entities {
    /// The values refer to no other declared entity.
    pub fn new(declared: impl IntoIterator<Item = (String, String)>) -> Self {
        let resolved = |(name, value): (String, String)| Some((name, unescape(&value).ok()?.into_owned()));
        Self(declared.into_iter().filter_map(resolved).collect())
    }

    /// The text with each reference replaced.
    pub fn resolve<'t>(&self, raw: &'t [u8]) -> io::Result<Cow<'t, str>> {
        let entity = |name: &str| resolve_xml_entity(name).or_else(|| self.0.get(name).map(String::as_str));
        unescape_with(text(raw)?, entity).map_err(malformed)
    }
}

/// An error of syntax, as the inner error of an `io::Error`.
pub(super) fn malformed(cause: impl Into<quick_xml::Error>) -> io::Error {
    match cause.into() {
        quick_xml::Error::Io(cause) => std::sync::Arc::try_unwrap(cause).unwrap_or_else(io::Error::other),
        cause => io::Error::new(io::ErrorKind::InvalidData, cause.to_string()),
    }
}

fn text(bytes: &[u8]) -> io::Result<&str> {
    str::from_utf8(bytes).map_err(|cause| io::Error::new(io::ErrorKind::InvalidData, cause))
}

/// An attribute's value with a space for each tab and line end, as XML 1.0, section 3.3.3, asks.
pub(super) fn with_spaces(value: &[u8]) -> impl Iterator<Item = u8> {
    value.iter().map(|byte| if matches!(byte, b'\t' | b'\n') { b' ' } else { *byte })
}

/// Appends text with the escapes of Canonical XML, section 2.3.
pub(super) fn push_escaped(out: &mut Vec<u8>, text: &[u8], is_attribute: bool) {
    for byte in text {
        out.extend_from_slice(match (byte, is_attribute) {
            (b'&', _) => b"&amp;",
            (b'<', _) => b"&lt;",
            (b'\r', _) => b"&#xD;",
            (b'>', false) => b"&gt;",
            (b'"', true) => b"&quot;",
            (b'\t', true) => b"&#x9;",
            (b'\n', true) => b"&#xA;",
            _ => std::slice::from_ref(byte),
        });
    }
}

/// Appends ` name="value"`.
pub(super) fn push_attribute(out: &mut Vec<u8>, name: &[u8], value: &str) {
    out.extend([b" ", name, b"=\""].into_iter().flatten());
    push_escaped(out, value.as_bytes(), true);
    out.push(b'"');
}

/// Reads the content of the element that is open, and its end tag.
pub(super) fn read(reader: &mut NsReader<impl BufRead>, entities: &Entities) -> io::Result<Vec<u8>> {
    let (mut literal, mut buffer, mut depth) = (Vec::new(), Vec::new(), 0);
    loop {
        buffer.clear();
        match reader.read_event_into(&mut buffer).map_err(malformed)? {
            Event::Start(tag) => {
                push_tag(&mut literal, &tag, (depth == 0).then_some(reader), entities)?;
                depth += 1;
            }
            Event::End(tag) if depth > 0 => {
                literal.extend([b"</", &*tag, b">"].into_iter().flatten());
                depth -= 1;
            }
            Event::Text(raw) => push_escaped(&mut literal, entities.resolve(&raw)?.as_bytes(), false),
            Event::CData(text) => push_escaped(&mut literal, &text, false),
            Event::Comment(text) => literal.extend([b"<!--", &*text, b"-->"].into_iter().flatten()),
            Event::PI(text) => literal.extend([b"<?", &*text, b"?>"].into_iter().flatten()),
            Event::End(_) | Event::Eof => return Ok(literal),
            Event::Empty(_) | Event::Decl(_) | Event::DocType(_) => (),
        }
    }
}

/// An outermost element declares all the namespaces of `scope`, so that the literal is XML on its own.
fn push_tag(
    out: &mut Vec<u8>,
    tag: &BytesStart<'_>,
    scope: Option<&NsReader<impl BufRead>>,
    entities: &Entities,
) -> io::Result<()> {
    out.extend([b"<", tag.name().as_ref()].into_iter().flatten());
    for attribute in tag.attributes() {
        let attribute = attribute.map_err(malformed)?;
        if scope.is_none() || attribute.key.as_namespace_binding().is_none() {
            let value: Vec<u8> = with_spaces(&attribute.value).collect();
            push_attribute(out, attribute.key.as_ref(), &entities.resolve(&value)?);
        }
    }
    for (prefix, namespace) in scope.into_iter().flat_map(NsReader::prefixes) {
        let name = match prefix {
            PrefixDeclaration::Default => b"xmlns".to_vec(),
            PrefixDeclaration::Named(name) => [b"xmlns:", name].concat(),
        };
        push_attribute(out, &name, &entities.resolve(namespace.as_ref())?);
    }
    out.push(b'>');
    Ok(())
}
