//! From what the searches of a wave have found to the rows of their tasks.
//!
//! If the costs are all that is read, they go straight into columns. Otherwise the walks become paths of a
//! [`PathTree`], as those of the general method are. A walk that breaks the mode leaves its group to that method.

use std::cell::RefCell;
use std::rc::Rc;

use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use super::Job;
use super::search::Found;
use super::waves::Waves;
use super::weights::weight_limit;
use crate::algo::digraph::{Edge, NONE, SOURCE};
use crate::algo::path_tree::{LabelId, PathTree, TreePaths};
use crate::algo::radix_heap::Cost;
use crate::algo::sets::{NodeMap, NodeSet};
use crate::path::Mode;
use crate::route::cohort::{Demand, Task};
use crate::route::cursor::{RouteCursor, unique_key};
use crate::route::rows::{Candidates, Groups, RowBuilder};
use crate::route::select::{ChosenWalk, Position, SearchResult};
use crate::route::stream::Piece;
use crate::route::table::{Numbers, RouteTable};
use crate::storage::NO_TERM;
use crate::value::Number;

/// Calls `choose` with each demand, and the indexes of the walks that it gets. `firsts` is scratch space.
fn choose_walks<C: Cost>(
    job: &Job<'_>,
    (found, limits): (&Found<C>, &[[i128; 2]]),
    demands: &[Demand],
    firsts: &mut NodeMap,
    mut choose: impl FnMut(&Demand, &[u32]),
) {
    let keeps = |demand: &Demand, walk: u32| {
        let mut costs = found.costs.iter().zip(limits[demand.request as usize]);
        costs.all(|(costs, highest)| costs.get(walk as usize).is_none_or(|cost| cost.signed() <= highest))
    };
    let walks = 0..found.nodes.len() as u32;
    if demands[0].far != NO_TERM {
        // The walks to one node, as a linked list.
        let mut later = vec![0; found.nodes.len()];
        for walk in walks.rev() {
            later[walk as usize] = firsts.get(found.nodes[walk as usize]);
            firsts.set(found.nodes[walk as usize], walk + 1);
        }
        for demand in demands {
            let mut own = std::iter::successors(firsts.get(demand.far).checked_sub(1), |walk| {
                later[*walk as usize].checked_sub(1)
            });
            choose(demand, own.find(|walk| keeps(demand, *walk)).as_slice());
        }
        return found.nodes.iter().for_each(|node| firsts.set(*node, 0));
    }
    let is_merged = job.matcher.routes[0].ends[1 - job.near()] >= job.matcher.call.columns();
    let mut chosen = Vec::new();
    for (number, demand) in demands.iter().enumerate() {
        if number == 0 || demands[number - 1].request != demand.request {
            chosen.clear();
            if found.costs[1].is_empty() {
                let highest = limits[demand.request as usize][0];
                chosen.extend(0..found.costs[0].partition_point(|cost| cost.signed() <= highest) as u32);
            } else {
                let mut seen = NodeSet::default();
                chosen.extend(
                    walks
                        .clone()
                        .filter(|walk| keeps(demand, *walk) && seen.insert(found.nodes[*walk as usize])),
                );
            }
            chosen.truncate(if is_merged { 1 } else { usize::MAX });
        }
        choose(demand, &chosen);
    }
}

/// Whether a walk keeps a mode. Its cursors are given from the last.
fn keeps_mode(
    mode: Mode,
    cursors: impl Iterator<Item = RouteCursor>,
    used: &mut FxHashSet<[u32; 4]>,
) -> bool {
    let mut keys = cursors.filter_map(|cursor| unique_key(mode, &cursor)).peekable();
    let last = keys.peek().copied().filter(|_| mode == Mode::Simple);
    used.clear();
    while let Some(key) = keys.next() {
        if !used.insert(key) {
            return Some(key) == last && keys.peek().is_none();
        }
    }
    true
}

impl<'a, C: Cost> Waves<'a, C> {
    /// Adds the rows of the task with this number, where the costs are all that is read.
    pub fn tabulate(
        &self,
        job: &Job<'a>,
        number: usize,
        task: &Task,
        firsts: &mut NodeMap,
        table: &mut RouteTable,
    ) {
        let (matcher, found, weigher) = (&job.matcher, &self.found[number], &self.product.weigher);
        let (far, before, mut all) = (matcher.routes[0].ends[1 - job.near()], table.len(), Vec::new());
        choose_walks(job, (found, &self.limits), &task.demands, firsts, |demand, walks| {
            table.inputs.resize(table.len() + walks.len(), demand.input);
            all.extend_from_slice(walks);
        });
        let walks = || all.iter().map(|walk| *walk as usize);
        for (column, keys) in table.keys.iter_mut().enumerate().filter(|(column, _)| matcher.reads(*column)) {
            if column == far {
                keys.extend(walks().map(|walk| found.nodes[walk]));
            } else {
                keys.resize(keys.len() + all.len(), task.seed.row[column]);
            }
        }
        if !found.counts.is_empty() {
            (before..).zip(walks()).for_each(|(row, walk)| table.set_count(row, found.counts[walk]));
        }
        for measure in &job.criteria.folded {
            all.iter().for_each(|_| table.sums[*measure].push(Number::ZERO));
        }
        for &(measure, criterion) in job.criteria.shown.iter().flatten() {
            let (costs, scale) =
                (walks().map(|walk| found.costs[criterion][walk].signed()), weigher.scales[criterion]);
            let kind = self.types(criterion).sample.unwrap_or(Number::ZERO);
            let shifted = weigher.is_bottleneck[criterion]
                .then(|| job.criteria.list[criterion].factors[0].1.to_f64() as i128);
            match (&mut table.sums[measure], kind, shifted) {
                // A search gives up this type before a cost passes 63 bits.
                (Numbers::Integers(sums), Number::Exact { is_decimal: false, .. }, None)
                    if C::BITS == u64::BITS =>
                {
                    sums.extend(costs.map(|cost| cost as i64))
                }
                (sums, ..) => costs.for_each(|cost| {
                    sums.push(match shifted {
                        _ if cost == 0 => matcher.readers.neutral(measure),
                        Some(sign) => scale.number(sign * (cost - weight_limit::<C>()), kind),
                        None => scale.number(cost, kind),
                    })
                }),
            }
        }
    }

    /// The rows of the task with this number, from its walks, and the task that is left of it.
    pub fn trace(
        &mut self,
        job: &Job<'a>,
        number: usize,
        task: Task,
        firsts: &mut NodeMap,
    ) -> SearchResult<[Option<Piece<'a>>; 2]> {
        let (matcher, found) = (&job.matcher, std::mem::replace(&mut self.found[number], Found::new()));
        let Some(cursors) = self.product.cursors.clone() else {
            unreachable!("walks are traced where steps are kept")
        };
        cursors.borrow_mut().truncate(self.product.arrays.targets.len());
        let first = std::mem::replace(&mut self.cursors_seen, self.product.arrays.targets.len());
        let mut chosen = Vec::new();
        choose_walks(job, (&found, &self.limits), &task.demands, firsts, |demand, walks| {
            chosen.extend(walks.iter().map(|walk| (*demand, *walk as usize)));
        });

        let mut tree = PathTree::default();
        let root = tree.add(NONE, Edge { target: SOURCE, id: NONE });
        let mut extend = |label: LabelId, cursor: RouteCursor| {
            cursors.borrow_mut().push(cursor);
            tree.add(label, Edge { target: SOURCE, id: cursors.borrow().len() as Position - 1 })
        };
        // For each label of the search and each walk, its label in the tree.
        let (mut labels, mut ends, mut pending) =
            (vec![NONE; found.tree.len()], vec![NONE; found.nodes.len()], Vec::new());
        for &(_, walk) in &chosen {
            if ends[walk] != NONE {
                continue;
            }
            let mut own = found.labels[walk];
            while labels.get(own as usize) == Some(&NONE) {
                pending.push(own);
                own = found.tree[own as usize].label;
            }
            let mut label = labels.get(own as usize).copied().unwrap_or(root);
            while let Some(own) = pending.pop() {
                let parent = found.tree[own as usize];
                if parent.label == NONE {
                    label = extend(
                        label,
                        RouteCursor::start(self.product.arrays.vertices[parent.edge as usize].0),
                    );
                } else {
                    self.product.visit_steps(parent.edge, |step| label = extend(label, step))?;
                }
                labels[own as usize] = label;
            }
            for &edge in &found.rest {
                let mut steps = SmallVec::<[_; 2]>::new();
                self.opposite
                    .iter_mut()
                    .try_for_each(|opposite| opposite.visit_steps(edge, |step| steps.push(step)))?;
                label = steps.into_iter().rev().fold(label, |label, step| extend(label, step.reversed()));
            }
            ends[walk] = extend(label, RouteCursor::end(found.nodes[walk]));
        }

        let tree = Rc::new(RefCell::new(tree));
        let paths = move |walk: usize| TreePaths { tree: Rc::clone(&tree), label: ends[walk] };
        let (far, mut open, mut used) =
            (matcher.routes[0].ends[1 - job.near()], SmallVec::new(), FxHashSet::default());
        let start = task.seed.row[matcher.routes[0].ends[job.near()]];
        let mut positions = Vec::new();
        chosen.retain(|&(demand, walk)| {
            if !job.checks_mode() {
                return true;
            }
            positions.clear();
            paths(walk).visit_backward(|_, edge| {
                positions.push(edge.id);
                true
            });
            let (cursors, node) = (cursors.borrow(), found.nodes[walk]);
            let is_kept = keeps_mode(job.mode(), positions.iter().map(|at| cursors[*at as usize]), &mut used);
            let is_merged = demand.far == NO_TERM && far >= matcher.call.columns();
            // The empty route is the only acyclic one back to its start, and it would have been the best.
            if !is_kept && (is_merged || job.mode() != Mode::Acyclic || node != start) {
                open.push(if is_merged { demand } else { Demand { far: node, ..demand } });
            }
            is_kept
        });
        let candidates =
            Candidates { cursors, first, groups: Groups::ByEnd(task.seed.row.clone(), Some(far)) };
        let mut builder = RowBuilder::new(Rc::clone(matcher), Rc::clone(&job.cohort.requests[0]), candidates);
        let (nodes, inputs) = (found.nodes, Rc::clone(&job.cohort.inputs));
        let rows = chosen.into_iter().filter(move |(demand, _)| inputs.needs(std::slice::from_ref(demand)));
        let rows = rows.map(move |(demand, walk)| {
            Ok((demand.input, builder.of_walk(nodes[walk], ChosenWalk::Tree(paths(walk)))?))
        });
        let open = (!open.is_empty()).then_some(Piece::Open(Task { seed: task.seed, demands: open }));
        Ok([Some(Piece::Rows(Box::new(rows))), open])
    }
}
