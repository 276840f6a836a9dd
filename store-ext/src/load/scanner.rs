//! A fast path for the plain lines of N-Triples and N-Quads, which are nearly all of a large file.
//!
//! oxttl's parser allocates each term, and checks each IRI from its first byte. This one borrows the terms from the
//! line, and checks a namespace once. It reports no errors: any line that it does not take goes to oxttl, which decides.

use oxrdf::vocab::rdf;
use oxrdf::{
    BlankNodeRef, GraphNameRef, Literal, LiteralRef, NamedNodeRef, NamedOrBlankNodeRef, QuadRef, TermRef,
};
use rustc_hash::FxHashSet;

/// Reads the lines of one text.
pub(super) struct LineScanner<'t> {
    /// The graph of a line that names none.
    default_graph: GraphNameRef<'t>,
    allows_graphs: bool,
    iris: IriChecker<'t>,
    /// The last language tag that was valid, as it was written and in lower case.
    language: (&'t str, String),
    /// The text of the last literal that had escapes, without them.
    unescaped: String,
}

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

impl<'t> LineScanner<'t> {
    pub fn new(default_graph: GraphNameRef<'t>, allows_graphs: bool) -> Self {
        let (iris, language, unescaped) = Default::default();
        Self { default_graph, allows_graphs, iris, language, unescaped }
    }

    /// The quad of a line without its end, if that is plain and valid.
    #[inline]
    pub fn quad(&mut self, line: &'t str) -> Option<QuadRef<'_>> {
        let Self { default_graph, allows_graphs, iris, language, unescaped } = self;
        let (subject, rest) = iris.node(without_spaces(line), 0)?;
        let (predicate, rest) = iris.iri(rest, 1)?;
        let (object, rest): (TermRef<'_>, _) = match rest.strip_prefix('"') {
            None => iris.node(rest, 2).map(|(node, rest)| (node.into(), rest))?,
            Some(text) => {
                let (value, rest) = string(text, unescaped)?;
                if let Some(text) = rest.strip_prefix("^^") {
                    let (datatype, rest) = iris.iri(text, 3)?;
                    (![rdf::LANG_STRING, rdf::DIR_LANG_STRING].contains(&datatype)).then_some(())?;
                    (LiteralRef::new_typed_literal(value, datatype).into(), rest)
                } else if let Some(text) = rest.strip_prefix('@') {
                    let (tag, rest) = language_tag(text, language)?;
                    (
                        LiteralRef::new_language_tagged_literal_unchecked(value, tag).into(),
                        without_spaces(rest),
                    )
                } else {
                    (LiteralRef::new_simple_literal(value).into(), without_spaces(rest))
                }
            }
        };
        let (graph_name, rest) = if *allows_graphs && !rest.starts_with('.') {
            iris.node(rest, 3).map(|(name, rest)| (name.into(), rest))?
        } else {
            (*default_graph, rest)
        };
        is_blank(rest.strip_prefix('.')?).then_some(QuadRef { subject, predicate, object, graph_name })
    }
}

/// The language tag that starts the text, in lower case, and what follows it. It has no direction.
fn language_tag<'t, 'l>(text: &'t str, last: &'l mut (&'t str, String)) -> Option<(&'l str, &'t str)> {
    let (tag, rest) = split_while(text, |byte| byte.is_ascii_alphanumeric() || byte == b'-');
    if tag.is_empty() || tag != last.0 {
        *last = (tag, Literal::new_language_tagged_literal("", tag).ok()?.language()?.to_owned());
    }
    Some((&last.1, rest))
}

/// The value of the string whose opening quote stands before the text, and what follows its closing quote.
#[inline]
fn string<'t: 'v, 'v>(mut text: &'t str, unescaped: &'v mut String) -> Option<(&'v str, &'t str)> {
    unescaped.clear();
    loop {
        let (plain, rest) = text.split_at(memchr::memchr2(b'"', b'\\', text.as_bytes())?);
        if let Some(rest) = rest.strip_prefix('"') {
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

#[cfg(test)]
mod tests {
    use oxigraph::io::{RdfFormat, RdfParser};
    use proptest::prelude::*;
    use proptest::sample::{Index, select};

    use super::*;

    const PLAIN_LINES: [&str; 7] = [
        "<http://e/s> <http://e/a#p> <http://e/o> .",
        "\t_:b-1 <urn:t:p> _:0 <http://e:80/g>. # note",
        "<http://e/é%20><http://e/p>\"a\\n\\\"\\u00e9\\U0001F600é\"_:g .",
        "<http://e> <http://e/p> \"\"@en-GB .",
        "<http://e:80> <http://e/?q=a> \"1\"^^<http://www.w3.org/2001/XMLSchema#int> .",
        "<urn:t:s> <http://e/p> \"a\"^^<http://www.w3.org/2001/XMLSchema#string>.",
        "<http://[::1]/s> <http://e/p> \"a\"^^<http://www.w3.org/1999/02/22-rdf-syntax-ns#langStrin> .",
    ];
    const PIECES: [&str; 30] = [
        "",
        " ",
        "\t",
        "\0",
        "\u{c}",
        ".",
        "-",
        "--ltr",
        "_",
        "_:",
        ":",
        "/",
        "#",
        "%",
        "<",
        ">",
        "\"",
        "\\",
        "\\u",
        "\\uD83D",
        "\\u+123",
        "@",
        "^^",
        "é",
        "\u{fffe}",
        "g",
        "0",
        "{",
        "[",
        "abcdefghijk",
    ];

    fn parsed(line: &str, format: RdfFormat) -> Option<Vec<oxrdf::Quad>> {
        RdfParser::from_format(format).for_slice(&format!("{line}\n")).collect::<Result<_, _>>().ok()
    }

    #[test]
    fn plain_lines_are_taken() {
        let mut scanner = LineScanner::new(GraphNameRef::DefaultGraph, true);
        for line in PLAIN_LINES {
            assert_eq!(scanner.quad(line).unwrap(), parsed(line, RdfFormat::NQuads).unwrap()[0].as_ref());
        }
    }

    proptest! {
        #![proptest_config(crate::algo::testing::config(20_000))]

        #[test]
        fn what_is_taken_is_what_oxttl_reads(
            line in select(PLAIN_LINES.to_vec()),
            edits in prop::collection::vec((any::<Index>(), 0..3_usize, select(PIECES.to_vec())), 1..3),
            format in select(vec![RdfFormat::NTriples, RdfFormat::NQuads]),
        ) {
            let mut characters: Vec<_> = line.chars().collect();
            for (place, dropped, piece) in edits {
                let place = place.index(characters.len());
                characters.splice(place..characters.len().min(place + dropped), piece.chars());
            }
            let edited = String::from_iter(characters);
            let mut scanner = LineScanner::new(GraphNameRef::DefaultGraph, format == RdfFormat::NQuads);
            // The line before its edits fills the caches.
            scanner.quad(line);
            if let Some(quad) = scanner.quad(&edited) {
                prop_assert_eq!(Some(vec![quad.into_owned()]), parsed(&edited, format), "{}", edited);
            }
        }
    }
}
