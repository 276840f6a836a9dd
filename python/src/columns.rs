//! Turns batches of terms into Arrow's columns.
//!
//! RDF gives each cell its own type, and Arrow each column. So a [`Survey`] first notes what a column holds, and picks the
//! narrowest type that has all of that exactly. Where there is none, the column is text.

use std::fmt::Write;
use std::sync::Arc;

use arrow_array::builder::LargeStringBuilder;
use arrow_array::types::Date32Type;
use arrow_array::{
    ArrayRef, BooleanArray, Date32Array, Decimal128Array, Float64Array, Int64Array, TimestampMicrosecondArray,
};
use arrow_schema::{DataType, TimeUnit};
use sparpath::SolutionBatch;
use sparpath::oxigraph::model::TermRef;

use crate::value::{self, Value};

/// The most digits of Arrow's `decimal128`, and of a decimal that a double always gives back.
const DECIMAL_DIGITS: usize = 38;
const DOUBLE_DIGITS: usize = 15;

const INTEGER: u8 = 1;
const DIGITS: u8 = 2;
const DOUBLE: u8 = 4;
const BOOLEAN: u8 = 8;
const DATE: u8 = 16;
const LOCAL_TIME: u8 = 32;
const ZONED_TIME: u8 = 64;
const TEXT: u8 = 128;

/// What has been seen in one column.
#[derive(Clone, Copy, Default)]
pub struct Survey {
    /// A bit for each kind of value.
    kinds: u8,
    /// The most digits before the point, and after it.
    whole: usize,
    fraction: usize,
    has_long_number: bool,
}

fn value_of(term: TermRef<'_>) -> Option<Value<'_>> {
    if let TermRef::Literal(literal) = term { value::of(literal) } else { None }
}

/// A number as a double, if that gives it back.
fn double_of(term: TermRef<'_>, value: Value<'_>) -> Option<f64> {
    match (value, term) {
        (Value::Double(double), _) => Some(double),
        (Value::Integer(integer), _) => {
            (integer.unsigned_abs() <= 1 << f64::MANTISSA_DIGITS).then_some(integer as f64)
        }
        (Value::Digits(digits), TermRef::Literal(literal))
            if digits.whole.len() + digits.fraction.len() <= DOUBLE_DIGITS =>
        {
            literal.value().parse().ok()
        }
        _ => None,
    }
}

fn terms(batch: &SolutionBatch, column: usize) -> impl Iterator<Item = Option<TermRef<'_>>> {
    (0..batch.len()).map(move |row| batch.get(row, column))
}

impl Survey {
    pub fn add(&mut self, batch: &SolutionBatch, column: usize) {
        for term in terms(batch, column).flatten() {
            let value = value_of(term);
            let (kind, whole, fraction) = match value {
                None => (TEXT, 0, 0),
                Some(Value::Integer(integer)) => {
                    (INTEGER, integer.unsigned_abs().checked_ilog10().map_or(0, |log| log as usize + 1), 0)
                }
                Some(Value::Digits(digits)) => (DIGITS, digits.whole.len(), digits.fraction.len()),
                Some(Value::Double(_)) => (DOUBLE, 0, 0),
                Some(Value::Boolean(_)) => (BOOLEAN, 0, 0),
                Some(Value::Date(_)) => (DATE, 0, 0),
                Some(Value::DateTime(_, zone)) => {
                    (if zone.is_some() { ZONED_TIME } else { LOCAL_TIME }, 0, 0)
                }
            };
            (self.kinds, self.whole, self.fraction) =
                (self.kinds | kind, self.whole.max(whole), self.fraction.max(fraction));
            self.has_long_number |=
                whole + fraction > DOUBLE_DIGITS && value.and_then(|value| double_of(term, value)).is_none();
        }
    }

    /// The same. While the column has only text, it also converts that, since one pass then does for both.
    pub fn add_and_convert(&mut self, batch: &SolutionBatch, column: usize) -> Option<ArrayRef> {
        if self.kinds & !TEXT == 0 {
            let mut is_text = true;
            let untyped = terms(batch, column).take_while(|term| {
                is_text = term.and_then(value_of).is_none();
                is_text
            });
            let texts = text_of(untyped, batch.len(), false);
            if is_text {
                self.kinds |= if texts.null_count() < texts.len() { TEXT } else { 0 };
                return Some(texts);
            }
        }
        self.add(batch, column);
        None
    }

    /// `None` if it has typed values, but no type holds all of its values. If it `prefers_doubles`, short decimals become those.
    pub fn data_type(&self, prefers_doubles: bool) -> Option<DataType> {
        let has_only = |kinds: u8| self.kinds & !kinds == 0;
        Some(match self.kinds {
            0 | TEXT => DataType::LargeUtf8,
            INTEGER => DataType::Int64,
            BOOLEAN => DataType::Boolean,
            DATE => DataType::Date32,
            LOCAL_TIME => DataType::Timestamp(TimeUnit::Microsecond, None),
            ZONED_TIME => DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into())),
            _ if prefers_doubles && has_only(INTEGER | DIGITS) && !self.has_long_number => DataType::Float64,
            _ if has_only(INTEGER | DIGITS) && self.whole + self.fraction <= DECIMAL_DIGITS => {
                DataType::Decimal128((self.whole + self.fraction).max(1) as u8, self.fraction as i8)
            }
            _ if has_only(INTEGER | DIGITS | DOUBLE) && !self.has_long_number => DataType::Float64,
            _ => return None,
        })
    }
}

/// A column as text: each term as in N-Triples if `is_spelled`, and otherwise as in SPARQL's CSV.
pub fn text(batch: &SolutionBatch, column: usize, is_spelled: bool) -> ArrayRef {
    text_of(terms(batch, column), batch.len(), is_spelled)
}

fn text_of<'t>(terms: impl Iterator<Item = Option<TermRef<'t>>>, rows: usize, is_spelled: bool) -> ArrayRef {
    let mut texts = LargeStringBuilder::with_capacity(rows, 40 * rows);
    for term in terms {
        match term {
            None => texts.append_null(),
            Some(TermRef::NamedNode(iri)) if !is_spelled => texts.append_value(iri.as_str()),
            Some(TermRef::Literal(literal)) if !is_spelled => texts.append_value(literal.value()),
            Some(term) => {
                let _ = write!(texts, "{term}");
                texts.append_value("");
            }
        }
    }
    Arc::new(texts.finish())
}

/// A column of a type. `None` if a value does not fit that.
pub fn typed(batch: &SolutionBatch, column: usize, data_type: &DataType) -> Option<ArrayRef> {
    fn read<T, A: FromIterator<Option<T>>>(
        batch: &SolutionBatch,
        column: usize,
        convert: impl Fn(TermRef<'_>, Value<'_>) -> Option<T>,
    ) -> Option<A> {
        terms(batch, column)
            .map(|term| term.map_or(Some(None), |term| convert(term, value_of(term)?).map(Some)))
            .collect()
    }
    Some(match data_type {
        DataType::Int64 => Arc::new(read::<_, Int64Array>(batch, column, |_, value| {
            if let Value::Integer(integer) = value { Some(integer) } else { None }
        })?),
        DataType::Float64 => Arc::new(read::<_, Float64Array>(batch, column, double_of)?),
        DataType::Boolean => Arc::new(read::<_, BooleanArray>(batch, column, |_, value| {
            if let Value::Boolean(boolean) = value { Some(boolean) } else { None }
        })?),
        DataType::Date32 => Arc::new(read::<_, Date32Array>(batch, column, |_, value| {
            if let Value::Date(date) = value { Some(Date32Type::from_naive_date(date)) } else { None }
        })?),
        DataType::Timestamp(_, zone) => {
            let times: TimestampMicrosecondArray = read(batch, column, |_, value| match value {
                Value::DateTime(local, ahead) if ahead.is_some() == zone.is_some() => {
                    Some(local.and_utc().timestamp_micros() - 60_000_000 * i64::from(ahead.unwrap_or(0)))
                }
                _ => None,
            })?;
            Arc::new(times.with_timezone_opt(zone.clone()))
        }
        DataType::Decimal128(precision, scale) => {
            let decimals: Decimal128Array = read(batch, column, |_, value| match value {
                Value::Integer(integer) => {
                    i128::from(integer).checked_mul(10_i128.checked_pow(*scale as u32)?)
                }
                Value::Digits(digits) => digits.scaled(*scale as usize),
                _ => None,
            })?;
            let decimals = decimals.with_precision_and_scale(*precision, *scale).ok()?;
            decimals.validate_decimal_precision(*precision).ok()?;
            Arc::new(decimals)
        }
        _ => text(batch, column, false),
    })
}
