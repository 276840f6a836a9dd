//! When the searches of one pattern start to share their work.
//!
//! Each start gets a breadth-first search of its own, and what that takes beyond its rows is noted as waste. Once
//! there is enough of that, the product of graph and NFA is condensed as far as the later starts lead, and their
//! ends are read off its components.

use super::bfs::Search;
use super::condensation::{Condensation, DEAD, Goal};
use super::{Env, Matcher, strategy};
use crate::storage::Id;

/// The account of the searches with one set of register values.
#[derive(Default)]
pub(super) struct Sharing {
    wasted_effort: i64,
    searches: u32,
    product: Option<Condensation>,
}

/// What a row costs anyway, in edges.
const ROW_EFFORT: i64 = 3;

/// A breadth-first search that runs as far as its ends are asked for.
pub(crate) struct Listing<'a> {
    /// `None` once it is over.
    search: Option<Search<'a>>,
    listed: usize,
    effort: u64,
    /// The end that it runs from and its registers, if its effort goes to their account.
    account: Option<(usize, Env)>,
}

impl<'a> From<Search<'a>> for Listing<'a> {
    fn from(search: Search<'a>) -> Self {
        Self { search: Some(search), listed: 0, effort: 0, account: None }
    }
}

impl<'a> Listing<'a> {
    /// The next ends, up to `wanted` of them. With none, the search is over.
    pub fn next_ends(&mut self, matcher: &Matcher<'a>, wanted: usize) -> &[Id] {
        let (searcher, first) = (&matcher.searcher, self.listed);
        let before = searcher.effort();
        let is_over = |search: &mut Search<'a>| {
            while search.found().len() - first < wanted && search.step(searcher) {}
            self.effort += searcher.effort() - before;
            search.found().len() == first
        };
        if let Some(search) = self.search.take_if(is_over) {
            searcher.recycle(search);
            self.account.iter().for_each(|(near, env)| matcher.account(*near, env, self.effort, first));
        }
        let found = self.search.as_ref().map_or(&[][..], |search| &search.found().members()[first..]);
        self.listed += found.len().min(wanted);
        &found[..found.len().min(wanted)]
    }
}

impl<'a> Matcher<'a> {
    pub(super) fn list_from(&self, near: usize, start: Id, env: Env) -> Listing<'a> {
        let search = self.searcher.search_from(self.nfa(near), &env, &[start]);
        Listing { account: Some((near, env)), ..search.into() }
    }

    /// Notes the effort of a search that shared nothing, and gave so many rows.
    pub(super) fn account(&self, near: usize, env: &Env, effort: u64, rows: usize) {
        self.way(near).sharing.with(&self.searcher, env, |sharing| {
            sharing.searches = sharing.searches.saturating_add(1);
            sharing.wasted_effort += effort as i64 - ROW_EFFORT * (rows as i64 + 8);
        });
    }

    /// Appends the ends from a start, if the condensed product can list them with about this effort.
    pub(super) fn append_shared_ends(
        &self,
        near: usize,
        start: Id,
        env: &Env,
        effort: u64,
        ends: &mut Vec<Id>,
    ) -> bool {
        let (searcher, before) = (&self.searcher, ends.len());
        let listed = self.condensed(near, env, false, |product| {
            let from = product.explore(searcher, start, searcher.effort().saturating_add(effort))?;
            let mut left = effort;
            product.dag.walk_while(&mut self.walker.borrow_mut(), from, DEAD, |component| {
                let own = product.dag.ends(component);
                left = left.saturating_sub(1 + own.len() as u64);
                ends.extend(own.iter().filter(|_| left > 0));
                left > 0
            });
            (left > 0).then_some(())
        });
        ends.truncate(if listed.is_some() { ends.len() } else { before });
        listed.is_some()
    }

    /// Shows `work` the condensed product, unless that cannot be had.
    fn condensed<R>(
        &self,
        near: usize,
        env: &Env,
        always: bool,
        work: impl FnOnce(&mut Condensation) -> Option<R>,
    ) -> Option<R> {
        let nfa = self.nfa(near);
        self.way(near).sharing.with(&self.searcher, env, |sharing| {
            let pays = always || sharing.searches > 1 && sharing.wasted_effort > 1 << 12;
            if sharing.product.is_none() && pays && strategy::condenses(&self.searcher.settings) {
                let can_share = self.searcher.nfa(nfa).can_share();
                sharing.product = can_share.then(|| Condensation::new(nfa, env, Goal::AllEnds));
            }
            work(sharing.product.as_mut().filter(|product| !product.is_overgrown())?)
        })
    }

    /// Whether the path leads from a start back to it, if the condensed product can tell.
    pub(super) fn returns(&self, start: Id, env: &Env) -> Option<bool> {
        self.condensed(0, env, true, |product| {
            let from = product.explore(&self.searcher, start, u64::MAX)?;
            let Some(home) = product.component_ending_at(&self.searcher, start) else { return Some(false) };
            let mut returns = false;
            product
                .dag
                .walk(&mut self.walker.borrow_mut(), from, home, |component| returns |= component == home);
            Some(returns)
        })
    }

    /// Whether the path leads from one term to another, if a few components of the condensed product can tell.
    /// That grows only as fast as the searches for single pairs waste effort.
    pub(super) fn is_close(&self, near: usize, [start, target]: [Id; 2], env: &Env) -> Option<bool> {
        let (searcher, sharing) = (&self.searcher, &self.way(near).sharing);
        let (before, allowance) =
            (searcher.effort(), sharing.with(searcher, env, |sharing| sharing.wasted_effort));
        let verdict = self.condensed(near, env, false, |product| {
            let from = product.explore(searcher, start, before + allowance.max(0) as u64)?;
            product
                .component_ending_at(searcher, target)
                .map_or(Some(false), |home| product.dag.reaches_soon(from, home))
        });
        let spent = (searcher.effort() - before) as i64;
        sharing.with(searcher, env, |sharing| sharing.wasted_effort -= spent);
        verdict
    }
}
