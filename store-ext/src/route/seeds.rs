//! The seeds of a `MATCH`: the starts, and the values of result variables, for which a search is run.
//!
//! Where the incoming row leaves those open, they come from a reachability search, which is far cheaper than
//! one for routes.

use std::iter::once;
use std::rc::Rc;

use indexmap::IndexMap;
use rustc_hash::{FxBuildHasher, FxHashSet};

use super::RouteMatcher;
use super::compiled::CompiledRoute;
use super::product::Goals;
use crate::algo::sets::NodeSet;
use crate::reach::{End, Matcher, PathPattern, Register, Row};
use crate::storage::{Id, Iter, NO_TERM};

/// What one search starts from.
#[derive(Clone)]
pub(super) struct Seed {
    /// With a value for each result variable and for each start that is not blank.
    pub row: Row,
    /// That row, with each way to give the blank starts values.
    pub starts: Vec<Row>,
    /// If the far end has no value and only some nodes are wanted there, those.
    pub among: Option<Rc<NodeSet>>,
}

impl Seed {
    /// A seed with one start.
    pub fn new(row: Row) -> Self {
        Self { starts: vec![row.clone()], row, among: None }
    }

    /// The same seed, with a value in one more column.
    pub fn with(&self, column: usize, value: Id) -> Self {
        let mut seed = self.clone();
        seed.starts.iter_mut().chain([&mut seed.row]).for_each(|row| row[column] = value);
        seed
    }
}

impl<'a> RouteMatcher<'a> {
    /// How many ends and result variables stand for a column.
    pub(super) fn mentions(&self, column: usize) -> usize {
        let columns =
            self.routes.iter().flat_map(|route| route.ends.into_iter().chain(route.registers.results()));
        columns.filter(|other| *other == column).count()
    }

    /// The search for the pairs of a route, from the end with the index `near`.
    fn matcher(&self, route: &CompiledRoute<'a>, near: usize, reads_far: bool) -> Rc<Matcher<'a>> {
        Rc::clone(route.matchers[near][usize::from(reads_far)].get_or_init(|| {
            let far = if reads_far { End::Column(route.ends[1 - near]) } else { End::Unread };
            let pattern = PathPattern {
                path: if near == 0 { route.pairs.clone() } else { route.pairs.inverse() },
                ends: [End::Column(route.ends[near]), far],
                registers: route.registers.0.clone(),
            };
            Matcher::new(Rc::clone(&self.searcher), pattern)
        }))
    }

    /// The seeds of a row, each once. Every group has a seed. A seed may have no group, which only wastes a
    /// search.
    pub(super) fn seeds(&self, row: Row, near: usize) -> Iter<'a, Seed> {
        let results = self.routes.iter().flat_map(|route| route.registers.results());
        let starts = self.routes.iter().map(|route| route.ends[near]).filter(|start| row[*start] == NO_TERM);
        let open: Vec<_> = results.chain(starts).collect();
        if open.is_empty() {
            return Box::new(once(Seed::new(row)));
        }
        let pairs = self.routes.iter().fold(Box::new(once(row.clone())) as Iter<'a, Row>, |rows, route| {
            let (far, guesses) = (
                route.ends[1 - near],
                route.registers.0.iter().any(|register| !matches!(register, Register::Input(_))),
            );
            let matcher = self.matcher(route, near, guesses || row[far] != NO_TERM || self.mentions(far) > 1);
            Box::new(rows.flat_map(move |row| matcher.rows(row)))
        });
        let (first_blank, mut seen) = (self.call.columns(), FxHashSet::default());
        let blanks: Vec<_> = open.iter().copied().filter(|column| *column >= first_blank).collect();
        let starts = pairs.filter_map(move |pair| {
            let mut start = row.clone();
            open.iter().for_each(|column| start[*column] = pair[*column]);
            seen.insert(start.clone()).then_some(start)
        });
        if blanks.is_empty() {
            return Box::new(starts.map(Seed::new));
        }
        let mut seeds = IndexMap::<Row, Vec<Row>, FxBuildHasher>::default();
        for start in starts {
            let mut row = start.clone();
            blanks.iter().for_each(|column| row[*column] = NO_TERM);
            seeds.entry(row).or_default().push(start);
        }
        Box::new(seeds.into_iter().map(|(row, starts)| Seed { row, starts, among: None }))
    }

    /// How many groups the search of one route can find. The pairs of a counter are quick to get, whatever
    /// its bounds.
    pub(super) fn count_groups(&self, seed: &Seed, near: usize, goals: &Goals) -> usize {
        let (route, far) = (&self.routes[0], self.routes[0].ends[1 - near]);
        let matcher = self.matcher(route, near, true);
        let ends = seed.starts.iter().flat_map(|row| matcher.rows(row.clone())).map(|row| row[far]);
        let most = if let Goals::Each | Goals::Among(_) = goals { usize::MAX } else { 1 };
        ends.filter(|end| goals.include(*end)).take(most).collect::<FxHashSet<_>>().len()
    }
}
