//! `REGEX` and `REPLACE`. A pattern is compiled once for as long as it stays the same.

use std::borrow::Cow;
use std::cell::RefCell;

use regex::{Regex, RegexBuilder};

use super::Scalar;

/// The bytes that a compiled pattern may take. A larger one is an expression error.
const LARGEST_PROGRAM: usize = 1_000_000;

/// The pattern that one call in a query used last, with its flags.
#[derive(Default)]
pub(crate) struct RegexCache(RefCell<Option<(String, String, Option<Regex>)>>);

fn compile(pattern: &str, flags: &str) -> Option<Regex> {
    flags.chars().all(|flag| "smixq".contains(flag)).then_some(())?;
    let pattern = if flags.contains('q') { Cow::Owned(regex::escape(pattern)) } else { pattern.into() };
    RegexBuilder::new(&pattern)
        .dot_matches_new_line(flags.contains('s'))
        .multi_line(flags.contains('m'))
        .case_insensitive(flags.contains('i'))
        .ignore_whitespace(flags.contains('x'))
        .size_limit(LARGEST_PROGRAM)
        .build()
        .ok()
}

impl RegexCache {
    /// Calls `work` with the compiled pattern, if it is valid.
    pub fn with<R>(
        &self,
        pattern: &Scalar<'_>,
        flags: Option<&Scalar<'_>>,
        work: impl FnOnce(&Regex) -> R,
    ) -> Option<R> {
        let (pattern, flags) = (pattern.as_plain_string()?, flags.map_or(Some(""), Scalar::as_plain_string)?);
        let mut last = self.0.borrow_mut();
        last.take_if(|(known, its_flags, _)| known != pattern || its_flags != flags);
        let (_, _, regex) =
            last.get_or_insert_with(|| (pattern.to_owned(), flags.to_owned(), compile(pattern, flags)));
        regex.as_ref().map(work)
    }

    /// `REGEX(text, pattern, flags)`.
    pub(super) fn matches(&self, arguments: &[Scalar<'_>]) -> Option<bool> {
        let [Scalar::Text(text, _), pattern, flags @ ..] = arguments else { return None };
        self.with(pattern, flags.first(), |regex| regex.is_match(text))
    }

    /// `REPLACE(text, pattern, replacement, flags)`.
    pub(super) fn replace<'t>(&self, arguments: &[Scalar<'t>]) -> Option<Scalar<'t>> {
        let [Scalar::Text(text, tag), pattern, replacement, flags @ ..] = arguments else { return None };
        let replacement = replacement.as_plain_string()?;
        let replaced = self.with(pattern, flags.first(), |regex| regex.replace_all(text, replacement))?;
        Some(Scalar::Text(replaced.into_owned().into(), tag.clone()))
    }
}
