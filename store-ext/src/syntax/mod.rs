//! The parser: from text to plain SPARQL with placeholders, and the extensions that those stand for.
//!
//! spargebra reads the text first, and whatever it accepts is plain SPARQL. It has no hook for new syntax, so for
//! any other text [`scan`] walks the query, parses each extension (an extended path, a `MATCH` or an `UNNEST`), and
//! writes a placeholder IRI in its place. spargebra then parses the edited text. This stage knows nothing of
//! graphs.
//!
//! - [`lexer`] and [`cursor`] read tokens and terms.
//! - [`path`], [`test`](mod@test), [`selection`] and [`clause`] are the grammar of the extensions, by recursive
//!   descent.
//! - [`repair`] mends the places where spargebra departs from SPARQL's grammar.
//! - [`slips`] and [`grouping`] explain common mistakes, once a text has failed.
//! - [`scope`] tracks the variables that are bound, and [`size`] refuses a text that is too large to parse safely.
//! - [`print`](mod@print) writes a path as text, and [`route`] reads and writes the literal of a route.
//! - [`tokens`](mod@tokens) and [`completion`] serve editors, on a text that need not be valid.

mod annotate;
mod clause;
mod completion;
mod cursor;
mod error;
mod grouping;
mod lexer;
mod path;
mod prefixes;
mod print;
mod repair;
mod route;
mod scan;
mod scope;
mod selection;
mod size;
mod slips;
mod sparql;
mod stack_safe;
mod test;
mod tokens;
mod update;

use std::ops::Range;
use std::str::FromStr;
use std::sync::Arc;

pub(crate) use completion::complete;
pub(crate) use cursor::Prologue;
pub use error::{SyntaxError, SyntaxErrorKind};
use oxrdf::{BlankNode, NamedNode, Term, Variable};
pub(crate) use print::Printer;
pub(crate) use repair::decode_iri;
pub use route::{NotARoute, Route, RouteStep};
pub(crate) use scope::VariableOrigin;
pub(crate) use size::{LARGEST_STACK, MAX_TEXT, stack_needed};
use spargebra::SparqlParser;
pub(crate) use stack_safe::StackSafeQuery;
pub use tokens::{TokenClass, tokens};
pub(crate) use update::{ParsedUpdate, Transfer, UpdatePart, parse_update};

use crate::path::{MAX_SLOTS, Match, Path, PathExpr, Test, lower, lower_routes};
use cursor::Cursor;
use scan::Scanner;

/// A query in which each extended path has become a triple pattern with a placeholder predicate.
#[derive(Clone)]
pub(crate) struct Parsed {
    pub query: StackSafeQuery,
    /// The extension that each placeholder stands for, by its number.
    pub extensions: Vec<Extension>,
    pub placeholders: Placeholders,
    /// Stack space that oxigraph's recursions over this query may need.
    pub stack: usize,
    /// Each `DEFINE`, as a `CONSTRUCT` query.
    pub definitions: Vec<Parsed>,
}

/// A part of a query that SPARQL does not have.
#[derive(Clone)]
pub(crate) struct Extension {
    pub construct: Construct,
    pub variables: Vec<PathVariable>,
}

/// The kinds of extension.
#[derive(Clone)]
pub(crate) enum Construct {
    Path(Path),
    Match(Arc<Match>),
    /// An `UNNEST`, with the variables for the parts of a step. The route is the extension's one input variable.
    Unnest(Vec<Variable>),
}

impl Extension {
    /// The variables that it binds, apart from a path's ends. Each comes with whether every row has a value for it.
    pub fn outputs(&self) -> Vec<(Variable, bool)> {
        const REIFIER: usize = 5;
        match &self.construct {
            Construct::Path(_) => {
                let results =
                    self.variables.iter().filter(|variable| variable.origin == VariableOrigin::Result);
                results.map(|variable| (variable.name.clone(), true)).collect()
            }
            Construct::Match(pattern) => pattern.outputs(),
            Construct::Unnest(parts) => {
                parts.iter().cloned().zip((0..).map(|part| part != REIFIER)).collect()
            }
        }
    }

    /// All the paths in it.
    pub fn paths(&self) -> Vec<Path> {
        match &self.construct {
            Construct::Path(path) => vec![path.clone()],
            Construct::Match(pattern) => pattern.paths().cloned().collect(),
            Construct::Unnest(_) => Vec::new(),
        }
    }
}

/// A free variable of an extension: one that it uses, and that no `LET` in it names.
#[derive(Clone)]
pub(crate) struct PathVariable {
    pub name: Variable,
    pub origin: VariableOrigin,
    /// The error to give unless the caller supplies a value. It is set if nothing in the query binds the variable.
    pub refusal: Option<SyntaxError>,
}

/// The IRIs that stand for a query's extensions: a random prefix and a number. They are never shown, so no query or
/// data can hold one.
#[derive(Clone)]
pub(crate) struct Placeholders(String);

impl Placeholders {
    pub fn new() -> Self {
        Self(format!("urn:sparpath:{}:", BlankNode::default().as_str()))
    }

    pub fn iri(&self, number: usize) -> NamedNode {
        NamedNode::new_unchecked(format!("{}{number}", self.0))
    }

    pub fn number(&self, iri: &NamedNode) -> Option<usize> {
        iri.as_str().strip_prefix(&self.0)?.parse().ok()
    }

    /// The predicate of the dummy triples that tell spargebra which variables an extension binds.
    fn declaration(&self) -> &str {
        &self.0
    }

    /// Whether the IRI is one of these placeholders, or their predicate for declarations.
    pub fn owns(&self, iri: &NamedNode) -> bool {
        iri.as_str().starts_with(&self.0)
    }
}

/// Parses a query. The `given` variables are bound before its first pattern.
pub(crate) fn parse_query(
    text: &str,
    prologue: &Prologue,
    given: &[Variable],
) -> Result<Parsed, SyntaxError> {
    let stack = stack_needed(text)?;
    let placeholders = Placeholders::new();
    stacker::maybe_grow(stack, stack, || {
        // Whatever spargebra accepts keeps spargebra's reading.
        if let Some(query) = sparql::parse_plain(text, prologue, SparqlParser::parse_query) {
            return Ok(Parsed {
                query: StackSafeQuery::new(query, stack),
                extensions: Vec::new(),
                placeholders,
                stack,
                definitions: Vec::new(),
            });
        }
        let mut scanner = Scanner::new(Cursor::new(text, prologue.clone()), given);
        scanner.query()?;
        // Parses a `DEFINE`, or the main query, on its own: all else but the prologue is cut from the text.
        let part = |span: Range<usize>, mut edits: Vec<(Range<usize>, String)>| {
            let inside = scanner.extensions.iter().filter(|(_, place)| span.contains(&place.start));
            let (extensions, places): (Vec<_>, Vec<_>) = inside.cloned().unzip();
            let prologue_end = scanner.definitions.first().map_or(span.start, |first| first.start);
            edits.insert(0, (prologue_end..span.start, String::new()));
            edits.extend(placeholder_edits(text, &placeholders, &extensions, places));
            edits.extend((span.end < text.len()).then(|| (span.end..text.len(), String::new())));
            let query = sparql::parse_edited(text, edits, prologue, SparqlParser::parse_query)?;
            Ok(Parsed {
                query: StackSafeQuery::new(query, stack),
                extensions,
                placeholders: placeholders.clone(),
                stack,
                definitions: Vec::new(),
            })
        };
        let definitions = scanner.definitions.iter().map(|span| {
            part(span.clone(), vec![(span.start..span.start + "DEFINE".len(), "CONSTRUCT".to_owned())])
        });
        let definitions = definitions.collect::<Result<_, SyntaxError>>()?;
        let main = scanner.definitions.last().map_or(0, |last| last.end)..text.len();
        Ok(Parsed { definitions, ..part(main, Vec::new())? })
    })
    .map_err(|error| slips::explain(error, text))
}

/// What stands before the expression of a `FILTER` test, to make a query of it.
const FILTER_OPENING: &str = "ASK{FILTER(";

/// Parses the expression of a `FILTER` test, as the only filter of a query.
pub(crate) fn parse_filter(
    expression: &str,
    prologue: &Prologue,
    given: &[Variable],
) -> Result<Parsed, SyntaxError> {
    let parsed = parse_query(&format!("{FILTER_OPENING}{expression})}}"), prologue, given)?;
    parsed.check_variables(|_| false).map(|()| parsed)
}

/// The edits of the text that put a placeholder in the place of each extension.
fn placeholder_edits(
    text: &str,
    placeholders: &Placeholders,
    extensions: &[Extension],
    places: Vec<Range<usize>>,
) -> Vec<(Range<usize>, String)> {
    let mut cursor = Cursor::new(text, Prologue::default());
    let edits = extensions.iter().zip(places).enumerate().map(|(number, (extension, place))| {
        let replacement = placeholder_text(placeholders, number, extension);
        cursor.seek(place.end);
        // spargebra would take the sign of an object for a repeat of the placeholder.
        let is_signed =
            matches!(extension.construct, Construct::Path(_)) && cursor.peek().is_number_with_plus();
        match is_signed.then(|| cursor.literal()) {
            Some(Ok(object)) => (place.start..cursor.position(), format!("{replacement}{object} ")),
            _ => (place, replacement),
        }
    });
    edits.collect()
}

/// The text that takes the place of an extension.
///
/// spargebra must know the variables that the extension binds, for `SELECT *` and `GROUP BY`. So the text declares
/// them: in dummy triples those that every row has, and the others in a `VALUES` table.
fn placeholder_text(placeholders: &Placeholders, number: usize, extension: &Extension) -> String {
    let (outputs, marker, declaration) =
        (extension.outputs(), placeholders.iri(number), placeholders.declaration());
    let names =
        |wanted: bool| outputs.iter().filter(move |(_, certain)| *certain == wanted).map(|(name, _)| name);
    let declarations: String = names(true).map(|name| format!(" <{declaration}> {name} ;")).collect();
    if let Construct::Path(_) = extension.construct {
        return format!("{declarations} {marker} ");
    }
    let header: String = names(false).map(|name| format!("{name} ")).collect();
    let [unbound, bound] =
        ["UNDEF ".to_owned(), format!("<{declaration}> ")].map(|cell| cell.repeat(names(false).count()));
    let table =
        if header.is_empty() { header } else { format!("VALUES ({header}) {{ ({bound}) ({unbound}) }}") };
    format!(" {{ {marker} {declarations} {marker} {marker} {table} }} ")
}

impl Parsed {
    /// Fails on the first variable of an extension that gets no value: not from an earlier pattern, not from its
    /// own path, and not from the caller (`supplied`).
    pub fn check_variables(&self, supplied: impl Fn(&Variable) -> bool) -> Result<(), SyntaxError> {
        let of_definitions = self.definitions.iter().flat_map(|definition| &definition.extensions);
        let own =
            self.extensions.iter().flat_map(|extension| &extension.variables).filter(|v| !supplied(&v.name));
        let mut variables = of_definitions.flat_map(|extension| &extension.variables).chain(own);
        variables.find_map(|variable| variable.refusal.clone()).map_or(Ok(()), Err)
    }

    /// Whether the query is standard SPARQL.
    pub fn is_plain(&self) -> bool {
        self.extensions.is_empty() && self.definitions.is_empty()
    }
}

/// Checks the rules that hold for a path wherever it stands. `locate` finds a variable in its text.
fn check_path(
    path: &Path,
    for_routes: bool,
    locate: impl Fn(Option<&Variable>) -> Range<usize>,
    text: &str,
) -> Result<(), SyntaxError> {
    if let Some(variable) = path.unfixed_let() {
        return Err(SyntaxError::unfixed_let(variable, text, locate(Some(variable))));
    }
    let free: Vec<_> = path.free_variables().into_iter().map(|(variable, _)| variable).collect();
    if (if for_routes { lower_routes } else { lower })(path, &free).is_none() {
        return Err(too_many_variables(text, locate(None)));
    }
    Ok(())
}

fn too_many_variables(text: &str, span: Range<usize>) -> SyntaxError {
    let message = format!("more than {MAX_SLOTS} variables are in use at one place of this path");
    SyntaxError::new(SyntaxErrorKind::TooLarge, message, text, span)
}

/// Checks a path that stands alone, so that nothing can bind its variables, and returns what it means.
pub(crate) fn lower_closed(path: &Path) -> Result<PathExpr, SyntaxError> {
    check_path(path, false, |_| 0..0, "")?;
    match path.free_variables().iter().find(|(_, needed)| *needed) {
        Some((variable, _)) => Err(SyntaxError::unbound(variable, "", 0..0)),
        None => lower(path, &[]).ok_or_else(|| too_many_variables("", 0..0)),
    }
}

/// Parses a path on its own.
pub(crate) fn parse_path(text: &str, prologue: &Prologue) -> Result<Path, SyntaxError> {
    let mut scanner = Scanner::new(Cursor::new(text, prologue.clone()), &[]);
    let path = scanner.enclosed(Scanner::path)?;
    scanner.cursor.expect_end("the end of the path")?;
    check_path(&path, false, |variable| scanner.cursor.locate(variable, 0..text.len()), text)?;
    Ok(path)
}

/// The keywords of a text. Where `<` and `>` may be operators, the words between them count too.
pub(crate) fn keywords(text: &str) -> impl Iterator<Item = &str> {
    let tokens = std::iter::successors(Some(lexer::token_at(text, 0, false)), |token| {
        let compares = token.kind == lexer::TokenKind::Iri && token.text.contains('(');
        (token.kind != lexer::TokenKind::End)
            .then(|| lexer::token_at(text, if compares { token.start + 1 } else { token.end() }, false))
    });
    tokens.filter(|token| token.kind == lexer::TokenKind::Word).map(|token| token.text)
}

/// Parses an IRI or a literal on its own.
pub(crate) fn parse_term(text: &str, prologue: &Prologue) -> Result<Term, SyntaxError> {
    let mut cursor = Cursor::new(text, prologue.clone());
    let term = match cursor.peek() {
        token if token.is_predicate() => cursor.predicate()?.into(),
        token if token.starts_literal() => cursor.literal()?.into(),
        _ => return Err(cursor.expected("an IRI or a literal")),
    };
    cursor.expect_end("the end of the term").map(|()| term)
}

impl FromStr for Path {
    type Err = SyntaxError;

    /// Parses a path with full IRIs. [`PathEvaluator::parse_path`](crate::PathEvaluator::parse_path) knows prefixes.
    fn from_str(text: &str) -> Result<Self, SyntaxError> {
        parse_path(text, &Prologue::default())
    }
}

impl Path {
    /// Parses the text that a snapshot keeps of an index. Its data may have been loaded leniently.
    pub(crate) fn of_index(text: &str) -> Option<Self> {
        parse_path(text, &Prologue { is_lenient: true, ..Prologue::default() }).ok()
    }
}

impl Test {
    /// `FILTER(e)`: the SPARQL expression is true with `$this` set to the term. Write IRIs in full.
    ///
    /// ```
    /// let test = sparpath::Test::filter("isIRI($this)")?;
    /// assert_eq!(test.to_string(), "FILTER(isIRI($this))");
    /// # Ok::<_, sparpath::SyntaxError>(())
    /// ```
    pub fn filter(expression: &str) -> Result<Self, SyntaxError> {
        let text = format!("({expression}\n)");
        let mut scanner = Scanner::new(Cursor::new(&text, Prologue::default()), &[]);
        let test = scanner.filter_test()?;
        scanner.cursor.expect_end("the end of the expression")?;
        Ok(test)
    }
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::path::{Path, PathBuf};

    use spargebra::Query;

    use super::*;

    /// The W3C's negative syntax tests that spargebra accepts.
    const INVALID: [&str; 3] =
        ["nested-aggregate-functions.rq", "tripleterm-subject-03.rq", "tripleterm-subject-06.rq"];

    fn queries_under(folder: &Path, found: &mut Vec<PathBuf>) {
        for entry in fs::read_dir(folder).unwrap() {
            let path = entry.unwrap().path();
            if path.is_dir() {
                queries_under(&path, found);
            } else if path.extension().is_some_and(|extension| extension == "rq") {
                found.push(path);
            }
        }
    }

    /// Valid SPARQL goes to spargebra unchanged. Beside an extension it must get through the scanner too,
    /// with nothing replaced, so that its algebra is the same. `SPARPATH_MORE_QUERIES` names a further folder.
    #[test]
    fn the_scanner_leaves_valid_sparql_alone() {
        let mut files = Vec::new();
        queries_under(&Path::new(env!("CARGO_MANIFEST_DIR")).join("../fixtures"), &mut files);
        if let Some(more) = std::env::var_os("SPARPATH_MORE_QUERIES") {
            queries_under(Path::new(&more), &mut files);
        }
        let prologue = Prologue { base: "http://example.org/".parse().ok(), ..Prologue::default() };
        let mut valid = 0;
        for file in files {
            // Other encodings are a matter for `load/`.
            let Ok(text) = String::from_utf8(fs::read(&file).unwrap()) else { continue };
            let Ok(alone) = sparql::parser(&prologue).parse_query(&text) else { continue };
            if INVALID.iter().any(|name| file.ends_with(name)) {
                assert!(parse_query(&text, &prologue, &[]).is_err(), "{}", file.display());
                continue;
            }
            let mut scanner = Scanner::new(Cursor::new(&text, prologue.clone()), &[]);
            scanner.query().unwrap_or_else(|error| panic!("{}: {error}", file.display()));
            assert!(scanner.extensions.is_empty(), "{}", file.display());
            let ours = parse_query(&text, &prologue, &[]).unwrap().query;
            assert_eq!(without_random_names(&ours), without_random_names(&alone), "{}", file.display());
            valid += 1;
        }
        assert!(valid > 30, "only {valid} queries");
        println!("{valid} valid queries");
    }

    fn without_random_names(query: &Query) -> Vec<String> {
        let algebra = query.to_sse();
        let words = algebra.split(|c: char| !c.is_alphanumeric());
        words
            .filter(|word| word.len() < 24 || !word.chars().all(|c| c.is_ascii_hexdigit()))
            .map(Into::into)
            .collect()
    }
}
