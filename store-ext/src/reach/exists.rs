//! The test `[P]`, "this path leads somewhere", in time linear in the graph however many nodes it is asked
//! of.
//!
//! For a few nodes it is cheapest to search forward, depth first, and stop at the first end: the *witness*. A
//! [`Condensation`] does that, and what it learns serves every later node. For many nodes it is cheapest to
//! search backward once, from all the ends. The two race: the backward search gets as much effort as the
//! forward one has taken, and the first that knows the answer gives it.

use std::cell::OnceCell;

use super::bfs::Search;
use super::condensation::{Condensation, DEAD, Goal};
use super::memo::Memo;
use super::nfa::NfaId;
use super::{Env, Searcher, strategy};
use crate::algo::sets::{NodeMap, retain};
use crate::path::{PathExpr, deep};
use crate::storage::Id;

/// The forward search has this much effort to itself before the backward one gets a turn.
const HEAD_START: u64 = 128;
/// It also has this many edges to itself, so that what a small search reads does not depend on the rest of
/// the data.
const EDGES_ALONE: u64 = 1024;

/// From this many nodes on, each is taken to cost the forward search this much effort at least.
const MANY_NODES: usize = 256;
const LEAST_EFFORT: usize = 12;

/// A compiled [`Leads`](crate::path::TestExprKind::Leads) test.
pub(crate) struct ExistsTest<'a> {
    path: PathExpr,
    forward: NfaId,
    holds_off_graph: bool,
    /// The result of [`strategy::backward_search`].
    backward: OnceCell<Option<(PathExpr, u64)>>,
    memo: Memo<ExistsState<'a>>,
}

/// How far the two searches have got, for one value of the registers.
#[derive(Default)]
struct ExistsState<'a> {
    forward: Option<Condensation>,
    /// The answers of plain searches, for a path whose product cannot be stored.
    answers: NodeMap,
    backward: Option<Search<'a>>,
    backward_is_complete: bool,
    /// Whether the backward search finds terms that are not nodes too, or the path holds at none.
    backward_is_exact: bool,
    /// Forward effort that the backward search has not yet matched.
    forward_lead: i64,
    forward_edges: u64,
}

impl<'a> ExistsTest<'a> {
    pub fn new(searcher: &Searcher<'a>, path: &PathExpr) -> Self {
        Self {
            path: path.clone(),
            forward: searcher.compile(path),
            holds_off_graph: path.may_hold_off_graph(),
            backward: OnceCell::new(),
            memo: Memo::new(path.slots()),
        }
    }

    pub fn exists(&self, searcher: &Searcher<'a>, env: &Env, node: Id) -> bool {
        self.memo.with(searcher, env, |known| {
            self.known_backward(searcher, known, node)
                .unwrap_or_else(|| deep(|| self.search(searcher, env, known, node)))
        })
    }

    /// Keeps the nodes at which the test gives `wanted`. The backward search first gets the effort that asking them
    /// forward is sure to take.
    pub fn retain(&self, searcher: &Searcher<'a>, env: &Env, wanted: bool, nodes: &mut Vec<Id>) {
        self.memo.with(searcher, env, |known| {
            if nodes.len() >= MANY_NODES {
                known.forward_lead += (LEAST_EFFORT * nodes.len()) as i64;
                known.forward_edges += nodes.len() as u64;
                deep(|| self.catch_up(searcher, env, known));
            }
            retain(nodes, |node| {
                wanted
                    == self
                        .known_backward(searcher, known, node)
                        .unwrap_or_else(|| deep(|| self.search(searcher, env, known, node)))
            });
        });
    }

    /// The answer, if the backward search has it already.
    #[inline]
    fn known_backward(&self, searcher: &Searcher<'a>, known: &ExistsState<'a>, node: Id) -> Option<bool> {
        if known.backward.as_ref()?.found().contains(node) {
            return Some(true);
        }
        // The backward search need not have started from terms that are not nodes.
        (known.backward_is_complete && (known.backward_is_exact || searcher.graph.is_node(node)))
            .then_some(false)
    }

    /// Runs the two searches in turns until one has the answer.
    fn search(&self, searcher: &Searcher<'a>, env: &Env, known: &mut ExistsState<'a>, node: Id) -> bool {
        let can_condense = searcher.nfa(self.forward).can_condense();
        let mut bfs: Option<Search<'a>> = None;
        let answer = loop {
            let (before, edges_before) = (searcher.effort(), searcher.edges_read.get());
            let forward =
                known.forward.get_or_insert_with(|| Condensation::new(self.forward, env, Goal::FirstWitness));
            let answer = if can_condense && !forward.is_overgrown() {
                forward.explore(searcher, node, before + HEAD_START).map(|component| component != DEAD)
            } else if known.answers.get(node) != 0 {
                Some(known.answers.verdict(node, || false))
            } else {
                let search = bfs.get_or_insert_with(|| searcher.search_from(self.forward, env, &[node]));
                let goes_on = searcher.nested(|| search.step(searcher));
                let found = !search.found().is_empty();
                (found || !goes_on).then(|| known.answers.verdict(node, || found))
            };
            known.forward_lead += (searcher.effort() - before) as i64;
            known.forward_edges += searcher.edges_read.get().saturating_sub(edges_before);
            self.catch_up(searcher, env, known);
            if let Some(answer) = answer.or_else(|| self.known_backward(searcher, known, node)) {
                break answer;
            }
            if searcher.halted() {
                break false;
            }
        };
        bfs.into_iter().for_each(|search| searcher.recycle(search));
        answer
    }

    /// Gives the backward search its turn, if one is due.
    fn catch_up(&self, searcher: &Searcher<'a>, env: &Env, known: &mut ExistsState<'a>) {
        if known.forward_lead < HEAD_START as i64
            || known.forward_edges < EDGES_ALONE
            || known.backward_is_complete
        {
            return;
        }
        let inverse = || strategy::backward_search(searcher, &self.path);
        // Until the forward search has read as many edges as the other starts with, it is sure to be the
        // cheaper one.
        let is_due = |(_, edges): &&(PathExpr, u64)| known.forward_edges >= *edges;
        let Some((path, _)) = self.backward.get_or_init(inverse).as_ref().filter(is_due) else { return };
        let before = searcher.effort();
        let backward = known.backward.get_or_insert_with(|| searcher.search_from_anywhere(path, env));
        known.backward_is_complete = backward.run_until(searcher, before + known.forward_lead as u64);
        known.backward_is_exact = !self.holds_off_graph
            || known.backward_is_complete && path.slots() == 0 && searcher.is_anchored(path);
        known.forward_lead -= (searcher.effort() - before) as i64;
    }
}
