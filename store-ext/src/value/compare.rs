//! SPARQL's comparisons between two values, with the outcomes of oxigraph's `FILTER`.

use std::cmp::Ordering;

use oxsdatatypes::{Decimal, Double, Duration, Float};
use spareval::ExpressionTerm as Value;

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
}

/// An error counts as false.
#[inline]
pub(crate) fn holds(left: &Value, operator: Comparison, right: &Value) -> bool {
    match operator {
        Comparison::Equal => equal(left, right) == Some(true),
        Comparison::NotEqual => equal(left, right) == Some(false),
        Comparison::Less => order(left, right).is_some_and(Ordering::is_lt),
        Comparison::LessOrEqual => order(left, right).is_some_and(Ordering::is_le),
        Comparison::Greater => order(left, right).is_some_and(Ordering::is_gt),
        Comparison::GreaterOrEqual => order(left, right).is_some_and(Ordering::is_ge),
    }
}

/// Whether it is `=` to itself, and `!=` to every other term.
pub(crate) fn is_opaque(value: &Value) -> bool {
    matches!(
        value,
        Value::NamedNode(_)
            | Value::BlankNode(_)
            | Value::LangStringLiteral { .. }
            | Value::DirLangStringLiteral { .. }
    )
}

/// The first pair of objects that are not both triple terms. `None` if the triples differ on the way there.
fn innermost<'v>(mut left: &'v Value, mut right: &'v Value) -> Option<(&'v Value, &'v Value)> {
    while let (Value::Triple(a), Value::Triple(b)) = (left, right) {
        if a.subject != b.subject || a.predicate != b.predicate {
            return None;
        }
        (left, right) = (&a.object, &b.object);
    }
    Some((left, right))
}

fn equal(left: &Value, right: &Value) -> Option<bool> {
    let Some((left, right)) = innermost(left, right) else { return Some(false) };
    let is_no_plain_literal = |value: &Value| is_opaque(value) || matches!(value, Value::Triple(_));
    match (left, right) {
        _ if is_no_plain_literal(left) || is_no_plain_literal(right) => Some(left == right),
        // Two spellings of an unknown datatype may or may not be one value.
        (Value::OtherTypedLiteral { .. }, _) | (_, Value::OtherTypedLiteral { .. }) => {
            (left == right).then_some(true)
        }
        _ => Some(match (numeric_order(left, right), duration(left), duration(right)) {
            (Some(order), ..) => order == Some(Ordering::Equal),
            (_, Some(a), Some(b)) => a == b,
            _ => left == right,
        }),
    }
}

#[inline]
pub(crate) fn order(left: &Value, right: &Value) -> Option<Ordering> {
    if let (Value::IntegerLiteral(a), Value::IntegerLiteral(b)) = (left, right) {
        return Some(a.cmp(b));
    }
    if left == right {
        return Some(Ordering::Equal);
    }
    let (left, right) = innermost(left, right)?;
    match (left, right) {
        (Value::StringLiteral(a), Value::StringLiteral(b)) => Some(a.cmp(b)),
        (
            Value::LangStringLiteral { value: a, language },
            Value::LangStringLiteral { value: b, language: other },
        ) => (language == other).then(|| a.cmp(b)),
        (
            Value::DirLangStringLiteral { value: a, language, direction },
            Value::DirLangStringLiteral { value: b, language: other, direction: other_direction },
        ) => (language == other && direction == other_direction).then(|| a.cmp(b)),
        (Value::DateTimeLiteral(a), Value::DateTimeLiteral(b)) => a.partial_cmp(b),
        (Value::DateLiteral(a), Value::DateLiteral(b)) => a.partial_cmp(b),
        (Value::TimeLiteral(a), Value::TimeLiteral(b)) => a.partial_cmp(b),
        (Value::GYearLiteral(a), Value::GYearLiteral(b)) => a.partial_cmp(b),
        (Value::GYearMonthLiteral(a), Value::GYearMonthLiteral(b)) => a.partial_cmp(b),
        (Value::GMonthLiteral(a), Value::GMonthLiteral(b)) => a.partial_cmp(b),
        (Value::GMonthDayLiteral(a), Value::GMonthDayLiteral(b)) => a.partial_cmp(b),
        (Value::GDayLiteral(a), Value::GDayLiteral(b)) => a.partial_cmp(b),
        (Value::DayTimeDurationLiteral(a), Value::DayTimeDurationLiteral(b)) => a.partial_cmp(b),
        (Value::YearMonthDurationLiteral(a), Value::YearMonthDurationLiteral(b)) => a.partial_cmp(b),
        _ => numeric_order(left, right).unwrap_or_else(|| duration(left)?.partial_cmp(&duration(right)?)),
    }
}

pub(crate) fn duration(value: &Value) -> Option<Duration> {
    match value {
        Value::DurationLiteral(duration) => Some(*duration),
        Value::DayTimeDurationLiteral(duration) => Some((*duration).into()),
        Value::YearMonthDurationLiteral(duration) => Some((*duration).into()),
        _ => None,
    }
}

pub(crate) fn double(value: &Value) -> Option<Double> {
    match value {
        Value::IntegerLiteral(number) => Some((*number).into()),
        Value::DecimalLiteral(number) => Some((*number).into()),
        Value::FloatLiteral(number) => Some((*number).into()),
        Value::DoubleLiteral(number) => Some(*number),
        _ => None,
    }
}

/// If both are numbers, their order in the wider of their types.
fn numeric_order(left: &Value, right: &Value) -> Option<Option<Ordering>> {
    let decimal = |value: &Value| match value {
        Value::IntegerLiteral(number) => Some(Decimal::from(*number)),
        Value::DecimalLiteral(number) => Some(*number),
        _ => None,
    };
    let float = |value: &Value| match value {
        Value::IntegerLiteral(number) => Some(Float::from(*number)),
        Value::DecimalLiteral(number) => Some(Float::from(*number)),
        Value::FloatLiteral(number) => Some(*number),
        _ => None,
    };
    if let Some((a, b)) = decimal(left).zip(decimal(right)) {
        Some(a.partial_cmp(&b))
    } else if let Some((a, b)) = float(left).zip(float(right)) {
        Some(a.partial_cmp(&b))
    } else {
        Some(double(left)?.partial_cmp(&double(right)?))
    }
}
