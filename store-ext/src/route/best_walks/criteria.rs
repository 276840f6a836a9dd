//! What the one best walk of a group is chosen by: its objectives and its `HAVING`, as one or two costs.

use std::rc::Rc;

use smallvec::SmallVec;

use crate::path::{Aggregate, Measure, Ranking};
use crate::route::RouteMatcher;
use crate::route::linear_expression::{LinearExpression, is_same};
use crate::route::request::Request;
use crate::value::{Comparison, Number};

/// A cost of a walk. If no value is negative, it never falls as the walk goes on.
#[derive(Clone)]
pub(super) struct Criterion {
    /// What each step adds.
    pub per_step: Number,
    /// The measures of a key, each with its factor.
    pub factors: Vec<(usize, Number)>,
    /// Whether it is the greatest of the values times their factor, which is 1 or -1, and not their sum.
    pub is_bottleneck: bool,
}

/// An upper bound on a criterion.
#[derive(Clone, Copy)]
pub(super) struct Limit {
    pub criterion: usize,
    pub bound: Number,
    pub is_strict: bool,
}

/// The criteria of a cohort.
pub(in crate::route) struct Criteria {
    /// One or two. The objectives come first.
    pub(super) list: SmallVec<[Criterion; 2]>,
    pub(super) objectives: usize,
    /// The limits of each request.
    pub(super) limits: Vec<SmallVec<[Limit; 1]>>,
    /// For each measure that a formula holds, the criterion that has its value. `None` if one has none.
    pub(super) shown: Option<Vec<(usize, usize)>>,
    /// If the formulas read several measures only as one criterion, the measure in `shown` stands for all of that, and
    /// these stand for 0. That needs integers, since any other sum takes its type from each of its measures.
    pub(super) folded: Vec<usize>,
}

impl Criterion {
    const LENGTH: Self = Self { per_step: Number::integer(1), factors: Vec::new(), is_bottleneck: false };

    /// One measure alone. A `MIN` is negated.
    fn of_measure(measures: &[Measure], measure: usize) -> Self {
        let (factor, is_bottleneck) = match measures[measure].aggregate() {
            _ if matches!(measures[measure], Measure::Length(_)) => return Self::LENGTH,
            Aggregate::Min => (-1, true),
            aggregate => (1, aggregate == Aggregate::Max),
        };
        Self { per_step: Number::ZERO, factors: vec![(measure, factor.into())], is_bottleneck }
    }

    /// A sum, without its constant. `None` if a factor is negative, or a measure has a pattern.
    fn of_sum(measures: &[Measure], expression: &LinearExpression) -> Option<Self> {
        let mut sum = Self { per_step: Number::ZERO, ..Self::LENGTH };
        for &(measure, factor) in expression.factors.iter().filter(|(_, factor)| factor.to_f64() != 0.0) {
            match measures[measure] {
                _ if factor.to_f64() < 0.0 => return None,
                Measure::Length(_) => sum.per_step = sum.per_step.plus(factor)?,
                Measure::OnNodes(..) | Measure::OnEdges(..) => sum.factors.push((measure, factor)),
                Measure::OnPositions(..) => return None,
            }
        }
        Some(sum)
    }

    fn terms(&self) -> usize {
        self.factors.len() + usize::from(self.per_step.to_f64() != 0.0)
    }

    pub fn is_same(&self, other: &Self) -> bool {
        let mut pairs = self.factors.iter().zip(&other.factors);
        is_same(self.per_step, other.per_step)
            && self.factors.len() == other.factors.len()
            && pairs.all(|(own, its)| own.0 == its.0 && is_same(own.1, its.1))
    }
}

impl Criteria {
    /// `None` if there are more than two, or one can fall along a walk whatever the values are.
    pub fn new(matcher: &RouteMatcher<'_>, requests: &[Rc<Request>]) -> Option<Self> {
        let (pattern, measures) = (&matcher.call.pattern, &matcher.call.pattern.measures);
        let mut criteria = Self {
            list: SmallVec::new(),
            objectives: 0,
            limits: Vec::new(),
            shown: None,
            folded: Vec::new(),
        };
        if matcher.selector().ranking == Ranking::Length {
            criteria.add(Criterion::LENGTH)?;
        }
        for (number, aim) in
            pattern.objectives().filter(|_| matcher.selector().ranking == Ranking::Objectives)
        {
            if let Some(measure) = pattern.lone_extreme(&pattern.formulas[number].value) {
                criteria.add(Criterion::of_measure(measures, measure))?;
                continue;
            }
            let sum =
                Criterion::of_sum(measures, &requests[0].clauses.formulas[number].to_minimize(aim).ok()?)?;
            // The factor of a lone measure changes no rank.
            match (sum.terms(), &sum.factors[..]) {
                (0, _) => continue,
                (1, []) => criteria.add(Criterion::LENGTH)?,
                (1, [(measure, _)]) => criteria.add(Criterion::of_measure(measures, *measure))?,
                _ => criteria.add(sum)?,
            };
        }
        criteria.objectives = criteria.list.len();
        for request in requests {
            let limits = criteria.add_limits_on_sums(measures, request)?;
            criteria.limits.push(limits);
        }
        // A search that only shuts some values out had better find short walks.
        if criteria.list.is_empty() && requests[0].clauses.value_bounds.len() < 2 {
            criteria.add(Criterion::LENGTH)?;
        }
        for (number, request) in requests.iter().enumerate() {
            for &(measure, operator, bound) in &request.clauses.value_bounds {
                let criterion = Criterion::of_measure(measures, measure);
                let bound = Some(bound).filter(|bound| bound.is_finite())?.times(criterion.factors[0].1)?;
                let is_strict = matches!(operator, Comparison::Less | Comparison::Greater);
                let limit = Limit { criterion: criteria.add(criterion)?, bound, is_strict };
                criteria.limits[number].push(limit);
            }
        }
        let shown = matcher.shown_measures.iter().map(|measure| {
            let alone = Criterion::of_measure(measures, *measure);
            Some((*measure, criteria.list.iter().position(|criterion| criterion.is_same(&alone))?))
        });
        criteria.shown = shown.collect();
        if criteria.shown.is_none() {
            criteria.fold_measures(matcher, &requests[0].clauses.formulas);
        }
        Some(criteria)
    }

    /// Shows the first criterion in place of its measures, if each formula is that but for a constant.
    fn fold_measures(&mut self, matcher: &RouteMatcher<'_>, formulas: &[LinearExpression]) -> Option<()> {
        let (first, measures) =
            (self.list.first().filter(|first| !first.is_bottleneck)?, &matcher.call.pattern.measures);
        let is_first = |formula: &LinearExpression| {
            formula.factors.iter().all(|(measure, factor)| {
                measures[*measure].aggregate() == Aggregate::Sum
                    && matches!(factor, Number::Exact { is_decimal: false, units: 1.., .. })
            }) && Criterion::of_sum(measures, formula).is_some_and(|own| own.is_same(first))
        };
        formulas.iter().all(|formula| formula.factors.is_empty() || is_first(formula)).then_some(())?;
        let &(whole, _) = first.factors.iter().find(|(_, factor)| is_same(*factor, 1.into()))?;
        matcher.shown_measures.contains(&whole).then_some(())?;
        self.folded.extend(matcher.shown_measures.iter().filter(|measure| **measure != whole));
        self.shown = Some(vec![(whole, 0)]);
        Some(())
    }

    /// The index of a criterion. `None` if it would be the third.
    fn add(&mut self, criterion: Criterion) -> Option<usize> {
        self.list.iter().position(|known| known.is_same(&criterion)).or_else(|| {
            (self.list.len() < 2).then(|| self.list.push(criterion))?;
            Some(self.list.len() - 1)
        })
    }

    fn add_limits_on_sums(
        &mut self,
        measures: &[Measure],
        request: &Request,
    ) -> Option<SmallVec<[Limit; 1]>> {
        let mut limits = SmallVec::new();
        for (_, expression, operator) in &request.clauses.constraints {
            let excess = match operator {
                Comparison::Less | Comparison::LessOrEqual => expression.clone(),
                Comparison::Greater | Comparison::GreaterOrEqual => expression.negated().ok()?,
                Comparison::Equal | Comparison::NotEqual => return None,
            };
            let (criterion, bound) =
                (self.add(Criterion::of_sum(measures, &excess)?)?, excess.constant.negated()?);
            limits.push(Limit {
                criterion,
                bound,
                is_strict: matches!(operator, Comparison::Less | Comparison::Greater),
            });
        }
        if request.clauses.most_steps[0] < u64::MAX {
            let bound = Number::integer(request.clauses.most_steps[0].into());
            limits.push(Limit { criterion: self.add(Criterion::LENGTH)?, bound, is_strict: false });
        }
        Some(limits)
    }

    pub fn is_only_length(&self) -> bool {
        matches!(&self.list[..], [only] if only.is_same(&Criterion::LENGTH))
    }

    /// Whether any request has a limit on a criterion.
    pub(super) fn is_limited(&self, criterion: usize) -> bool {
        self.limits.iter().flatten().any(|limit| limit.criterion == criterion)
    }
}
