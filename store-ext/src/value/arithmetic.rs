//! SPARQL's `+`, `-`, `*` and `/`. Numbers of two types are first promoted to the wider one.

use ethnum::I256;
use oxsdatatypes::{Decimal, Double, Float, Integer};
use spareval::ExpressionTerm::{self, DecimalLiteral, DoubleLiteral, FloatLiteral, IntegerLiteral};

use super::{Numeral, Scalar, rare};

/// A decimal is a whole number of 10⁻¹⁸. This many make 1.
const ONE: i128 = 10_i128.pow(18);

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
}

/// Two numbers, in the wider of their types.
pub(super) enum Promoted {
    Integers(Integer, Integer),
    Decimals(Decimal, Decimal),
    Floats(Float, Float),
    Doubles(Double, Double),
}

fn decimal(value: &ExpressionTerm) -> Option<Decimal> {
    match value {
        IntegerLiteral(number) => Some((*number).into()),
        DecimalLiteral(number) => Some(*number),
        _ => Numeral::of(value)?.decimal(),
    }
}

fn float(value: &ExpressionTerm) -> Option<Float> {
    match value {
        IntegerLiteral(number) => Some((*number).into()),
        DecimalLiteral(number) => Some((*number).into()),
        FloatLiteral(number) => Some(*number),
        _ => Some((Numeral::of(value)?.double() as f32).into()),
    }
}

/// Any number, as a double.
pub(crate) fn double(value: &ExpressionTerm) -> Option<Double> {
    match value {
        IntegerLiteral(number) => Some((*number).into()),
        DecimalLiteral(number) => Some((*number).into()),
        FloatLiteral(number) => Some((*number).into()),
        DoubleLiteral(number) => Some(*number),
        _ => Some(Numeral::of(value)?.double().into()),
    }
}

/// `None` unless both are numbers.
#[inline]
pub(super) fn promote(left: &ExpressionTerm, right: &ExpressionTerm) -> Option<Promoted> {
    Some(match (left, right) {
        (IntegerLiteral(left), IntegerLiteral(right)) => Promoted::Integers(*left, *right),
        (DoubleLiteral(_), _) | (_, DoubleLiteral(_)) => Promoted::Doubles(double(left)?, double(right)?),
        (FloatLiteral(_), _) | (_, FloatLiteral(_)) => Promoted::Floats(float(left)?, float(right)?),
        _ => Promoted::Decimals(decimal(left)?, decimal(right)?),
    })
}

/// The decimal of so many 10⁻¹⁸.
pub(super) fn of_units(units: i128) -> Decimal {
    Decimal::from_be_bytes(units.to_be_bytes())
}

pub(super) fn units(number: Decimal) -> i128 {
    i128::from_be_bytes(number.to_be_bytes())
}

/// A product, rounded to 18 digits. oxigraph gives none if it has more.
fn product(left: Decimal, right: Decimal) -> Option<Decimal> {
    let exact = I256::from(units(left)) * units(right);
    ((exact + exact.signum() * (ONE / 2)) / ONE).try_into().ok().map(of_units)
}

/// A decimal in units of 10⁻⁹, if it is a whole number of those. The product of two needs no division.
#[inline]
fn billionths(number: Decimal) -> Option<i64> {
    /// The inverse of 5⁹ modulo 2⁶⁴. Multiplying by it divides a multiple of 5⁹ exactly.
    const INVERSE: i64 = -8_194_354_213_138_031_507;
    let units = units(number);
    let quotient = ((units >> 9) as i64).wrapping_mul(INVERSE);
    (i128::from(quotient) * 1_000_000_000 == units).then_some(quotient)
}

/// The quotient of two integers, cut after 18 digits.
#[inline]
pub(crate) fn quotient(left: i64, right: i64) -> Option<Decimal> {
    (i128::from(left) * ONE).checked_div(right.into()).map(of_units)
}

impl Arithmetic {
    pub fn symbol(self) -> &'static str {
        ["+", "-", "*", "/"][self as usize]
    }

    /// The result if it is an integer. A quotient never is.
    #[inline]
    pub fn on_integers(self, left: i64, right: i64) -> Option<i64> {
        match self {
            Self::Add => left.checked_add(right),
            Self::Subtract => left.checked_sub(right),
            Self::Multiply => left.checked_mul(right),
            Self::Divide => None,
        }
    }

    #[inline]
    pub fn on_decimals(self, left: Decimal, right: Decimal) -> Option<Decimal> {
        match self {
            Self::Add => left.checked_add(right),
            Self::Subtract => left.checked_sub(right),
            Self::Multiply => match billionths(left).zip(billionths(right)) {
                Some((left, right)) => Some(of_units(i128::from(left) * i128::from(right))),
                None => product(left, right),
            },
            Self::Divide => (I256::from(units(left)) * ONE)
                .checked_div(units(right).into())?
                .try_into()
                .ok()
                .map(of_units),
        }
    }

    pub fn on_floats<T>(self, left: T, right: T) -> T
    where
        T: std::ops::Add<Output = T>
            + std::ops::Sub<Output = T>
            + std::ops::Mul<Output = T>
            + std::ops::Div<Output = T>,
    {
        match self {
            Self::Add => left + right,
            Self::Subtract => left - right,
            Self::Multiply => left * right,
            Self::Divide => left / right,
        }
    }

    pub fn apply(self, left: &Scalar<'_>, right: &Scalar<'_>) -> Option<Scalar<'static>> {
        let (Scalar::Other(left), Scalar::Other(right)) = (left, right) else { return None };
        Some(Scalar::Other(match promote(left, right) {
            Some(Promoted::Integers(left, right)) if self == Self::Divide => {
                DecimalLiteral(quotient(left.into(), right.into())?)
            }
            Some(Promoted::Integers(left, right)) => {
                IntegerLiteral(self.on_integers(left.into(), right.into())?.into())
            }
            Some(Promoted::Decimals(left, right)) => DecimalLiteral(self.on_decimals(left, right)?),
            Some(Promoted::Floats(left, right)) => FloatLiteral(self.on_floats(left, right)),
            Some(Promoted::Doubles(left, right)) => DoubleLiteral(self.on_floats(left, right)),
            None => rare::date_arithmetic(self, left.clone().into(), right.clone().into())?.into(),
        }))
    }
}

pub(crate) fn is_number(value: &Scalar<'_>) -> bool {
    let Scalar::Other(value) = value else { return false };
    matches!(value, IntegerLiteral(_) | DecimalLiteral(_) | FloatLiteral(_) | DoubleLiteral(_))
        || Numeral::of(value).is_some()
}

/// The unary `-` if `negates`, and else the unary `+`.
pub(crate) fn with_sign(value: &Scalar<'_>, negates: bool) -> Option<Scalar<'static>> {
    use ExpressionTerm::{DayTimeDurationLiteral, DurationLiteral, YearMonthDurationLiteral};
    let Scalar::Other(value) = value else { return None };
    Some(Scalar::Other(match value {
        _ if !negates => {
            (double(value).is_some() || super::compare::duration(value).is_some()).then(|| value.clone())?
        }
        IntegerLiteral(number) => IntegerLiteral(number.checked_neg()?),
        DecimalLiteral(number) => DecimalLiteral(number.checked_neg()?),
        FloatLiteral(number) => FloatLiteral(-*number),
        DoubleLiteral(number) => DoubleLiteral(-*number),
        DurationLiteral(duration) => DurationLiteral(duration.checked_neg()?),
        YearMonthDurationLiteral(duration) => YearMonthDurationLiteral(duration.checked_neg()?),
        DayTimeDurationLiteral(duration) => DayTimeDurationLiteral(duration.checked_neg()?),
        _ => DecimalLiteral(decimal(value)?.checked_neg()?),
    }))
}
