//! The best routes to one goal that keep a mode, in order, by Lawler's partition.
//!
//! A part of the candidates is a fixed start and some links that may not come next. Its best walk avoids what the
//! start has used. If that walk keeps the mode, it is the next route. Under a regular expression it need not, and
//! then the part is split all the same, up to the first repeat. So no route is lost.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::rc::Rc;

use super::distance::{Known, UNREACHED, least_totals};
use super::labels::{Labels, Totals};
use super::modes::Used;
use super::weights::Bound;
use super::{
    Budget, Choice, Link, NONE, Net, Position, Problem, Result, Routes, SOURCE, Vertex, Walk, Weights,
};

pub(super) struct Deviations {
    net: Rc<Net>,
    goal: Vertex,
    weights: Weights,
    to_come: Vec<i128>,
    bounds: Vec<Bound>,
    used: Used,
    budget: Budget,
    parts: Vec<Part>,
    /// A lower bound of each open part, and whether it is still unsolved.
    queue: BinaryHeap<Reverse<(i128, bool, usize)>>,
    /// How many more routes or ranks are wanted.
    room: u64,
    whole_ranks: bool,
    last_cost: Option<i128>,
}

#[derive(Default)]
struct Part {
    /// Once the part is solved, its best walk.
    route: Rc<[Link]>,
    fixed: usize,
    excluded: Vec<Position>,
}

/// Where the links that are in use have led.
struct Progress {
    vertex: Vertex,
    cost: i128,
    totals: Totals,
}

impl Deviations {
    pub fn new(
        net: &Rc<Net>,
        reversed: &Net,
        goal: Vertex,
        weights: &Weights,
        problem: &Problem,
        used: Used,
        budget: &Budget,
    ) -> Result<Self> {
        Ok(Self {
            net: Rc::clone(net),
            goal,
            weights: weights.clone(),
            to_come: least_totals(reversed, weights, &[goal], budget)?,
            bounds: Bound::all(&problem.limits, reversed, &[goal], budget)?,
            used,
            budget: budget.clone(),
            parts: vec![Part::default()],
            queue: BinaryHeap::from([Reverse((0, true, 0))]),
            room: problem.count,
            whole_ranks: problem.whole_ranks,
            last_cost: None,
        })
    }

    fn after(&self, from: &Progress, link: Link) -> Option<Progress> {
        (self.to_come[link.target as usize] != UNREACHED && self.used.admits(link, &self.net))
            .then_some(())?;
        let totals =
            self.bounds.iter().zip(&from.totals).map(|(bound, total)| bound.after(*total, link, &self.net));
        let cost = from.cost + self.weights.of(link.position);
        Some(Progress { vertex: link.target, cost, totals: totals.collect::<Option<_>>()? })
    }

    fn take(&mut self, from: &Progress, link: Link) -> Option<Progress> {
        self.after(from, link).inspect(|_| self.used.push(link))
    }

    fn go_to_start_of(&mut self, part: &Part) -> Option<Progress> {
        self.used.truncate(0);
        let start = Progress { vertex: SOURCE, cost: 0, totals: Totals::from_elem(0, self.bounds.len()) };
        part.route[..part.fixed].iter().try_fold(start, |progress, link| self.take(&progress, *link))
    }

    fn ways_on<'s>(
        &'s self,
        from: &'s Progress,
        excluded: &'s [Position],
    ) -> impl Iterator<Item = (Link, Progress)> + 's {
        let links = self.net.links(from.vertex).iter().filter(|link| !excluded.contains(&link.position));
        links.filter_map(|link| Some((*link, self.after(from, *link)?)))
    }

    fn add(&mut self, bound: i128, unsolved: bool, part: Part) {
        self.queue.push(Reverse((bound, unsolved, self.parts.len())));
        self.parts.push(part);
    }

    fn solve(&mut self, part: Part) -> Result<()> {
        let Some(start) = self.go_to_start_of(&part) else { return Ok(()) };
        let priority = |link: Link, cost: i128| {
            let to_come = self.to_come[link.target as usize];
            (to_come != UNREACHED && self.used.blocked_by(link, &self.net).is_none()).then(|| cost + to_come)
        };
        let mut terrain = Known { net: &self.net, weights: &self.weights, bounds: &self.bounds, priority };
        let mut labels = Labels::new(1, false);
        for (link, next) in self.ways_on(&start, &part.excluded) {
            labels.start(link, next.cost, &next.totals, &terrain);
        }
        let best = labels.next_goal(&mut terrain, &self.budget)?;
        self.budget.spend(4 + (part.fixed + labels.size()) / 4)?;
        if let Some((_, tip)) = best {
            let route = self.used.links.iter().copied().chain(tip.links()).collect();
            self.add(labels.cost(tip.label), false, Part { route, ..part });
        }
        Ok(())
    }

    /// Adds the parts that leave a solved part's walk. Says whether that walk keeps the mode.
    fn split(&mut self, mut part: Part) -> Result<bool> {
        self.budget.spend(part.route.len())?;
        let mut progress = self.go_to_start_of(&part);
        for (fixed, link) in part.route.iter().enumerate().skip(part.fixed) {
            let Some(from) = progress else { break };
            let mut excluded = std::mem::take(&mut part.excluded);
            excluded.push(link.position);
            let bounds = self
                .ways_on(&from, &excluded)
                .map(|(_, next)| next.cost + self.to_come[next.vertex as usize]);
            if let Some(bound) = bounds.min() {
                self.add(bound, true, Part { route: Rc::clone(&part.route), fixed, excluded });
            }
            progress = self.take(&from, *link);
        }
        Ok(progress.is_some())
    }

    fn next_route(&mut self) -> Result<Option<Choice>> {
        while let Some(Reverse((cost, unsolved, number))) = self.queue.pop() {
            let is_tie = self.whole_ranks && self.last_cost.is_some_and(|last| cost <= last);
            if self.room == 0 && !is_tie {
                break;
            }
            let part = std::mem::take(&mut self.parts[number]);
            if unsolved {
                self.solve(part)?;
            } else if self.split(part)? {
                (self.room, self.last_cost) = (self.room - u64::from(!is_tie), Some(cost));
                self.budget.renew();
                let routes = Routes::One(Walk::plain(self.used.positions()));
                return Ok(Some(Choice { group: self.net.group(self.goal).unwrap_or(NONE), routes }));
            }
        }
        Ok(None)
    }
}

impl Iterator for Deviations {
    type Item = Result<Choice>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_route().transpose()
    }
}
