//! What a literal is worth, for a Python value and for an Arrow column alike.

use chrono::{NaiveDate, NaiveDateTime};
use sparpath::oxigraph::model::LiteralRef;

/// The value of a literal that can be held with no rounding.
#[derive(Clone, Copy)]
pub enum Value<'t> {
    Integer(i64),
    /// A decimal, or an integer that is too long for 64 bits.
    Digits(Digits<'t>),
    Double(f64),
    Boolean(bool),
    Date(NaiveDate),
    /// The local time, and the minutes by which its time zone is ahead, if it has one.
    DateTime(NaiveDateTime, Option<i32>),
}

/// A number of any length, without the zeros at its two ends.
#[derive(Clone, Copy)]
pub struct Digits<'t> {
    pub is_negative: bool,
    pub is_integer: bool,
    pub whole: &'t str,
    pub fraction: &'t str,
}

impl<'t> Digits<'t> {
    fn parse(text: &'t str, is_integer: bool) -> Option<Self> {
        let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text);
        let (whole, fraction) = unsigned.split_once('.').filter(|_| !is_integer).unwrap_or((unsigned, ""));
        let mut digits = whole.bytes().chain(fraction.bytes()).peekable();
        (digits.peek().is_some() && digits.all(|byte| byte.is_ascii_digit())).then(|| Self {
            is_negative: text.starts_with('-'),
            is_integer,
            whole: whole.trim_start_matches('0'),
            fraction: fraction.trim_end_matches('0'),
        })
    }

    /// Its value times 10^`scale`, if that is an integer that fits.
    pub fn scaled(self, scale: usize) -> Option<i128> {
        let zeros = std::iter::repeat_n(b'0', scale.checked_sub(self.fraction.len())?);
        let mut digits = self.whole.bytes().chain(self.fraction.bytes()).chain(zeros);
        let size =
            digits.try_fold(0_i128, |sum, digit| sum.checked_mul(10)?.checked_add((digit - b'0').into()))?;
        Some(if self.is_negative { -size } else { size })
    }
}

const INTEGERS: [&str; 13] = [
    "integer",
    "int",
    "long",
    "short",
    "byte",
    "nonNegativeInteger",
    "positiveInteger",
    "nonPositiveInteger",
    "negativeInteger",
    "unsignedLong",
    "unsignedInt",
    "unsignedShort",
    "unsignedByte",
];

/// A date in the years that Python has.
fn date(year: i64, month: u8, day: u8) -> Option<NaiveDate> {
    NaiveDate::from_ymd_opt((1..=9999).contains(&year).then_some(year as i32)?, month.into(), day.into())
}

fn date_time(text: &str) -> Option<Value<'static>> {
    const UNITS_PER_MICROSECOND: i128 = 1_000_000_000_000;
    let parsed: oxsdatatypes::DateTime = text.parse().ok()?;
    let units = i128::from_be_bytes(parsed.second().to_be_bytes());
    let micros = (units % UNITS_PER_MICROSECOND == 0).then_some((units / UNITS_PER_MICROSECOND) as u32)?;
    let day = date(parsed.year(), parsed.month(), parsed.day())?;
    let local = day.and_hms_micro_opt(
        parsed.hour().into(),
        parsed.minute().into(),
        micros / 1_000_000,
        micros % 1_000_000,
    )?;
    Some(Value::DateTime(local, parsed.timezone().map(|zone| (zone.hours() * 60 + zone.minutes()) as i32)))
}

/// `None` for any other datatype, a text that its datatype does not allow, and a value that would lose a part.
pub fn of(literal: LiteralRef<'_>) -> Option<Value<'_>> {
    let text = literal.value();
    match literal.datatype().as_str().strip_prefix("http://www.w3.org/2001/XMLSchema#")? {
        "string" => None,
        name if INTEGERS.contains(&name) => {
            text.parse().ok().map(Value::Integer).or_else(|| Digits::parse(text, true).map(Value::Digits))
        }
        "decimal" => Digits::parse(text, false).map(Value::Digits),
        "double" => text.parse().ok().map(Value::Double),
        "float" => text.parse::<f32>().ok().map(|float| Value::Double(float.into())),
        "boolean" => text.parse::<oxsdatatypes::Boolean>().ok().map(|boolean| Value::Boolean(boolean.into())),
        "date" => {
            let parsed = text.parse::<oxsdatatypes::Date>().ok().filter(|date| date.timezone().is_none())?;
            date(parsed.year(), parsed.month(), parsed.day()).map(Value::Date)
        }
        "dateTime" | "dateTimeStamp" => date_time(text),
        _ => None,
    }
}
