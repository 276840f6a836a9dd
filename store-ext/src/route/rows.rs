//! From the choices of one search to rows.
//!
//! Only what the query reads is worked out. Routes that tie are counted, and listed only if their rows can
//! differ. A route is written out as a literal only if its variable is read.

use std::fmt::Write;
use std::iter::{from_fn, once, repeat_n};
use std::rc::Rc;

use smallvec::SmallVec;
use spareval::ExpressionTerm;

use super::RouteMatcher;
use super::call::Repeats;
use super::cursor::{CursorTable, JUMP, RouteCursor};
use super::error::{LONGEST_WRITTEN, MatchError};
use super::product::EDGES_BESIDE_STEPS;
use super::request::Request;
use super::select::{
    Budget, Choice, Choices, ChosenRoutes, ChosenWalk, GroupId, Position, SearchResult, Stop, count_ties,
    list_ties,
};
use crate::algo::path_tree::TreePaths;
use crate::algo::sets::NodeMap;
use crate::path::{Aim, Ranking};
use crate::reach::{Cell, Cells, Row};
use crate::storage::{Id, Iter, NO_TERM};
use crate::syntax::{Route, StoredStep};
use crate::value::Number;

/// What the positions and the groups of a search stand for.
#[derive(Clone)]
pub(super) struct Candidates {
    pub cursors: CursorTable,
    /// The first cursor that this search has added. A shared product has those of earlier searches before it.
    pub first: usize,
    pub groups: Groups,
}

/// The row of each group.
#[derive(Clone)]
pub(super) enum Groups {
    /// One row for all. If there is a column, it is that of the far end, and gets the group as its node.
    ByEnd(Row, Option<usize>),
    /// A row for each group.
    Listed(Vec<Row>),
}

/// All that a fast path knows of `count` routes. Their `MATCH` has one measure, or only lengths.
pub(super) struct RouteSummary {
    /// The end that the search came from, and the other.
    pub ends: [Id; 2],
    /// The value of every measure.
    pub total: u64,
    pub count: u64,
}

type Sums = SmallVec<[Number; 2]>;

/// A route that stands for `count` routes with the same row.
struct Representative {
    group: GroupId,
    walk: ChosenWalk,
    /// The index of an objective that improves without end.
    no_optimum: Option<usize>,
    count: u64,
}

/// The sums of the measures up to the labels of one search tree.
#[derive(Default)]
struct PrefixSums {
    /// Any label of that tree.
    tree: Option<TreePaths>,
    /// For each label that was summed, its row of `sums`. Row 0 has the sums of no steps.
    places: NodeMap,
    sums: Vec<Number>,
}

/// Makes the rows of one search.
pub(super) struct RowBuilder<'a> {
    matcher: Rc<RouteMatcher<'a>>,
    request: Rc<Request>,
    candidates: Candidates,
    budget: Budget,
    /// The measures that the formulas hold.
    measures: Vec<usize>,
    /// Whether the length of a route gives all of them.
    needs_only_length: bool,
    known: PrefixSums,
}

impl<'a> RowBuilder<'a> {
    pub fn new(
        matcher: Rc<RouteMatcher<'a>>,
        request: Rc<Request>,
        candidates: Candidates,
        budget: Budget,
    ) -> Self {
        let formulas = &request.clauses.formulas;
        let mut measures: Vec<_> =
            formulas.iter().flat_map(|expression| &expression.factors).map(|(measure, _)| *measure).collect();
        measures.sort_unstable();
        measures.dedup();
        let needs_only_length = measures.is_empty()
            || !request.is_synchronous
                && formulas.iter().all(|expression| matcher.readers.is_only_length(expression));
        Self { matcher, request, candidates, budget, measures, needs_only_length, known: Default::default() }
    }

    fn reads_a_route(&self) -> bool {
        self.matcher.route_columns.iter().any(Option::is_some)
    }

    /// Whether routes that tie can give different rows.
    fn tells_ties_apart(&self) -> bool {
        let (pattern, readers) = (&self.matcher.call.pattern, &self.matcher.readers);
        let ties_in_length = pattern.selector.ranking == Ranking::Length && !self.request.is_synchronous;
        let mut formulas =
            pattern.formulas.iter().zip(&self.request.clauses.formulas).zip(&self.matcher.formula_columns);
        self.reads_a_route()
            || formulas.any(|((formula, expression), column)| {
                let is_shared = expression.factors.is_empty()
                    || formula.aim.is_some() && !readers.has_mixed_types()
                    || ties_in_length && readers.is_only_length(expression);
                !is_shared && column.is_some()
            })
    }

    /// The rows of the choices, each made when it is asked for.
    pub fn of(mut self, mut choices: Choices<'a>) -> Iter<'a, SearchResult<Cells<'a>>> {
        let (lists, repeats) = (self.tells_ties_apart(), self.matcher.call.repeats);
        let merges = repeats != Repeats::Listed && self.needs_only_length && !self.reads_a_route();
        let reads_group = !matches!(self.candidates.groups, Groups::ByEnd(_, far) if far.is_none_or(|far| !self.matcher.call.is_read[far]));
        let budget = self.budget.clone();
        let mut ties: Option<(GroupId, Iter<'a, SearchResult<Vec<Position>>>)> = None;
        let mut next_representative = move || loop {
            let one = |group, walk, count| Some(Representative { group, walk, no_optimum: None, count });
            if let Some((group, routes)) = &mut ties
                && let Some(positions) = routes.next().transpose()?
            {
                return Ok(one(*group, ChosenWalk::plain(positions), 1));
            }
            let Some(Choice { group, routes }) = choices.next().transpose()? else { return Ok(None) };
            match routes {
                ChosenRoutes::One(walk) => return Ok(one(group, walk, 1)),
                ChosenRoutes::NoOptimum(stage, walk) => {
                    return Ok(Some(Representative { group, walk, no_optimum: Some(stage), count: 1 }));
                }
                ChosenRoutes::Ties(paths) => match count_ties(&paths)? {
                    2.. if lists => ties = Some((group, Box::new(list_ties(paths, &budget)))),
                    count => return Ok(one(group, ChosenWalk::Tree(paths), count)),
                },
            }
        };
        // Routes come by length, so those that agree in all that is read come together.
        let merge_key = move |representative: &Representative| match representative {
            Representative { walk: ChosenWalk::Tree(paths), no_optimum: None, .. }
                if merges && repeats == Repeats::Counted =>
            {
                Some((reads_group.then_some(representative.group), paths.depth()))
            }
            _ => None,
        };
        let mut held = None;
        let mut next_row = move || {
            let Some(mut representative) =
                held.take().map_or_else(&mut next_representative, |held| Ok(Some(held)))?
            else {
                return Ok(None);
            };
            if let Some(key) = merge_key(&representative) {
                held = next_representative()?;
                while let Some(same) = held.take_if(|next| merge_key(next) == Some(key)) {
                    (representative.count, held) =
                        (representative.count.saturating_add(same.count), next_representative()?);
                }
            }
            self.row(&representative).map(|row| Some((row, representative.count)))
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

    fn row(&mut self, representative: &Representative) -> SearchResult<Cells<'a>> {
        let row = match &self.candidates.groups {
            Groups::Listed(rows) => rows[representative.group as usize].clone(),
            Groups::ByEnd(row, far) => {
                let mut row = Row::from_slice(row);
                far.iter().for_each(|far| row[*far] = representative.group);
                row
            }
        };
        let sums = self.sums(&representative.walk, &row)?;
        let mut cells = self.matcher.cells(
            &self.request,
            &row,
            &sums,
            representative.no_optimum,
            representative.count,
        )?;
        for (number, column) in
            self.matcher.route_columns.iter().enumerate().filter(|_| representative.no_optimum.is_none())
        {
            let Some(column) = *column else { continue };
            cells[column] = match self.matcher.call.route_parameter(number) {
                Some(parameter) if self.request.given[number].is_some() => Cell::Term(row[parameter]),
                _ => {
                    let value = self.route_text(&representative.walk, number)?;
                    let route = ExpressionTerm::OtherTypedLiteral { value, datatype: Route::DATATYPE.into() };
                    Cell::computed(route, &self.matcher.searcher.values)
                }
            };
        }
        Ok(cells)
    }

    /// Calls `add` with what one measure adds at each of the positions.
    fn measure(
        &self,
        measure: usize,
        positions: impl Iterator<Item = Position>,
        row: &Row,
        mut add: impl FnMut(Number),
    ) -> SearchResult<()> {
        let (cursors, width, readers) =
            (self.candidates.cursors.borrow(), self.matcher.routes.len(), &self.matcher.readers);
        let positions = positions.map(|position| &cursors[position as usize * width..][..width]);
        readers.measure(measure, positions, row, &self.budget, |number| {
            add(readers.numbers.borrow()[number as usize])
        })
    }

    /// The value of each measure along a walk.
    fn sums(&mut self, walk: &ChosenWalk, row: &Row) -> SearchResult<Sums> {
        let mut sums = Sums::from_elem(Number::ZERO, self.matcher.call.pattern.measures.len());
        match walk {
            ChosenWalk::Tree(paths) if self.needs_only_length => {
                sums.fill((i64::from(paths.depth()) - EDGES_BESIDE_STEPS as i64).into())
            }
            ChosenWalk::Tree(paths) => {
                let place = self.sum_up_to(paths, row)?;
                self.measures
                    .iter()
                    .zip(&self.known.sums[place..])
                    .for_each(|(measure, sum)| sums[*measure] = *sum);
            }
            ChosenWalk::Segments(segments) => {
                for ((positions, times), measure) in
                    segments.iter().flat_map(|segment| self.measures.iter().map(move |m| (segment, *m)))
                {
                    let mut round = Some(Number::ZERO);
                    let positions = positions.iter().copied().filter(|_| *times > 0);
                    self.measure(measure, positions, row, |number| {
                        round = round.and_then(|round| round.plus(number))
                    })?;
                    let all = if *times == 1 {
                        round
                    } else {
                        round.and_then(|round| round.times(Number::integer((*times).into())))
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

    /// Sums the measures along the first path to a label, and gives the index of the result in
    /// [`PrefixSums::sums`]. The routes of one tree share their prefixes, so each label is summed once.
    fn sum_up_to(&mut self, paths: &TreePaths, row: &Row) -> SearchResult<usize> {
        let PrefixSums { mut tree, mut places, mut sums } = std::mem::take(&mut self.known);
        let width = self.measures.len();
        if !tree.replace(paths.clone()).is_some_and(|other| other.shares_tree_with(paths)) {
            (places, sums) = (NodeMap::default(), vec![Number::ZERO; width]);
        }
        let (mut fresh, mut before) = (Vec::new(), 0);
        paths.visit_backward(|label, edge| {
            before = places.get(label) as usize;
            fresh.extend((before == 0).then_some((label, edge.id)));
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
        let place = places.get(paths.label) as usize * width;
        self.known = PrefixSums { tree, places, sums };
        Ok(place)
    }

    /// Looks among all candidates for a value of each sum that has had none. The warning is for a search that
    /// reached no value at all, and not for a chosen route that has none.
    fn look_for_values(&mut self, row: &Row) {
        let (RouteMatcher { findings, readers, routes, .. }, cursors) =
            (&*self.matcher, self.candidates.cursors.borrow());
        for &measure in self.measures.iter().filter(|measure| findings.lacks_values(**measure)) {
            findings.note(
                measure,
                true,
                readers.has_value(measure, cursors[self.candidates.first..].chunks(routes.len()), row),
            );
        }
        self.candidates.first = if self.measures.iter().any(|measure| findings.lacks_values(*measure)) {
            cursors.len()
        } else {
            self.candidates.first
        };
    }

    /// The text of one route's literal.
    fn route_text(&self, walk: &ChosenWalk, route: usize) -> SearchResult<String> {
        let (cursors, width) = (self.candidates.cursors.borrow(), self.matcher.routes.len());
        let own = |positions: &[Position]| -> Vec<RouteCursor> {
            let own = positions.iter().map(|position| cursors[*position as usize * width + route]);
            own.filter(|cursor| cursor.node != NO_TERM).collect()
        };
        let segments: Vec<_> = match walk {
            ChosenWalk::Tree(paths) => once((own(&paths.edge_ids()), 1)).collect(),
            ChosenWalk::Segments(segments) => {
                segments.iter().map(|(positions, times)| (own(positions), *times)).collect()
            }
        };
        let nodes = segments.iter().map(|(cursors, times)| times.saturating_mul(cursors.len() as u64));
        if nodes.fold(0, u64::saturating_add) > LONGEST_WRITTEN + 1 {
            return Err(self.matcher.readers.fail(MatchError::TooLong));
        }
        let segments = segments.iter().filter(|(cursors, _)| !cursors.is_empty());
        let mut steps: Vec<RouteCursor> = segments
            .flat_map(|(cursors, times)| repeat_n(cursors, *times as usize).flatten())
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

impl Drop for RowBuilder<'_> {
    fn drop(&mut self) {
        self.matcher.findings.note_methods(self.budget.methods());
    }
}

impl<'a> RouteMatcher<'a> {
    /// A row with its ends, formulas and count, but without its routes.
    #[inline]
    fn cells(
        &self,
        request: &Request,
        row: &Row,
        sums: &[Number],
        no_optimum: Option<usize>,
        count: u64,
    ) -> SearchResult<Cells<'a>> {
        let computed = |value: Option<ExpressionTerm>| {
            value.map(|value| Cell::computed(value, &self.searcher.values)).ok_or(Stop::Overflow)
        };
        let mut cells: Cells<'a> = row[..self.call.columns()].iter().copied().map(Cell::Term).collect();
        let (formulas, mut stages) = (self.call.pattern.formulas.iter().zip(&request.clauses.formulas), 0..);
        for ((formula, expression), column) in formulas.zip(&self.formula_columns) {
            let stage = formula.aim.and_then(|_| stages.next());
            let Some(column) = *column else { continue };
            cells[column] = match (no_optimum, stage) {
                (Some(open), Some(stage)) if open == stage => {
                    let infinity =
                        if formula.aim == Some(Aim::Maximize) { f64::INFINITY } else { f64::NEG_INFINITY };
                    computed(Some(ExpressionTerm::DoubleLiteral(infinity.into())))?
                }
                (Some(open), stage) if stage.is_none_or(|stage| stage > open) => continue,
                _ => computed(expression.value(sums).and_then(Number::to_value))?,
            };
        }
        if self.call.repeats == Repeats::Counted {
            // The counts are summed by oxigraph, which would overflow in silence, so their total is checked
            // here.
            self.counted.set(self.counted.get().saturating_add(count));
            let count = i64::try_from(self.counted.get())
                .ok()
                .map(|_| ExpressionTerm::IntegerLiteral((count as i64).into()));
            cells[self.call.columns() - 1] = computed(count)?;
        }
        Ok(cells)
    }

    /// The rows of a fast path that has stored no routes.
    pub(super) fn rows_of_summaries(
        self: &Rc<Self>,
        request: &Rc<Request>,
        mut row: Row,
        summaries: Vec<RouteSummary>,
        budget: &Budget,
    ) -> Iter<'a, SearchResult<Cells<'a>>> {
        self.findings.note_methods(budget.methods());
        let (this, request, mut sums) =
            (Rc::clone(self), Rc::clone(request), vec![Number::ZERO; self.call.pattern.measures.len()]);
        Box::new(summaries.into_iter().map(move |RouteSummary { ends, total, count }| {
            let columns = this.routes[0].ends;
            [row[columns[request.near]], row[columns[1 - request.near]]] = ends;
            sums.fill(Number::integer(total.into()));
            this.cells(&request, &row, &sums, None, count)
        }))
    }
}
