//! Linear expressions with their parameters put in, and the whole-number weights and limits that they give.

use std::cmp::Ordering;

use num_integer::Integer;
use oxrdf::{Term, Variable};

use super::number::{Number, power_of_ten};
use crate::expr::{Comparison, Linear, deep};
use crate::search::select::{Limit, Result, Stop, Weights};

/// A constant plus multiples of measures.
#[derive(Clone)]
pub(super) struct Form {
    pub factors: Vec<(usize, Number)>,
    pub constant: Number,
}

/// What a measure adds at each position, as an index into a table of numbers.
pub(super) struct Column<'n> {
    pub indexes: &'n [u32],
    pub numbers: &'n [Number],
}

/// What the weights were multiplied by.
#[derive(Clone, Copy)]
enum Scale {
    Tens(u32),
    Twos(i32),
}

/// No sum of weights comes near it.
const BEYOND_REACH: i128 = 1 << 125;

impl Form {
    fn constant(constant: Number) -> Self {
        Self { factors: Vec::new(), constant }
    }

    /// `None` if a parameter is not a number.
    pub fn new(
        linear: &Linear,
        earlier: &[Self],
        parameter: &dyn Fn(&Variable) -> Option<Number>,
    ) -> Result<Option<Self>> {
        let fold = |parts: &[Linear], neutral: i64, combine: fn(Self, &Self) -> Option<Self>| {
            let mut whole = Self::constant(neutral.into());
            for part in parts {
                let Some(part) = deep(|| Self::new(part, earlier, parameter))? else { return Ok(None) };
                whole = combine(whole, &part).ok_or(Stop::Overflow)?;
            }
            Ok(Some(whole))
        };
        match linear {
            Linear::Number(literal) => Number::of(&Term::from(literal.clone()).into())
                .map(|number| Some(Self::constant(number)))
                .ok_or(Stop::Overflow),
            Linear::Parameter(name) => Ok(parameter(name).map(Self::constant)),
            Linear::Formula(number) => Ok(earlier.get(*number).cloned()),
            Linear::Measure(measure) => {
                Ok(Some(Self { factors: vec![(*measure, 1.into())], constant: Number::ZERO }))
            }
            Linear::Negated(inner) => fold(std::slice::from_ref(inner), -1, Self::times),
            Linear::Sum(parts) => fold(parts, 0, Self::plus),
            Linear::Product(parts) => fold(parts, 1, Self::times),
        }
    }

    fn plus(mut self, other: &Self) -> Option<Self> {
        for &(measure, factor) in &other.factors {
            match self.factors.iter_mut().find(|(known, _)| *known == measure) {
                Some((_, known)) => *known = known.plus(factor)?,
                None => self.factors.push((measure, factor)),
            }
        }
        Some(Self { constant: self.constant.plus(other.constant)?, ..self })
    }

    /// One of the two is a constant.
    fn times(self, other: &Self) -> Option<Self> {
        let (form, by) =
            if self.factors.is_empty() { (other, self.constant) } else { (&self, other.constant) };
        let factors = form.factors.iter().map(|(measure, factor)| {
            Some((*measure, factor.times(by).filter(|product| product.is_finite())?))
        });
        Some(Self { factors: factors.collect::<Option<_>>()?, constant: form.constant.times(by)? })
    }

    pub fn negated(&self) -> Result<Self> {
        Self::constant((-1).into()).times(self).ok_or(Stop::Overflow)
    }

    pub fn value(&self, sums: &[Number]) -> Option<Number> {
        self.factors
            .iter()
            .try_fold(self.constant, |total, (measure, factor)| total.plus(factor.times(sums[*measure])?))
    }

    /// Exact numbers become whole by a power of ten. Doubles do by a power of two, as far as the range allows.
    fn scale(&self, columns: &[Column<'_>]) -> Scale {
        let mut digits = if let Number::Exact { .. } = self.constant { Some(0) } else { None };
        for ((_, factor), column) in self.factors.iter().zip(columns) {
            let digits_of = |number: &Number| {
                if let Number::Exact { digits, .. } = number { Some(*digits) } else { None }
            };
            let most = column.numbers.iter().try_fold(0, |most, number| Some(digits_of(number)?.max(most)));
            digits = digits
                .zip(digits_of(factor))
                .zip(most)
                .map(|((so_far, own), most)| u32::max(so_far, own + most));
        }
        digits.map(Scale::Tens).unwrap_or_else(|| {
            let (mut largest, mut fraction_bits) = (0.0_f64, 0);
            for ((_, factor), column) in self.factors.iter().zip(columns) {
                for weight in column
                    .numbers
                    .iter()
                    .map(|number| (factor.to_f64() * number.to_f64()).abs())
                    .filter(|weight| *weight > 0.0)
                {
                    let lowest_bit = (weight.to_bits() >> 52) as i32 - 1075
                        + (weight.to_bits() | 1 << 52).trailing_zeros() as i32;
                    (largest, fraction_bits) = (largest.max(weight), fraction_bits.max(-lowest_bit));
                }
            }
            let room = Weights::LARGEST as f64 / 2.0 / self.factors.len() as f64 / largest;
            Scale::Twos(fraction_bits.min(room.log2().floor() as i32).clamp(-1000, 1000))
        })
    }

    fn scaled(&self, columns: &[Column<'_>], positions: usize) -> Result<(Vec<i128>, Scale)> {
        let (scale, mut weights) = (self.scale(columns), Vec::new());
        let largest = Weights::LARGEST / self.factors.len().max(1) as i128;
        for ((_, factor), column) in self.factors.iter().zip(columns) {
            let weight = |number: &Number| match (scale, factor.times(*number)?) {
                (Scale::Tens(all), Number::Exact { units, digits, .. }) => {
                    units.checked_mul(power_of_ten(all - digits)?)
                }
                (Scale::Twos(shift), product) => Some((product.to_f64() * 2_f64.powi(shift)).round() as i128),
                _ => None,
            };
            let table = column
                .numbers
                .iter()
                .map(|number| weight(number).filter(|weight| (-largest..=largest).contains(weight)));
            let table = table.collect::<Option<Vec<_>>>().ok_or(Stop::Overflow)?;
            let added = column.indexes.iter().map(|index| table[*index as usize]);
            if weights.is_empty() {
                weights.extend(added);
            } else {
                weights.iter_mut().zip(added).for_each(|(weight, added)| *weight += added);
            }
        }
        weights.resize(positions, 0);
        Ok((weights, scale))
    }

    /// Weights that rank routes as this does. `columns` has one for each factor.
    pub fn weights(&self, columns: &[Column<'_>], positions: usize) -> Result<Weights> {
        if !self.constant.is_finite() {
            return Ok(Weights::Same(0));
        }
        Ok(Weights::table(self.scaled(columns, positions)?.0))
    }
}

/// A condition of `HAVING`, with its parameters put in.
pub(super) enum Constraint {
    Settled(bool),
    /// The form compares so with 0.
    Open(Form, Comparison),
}

impl Constraint {
    pub fn new(left: Form, operator: Comparison, right: &Form) -> Result<Self> {
        let has_measures = !left.factors.is_empty() || !right.factors.is_empty();
        if has_measures && left.constant.is_finite() && right.constant.is_finite() {
            return Ok(Self::Open(left.plus(&right.negated()?).ok_or(Stop::Overflow)?, operator));
        }
        Ok(Self::Settled(left.constant.order(right.constant).is_some_and(|order| match operator {
            Comparison::Less => order == Ordering::Less,
            Comparison::LessOrEqual => order != Ordering::Greater,
            Comparison::Greater => order == Ordering::Greater,
            Comparison::GreaterOrEqual => order != Ordering::Less,
            Comparison::Equal | Comparison::NotEqual => order == Ordering::Equal,
        })))
    }
}

/// The limits that say that a form compares so with 0.
pub(super) fn limits(
    form: &Form,
    operator: Comparison,
    columns: &[Column<'_>],
    positions: usize,
) -> Result<Vec<Limit>> {
    let (weights, scale) = form.scaled(columns, positions)?;
    let (weights, bound) = (Weights::table(weights), form.constant.negated().ok_or(Stop::Overflow)?);
    let is_strict = matches!(operator, Comparison::Less | Comparison::Greater);
    let (most, most_negated) = (highest(bound, is_strict, scale), highest(form.constant, is_strict, scale));
    let from_below = || Limit { weights: weights.negated(), most: most_negated, exact: false };
    let from_above = |exact: bool| Limit { weights: weights.clone(), most, exact };
    Ok(match operator {
        Comparison::Less | Comparison::LessOrEqual => vec![from_above(false)],
        Comparison::Greater | Comparison::GreaterOrEqual => vec![from_below()],
        _ if most == -most_negated => vec![from_above(true)],
        _ if most < -most_negated => vec![Limit { weights: Weights::Same(0), most: -1, exact: false }],
        _ => vec![from_above(false), from_below()],
    })
}

/// The highest scaled sum that is at most a bound, or below it. A sum of doubles counts as it is rounded.
fn highest(bound: Number, is_strict: bool, scale: Scale) -> i128 {
    match (bound, scale) {
        (Number::Exact { units, digits, .. }, Scale::Tens(all)) => {
            let (widened, divisor) =
                (power_of_ten(all.saturating_sub(digits)), power_of_ten(digits.saturating_sub(all)));
            let units = units.saturating_mul(widened.unwrap_or(i128::MAX)).saturating_sub(is_strict.into());
            Integer::div_floor(&units, &divisor.unwrap_or(i128::MAX)).clamp(-BEYOND_REACH, BEYOND_REACH)
        }
        (_, Scale::Tens(_)) => 0,
        (_, Scale::Twos(shift)) => {
            let bound = bound.to_f64() * 2_f64.powi(shift);
            let bound = if is_strict { bound.next_down() } else { bound };
            let whole = |value: f64| (value.floor() as i128).clamp(-BEYOND_REACH, BEYOND_REACH);
            let middle = (whole(bound) + whole(bound.next_up())) >> 1;
            middle - i128::from(middle as f64 > bound)
        }
    }
}
