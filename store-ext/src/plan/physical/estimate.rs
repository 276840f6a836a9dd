//! [`Estimate`]: how many rows a pipeline gives, what they cost, and a sample of them.
//!
//! The sample follows the join: each next member is tried on its rows, and what comes out is sampled again. So a
//! skewed predicate, or two that go together, are seen for what they are (Leis et al., "Cardinality Estimation Done
//! Right: Index-Based Join Sampling", 2017). Where there is no sample, the sizes of the predicates stand in.

use std::borrow::Cow;

use super::{JoinKind, Modifier};
use crate::plan::logical::{Expr, ExprOp};
use crate::plan::{Var, VarSet};
use crate::storage::Id;
use crate::value::Comparison;

/// The rows in a sample, unless the join is costly enough for a larger one.
pub(super) const SAMPLE: usize = 48;
/// The variables that an estimate follows. In a wider join it forgets the oldest.
const MOST_VARIABLES: usize = 16;
/// Estimates stay between these, so that a long product neither vanishes nor overflows.
const ROWS: (f64, f64) = (0.1, 1e30);

#[derive(Clone)]
pub(super) struct Estimate {
    pub rows: f64,
    /// The work so far, in about the time of one look-up in a list of neighbours.
    pub cost: f64,
    /// Columns of equal length.
    pub sample: Vec<(Var, Vec<Id>)>,
    /// The most rows that the next sample gets.
    pub sample_size: usize,
    /// At most how many different values some variables have.
    pub distinct: Vec<(Var, f64)>,
}

/// What joining one more member does to each row.
#[derive(Default)]
pub(super) struct Effect<'a> {
    /// The rows that come of it.
    pub fan_out: f64,
    pub cost: f64,
    /// Set if a trial search was cut short: the ends that it had found by then.
    pub at_least: Option<f64>,
    /// The variable that it binds, and at most how many values that has.
    pub binds: Option<(Var, f64)>,
    /// What it did to rows of the sample, if it was tried on those.
    pub tried: Option<Vec<Tried<'a>>>,
}

/// What came of one row of a sample.
pub(super) struct Tried<'a> {
    pub row: usize,
    pub rows: f64,
    /// Some or all of the values of the new variable.
    pub values: Cow<'a, [Id]>,
}

impl Effect<'_> {
    pub fn new(fan_out: f64, cost: f64) -> Self {
        Self { fan_out, cost, ..Self::default() }
    }

    /// Of two members that can both go next, the one with the lower rank should (Ibaraki and Kameda, 1984).
    pub fn rank(&self) -> f64 {
        (self.fan_out - 1.0) / self.cost.max(0.1)
    }
}

/// The work of an expression for one row.
pub(super) fn cost_of(expression: &Expr) -> f64 {
    match expression {
        Expr::Variable(_) | Expr::Constant(_) => 0.5,
        Expr::Exists(_) => 12.0,
        Expr::Call(op, operands) => {
            operands.iter().map(cost_of).sum::<f64>()
                + if matches!(op, ExprOp::Function(_)) { 8.0 } else { 1.0 }
        }
    }
}

/// A guess at the share of the rows that pass a filter.
pub(super) fn selectivity(filter: &Expr) -> f64 {
    match filter {
        Expr::Call(ExprOp::Not, operands) => 1.0 - selectivity(&operands[0]),
        Expr::Call(ExprOp::Compare(Comparison::NotEqual), _) => 0.9,
        Expr::Call(
            ExprOp::Compare(Comparison::Equal) | ExprOp::SameTerm | ExprOp::In | ExprOp::Function(_),
            _,
        ) => 0.1,
        _ => 0.4,
    }
}

impl Estimate {
    pub fn of_row(values: impl IntoIterator<Item = (Var, Id)>) -> Self {
        let mut estimate =
            Self { rows: 1.0, cost: 0.0, sample: Vec::new(), sample_size: SAMPLE, distinct: Vec::new() };
        values.into_iter().for_each(|(variable, value)| estimate.set(variable, value));
        estimate
    }

    /// With no column, the sample is one row that binds nothing.
    pub fn sampled_rows(&self) -> usize {
        self.sample.first().map_or(1, |(_, column)| column.len())
    }

    pub fn sample_of(&self, variable: Var) -> Option<&[Id]> {
        self.sample.iter().find(|(known, _)| *known == variable).map(|(_, column)| &column[..])
    }

    pub fn distinct_values(&self, variable: Var) -> f64 {
        let known = self.distinct.iter().rev().find(|(known, _)| *known == variable);
        known.map_or(self.rows, |(_, values)| values.min(self.rows)).max(1.0)
    }

    /// Notes that a variable has this value in every row.
    pub fn set(&mut self, variable: Var, value: Id) {
        if self.sample.len() < MOST_VARIABLES {
            self.sample.push((variable, vec![value; self.sampled_rows()]));
            self.distinct.push((variable, 1.0));
        }
    }

    pub fn keeping(mut self, variables: &VarSet) -> Self {
        self.sample.retain(|(variable, _)| variables.contains(*variable));
        self
    }

    /// The estimate for a typical one of its rows.
    pub fn one_row(&self) -> Self {
        Self::of_row(self.sample.iter().map(|(variable, column)| (*variable, column[column.len() / 2])))
    }

    pub fn after(&self, effect: &Effect<'_>) -> Self {
        let rows = (self.rows * effect.fan_out).clamp(ROWS.0, ROWS.1);
        let mut distinct = self.distinct[self.distinct.len().saturating_sub(MOST_VARIABLES)..].to_vec();
        distinct.extend(effect.binds.map(|(variable, values)| (variable, values.min(rows))));
        let sample = match &effect.tried {
            Some(tried) => self.resampled(tried, effect.binds.map(|(variable, _)| variable)),
            None => self.sample.clone(),
        };
        Self {
            rows,
            cost: self.cost + self.rows * effect.cost + rows,
            sample,
            sample_size: self.sample_size,
            distinct,
        }
    }

    /// Picks evenly among all the rows that came of the tried ones.
    fn resampled(&self, tried: &[Tried<'_>], variable: Option<Var>) -> Vec<(Var, Vec<Id>)> {
        let total: f64 = tried.iter().map(|tried| tried.rows).sum();
        if total < 1.0 {
            // No row came through. The old ones still stand for the old variables.
            return self.sample.clone();
        }
        let (stride, mut picks, mut before) = ((total / self.sample_size as f64).max(1.0), Vec::new(), 0.0);
        for Tried { row, rows, values } in tried {
            while let within = (picks.len() as f64 + 0.5) * stride - before
                && within < *rows
            {
                picks.push((*row, values.get((within / rows * values.len() as f64) as usize).copied()));
            }
            before += rows;
        }
        let old = self.sample.iter().skip(self.sample.len().saturating_sub(MOST_VARIABLES - 1));
        let old =
            old.map(|(variable, column)| (*variable, picks.iter().map(|(row, _)| column[*row]).collect()));
        old.chain(variable.zip(picks.iter().map(|(_, value)| *value).collect()))
            .filter(|_| !picks.is_empty())
            .collect()
    }

    pub fn filtered(&self, filter: &Expr) -> Self {
        self.after(&Effect::new(selectivity(filter), cost_of(filter)))
    }

    /// The estimate for a union whose branches all started from this one.
    pub fn sum<'e>(&self, branches: impl Iterator<Item = &'e Self> + Clone) -> Self {
        let largest = branches.clone().max_by(|a, b| a.rows.total_cmp(&b.rows)).unwrap_or(self);
        let cost = self.cost + branches.clone().map(|branch| branch.cost - self.cost).sum::<f64>();
        Self {
            rows: branches.map(|branch| branch.rows).sum(),
            cost,
            sample: largest.sample.clone(),
            sample_size: self.sample_size,
            distinct: self.distinct.clone(),
        }
    }

    /// The estimate after a join other than an inner one. If the right side was `applied`, it started from these rows.
    pub fn beside(&self, right: &Self, kind: &JoinKind, applied: bool) -> Self {
        let partners = if applied { right.rows / self.rows } else { 1.0 };
        let fan_out = match kind {
            JoinKind::Inner | JoinKind::Left(_) => partners.max(1.0),
            JoinKind::Semi => partners.min(0.9),
            JoinKind::Anti | JoinKind::Minus(_) => (1.0 - partners).max(0.3),
            JoinKind::Mark(_) => 1.0,
        };
        self.after(&Effect::new(fan_out, 2.0 + right.cost / self.rows))
    }

    /// The estimate after a modifier has been applied to these rows.
    pub fn modified(&self, modifier: &Modifier) -> Self {
        let rows = match modifier {
            Modifier::Group { keys, .. } | Modifier::Distinct(keys) => {
                keys.iter().map(|key| self.distinct_values(*key)).product()
            }
            Modifier::Sort { limit, .. } | Modifier::Slice { limit, .. } => {
                limit.map_or(self.rows, |limit| limit as f64)
            }
        };
        Self {
            rows: rows.min(self.rows.max(1.0)).max(ROWS.0),
            cost: self.cost + 2.0 * self.rows,
            ..self.clone()
        }
    }

    /// The estimate after a pipeline has run for each of these rows, with `inner` for one of them.
    pub fn for_each_row(&self, inner: &Self) -> Self {
        let all = self.after(&Effect::new(inner.rows, inner.cost));
        if self.rows <= 1.0 { Self { rows: all.rows, cost: all.cost, ..inner.clone() } } else { all }
    }
}
