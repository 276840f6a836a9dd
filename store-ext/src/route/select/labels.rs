//! The one best-first search. By its settings it is breadth first, Dijkstra's, A*, k-best, or a search with budgets.
//!
//! A label is a vertex with a cost and the totals of the bounds. It is dropped once `count` others at its vertex
//! are as good in all of these, since each way on from it is then outdone that often.

use std::cell::RefCell;
use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::rc::Rc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::tree::{LabelId, Tip, Tree};
use super::weights::Bound;
use super::{Budget, Choice, Link, NONE, Net, Position, Result, Routes, Vertex, Walk};
use crate::storage::sets::NodeMap;

/// Where a search runs.
pub(in crate::route) trait Terrain {
    fn net(&self) -> &Net;

    /// Makes the links of a vertex known.
    fn expand(&mut self, _: Vertex) -> Result<()> {
        Ok(())
    }

    fn weight(&self, position: Position) -> i128;

    /// The order in which labels are settled, which no link may lower. `None` if the link is not to be taken.
    fn priority(&self, link: Link, cost: i128) -> Option<i128>;

    fn bounds(&self) -> &[Bound] {
        &[]
    }
}

pub(super) type Totals = SmallVec<[i128; 2]>;

pub(in crate::route) struct Labels {
    tree: Rc<RefCell<Tree>>,
    state: State,
    /// Goals that are settled, and may still get ties.
    arrived: VecDeque<(i128, LabelId)>,
}

#[derive(Default)]
struct State {
    count: u64,
    /// Whether routes with the same cost and totals share a label. Then `count` counts costs, and not routes.
    keeps_ties: bool,
    has_costs: bool,
    costs: Vec<i128>,
    totals: Vec<i128>,
    /// For each vertex, a label plus one: its only live one if there can be no other, or else the last settled.
    latest: NodeMap,
    settled: NodeMap,
    identical: FxHashMap<(Vertex, i128, Totals), LabelId>,
    queue: Queue,
}

/// Most priorities come in order or equal the present one, and need no heap.
#[derive(Default)]
struct Queue {
    present: i128,
    now: VecDeque<LabelId>,
    in_order: VecDeque<(i128, LabelId)>,
    others: BinaryHeap<Reverse<(i128, LabelId)>>,
}

impl Queue {
    #[inline]
    fn push(&mut self, priority: i128, label: LabelId) {
        if priority == self.present {
            self.now.push_back(label);
        } else if self.in_order.back().is_none_or(|last| last.0 <= priority) {
            self.in_order.push_back((priority, label));
        } else {
            self.others.push(Reverse((priority, label)));
        }
    }

    fn holds(&self, priority: i128) -> bool {
        !self.now.is_empty() && self.present <= priority
            || self.in_order.front().is_some_and(|first| first.0 <= priority)
            || self.others.peek().is_some_and(|first| first.0.0 <= priority)
    }

    #[inline]
    fn pop(&mut self) -> Option<LabelId> {
        self.now.pop_front().or_else(|| {
            let (priority, label) = match (self.in_order.front(), self.others.peek()) {
                (Some(first), other) if other.is_none_or(|other| first.0 <= other.0.0) => {
                    self.in_order.pop_front()?
                }
                _ => self.others.pop()?.0,
            };
            self.present = priority;
            Some(label)
        })
    }
}

impl Labels {
    pub fn new(count: u64, keeps_ties: bool) -> Self {
        let queue = Queue { present: i128::MIN, ..Queue::default() };
        Self {
            tree: Rc::default(),
            state: State { count, keeps_ties, queue, ..State::default() },
            arrived: VecDeque::new(),
        }
    }

    /// Starts at a vertex, with nothing spent.
    pub fn starting_at(mut self, vertex: Vertex, terrain: &impl Terrain) -> Self {
        self.start(
            Link { target: vertex, position: NONE },
            0,
            &Totals::from_elem(0, terrain.bounds().len()),
            terrain,
        );
        self
    }

    /// Starts after a link, with this much spent.
    pub(super) fn start(&mut self, link: Link, cost: i128, totals: &[i128], terrain: &impl Terrain) {
        self.state.offer(&mut self.tree.borrow_mut(), terrain, NONE, link, cost, totals);
    }

    pub(super) fn cost(&self, label: LabelId) -> i128 {
        self.state.costs[label as usize]
    }

    /// The least cost of a vertex, after a search for one route with no bounds has ended.
    pub(super) fn least_cost(&self, vertex: Vertex) -> Option<i128> {
        self.state.latest.get(vertex).checked_sub(1).map(|label| self.cost(label))
    }

    pub(super) fn size(&self) -> usize {
        self.state.costs.len()
    }

    pub(super) fn to_net(&self) -> Net {
        self.tree.borrow().to_net()
    }

    /// The next route or rank that ends at a goal.
    pub fn next_choice(&mut self, terrain: &mut impl Terrain, budget: &Budget) -> Result<Option<Choice>> {
        Ok(self.next_goal(terrain, budget)?.map(|(group, tip)| {
            let routes = if self.state.keeps_ties { Routes::Ties(tip) } else { Routes::One(Walk::Tree(tip)) };
            Choice { group, routes }
        }))
    }

    pub(super) fn next_goal(
        &mut self,
        terrain: &mut impl Terrain,
        budget: &Budget,
    ) -> Result<Option<(u32, Tip)>> {
        let (state, tree) = (&mut self.state, &mut *self.tree.borrow_mut());
        loop {
            if let Some(&(priority, label)) = self.arrived.front()
                && !(state.keeps_ties && state.queue.holds(priority))
            {
                self.arrived.pop_front();
                let group = terrain.net().group(tree.labels[label as usize].vertex).unwrap_or(NONE);
                return Ok(Some((group, Tip { tree: Rc::clone(&self.tree), label })));
            }
            let Some(label) = state.queue.pop() else { return Ok(None) };
            let vertex = tree.labels[label as usize].vertex;
            if !state.settle(tree, label, terrain.bounds().len(), budget)? {
                continue;
            }
            if terrain.net().group(vertex).is_some() {
                self.arrived.push_back((state.queue.present, label));
            } else {
                terrain.expand(vertex)?;
                state.spread(tree, terrain, label, vertex, budget)?;
            }
        }
    }
}

impl State {
    /// Whether a vertex needs only one label.
    #[inline]
    fn is_simple(&self, bounds: usize) -> bool {
        self.count == 1 && bounds == 0
    }

    #[inline]
    fn totals_of(&self, label: LabelId, bounds: usize) -> &[i128] {
        &self.totals[label as usize * bounds..][..bounds]
    }

    /// Whether enough settled labels are as good, and how many it took to find out.
    #[inline]
    fn is_outdone(&self, tree: &Tree, vertex: Vertex, cost: i128, totals: &[i128]) -> (bool, usize) {
        let too_few = u64::from(self.settled.get(vertex)) < self.count;
        if totals.is_empty() || too_few {
            return (!too_few, 0);
        }
        // A tie outdoes nothing, and where every route ties there is nothing else.
        if self.keeps_ties && !self.has_costs {
            return (false, 0);
        }
        let (mut other, mut better, mut counted_cost, mut steps) = (self.latest.get(vertex) - 1, 0, cost, 0);

        while let Some(label) = tree.labels.get(other as usize) {
            let other_cost = self.costs[other as usize];
            let is_as_good =
                self.totals_of(other, totals.len()).iter().zip(totals).all(|(its, own)| its <= own);
            if is_as_good && (!self.keeps_ties || other_cost < counted_cost) {
                (better, counted_cost) = (better + 1, other_cost);
                if better == self.count {
                    return (true, steps);
                }
            }
            (other, steps) = (label.previous, steps + 1);
        }
        (false, steps)
    }

    #[inline]
    fn settle(&mut self, tree: &mut Tree, label: LabelId, bounds: usize, budget: &Budget) -> Result<bool> {
        let vertex = tree.labels[label as usize].vertex;
        if self.is_simple(bounds) {
            return budget.check().map(|()| self.latest.get(vertex) == label + 1);
        }
        let (outdone, steps) =
            self.is_outdone(tree, vertex, self.costs[label as usize], self.totals_of(label, bounds));
        if !outdone {
            tree.labels[label as usize].previous = self.latest.get(vertex).wrapping_sub(1);
            self.latest.set(vertex, label + 1);
            self.settled.set(vertex, self.settled.get(vertex) + 1);
        }
        budget.spend(steps / COMPARISONS_PER_UNIT).map(|()| !outdone)
    }

    #[inline]
    fn spread(
        &mut self,
        tree: &mut Tree,
        terrain: &impl Terrain,
        label: LabelId,
        vertex: Vertex,
        budget: &Budget,
    ) -> Result<()> {
        let (net, bounds, cost) = (terrain.net(), terrain.bounds(), self.costs[label as usize]);
        if self.is_simple(bounds.len()) {
            // Most links change nothing, and a loop that only reads passes them quickest.
            let (mut links, margin) = (net.links(vertex).iter(), i128::from(self.keeps_ties));
            let may_matter = |this: &Self, link: &Link| {
                let least = this.costs.get(this.latest.get(link.target).wrapping_sub(1) as usize);
                least.is_none_or(|least| *least + margin > cost + terrain.weight(link.position))
            };
            while let Some(&link) = links.find(|link| may_matter(self, link)) {
                self.offer_simple(tree, terrain, label, link, cost + terrain.weight(link.position));
            }
            return Ok(());
        }
        let (before, mut after, mut work) =
            (Totals::from_slice(self.totals_of(label, bounds.len())), Totals::new(), 0);
        for &link in net.links(vertex) {
            after.clear();
            after.extend(
                bounds.iter().zip(&before).map_while(|(bound, total)| bound.after(*total, link, net)),
            );
            if after.len() == bounds.len() {
                work += self.offer(tree, terrain, label, link, cost + terrain.weight(link.position), &after);
            }
        }
        budget.spend(work / COMPARISONS_PER_UNIT)
    }

    #[inline(always)]
    fn offer_simple(
        &mut self,
        tree: &mut Tree,
        terrain: &impl Terrain,
        parent: LabelId,
        link: Link,
        cost: i128,
    ) {
        let best = self.latest.get(link.target).wrapping_sub(1);
        match self.costs.get(best as usize) {
            Some(least) if *least < cost || *least == cost && !self.keeps_ties => (),
            Some(least) if *least == cost => tree.add_tie(best, parent, link.position),
            _ => {
                if let Some(label) = self.add(tree, terrain, parent, link, cost) {
                    self.latest.set(link.target, label + 1);
                }
            }
        }
    }

    /// Gives the work that it took, in comparisons.
    fn offer(
        &mut self,
        tree: &mut Tree,
        terrain: &impl Terrain,
        parent: LabelId,
        link: Link,
        cost: i128,
        totals: &[i128],
    ) -> usize {
        if self.is_simple(totals.len()) {
            self.offer_simple(tree, terrain, parent, link, cost);
            return 1;
        }
        let key = self.keeps_ties.then(|| (link.target, cost, Totals::from_slice(totals)));
        if let Some(&same) = key.as_ref().and_then(|key| self.identical.get(key)) {
            tree.add_tie(same, parent, link.position);
            return COMPARISONS_PER_UNIT / 4;
        }
        let (outdone, steps) = self.is_outdone(tree, link.target, cost, totals);
        let Some(label) = (!outdone).then(|| self.add(tree, terrain, parent, link, cost)).flatten() else {
            return 1 + steps;
        };
        self.totals.extend_from_slice(totals);
        self.has_costs |= cost != 0;
        self.identical.extend(key.map(|key| (key, label)));
        steps + COMPARISONS_PER_UNIT * if self.keeps_ties { 3 } else { 1 }
    }

    #[inline]
    fn add(
        &mut self,
        tree: &mut Tree,
        terrain: &impl Terrain,
        parent: LabelId,
        link: Link,
        cost: i128,
    ) -> Option<LabelId> {
        let (priority, label) = (terrain.priority(link, cost)?, tree.add(parent, link));
        self.costs.push(cost);
        self.queue.push(priority, label);
        Some(label)
    }
}

const COMPARISONS_PER_UNIT: usize = 32;
