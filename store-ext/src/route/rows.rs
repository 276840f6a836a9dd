//! From the choices of one search to rows.
//!
//! Only what the query reads is worked out. Routes that tie are counted, and listed only if their rows can
//! differ. A route is written out as a literal only if its variable is read.

use std::iter::from_fn;
use std::rc::Rc;

use smallvec::SmallVec;

use super::RouteMatcher;
use super::call::Repeats;
use super::cursor::{CursorTable, RouteCursor};
use super::product::EDGES_BESIDE_STEPS;
use super::request::Request;
use super::select::{
    Choice, Choices, ChosenRoutes, ChosenWalk, GroupId, Position, SearchResult, Stop, count_ties, list_ties,
};
use crate::algo::path_tree::TreePaths;
use crate::algo::sets::NodeMap;
use crate::path::{Aggregate, Ranking};
use crate::reach::Row;
use crate::storage::{Iter, NO_TERM};
use crate::value::Number;

/// What the positions and the groups of a search stand for.
pub(super) struct Candidates {
    pub cursors: CursorTable,
    /// The first cursor that this search has added. A shared product has those of earlier searches before it.
    pub first: usize,
    pub groups: Groups,
}

/// The row of each group.
pub(super) enum Groups {
    /// One row for all. If there is a column, it is that of the far end, and gets the group as its node.
    ByEnd(Row, Option<usize>),
    /// A row for each group.
    Listed(Vec<Row>),
}

/// A row of a `MATCH`, before its formulas are worked out.
#[derive(Clone)]
pub(super) struct RouteRow {
    /// The ends and result variables.
    pub keys: Row,
    /// The value of each measure that a formula holds.
    pub sums: Sums,
    /// The text of each route that is read.
    pub routes: SmallVec<[Option<String>; 1]>,
    /// The index of an objective that improves without end.
    pub no_optimum: Option<usize>,
    /// The number of routes that it stands for.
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
    cursors: CursorTable,
    /// The first cursor that has not been looked at for a value.
    first: usize,
    groups: Rc<Groups>,
    /// The measures that the formulas hold.
    measures: Vec<usize>,
    /// Whether the length of a route gives all of them.
    needs_only_length: bool,
    known: PrefixSums,
}

impl<'a> RowBuilder<'a> {
    pub fn new(matcher: Rc<RouteMatcher<'a>>, request: Rc<Request>, candidates: Candidates) -> Self {
        let (formulas, measures) = (&request.clauses.formulas, matcher.shown_measures.clone());
        let needs_only_length = measures.is_empty()
            || !request.is_synchronous
                && formulas.iter().all(|expression| matcher.readers.is_only_length(expression));
        let Candidates { cursors, first, groups } = candidates;
        Self {
            matcher,
            request,
            cursors,
            first,
            groups: groups.into(),
            measures,
            needs_only_length,
            known: Default::default(),
        }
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
    pub fn of(mut self, mut choices: Choices<'a>) -> Iter<'a, SearchResult<RouteRow>> {
        let (lists, repeats) = (self.tells_ties_apart(), self.matcher.call.repeats);
        let merges = repeats != Repeats::Listed && self.needs_only_length && !self.reads_a_route();
        let reads_group =
            !matches!(*self.groups, Groups::ByEnd(_, far) if far.is_none_or(|far| !self.matcher.reads(far)));
        let budget = self.matcher.budget.clone();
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
            self.row(&representative).map(Some)
        };
        Box::new(from_fn(move || next_row().transpose()))
    }

    /// The row of one walk.
    pub fn of_walk(&mut self, group: GroupId, walk: ChosenWalk) -> SearchResult<RouteRow> {
        self.row(&Representative { group, walk, no_optimum: None, count: 1 })
    }

    fn row(
        &mut self,
        &Representative { group, ref walk, no_optimum, count }: &Representative,
    ) -> SearchResult<RouteRow> {
        let (matcher, groups) = (Rc::clone(&self.matcher), Rc::clone(&self.groups));
        let (row, far) = match &*groups {
            Groups::Listed(rows) => (&rows[group as usize], None),
            Groups::ByEnd(row, far) => (row, *far),
        };
        let mut keys = Row::from_slice(&row[..matcher.call.pattern.keys.len()]);
        far.and_then(|far| keys.get_mut(far)).into_iter().for_each(|end| *end = group);
        let sums = self.sums(walk, row)?;
        let routes = matcher.route_columns.iter().enumerate().map(|(route, column)| {
            column.filter(|_| no_optimum.is_none()).map(|_| self.route_text(walk, route, row)).transpose()
        });
        Ok(RouteRow { keys, sums, routes: routes.collect::<SearchResult<_>>()?, no_optimum, count })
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
            (self.cursors.borrow(), self.matcher.routes.len(), &self.matcher.readers);
        let positions = positions.map(|position| &cursors[position as usize * width..][..width]);
        readers.measure(measure, positions, row, &self.matcher.budget, |number| {
            add(readers.number(measure, number))
        })
    }

    /// The value of each measure along a walk.
    fn sums(&mut self, walk: &ChosenWalk, row: &Row) -> SearchResult<Sums> {
        let readers = Rc::clone(&self.matcher.readers);
        let mut sums: Sums =
            (0..self.matcher.call.pattern.measures.len()).map(|measure| readers.neutral(measure)).collect();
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
                    let mut round = Some(readers.neutral(measure));
                    let positions = positions.iter().copied().filter(|_| *times > 0);
                    self.measure(measure, positions, row, |number| {
                        round = round.and_then(|round| readers.combine(measure, round, number))
                    })?;
                    let all = if *times == 1
                        || self.matcher.call.pattern.measures[measure].aggregate() != Aggregate::Sum
                    {
                        round
                    } else {
                        round.and_then(|round| round.times(Number::integer((*times).into())))
                    };
                    sums[measure] = all
                        .and_then(|all| readers.combine(measure, sums[measure], all))
                        .ok_or(Stop::Overflow)?;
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
        let (width, readers) = (self.measures.len(), &self.matcher.readers);
        if !tree.replace(paths.clone()).is_some_and(|other| other.shares_tree_with(paths)) {
            (places, sums) =
                (NodeMap::default(), self.measures.iter().map(|measure| readers.neutral(*measure)).collect());
        }
        let (mut fresh, mut before) = (SmallVec::<[_; 8]>::new(), 0);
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
                sum = sum.and_then(|sum| readers.combine(*measure, sum, number));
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
            (&*self.matcher, self.cursors.borrow());
        for &measure in self.measures.iter().filter(|measure| findings.lacks_values(**measure)) {
            findings.note(
                measure,
                true,
                readers.has_value(measure, cursors[self.first..].chunks(routes.len()), row),
            );
        }
        self.first = if self.measures.iter().any(|measure| findings.lacks_values(*measure)) {
            cursors.len()
        } else {
            self.first
        };
    }

    /// The text of one route's literal.
    fn route_text(&self, walk: &ChosenWalk, route: usize, row: &Row) -> SearchResult<String> {
        if let (Some(parameter), Some(_)) =
            (self.matcher.call.route_parameter(route), &self.request.given[route])
            && let oxrdf::Term::Literal(given) = self.matcher.searcher.graph.backend.decode(row[parameter])
        {
            return Ok(given.value().to_owned());
        }
        let (cursors, width) = (self.cursors.borrow(), self.matcher.routes.len());
        let segments = walk.clone().segments().into_iter().map(|(positions, times)| {
            let own = positions.into_iter().map(|position| cursors[position as usize * width + route]);
            (own.filter(|cursor| cursor.node != NO_TERM).collect::<Vec<RouteCursor>>(), times)
        });
        self.matcher.write_route(segments.collect(), self.request.near == 1)
    }
}
