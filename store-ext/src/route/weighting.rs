//! From the numbers that measures have met to whole-number weights.
//!
//! The weight of a position is the sum, over the measures of an expression, of each one's number there times
//! its factor. If no one [`Scale`] holds all of them exactly, an objective gets several [`PrecisionWindow`]s.

use super::scale::Scale;
use super::select::{PrecisionWindow, SearchResult, Stop};
use crate::algo::weights::Weights;
use crate::value::Number;

/// The bits from one window to the next. A window trusts only totals within so many bits of its largest
/// weight.
const WINDOW_BITS: usize = 16;
/// No route has 2³² edges.
const LENGTH_BITS: usize = 32;
const MOST_WINDOWS: usize = 16;

/// What a measure adds at each position, as an index into a table of numbers.
pub(super) struct MeasureColumn<'n> {
    pub indexes: &'n [u32],
    pub numbers: &'n [Number],
}

/// The numbers of some columns, each times its column's factor, and the scale that they fit.
pub(super) struct ScaledColumns<'n> {
    columns: &'n [MeasureColumn<'n>],
    numbers: Vec<Vec<Number>>,
    positions: usize,
    scale: Scale,
}

impl<'n> ScaledColumns<'n> {
    pub fn new(
        factors: &[(usize, Number)],
        columns: &'n [MeasureColumn<'n>],
        positions: usize,
    ) -> SearchResult<Self> {
        let numbers = factors
            .iter()
            .zip(columns)
            .map(|((_, factor), column)| column.numbers.iter().map(|number| factor.times(*number)).collect());
        let numbers = numbers.collect::<Option<Vec<Vec<_>>>>().ok_or(Stop::Overflow)?;
        let scale = Scale::of(numbers.iter().flatten(), numbers.len());
        let has = |sign: f64| numbers.iter().flatten().any(|number| number.to_f64() * sign > 0.0);
        // Large weights could cancel out, and leave a sum that is all rounding.
        if !scale.is_exact() && has(1.0) && has(-1.0) {
            return Err(Stop::Overflow);
        }
        Ok(Self { columns, numbers, positions, scale })
    }

    /// The weight of each position, in one scale.
    fn weights(&self, scale: Scale) -> SearchResult<Weights> {
        let (largest, mut weights) = (scale.largest(), vec![0; self.positions]);
        for (numbers, column) in self.numbers.iter().zip(self.columns) {
            let table = numbers.iter().map(|number| {
                let weight = scale.weight(*number)?;
                (weight.abs() <= largest || !self.scale.is_exact()).then(|| weight.clamp(-largest, largest))
            });
            let table = table.collect::<Option<Vec<_>>>().ok_or(Stop::Overflow)?;
            weights
                .iter_mut()
                .zip(column.indexes)
                .for_each(|(weight, index)| *weight += table[*index as usize]);
        }
        Ok(Weights::table(weights))
    }

    /// Weights for comparing with a bound, and their scale. A weight far past the bound is capped, which
    /// changes no outcome.
    pub fn against(&self, bound: Number) -> SearchResult<(Weights, Scale)> {
        let scale = if self.scale.is_exact() { self.scale } else { self.scale.fitting(bound.to_f64().abs()) };
        Ok((self.weights(scale)?, scale))
    }

    /// Weights for ranking: one window that is exact, or several from the finest up.
    pub fn windows(&self) -> SearchResult<Vec<PrecisionWindow>> {
        let largest = self.scale.largest();
        let is_useful = |scale: &Scale| {
            let mut weights = self.numbers.iter().flatten().filter_map(|number| scale.weight(*number));
            scale.is_exact()
                || weights
                    .any(|weight| (largest >> (WINDOW_BITS + LENGTH_BITS)..largest).contains(&weight.abs()))
        };
        let scales: Vec<_> = self.scale.finer(WINDOW_BITS).filter(is_useful).collect();
        if scales.len() > MOST_WINDOWS {
            return Err(Stop::Overflow);
        }
        let windows = scales.iter().enumerate().map(|(number, scale)| {
            let least = if scale.is_exact() { 0 } else { largest >> (WINDOW_BITS + 1) };
            let past = if number + 1 == scales.len() { i128::MAX } else { largest };
            Ok(PrecisionWindow { weights: self.weights(*scale)?, trusted: least..past })
        });
        windows.collect()
    }
}
