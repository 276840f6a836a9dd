//! Fast paths for the plain statements of N-Triples, N-Quads and Turtle, which are nearly all of a large file.
//!
//! oxttl's parser allocates each term, and checks each IRI from its first byte. A scanner borrows the terms from the
//! text, and checks a namespace once. It reports no errors: whatever it does not take goes to oxttl, which decides.
//! This file has the tokens that both scanners read.

mod line;
#[cfg(test)]
mod testing;
mod turtle;

pub(super) use line::LineScanner;
use oxrdf::vocab::rdf;
use oxrdf::{BlankNodeRef, Literal, NamedNodeRef, NamedOrBlankNodeRef};
use rustc_hash::FxHashSet;
pub(super) use turtle::{Declarations, TurtleScanner};

/// Checks IRIs, and remembers the starts of the valid ones.
#[derive(Default)]
struct IriChecker<'t> {
    /// Each of these makes a valid IRI with any [`PLAIN`] bytes after it.
    namespaces: FxHashSet<&'t str>,
    /// The last of those at each position of a quad.
    recent: [Option<&'t str>; 4],
}

/// The bytes that are valid anywhere in a path segment, a query and a fragment.
static PLAIN: [bool; 256] = {
    let (mut table, mut byte) = ([false; 256], 0_u8);
    while byte < 128 {
        table[byte as usize] = byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_' | b'.');
        byte += 1;
    }
    table
};

/// The text is split after its first bytes that pass a test, which only ASCII may do.
#[inline]
fn split_while(text: &str, passes: impl Fn(u8) -> bool) -> (&str, &str) {
    text.split_at(text.bytes().position(|byte| !passes(byte)).unwrap_or(text.len()))
}

#[inline]
fn without_spaces(text: &str) -> &str {
    split_while(text, |byte| byte == b' ' || byte == b'\t').1
}

/// Whether the text has nothing but spaces and a comment.
#[inline]
pub(super) fn is_blank(text: &str) -> bool {
    without_spaces(text).bytes().next().is_none_or(|byte| byte == b'#')
}

impl<'t> IriChecker<'t> {
    /// The IRI that starts the text, and what follows it and its spaces.
    #[inline]
    fn iri(&mut self, text: &'t str, position: usize) -> Option<(NamedNodeRef<'t>, &'t str)> {
        let text = text.strip_prefix('<')?;
        let known = self.recent[position].and_then(|namespace| text.strip_prefix(namespace));
        let rest = match known.map(|local| split_while(local, |byte| PLAIN[usize::from(byte)]).1) {
            Some(rest) if rest.starts_with('>') => rest,
            _ => self.after_other_iri(text, position)?,
        };
        Some((NamedNodeRef::new_unchecked(&text[..text.len() - rest.len()]), without_spaces(&rest[1..])))
    }

    /// The text from the `>` on, if a valid IRI stands before that.
    fn after_other_iri(&mut self, text: &'t str, position: usize) -> Option<&'t str> {
        let (iri, rest) = text.split_at(memchr::memchr(b'>', text.as_bytes())?);
        let local = iri.bytes().rev().take_while(|byte| PLAIN[usize::from(*byte)]).count();
        let namespace = &iri[..iri.len() - local];
        if !self.namespaces.contains(namespace) {
            NamedNodeRef::new(iri).ok()?;
            // After a `/`, a `:` may start a port.
            if !(namespace.ends_with(['/', '#']) || namespace.ends_with(':') && !namespace.contains('/')) {
                return Some(rest);
            }
            self.namespaces.insert(namespace);
        }
        self.recent[position] = Some(namespace);
        Some(rest)
    }

    /// The same for an IRI or a blank node.
    #[inline]
    fn node(&mut self, text: &'t str, position: usize) -> Option<(NamedOrBlankNodeRef<'t>, &'t str)> {
        let Some(text) = text.strip_prefix("_:") else {
            return self.iri(text, position).map(|(iri, rest)| (iri.into(), rest));
        };
        let (label, rest) = split_while(text, |byte| PLAIN[usize::from(byte)] && byte != b'.');
        let is_valid = !label.is_empty() && !label.starts_with('-') && rest.starts_with([' ', '\t']);
        is_valid.then(|| (BlankNodeRef::new_unchecked(label).into(), without_spaces(rest)))
    }
}

/// Whether a literal with no language tag may have this IRI as its datatype.
#[inline]
fn is_datatype(iri: &str) -> bool {
    iri != rdf::LANG_STRING.as_str() && iri != rdf::DIR_LANG_STRING.as_str()
}

/// The language tag that starts the text, in lower case, and what follows it. It has no direction.
fn language_tag<'t, 'l>(text: &'t str, last: &'l mut (&'t str, String)) -> Option<(&'l str, &'t str)> {
    let (tag, rest) = split_while(text, |byte| byte.is_ascii_alphanumeric() || byte == b'-');
    if tag.is_empty() || tag != last.0 {
        *last = (tag, Literal::new_language_tagged_literal("", tag).ok()?.language()?.to_owned());
    }
    Some((&last.1, rest))
}

/// The value of the string whose opening `quotes` stand before the text, and what follows its closing ones.
#[inline]
fn string<'t: 'v, 'v>(
    mut text: &'t str,
    quotes: &str,
    unescaped: &'v mut String,
) -> Option<(&'v str, &'t str)> {
    unescaped.clear();
    loop {
        let (plain, rest) = text.split_at(memchr::memchr2(quotes.as_bytes()[0], b'\\', text.as_bytes())?);
        if let Some(rest) = rest.strip_prefix(quotes) {
            if unescaped.is_empty() {
                return Some((plain, rest));
            }
            unescaped.push_str(plain);
            return Some((unescaped, rest));
        }
        let code = |digits: usize| {
            let add = |code: u32, digit: char| Some(code << 4 | digit.to_digit(16)?);
            Some((char::from_u32(rest.get(2..2 + digits)?.chars().try_fold(0, add)?)?, 2 + digits))
        };
        let (character, length) = match rest.as_bytes().get(1)? {
            // A quote inside a long string.
            _ if !rest.starts_with('\\') => (char::from(rest.as_bytes()[0]), 1),
            b't' => ('\t', 2),
            b'b' => ('\u{8}', 2),
            b'n' => ('\n', 2),
            b'r' => ('\r', 2),
            b'f' => ('\u{c}', 2),
            quoted @ (b'"' | b'\'' | b'\\') => (char::from(*quoted), 2),
            b'u' => code(4)?,
            b'U' => code(8)?,
            _ => return None,
        };
        unescaped.push_str(plain);
        unescaped.push(character);
        text = &rest[length..];
    }
}
