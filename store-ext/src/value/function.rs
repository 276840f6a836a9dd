//! SPARQL's named functions, and those that the caller adds.
//!
//! Most need only the values of their arguments, and go through [`on_scalars`]. A few read how a term is spelled,
//! or make a term with a spelling of its own, and go through [`Library::on_terms`].

use std::sync::{Arc, OnceLock};

use oxiri::Iri;
use oxrdf::vocab::{rdf, xsd};
use oxrdf::{Literal, NamedNode, Term, Triple};
use oxsdatatypes::DateTime;
use rustc_hash::FxHashMap;
use spareval::ExpressionTerm::{
    self, DateLiteral, DateTimeLiteral, DecimalLiteral, DoubleLiteral, IntegerLiteral,
};
use spareval::{AggregateFunctionAccumulator, QueryEvaluationError};
pub(crate) use spargebra::algebra::Function;

use super::scalar::split_tag;
use super::{Numeral, RegexCache, Scalar, arithmetic, cast, rare, strings};

pub(crate) type CustomFunction = Arc<dyn Fn(&[Term]) -> Option<Term> + Send + Sync>;
pub(crate) type CustomAggregate =
    Arc<dyn Fn() -> Box<dyn AggregateFunctionAccumulator + Send + Sync> + Send + Sync>;

/// What the functions of one evaluation depend on besides their arguments.
#[derive(Clone, Default)]
pub(crate) struct Library {
    pub functions: FxHashMap<NamedNode, CustomFunction>,
    pub aggregates: FxHashMap<NamedNode, CustomAggregate>,
    /// The value of `NOW()`, fixed at its first call.
    now: OnceLock<DateTime>,
}

/// Whether a function goes through [`Library::on_terms`].
pub(crate) fn reads_terms(function: &Function) -> bool {
    use Function::*;
    matches!(function, Datatype | StrDt | Triple | Subject | Predicate | Object | Custom(_) | BNode | Now)
}

impl Library {
    /// Refuses a call of a function that is neither the caller's nor a cast.
    pub fn check(&self, name: &NamedNode, arguments: usize) -> Result<(), QueryEvaluationError> {
        match (self.functions.contains_key(name), cast::is_cast(name), arguments) {
            (true, ..) | (_, true, 1) => Ok(()),
            (_, true, actual) => Err(QueryEvaluationError::UnsupportedCustomFunctionArity {
                name: name.clone(),
                expected: 1..=1,
                actual,
            }),
            _ => Err(QueryEvaluationError::UnsupportedCustomFunction(name.clone())),
        }
    }

    pub fn on_terms(&self, function: &Function, arguments: Vec<Term>) -> Option<Term> {
        Some(match (function, &arguments[..]) {
            (Function::Custom(name), _) if self.functions.contains_key(name) => {
                self.functions[name](&arguments)?
            }
            (Function::Datatype, [Term::Literal(literal)]) => literal.datatype().into(),
            (Function::StrDt, [Term::Literal(text), Term::NamedNode(datatype)])
                if text.datatype() == xsd::STRING
                    && ![rdf::LANG_STRING, rdf::DIR_LANG_STRING].contains(&datatype.as_ref()) =>
            {
                Literal::new_typed_literal(text.value(), datatype.clone()).into()
            }
            (Function::Triple, [subject, predicate, object]) => {
                Triple::from_terms(subject.clone(), predicate.clone(), object.clone()).ok()?.into()
            }
            (Function::Object, [Term::Triple(triple)]) => triple.object.clone(),
            (Function::Now, _) => Literal::from(*self.now.get_or_init(DateTime::now)).into(),
            (Function::Custom(name), [term]) => cast::cast(term.clone(), name)?,
            (Function::StrDt, _) => return None,
            _ => rare::call(function, arguments)?,
        })
    }
}

/// Applies a function that needs only values. `base` is the query's base IRI, and `regexes` belongs to this call.
#[inline]
pub(crate) fn on_scalars<'t>(
    function: &Function,
    arguments: &[Scalar<'t>],
    base: Option<&Iri<String>>,
    regexes: &RegexCache,
) -> Option<Scalar<'t>> {
    use Function::*;
    let search = |text, part, found: fn(&str, &str) -> bool| {
        strings::compatible(text, part).map(|(text, part)| found(text, part).into())
    };
    match (function, arguments) {
        (Contains, [text, part]) => search(text, part, |text, part| text.contains(part)),
        (StrStarts, [text, part]) => search(text, part, |text, part| text.starts_with(part)),
        (StrEnds, [text, part]) => search(text, part, |text, part| text.ends_with(part)),
        (StrBefore, [text, part]) => strings::beside(text, part, false),
        (StrAfter, [text, part]) => strings::beside(text, part, true),
        (StrLen, [text]) => strings::length(text).map(Into::into),
        (SubStr, [text, start]) => strings::substring(text, start.as_integer()?, None),
        (SubStr, [text, start, length]) => {
            strings::substring(text, start.as_integer()?, Some(length.as_integer()?))
        }
        (UCase, [text]) => strings::map(text, str::to_uppercase),
        (LCase, [text]) => strings::map(text, str::to_lowercase),
        (Concat, _) => strings::concatenate(arguments),
        (EncodeForUri, [text]) => strings::encode_for_uri(text),
        (Regex, _) => regexes.matches(arguments).map(Into::into),
        (Replace, _) => regexes.replace(arguments),
        (LangMatches, [language, range]) => {
            Some(strings::language_matches(language.as_plain_string()?, range.as_plain_string()?).into())
        }
        (Lang, [Scalar::Text(_, tag)]) if !tag.contains("--") => Some(Scalar::string(tag.clone())),
        (Lang, [Scalar::Text(_, tag)]) => Some(Scalar::string(split_tag(tag).0.to_owned())),
        (Lang, [other]) => is_literal(other).then(|| Scalar::string("")),
        (Iri, [Scalar::Iri(iri)]) => Some(Scalar::Iri(iri.clone())),
        (Iri, [text]) => {
            let text = text.as_plain_string()?;
            let iri = base.map_or_else(|| oxiri::Iri::parse(text.to_owned()), |base| base.resolve(text));
            Some(Scalar::Iri(iri.ok()?.into_inner().into()))
        }
        (IsIri, [value]) => Some(matches!(value, Scalar::Iri(_)).into()),
        (IsBlank, [value]) => Some(matches!(value, Scalar::Other(ExpressionTerm::BlankNode(_))).into()),
        (IsLiteral, [value]) => Some(is_literal(value).into()),
        (IsNumeric, [value]) => Some(arithmetic::is_number(value).into()),
        _ => on_number_or_date(function, arguments).map(Scalar::Other).or_else(|| {
            let terms = arguments.iter().cloned().map(Scalar::into_term).collect();
            rare::call(function, terms).map(Into::into)
        }),
    }
}

fn is_literal(value: &Scalar<'_>) -> bool {
    !matches!(value, Scalar::Iri(_) | Scalar::Other(ExpressionTerm::BlankNode(_) | ExpressionTerm::Triple(_)))
}

/// The usual cases of the functions on numbers and dates. `None` leaves the call to [`rare`].
fn on_number_or_date(function: &Function, arguments: &[Scalar<'_>]) -> Option<ExpressionTerm> {
    use Function::{Abs, Ceil, Day, Floor, Hours, Month, Round, Year};
    let [Scalar::Other(value)] = arguments else { return None };
    let cut = Numeral::of(value).and_then(Numeral::decimal).map(DecimalLiteral);
    let value = cut.as_ref().unwrap_or(value);
    Some(match (function, value) {
        (Abs, IntegerLiteral(number)) => IntegerLiteral(number.checked_abs()?),
        (Abs, DecimalLiteral(number)) => DecimalLiteral(number.checked_abs()?),
        (Abs, DoubleLiteral(number)) => DoubleLiteral(number.abs()),
        (Ceil | Floor | Round, IntegerLiteral(_)) => value.clone(),
        (Ceil, DecimalLiteral(number)) => DecimalLiteral(number.checked_ceil()?),
        (Floor, DecimalLiteral(number)) => DecimalLiteral(number.checked_floor()?),
        (Round, DecimalLiteral(number)) => DecimalLiteral(number.checked_round()?),
        (Ceil, DoubleLiteral(number)) => DoubleLiteral(number.ceil()),
        (Floor, DoubleLiteral(number)) => DoubleLiteral(number.floor()),
        (Round, DoubleLiteral(number)) => DoubleLiteral(number.round()),
        (Year, DateTimeLiteral(time)) => IntegerLiteral(time.year().into()),
        (Year, DateLiteral(date)) => IntegerLiteral(date.year().into()),
        (Month, DateTimeLiteral(time)) => IntegerLiteral(time.month().into()),
        (Month, DateLiteral(date)) => IntegerLiteral(date.month().into()),
        (Day, DateTimeLiteral(time)) => IntegerLiteral(time.day().into()),
        (Day, DateLiteral(date)) => IntegerLiteral(date.day().into()),
        (Hours, DateTimeLiteral(time)) => IntegerLiteral(time.hour().into()),
        _ => return None,
    })
}
