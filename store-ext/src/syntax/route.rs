//! [`Route`], and the literal that spells one.

use std::fmt;
use std::str::FromStr;

use oxrdf::{BlankNode, Literal, NamedNode, NamedNodeRef, Term, TermRef, Triple};

use super::lexer::{TokenKind, token_at};

/// How deep the triple terms in a route may nest.
const MAX_NESTING: usize = 1000;

/// A start and the steps from there: the value of a route variable of `MATCH`.
///
/// ```
/// use oxigraph::sparql::QueryResults;
/// use sparpath::{PathEvaluator, RdfInput, Route, Snapshot};
///
/// let data = "PREFIX : <urn:> :a :road :b . :c :road :b .";
/// let snapshot = Snapshot::load(RdfInput::reader("example", data.as_bytes()))?;
/// let query = "PREFIX : <urn:> SELECT ?p { MATCH SHORTEST { ?p = :a (:road|^:road)+ :c } }";
/// let results = PathEvaluator::new().parse_query(query)?.on_snapshot(&snapshot).execute()?;
/// let QueryResults::Solutions(mut rows) = results else { unreachable!() };
///
/// let route = Route::try_from(&rows.next().unwrap()?["p"])?;
/// assert_eq!(route.to_string(), "<urn:a> <urn:road> <urn:b> ^<urn:road> <urn:c>");
/// assert_eq!(route.steps().map(|step| step.is_backward()).collect::<Vec<_>>(), [false, true]);
/// # Ok::<_, Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Route {
    pub(crate) start: Term,
    pub(crate) legs: Vec<StoredStep>,
}

/// A step as a [`Route`] keeps it: without the node that it leaves, which is the end of the step before.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct StoredStep {
    pub predicate: Option<NamedNode>,
    pub backward: bool,
    pub reifier: Option<Term>,
    pub to: Term,
}

/// One step of a [`Route`]: an edge in a direction, or a jump.
#[derive(Debug, Clone, Copy)]
pub struct RouteStep<'a> {
    from: &'a Term,
    leg: &'a StoredStep,
}

/// A term or a text is not a route.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("this is not a route: expected N-Triples terms with one space between them, node, step, node, …")]
#[non_exhaustive]
pub struct NotARoute;

impl Route {
    /// The datatype of a route literal.
    pub const DATATYPE: NamedNodeRef<'static> = NamedNodeRef::new_unchecked("urn:sparpath:route");
    /// What `UNNEST` and a cursor give as the predicate of a jump.
    pub const JUMP: NamedNodeRef<'static> = NamedNodeRef::new_unchecked("urn:sparpath:jump");

    /// The first node.
    pub fn start(&self) -> &Term {
        &self.start
    }

    /// The last node.
    pub fn end(&self) -> &Term {
        self.legs.last().map_or(&self.start, |leg| &leg.to)
    }

    /// The steps, in order.
    pub fn steps(&self) -> impl DoubleEndedIterator<Item = RouteStep<'_>> + ExactSizeIterator {
        self.legs.iter().enumerate().map(|(number, leg)| RouteStep {
            from: number.checked_sub(1).map_or(&self.start, |before| &self.legs[before].to),
            leg,
        })
    }

    /// An IRI or a label that is not valid passes if `is_known`, since data may be loaded leniently.
    pub(crate) fn read(text: &str, is_known: &dyn Fn(TermRef<'_>) -> bool) -> Option<Self> {
        let mut reader = RouteParser { rest: text, is_known };
        let mut route = Self { start: reader.term()?, legs: Vec::new() };
        while reader.eat(" ") {
            let backward = reader.eat("^");
            let predicate =
                if !backward && reader.eat("_") { None } else { Some(reader.flat()?.try_into().ok()?) };
            let reifier = if predicate.is_some() && reader.eat("~") { Some(reader.flat()?) } else { None };
            (reader.eat(" ") && !matches!(reifier, Some(Term::Literal(_)))).then_some(())?;
            route.legs.push(StoredStep { predicate, backward, reifier, to: reader.term()? });
        }
        reader.rest.is_empty().then_some(route)
    }
}

impl<'a> RouteStep<'a> {
    /// The node that it leaves.
    pub fn from(&self) -> &'a Term {
        self.from
    }

    /// The node that it reaches.
    pub fn to(&self) -> &'a Term {
        &self.leg.to
    }

    /// The predicate of its edge, or `None` for a jump.
    pub fn predicate(&self) -> Option<&'a NamedNode> {
        self.leg.predicate.as_ref()
    }

    /// Whether it goes from the object of its edge to the subject.
    pub fn is_backward(&self) -> bool {
        self.leg.backward
    }

    /// The reifier of its edge, if that has one.
    pub fn reifier(&self) -> Option<&'a Term> {
        self.leg.reifier.as_ref()
    }
}

/// Reads the text of a route literal.
struct RouteParser<'t> {
    rest: &'t str,
    is_known: &'t dyn Fn(TermRef<'_>) -> bool,
}

impl<'t> RouteParser<'t> {
    fn eat(&mut self, text: &str) -> bool {
        self.rest.strip_prefix(text).map(|rest| self.rest = rest).is_some()
    }

    fn take(&mut self, length: usize) -> Option<&'t str> {
        let taken;
        (taken, self.rest) = self.rest.split_at_checked(length)?;
        Some(taken)
    }

    /// A term that is no triple.
    fn flat(&mut self) -> Option<Term> {
        let up_to_space = |text: &str| text.find(' ').unwrap_or(text.len());
        let (term, is_valid): (Term, _) = if self.eat("<") {
            let iri = self.take(self.rest.find('>')?)?;
            self.eat(">");
            (NamedNode::new_unchecked(iri).into(), NamedNodeRef::new(iri).is_ok())
        } else if self.eat("_:") {
            let label = self.take(up_to_space(self.rest))?;
            (BlankNode::new_unchecked(label).into(), oxrdf::BlankNodeRef::new(label).is_ok())
        } else {
            let string = Some(token_at(self.rest, 0, false))
                .filter(|token| token.kind == TokenKind::String && token.start == 0)?;
            (
                Literal::from_str(self.take(string.end() + up_to_space(&self.rest[string.end()..]))?)
                    .ok()?
                    .into(),
                true,
            )
        };
        (is_valid || (self.is_known)(term.as_ref())).then_some(term)
    }

    fn term(&mut self) -> Option<Term> {
        let mut open = Vec::new();
        while open.len() < MAX_NESTING && self.eat("<<( ") {
            let mut part = || self.flat().filter(|_| self.eat(" "));
            open.push((part()?, part()?));
        }
        let innermost = self.flat()?;
        open.into_iter().rev().try_fold(innermost, |object, (subject, predicate)| {
            Triple::from_terms(subject, predicate, object).ok().filter(|_| self.eat(" )>>")).map(Term::from)
        })
    }
}

impl FromStr for Route {
    type Err = NotARoute;

    fn from_str(text: &str) -> Result<Self, NotARoute> {
        Self::read(text, &|_| false).ok_or(NotARoute)
    }
}

impl TryFrom<&Term> for Route {
    type Error = NotARoute;

    fn try_from(term: &Term) -> Result<Self, NotARoute> {
        term.as_ref().try_into()
    }
}

impl TryFrom<TermRef<'_>> for Route {
    type Error = NotARoute;

    fn try_from(term: TermRef<'_>) -> Result<Self, NotARoute> {
        match term {
            TermRef::Literal(literal) if literal.datatype() == Self::DATATYPE => literal.value().parse(),
            _ => Err(NotARoute),
        }
    }
}

impl From<&Route> for Literal {
    fn from(route: &Route) -> Self {
        Self::new_typed_literal(route.to_string(), Route::DATATYPE)
    }
}

impl fmt::Display for Route {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.start.fmt(f)?;
        self.legs.iter().try_for_each(|leg| leg.fmt(f))
    }
}

impl fmt::Display for StoredStep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.backward { " ^" } else { " " })?;
        match &self.predicate {
            Some(predicate) => predicate.fmt(f)?,
            None => f.write_str("_")?,
        }
        self.reifier.iter().try_for_each(|reifier| write!(f, "~{reifier}"))?;
        write!(f, " {}", self.to)
    }
}
