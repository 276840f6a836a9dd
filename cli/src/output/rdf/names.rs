//! The names that Turtle and XML allow. Both build them from the same letters.

use oxigraph::model::{BlankNode, NamedOrBlankNode, Term, TermRef};

/// The start of a label that [`fit_label`] has changed.
const CHANGED: &str = "x-";

/// Turtle's `PN_CHARS_BASE`.
fn is_letter(c: char) -> bool {
    matches!(u32::from(c), 0x41..=0x5A | 0x61..=0x7A | 0xC0..=0xD6 | 0xD8..=0xF6 | 0xF8..=0x2FF | 0x370..=0x37D
        | 0x37F..=0x1FFF | 0x200C..=0x200D | 0x2070..=0x218F | 0x2C00..=0x2FEF | 0x3001..=0xD7FF | 0xF900..=0xFDCF
        | 0xFDF0..=0xFFFD | 0x1_0000..=0xE_FFFF)
}

pub(super) fn starts_xml_name(c: char) -> bool {
    is_letter(c) || c == '_'
}

/// XML's `NameChar` without the colon, which is Turtle's `PN_CHARS` with the dot.
pub(super) fn continues_name(c: char) -> bool {
    matches!(c, '0'..='9' | '-' | '.' | '\u{B7}' | '\u{300}'..='\u{36F}' | '\u{203F}' | '\u{2040}')
        || starts_xml_name(c)
}

pub(super) fn is_xml_name(name: &str) -> bool {
    name.starts_with(starts_xml_name) && name.chars().all(continues_name)
}

pub(super) fn is_turtle_prefix(name: &str) -> bool {
    name.is_empty() || name.starts_with(is_letter) && is_xml_name(name) && !name.ends_with('.')
}

/// Whether [`fit_label`] leaves a label as it is.
fn is_fit_label(label: &str, is_xml: bool) -> bool {
    let may_start = |c: char| starts_xml_name(c) || !is_xml && c.is_ascii_digit();
    label.starts_with(may_start)
        && label.chars().all(continues_name)
        && !label.ends_with('.')
        && !label.starts_with(CHANGED)
}

/// Gives a blank node a label that Turtle or XML can write. Different labels stay different.
pub(super) fn fit_label(node: &mut BlankNode, is_xml: bool) {
    if !is_fit_label(node.as_str(), is_xml) {
        let escape =
            |c: char| if c.is_ascii_alphanumeric() { c.to_string() } else { format!("_{:x}_", u32::from(c)) };
        *node = BlankNode::new_unchecked(
            CHANGED.to_owned() + &node.as_str().chars().map(escape).collect::<String>(),
        );
    }
}

/// Whether [`with_fit_labels`] may change the term.
pub fn has_unfit_label(term: TermRef<'_>) -> bool {
    matches!(term, TermRef::BlankNode(node) if !is_fit_label(node.as_str(), false)) || term.is_triple()
}

/// The term with labels that Turtle can write.
pub fn with_fit_labels(term: &Term) -> Term {
    let mut whole = term.clone();
    let mut term = &mut whole;
    while let Term::Triple(triple) = term {
        if let NamedOrBlankNode::BlankNode(node) = &mut triple.subject {
            fit_label(node, false);
        }
        term = &mut triple.object;
    }
    if let Term::BlankNode(node) = term {
        fit_label(node, false);
    }
    whole
}

/// The IRI with `\u` escapes, if it has characters that would end it early. Only a lenient load lets those in.
pub(super) fn escaped_iri(iri: &str) -> Option<String> {
    let ends_it = |byte: u8| matches!(byte, 0..b' ' | b'<' | b'>' | b'\\');
    let escape = |c: char| {
        if u8::try_from(c).is_ok_and(ends_it) { format!("\\u{:04X}", u32::from(c)) } else { c.to_string() }
    };
    iri.bytes().any(ends_it).then(|| iri.chars().map(escape).collect())
}
