//! The functions on strings, from section 17.4.3 of SPARQL 1.1. A result keeps the language tag of its source.

use std::borrow::Cow;
use std::ops::Range;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::Scalar;

/// All but the unreserved characters of RFC 3986.
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~');

/// The texts of two strings that may be searched for each other: the second has no tag, or that of the first.
#[inline]
pub(super) fn compatible<'s>(first: &'s Scalar<'_>, second: &'s Scalar<'_>) -> Option<(&'s str, &'s str)> {
    let (Scalar::Text(text, tag), Scalar::Text(part, its_tag)) = (first, second) else { return None };
    (its_tag.is_empty() || its_tag == tag).then_some((text, part))
}

/// A string with other text and the same tag.
pub(super) fn map<'t>(source: &Scalar<'t>, change: impl FnOnce(&str) -> String) -> Option<Scalar<'t>> {
    let Scalar::Text(text, tag) = source else { return None };
    Some(Scalar::Text(change(text).into(), tag.clone()))
}

/// These bytes of a string. They stay borrowed if the string is.
fn slice<'t>(source: &Scalar<'t>, bytes: Range<usize>) -> Option<Scalar<'t>> {
    let Scalar::Text(text, tag) = source else { return None };
    let part = match text {
        Cow::Borrowed(text) => Cow::Borrowed(text.get(bytes)?),
        Cow::Owned(text) => Cow::Owned(text.get(bytes)?.to_owned()),
    };
    Some(Scalar::Text(part, tag.clone()))
}

pub(super) fn length(source: &Scalar<'_>) -> Option<i64> {
    let Scalar::Text(text, _) = source else { return None };
    text.chars().count().try_into().ok()
}

/// The characters from position `start` on, counted from 1. Positions outside the string hold nothing.
pub(super) fn substring<'t>(source: &Scalar<'t>, start: i64, length: Option<i64>) -> Option<Scalar<'t>> {
    let Scalar::Text(text, _) = source else { return None };
    let byte_at = |position: i64| {
        let before = usize::try_from(position.saturating_sub(1)).unwrap_or(0);
        text.char_indices().nth(before).map_or(text.len(), |(byte, _)| byte)
    };
    let end = length.map_or(text.len(), |length| byte_at(start.saturating_add(length)));
    slice(source, byte_at(start).min(end)..end)
}

/// `STRAFTER` if `after`, and else `STRBEFORE`. Where the part does not occur, the result has no tag.
pub(super) fn beside<'t>(source: &Scalar<'t>, part: &Scalar<'_>, after: bool) -> Option<Scalar<'t>> {
    let (text, part) = compatible(source, part)?;
    match text.find(part) {
        Some(at) if after => slice(source, at + part.len()..text.len()),
        Some(at) => slice(source, 0..at),
        None => Some(Scalar::string("")),
    }
}

/// The result has a tag if all the parts have the same one.
pub(super) fn concatenate<'t>(parts: &[Scalar<'t>]) -> Option<Scalar<'t>> {
    let (mut whole, mut shared_tag) = (String::new(), None);
    for part in parts {
        let Scalar::Text(text, tag) = part else { return None };
        whole.push_str(text);
        if shared_tag.get_or_insert_with(|| tag.clone()) != tag {
            shared_tag = Some(Cow::Borrowed(""));
        }
    }
    Some(Scalar::Text(whole.into(), shared_tag.unwrap_or_default()))
}

pub(super) fn encode_for_uri(source: &Scalar<'_>) -> Option<Scalar<'static>> {
    let Scalar::Text(text, _) = source else { return None };
    Some(Scalar::string(utf8_percent_encode(text, RESERVED).to_string()))
}

/// Basic filtering, from section 3.3.1 of RFC 4647.
pub(crate) fn language_matches(language: &str, range: &str) -> bool {
    if range == "*" {
        return !language.is_empty();
    }
    language.split_at_checked(range.len()).is_some_and(|(start, rest)| {
        start.eq_ignore_ascii_case(range) && (rest.is_empty() || rest.starts_with('-'))
    })
}
