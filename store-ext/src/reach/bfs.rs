//! The general method: a breadth-first search over graph × NFA, which can pause and resume.
//!
//! The search keeps a set of visited terms for each configuration of the NFA. A set remembers its order, so
//! its tail is the queue. A step takes a batch from one queue through every transition of its state, which
//! keeps the inner loops tight. The set of the accepting state is the result, and can be read while it grows.
//!
//! The order is breadth first only roughly, and says nothing about distances.

use std::collections::VecDeque;

use super::nfa::{ConfigId, Configurations, Nfa, NfaId, Transition};
use super::start_nodes::Starts;
use super::{Env, Searcher};
use crate::algo::sets::{NodeSet, retain};
use crate::path::{PathExpr, deep};
use crate::storage::Id;

/// Batches start small, so that the first results come early, and grow to this size.
const FIRST_BATCH: usize = 4;
const LARGEST_BATCH: usize = 2048;
/// The fixed effort of a batch, and of a search.
const BATCH_EFFORT: usize = 8;
const SEARCH_EFFORT: usize = 16;

/// A search in progress. It visits each pair of a term and a configuration once.
#[derive(Default)]
pub(crate) struct Search<'a> {
    nfa: NfaId,
    accept: ConfigId,
    configs: Configurations,
    /// By configuration.
    visited: Vec<Visited>,
    /// The configurations that have terms to expand.
    waiting: VecDeque<ConfigId>,
    /// The configurations that have any term, and so must be cleared on a restart.
    used: Vec<ConfigId>,
    batch: Vec<Id>,
    batch_size: usize,
    /// Starts that have not been fed in yet.
    starts: Option<Box<Starts<'a>>>,
}

/// The terms that have reached one configuration.
#[derive(Default)]
struct Visited {
    nodes: NodeSet,
    /// How many of them, from the first, have been expanded.
    expanded: usize,
}

impl<'a> Searcher<'a> {
    /// A search from these terms, which has not taken a step yet.
    pub(crate) fn search_from(&self, nfa: NfaId, env: &Env, starts: &[Id]) -> Search<'a> {
        let compiled = self.nfa(nfa);
        let mut search = compiled.idle.borrow_mut().pop().unwrap_or_default();
        (search.nfa, search.accept) = (nfa, compiled.accept);
        search.restart(self, env, starts);
        search
    }

    /// A search from every term at which the path can start.
    pub(crate) fn search_from_anywhere(&self, path: &PathExpr, env: &Env) -> Search<'a> {
        let mut search = self.search_from(self.compile(path), env, &[]);
        search.starts = Some(Box::new(Starts::new(self, path, env)));
        search
    }

    /// Keeps a search's memory for the next search with the same NFA.
    pub(crate) fn recycle(&self, mut search: Search<'a>) {
        search.starts = None;
        self.nfa(search.nfa).idle.borrow_mut().push(search);
    }

    /// Runs a search to its end, and calls `read` with the ends.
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
    pub(crate) fn append_reached(&self, nfa: NfaId, env: &Env, node: Id, found: &mut Vec<Id>) {
        let compiled = self.nfa(nfa);
        if let Some((adjacency, Transition { guard: None, target, .. })) = compiled.only_first_hop()
            && target == compiled.accept
            && compiled.states[target as usize].transitions.is_empty()
        {
            self.read(adjacency.of(node).len());
            return found.extend_from_slice(adjacency.of(node));
        }
        self.finish(self.search_from(nfa, env, &[node]), |set| found.extend_from_slice(set.members()));
    }
}

impl<'a> Search<'a> {
    /// Forgets everything, and starts from these terms.
    pub fn restart(&mut self, searcher: &Searcher<'a>, env: &Env, starts: &[Id]) {
        let nfa = searcher.nfa(self.nfa);
        for config in self.used.drain(..) {
            let visited = &mut self.visited[config as usize];
            visited.nodes.clear();
            visited.expanded = 0;
        }
        if self.visited.is_empty() {
            self.visited.resize_with(nfa.states.len(), Visited::default);
        }
        self.waiting.clear();
        self.configs.reset(env);
        self.batch_size = FIRST_BATCH;
        searcher.spend(SEARCH_EFFORT);
        self.enter(nfa, nfa.start, starts);
    }

    /// The ends that have been found, in the order of finding.
    pub fn found(&self) -> &NodeSet {
        &self.visited[self.accept as usize].nodes
    }

    /// Marks terms as visited in a configuration, and queues the new ones.
    #[inline]
    fn enter(&mut self, nfa: &Nfa<'a>, config: ConfigId, nodes: &[Id]) {
        let visited = &mut self.visited[config as usize];
        let before = visited.nodes.len();
        visited.nodes.absorb(nodes);
        if visited.nodes.len() > before {
            if before == 0 {
                self.used.push(config);
            }
            if before == visited.expanded && !self.configs.get(nfa, config).0.transitions.is_empty() {
                self.waiting.push_back(config);
            }
        }
    }

    pub fn run(&mut self, searcher: &Searcher<'a>) {
        self.batch_size = LARGEST_BATCH;
        while self.step(searcher) {}
    }

    /// Runs until the searcher's effort reaches `deadline`. Returns whether the search is over.
    pub fn run_until(&mut self, searcher: &Searcher<'a>, deadline: u64) -> bool {
        while searcher.effort() < deadline {
            if !self.step(searcher) {
                return true;
            }
        }
        false
    }

    /// Expands one batch, or feeds in more starts. Returns `false` if nothing was left to do, or the query
    /// has halted.
    pub fn step(&mut self, searcher: &Searcher<'a>) -> bool {
        if self.waiting.is_empty() && self.starts.is_none() || searcher.halted() {
            return false;
        }
        let nfa = searcher.nfa(self.nfa);
        let mut batch = std::mem::take(&mut self.batch);
        batch.clear();
        searcher.spend(BATCH_EFFORT);
        if let Some(config) = self.waiting.pop_front() {
            self.expand(searcher, nfa, config, &mut batch);
        } else if let Some(starts) = &mut self.starts {
            if !deep(|| starts.append_some(searcher, &mut batch)) {
                self.starts = None;
            }
            self.enter(nfa, nfa.start, &batch);
        }
        self.batch = batch;
        true
    }

    fn expand(&mut self, searcher: &Searcher<'a>, nfa: &Nfa<'a>, config: ConfigId, batch: &mut Vec<Id>) {
        let (state, env) = self.configs.get(nfa, config);
        let (env, visited) = (env.clone(), &mut self.visited[config as usize]);
        let action = |transition: &Transition| &nfa.actions[transition.action as usize];
        let mut pending = &visited.nodes.members()[visited.expanded..];
        if pending.len() > self.batch_size && !state.transitions.iter().any(|t| action(t).wants_all_at_once())
        {
            pending = &pending[..self.batch_size];
            self.batch_size = LARGEST_BATCH.min(2 * self.batch_size);
            self.waiting.push_back(config);
        }
        batch.extend_from_slice(pending);
        visited.expanded += pending.len();

        let mut covering = state.covered_by.filter(|_| state.registers == 0);
        while let Some(other) = covering {
            retain(batch, |node| !self.visited[other as usize].nodes.contains(node));
            covering = nfa.states[other as usize].covered_by;
        }
        if nfa.reads_live && batch.len() > FIRST_BATCH {
            let adjacencies =
                state.transitions.iter().filter_map(|transition| action(transition).adjacency());
            searcher.graph.read_ahead(adjacencies, batch, searcher.settings.threads());
        }
        for transition in &state.transitions {
            searcher.apply(action(transition), &env, batch, &mut |env, arrived| {
                let target = self.configs.number(nfa, transition.target, env);
                if self.visited.len() <= target as usize {
                    self.visited.resize_with(target as usize + 1, Visited::default);
                }
                if let Some(guard) = transition.guard {
                    let visited = &self.visited[target as usize].nodes;
                    retain(arrived, |node| !visited.contains(node));
                    searcher.retain_passing(guard, env, arrived);
                }
                self.enter(nfa, target, arrived);
            });
        }
    }
}
