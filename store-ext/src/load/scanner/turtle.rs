//! Scans statements of Turtle. It leaves declarations, graphs, `<<`, `~` and rare characters in names to oxttl.

use std::fmt;

use oxiri::Iri;
use oxrdf::vocab::{rdf, xsd};
use oxrdf::{
    BlankNode, BlankNodeRef, GraphNameRef, LiteralRef, NamedNodeRef, NamedOrBlankNodeRef, QuadRef, TermRef,
    Triple,
};
use rustc_hash::FxHashMap;

use super::{IriChecker, PLAIN, is_blank, is_datatype, language_tag, split_while, string, without_spaces};
use crate::load::sink::QuadSink;

/// How deep brackets may nest, since they are read by recursion.
const MAX_DEPTH: usize = 32;
/// The most triples of one statement, and the most bytes that are put together for it.
const MAX_TRIPLES: usize = 1 << 15;
const MAX_MADE: usize = 1 << 20;

/// The base and the prefixes at some place of a document. They display as one line of Turtle.
#[derive(PartialEq)]
pub(crate) struct Declarations {
    base: Option<Iri<String>>,
    prefixes: FxHashMap<String, String>,
}

impl Declarations {
    /// From those of a strict parser, which has checked them.
    pub fn new<'a>(base: Option<&str>, prefixes: impl IntoIterator<Item = (&'a str, &'a str)>) -> Self {
        Self {
            base: base.map(|base| Iri::parse_unchecked(base.to_owned())),
            prefixes: prefixes.into_iter().map(|(name, iri)| (name.to_owned(), iri.to_owned())).collect(),
        }
    }
}

impl fmt::Display for Declarations {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.base.iter().try_for_each(|base| write!(out, "BASE <{base}> "))?;
        self.prefixes.iter().try_for_each(|(name, iri)| write!(out, "PREFIX {name}: <{iri}> "))
    }
}

/// A string as it stands in the document, or a range of those that the scanner has put together.
#[derive(Clone, Copy)]
enum Text<'t> {
    Borrowed(&'t str),
    Made(usize, usize),
}

#[derive(Clone, Copy)]
enum Node<'t> {
    Iri(Text<'t>),
    Blank(Text<'t>),
}

#[derive(Clone, Copy)]
enum Object<'t> {
    Node(Node<'t>),
    Simple(Text<'t>),
    Typed(Text<'t>, Text<'t>),
    Tagged(Text<'t>, Text<'t>),
    /// The triple term of the pending triple with this number.
    Triple(usize),
}

fn constant(iri: NamedNodeRef<'static>) -> Text<'static> {
    Text::Borrowed(iri.as_str())
}

/// The triples that wait for the end of their line and statement, since oxttl may yet have to read those.
#[derive(Default)]
struct Pending<'t> {
    triples: Vec<(Node<'t>, Text<'t>, Object<'t>)>,
    made: String,
}

impl<'t> Pending<'t> {
    #[inline]
    fn make(&mut self, start: &str, end: &str) -> Text<'t> {
        let first = self.made.len();
        self.made.push_str(start);
        self.made.push_str(end);
        Text::Made(first, self.made.len())
    }

    fn new_blank_node(&mut self) -> Node<'t> {
        Node::Blank(self.make(BlankNode::default().as_str(), ""))
    }

    #[inline]
    fn push(&mut self, subject: Node<'t>, predicate: Text<'t>, object: Object<'t>) -> Option<()> {
        self.triples.push((subject, predicate, object));
        (self.triples.len() <= MAX_TRIPLES && self.made.len() <= MAX_MADE).then_some(())
    }

    #[inline]
    fn text(&self, text: Text<'t>) -> &str {
        match text {
            Text::Borrowed(text) => text,
            Text::Made(start, end) => &self.made[start..end],
        }
    }

    #[inline]
    fn node(&self, node: Node<'t>) -> NamedOrBlankNodeRef<'_> {
        match node {
            Node::Iri(iri) => NamedNodeRef::new_unchecked(self.text(iri)).into(),
            Node::Blank(label) => BlankNodeRef::new_unchecked(self.text(label)).into(),
        }
    }

    /// Lends a triple as a quad. A triple term never holds another, so this recurs at most once.
    fn lend(&self, number: usize, graph_name: GraphNameRef<'_>, take: &mut dyn FnMut(QuadRef<'_>)) {
        let (subject, predicate, object) = self.triples[number];
        let (subject, predicate) = (self.node(subject), NamedNodeRef::new_unchecked(self.text(predicate)));
        let object: TermRef<'_> = match object {
            Object::Node(node) => self.node(node).into(),
            Object::Simple(value) => LiteralRef::new_simple_literal(self.text(value)).into(),
            Object::Typed(value, datatype) => LiteralRef::new_typed_literal(
                self.text(value),
                NamedNodeRef::new_unchecked(self.text(datatype)),
            )
            .into(),
            Object::Tagged(value, tag) => {
                LiteralRef::new_language_tagged_literal_unchecked(self.text(value), self.text(tag)).into()
            }
            Object::Triple(inner) => {
                return self.lend(inner, graph_name, &mut |quad| {
                    let triple = Triple::new(quad.subject, quad.predicate, quad.object);
                    take(QuadRef { subject, predicate, object: TermRef::Triple(&triple), graph_name });
                });
            }
        };
        take(QuadRef { subject, predicate, object, graph_name });
    }
}

/// Reads one text by recursive descent. A method gives `None` for what it does not take.
pub(crate) struct TurtleScanner<'t> {
    rest: &'t str,
    declarations: &'t Declarations,
    pending: Pending<'t>,
    iris: IriChecker<'t>,
    /// The last language tag that was valid, as it was written and in lower case.
    language: (&'t str, String),
    scratch: String,
}

impl<'t> TurtleScanner<'t> {
    pub fn new(text: &'t str, declarations: &'t Declarations) -> Self {
        let (pending, iris, language, scratch) = Default::default();
        Self { rest: text, declarations, pending, iris, language, scratch }
    }

    /// Reads statements into a part until that is full. Gives their length in bytes, which ends where a line does.
    pub fn read(mut self, graph: GraphNameRef<'_>, part: &mut impl QuadSink) -> usize {
        let (length, mut unread) = (self.rest.len(), self.rest.len());
        while !part.is_full() {
            if self.peek().is_none() && self.pending.triples.is_empty() {
                return length;
            } else if self.statement().is_none() {
                break;
            }
            let rest = without_spaces(self.rest);
            if rest.starts_with(['\n', '\r']) || is_blank(rest) {
                let end = &rest[memchr::memchr2(b'\n', b'\r', rest.as_bytes()).unwrap_or(rest.len())..];
                self.rest = end.strip_prefix("\r\n").or(end.get(1..)).unwrap_or(end);
                unread = self.rest.len();
                for number in 0..self.pending.triples.len() {
                    self.pending.lend(number, graph, &mut |quad| part.push_borrowed(quad));
                }
                self.pending.triples.clear();
                self.pending.made.clear();
            }
        }
        length - unread
    }

    /// Skips white space and comments, and gives the next byte.
    #[inline]
    fn peek(&mut self) -> Option<u8> {
        loop {
            self.rest = split_while(self.rest, |byte| matches!(byte, b' ' | b'\t' | b'\n' | b'\r')).1;
            let bytes = self.rest.as_bytes();
            if *bytes.first()? != b'#' {
                return Some(bytes[0]);
            }
            self.rest = &self.rest[memchr::memchr2(b'\n', b'\r', bytes).unwrap_or(bytes.len())..];
        }
    }

    /// Takes this token, if it comes next.
    #[inline]
    fn take(&mut self, token: &str) -> Option<()> {
        self.peek()?;
        self.rest = self.rest.strip_prefix(token)?;
        Some(())
    }

    fn statement(&mut self) -> Option<()> {
        let is_bracketed = self.peek()? == b'[';
        let count = self.pending.triples.len();
        let subject = if is_bracketed { self.property_list(0) } else { self.node(0) }?;
        if self.pending.triples.len() == count || self.peek()? != b'.' {
            self.predicates(subject, 0)?;
        }
        self.take(".")
    }

    fn predicates(&mut self, subject: Node<'t>, depth: usize) -> Option<()> {
        loop {
            self.peek()?;
            let predicate = match self.rest.as_bytes() {
                [b'a', b' ' | b'\t' | b'\n' | b'\r', ..] => self.take("a").map(|()| constant(rdf::TYPE)),
                _ => self.iri(1),
            }?;
            loop {
                let number = self.object(subject, predicate, depth)?;
                if self.take("{|").is_some() {
                    let reifier = self.pending.new_blank_node();
                    self.pending.push(reifier, constant(rdf::REIFIES), Object::Triple(number))?;
                    self.predicates(reifier, depth + 1)?;
                    self.take("|}")?;
                }
                if self.take(",").is_none() {
                    break;
                }
            }
            let semicolons = std::iter::from_fn(|| self.take(";")).count();
            if semicolons == 0 || matches!(self.peek()?, b'.' | b']' | b'|') {
                return Some(());
            }
        }
    }

    /// Reads an object, and gives the number of its triple.
    fn object(&mut self, subject: Node<'t>, predicate: Text<'t>, depth: usize) -> Option<usize> {
        let object = match self.peek().filter(|_| depth < MAX_DEPTH)? {
            b'"' | b'\'' => self.literal()?,
            b'[' => Object::Node(self.property_list(depth)?),
            b'(' => return self.collection(subject, predicate, depth),
            b'0'..=b'9' | b'+' | b'-' | b'.' => self.number()?,
            b't' | b'f' if matches!(word(self.rest), Some("true" | "false")) => {
                let word = word(self.rest)?;
                self.take(word).map(|()| Object::Typed(Text::Borrowed(word), constant(xsd::BOOLEAN)))?
            }
            _ => Object::Node(self.node(2)?),
        };
        self.pending.push(subject, predicate, object).map(|()| self.pending.triples.len() - 1)
    }

    fn property_list(&mut self, depth: usize) -> Option<Node<'t>> {
        self.take("[")?;
        let node = self.pending.new_blank_node();
        if self.peek()? != b']' {
            self.predicates(node, depth + 1)?;
        }
        self.take("]").map(|()| node)
    }

    fn collection(&mut self, mut subject: Node<'t>, mut predicate: Text<'t>, depth: usize) -> Option<usize> {
        self.take("(")?;
        let number = self.pending.triples.len();
        while self.take(")").is_none() {
            let cell = self.pending.new_blank_node();
            self.pending.push(subject, predicate, Object::Node(cell))?;
            self.object(cell, constant(rdf::FIRST), depth + 1)?;
            (subject, predicate) = (cell, constant(rdf::REST));
        }
        self.pending.push(subject, predicate, Object::Node(Node::Iri(constant(rdf::NIL)))).map(|()| number)
    }

    fn node(&mut self, position: usize) -> Option<Node<'t>> {
        let Some(rest) = self.rest.strip_prefix("_:") else { return self.iri(position).map(Node::Iri) };
        let label = word(rest).filter(|label| label.starts_with(|first| !matches!(first, '-' | '.')))?;
        self.rest = &rest[label.len()..];
        Some(Node::Blank(Text::Borrowed(label)))
    }

    fn iri(&mut self, position: usize) -> Option<Text<'t>> {
        let Some(text) = self.rest.strip_prefix('<') else { return self.prefixed_name() };
        if let Some((iri, rest)) = self.iris.iri(self.rest, position) {
            self.rest = rest;
            return Some(Text::Borrowed(iri.as_str()));
        }
        let (relative, rest) = text.split_once('>')?;
        self.scratch.clear();
        self.declarations.base.as_ref()?.resolve_into(relative, &mut self.scratch).ok()?;
        self.rest = rest;
        Some(self.pending.make(&self.scratch, ""))
    }

    #[inline]
    fn prefixed_name(&mut self) -> Option<Text<'t>> {
        let (prefix, rest) = split_while(self.rest, |byte| PLAIN[usize::from(byte)]);
        let (namespace, rest) = (self.declarations.prefixes.get(prefix)?, rest.strip_prefix(':')?);
        if rest.starts_with(['-', '.']) {
            return None;
        } else if let Some(local) = word(rest) {
            self.rest = &rest[local.len()..];
            return Some(self.pending.make(namespace, local));
        }
        self.scratch.clone_from(namespace);
        self.rest = local_name(rest, &mut self.scratch)?;
        NamedNodeRef::new(&self.scratch).ok()?;
        Some(self.pending.make(&self.scratch, ""))
    }

    fn number(&mut self) -> Option<Object<'t>> {
        let number = ended(
            self.rest,
            split_while(self.rest, |byte| PLAIN[usize::from(byte)] || byte == b'+').0.len(),
        )?;
        let is_digits = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
        let unsigned = |text: &'t str| text.strip_prefix(['+', '-']).unwrap_or(text);
        let is_decimal = |text: &str| {
            text.split_once('.')
                .is_some_and(|(whole, part)| (whole.is_empty() || is_digits(whole)) && is_digits(part))
        };
        let datatype = match unsigned(number) {
            text if is_digits(text) => xsd::INTEGER,
            text if is_decimal(text) => xsd::DECIMAL,
            text => {
                let (mantissa, exponent) = text.split_once(['e', 'E'])?;
                ((is_digits(mantissa) || is_decimal(mantissa)) && is_digits(unsigned(exponent)))
                    .then_some(xsd::DOUBLE)?
            }
        };
        self.rest = &self.rest[number.len()..];
        Some(Object::Typed(Text::Borrowed(number), constant(datatype)))
    }

    fn literal(&mut self) -> Option<Object<'t>> {
        let is_long = self.rest.starts_with("\"\"\"") || self.rest.starts_with("'''");
        let (quotes, text) = self.rest.split_at(if is_long { 3 } else { 1 });
        let (value, rest) = string(text, quotes, &mut self.scratch)?;
        let written = &text[..text.len() - rest.len() - quotes.len()];
        if !is_long && memchr::memchr2(b'\n', b'\r', written.as_bytes()).is_some() {
            return None;
        }
        // An escape is longer than what it stands for.
        let value =
            if value.len() == written.len() { Text::Borrowed(written) } else { self.pending.make(value, "") };
        self.rest = rest;
        if let Some(text) = rest.strip_prefix("^^") {
            self.rest = text;
            let datatype = self.iri(3)?;
            is_datatype(self.pending.text(datatype)).then_some(Object::Typed(value, datatype))
        } else if let Some(text) = rest.strip_prefix('@') {
            let (tag, rest) = language_tag(text, &mut self.language)?;
            self.rest = rest;
            Some(Object::Tagged(value, self.pending.make(tag, "")))
        } else {
            Some(Object::Simple(value))
        }
    }
}

/// The first bytes of a text without their last dots, if what follows them cannot be a part of the same token.
#[inline]
fn ended(text: &str, length: usize) -> Option<&str> {
    matches!(
        text.as_bytes().get(length),
        None | Some(b' ' | b'\t' | b'\n' | b'\r' | b';' | b',' | b')' | b']' | b'|')
    )
    .then(|| text[..length].trim_end_matches('.'))
}

/// The token that starts the text, if it has only [`PLAIN`] bytes.
#[inline]
fn word(text: &str) -> Option<&str> {
    ended(text, split_while(text, |byte| PLAIN[usize::from(byte)]).0.len())
}

/// Appends the local name that starts the text, without its escapes, and gives what follows. The name may have colons,
/// percent-encoded bytes and the letters of most scripts.
fn local_name<'t>(text: &'t str, iri: &mut String) -> Option<&'t str> {
    let (mut characters, mut end) = (text.chars(), (text, iri.len()));
    loop {
        let before = characters.as_str();
        let is_hex = |code: &str| code.bytes().all(|byte| byte.is_ascii_hexdigit());
        iri.push(match characters.next() {
            Some('\\') => characters.next().filter(|escaped| "_~.-!$&'()*+,;=/?#@%".contains(*escaped))?,
            Some('%') if before.get(1..3).is_some_and(is_hex) => '%',
            Some('×' | '÷' | '\u{37e}') => return None,
            Some(other @ (':' | 'À'..='\u{2ff}' | '\u{370}'..='\u{1fff}' | '\u{3001}'..='\u{d7ff}')) => {
                other
            }
            Some(plain) if plain.is_ascii() && PLAIN[plain as usize] => plain,
            _ => {
                iri.truncate(end.1);
                return ended(before, 0).map(|_| end.0);
            }
        });
        if !before.starts_with('.') {
            end = (characters.as_str(), iri.len());
        }
    }
}

#[cfg(test)]
mod tests {
    use oxigraph::io::{RdfFormat, RdfParser};
    use oxrdf::dataset::CanonicalizationAlgorithm;
    use oxrdf::{Dataset, Quad};
    use proptest::prelude::*;
    use proptest::sample::select;

    use super::*;
    use crate::load::scanner::testing::{edited, edits};
    use crate::load::sink::QuadList;

    const PLAIN_TEXTS: [&str; 10] = [
        ":s a a:C ; :p :o, a:, true:x ;; :q a:b.c. a:1 :p :o.\n",
        "<s> <http://e/p> <../é#o>, <>.\r\n# note.\n_:b.1 :p _:0. # note",
        ":s :p 1, -2.50, +.5, 1e3, 1.5E-3, true,false.\n:s :p 7.",
        ":s :p \"a\\n\\u00e9\"@en-GB, 'b\"', \"\", \"1\"^^a:t, ''^^<t> .",
        ":s :p \"\"\"a \"b\" .\n\"\"c\"\"\", '''\\'''' .\n",
        "[ :p [] ; :q [ :r 1 ; ] ] . [] :p :o .\n[ a :C ] :p 2 .\n",
        ":s :p (), ( 1 ( :a ) [ :q 2 ] \"x\" .5) .\n",
        ":s :p :o {| :km 5 ; :q (1) {| :r 2 |}; |}, [ :a :b ] {|:c :d|} .\n",
        r":a\/b a:c\#d\. a:e:f, :g\%20\,h. :i.j\. :k :l:.",
        ":Köln :p :a%20b, :東京 .\r:s :p rdf:nil, \"a\"^^rdf:langStrin .",
    ];

    fn declarations() -> Declarations {
        let rdf = "http://www.w3.org/1999/02/22-rdf-syntax-ns#";
        Declarations::new(
            Some("http://e/a/b"),
            [("", "urn:x:"), ("a", "http://e/"), ("true", "urn:t:"), ("rdf", rdf)],
        )
    }

    fn canonical(quads: Vec<Quad>) -> Dataset {
        let mut dataset = Dataset::from_iter(quads);
        dataset.canonicalize(CanonicalizationAlgorithm::Unstable);
        dataset
    }

    fn scanned(text: &str) -> (usize, Dataset) {
        let mut part = QuadList::default();
        let length = TurtleScanner::new(text, &declarations()).read(GraphNameRef::DefaultGraph, &mut part);
        (length, canonical(part.quads))
    }

    fn parsed(text: &str) -> Option<Dataset> {
        let text = format!("{}\n{text}", declarations());
        RdfParser::from_format(RdfFormat::Turtle)
            .for_slice(&text)
            .collect::<Result<_, _>>()
            .ok()
            .map(canonical)
    }

    #[test]
    fn plain_statements_are_taken() {
        for text in PLAIN_TEXTS {
            assert_eq!(scanned(text), (text.len(), parsed(text).unwrap()), "{text}");
        }
    }

    #[test]
    fn deep_brackets_are_left() {
        for opening in ["[ :p ", "( ", ":o {| :p "] {
            assert_eq!(scanned(&format!(":s :p {}", opening.repeat(100_000))), (0, Dataset::new()));
        }
    }

    proptest! {
        #![proptest_config(crate::algo::testing::config(10_000))]

        #[test]
        fn what_is_taken_is_what_oxttl_reads(text in select(PLAIN_TEXTS.to_vec()), edits in edits()) {
            let text = edited(text, edits);
            let (length, quads) = scanned(&text);
            prop_assert_eq!(Some(quads), parsed(&text[..length]), "{}", text);
            prop_assert!(length == 0 || length == text.len() || text[..length].ends_with(['\n', '\r']));
        }
    }
}
