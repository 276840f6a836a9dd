//! `REGEX` and `REPLACE`, with XPath's syntax. A pattern is compiled once for as long as it stays the same.
//!
//! A pattern runs in linear time, unless it has a back-reference or a look-around, which need backtracking.

use std::borrow::Cow;
use std::cell::{Cell, RefCell};
use std::fmt::Write;
use std::rc::Rc;

use super::Scalar;

/// The bytes that a compiled pattern may take.
const LARGEST_PROGRAM: usize = 64 << 20;

/// What XML allows at the start of a name, and what else it allows after that.
const NAME_START: &str = r":A-Z_a-z\xC0-\xD6\xD8-\xF6\xF8-\u02FF\u0370-\u037D\u037F-\u1FFF\u200C\u200D\u2070-\u218F\u2C00-\u2FEF\u3001-\uD7FF\uF900-\uFDCF\uFDF0-\uFFFD\x{10000}-\x{EFFFF}";
const NAME_REST: &str = r"\-.0-9\xB7\u0300-\u036F\u203F\u2040";

/// The usual blocks of Unicode. The regex crate knows only scripts, and takes `IsGreek` for one.
const BLOCKS: [(&str, &str); 7] = [
    ("{IsBasicLatin}", r"\x00-\x7F"),
    ("{IsLatin-1Supplement}", r"\x80-\xFF"),
    ("{IsLatinExtended-A}", r"\u0100-\u017F"),
    ("{IsLatinExtended-B}", r"\u0180-\u024F"),
    ("{IsCombiningDiacriticalMarks}", r"\u0300-\u036F"),
    ("{IsGeneralPunctuation}", r"\u2000-\u206F"),
    ("{IsCJKUnifiedIdeographs}", r"\u4E00-\u9FFF"),
];

/// Why a call had no value.
pub(crate) enum RegexFault {
    /// An expression error, as SPARQL defines it. The user should hear of it all the same.
    Invalid { pattern: String, cause: String },
    /// The pattern is valid, so the query must fail.
    TooCostly { pattern: String },
}

enum Matcher {
    Linear(regex::Regex),
    Backtracking(fancy_regex::Regex),
}

/// A compiled pattern.
pub(crate) struct Regex {
    engine: Matcher,
    matches_nothing: bool,
}

/// The pattern that one call in a query used last, with its flags.
pub(crate) struct RegexCache {
    last: RefCell<Option<(String, String, Option<Regex>)>>,
    fault: Rc<Cell<Option<RegexFault>>>,
}

/// Rewrites what XPath has and the regex crate lacks or reads otherwise. `is_spaced` is the flag `x`.
fn translated(pattern: &str, is_spaced: bool) -> String {
    let (mut text, mut rest, mut open_classes) = (String::new(), pattern.chars(), 0_usize);
    while let Some(c) = rest.next() {
        match c {
            ' ' | '\t' | '\n' | '\r' if is_spaced && open_classes == 0 => (),
            '\\' => {
                let (letter, after) = (rest.next(), rest.as_str());
                let class = match (letter, BLOCKS.iter().find(|(name, _)| after.starts_with(name))) {
                    (Some('i' | 'I'), _) => [NAME_START, ""],
                    (Some('c' | 'C'), _) => [NAME_START, NAME_REST],
                    (Some('p' | 'P'), Some((name, range))) => {
                        rest = after[name.len()..].chars();
                        [range, ""]
                    }
                    _ => {
                        text.extend([c].into_iter().chain(letter));
                        continue;
                    }
                };
                text.extend([
                    if letter.is_some_and(char::is_uppercase) { "[^" } else { "[" },
                    class[0],
                    class[1],
                    "]",
                ]);
            }
            '-' if open_classes > 0 && rest.as_str().starts_with('[') => text.push_str("--"),
            '&' | '~' if open_classes > 0 && !rest.as_str().trim_start_matches('&').starts_with('[') => {
                text.extend(['\\', c])
            }
            _ => {
                open_classes = (open_classes + usize::from(c == '[')).saturating_sub(usize::from(c == ']'));
                text.push(c);
            }
        }
    }
    text
}

impl Regex {
    fn new(pattern: &str, flags: &str) -> Result<Self, RegexFault> {
        let invalid = |cause: String| RegexFault::Invalid { pattern: pattern.to_owned(), cause };
        if let Some(flag) = flags.chars().find(|flag| !"smixq".contains(*flag)) {
            return Err(invalid(format!("there is no flag {flag}")));
        }
        let mut text: String = ["s", "m", "i"]
            .iter()
            .filter(|flag| flags.contains(**flag))
            .flat_map(|flag| ["(?", flag, ")"])
            .collect();
        text += &if flags.contains('q') {
            regex::escape(pattern)
        } else {
            translated(pattern, flags.contains('x'))
        };
        let engine = match regex::RegexBuilder::new(&text).size_limit(LARGEST_PROGRAM).build() {
            Ok(linear) => Matcher::Linear(linear),
            Err(regex::Error::CompiledTooBig(_)) => {
                return Err(RegexFault::TooCostly { pattern: pattern.to_owned() });
            }
            Err(error) => {
                let report = error.to_string();
                let cause = report.rsplit("error: ").next().unwrap_or_default();
                let backtracks = cause.contains("backreferences") || cause.contains("look-around");
                let compiled = backtracks.then(|| fancy_regex::Regex::new(&text).ok()).flatten();
                Matcher::Backtracking(compiled.ok_or_else(|| invalid(cause.to_owned()))?)
            }
        };
        let regex = Self { engine, matches_nothing: false };
        Ok(Self { matches_nothing: regex.is_match("") == Some(true), ..regex })
    }

    /// `None` if it has backtracked too often.
    #[inline]
    pub fn is_match(&self, text: &str) -> Option<bool> {
        match &self.engine {
            Matcher::Linear(regex) => Some(regex.is_match(text)),
            Matcher::Backtracking(regex) => regex.is_match(text).ok(),
        }
    }

    /// XPath's replacement in the regex crate's syntax. `None` if it is not valid.
    fn template<'r>(&self, replacement: &'r str, is_literal: bool) -> Option<Cow<'r, str>> {
        if !replacement.contains(['$', '\\']) {
            return Some(replacement.into());
        } else if is_literal {
            return Some(replacement.replace('$', "$$").into());
        }
        let groups = match &self.engine {
            Matcher::Linear(regex) => regex.captures_len(),
            Matcher::Backtracking(regex) => regex.captures_len(),
        };
        let (mut template, mut rest) = (String::new(), replacement.chars().peekable());
        while let Some(c) = rest.next() {
            match c {
                '\\' if rest.next_if_eq(&'$').is_some() => template.push_str("$$"),
                '\\' => template.push(rest.next_if_eq(&'\\')?),
                '$' => {
                    // A further digit belongs to the number only if there is such a group.
                    let mut group = rest.next()?.to_digit(10)? as usize;
                    while let Some(longer) =
                        rest.peek().and_then(|digit| Some(group * 10 + digit.to_digit(10)? as usize))
                        && longer < groups.max(10)
                    {
                        (group, _) = (longer, rest.next());
                    }
                    write!(template, "${{{group}}}").ok()?;
                }
                _ => template.push(c),
            }
        }
        Some(template.into())
    }
}

impl RegexCache {
    /// It leaves the last fault that it meets in `fault`.
    pub fn new(fault: &Rc<Cell<Option<RegexFault>>>) -> Self {
        Self { last: RefCell::default(), fault: Rc::clone(fault) }
    }

    fn note(&self, fault: RegexFault) {
        let worse = self.fault.take().filter(|known| matches!(known, RegexFault::TooCostly { .. }));
        self.fault.set(worse.or(Some(fault)));
    }

    /// Calls `work` with the compiled pattern, if it is valid.
    pub fn with<R>(
        &self,
        pattern: &Scalar<'_>,
        flags: Option<&Scalar<'_>>,
        work: impl FnOnce(&Regex) -> R,
    ) -> Option<R> {
        let (pattern, flags) = (pattern.as_plain_string()?, flags.map_or(Some(""), Scalar::as_plain_string)?);
        let mut last = self.last.borrow_mut();
        last.take_if(|(known, its_flags, _)| known != pattern || its_flags != flags);
        let (_, _, regex) = last.get_or_insert_with(|| {
            (
                pattern.to_owned(),
                flags.to_owned(),
                Regex::new(pattern, flags).map_err(|fault| self.note(fault)).ok(),
            )
        });
        regex.as_ref().map(work)
    }

    /// `REGEX(text, pattern, flags)`.
    pub(super) fn matches(&self, arguments: &[Scalar<'_>]) -> Option<bool> {
        let [Scalar::Text(text, _), source, flags @ ..] = arguments else { return None };
        let outcome = self.with(source, flags.first(), |regex| regex.is_match(text))?;
        if outcome.is_none() {
            self.note(RegexFault::TooCostly { pattern: source.as_plain_string()?.to_owned() });
        }
        outcome
    }

    /// `REPLACE(text, pattern, replacement, flags)`.
    pub(super) fn replace<'t>(&self, arguments: &[Scalar<'t>]) -> Option<Scalar<'t>> {
        let [Scalar::Text(text, tag), source, replacement, flags @ ..] = arguments else { return None };
        let (pattern, replacement) = (source.as_plain_string()?, replacement.as_plain_string()?);
        let is_literal =
            flags.first().and_then(Scalar::as_plain_string).is_some_and(|flags| flags.contains('q'));
        let invalid =
            |cause: &str| RegexFault::Invalid { pattern: pattern.to_owned(), cause: cause.to_owned() };
        let replaced = self.with(source, flags.first(), |regex| {
            if regex.matches_nothing {
                return Err(invalid("REPLACE takes no pattern that matches the empty string; write + for *"));
            }
            let template = regex.template(replacement, is_literal).ok_or_else(|| {
                invalid(r"in a replacement, $ is followed by the number of a group, and \ by $ or \")
            })?;
            match &regex.engine {
                Matcher::Linear(regex) => Ok(regex.replace_all(text, &*template)),
                Matcher::Backtracking(regex) => regex
                    .try_replacen(text, 0, &*template)
                    .map_err(|_| RegexFault::TooCostly { pattern: pattern.to_owned() }),
            }
        })?;
        Some(Scalar::Text(replaced.map_err(|fault| self.note(fault)).ok()?.into_owned().into(), tag.clone()))
    }
}
