//! A fast version of the checks that oxttl's strict parser makes and its lenient one does not.
//!
//! Checking IRIs is a third of the time that it takes to parse N-Triples, and most IRIs differ from a recent one
//! only in a plain last segment. So recent namespaces are cached. A quad that does not pass here goes to the strict
//! parser, which decides.

use oxrdf::vocab::rdf;
use oxrdf::{GraphNameRef, LiteralRef, NamedNodeRef, QuadRef, TermRef};

/// Checks terms, and remembers the last few namespaces and the last language tag that were valid.
#[derive(Default)]
pub(super) struct TermValidator {
    /// The starts of valid IRIs, each up to a `/` or a `#`.
    namespaces: [String; 8],
    next: usize,
    language: String,
}

/// Whether the text may have an escaped UTF-16 surrogate. The lenient parser joins a pair of them, so the quad
/// would not show it.
pub(super) fn may_hold_surrogates(text: &[u8]) -> bool {
    memchr::memchr_iter(b'\\', text).any(|at| matches!(text[at..], [_, b'u', b'd' | b'D', ..]))
}

impl TermValidator {
    pub fn passes(&mut self, quad: QuadRef<'_>) -> bool {
        let graph = if let GraphNameRef::NamedNode(iri) = quad.graph_name { Some(iri.into()) } else { None };
        [quad.subject.into(), quad.predicate.into(), quad.object].into_iter().chain(graph).all(|term| {
            match term {
                TermRef::NamedNode(iri) => self.is_iri(iri.as_str()),
                TermRef::BlankNode(_) => true,
                TermRef::Literal(literal) => self.is_literal(literal),
                TermRef::Triple(_) => false,
            }
        })
    }

    fn is_iri(&mut self, iri: &str) -> bool {
        let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_' | b'.');
        let namespace = &iri[..iri.len() - iri.bytes().rev().take_while(is_plain).count()];
        let can_be_shared = namespace.ends_with(['/', '#']);
        if can_be_shared && self.namespaces.iter().any(|known| known == namespace) {
            return true;
        }
        let is_valid = NamedNodeRef::new(iri).is_ok();
        if is_valid && can_be_shared {
            namespace.clone_into(&mut self.namespaces[self.next]);
            self.next = (self.next + 1) % self.namespaces.len();
        }
        is_valid
    }

    /// Whether a literal is surely valid. One with a line end is not, since that may have been written without an
    /// escape.
    fn is_literal(&mut self, literal: LiteralRef<'_>) -> bool {
        memchr::memchr2(b'\n', b'\r', literal.value().as_bytes()).is_none()
            && match literal.language() {
                Some(language) if language == self.language => true,
                Some(language) => oxrdf::Literal::new_language_tagged_literal("", language)
                    .inspect(|_| language.clone_into(&mut self.language))
                    .is_ok(),
                None => {
                    ![rdf::LANG_STRING, rdf::DIR_LANG_STRING].contains(&literal.datatype())
                        && self.is_iri(literal.datatype().as_str())
                }
            }
    }
}
