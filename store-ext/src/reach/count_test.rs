//! `COUNT(P)` in a test: how many ends a path has from one node, for one node after another.
//!
//! A few nodes get a breadth-first search each, which stops once the count passes what it is compared with. The effort
//! of those pays for a [`Condensation`] that all later nodes share. There the nodes of a component have one count,
//! and along a chain of components a count is a sum.

use super::condensation::{Condensation, DEAD, Goal};
use super::memo::Memo;
use super::nfa::NfaId;
use super::{Env, Searcher, strategy};
use crate::algo::dag::{Dag, Walker};
use crate::algo::scc::Component;
use crate::algo::sets::NodeMap;
use crate::path::PathExpr;
use crate::storage::Id;

/// The searches have this much effort to themselves.
const HEAD_START: u64 = 1 << 12;

pub(crate) struct CountTest {
    nfa: NfaId,
    may_condense: bool,
    memo: Memo<CountState>,
}

#[derive(Default)]
struct CountState {
    /// The effort of the searches, and of building the condensation.
    searched: u64,
    explored: u64,
    product: Option<Condensation>,
    /// For each component, twice the ends that it is known to reach, plus one if those are all.
    counts: NodeMap,
    walker: Walker,
}

impl CountTest {
    pub fn new(searcher: &Searcher<'_>, path: &PathExpr) -> Self {
        let nfa = searcher.compile(path);
        let may_condense = strategy::condenses(&searcher.settings)
            && searcher.nfa(nfa).can_share()
            && path.fixed_length().is_none();
        Self { nfa, may_condense, memo: Memo::new(path.slots()) }
    }

    /// The number of ends from a node, or any number above `enough` if it is above that.
    pub fn count(&self, searcher: &Searcher<'_>, env: &Env, node: Id, enough: usize) -> usize {
        if searcher.nfa(self.nfa).only_first_hop().is_some_and(|(adjacency, _)| adjacency.of(node).is_empty())
        {
            return 0;
        }
        self.memo.with(searcher, env, |state| {
            let before = searcher.effort();
            let shared = (self.may_condense && state.searched > HEAD_START).then(|| {
                let product =
                    state.product.get_or_insert_with(|| Condensation::new(self.nfa, env, Goal::AllEnds));
                // A search would have cost something too, so each node brings a little allowance of its own.
                state.searched += 32;
                let allowance = (2 * state.searched).saturating_sub(state.explored);
                let component =
                    (!product.is_overgrown()).then(|| product.explore(searcher, node, before + allowance))?;
                state.explored += searcher.effort() - before;
                Some(count_from(&product.dag, component?, enough, &mut state.counts, &mut state.walker))
            });
            shared.flatten().unwrap_or_else(|| {
                let (before, mut search) = (searcher.effort(), searcher.search_from(self.nfa, env, &[node]));
                while search.found().len() <= enough && search.step(searcher) {}
                let count = search.found().len();
                searcher.recycle(search);
                state.searched += searcher.effort() - before;
                count
            })
        })
    }
}

/// The ends that a component reaches, or any number above `enough`. It keeps what it finds in `counts`.
fn count_from(
    dag: &Dag,
    mut component: Component,
    enough: usize,
    counts: &mut NodeMap,
    walker: &mut Walker,
) -> usize {
    let mut chain = Vec::new();
    let (mut count, is_exact) = loop {
        let known = counts.get(component) as usize;
        match dag.successors(component) {
            _ if known % 2 == 1 || known / 2 > enough => break (known / 2, known % 2 == 1),
            [only] => chain.push(std::mem::replace(&mut component, *only)),
            _ => {
                let mut count = 0;
                dag.walk_while(walker, component, DEAD, |reached| {
                    count += dag.ends(reached).len();
                    count <= enough
                });
                break (count, count <= enough);
            }
        }
    };
    // A condensation has far fewer than 2³¹ ends.
    counts.set(component, 2 * count as u32 + u32::from(is_exact));
    for component in chain.into_iter().rev() {
        count += dag.ends(component).len();
        counts.set(component, 2 * count as u32 + u32::from(is_exact));
    }
    count
}
