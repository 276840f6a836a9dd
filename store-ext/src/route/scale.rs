//! [`Scale`]: the fixed-point factor that makes the weights of one sum whole numbers.
//!
//! Searches add and compare weights as `i128`, so their ranks are exact and do not depend on the order of
//! adding. Integers and decimals are scaled by a power of ten, and doubles by a power of two as well.

use num_integer::Integer;

use crate::algo::weights::Weights;
use crate::value::{Number, power_of_ten};

/// A bound that no sum of weights comes near.
const BEYOND_REACH: i128 = 1 << 125;

/// The factor 10^`tens` · 2^`twos`.
#[derive(Clone, Copy)]
pub(super) struct Scale {
    /// The most digits that a decimal has after its point.
    tens: u32,
    twos: i32,
    /// The least `twos` that makes every weight whole.
    finest: i32,
    /// How many weights may be added at one position.
    terms: usize,
    has_doubles: bool,
    has_exact: bool,
}

/// A finite double as a whole number times a power of two.
fn parts(value: f64) -> (i128, i32) {
    let (exponent, fraction) = ((value.to_bits() >> 52 & 0x7FF) as i32, value.to_bits() & ((1 << 52) - 1));
    let whole = i128::from(if exponent == 0 { fraction } else { fraction | 1 << 52 });
    (if value < 0.0 { -whole } else { whole }, exponent.max(1) - 1075)
}

/// The least power of two that makes a double whole.
fn bits_after_point(value: f64) -> i32 {
    let (whole, exponent) = parts(value);
    if whole == 0 { i32::MIN } else { -exponent - whole.trailing_zeros() as i32 }
}

/// A value times 2^`shift`, rounded down, and whether that was exact.
fn shifted(value: i128, shift: i32) -> (i128, bool) {
    if shift >= 0 {
        return (value.saturating_mul(2_i128.saturating_pow(shift.unsigned_abs())), true);
    }
    let cut = shift.unsigned_abs().min(127);
    (value >> cut, value.trailing_zeros() >= cut)
}

impl Scale {
    /// The finest scale that the largest weight fits, where so many `terms` may be added at one position.
    pub fn of<'n>(weights: impl Iterator<Item = &'n Number>, terms: usize) -> Self {
        let mut scale = Self {
            tens: 0,
            twos: 0,
            finest: i32::MIN,
            terms: terms.max(1),
            has_doubles: false,
            has_exact: false,
        };
        let mut largest = 0.0_f64;
        for weight in weights {
            largest = largest.max(weight.to_f64().abs());
            match *weight {
                Number::Exact { units: 0, .. } => (),
                Number::Exact { digits, .. } => {
                    (scale.tens, scale.finest, scale.has_exact) =
                        (scale.tens.max(digits), scale.finest.max(0), true)
                }
                Number::Double(..) => {
                    (scale.finest, scale.has_doubles) =
                        (scale.finest.max(bits_after_point(weight.to_f64())), true);
                }
            }
        }
        if scale.has_doubles { scale.fitting(largest) } else { scale }
    }

    /// An exact scale for these weights, which is likely to hold others of their kind too. `None` if there is none.
    pub fn with_room_for(weights: &[Number]) -> Option<Self> {
        const SPARE: f64 = 4096.0;
        let scale = Some(Self::of(weights.iter(), 1)).filter(Self::is_exact)?;
        let largest = weights.iter().map(|weight| weight.to_f64().abs()).fold(0.0, f64::max);
        let finest = if scale.has_doubles {
            Self { finest: i32::MAX, ..scale }.fitting(SPARE * largest).twos
        } else {
            0
        };
        Some(if finest > scale.twos && scale.has_doubles {
            Self { twos: finest, finest, ..scale }
        } else {
            scale
        })
    }

    /// Whether the weight of an integer is that integer.
    pub fn is_unit(&self) -> bool {
        self.tens == 0 && self.twos == 0
    }

    /// The weight of a number, if the scale was made for its kind, and holds it exactly.
    pub fn exact_weight(&self, number: Number) -> Option<i128> {
        let is_held = match number {
            Number::Exact { digits, .. } => digits <= self.tens && self.twos >= 0,
            Number::Double(..) => self.has_doubles && bits_after_point(number.to_f64()) <= self.twos,
        };
        self.weight(number).filter(|weight| is_held && weight.abs() <= self.largest())
    }

    /// The number that a sum of weights stands for, if all of them were of the same type as `kind`.
    #[inline]
    pub fn number(&self, total: i128, kind: Number) -> Number {
        match kind {
            Number::Exact { is_decimal, .. } => Number::Exact { units: total, digits: self.tens, is_decimal },
            Number::Double(..) => Number::Double(total as f64 * 2_f64.powi(-self.twos), 0.0),
        }
    }

    /// The finest scale in which a number of this size is at most half of [`Self::largest`].
    pub fn fitting(self, size: f64) -> Self {
        let room = (self.largest() as f64 / 2.0).log2()
            - size.min(f64::MAX).log2()
            - f64::from(self.tens) * 10_f64.log2();
        Self { twos: self.finest.max(0).min(room.floor() as i32), ..self }
    }

    /// Whether no weight is rounded.
    pub fn is_exact(&self) -> bool {
        self.twos >= self.finest
    }

    /// The scales from an exact one down to this one, with `step` bits from each to the next.
    pub fn finer(self, step: usize) -> impl Iterator<Item = Self> {
        (self.twos + 1..=self.finest).rev().step_by(step).map(move |twos| Self { twos, ..self }).chain([self])
    }

    /// The largest scaled weight that one term may have.
    pub fn largest(&self) -> i128 {
        Weights::LARGEST / self.terms as i128
    }

    /// A number in this scale, rounded away from 0 and saturated. `None` if it is not finite, or overflows.
    pub fn weight(&self, number: Number) -> Option<i128> {
        let (whole, exponent, tens) = match number {
            Number::Exact { units, digits, .. } => (units, 0, self.tens.saturating_sub(digits)),
            Number::Double(..) => {
                let (whole, exponent) = parts(Some(number.to_f64()).filter(|value| value.is_finite())?);
                (whole, exponent, self.tens)
            }
        };
        let (size, is_exact) =
            shifted(whole.checked_abs()?.checked_mul(power_of_ten(tens)?)?, exponent + self.twos);
        Some(size.saturating_add((!is_exact).into()) * whole.signum())
    }

    /// The highest scaled sum that is at most a bound, or below it. `None` if that cannot be told.
    ///
    /// Where the sum or the bound is a double, SPARQL rounds both to doubles.
    pub fn highest(&self, bound: Number, is_strict: bool) -> Option<i128> {
        let highest = match bound {
            Number::Exact { units, digits, .. } if !self.has_doubles => {
                let widened = units
                    .saturating_mul(power_of_ten(self.tens.saturating_sub(digits))?)
                    .saturating_sub(is_strict.into());
                Integer::div_floor(&widened, &power_of_ten(digits.saturating_sub(self.tens))?)
            }
            _ => {
                let rounded = bound.to_f64();
                // Some routes may meet no double. Rounding must then not take one exact sum for another.
                if let (Number::Exact { digits, .. }, true) = (bound, self.has_exact) {
                    (rounded.abs() * 10_f64.powi(self.tens.max(digits) as i32) < 2_f64.powi(52))
                        .then_some(())?;
                }
                let last = if is_strict { rounded.next_down() } else { rounded }
                    .clamp(f64::MIN, f64::MAX.next_down());
                let [(own, exponent), (next, its)] = [last, last.next_up()].map(parts);
                let lowest = exponent.min(its);
                let twice_the_middle = (own << (exponent - lowest)) + (next << (its - lowest));
                let (middle, is_exact) =
                    shifted(twice_the_middle.checked_mul(power_of_ten(self.tens)?)?, lowest - 1 + self.twos);
                // A sum right in the middle rounds to the even one.
                middle.saturating_sub((is_exact && own % 2 != 0).into())
            }
        };
        Some(highest.clamp(-BEYOND_REACH, BEYOND_REACH))
    }
}
