//! The text of many terms in one string, so that reading a batch of results allocates nothing for each term.

use std::ops::Range;

use oxrdf::vocab::xsd;
use oxrdf::{BaseDirection, BlankNodeRef, LiteralRef, NamedNodeRef, TermRef, Triple};

#[derive(Clone, Copy)]
pub(super) enum TermKind {
    Unbound,
    Iri,
    BlankNode,
    String,
    Tagged(Option<BaseDirection>),
    Typed,
    /// The start of its `value` is its place among the triple terms.
    TripleTerm,
}

/// Where the parts of one term lie.
#[derive(Clone)]
struct Span {
    kind: TermKind,
    value: Range<usize>,
    /// Its language or its datatype.
    suffix: Range<usize>,
}

/// A list of terms. While it is written, its text is bytes; [`finish`](Self::finish) checks those all at once.
#[derive(Default)]
pub(crate) struct TermList<Text = String> {
    text: Text,
    spans: Vec<Span>,
    triple_terms: Vec<Triple>,
    /// The last suffix, which the next literal is likely to share.
    suffix: Range<usize>,
}

pub(crate) type TermWriter = TermList<Vec<u8>>;

impl TermWriter {
    pub fn with_capacity(terms: usize) -> Self {
        Self { text: Vec::with_capacity(32 * terms), spans: Vec::with_capacity(terms), ..Self::default() }
    }

    /// Adds a term whose value is the two pieces joined.
    #[inline(always)]
    pub(super) fn push_parts(&mut self, kind: TermKind, [head, tail]: [&[u8]; 2], suffix: &[u8]) {
        if !suffix.is_empty() && self.text[self.suffix.clone()] != *suffix {
            self.suffix = self.text.len()..self.text.len() + suffix.len();
            self.text.extend_from_slice(suffix);
        }
        let start = self.text.len();
        if !head.is_empty() {
            self.text.extend_from_slice(head);
        }
        self.text.extend_from_slice(tail);
        self.spans.push(Span { kind, value: start..self.text.len(), suffix: self.suffix.clone() });
    }

    /// Adds the last term again.
    #[inline]
    pub(super) fn repeat_last(&mut self) {
        self.spans.extend(self.spans.last().cloned());
    }

    pub fn push_integer(&mut self, integer: i64) {
        let mut digits = itoa::Buffer::new();
        self.push_parts(
            TermKind::Typed,
            [&[], digits.format(integer).as_bytes()],
            xsd::INTEGER.as_str().as_bytes(),
        );
    }

    pub fn push(&mut self, term: Option<TermRef<'_>>) {
        let (kind, value, suffix) = match term {
            None => (TermKind::Unbound, "", ""),
            Some(TermRef::NamedNode(iri)) => (TermKind::Iri, iri.as_str(), ""),
            Some(TermRef::BlankNode(blank)) => (TermKind::BlankNode, blank.as_str(), ""),
            Some(TermRef::Literal(literal)) => match literal.language() {
                Some(language) => (TermKind::Tagged(literal.direction()), literal.value(), language),
                None if literal.datatype() == xsd::STRING => (TermKind::String, literal.value(), ""),
                None => (TermKind::Typed, literal.value(), literal.datatype().as_str()),
            },
            Some(TermRef::Triple(triple)) => {
                self.spans.push(Span {
                    kind: TermKind::TripleTerm,
                    value: self.triple_terms.len()..0,
                    suffix: 0..0,
                });
                return self.triple_terms.push(triple.clone());
            }
        };
        self.push_parts(kind, [&[], value.as_bytes()], suffix.as_bytes());
    }

    /// `None` if the text is not UTF-8, which only a damaged snapshot can cause.
    pub fn finish(self) -> Option<TermList> {
        let Self { text, spans, triple_terms, suffix } = self;
        Some(TermList { text: String::from_utf8(text).ok()?, spans, triple_terms, suffix })
    }
}

impl TermList {
    /// The text and the language tag at this place, if it holds a string with no direction, or with `is_iri` an IRI.
    #[inline]
    pub fn text(&self, place: usize, is_iri: bool) -> Option<(&str, &str)> {
        let Span { kind, value, suffix } = self.spans.get(place)?;
        let tag = match (kind, is_iri) {
            (TermKind::Iri, true) | (TermKind::String, false) => "",
            (TermKind::Tagged(None), false) => self.text.get(suffix.clone())?,
            _ => return None,
        };
        Some((self.text.get(value.clone())?, tag))
    }

    /// The term at this place, if there is one and it is bound.
    #[inline]
    pub fn get(&self, place: usize) -> Option<TermRef<'_>> {
        let Span { kind, value, suffix } = self.spans.get(place)?;
        let (text, suffix) = (|| self.text.get(value.clone()), || self.text.get(suffix.clone()));
        Some(match kind {
            TermKind::Unbound => return None,
            TermKind::Iri => NamedNodeRef::new_unchecked(text()?).into(),
            TermKind::BlankNode => BlankNodeRef::new_unchecked(text()?).into(),
            TermKind::String => LiteralRef::new_simple_literal(text()?).into(),
            TermKind::Tagged(None) => {
                LiteralRef::new_language_tagged_literal_unchecked(text()?, suffix()?).into()
            }
            TermKind::Tagged(Some(direction)) => {
                LiteralRef::new_directional_language_tagged_literal_unchecked(text()?, suffix()?, *direction)
                    .into()
            }
            TermKind::Typed => {
                LiteralRef::new_typed_literal(text()?, NamedNodeRef::new_unchecked(suffix()?)).into()
            }
            TermKind::TripleTerm => TermRef::Triple(self.triple_terms.get(value.start)?),
        })
    }
}
