//! Every route that keeps a mode and the limits, depth first.

use std::collections::{BTreeMap, BinaryHeap};
use std::rc::Rc;

use super::distance::{UNBOUNDED, least_totals};
use super::labels::Totals;
use super::modes::Used;
use super::weights::Bound;
use super::{
    Budget, Choice, Choices, Group, Link, Marks, Net, Position, Problem, Result, Routes, SOURCE, Vertex, Walk,
};

const METHOD: &str = "backtracking";

struct Backtracking {
    net: Rc<Net>,
    reversed: Net,
    bounds: Vec<Bound>,
    used: Used,
    /// For the source and each link taken: how many links were tried from there, and the totals.
    frames: Vec<(usize, Totals)>,
    /// For each vertex, how many links of the route it takes to cut it off from every goal.
    cut_off_by: Vec<u32>,
    /// How many links of the route are the same as when that was worked out.
    unchanged: u32,
    fruitless: usize,
    budget: Budget,
}

impl Backtracking {
    fn new(net: &Rc<Net>, problem: &Problem, marks: &Rc<Marks>, budget: &Budget) -> Result<Self> {
        let reversed = net.reversed();
        let bounds = Bound::all(&problem.limits, &reversed, &net.goals(), budget)?;
        let mut this = Self {
            net: Rc::clone(net),
            reversed,
            frames: vec![(0, Totals::from_elem(0, bounds.len()))],
            bounds,
            used: Used::new(marks),
            cut_off_by: Vec::new(),
            unchanged: 0,
            fruitless: 0,
            budget: budget.clone(),
        };
        this.find_cuts();
        Ok(this)
    }

    /// A route can wall itself in, and would then try every way within the walls. The vertex that stays open
    /// longest goes first, as in a search for the widest way.
    fn find_cuts(&mut self) {
        self.cut_off_by = vec![0; self.net.vertices()];
        let mut queue: BinaryHeap<_> = self.net.goals().into_iter().map(|goal| (u32::MAX, goal)).collect();
        while let Some((open, vertex)) = queue.pop() {
            if self.cut_off_by[vertex as usize] == 0 {
                self.cut_off_by[vertex as usize] = open;
                let links = self
                    .reversed
                    .links(vertex)
                    .iter()
                    .filter(|back| self.cut_off_by[back.target as usize] == 0);
                queue.extend(links.map(|back| {
                    let blocked = self.used.blocked_by(Link { target: vertex, ..*back }, &self.net);
                    (blocked.map_or(open, |blocked| blocked.min(open)), back.target)
                }));
            }
        }
        (self.unchanged, self.fruitless) = (self.used.links.len() as u32, 0);
    }

    /// Goes on to the next route, and leaves it in `used`. `is_hopeless` may cut off the start of a route.
    fn next(&mut self, mut is_hopeless: impl FnMut(&[Link]) -> bool) -> Result<Option<Group>> {
        while let Some(taken) = self.frames.len().checked_sub(1) {
            self.used.truncate(taken);
            self.unchanged = self.unchanged.min(taken as u32);
            let (tried, totals) = &mut self.frames[taken];
            let vertex: Vertex = self.used.links.last().map_or(SOURCE, |link| link.target);
            let (net, before) = (&self.net, *tried);
            let next = net.links(vertex)[*tried..].iter().find_map(|link| {
                *tried += 1;
                (self.cut_off_by[link.target as usize] > self.unchanged && self.used.admits(*link, net))
                    .then_some(())?;
                let after =
                    self.bounds.iter().zip(&*totals).map(|(bound, total)| bound.after(*total, *link, net));
                Some((*link, after.collect::<Option<Totals>>()?))
            });
            self.fruitless += 1 + *tried - before;
            self.budget.spend(usize::from(next.is_none()) + (*tried - before) / 16)?;
            let Some((link, totals)) = next else {
                self.frames.pop();
                continue;
            };
            self.used.push(link);
            if is_hopeless(&self.used.links) {
                continue;
            }
            if let Some(group) = net.group(link.target) {
                self.fruitless = 0;
                return Ok(Some(group));
            }
            self.frames.push((0, totals));
            if self.fruitless > 4 * self.net.size() {
                self.find_cuts();
            }
        }
        Ok(None)
    }
}

fn choice(group: Group, positions: Vec<Position>) -> Result<Choice> {
    Ok(Choice { group, routes: Routes::One(Walk::plain(positions)) })
}

pub(super) fn every_route(
    net: &Rc<Net>,
    problem: &Problem,
    marks: &Rc<Marks>,
    budget: &Budget,
) -> Result<Choices<'static>> {
    budget.answered_by(METHOD);
    let mut routes = Backtracking::new(net, problem, marks, budget)?;
    Ok(Box::new(std::iter::from_fn(move || {
        routes.budget.renew();
        let group = routes.next(|_| false).transpose()?;
        Some(group.and_then(|group| choice(group, routes.used.positions())))
    })))
}

/// The best routes of one group so far, by rank.
#[derive(Default)]
struct Leaders {
    ranks: BTreeMap<Totals, Vec<Vec<Position>>>,
    /// The routes, or the ranks if whole ones are wanted.
    size: u64,
}

impl Leaders {
    /// The worst rank, once a new route has to beat it or to tie with it.
    fn bar(&self, problem: &Problem) -> Option<&Totals> {
        self.ranks.keys().next_back().filter(|_| self.size == problem.count)
    }

    /// Says whether the route was kept.
    fn offer(&mut self, rank: Totals, route: impl FnOnce() -> Vec<Position>, problem: &Problem) -> bool {
        if self.bar(problem).is_some_and(|bar| rank > *bar || rank == *bar && !problem.whole_ranks) {
            return false;
        }
        let ties = self.ranks.entry(rank).or_default();
        self.size += u64::from(ties.is_empty() || !problem.whole_ranks);
        ties.push(route());
        if let Some(mut worst) = self.ranks.last_entry().filter(|_| self.size > problem.count) {
            self.size -= 1;
            worst.get_mut().pop();
            if worst.get().is_empty() || problem.whole_ranks {
                worst.remove();
            }
        }
        true
    }
}

/// For weights and limits of any sign: tries every route that the bounds leave.
pub(super) fn best_of_all(
    net: &Rc<Net>,
    problem: &Problem,
    marks: &Rc<Marks>,
    budget: &Budget,
) -> Result<Choices<'static>> {
    let (mut routes, goals) = (Backtracking::new(net, problem, marks, budget)?, net.goals());
    let first = problem.objectives.first();
    let to_come = first.map(|weights| least_totals(&routes.reversed, weights, &goals, budget)).transpose()?;
    let (mut groups, mut full) = (BTreeMap::<Group, Leaders>::new(), 0);
    // Once every group is full, a route must do as well as the worst of their bars. Bars only fall.
    let (mut bar, mut stale, mut costs) = (None, 0, vec![0]);
    while full < goals.len() || first.is_some() {
        let is_hopeless = |links: &[Link]| {
            let (Some(weights), Some(to_come), Some(last)) = (first, &to_come, links.last()) else {
                return false;
            };
            costs.truncate(links.len());
            let (cost, to_come) =
                (costs[links.len() - 1] + weights.of(last.position), to_come[last.target as usize]);
            costs.push(cost);
            let must_beat = problem.objectives.len() == 1 && !problem.whole_ranks;
            to_come != UNBOUNDED && bar.is_some_and(|bar| cost + to_come + i128::from(must_beat) > bar)
        };
        let Some(group) = routes.next(is_hopeless)? else { break };
        let links = &routes.used.links;
        let rank =
            problem.objectives.iter().map(|weights| links.iter().map(|link| weights.of(link.position)).sum());
        let leaders = groups.entry(group).or_default();
        let was_full = leaders.bar(problem).is_some();
        let is_kept = leaders.offer(rank.collect(), || routes.used.positions(), problem);
        budget.spend(1 + links.len() / if is_kept { 8 } else { 64 })?;
        full += usize::from(!was_full && leaders.bar(problem).is_some());
        stale += usize::from(is_kept);
        if full == goals.len() && stale >= goals.len() {
            (bar, stale) =
                (groups.values().filter_map(|leaders| leaders.bar(problem)?.first().copied()).max(), 0);
        }
    }
    budget.answered_by(METHOD);
    Ok(Box::new(groups.into_iter().flat_map(|(group, leaders)| {
        leaders.ranks.into_values().flatten().map(move |positions| choice(group, positions))
    })))
}
