//! What the word before a cursor may become: a variable, a name of the data, a prefix or a keyword.

use std::ops::Range;

use indexmap::IndexSet;
use oxrdf::NamedNode;

use super::cursor::Prologue;
use super::print::Printer;
use super::tokens::{TokenClass, tokens};

const MOST_COMPLETIONS: usize = 100;

/// The usual ones come first.
const KEYWORDS: &str = "SELECT WHERE FILTER OPTIONAL LIMIT ORDER GROUP BY COUNT DISTINCT AS PREFIX MATCH SHORTEST BEST \
    MINIMIZE MAXIMIZE SUM LENGTH BIND VALUES UNION MINUS NOT AND OR IN EXISTS HAVING DESC ASC OFFSET ASK CONSTRUCT DESCRIBE \
    FROM NAMED GRAPH SERVICE SILENT BASE REDUCED UNDEF LATERAL ANY ALL GROUPS WALK TRAIL ACYCLIC SIMPLE UNNEST DEFINE SYNC \
    STEP FOR INTERSECT EXCEPT COMPLEMENT GOTO SAME DIFFERENT LET VIA MIN MAX AVG SAMPLE GROUP_CONCAT SEPARATOR STR LANG \
    LANGMATCHES LANGDIR DATATYPE BOUND IRI BNODE RAND ABS CEIL FLOOR ROUND CONCAT CONTAINS STRLEN STRSTARTS STRENDS \
    STRBEFORE STRAFTER SUBSTR REGEX REPLACE UCASE LCASE ENCODE_FOR_URI YEAR MONTH DAY HOURS MINUTES SECONDS TIMEZONE TZ NOW \
    ADJUST UUID STRUUID MD5 SHA1 SHA256 SHA384 SHA512 COALESCE IF STRLANG STRLANGDIR STRDT sameTerm isIRI isBlank \
    isLiteral isNumeric isTriple hasLang hasLangDir TRIPLE SUBJECT PREDICATE OBJECT INSERT DELETE DATA WITH USING LOAD INTO \
    CLEAR DROP CREATE ADD MOVE COPY TO DEFAULT true false";

pub(super) fn is_keyword(word: &str) -> bool {
    KEYWORDS.split(' ').any(|keyword| keyword.eq_ignore_ascii_case(word))
}

/// The bytes of the word that ends at `offset`, and what may replace them. `prologue` has the text's own declarations.
pub(crate) fn complete(
    text: &str,
    offset: usize,
    prologue: &Prologue,
    names: &[NamedNode],
) -> (Range<usize>, Vec<String>) {
    let Some(start) = text.get(..offset).and_then(start_of_word) else { return (offset..offset, Vec::new()) };
    let (word, prefixes) = (text[start..offset].to_lowercase(), prologue.usable_prefixes());
    let goes_on = |candidate: &str| candidate.to_lowercase().starts_with(&word);
    let short = || names.iter().map(|name| Printer(&prefixes).iri(name.as_ref()));
    let prefix_names = || prefixes.keys().map(|name| format!("{name}:")).filter(|name| goes_on(name));
    let candidates: Box<dyn Iterator<Item = String>> = match word.chars().next() {
        Some(sigil @ ('?' | '$')) => {
            let others =
                tokens(text).filter(|(class, span)| *class == TokenClass::Variable && span.start != start);
            Box::new(
                others
                    .map(move |(_, span)| format!("{sigil}{}", &text[span][1..]))
                    .filter(|name| goes_on(name)),
            )
        }
        Some('<') => Box::new(names.iter().map(ToString::to_string).filter(|iri| goes_on(iri))),
        None => Box::new(short()),
        Some(_) if word.contains(':') => {
            let (prefix, local) = text[start..offset].split_once(':').unwrap_or_default();
            let (namespace, local) = (prefixes.get(prefix), local.to_lowercase());
            let inside = names.iter().filter_map(move |name| name.as_str().strip_prefix(namespace?.as_str()));
            let inside = inside.filter(move |rest| {
                super::lexer::local_name(rest) == rest.len() && rest.to_lowercase().starts_with(&local)
            });
            Box::new(inside.map(move |rest| format!("{prefix}:{rest}")))
        }
        Some(_) => {
            let keywords = KEYWORDS.split(' ').filter(|keyword| goes_on(keyword)).map(str::to_owned);
            let by_local_name =
                short().filter(|name| name.rsplit(['/', '#', ':']).next().is_some_and(goes_on));
            Box::new(keywords.chain(by_local_name).chain(prefix_names()))
        }
    };
    let mut different = IndexSet::new();
    for candidate in candidates {
        if different.insert(candidate) && different.len() == MOST_COMPLETIONS {
            break;
        }
    }
    (start..offset, different.into_iter().collect())
}

/// Where the word at the end of a text starts. `None` inside a string or a comment, and after a whole term.
fn start_of_word(text: &str) -> Option<usize> {
    let (mut last, mut open_string, mut open_iri) = (None, None, None);
    for (class, span) in tokens(text) {
        match &text[span.clone()] {
            "\"" | "'" => open_string = Some(span.start),
            "<" => open_iri = Some(span.start),
            _ => (),
        }
        last = Some((class, span));
    }
    let is_iri = |rest: &str| rest.starts_with(char::is_alphabetic) && !rest.contains(char::is_whitespace);
    match last {
        _ if open_string.is_some_and(|start| !text[start..].contains('\n')) => None,
        _ if open_iri.is_some_and(|start| is_iri(&text[start + 1..])) => open_iri,
        Some((class, span)) if span.end == text.len() => match class {
            TokenClass::Word | TokenClass::Variable | TokenClass::PrefixedName => Some(span.start),
            TokenClass::Sign if matches!(&text[span.clone()], "?" | "$" | "<") => Some(span.start),
            TokenClass::Sign => Some(text.len()),
            _ => None,
        },
        _ => Some(text.len()),
    }
}
