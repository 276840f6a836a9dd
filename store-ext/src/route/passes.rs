//! The lengths of the shortest routes from many starts, 64 in one breadth-first pass, on all cores.

use super::product::{Goals, Product};
use super::rows::Summary;
use super::{Repeats, Request, RouteMatcher, Seed};
use crate::algo::parallel;
use crate::algo::parallel::WORTH_A_THREAD;
use crate::route::select::{Budget, Link, Net, Result, SOURCE, Vertex};
use crate::storage::{Control, Id, NO_TERM};

pub(super) const STARTS_PER_PASS: usize = u64::BITS as usize;

/// So many goals, or only one, were first reached from a start after so many steps.
struct Arrival {
    start: usize,
    group: Id,
    steps: u64,
    count: u64,
}

/// For each vertex, the starts that have reached it, and those that did so in the last level.
struct Masks(Vec<[u64; 2]>);

impl Masks {
    fn pass(
        &mut self,
        net: &Net,
        starts: &[Link],
        most_steps: u64,
        by_group: bool,
        control: &Control,
    ) -> Vec<Arrival> {
        let (mut level, mut touched, mut arrivals) = (Vec::<(Vertex, u64)>::new(), Vec::new(), Vec::new());
        for (bit, start) in starts.iter().enumerate() {
            self.0[start.target as usize][0] |= 1 << bit;
            level.push((start.target, 1 << bit));
            touched.push(start.target);
        }
        let mut reached = Vec::new();
        for steps in (0..=most_steps).take_while(|_| !control.halted()) {
            for (vertex, mask) in level.drain(..) {
                for link in net.links(vertex) {
                    let [seen, new] = &mut self.0[link.target as usize];
                    if mask & !*seen != 0 {
                        reached.extend((*new == 0).then_some(link.target));
                        touched.extend((*seen == 0).then_some(link.target));
                        (*new, *seen) = (*new | mask & !*seen, *seen | mask);
                    }
                }
            }
            let mut counts = [0; STARTS_PER_PASS];
            for vertex in reached.drain(..) {
                let mut mask = std::mem::take(&mut self.0[vertex as usize][1]);
                let Some(group) = net.group(vertex) else {
                    level.push((vertex, mask));
                    continue;
                };
                while mask != 0 {
                    let start = mask.trailing_zeros() as usize;
                    if by_group {
                        arrivals.push(Arrival { start, group, steps, count: 1 })
                    } else {
                        counts[start] += 1
                    }
                    mask &= mask - 1;
                }
            }
            let counted = counts.into_iter().enumerate().filter(|(_, count)| *count > 0);
            arrivals.extend(counted.map(|(start, count)| Arrival { start, group: NO_TERM, steps, count }));
            if level.is_empty() {
                break;
            }
        }
        touched.into_iter().for_each(|vertex| self.0[vertex as usize] = [0; 2]);
        arrivals
    }
}

impl RouteMatcher<'_> {
    /// The seeds differ only in their starts, and their far end is free. Also gives the size of their product.
    pub(super) fn lengths_from(
        &self,
        request: &Request,
        seeds: &[Seed],
        budget: &Budget,
    ) -> Result<(Vec<Summary>, usize)> {
        let (route, most_steps) = (&self.routes[0], request.terms.most_steps[0]);
        let (near, far) = (route.ends[request.near], route.ends[1 - request.near]);
        let mut product = Product::new(&self.way(0, request.near).walker, Goals::Each);
        product.source(
            seeds.iter().map(|seed| seed.row[near]),
            &route.registers.env(&seeds[0].row, NO_TERM),
            budget,
        )?;
        product.expand_all(most_steps, budget)?;

        let (net, control) = (&product.net, self.searcher.graph.control());
        let passes: Vec<_> = net.links(SOURCE).chunks(STARTS_PER_PASS).collect();
        let by_group = self.call.is_read[far] || self.call.repeats == Repeats::Listed;
        let threads = if ((passes.len() * net.size()) as u64) < WORTH_A_THREAD {
            1
        } else {
            self.searcher.settings.threads()
        };
        let arrivals = parallel::map(
            threads,
            passes.len(),
            || Masks(vec![[0; 2]; net.vertices()]),
            |masks, pass| masks.pass(net, passes[pass], most_steps, by_group, control),
        );
        budget.check()?;
        budget.answered_by("bit-parallel passes");
        let cursors = product.cursors.borrow();
        let summaries = passes.iter().zip(arrivals).flat_map(|(starts, arrivals)| {
            let cursors = &cursors;
            arrivals.into_iter().map(move |Arrival { start, group, steps, count }| Summary {
                ends: [cursors[starts[start].position as usize].next, group],
                total: steps,
                count,
            })
        });
        Ok((summaries.collect(), net.vertices()))
    }
}
