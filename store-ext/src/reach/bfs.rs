//! The general method: a breadth-first search over graph × automaton that can stop and go on.

use std::collections::VecDeque;

use super::nfa::{Nfa, NfaId, PlaceId, Places, Transition};
use super::start_nodes::Starts;
use super::{Env, Searcher};
use crate::algo::sets::{NodeSet, retain};
use crate::path::{PathExpr, deep};
use crate::storage::Id;

/// Batches start small, so that the first results come early, and grow to this size.
const FIRST_BATCH: usize = 4;
const LARGEST_BATCH: usize = 2048;
/// The fixed cost of a batch, and of a search, in edges.
const BATCH_EFFORT: usize = 8;
const SEARCH_EFFORT: usize = 16;

/// Visits each pair of a term and a place once.
#[derive(Default)]
pub(crate) struct Search<'a> {
    automaton: NfaId,
    accept: PlaceId,
    places: Places,
    lanes: Vec<Lane>,
    /// The lanes that have terms to expand.
    waiting: VecDeque<PlaceId>,
    used: Vec<PlaceId>,
    batch: Vec<Id>,
    batch_size: usize,
    /// Starts that have not been fed in yet.
    starts: Option<Box<Starts<'a>>>,
}

/// The terms that have reached one place.
#[derive(Default)]
struct Lane {
    nodes: NodeSet,
    expanded: usize,
}

impl<'a> Searcher<'a> {
    pub(crate) fn search_from(&self, automaton: NfaId, env: &Env, starts: &[Id]) -> Search<'a> {
        let compiled = self.automaton(automaton);
        let mut search = compiled.idle.borrow_mut().pop().unwrap_or_default();
        (search.automaton, search.accept) = (automaton, compiled.accept);
        search.restart(self, env, starts);
        search
    }

    /// A search from every term at which the path can start.
    pub(crate) fn search_from_anywhere(&self, rel: &PathExpr, env: &Env) -> Search<'a> {
        let mut search = self.search_from(self.compile(rel), env, &[]);
        search.starts = Some(Box::new(Starts::new(self, rel, env)));
        search
    }

    pub(crate) fn recycle(&self, mut search: Search<'a>) {
        search.starts = None;
        self.automaton(search.automaton).idle.borrow_mut().push(search);
    }

    /// Runs a search to its end, and shows `read` what it found.
    pub(crate) fn finish<R>(&self, mut search: Search<'a>, read: impl FnOnce(&NodeSet) -> R) -> R {
        search.run(self);
        let result = read(search.found());
        self.recycle(search);
        result
    }

    /// Whether a search finds anything. It stops at the first.
    pub(crate) fn finds_any(&self, mut search: Search<'a>) -> bool {
        while search.found().is_empty() && search.step(self) {}
        let found = !search.found().is_empty();
        self.recycle(search);
        found
    }

    /// Appends the terms that an automaton reaches from one node, each once.
    pub(crate) fn append_reached(&self, automaton: NfaId, env: &Env, node: Id, found: &mut Vec<Id>) {
        let compiled = self.automaton(automaton);
        if let Some((adjacency, Transition { guard: None, target, .. })) = compiled.only_first_hop()
            && target == compiled.accept
            && compiled.states[target as usize].transitions.is_empty()
        {
            self.read(adjacency.of(node).len());
            return found.extend_from_slice(adjacency.of(node));
        }
        self.finish(self.search_from(automaton, env, &[node]), |set| found.extend_from_slice(set.members()));
    }
}

impl<'a> Search<'a> {
    /// Forgets everything, and starts from these terms.
    pub fn restart(&mut self, searcher: &Searcher<'a>, env: &Env, starts: &[Id]) {
        let automaton = searcher.automaton(self.automaton);
        for place in self.used.drain(..) {
            let lane = &mut self.lanes[place as usize];
            lane.nodes.clear();
            lane.expanded = 0;
        }
        if self.lanes.is_empty() {
            self.lanes.resize_with(automaton.states.len(), Lane::default);
        }
        self.waiting.clear();
        self.places.reset(env);
        self.batch_size = FIRST_BATCH;
        searcher.spend(SEARCH_EFFORT);
        self.enter(automaton, automaton.start, starts);
    }

    /// The ends that have been found, in the order of finding.
    pub fn found(&self) -> &NodeSet {
        &self.lanes[self.accept as usize].nodes
    }

    #[inline]
    fn enter(&mut self, automaton: &Nfa<'a>, place: PlaceId, nodes: &[Id]) {
        let lane = &mut self.lanes[place as usize];
        let before = lane.nodes.len();
        lane.nodes.absorb(nodes);
        if lane.nodes.len() > before {
            if before == 0 {
                self.used.push(place);
            }
            if before == lane.expanded && !self.places.get(automaton, place).0.transitions.is_empty() {
                self.waiting.push_back(place);
            }
        }
    }

    pub fn run(&mut self, searcher: &Searcher<'a>) {
        self.batch_size = LARGEST_BATCH;
        while self.step(searcher) {}
    }

    /// Goes on until the searcher's effort reaches `deadline`. Says whether the search is over.
    pub fn run_until(&mut self, searcher: &Searcher<'a>, deadline: u64) -> bool {
        while searcher.effort() < deadline {
            if !self.step(searcher) {
                return true;
            }
        }
        false
    }

    /// Expands one batch. Says whether there was anything left to do.
    pub fn step(&mut self, searcher: &Searcher<'a>) -> bool {
        if self.waiting.is_empty() && self.starts.is_none() || searcher.halted() {
            return false;
        }
        let automaton = searcher.automaton(self.automaton);
        let mut batch = std::mem::take(&mut self.batch);
        batch.clear();
        searcher.spend(BATCH_EFFORT);
        if let Some(place) = self.waiting.pop_front() {
            self.expand(searcher, automaton, place, &mut batch);
        } else if let Some(starts) = &mut self.starts {
            if !deep(|| starts.append_some(searcher, &mut batch)) {
                self.starts = None;
            }
            self.enter(automaton, automaton.start, &batch);
        }
        self.batch = batch;
        true
    }

    fn expand(&mut self, searcher: &Searcher<'a>, automaton: &Nfa<'a>, place: PlaceId, batch: &mut Vec<Id>) {
        let (state, env) = self.places.get(automaton, place);
        let (env, lane) = (env.clone(), &mut self.lanes[place as usize]);
        let action = |transition: &Transition| &automaton.actions[transition.action as usize];
        let mut pending = &lane.nodes.members()[lane.expanded..];
        if pending.len() > self.batch_size && !state.transitions.iter().any(|t| action(t).wants_all_at_once())
        {
            pending = &pending[..self.batch_size];
            self.batch_size = LARGEST_BATCH.min(2 * self.batch_size);
            self.waiting.push_back(place);
        }
        batch.extend_from_slice(pending);
        lane.expanded += pending.len();

        let mut covering = state.covered_by.filter(|_| state.registers == 0);
        while let Some(other) = covering {
            retain(batch, |node| !self.lanes[other as usize].nodes.contains(node));
            covering = automaton.states[other as usize].covered_by;
        }
        if automaton.reads_live && batch.len() > FIRST_BATCH {
            let adjacencies =
                state.transitions.iter().filter_map(|transition| action(transition).adjacency());
            searcher.graph.read_ahead(adjacencies, batch, searcher.settings.threads());
        }
        for transition in &state.transitions {
            searcher.apply(action(transition), &env, batch, &mut |env, arrived| {
                let target = self.places.number(automaton, transition.target, env);
                if self.lanes.len() <= target as usize {
                    self.lanes.resize_with(target as usize + 1, Lane::default);
                }
                if let Some(guard) = transition.guard {
                    let visited = &self.lanes[target as usize].nodes;
                    retain(arrived, |node| !visited.contains(node));
                    searcher.retain_passing(guard, env, arrived);
                }
                self.enter(automaton, target, arrived);
            });
        }
    }
}
