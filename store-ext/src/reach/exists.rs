//! The test "this path leads somewhere", in time linear in the graph however many nodes ask it.
//!
//! Asked of a few nodes, it is cheapest forward, stopping at the first witness. Asked of many, it is
//! cheapest backward, once. Both run, paced by the work that they take, and the first to know answers.

use std::cell::OnceCell;

use super::bfs::Search;
use super::condensation::{Condensation, DEAD, Goal};
use super::memo::Memo;
use super::nfa::NfaId;
use super::{Env, Searcher, strategy};
use crate::algo::sets::NodeMap;
use crate::path::{PathExpr, deep};
use crate::storage::Id;

/// The forward search has this much effort to itself before the backward one gets a turn.
const HEAD_START: u64 = 128;
/// It also has this many edges to itself, so that what a small search reads does not depend on the rest of the data.
const EDGES_ALONE: u64 = 1024;

pub(crate) struct Witness<'a> {
    rel: PathExpr,
    forward: NfaId,
    holds_off_graph: bool,
    /// The inverse path and the edges of its first step, unless it must start from all the nodes.
    backward: OnceCell<Option<(PathExpr, u64)>>,
    memo: Memo<Knowledge<'a>>,
}

#[derive(Default)]
struct Knowledge<'a> {
    forward: Option<Condensation>,
    /// For a path whose product cannot be stored.
    verdicts: NodeMap,
    backward: Option<Search<'a>>,
    backward_is_complete: bool,
    /// Forward effort that the backward search has not yet matched.
    lead: i64,
    forward_edges: u64,
}

impl<'a> Witness<'a> {
    pub fn new(searcher: &Searcher<'a>, rel: &PathExpr) -> Self {
        Self {
            rel: rel.clone(),
            forward: searcher.compile(rel),
            holds_off_graph: rel.may_hold_off_graph(),
            backward: OnceCell::new(),
            memo: Memo::new(rel.slots()),
        }
    }

    pub fn exists(&self, searcher: &Searcher<'a>, env: &Env, node: Id) -> bool {
        self.memo.with(searcher, env, |known| {
            self.known_backward(searcher, known, node)
                .unwrap_or_else(|| deep(|| self.search(searcher, env, known, node)))
        })
    }

    fn known_backward(&self, searcher: &Searcher<'a>, known: &Knowledge<'a>, node: Id) -> Option<bool> {
        if known.backward.as_ref()?.found().contains(node) {
            return Some(true);
        }
        // The backward search need not have started from terms that are no nodes.
        (known.backward_is_complete && (!self.holds_off_graph || searcher.graph.is_node(node)))
            .then_some(false)
    }

    fn search(&self, searcher: &Searcher<'a>, env: &Env, known: &mut Knowledge<'a>, node: Id) -> bool {
        let can_condense = searcher.automaton(self.forward).can_condense();
        let mut plain: Option<Search<'a>> = None;
        let verdict = loop {
            let (before, edges_before) = (searcher.effort(), searcher.edges_read.get());
            let forward =
                known.forward.get_or_insert_with(|| Condensation::new(self.forward, env, Goal::FirstWitness));
            let verdict = if can_condense && !forward.is_overgrown() {
                forward.explore(searcher, node, before + HEAD_START).map(|component| component != DEAD)
            } else if known.verdicts.get(node) != 0 {
                Some(known.verdicts.verdict(node, || false))
            } else {
                let search = plain.get_or_insert_with(|| searcher.search_from(self.forward, env, &[node]));
                let goes_on = searcher.nested(|| search.step(searcher));
                let found = !search.found().is_empty();
                (found || !goes_on).then(|| known.verdicts.verdict(node, || found))
            };
            known.lead += (searcher.effort() - before) as i64;
            known.forward_edges += searcher.edges_read.get().saturating_sub(edges_before);
            self.catch_up(searcher, env, known);
            if let Some(verdict) = verdict.or_else(|| self.known_backward(searcher, known, node)) {
                break verdict;
            }
            if searcher.halted() {
                break false;
            }
        };
        plain.into_iter().for_each(|search| searcher.recycle(search));
        verdict
    }

    fn catch_up(&self, searcher: &Searcher<'a>, env: &Env, known: &mut Knowledge<'a>) {
        if known.lead < HEAD_START as i64 || known.forward_edges < EDGES_ALONE || known.backward_is_complete {
            return;
        }
        let inverse = || strategy::backward_search(searcher, &self.rel);
        // Until the forward search has read as many edges as the other starts with, it is sure to be the cheaper one.
        let is_due = |(_, edges): &&(PathExpr, u64)| known.forward_edges >= *edges;
        let Some((rel, _)) = self.backward.get_or_init(inverse).as_ref().filter(is_due) else { return };
        let before = searcher.effort();
        let backward = known.backward.get_or_insert_with(|| searcher.search_from_anywhere(rel, env));
        known.backward_is_complete = backward.run_until(searcher, before + known.lead as u64);
        known.lead -= (searcher.effort() - before) as i64;
    }
}
