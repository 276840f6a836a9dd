//! SPARQL's comparisons between two values. A path's test and a `FILTER` both use these.

use std::cmp::Ordering;

use oxsdatatypes::Duration;
use spareval::ExpressionTerm;

use super::Numeral;
use super::arithmetic::{Promoted, promote};
use super::numeral::exact_order;

/// One of SPARQL's six comparison operators.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Comparison {
    /// `=`
    Equal,
    /// `!=`
    NotEqual,
    /// `<`
    Less,
    /// `<=`
    LessOrEqual,
    /// `>`
    Greater,
    /// `>=`
    GreaterOrEqual,
}

impl Comparison {
    /// The operator that gives the same answer once the operands are swapped.
    pub(crate) fn flipped(self) -> Self {
        match self {
            Self::Equal | Self::NotEqual => self,
            Self::Less => Self::Greater,
            Self::LessOrEqual => Self::GreaterOrEqual,
            Self::Greater => Self::Less,
            Self::GreaterOrEqual => Self::LessOrEqual,
        }
    }

    /// Whether it is true of two values that stand in this order.
    #[inline]
    pub(crate) fn accepts(self, order: Ordering) -> bool {
        match self {
            Self::Equal => order.is_eq(),
            Self::NotEqual => order.is_ne(),
            Self::Less => order.is_lt(),
            Self::LessOrEqual => order.is_le(),
            Self::Greater => order.is_gt(),
            Self::GreaterOrEqual => order.is_ge(),
        }
    }
}

/// The outcome of a comparison, or `None` for a type error.
#[inline]
pub(crate) fn outcome(left: &ExpressionTerm, operator: Comparison, right: &ExpressionTerm) -> Option<bool> {
    match operator {
        Comparison::Equal => equal(left, right),
        Comparison::NotEqual => equal(left, right).map(|equal| !equal),
        // NaN is in no order with any number, and that is no error.
        _ => order(left, right)
            .map(|order| operator.accepts(order))
            .or_else(|| numeric_order(left, right).map(|_| false)),
    }
}

/// Whether a comparison is true. A type error counts as false.
#[inline]
pub(crate) fn holds(left: &ExpressionTerm, operator: Comparison, right: &ExpressionTerm) -> bool {
    outcome(left, operator, right) == Some(true)
}

/// Whether it is `=` to itself, and `!=` to every other term.
pub(crate) fn is_opaque(value: &ExpressionTerm) -> bool {
    matches!(
        value,
        ExpressionTerm::NamedNode(_)
            | ExpressionTerm::BlankNode(_)
            | ExpressionTerm::LangStringLiteral { .. }
            | ExpressionTerm::DirLangStringLiteral { .. }
    )
}

/// Whether it is a literal of an unknown datatype, or one whose spelling its datatype does not allow.
pub(crate) fn has_unknown_value(value: &ExpressionTerm) -> bool {
    matches!(value, ExpressionTerm::OtherTypedLiteral { .. }) && Numeral::of(value).is_none()
}

/// The first pair of objects that are not both triple terms. `None` if the triples differ on the way there.
fn innermost<'v>(
    mut left: &'v ExpressionTerm,
    mut right: &'v ExpressionTerm,
) -> Option<(&'v ExpressionTerm, &'v ExpressionTerm)> {
    while let (ExpressionTerm::Triple(a), ExpressionTerm::Triple(b)) = (left, right) {
        if a.subject != b.subject || a.predicate != b.predicate {
            return None;
        }
        (left, right) = (&a.object, &b.object);
    }
    Some((left, right))
}

fn equal(left: &ExpressionTerm, right: &ExpressionTerm) -> Option<bool> {
    let Some((left, right)) = innermost(left, right) else { return Some(false) };
    let is_no_plain_literal =
        |value: &ExpressionTerm| is_opaque(value) || matches!(value, ExpressionTerm::Triple(_));
    match (left, right) {
        _ if is_no_plain_literal(left) || is_no_plain_literal(right) => Some(left == right),
        // Two spellings of an unknown datatype may or may not be one value.
        _ if has_unknown_value(left) || has_unknown_value(right) => (left == right).then_some(true),
        _ => Some(match (numeric_order(left, right), duration(left), duration(right)) {
            (Some(order), ..) => order == Some(Ordering::Equal),
            (_, Some(a), Some(b)) => a == b,
            _ => left == right,
        }),
    }
}

#[inline]
pub(crate) fn order(left: &ExpressionTerm, right: &ExpressionTerm) -> Option<Ordering> {
    if let (ExpressionTerm::IntegerLiteral(a), ExpressionTerm::IntegerLiteral(b)) = (left, right) {
        return Some(a.cmp(b));
    }
    if let Some(order) = numeric_order(left, right) {
        return order;
    } else if left == right {
        return Some(Ordering::Equal);
    }
    let (left, right) = innermost(left, right)?;
    match (left, right) {
        (ExpressionTerm::StringLiteral(a), ExpressionTerm::StringLiteral(b)) => Some(a.cmp(b)),
        (
            ExpressionTerm::LangStringLiteral { value: a, language },
            ExpressionTerm::LangStringLiteral { value: b, language: other },
        ) => (language == other).then(|| a.cmp(b)),
        (
            ExpressionTerm::DirLangStringLiteral { value: a, language, direction },
            ExpressionTerm::DirLangStringLiteral { value: b, language: other, direction: other_direction },
        ) => (language == other && direction == other_direction).then(|| a.cmp(b)),
        (ExpressionTerm::BooleanLiteral(a), ExpressionTerm::BooleanLiteral(b)) => Some(a.cmp(b)),
        (ExpressionTerm::DateTimeLiteral(a), ExpressionTerm::DateTimeLiteral(b)) => a.partial_cmp(b),
        (ExpressionTerm::DateLiteral(a), ExpressionTerm::DateLiteral(b)) => a.partial_cmp(b),
        (ExpressionTerm::TimeLiteral(a), ExpressionTerm::TimeLiteral(b)) => a.partial_cmp(b),
        (ExpressionTerm::GYearLiteral(a), ExpressionTerm::GYearLiteral(b)) => a.partial_cmp(b),
        (ExpressionTerm::GYearMonthLiteral(a), ExpressionTerm::GYearMonthLiteral(b)) => a.partial_cmp(b),
        (ExpressionTerm::GMonthLiteral(a), ExpressionTerm::GMonthLiteral(b)) => a.partial_cmp(b),
        (ExpressionTerm::GMonthDayLiteral(a), ExpressionTerm::GMonthDayLiteral(b)) => a.partial_cmp(b),
        (ExpressionTerm::GDayLiteral(a), ExpressionTerm::GDayLiteral(b)) => a.partial_cmp(b),
        (ExpressionTerm::DayTimeDurationLiteral(a), ExpressionTerm::DayTimeDurationLiteral(b)) => {
            a.partial_cmp(b)
        }
        (ExpressionTerm::YearMonthDurationLiteral(a), ExpressionTerm::YearMonthDurationLiteral(b)) => {
            a.partial_cmp(b)
        }
        _ => numeric_order(left, right).unwrap_or_else(|| duration(left)?.partial_cmp(&duration(right)?)),
    }
}

pub(crate) fn duration(value: &ExpressionTerm) -> Option<Duration> {
    match value {
        ExpressionTerm::DurationLiteral(duration) => Some(*duration),
        ExpressionTerm::DayTimeDurationLiteral(duration) => Some((*duration).into()),
        ExpressionTerm::YearMonthDurationLiteral(duration) => Some((*duration).into()),
        _ => None,
    }
}

/// If both are numbers, their order in the wider of their types.
fn numeric_order(left: &ExpressionTerm, right: &ExpressionTerm) -> Option<Option<Ordering>> {
    if let Some(order) = exact_order(left, right) {
        return Some(Some(order));
    }
    Some(match promote(left, right)? {
        Promoted::Integers(a, b) => a.partial_cmp(&b),
        Promoted::Decimals(a, b) => a.partial_cmp(&b),
        Promoted::Floats(a, b) => a.partial_cmp(&b),
        Promoted::Doubles(a, b) => a.partial_cmp(&b),
    })
}
