//! From the clauses of a `MATCH` to the weights and limits that [`select`](crate::route::select) takes.

use std::rc::Rc;

use indexmap::IndexSet;
use oxrdf::Variable;
use rustc_hash::FxBuildHasher;

use super::form::{Constraint, Form, limits};
use super::joint::mark;
use super::nearest::LINKS_BESIDE_STEPS;
use super::product::Cursor;
use super::weigh::Column;
use super::{FEW_ROUNDS, Request, RouteMatcher};
use crate::path::{Aim, Mode, Part, PathKind, Ranking, Selector};
use crate::reach::Row;
use crate::route::select::{Budget, Limit, Marks, NONE, Problem, Result, Stop, Weights};
use crate::storage::NO_TERM;
use crate::storage::sets::NodeMap;
use crate::value::Comparison;
use crate::value::Number;

/// The clauses, with the parameters of one row put in.
#[derive(Clone)]
pub(super) struct Terms {
    pub formulas: Vec<Form>,
    /// Each with the number of its condition.
    pub constraints: Vec<(usize, Form, Comparison)>,
    /// For each route, what the conditions on its length allow. For one that is searched alone, these and the
    /// bound of its counter are left out of the constraints.
    pub most_steps: Vec<u64>,
}

/// A measure at every position, with just the numbers that it met.
#[derive(Default)]
struct Measured {
    indexes: Vec<u32>,
    numbers: Vec<Number>,
}

impl RouteMatcher<'_> {
    /// With no route to return, a group has one candidate.
    pub(super) fn selector(&self) -> Selector {
        let pattern = &self.call.pattern;
        let returns = pattern.routes.iter().any(|route| route.name.is_some());
        if returns {
            pattern.selector
        } else {
            Selector { ranking: Ranking::None, count: 1, whole_ranks: false }
        }
    }

    /// `None` if they leave no candidates.
    pub(super) fn terms(&self, row: &Row, is_joint: bool) -> Result<Option<Terms>> {
        let parameter = |name: &Variable| {
            let value = Some(row[self.call.parameter(name)?]).filter(|value| *value != NO_TERM)?;
            Number::of(self.searcher.values.of(value))
        };
        let most_steps = self.routes.iter().map(|route| route.loosened.1).collect();
        let mut terms = Terms { formulas: Vec::new(), constraints: Vec::new(), most_steps };
        for formula in &self.call.pattern.formulas {
            let Some(form) = Form::new(&formula.value, &terms.formulas, &parameter)? else { return Ok(None) };
            terms.formulas.push(form);
        }
        for (number, condition) in self.call.pattern.conditions.iter().enumerate() {
            let side = |linear| Form::new(linear, &terms.formulas, &parameter);
            let (Some(left), Some(right)) = (side(&condition.left)?, side(&condition.right)?) else {
                return Ok(None);
            };
            let (form, operator) = match Constraint::new(left, condition.operator, &right)? {
                Constraint::Settled(true) => continue,
                Constraint::Settled(false) => return Ok(None),
                Constraint::Open(form, operator) => (form, operator),
            };
            if let Some(route) = self.gauges.only_length_of(&form) {
                let one = [Number::from(1)];
                let one_step: Vec<_> =
                    form.factors.iter().map(|_| Column { indexes: &[0], numbers: &one }).collect();
                if let [Limit { weights, most, exact: false }] = &limits(&form, operator, &one_step, 1)?[..]
                    && weights.of(0) > 0
                {
                    if *most < 0 {
                        return Ok(None);
                    }
                    terms.most_steps[route] =
                        terms.most_steps[route].min((most / weights.of(0)).try_into().unwrap_or(u64::MAX));
                    if !is_joint {
                        continue;
                    }
                }
            }
            terms.constraints.push((number, form, operator));
        }
        Ok(Some(terms))
    }

    fn measure_all(
        &self,
        measure: usize,
        cursors: &[Cursor],
        row: &Row,
        budget: &Budget,
    ) -> Result<Measured> {
        let (mut places, mut met, mut indexes) =
            (NodeMap::default(), Vec::new(), Vec::with_capacity(cursors.len()));
        self.gauges.measure(measure, cursors.chunks(self.routes.len()), row, budget, |number| {
            if places.get(number) == 0 {
                met.push(number);
                places.set(number, met.len() as u32);
            }
            indexes.push(places.get(number) - 1);
        })?;
        let numbers = self.gauges.numbers.borrow();
        Ok(Measured { indexes, numbers: met.into_iter().map(|number| numbers[number as usize]).collect() })
    }

    pub(super) fn problem(
        &self,
        request: &Request,
        cursors: &[Cursor],
        row: &Row,
        budget: &Budget,
    ) -> Result<Problem> {
        let (pattern, terms, selector) = (&self.call.pattern, &request.terms, self.selector());
        let positions = cursors.len() / self.routes.len();
        let mut measured: Vec<Option<Measured>> = pattern.measures.iter().map(|_| None).collect();
        // Ties may be counted and never listed, and a bad value on one of them must still fail the query.
        let formulas = terms.formulas.iter().zip(&pattern.formulas);
        let formulas = formulas
            .filter(|(_, formula)| formula.aim.is_some() || selector.whole_ranks)
            .map(|(form, _)| form);
        for (measure, _) in
            formulas.chain(terms.constraints.iter().map(|(_, form, _)| form)).flat_map(|form| &form.factors)
        {
            if measured[*measure].is_none() {
                measured[*measure] = Some(self.measure_all(*measure, cursors, row, budget)?);
            }
        }
        let columns = |form: &Form| -> Vec<Column<'_>> {
            let columns = form.factors.iter().filter_map(|(measure, _)| measured[*measure].as_ref());
            columns.map(|Measured { indexes, numbers }| Column { indexes, numbers }).collect()
        };

        let mut windows = None;
        let objectives = match selector.ranking {
            Ranking::None => Vec::new(),
            Ranking::Length if !request.is_joint => vec![Weights::Same(1)],
            Ranking::Length => {
                let steps = |position: &[Cursor]| {
                    position
                        .iter()
                        .zip(&pattern.routes)
                        .filter(|(cursor, route)| cursor.is_step() && route.name.is_some())
                        .count()
                };
                vec![Weights::table(
                    cursors.chunks(self.routes.len()).map(|position| steps(position) as i128).collect(),
                )]
            }
            Ranking::Objectives => {
                let objectives = pattern.objectives().enumerate().map(|(stage, (number, aim))| {
                    let form = &terms.formulas[number];
                    let form = if aim == Aim::Maximize { &form.negated()? } else { form };
                    match &form.windows(&columns(form), positions)?[..] {
                        [only] => Ok(only.weights.clone()),
                        several if windows.replace((stage, several.to_vec())).is_none() => {
                            Ok(Weights::Same(0))
                        }
                        _ => Err(Stop::Overflow),
                    }
                });
                objectives.collect::<Result<_>>()?
            }
        };
        let mut all = Vec::new();
        for (_, form, operator) in &terms.constraints {
            all.extend(limits(form, *operator, &columns(form), positions)?);
        }
        if terms.most_steps[0] < u64::MAX && !request.is_joint {
            let most = i128::from(terms.most_steps[0]) + i128::from(LINKS_BESIDE_STEPS);
            all.push(Limit { weights: Weights::Same(1), most, exact: false });
        }
        let mode = Some(pattern.routes[0].mode).filter(|mode| *mode != Mode::Walk && !request.is_joint);
        let (count, whole_ranks, marks) =
            (selector.count, selector.whole_ranks, mode.map(|mode| marks(mode, cursors)));
        Ok(Problem {
            count,
            whole_ranks,
            objectives,
            windows,
            limits: all,
            marks,
            appearances: None,
            may_skip_groups: request.is_shared,
        })
    }

    /// The parts of the query that can make a search take more than polynomial work.
    pub(super) fn hard_parts(&self, terms: Option<&Terms>) -> Option<String> {
        let pattern = &self.call.pattern;
        let constraints = terms.iter().flat_map(|terms| &terms.constraints);
        let mut parts: Vec<_> =
            constraints.map(|(number, ..)| format!("HAVING({})", pattern.conditions[*number].text)).collect();
        let has_mode = |mode: Mode| pattern.routes.iter().any(|route| route.mode == mode);
        let has_path = |is_hard: fn(&PathKind) -> bool| {
            let mut parts = pattern
                .routes
                .iter()
                .flat_map(|route| Part::Path(&route.path).walk(|part| matches!(part, Part::Path(_))));
            parts.any(|part| matches!(part, Part::Path(path) if is_hard(path.kind())))
        };
        let others = [
            (has_mode(Mode::Trail), "the mode TRAIL"),
            (has_mode(Mode::Acyclic), "the mode ACYCLIC"),
            (has_mode(Mode::Simple), "the mode SIMPLE"),
            (!pattern.syncs.is_empty(), "SYNC"),
            (pattern.routes.len() > 1, "several routes side by side"),
            (
                has_path(
                    |kind| matches!(kind, PathKind::Repeat(_, low, high) if high.unwrap_or(*low) > FEW_ROUNDS),
                ),
                "a large counter",
            ),
            (
                has_path(|kind| matches!(kind, PathKind::Goto(_) | PathKind::Complement(_))),
                "jumps between any two nodes",
            ),
        ];
        parts.extend(others.into_iter().filter(|(is_there, _)| *is_there).map(|(_, name)| name.to_owned()));
        (!parts.is_empty()).then(|| parts.join(" and "))
    }
}

fn marks(mode: Mode, cursors: &[Cursor]) -> Rc<Marks> {
    let mut known = IndexSet::<_, FxBuildHasher>::default();
    let of = cursors
        .iter()
        .map(|cursor| mark(mode, cursor).map_or(NONE, |mark| known.insert_full(mark).0 as u32))
        .collect();
    Rc::new(Marks { of, count: known.len(), may_close: mode == Mode::Simple })
}
