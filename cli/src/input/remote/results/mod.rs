//! Reads the rows of a reply as they arrive, in SPARQL's formats of JSON, XML and TSV.
//!
//! oxigraph's readers refuse the blank node labels of some endpoints, take a document that is cut short for a whole
//! one, and do not bound the nesting of triple terms. So [`json`] and [`xml`] are read here.

mod json;
mod xml;

use std::collections::HashMap;
use std::io::{self, BufRead, BufReader, Cursor, Read};

use oxigraph::model::{BaseDirection, BlankNode, Literal, NamedNode, Term, Triple, Variable};
use oxigraph::sparql::results::{QueryResultsFormat, QueryResultsParser, ReaderQueryResultsParserOutput};

/// How deep triple terms may nest.
const MAX_DEPTH: usize = 128;

/// A term or none for each variable.
type Row = Vec<Option<Term>>;
type Rows = Box<dyn Iterator<Item = io::Result<Row>>>;

fn invalid(cause: impl std::fmt::Display) -> io::Error {
    io::Error::other(format!("its results cannot be read: {cause}"))
}

/// The rows of a body, in the order of `variables`. They end with an error unless the document is whole.
pub fn read(media_type: &str, body: impl Read + 'static, variables: Vec<Variable>) -> io::Result<Rows> {
    let (mut body, terms) = (BufReader::new(body), Terms { variables, blank_nodes: HashMap::new() });
    if body.fill_buf()?.starts_with("\u{feff}".as_bytes()) {
        body.consume(3);
    }
    let mut next: Box<dyn FnMut() -> io::Result<Option<Row>>> = match QueryResultsFormat::from_media_type(
        media_type,
    ) {
        Some(QueryResultsFormat::Json) => {
            let mut reader = json::JsonReader::open(body, terms)?;
            Box::new(move || reader.next_row())
        }
        Some(QueryResultsFormat::Xml) => {
            let mut reader = xml::XmlReader::open(body, terms)?;
            Box::new(move || reader.next_row())
        }
        Some(QueryResultsFormat::Tsv) => return read_tsv(body, terms),
        _ => {
            return Err(io::Error::other(format!(
                "it answers with {media_type:?}, which is no format of query results that keeps their terms"
            )));
        }
    };
    let mut has_ended = false;
    Ok(Box::new(std::iter::from_fn(move || {
        let row = if has_ended { None } else { next().transpose() };
        has_ended = !matches!(row, Some(Ok(_)));
        row
    })))
}

/// TSV is not asked for, but some endpoints send it all the same.
fn read_tsv(mut body: impl Read, mut terms: Terms) -> io::Result<Rows> {
    let mut text = String::new();
    body.read_to_string(&mut text)?;
    if !text.ends_with('\n') {
        return Err(invalid("the last line is cut short"));
    } else if text
        .split(['\t', '\n'])
        .any(|cell| !cell.starts_with('"') && cell.matches("<<").count() > MAX_DEPTH)
    {
        return Err(too_deep());
    }
    let parser = QueryResultsParser::from_format(QueryResultsFormat::Tsv).for_reader(Cursor::new(text));
    let ReaderQueryResultsParserOutput::Solutions(solutions) = parser.map_err(invalid)? else {
        return Err(no_rows());
    };
    Ok(Box::new(solutions.map(move |solution| {
        let mut row = terms.empty_row();
        for (variable, term) in solution.map_err(invalid)?.iter() {
            let term = terms.with_own_blank_nodes(term.clone())?;
            terms.bind(&mut row, variable.as_str(), term);
        }
        Ok(row)
    })))
}

fn no_rows() -> io::Error {
    io::Error::other("it answers with no table of rows")
}

fn too_deep() -> io::Error {
    invalid(format_args!("triple terms nest more than {MAX_DEPTH} deep"))
}

/// A term as JSON and XML describe it.
#[derive(Default)]
struct TermParts {
    /// `uri`, `bnode`, `literal` or `triple`.
    kind: String,
    value: Option<String>,
    language: Option<String>,
    direction: Option<String>,
    datatype: Option<String>,
    /// The subject, the predicate and the object.
    triple: [Option<Term>; 3],
}

impl TermParts {
    /// The place of a triple's part, by its name.
    fn place_of(name: &str) -> Option<usize> {
        ["subject", "predicate", "object"].iter().position(|place| *place == name)
    }
}

/// Makes the terms and the rows of one reply.
struct Terms {
    variables: Vec<Variable>,
    /// A label means nothing outside its reply, so each gets a new blank node.
    blank_nodes: HashMap<String, BlankNode>,
}

impl Terms {
    fn empty_row(&self) -> Row {
        vec![None; self.variables.len()]
    }

    /// A variable that was not asked for is left out.
    fn bind(&self, row: &mut Row, name: &str, term: Term) {
        if let Some(column) = self.variables.iter().position(|variable| variable.as_str() == name) {
            row[column] = Some(term);
        }
    }

    fn blank_node(&mut self, label: String) -> Term {
        self.blank_nodes.entry(label).or_default().clone().into()
    }

    fn with_own_blank_nodes(&mut self, term: Term) -> io::Result<Term> {
        match term {
            Term::BlankNode(node) => Ok(self.blank_node(node.into_string())),
            Term::Triple(inner) => {
                let (subject, object) = (
                    self.with_own_blank_nodes(inner.subject.into())?,
                    self.with_own_blank_nodes(inner.object)?,
                );
                Ok(Triple::from_terms(subject, inner.predicate, object).map_err(invalid)?.into())
            }
            other => Ok(other),
        }
    }

    fn term(&mut self, parts: TermParts) -> io::Result<Term> {
        Ok(match (&*parts.kind, parts.value, parts.triple) {
            ("uri", Some(value), _) => iri(value)?.into(),
            ("bnode", Some(label), _) => self.blank_node(label),
            ("literal" | "typed-literal", Some(value), _) => match (
                parts.language.filter(|tag| !tag.is_empty()),
                parts.direction.as_deref(),
                parts.datatype,
            ) {
                (Some(tag), None, _) => Literal::new_language_tagged_literal(value, tag).map_err(invalid)?,
                (Some(tag), Some(direction @ ("ltr" | "rtl")), _) => {
                    let direction = if direction == "ltr" { BaseDirection::Ltr } else { BaseDirection::Rtl };
                    Literal::new_directional_language_tagged_literal(value, tag, direction)
                        .map_err(invalid)?
                }
                (_, Some(_), _) => return Err(invalid("a direction is ltr or rtl, and needs a language")),
                (None, None, Some(datatype)) => Literal::new_typed_literal(value, iri(datatype)?),
                (None, None, None) => Literal::new_simple_literal(value),
            }
            .into(),
            ("triple", _, [Some(subject), Some(predicate), Some(object)]) => {
                Triple::from_terms(subject, predicate, object).map_err(invalid)?.into()
            }
            (kind, ..) => {
                return Err(invalid(format_args!("a term of the type {kind:.40?} is unknown or incomplete")));
            }
        })
    }
}

/// Public endpoints hold IRIs that are not valid. Those are taken as they are, if they can be written between `<` and
/// `>`.
fn iri(text: String) -> io::Result<NamedNode> {
    if text.contains(|c: char| c.is_control() || "<>\\".contains(c)) {
        return Err(invalid(format_args!("{:?} is no IRI", text.chars().take(200).collect::<String>())));
    }
    Ok(NamedNode::new_unchecked(text))
}
