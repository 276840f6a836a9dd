//! From the choices of one search to rows. A route is listed, or written out, only if something reads it.

use std::fmt::Write;
use std::iter::{from_fn, once, repeat_n};
use std::rc::Rc;

use spareval::ExpressionTerm as Value;

use super::error::{LONGEST_WRITTEN, MatchError};
use super::nearest::LINKS_BESIDE_STEPS;
use super::product::{Cursor, Cursors, JUMP};
use super::{Repeats, Request, RouteMatcher};
use crate::path::{Aim, Ranking};
use crate::reach::{Cell, Cells, Row};
use crate::route::select::{Budget, Choice, Choices, Group, Position, Result, Routes, Stop, Tip, Walk};
use crate::storage::sets::NodeMap;
use crate::storage::{Id, Iter, NO_TERM};
use crate::syntax::{Route, StoredStep};
use crate::value::Number;
use smallvec::SmallVec;

/// What the positions and the groups of a search stand for.
#[derive(Clone)]
pub(super) struct Candidates {
    pub cursors: Cursors,
    /// The first cursor that this search has added.
    pub first: usize,
    pub groups: Groups,
}

#[derive(Clone)]
pub(super) enum Groups {
    /// One row for all, but for the column of the far end, whose node is the group.
    ByEnd(Row, Option<usize>),
    Listed(Vec<Row>),
}

/// All that a fast path knows of `count` routes.
pub(super) struct Summary {
    /// The end that the search came from, and the other.
    pub ends: [Id; 2],
    /// The value of every measure.
    pub total: u64,
    pub count: u64,
}

type Sums = SmallVec<[Number; 2]>;

/// A route that stands for `count` routes with the same row.
struct Sample {
    group: Group,
    walk: Walk,
    no_optimum: Option<usize>,
    count: u64,
}

pub(super) struct Rows<'a> {
    matcher: Rc<RouteMatcher<'a>>,
    request: Rc<Request>,
    candidates: Candidates,
    budget: Budget,
    /// The measures that the formulas hold.
    measures: Vec<usize>,
    /// Whether the length of a route gives all of them.
    needs_only_length: bool,
    /// A label of the tree whose sums are kept, each label's place among them plus one, and the sums.
    known: (Option<Tip>, NodeMap, Vec<Number>),
}

impl<'a> Rows<'a> {
    pub fn new(
        matcher: Rc<RouteMatcher<'a>>,
        request: Rc<Request>,
        candidates: Candidates,
        budget: Budget,
    ) -> Self {
        let formulas = &request.terms.formulas;
        let mut measures: Vec<_> =
            formulas.iter().flat_map(|form| &form.factors).map(|(measure, _)| *measure).collect();
        measures.sort_unstable();
        measures.dedup();
        let needs_only_length = measures.is_empty()
            || !request.is_joint && formulas.iter().all(|form| matcher.gauges.is_only_length(form));
        Self { matcher, request, candidates, budget, measures, needs_only_length, known: Default::default() }
    }

    fn reads_a_route(&self) -> bool {
        self.matcher.route_columns.iter().any(Option::is_some)
    }

    /// Whether routes that tie can give different rows.
    fn tells_ties_apart(&self) -> bool {
        let (pattern, gauges) = (&self.matcher.call.pattern, &self.matcher.gauges);
        let ties_in_length = pattern.selector.ranking == Ranking::Length && !self.request.is_joint;
        let mut formulas =
            pattern.formulas.iter().zip(&self.request.terms.formulas).zip(&self.matcher.formula_columns);
        self.reads_a_route()
            || formulas.any(|((formula, form), column)| {
                let is_shared = form.factors.is_empty()
                    || formula.aim.is_some() && !gauges.has_mixed_types()
                    || ties_in_length && gauges.is_only_length(form);
                !is_shared && column.is_some()
            })
    }

    pub fn of(mut self, mut choices: Choices<'a>) -> Iter<'a, Result<Cells<'a>>> {
        let (lists, repeats) = (self.tells_ties_apart(), self.matcher.call.repeats);
        let merges = repeats != Repeats::Listed && self.needs_only_length && !self.reads_a_route();
        let reads_group = !matches!(self.candidates.groups, Groups::ByEnd(_, far) if far.is_none_or(|far| !self.matcher.call.is_read[far]));
        let budget = self.budget.clone();
        let mut ties: Option<(Group, Iter<'a, Result<Vec<Position>>>)> = None;
        let mut next_sample = move || loop {
            let one = |group, walk, count| Some(Sample { group, walk, no_optimum: None, count });
            if let Some((group, routes)) = &mut ties
                && let Some(positions) = routes.next().transpose()?
            {
                return Ok(one(*group, Walk::plain(positions), 1));
            }
            let Some(Choice { group, routes }) = choices.next().transpose()? else { return Ok(None) };
            match routes {
                Routes::One(walk) => return Ok(one(group, walk, 1)),
                Routes::NoOptimum(stage, walk) => {
                    return Ok(Some(Sample { group, walk, no_optimum: Some(stage), count: 1 }));
                }
                Routes::Ties(tip) => match tip.count().finite()? {
                    2.. if lists => ties = Some((group, Box::new(tip.routes(&budget)))),
                    count => return Ok(one(group, Walk::Tree(tip), count)),
                },
            }
        };
        // Routes come by length, so those that agree in all that is read come together.
        let likeness = move |sample: &Sample| match sample {
            Sample { walk: Walk::Tree(tip), no_optimum: None, .. }
                if merges && repeats == Repeats::Counted =>
            {
                Some((reads_group.then_some(sample.group), tip.depth()))
            }
            _ => None,
        };
        let mut held = None;
        let mut next_row = move || {
            let Some(mut sample) = held.take().map_or_else(&mut next_sample, |held| Ok(Some(held)))? else {
                return Ok(None);
            };
            if let Some(like) = likeness(&sample) {
                held = next_sample()?;
                while let Some(same) = held.take_if(|next| likeness(next) == Some(like)) {
                    (sample.count, held) = (sample.count.saturating_add(same.count), next_sample()?);
                }
            }
            self.row(&sample).map(|row| Some((row, sample.count)))
        };
        let rows = from_fn(move || next_row().transpose());
        if repeats != Repeats::Listed {
            return Box::new(rows.map(|row| row.map(|(row, _)| row)));
        }
        Box::new(rows.flat_map(|row| {
            let count = row.as_ref().map_or(1, |(_, count)| usize::try_from(*count).unwrap_or(usize::MAX));
            repeat_n(row.map(|(row, _)| row), count)
        }))
    }

    fn row(&mut self, sample: &Sample) -> Result<Cells<'a>> {
        let row = match &self.candidates.groups {
            Groups::Listed(rows) => rows[sample.group as usize].clone(),
            Groups::ByEnd(row, far) => {
                let mut row = Row::from_slice(row);
                far.iter().for_each(|far| row[*far] = sample.group);
                row
            }
        };
        let sums = self.sums(&sample.walk, &row)?;
        let mut cells = self.matcher.cells(&self.request, &row, &sums, sample.no_optimum, sample.count)?;
        for (number, column) in
            self.matcher.route_columns.iter().enumerate().filter(|_| sample.no_optimum.is_none())
        {
            let Some(column) = *column else { continue };
            cells[column] = match self.matcher.call.route_parameter(number) {
                Some(parameter) if self.request.given[number].is_some() => Cell::Term(row[parameter]),
                _ => {
                    let value = self.written(&sample.walk, number)?;
                    let route = Value::OtherTypedLiteral { value, datatype: Route::DATATYPE.into() };
                    Cell::computed(route, &self.matcher.searcher.values)
                }
            };
        }
        Ok(cells)
    }

    /// Shows `add` what one measure adds at each of the positions.
    fn measure(
        &self,
        measure: usize,
        positions: impl Iterator<Item = Position>,
        row: &Row,
        mut add: impl FnMut(Number),
    ) -> Result<()> {
        let (cursors, width, gauges) =
            (self.candidates.cursors.borrow(), self.matcher.routes.len(), &self.matcher.gauges);
        let positions = positions.map(|position| &cursors[position as usize * width..][..width]);
        gauges.measure(measure, positions, row, &self.budget, |number| {
            add(gauges.numbers.borrow()[number as usize])
        })
    }

    /// One for each measure of the `MATCH`.
    fn sums(&mut self, walk: &Walk, row: &Row) -> Result<Sums> {
        let mut sums = Sums::from_elem(Number::ZERO, self.matcher.call.pattern.measures.len());
        match walk {
            Walk::Tree(tip) if self.needs_only_length => {
                sums.fill((i64::from(tip.depth()) - LINKS_BESIDE_STEPS as i64).into())
            }
            Walk::Tree(tip) => {
                let place = self.sum_up_to(tip, row)?;
                self.measures
                    .iter()
                    .zip(&self.known.2[place..])
                    .for_each(|(measure, sum)| sums[*measure] = *sum);
            }
            Walk::Laps(stretches) => {
                for ((positions, laps), measure) in
                    stretches.iter().flat_map(|stretch| self.measures.iter().map(move |m| (stretch, *m)))
                {
                    let mut lap = Some(Number::ZERO);
                    let positions = positions.iter().copied().filter(|_| *laps > 0);
                    self.measure(measure, positions, row, |number| {
                        lap = lap.and_then(|lap| lap.plus(number))
                    })?;
                    let all = if *laps == 1 {
                        lap
                    } else {
                        lap.and_then(|lap| lap.times(Number::integer((*laps).into())))
                    };
                    sums[measure] = all.and_then(|all| all.plus(sums[measure])).ok_or(Stop::Overflow)?;
                }
            }
        }
        if !self.needs_only_length {
            self.look_for_values(row);
        }
        Ok(sums)
    }

    /// Routes of one tree share their starts, so each label is summed once. Gives the place of this one's sums.
    fn sum_up_to(&mut self, tip: &Tip, row: &Row) -> Result<usize> {
        let (mut tree, mut places, mut sums) = std::mem::take(&mut self.known);
        let width = self.measures.len();
        if !tree.replace(tip.clone()).is_some_and(|other| other.shares_tree_with(tip)) {
            (places, sums) = (NodeMap::default(), vec![Number::ZERO; width]);
        }
        let (mut fresh, mut before) = (Vec::new(), 0);
        tip.go_back(|label, link| {
            before = places.get(label) as usize;
            fresh.extend((before == 0).then_some((label, link.position)));
            before == 0
        });
        let first = sums.len() / width;
        sums.resize(sums.len() + fresh.len() * width, Number::ZERO);
        for (column, measure) in self.measures.iter().enumerate() {
            let (mut sum, mut place) = (Some(sums[before * width + column]), first);
            self.measure(*measure, fresh.iter().rev().map(|(_, position)| *position), row, |number| {
                sum = sum.and_then(|sum| sum.plus(number));
                sums[place * width + column] = sum.unwrap_or(Number::ZERO);
                place += 1;
            })?;
            sum.ok_or(Stop::Overflow)?;
        }
        (first as u32..).zip(fresh.iter().rev()).for_each(|(place, (label, _))| places.set(*label, place));
        let place = places.get(tip.label) as usize * width;
        self.known = (tree, places, sums);
        Ok(place)
    }

    /// The warning about a sum is for a search that reached no value at all, and not for one route that has none.
    fn look_for_values(&mut self, row: &Row) {
        let (RouteMatcher { findings, gauges, routes, .. }, cursors) =
            (&*self.matcher, self.candidates.cursors.borrow());
        for &measure in self.measures.iter().filter(|measure| findings.lacks_values(**measure)) {
            findings.note(
                measure,
                true,
                gauges.has_value(measure, cursors[self.candidates.first..].chunks(routes.len()), row),
            );
        }
        self.candidates.first = if self.measures.iter().any(|measure| findings.lacks_values(*measure)) {
            cursors.len()
        } else {
            self.candidates.first
        };
    }

    /// The text of one route's literal.
    fn written(&self, walk: &Walk, route: usize) -> Result<String> {
        let (cursors, width) = (self.candidates.cursors.borrow(), self.matcher.routes.len());
        let own = |positions: &[Position]| -> Vec<Cursor> {
            let own = positions.iter().map(|position| cursors[*position as usize * width + route]);
            own.filter(|cursor| cursor.node != NO_TERM).collect()
        };
        let stretches: Vec<_> = match walk {
            Walk::Tree(tip) => once((own(&tip.positions()), 1)).collect(),
            Walk::Laps(stretches) => {
                stretches.iter().map(|(positions, laps)| (own(positions), *laps)).collect()
            }
        };
        let nodes = stretches.iter().map(|(cursors, laps)| laps.saturating_mul(cursors.len() as u64));
        if nodes.fold(0, u64::saturating_add) > LONGEST_WRITTEN + 1 {
            return Err(self.matcher.gauges.fail(MatchError::TooLong));
        }
        let stretches = stretches.iter().filter(|(cursors, _)| !cursors.is_empty());
        let mut steps: Vec<Cursor> = stretches
            .flat_map(|(cursors, laps)| repeat_n(cursors, *laps as usize).flatten())
            .copied()
            .collect();
        let last = steps.pop().map_or(NO_TERM, |last| last.node);
        let start =
            if self.request.near == 0 { steps.first().map_or(last, |first| first.node) } else { last };
        if self.request.near == 1 {
            steps.reverse();
            steps.iter_mut().for_each(|step| {
                (step.next, step.backward) = (step.node, !step.backward && step.predicate != JUMP)
            });
        }
        let term = |id| {
            Some(id)
                .filter(|id| *id != NO_TERM && *id != JUMP)
                .map(|id| self.matcher.searcher.graph.backend.decode(id))
        };
        let mut text = term(start).ok_or(Stop::Halted)?.to_string();
        for step in steps {
            self.budget.check()?;
            let (predicate, reifier) =
                (term(step.predicate).and_then(|predicate| predicate.try_into().ok()), term(step.reifier));
            let _ = write!(
                text,
                "{}",
                StoredStep {
                    predicate,
                    backward: step.backward,
                    reifier,
                    to: term(step.next).ok_or(Stop::Halted)?
                }
            );
        }
        Ok(text)
    }
}

impl Drop for Rows<'_> {
    fn drop(&mut self) {
        self.matcher.findings.note_methods(self.budget.methods());
    }
}

impl<'a> RouteMatcher<'a> {
    /// A row with all but its routes.
    #[inline]
    fn cells(
        &self,
        request: &Request,
        row: &Row,
        sums: &[Number],
        no_optimum: Option<usize>,
        count: u64,
    ) -> Result<Cells<'a>> {
        let computed = |value: Option<Value>| {
            value.map(|value| Cell::computed(value, &self.searcher.values)).ok_or(Stop::Overflow)
        };
        let mut cells: Cells<'a> = row[..self.call.columns()].iter().copied().map(Cell::Term).collect();
        let (formulas, mut stages) = (self.call.pattern.formulas.iter().zip(&request.terms.formulas), 0..);
        for ((formula, form), column) in formulas.zip(&self.formula_columns) {
            let stage = formula.aim.and_then(|_| stages.next());
            let Some(column) = *column else { continue };
            cells[column] = match (no_optimum, stage) {
                (Some(open), Some(stage)) if open == stage => {
                    let infinity =
                        if formula.aim == Some(Aim::Maximize) { f64::INFINITY } else { f64::NEG_INFINITY };
                    computed(Some(Value::DoubleLiteral(infinity.into())))?
                }
                (Some(open), stage) if stage.is_none_or(|stage| stage > open) => continue,
                _ => computed(form.value(sums).and_then(Number::to_value))?,
            };
        }
        if self.call.repeats == Repeats::Counted {
            // oxigraph's SUM would overflow in silence.
            self.counted.set(self.counted.get().saturating_add(count));
            let count =
                i64::try_from(self.counted.get()).ok().map(|_| Value::IntegerLiteral((count as i64).into()));
            cells[self.call.columns() - 1] = computed(count)?;
        }
        Ok(cells)
    }

    pub(super) fn rows_of_summaries(
        self: &Rc<Self>,
        request: &Rc<Request>,
        mut row: Row,
        summaries: Vec<Summary>,
        budget: &Budget,
    ) -> Iter<'a, Result<Cells<'a>>> {
        self.findings.note_methods(budget.methods());
        let (this, request, mut sums) =
            (Rc::clone(self), Rc::clone(request), vec![Number::ZERO; self.call.pattern.measures.len()]);
        Box::new(summaries.into_iter().map(move |Summary { ends, total, count }| {
            let columns = this.routes[0].ends;
            [row[columns[request.near]], row[columns[1 - request.near]]] = ends;
            sums.fill(Number::integer(total.into()));
            this.cells(&request, &row, &sums, None, count)
        }))
    }
}
