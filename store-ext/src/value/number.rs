//! Numbers that add exactly, and promote as in SPARQL.

use std::cmp::Ordering;

use oxsdatatypes::Decimal;
use spareval::ExpressionTerm;

/// The digits after the point that oxigraph's decimals have.
const DECIMAL_DIGITS: u32 = 18;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Number {
    /// `units` / 10^`digits`.
    Exact { units: i128, digits: u32, is_decimal: bool },
    /// A sum and what rounding has cut from it, so that the order of the terms makes no difference.
    Double(f64, f64),
}

impl From<i64> for Number {
    fn from(integer: i64) -> Self {
        Self::integer(integer.into())
    }
}

pub(crate) fn power_of_ten(digits: u32) -> Option<i128> {
    10_i128.checked_pow(digits)
}

impl Number {
    pub const ZERO: Self = Self::integer(0);

    pub const fn integer(units: i128) -> Self {
        Self::Exact { units, digits: 0, is_decimal: false }
    }

    fn decimal(mut units: i128, mut digits: u32) -> Self {
        for fewer in [8, 8, 4, 2, 1] {
            while digits >= fewer && units % 10_i128.pow(fewer) == 0 {
                (units, digits) = (units / 10_i128.pow(fewer), digits - fewer);
            }
        }
        Self::Exact { units, digits, is_decimal: true }
    }

    pub fn of(value: &ExpressionTerm) -> Option<Self> {
        Some(match value {
            ExpressionTerm::IntegerLiteral(integer) => i64::from(*integer).into(),
            ExpressionTerm::DecimalLiteral(decimal) => {
                Self::decimal(i128::from_be_bytes(decimal.to_be_bytes()), DECIMAL_DIGITS)
            }
            ExpressionTerm::FloatLiteral(float) => Self::Double((*float).into(), 0.0),
            ExpressionTerm::DoubleLiteral(double) => Self::Double((*double).into(), 0.0),
            _ => {
                let numeral = super::Numeral::of(value)?;
                let cut = numeral.decimal().and_then(|cut| Self::of(&ExpressionTerm::DecimalLiteral(cut)));
                cut.unwrap_or(Self::Double(numeral.double(), 0.0))
            }
        })
    }

    /// `None` if it is past the range of its type.
    pub fn to_value(self) -> Option<ExpressionTerm> {
        Some(match self {
            Self::Exact { units, is_decimal: false, .. } => {
                ExpressionTerm::IntegerLiteral(i64::try_from(units).ok()?.into())
            }
            Self::Exact { units, digits, .. } => {
                let cut = digits.saturating_sub(DECIMAL_DIGITS);
                ExpressionTerm::DecimalLiteral(Decimal::new(units / power_of_ten(cut)?, digits - cut).ok()?)
            }
            Self::Double(..) => ExpressionTerm::DoubleLiteral(self.to_f64().into()),
        })
    }

    pub fn to_f64(self) -> f64 {
        match self {
            Self::Exact { units, digits: 0, .. } => units as f64,
            Self::Exact { units, digits, .. } if units.abs() < 1 << 53 && digits <= 22 => {
                units as f64 / 10_f64.powi(digits as i32)
            }
            Self::Exact { units, digits, .. } => format!("{units}e-{digits}").parse().unwrap_or(f64::NAN),
            Self::Double(sum, rest) => {
                if sum.is_finite() {
                    sum + rest
                } else {
                    sum
                }
            }
        }
    }

    pub fn is_finite(self) -> bool {
        !matches!(self, Self::Double(sum, _) if !sum.is_finite())
    }

    #[inline]
    pub fn plus(self, other: Self) -> Option<Self> {
        match (self, other) {
            (
                Self::Exact { units: a, digits, is_decimal },
                Self::Exact { units: b, digits: its, is_decimal: also },
            ) => {
                let most = digits.max(its);
                let aligned = |units: i128, digits: u32| {
                    if digits == most { Some(units) } else { units.checked_mul(power_of_ten(most - digits)?) }
                };
                Some(Self::Exact {
                    units: aligned(a, digits)?.checked_add(aligned(b, its)?)?,
                    digits: most,
                    is_decimal: is_decimal || also,
                })
            }
            _ => {
                let parts = |number: Self| {
                    if let Self::Double(sum, rest) = number { (sum, rest) } else { (number.to_f64(), 0.0) }
                };
                let ((a, rest), (b, its_rest)) = (parts(self), parts(other));
                let sum = a + b;
                let from_b = sum - a;
                Some(Self::Double(sum, rest + its_rest + ((a - (sum - from_b)) + (b - from_b))))
            }
        }
    }

    pub fn times(self, other: Self) -> Option<Self> {
        Some(match (self, other) {
            (
                Self::Exact { units: a, is_decimal: false, .. },
                Self::Exact { units: b, is_decimal: false, .. },
            ) => Self::integer(a.checked_mul(b)?),
            (Self::Exact { units: a, digits, .. }, Self::Exact { units: b, digits: its, .. }) => {
                Self::decimal(a.checked_mul(b)?, digits + its)
            }
            _ => Self::Double(self.to_f64() * other.to_f64(), 0.0),
        })
    }

    pub fn negated(self) -> Option<Self> {
        self.times(Self::integer(-1))
    }

    /// An order that is fit for sorting these numbers. If any is a finite double, all compare as doubles: two exact
    /// ones that differ could both be equal to it.
    pub fn sort_order(numbers: &[Self]) -> fn(&Self, &Self) -> Ordering {
        if numbers.iter().any(|number| matches!(number, Self::Double(..)) && number.is_finite()) {
            |a, b| (a.to_f64() + 0.0).total_cmp(&(b.to_f64() + 0.0))
        } else {
            |a, b| a.order(*b).unwrap_or(Ordering::Equal)
        }
    }

    /// `None` if one is not a number.
    pub fn order(self, other: Self) -> Option<Ordering> {
        match other.negated().and_then(|negated| self.plus(negated)) {
            Some(Self::Exact { units, .. }) => Some(units.cmp(&0)),
            _ => self.to_f64().partial_cmp(&other.to_f64()),
        }
    }
}
