//! Reads the prolog of an XML document, which is all before its first element, and expands the entities that it
//! declares.

use std::collections::BTreeMap;

use memchr::memmem::find;

/// The text of all entities together.
const MAX_ENTITY_BYTES: usize = 4 << 20;
const MAX_ENTITY_DEPTH: usize = 32;

pub(super) struct Prolog<'t> {
    pub length: usize,
    /// The internal entities, whose text is in the file itself. External ones are left out, so that a use of one
    /// fails.
    entities: BTreeMap<&'t str, &'t str>,
    has_default_attributes: bool,
}

fn after<'t>(text: &'t [u8], end: &[u8]) -> Option<&'t [u8]> {
    Some(&text[find(text, end)? + end.len()..])
}

/// Splits at the first `>` or `[` outside quotes.
fn declaration(text: &[u8]) -> Option<(&[u8], &[u8])> {
    let mut quote = None;
    let end = text.iter().position(|&byte| {
        match quote {
            None if matches!(byte, b'"' | b'\'') => quote = Some(byte),
            Some(open) if open == byte => quote = None,
            _ => (),
        }
        quote.is_none() && matches!(byte, b'>' | b'[')
    })?;
    Some((&text[..end], &text[end + 1..]))
}

fn entity(declaration: &[u8]) -> Option<(&str, &str)> {
    let (name, value) = str::from_utf8(declaration).ok()?.trim().split_once(char::is_whitespace)?;
    let unquoted = |quote| value.trim_start().strip_prefix(quote)?.strip_suffix(quote);
    let is_name = name.chars().all(|c| c.is_alphanumeric() || "_-.:".contains(c));
    Some((name, unquoted('"').or_else(|| unquoted('\'')).filter(|value| is_name && !value.contains('<'))?))
}

impl<'t> Prolog<'t> {
    /// `None` if it does not end within the text.
    pub fn read(text: &'t [u8]) -> Option<Self> {
        let mut prolog = Self { length: 0, entities: BTreeMap::new(), has_default_attributes: false };
        let mut rest = text;
        loop {
            rest = match rest.trim_ascii_start() {
                [b'<', b'?', rest @ ..] => after(rest, b"?>")?,
                [b'<', b'!', b'-', b'-', rest @ ..] => after(rest, b"-->")?,
                [b'<', b'!', rest @ ..] => {
                    let (inside, rest) = declaration(rest)?;
                    if let Some((name, value)) = inside.strip_prefix(b"ENTITY").and_then(entity) {
                        prolog.entities.entry(name).or_insert(value);
                    }
                    prolog.has_default_attributes |=
                        inside.starts_with(b"ATTLIST") && inside.iter().any(|byte| b"\"'".contains(byte));
                    rest
                }
                [b'%', rest @ ..] => after(rest, b";")?,
                [b']', rest @ ..] => after(rest, b">")?,
                rest => return Some(Self { length: text.len() - rest.len(), ..prolog }),
            };
        }
    }

    /// Each entity with those in it written out, fit to stand in double quotes on one line.
    pub fn expanded(&self) -> Result<Vec<(String, String)>, String> {
        if self.has_default_attributes {
            return Err("the DOCTYPE gives attributes default values; write them out, with `xmllint --dtdattr --dropdtd`".to_owned());
        }
        let mut room = MAX_ENTITY_BYTES;
        let entities = self.entities.iter().map(|(name, value)| {
            let mut text = String::new();
            self.expand(value, 0, &mut room, &mut text)?;
            Some((
                (*name).to_owned(),
                text.replace('"', "&quot;").replace('>', "&gt;").replace('\n', "&#10;"),
            ))
        });
        entities.collect::<Option<_>>().ok_or_else(|| {
            format!(
                "the entities expand to more than {} MiB, or nest more than {MAX_ENTITY_DEPTH} deep",
                MAX_ENTITY_BYTES >> 20
            )
        })
    }

    fn expand(&self, value: &str, depth: usize, room: &mut usize, text: &mut String) -> Option<()> {
        *room = room.checked_sub(value.len() + 1).filter(|_| depth <= MAX_ENTITY_DEPTH)?;
        let mut parts = value.split('&');
        text.extend(parts.next());
        for part in parts {
            let is_own = |name: &&str| !matches!(*name, "lt" | "gt" | "amp" | "apos" | "quot");
            match part
                .split_once(';')
                .and_then(|(name, rest)| Some((self.entities.get(Some(name).filter(is_own)?)?, rest)))
            {
                Some((inner, rest)) => {
                    self.expand(inner, depth + 1, room, text)?;
                    text.push_str(rest);
                }
                None => text.extend(["&", part]),
            }
        }
        Some(())
    }
}
