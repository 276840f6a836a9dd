//! The least sum to each end, where nothing else of a route is read. No product is stored.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::gauge::Gauges;
use super::product::{Cursor, Walker};
use super::subsets::{KernelId, SetId};
use crate::reach::{Env, Row};
use crate::route::select::{Budget, NONE, Result};
use crate::storage::Id;
use crate::storage::sets::NodeMap;
use crate::value::Number;

pub(super) struct Lightest<'s, 'a> {
    pub walker: &'s mut Walker<'a>,
    pub gauges: &'s Gauges<'a>,
    pub measure: usize,
    pub row: &'s Row,
    pub budget: &'s Budget,
}

/// The least total so far of each node in each state.
#[derive(Default)]
struct Totals {
    /// For each state, each node's place plus one.
    places: Vec<NodeMap>,
    least: Vec<u64>,
    queue: BinaryHeap<Reverse<(u64, Id, SetId)>>,
}

impl Totals {
    #[inline]
    fn offer(&mut self, node: Id, set: SetId, total: u64) {
        if self.places.len() <= set as usize {
            self.places.resize_with(set as usize + 1, NodeMap::default);
        }
        let places = &mut self.places[set as usize];
        match self.least.get_mut((places.get(node) as usize).wrapping_sub(1)) {
            Some(least) if *least <= total => return,
            Some(least) => *least = total,
            None => {
                self.least.push(total);
                places.set(node, self.least.len() as u32);
            }
        }
        self.queue.push(Reverse((total, node, set)));
    }

    fn pop(&mut self) -> Option<(u64, Id, SetId)> {
        let is_least = |(total, node, set): &(u64, Id, SetId)| {
            self.least[self.places[*set as usize].get(*node) as usize - 1] == *total
        };
        std::iter::from_fn(|| self.queue.pop()).map(|entry| entry.0).find(is_least)
    }
}

impl Lightest<'_, '_> {
    /// Each end with its least sum. `None` if it meets a weight that is not a whole number from 0 up, which may
    /// change what it has found.
    pub fn search(mut self, starts: impl Iterator<Item = Id>, env: &Env) -> Result<Option<Vec<(Id, u64)>>> {
        let (mut totals, kernel) = (Totals::default(), self.walker.subsets.start(env));
        for start in starts {
            Some(self.walker.enter(kernel, start, self.budget)?)
                .into_iter()
                .filter(|set| *set != NONE)
                .for_each(|set| totals.offer(start, set, 0));
        }
        let (mut ends, mut has_ended) = (Vec::new(), NodeMap::default());
        let (mut steps, mut before, mut further, mut after) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        while let Some((total, node, set)) = totals.pop() {
            self.walker.find_steps(node, set, self.budget)?;
            std::mem::swap(&mut steps, &mut self.walker.found);
            self.walker.spend_on(set, steps.len(), self.budget)?;
            // The first time at an end is the lightest, since what its last node adds is the same each time.
            if self.walker.subsets.sets[set as usize].accepts && has_ended.get(node) == 0 {
                has_ended.set(node, 1);
                let mut last = [total];
                if !self.add_weights(&[(Cursor { node, ..Cursor::NOTHING }, 0)], &mut last)? {
                    return Ok(None);
                }
                ends.push((node, last[0]));
            }
            before.clear();
            before.resize(steps.len(), total);
            if !self.add_weights(&steps, &mut before)? {
                return Ok(None);
            }
            // A node that stands for an edge has one way on, and needs no place in the queue.
            for (&(step, kernel), &total) in steps.iter().zip(&before) {
                let set = self.walker.enter(kernel, step.next, self.budget)?;
                match self.walker.only_way_on(step.next, set) {
                    Some(step) => {
                        further.push(step);
                        after.push(total);
                    }
                    None if set != NONE => totals.offer(step.next, set, total),
                    None => (),
                }
            }
            if !self.add_weights(&further, &mut after)? {
                return Ok(None);
            }
            for ((step, kernel), total) in further.drain(..).zip(after.drain(..)) {
                match self.walker.enter(kernel, step.next, self.budget)? {
                    NONE => (),
                    set => totals.offer(step.next, set, total),
                }
            }
        }
        Ok(Some(ends))
    }

    /// Says whether each weight is one that this search can take.
    #[inline]
    fn add_weights(&mut self, steps: &[(Cursor, KernelId)], totals: &mut [u64]) -> Result<bool> {
        let (mut totals, mut fits) = (totals.iter_mut(), true);
        let positions = steps.iter().map(|(step, _)| std::slice::from_ref(step));
        self.gauges.measure(self.measure, positions, self.row, self.budget, |number| {
            match (self.gauges.numbers.borrow()[number as usize], totals.next()) {
                (Number::Exact { units: units @ 0..=0xFFFF_FFFF, is_decimal: false, .. }, Some(total)) => {
                    *total += units as u64
                }
                _ => fits = false,
            }
        })?;
        Ok(fits)
    }
}
