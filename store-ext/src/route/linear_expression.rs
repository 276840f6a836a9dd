//! [`LinearExpression`]: a formula or a side of a condition, with its parameters put in.
//!
//! It gives the value of a `BIND`, the weights of an objective, and the limits that stand for a condition of
//! `HAVING`.

use oxrdf::{Term, Variable};

use super::select::{PrecisionWindow, SearchResult, Stop};
use super::weighting::{MeasureColumn, ScaledColumns};
use crate::algo::resource_bound::SumLimit;
use crate::algo::weights::Weights;
use crate::path::{Aim, Linear, deep};
use crate::value::Comparison;
use crate::value::Number;

/// A constant plus multiples of measures.
#[derive(Clone)]
pub(super) struct LinearExpression {
    /// The index of each measure, with its factor.
    pub factors: Vec<(usize, Number)>,
    pub constant: Number,
}

impl LinearExpression {
    fn constant(constant: Number) -> Self {
        Self { factors: Vec::new(), constant }
    }

    /// `earlier` has the formulas that it may refer to. `None` if a parameter is not a number.
    pub fn new(
        linear: &Linear,
        earlier: &[Self],
        parameter: &dyn Fn(&Variable) -> Option<Number>,
    ) -> SearchResult<Option<Self>> {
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

    /// `None` on overflow.
    fn plus(mut self, other: &Self) -> Option<Self> {
        for &(measure, factor) in &other.factors {
            match self.factors.iter_mut().find(|(known, _)| *known == measure) {
                Some((_, known)) => *known = known.plus(factor)?,
                None => self.factors.push((measure, factor)),
            }
        }
        Some(Self { constant: self.constant.plus(other.constant)?, ..self })
    }

    /// One of the two must be a constant. `None` on overflow.
    fn times(self, other: &Self) -> Option<Self> {
        let (expression, by) =
            if self.factors.is_empty() { (other, self.constant) } else { (&self, other.constant) };
        let factors = expression.factors.iter().map(|(measure, factor)| {
            Some((*measure, factor.times(by).filter(|product| product.is_finite())?))
        });
        Some(Self { factors: factors.collect::<Option<_>>()?, constant: expression.constant.times(by)? })
    }

    pub fn negated(&self) -> SearchResult<Self> {
        Self::constant((-1).into()).times(self).ok_or(Stop::Overflow)
    }

    /// The expression that an objective wants to be least.
    pub fn to_minimize(&self, aim: Aim) -> SearchResult<Self> {
        if aim == Aim::Maximize { self.negated() } else { Ok(self.clone()) }
    }

    /// Its value, given that of each measure. `None` on overflow.
    #[inline]
    pub fn value(&self, sums: impl Fn(usize) -> Number) -> Option<Number> {
        self.factors
            .iter()
            .try_fold(self.constant, |total, (measure, factor)| total.plus(factor.times(sums(*measure))?))
    }

    /// Weights that rank routes as this does, in one window or more. `columns` has one for each factor.
    pub fn windows(
        &self,
        columns: &[MeasureColumn<'_>],
        positions: usize,
    ) -> SearchResult<Vec<PrecisionWindow>> {
        if !self.constant.is_finite() {
            return Ok(vec![PrecisionWindow { weights: Weights::Uniform(0), trusted: 0..i128::MAX }]);
        }
        ScaledColumns::new(&self.factors, columns, positions)?.windows()
    }
}

/// Whether `left operator right` is true.
pub(super) fn compares(left: Number, operator: Comparison, right: Number) -> bool {
    left.order(right).is_some_and(|order| operator.accepts(order))
}

/// Whether two numbers have the same value, and make the same weights.
pub(super) fn is_same(a: Number, b: Number) -> bool {
    std::mem::discriminant(&a) == std::mem::discriminant(&b) && compares(a, Comparison::Equal, b)
}

/// A condition of `HAVING`, with its parameters put in.
pub(super) enum Constraint {
    /// It holds or fails whatever the routes are.
    Settled(bool),
    /// The expression must compare so with 0.
    Open(LinearExpression, Comparison),
}

impl Constraint {
    pub fn new(left: LinearExpression, operator: Comparison, right: &LinearExpression) -> SearchResult<Self> {
        let has_measures = !left.factors.is_empty() || !right.factors.is_empty();
        if has_measures && left.constant.is_finite() && right.constant.is_finite() {
            return Ok(Self::Open(left.plus(&right.negated()?).ok_or(Stop::Overflow)?, operator));
        }
        Ok(Self::Settled(compares(left.constant, operator, right.constant)))
    }
}

/// The limits on whole-number sums that hold just where an expression compares so with 0.
pub(super) fn limits(
    expression: &LinearExpression,
    operator: Comparison,
    columns: &[MeasureColumn<'_>],
    positions: usize,
) -> SearchResult<Vec<SumLimit>> {
    let bound = expression.constant.negated().ok_or(Stop::Overflow)?;
    let (weights, scale) = ScaledColumns::new(&expression.factors, columns, positions)?.against(bound)?;
    let is_strict = matches!(operator, Comparison::Less | Comparison::Greater);
    let (most, most_negated) = scale
        .highest(bound, is_strict)
        .zip(scale.highest(expression.constant, is_strict))
        .ok_or(Stop::Overflow)?;
    let from_below = || SumLimit { weights: weights.negated(), most: most_negated, exact: false };
    let from_above = |exact: bool| SumLimit { weights: weights.clone(), most, exact };
    Ok(match operator {
        Comparison::Less | Comparison::LessOrEqual => vec![from_above(false)],
        Comparison::Greater | Comparison::GreaterOrEqual => vec![from_below()],
        _ if most == -most_negated => vec![from_above(true)],
        _ if most < -most_negated => vec![SumLimit { weights: Weights::Uniform(0), most: -1, exact: false }],
        _ => vec![from_above(false), from_below()],
    })
}
