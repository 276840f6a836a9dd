//! Sorts the incoming rows of a `MATCH` by what their searches can share.
//!
//! Rows that differ only in their ends and in the bounds of `HAVING` make a [`Cohort`]. It is searched from the end
//! that has fewer different terms, with a [`Task`] for each of those.

use std::cell::Cell;
use std::iter::from_fn;
use std::rc::Rc;

use indexmap::IndexMap;
use oxrdf::Variable;
use rustc_hash::{FxBuildHasher, FxHashMap};
use smallvec::SmallVec;

use super::RouteMatcher;
use super::call::MatchCall;
use super::compiled::CompiledRoute;
use super::request::Request;
use super::seeds::Seed;
use super::select::SearchResult;
use crate::algo::sets::{NodeMap, NodeSet};
use crate::path::{Linear, Measure};
use crate::reach::Row;
use crate::storage::{Id, Iter, NO_TERM};

/// What the value in a column of an incoming row means for its search.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(super) enum ColumnRole {
    Unused,
    /// An end or a result variable.
    Key,
    /// A parameter that is only added to a side of a condition.
    Bound,
    Parameter,
}

/// The incoming rows.
pub(super) struct Inputs {
    /// The values that all of them have.
    template: Row,
    pub columns: Vec<(usize, Vec<Id>)>,
    /// The rows that need no more routes, as under `EXISTS` once they have one.
    pub settled: Vec<Cell<bool>>,
}

/// Incoming rows whose searches run on the same weights.
pub(super) struct Cohort {
    pub inputs: Rc<Inputs>,
    /// The first of the rows. The others have values for the same keys.
    pub row: Row,
    /// They differ only in their bounds.
    pub requests: Vec<Rc<Request>>,
    /// Each row, with the index of its request.
    pub members: Vec<[u32; 2]>,
}

/// What one incoming row wants of a search.
#[derive(Clone, Copy)]
pub(super) struct Demand {
    pub input: u32,
    pub request: u32,
    /// The far end, or [`NO_TERM`] if the seed says all that is known of that.
    pub far: Id,
}

/// A seed, with the rows that it is searched for. Either all of them give a far end or none does.
pub(super) struct Task {
    pub seed: Seed,
    pub demands: SmallVec<[Demand; 1]>,
}

/// The role of each column of a call.
pub(super) fn column_roles(call: &MatchCall, routes: &[CompiledRoute<'_>]) -> Vec<ColumnRole> {
    let (pattern, mut roles) = (&call.pattern, vec![ColumnRole::Unused; call.columns()]);
    roles[..pattern.keys.len()].fill(ColumnRole::Key);
    routes
        .iter()
        .flat_map(|route| route.registers.inputs())
        .for_each(|column| roles[column] = ColumnRole::Parameter);
    let mut note = |name: &Variable, role: ColumnRole| {
        if let Some(column) = call.parameter(name).filter(|column| roles[*column] < role) {
            roles[column] = role;
        }
    };
    let in_keys = pattern.measures.iter().filter_map(Measure::key).flat_map(|key| key.free_variables());
    in_keys.for_each(|(name, _)| note(&name, ColumnRole::Parameter));
    let summed = pattern.measures.iter().filter_map(|measure| {
        if let Measure::OnPositions(_, _, pattern) = measure { Some(pattern) } else { None }
    });
    let in_patterns = pattern
        .syncs
        .iter()
        .flat_map(|sync| &sync.patterns)
        .chain(summed)
        .flat_map(|pattern| &pattern.variables);
    let names = pattern.routes.iter().filter_map(|route| route.name.as_ref());
    in_patterns.chain(names).for_each(|name| note(name, ColumnRole::Parameter));
    let formulas = pattern.formulas.iter().map(|formula| (&formula.value, true));
    let sides =
        pattern.conditions.iter().flat_map(|condition| [(&condition.left, false), (&condition.right, false)]);
    for (linear, is_factor) in formulas.chain(sides) {
        linear.visit_leaves(is_factor, &mut |leaf, is_factor| {
            if let Linear::Parameter(name) = leaf {
                note(name, if is_factor { ColumnRole::Parameter } else { ColumnRole::Bound });
            }
        });
    }
    roles
}

impl Inputs {
    /// `columns` has the values of `len` rows, each with its place in a row.
    pub fn new(template: &Row, mut columns: Vec<(usize, Vec<Id>)>, len: usize) -> Self {
        columns.retain(|(column, _)| template[*column] == NO_TERM);
        Self { template: template.clone(), columns, settled: vec![Cell::new(false); len] }
    }

    pub fn row(&self, input: u32) -> Row {
        let mut row = self.template.clone();
        self.columns.iter().for_each(|(column, values)| row[*column] = values[input as usize]);
        row
    }

    /// The value that each row has in a column.
    fn values(&self, column: usize) -> impl Fn(u32) -> Id {
        let values = self.columns.iter().find(|(own, _)| *own == column).map(|(_, values)| &values[..]);
        move |input| values.map_or(self.template[column], |values| values[input as usize])
    }

    /// Whether any of the rows still needs routes.
    pub fn needs(&self, demands: &[Demand]) -> bool {
        demands.iter().any(|demand| !self.settled[demand.input as usize].get())
    }
}

impl Cohort {
    /// The number of different terms in a column.
    fn distinct(&self, column: usize) -> usize {
        let (values, mut terms) = (self.inputs.values(column), NodeSet::default());
        terms.absorb(&Vec::from_iter(self.members.iter().map(|[input, _]| values(*input))));
        terms.len()
    }
}

impl<'a> RouteMatcher<'a> {
    /// The cohorts, in the order of their first rows. A row that can have no candidates is in none.
    pub(super) fn cohorts(&self, inputs: &Rc<Inputs>) -> SearchResult<Vec<Cohort>> {
        // What tells requests apart, or without the bounds, cohorts. Of a key that is only whether it has a value.
        let signature = |input: usize, with_bounds: bool| {
            inputs.columns.iter().map(move |(column, values)| match self.roles[*column] {
                ColumnRole::Key => Id::from(values[input] == NO_TERM),
                ColumnRole::Bound if !with_bounds => 0,
                _ => values[input],
            })
        };
        let (mut cohorts, mut places) =
            (IndexMap::<Row, Cohort, FxBuildHasher>::default(), FxHashMap::<Row, _>::default());
        let mut place: Option<(usize, u32)> = None;
        for input in 0..inputs.settled.len() {
            if input == 0 || !signature(input, true).eq(signature(input - 1, true)) {
                let own: Row = signature(input, true).collect();
                place = match places.get(&own) {
                    Some(known) => *known,
                    None => {
                        self.budget.check()?;
                        let row = inputs.row(input as u32);
                        let place = self.request(&row)?.map(|request| {
                            let entry = cohorts.entry(signature(input, false).collect());
                            let new = || Cohort {
                                inputs: Rc::clone(inputs),
                                row,
                                requests: Vec::new(),
                                members: Vec::new(),
                            };
                            let (number, requests) = (entry.index(), &mut entry.or_insert_with(new).requests);
                            requests.push(Rc::new(request));
                            (number, requests.len() as u32 - 1)
                        });
                        *places.entry(own).or_insert(place)
                    }
                };
            }
            place
                .into_iter()
                .for_each(|(cohort, request)| cohorts[cohort].members.push([input as u32, request]));
        }
        let mut cohorts: Vec<_> = cohorts.into_values().collect();
        for cohort in &mut cohorts {
            let near =
                self.choose_near_end(&cohort.requests[0], &cohort.row, |column| cohort.distinct(column));
            cohort.requests.iter_mut().for_each(|request| Rc::make_mut(request).near = near);
        }
        Ok(cohorts)
    }

    /// The tasks of a cohort, in the order of their first rows.
    pub(super) fn tasks(self: &Rc<Self>, cohort: &Rc<Cohort>) -> Iter<'a, Task> {
        let (request, route) = (&cohort.requests[0], &self.routes[0]);
        let (near, far) = (route.ends[request.near], route.ends[1 - request.near]);
        if !request.is_synchronous
            && route.registers.results().next().is_none()
            && cohort.row[near] != NO_TERM
        {
            return by_near_end(cohort, near, far);
        }
        let keys =
            || cohort.inputs.columns.iter().filter(|(column, _)| self.roles[*column] == ColumnRole::Key);
        let mut alike = IndexMap::<(u32, Row), SmallVec<[Demand; 1]>, FxBuildHasher>::default();
        for &[input, request] in &cohort.members {
            let ends = keys().map(|(_, values)| values[input as usize]).collect();
            alike.entry((request, ends)).or_default().push(Demand { input, request, far: NO_TERM });
        }
        let (this, cohort) = (Rc::clone(self), Rc::clone(cohort));
        Box::new(alike.into_values().flat_map(move |demands| {
            let (request, inputs) =
                (Rc::clone(&cohort.requests[demands[0].request as usize]), Rc::clone(&cohort.inputs));
            let seeds = this
                .with_given_ends(&request, inputs.row(demands[0].input))
                .map(|row| this.seeds(row, request.near));
            seeds.into_iter().flatten().map_while(move |seed| {
                let far = if request.is_synchronous { NO_TERM } else { seed.row[far] };
                let task = || Task {
                    seed,
                    demands: demands.iter().map(|demand| Demand { far, ..*demand }).collect(),
                };
                inputs.needs(&demands).then(task)
            })
        }))
    }
}

/// A task for each term in the column `near`.
fn by_near_end<'a>(cohort: &Cohort, near: usize, far: usize) -> Iter<'a, Task> {
    let (mut numbers, mut tasks) = (NodeMap::default(), Vec::<SmallVec<[Demand; 1]>>::new());
    let (starts, ends) = (cohort.inputs.values(near), cohort.inputs.values(far));
    for &[input, request] in &cohort.members {
        if numbers.get(starts(input)) == 0 {
            tasks.push(SmallVec::new());
            numbers.set(starts(input), tasks.len() as u32);
        }
        tasks[numbers.get(starts(input)) as usize - 1].push(Demand { input, request, far: ends(input) });
    }
    let (inputs, mut tasks) = (Rc::clone(&cohort.inputs), tasks.into_iter());
    Box::new(from_fn(move || {
        let demands = tasks.next()?;
        let mut row = inputs.row(demands[0].input);
        if far != near {
            row[far] = NO_TERM;
        }
        Some(Task { seed: Seed::new(row), demands })
    }))
}
