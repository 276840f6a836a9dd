//! Integers and decimals that oxigraph's types cannot hold, and the ranges of the integer datatypes.
//!
//! oxigraph takes an integer past 64 bits, or a decimal with more than 18 digits after the point, for a literal of an
//! unknown datatype. It stays one here, and [`Numeral`] reads its digits, so that it compares and sorts exactly.

use std::cmp::Ordering;
use std::ops::RangeInclusive;

use oxrdf::{NamedNodeRef, Term, vocab::xsd};
use oxsdatatypes::Decimal;
use spareval::ExpressionTerm;

use super::arithmetic::of_units;

/// The values of `xsd:integer` or of a datatype that is derived from it. The ends of `i128` stand for no bound.
pub(super) fn integer_range(datatype: NamedNodeRef<'_>) -> Option<RangeInclusive<i128>> {
    let (signed, unsigned) =
        (|bits: u32| -1 << (bits - 1)..=(1 << (bits - 1)) - 1, |bits: u32| 0..=(1 << bits) - 1);
    Some(match datatype.as_str().strip_prefix("http://www.w3.org/2001/XMLSchema#")? {
        "integer" => i128::MIN..=i128::MAX,
        "long" => signed(64),
        "int" => signed(32),
        "short" => signed(16),
        "byte" => signed(8),
        "unsignedLong" => unsigned(64),
        "unsignedInt" => unsigned(32),
        "unsignedShort" => unsigned(16),
        "unsignedByte" => unsigned(8),
        "positiveInteger" => 1..=i128::MAX,
        "nonNegativeInteger" => 0..=i128::MAX,
        "negativeInteger" => i128::MIN..=-1,
        "nonPositiveInteger" => i128::MIN..=0,
        _ => return None,
    })
}

/// The value of a term. An integer outside the range of its datatype is no number, though oxigraph takes it for one.
pub(crate) fn value_of(term: Term) -> ExpressionTerm {
    match term {
        Term::Literal(literal)
            if integer_range(literal.datatype()).is_some_and(|range| {
                literal.value().parse::<i128>().is_ok_and(|integer| !range.contains(&integer))
            }) =>
        {
            ExpressionTerm::OtherTypedLiteral {
                value: literal.value().to_owned(),
                datatype: literal.datatype().into(),
            }
        }
        term => term.into(),
    }
}

/// A decimal number of any length, without the zeros at its two ends.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Numeral<'t> {
    is_negative: bool,
    whole: &'t str,
    fraction: &'t str,
}

impl<'t> Numeral<'t> {
    /// Reads the lexical form of an `xsd:decimal`.
    pub(super) fn parse(text: &'t str) -> Option<Self> {
        let digits = text.strip_prefix(['+', '-']).unwrap_or(text);
        let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
        let mut all = whole.bytes().chain(fraction.bytes()).peekable();
        (all.peek().is_some() && all.all(|byte| byte.is_ascii_digit())).then_some(())?;
        let (whole, fraction) = (whole.trim_start_matches('0'), fraction.trim_end_matches('0'));
        Some(Self { is_negative: text.starts_with('-') && whole.len() + fraction.len() > 0, whole, fraction })
    }

    /// The digits of a number that is too long for oxigraph's types.
    pub fn of(value: &'t ExpressionTerm) -> Option<Self> {
        let ExpressionTerm::OtherTypedLiteral { value, datatype } = value else { return None };
        if *datatype == xsd::DECIMAL {
            return Self::parse(value);
        }
        let range = integer_range(datatype.as_ref()).filter(|_| !value.contains('.'))?;
        Self::parse(value).filter(|numeral| range.contains(&numeral.integer()))
    }

    /// Its whole part, or the end of `i128` that it lies beyond.
    pub(super) fn integer(self) -> i128 {
        self.scaled(0).unwrap_or(if self.is_negative { i128::MIN } else { i128::MAX })
    }

    /// Its value times 10^`digits`, cut to an integer.
    fn scaled(self, digits: usize) -> Option<i128> {
        let fraction = self.fraction.bytes().chain(std::iter::repeat(b'0')).take(digits);
        let size = (self.whole.bytes().chain(fraction))
            .try_fold(0_i128, |sum, digit| sum.checked_mul(10)?.checked_add((digit - b'0').into()))?;
        Some(if self.is_negative { -size } else { size })
    }

    /// Its value, cut after 18 digits. `None` if it is too large.
    pub fn decimal(self) -> Option<Decimal> {
        self.scaled(18).map(of_units)
    }

    pub fn double(self) -> f64 {
        self.to_string().parse().unwrap_or(f64::NAN)
    }

    pub(super) fn whole_part(self) -> Self {
        Self { is_negative: self.is_negative && !self.whole.is_empty(), fraction: "", ..self }
    }

    /// A key that orders as the numbers do: the length of the whole part, then the digits, both with the sign.
    pub(super) fn key(self) -> (i64, Box<[i8]>) {
        let sign: i8 = if self.is_negative { -1 } else { 1 };
        let digits =
            self.whole.bytes().chain(self.fraction.bytes()).map(|digit| sign * (digit - b'0' + 1) as i8);
        (i64::from(sign) * (self.whole.len() as i64 + 1), digits.chain([0]).collect())
    }
}

impl std::fmt::Display for Numeral<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let sign = if self.is_negative { "-" } else { "" };
        let whole = if self.whole.is_empty() { "0" } else { self.whole };
        write!(f, "{sign}{whole}{}{}", if self.fraction.is_empty() { "" } else { "." }, self.fraction)
    }
}

/// The exact order of two integers or decimals, of which at least one is too long for oxigraph's types.
pub(super) fn exact_order(left: &ExpressionTerm, right: &ExpressionTerm) -> Option<Ordering> {
    Numeral::of(left).or_else(|| Numeral::of(right))?;
    let key = |value: &ExpressionTerm| match value {
        ExpressionTerm::IntegerLiteral(integer) => Numeral::parse(&integer.to_string()).map(Numeral::key),
        ExpressionTerm::DecimalLiteral(decimal) => Numeral::parse(&decimal.to_string()).map(Numeral::key),
        _ => Numeral::of(value).map(Numeral::key),
    };
    Some(key(left)?.cmp(&key(right)?))
}
