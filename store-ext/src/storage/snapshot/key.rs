//! The *key* of a term: its encoding as bytes in a snapshot's dictionary.
//!
//! A key is a tag byte and then the term's text. Its parts are separated by bytes that never occur in UTF-8,
//! so nothing is escaped. The dictionary stores a key in two pieces: a *head* that many keys share, and a
//! *tail*.

use oxrdf::vocab::xsd;
use oxrdf::{BaseDirection, BlankNode, Literal, NamedNode, Term, TermRef, Triple};

use crate::storage::text::{TermKind, TermWriter};
use crate::value::Scalar;

pub(super) const IRI: u8 = b'<';
const BLANK: u8 = b'_';
const STRING: u8 = b'"';
const TAGGED: u8 = b'@';
const TYPED: u8 = b'^';
const TRIPLE: u8 = b'(';
const BEFORE_VALUE: u8 = 0xFF;
const BETWEEN_TERMS: u8 = 0xFE;

const FIRST_DOCUMENT: &str = "d0_";

/// The prefix for the labels of a document's blank nodes, which keeps them apart from those of other
/// documents.
pub(crate) fn blank_prefix_of_document(number: usize) -> String {
    format!("d{number}_")
}

/// The prefix that a label gets. Those of the first document get none, unless they look like a later
/// document's.
fn prefix_for<'p>(label: &str, blank_prefix: &'p str) -> &'p str {
    let is_like_later = || {
        label
            .strip_prefix('d')
            .is_some_and(|rest| rest.trim_start_matches(|c: char| c.is_ascii_digit()).starts_with('_'))
    };
    if blank_prefix == FIRST_DOCUMENT && !is_like_later() { "" } else { blank_prefix }
}

/// Appends the key of a term. A blank node's label gets `blank_prefix`, which keeps files apart.
pub(super) fn write(mut term: TermRef<'_>, blank_prefix: &str, key: &mut Vec<u8>) {
    // Only the object of a triple term can be one, so a loop is enough.
    while let TermRef::Triple(triple) = term {
        key.push(TRIPLE);
        for part in [triple.subject.as_ref().into(), triple.predicate.as_ref().into()] {
            write(part, blank_prefix, key);
            key.push(BETWEEN_TERMS);
        }
        term = triple.object.as_ref();
    }
    let mut append = |parts: &[&[u8]]| parts.iter().for_each(|part| key.extend_from_slice(part));
    match term {
        TermRef::NamedNode(iri) => append(&[&[IRI], iri.as_str().as_bytes()]),
        TermRef::BlankNode(blank) => append(&[
            &[BLANK],
            prefix_for(blank.as_str(), blank_prefix).as_bytes(),
            blank.as_str().as_bytes(),
        ]),
        TermRef::Literal(literal) => {
            let value = literal.value().as_bytes();
            if let Some(language) = literal.language() {
                let direction: &[u8] = match literal.direction() {
                    None => b"",
                    Some(BaseDirection::Ltr) => b"--ltr",
                    Some(BaseDirection::Rtl) => b"--rtl",
                };
                append(&[&[TAGGED], language.as_bytes(), direction, &[BEFORE_VALUE], value]);
            } else if literal.datatype() == xsd::STRING {
                append(&[&[STRING], value]);
            } else {
                append(&[&[TYPED], literal.datatype().as_str().as_bytes(), &[BEFORE_VALUE], value]);
            }
        }
        TermRef::Triple(_) => (),
    }
}

/// Appends the key of a triple term, from the two pieces of the key of each of its terms.
#[inline]
pub(super) fn write_triple(terms: [[&[u8]; 2]; 3], key: &mut Vec<u8>) {
    for (before, [head, tail]) in [TRIPLE, BETWEEN_TERMS, BETWEEN_TERMS].into_iter().zip(terms) {
        key.push(before);
        key.extend_from_slice(head);
        key.extend_from_slice(tail);
    }
}

/// The length of a key's head: the tag, with a namespace, a language or a datatype.
pub(super) fn head_length(key: &[u8]) -> usize {
    1 + match key.first() {
        Some(&IRI) => memchr::memrchr3(b'/', b'#', b':', key),
        Some(&(TAGGED | TYPED)) => memchr::memchr(BEFORE_VALUE, key),
        _ => None,
    }
    .unwrap_or(0)
}

/// The number of classes of terms. A snapshot numbers them class by class.
pub(super) const CLASSES: usize = 3;

/// The class of a term with this tag: 0 if it can be a subject, which keeps the tables over those dense; 2 if it can be
/// `=` to a different term; and 1 for the strings between.
pub(super) fn class(tag: u8) -> u8 {
    match tag {
        IRI | BLANK => 0,
        TYPED | TRIPLE => 2,
        _ => 1,
    }
}

/// The value of a key, if it is an `xsd:integer` that fits.
#[inline]
pub(super) fn integer([head, tail]: [&[u8]; 2]) -> Option<i64> {
    let [TYPED, datatype @ .., BEFORE_VALUE] = head else { return None };
    (datatype == xsd::INTEGER.as_str().as_bytes()).then_some(())?;
    let push = |value: i64, byte: &u8| byte.is_ascii_digit().then(|| 10 * value + i64::from(byte - b'0'));
    let short = (1..=18).contains(&tail.len()).then(|| tail.iter().try_fold(0, push)).flatten();
    short.or_else(|| str::from_utf8(tail).ok()?.parse().ok())
}

/// Whether a key may be that of a number below 0. One with no head is not looked into.
pub(super) fn may_be_negative([head, tail]: [&[u8]; 2]) -> bool {
    head.first().is_none_or(|tag| *tag == TYPED && tail.trim_ascii_start().starts_with(b"-"))
}

/// The value of a key, if it is an IRI or a string.
#[inline]
pub(super) fn text<'k>([head, tail]: [&'k [u8]; 2]) -> Option<Scalar<'k>> {
    let checked = |bytes: &'k [u8]| str::from_utf8(bytes).ok();
    Some(match head {
        [STRING] => Scalar::string(checked(tail)?),
        [TAGGED, tag @ .., BEFORE_VALUE] => Scalar::Text(checked(tail)?.into(), checked(tag)?.into()),
        [IRI, namespace @ ..] => Scalar::Iri(String::from_utf8([namespace, tail].concat()).ok()?.into()),
        _ => return None,
    })
}

/// Appends the term of a key to a list. `None` if it is of a rare kind, which [`read`] must decode.
#[inline(always)]
pub(super) fn append_to([head, tail]: [&[u8]; 2], list: &mut TermWriter) -> Option<()> {
    match head {
        [IRI, namespace @ ..] => list.push_parts(TermKind::Iri, [namespace, tail], &[]),
        [STRING] => list.push_parts(TermKind::String, [&[], tail], &[]),
        [BLANK] => list.push_parts(TermKind::BlankNode, [&[], tail], &[]),
        [TYPED, datatype @ .., BEFORE_VALUE] if !datatype.is_empty() => {
            list.push_parts(TermKind::Typed, [&[], tail], datatype)
        }
        [TAGGED, .., b'-', b'-', _, _, _, BEFORE_VALUE] => return None,
        [TAGGED, language @ .., BEFORE_VALUE] => {
            list.push_parts(TermKind::Tagged(None), [&[], tail], language)
        }
        _ => return None,
    }
    Some(())
}

/// Decodes the key that is `head` followed by `tail`. `None` if it is malformed.
pub(super) fn read([head, tail]: [&[u8]; 2]) -> Option<Term> {
    let text = |rest: &[u8]| {
        let mut bytes = Vec::with_capacity(rest.len() + tail.len());
        bytes.extend_from_slice(rest);
        bytes.extend_from_slice(tail);
        String::from_utf8(bytes).ok()
    };
    Some(match head {
        [IRI, rest @ ..] => NamedNode::new_unchecked(text(rest)?).into(),
        [BLANK, rest @ ..] => BlankNode::new_unchecked(text(rest)?).into(),
        [STRING, rest @ ..] => Literal::new_simple_literal(text(rest)?).into(),
        [TYPED, datatype @ .., BEFORE_VALUE] => {
            Literal::new_typed_literal(text(b"")?, NamedNode::new_unchecked(str::from_utf8(datatype).ok()?))
                .into()
        }
        [TAGGED, tag @ .., BEFORE_VALUE] => match str::from_utf8(tag).ok()?.split_once("--") {
            Some((language, direction)) => {
                let direction = if direction == "rtl" { BaseDirection::Rtl } else { BaseDirection::Ltr };
                Literal::new_directional_language_tagged_literal_unchecked(text(b"")?, language, direction)
                    .into()
            }
            None => {
                Literal::new_language_tagged_literal_unchecked(text(b"")?, str::from_utf8(tag).ok()?).into()
            }
        },
        [TRIPLE] => read_triple(tail)?,
        [] => read_whole(tail)?,
        _ => return None,
    })
}

fn read_whole(key: &[u8]) -> Option<Term> {
    read(key.split_at_checked(head_length(key))?.into())
}

/// Decodes a triple term from what follows its tag, with no recursion however deep it is.
fn read_triple(mut rest: &[u8]) -> Option<Term> {
    let mut open = Vec::new();
    let innermost = loop {
        let mut terms = rest.splitn(3, |byte| *byte == BETWEEN_TERMS);
        let mut next = || terms.next().filter(|key| key.first() != Some(&TRIPLE)).and_then(read_whole);
        open.push((next()?, next()?));
        match terms.next()? {
            [TRIPLE, inner @ ..] => rest = inner,
            object => break read_whole(object)?,
        }
    };
    open.into_iter().rev().try_fold(innermost, |object, (subject, predicate)| {
        Triple::from_terms(subject, predicate, object).ok().map(Term::from)
    })
}
