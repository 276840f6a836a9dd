//! [`Scalar`]: the value of one term, as an expression sees it.

use std::borrow::Cow;

use oxrdf::{BaseDirection, NamedNode, Term, TermRef, vocab::xsd};
use oxsdatatypes::Boolean;
use spareval::ExpressionTerm;

use super::compare::{self, Comparison};
use super::{Numeral, value_of};

/// A value. Text is borrowed from the data where it can be, so that reading a string allocates nothing.
///
/// A number or a date has lost its spelling here: `01` is `1`.
#[derive(Clone)]
pub(crate) enum Scalar<'t> {
    Iri(Cow<'t, str>),
    /// A string and its language tag, such as `en` or `ar--rtl`. A plain string has an empty tag.
    Text(Cow<'t, str>, Cow<'t, str>),
    /// Anything but an IRI or a string.
    Other(ExpressionTerm),
}

impl<'t> Scalar<'t> {
    pub fn string(text: impl Into<Cow<'t, str>>) -> Self {
        Self::Text(text.into(), Cow::Borrowed(""))
    }

    #[inline]
    pub fn as_integer(&self) -> Option<i64> {
        if let Self::Other(ExpressionTerm::IntegerLiteral(integer)) = self {
            Some((*integer).into())
        } else {
            None
        }
    }

    /// The text of a string that has no language tag.
    pub fn as_plain_string(&self) -> Option<&str> {
        match self {
            Self::Text(text, tag) if tag.is_empty() => Some(text),
            _ => None,
        }
    }

    /// SPARQL's effective boolean value.
    #[inline]
    pub fn truth(&self) -> Option<bool> {
        let Self::Other(value) = self else { return self.as_plain_string().map(|text| !text.is_empty()) };
        Some(bool::from(match value {
            ExpressionTerm::BooleanLiteral(boolean) => *boolean,
            ExpressionTerm::IntegerLiteral(number) => Boolean::from(*number),
            ExpressionTerm::DecimalLiteral(number) => Boolean::from(*number),
            ExpressionTerm::FloatLiteral(number) => Boolean::from(*number),
            ExpressionTerm::DoubleLiteral(number) => Boolean::from(*number),
            _ => return Numeral::of(value).map(|_| true),
        }))
    }

    #[inline]
    pub fn compare(&self, operator: Comparison, other: &Scalar<'_>) -> Option<bool> {
        let is_equality = matches!(operator, Comparison::Equal | Comparison::NotEqual);
        match (self, other) {
            (Self::Other(left), Scalar::Other(right)) => compare::outcome(left, operator, right),
            (Self::Text(left, tag), Scalar::Text(right, other_tag)) if tag == other_tag => {
                Some(operator.accepts(left.cmp(right)))
            }
            (Self::Iri(left), Scalar::Iri(right)) if is_equality => Some(operator.accepts(left.cmp(right))),
            _ => compare::outcome(&self.clone().into(), operator, &other.clone().into()),
        }
    }

    /// The same value, with its text borrowed from this one.
    #[inline]
    pub fn borrowed(&self) -> Scalar<'_> {
        match self {
            Self::Iri(iri) => Scalar::Iri(Cow::Borrowed(iri)),
            Self::Text(text, tag) => Scalar::Text(Cow::Borrowed(text), Cow::Borrowed(tag)),
            Self::Other(value) => Scalar::Other(value.clone()),
        }
    }

    pub fn into_owned(self) -> Scalar<'static> {
        match self {
            Self::Iri(iri) => Scalar::Iri(owned(iri)),
            Self::Text(text, tag) => Scalar::Text(owned(text), owned(tag)),
            Self::Other(value) => Scalar::Other(value),
        }
    }

    /// About how many bytes of text it holds.
    pub fn text_length(&self) -> usize {
        match self {
            Self::Iri(text) | Self::Text(text, _) => text.len(),
            Self::Other(ExpressionTerm::OtherTypedLiteral { value, .. }) => value.len(),
            Self::Other(_) => 0,
        }
    }

    /// The term that spells this value in the canonical way.
    pub fn into_term(self) -> Term {
        ExpressionTerm::from(self).into()
    }
}

pub(super) fn owned(text: Cow<'_, str>) -> Cow<'static, str> {
    Cow::Owned(text.into_owned())
}

/// A tag's language, and its direction if it has one.
pub(super) fn split_tag(tag: &str) -> (&str, Option<BaseDirection>) {
    match tag.split_once("--") {
        Some((language, "rtl")) => (language, Some(BaseDirection::Rtl)),
        Some((language, _)) => (language, Some(BaseDirection::Ltr)),
        None => (tag, None),
    }
}

impl From<bool> for Scalar<'_> {
    #[inline]
    fn from(boolean: bool) -> Self {
        Self::Other(boolean.into())
    }
}

impl From<i64> for Scalar<'_> {
    #[inline]
    fn from(integer: i64) -> Self {
        Self::Other(ExpressionTerm::IntegerLiteral(integer.into()))
    }
}

impl From<ExpressionTerm> for Scalar<'_> {
    fn from(value: ExpressionTerm) -> Self {
        match value {
            ExpressionTerm::NamedNode(iri) => Self::Iri(iri.into_string().into()),
            ExpressionTerm::StringLiteral(text) => Self::string(text),
            ExpressionTerm::LangStringLiteral { value, language } => {
                Self::Text(value.into(), language.into())
            }
            ExpressionTerm::DirLangStringLiteral { value, language, direction } => {
                Self::Text(value.into(), format!("{language}--{direction}").into())
            }
            other => Self::Other(other),
        }
    }
}

impl From<Term> for Scalar<'_> {
    fn from(term: Term) -> Self {
        value_of(term).into()
    }
}

impl<'t> From<TermRef<'t>> for Scalar<'t> {
    fn from(term: TermRef<'t>) -> Self {
        match term {
            TermRef::NamedNode(iri) => Self::Iri(iri.as_str().into()),
            TermRef::Literal(literal) if literal.datatype() == xsd::STRING => Self::string(literal.value()),
            _ => term.into_owned().into(),
        }
    }
}

impl From<Scalar<'_>> for ExpressionTerm {
    fn from(scalar: Scalar<'_>) -> Self {
        match scalar {
            Scalar::Iri(iri) => NamedNode::new_unchecked(iri).into(),
            Scalar::Text(text, tag) => {
                let (value, (language, direction)) = (text.into_owned(), split_tag(&tag));
                match (language.to_owned(), direction) {
                    _ if tag.is_empty() => Self::StringLiteral(value),
                    (language, None) => Self::LangStringLiteral { value, language },
                    (language, Some(direction)) => Self::DirLangStringLiteral { value, language, direction },
                }
            }
            Scalar::Other(value) => value,
        }
    }
}
