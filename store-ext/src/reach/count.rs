//! How many ends each of many starts reaches.

use std::rc::Rc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::condensation::{Condensation, Goal};
use super::nfa::NfaId;
use super::{Env, Searcher, Values, strategy};
use crate::algo::parallel::{self, WORTH_A_THREAD};
use crate::path::PathExpr;
use crate::storage::{Backend, Graph, Id};

const SAMPLE: usize = 32;
const MANY_STARTS: usize = 1 << 14;
/// In edges for each start.
const LITTLE_REACH: u64 = 1 << 10;
/// Condensing takes about this many times the effort of one search from all the starts together.
const CONDENSING_COSTS: u64 = 6;

impl<'a> Searcher<'a> {
    /// Searches from each start alone where they have little in common, and condenses where they have much.
    pub(crate) fn count_from_each(&self, path: &PathExpr, env: &Env, starts: &[Id]) -> Vec<u32> {
        let nfa = self.compile(path);
        if starts.len() <= SAMPLE / 4 {
            return self.count_alone(nfa, env, starts);
        }
        let mut may_condense = strategy::condenses(&self.settings) && self.nfa(nfa).can_share();
        let mut expected = self.sampled_effort(nfa, env, starts);
        // Starts with close numbers are close in the graph. If each reaches little, runs of them share little.
        if may_condense && starts.len() >= MANY_STARTS && expected / (starts.len() as u64) < LITTLE_REACH {
            let runs: Vec<_> = starts.chunks(starts.len().div_ceil(2 * self.settings.threads())).collect();
            if let Some(counts) =
                self.on_threads(runs.len(), |searcher, run| searcher.count_from_each(path, env, runs[run]))
            {
                return counts.concat();
            }
        }
        loop {
            if may_condense && self.overlap_within(nfa, env, starts, expected / CONDENSING_COSTS) {
                if let Some(counts) = self.count_condensed(nfa, env, starts) {
                    return counts;
                }
                may_condense = false;
            }
            // A sample can miss the few starts that cost the most. Then it is time to think again.
            let allowed = if may_condense { expected.saturating_mul(8) } else { u64::MAX };
            if let Some(counts) = self.count_in_portions(path, env, starts, expected, allowed) {
                return counts;
            }
            expected = allowed.saturating_mul(2);
        }
    }

    /// What the searches from each start would take, from a few of them.
    fn sampled_effort(&self, nfa: NfaId, env: &Env, starts: &[Id]) -> u64 {
        let (before, stride) = (self.effort(), starts.len().div_ceil(SAMPLE));
        let affordable = |(taken, _): &(usize, _)| *taken < 2 || self.effort() - before < 20_000;
        // Going round with a large odd step spreads even a short sample over all the starts.
        let spread =
            (0..starts.len() / stride).map(|turn| starts[(turn * 13 * stride + stride / 2) % starts.len()]);
        let taken =
            spread.enumerate().take_while(affordable).map(|(_, start)| self.count_alone(nfa, env, &[start]));
        let taken = taken.count() as u64;
        ((self.effort() - before) / taken.max(1)).max(1).saturating_mul(starts.len() as u64)
    }

    /// Whether one search from all the starts together ends within this effort.
    fn overlap_within(&self, nfa: NfaId, env: &Env, starts: &[Id], effort: u64) -> bool {
        let mut together = self.search_from(nfa, env, starts);
        let ended = together.run_until(self, self.effort().saturating_add(effort));
        self.recycle(together);
        ended
    }

    fn count_alone(&self, nfa: NfaId, env: &Env, starts: &[Id]) -> Vec<u32> {
        let mut search = self.search_from(nfa, env, &[]);
        let counts = starts.iter().map(|start| {
            search.restart(self, env, &[*start]);
            search.run(self);
            search.found().len() as u32
        });
        let counts = counts.collect();
        self.recycle(search);
        counts
    }

    /// Searches from each start alone, on several threads if that pays. Gives up past the `allowed` effort.
    fn count_in_portions(
        &self,
        path: &PathExpr,
        env: &Env,
        starts: &[Id],
        expected: u64,
        allowed: u64,
    ) -> Option<Vec<u32>> {
        let portions: Vec<_> = starts.chunks(starts.len().div_ceil(256)).collect();
        let spent = AtomicU64::new(0);
        let count = |searcher: &Searcher<'a>, portion: &[Id]| {
            let before = searcher.effort();
            let counts = (spent.load(Ordering::Relaxed) <= allowed)
                .then(|| searcher.count_alone(searcher.compile(path), env, portion));
            spent.fetch_add(searcher.effort() - before, Ordering::Relaxed);
            counts
        };
        let count = |searcher: &Searcher<'a>, job: usize| count(searcher, portions[job]);
        let counted = (expected >= WORTH_A_THREAD).then(|| self.on_threads(portions.len(), count)).flatten();
        let counted = counted.unwrap_or_else(|| (0..portions.len()).map(|job| count(self, job)).collect());
        counted.into_iter().collect::<Option<Vec<_>>>().map(|counts| counts.concat())
    }

    /// Runs the jobs with a searcher for each thread, if this search can leave its own.
    fn on_threads<T: Send>(&self, jobs: usize, work: impl Fn(&Self, usize) -> T + Sync) -> Option<Vec<T>> {
        let (threads, mut settings, scope) = (self.settings.threads(), self.settings, &self.graph.scope);
        let stored = self.graph.backend.shared().filter(|_| threads > 1 && !self.has_expressions.get())?;
        settings.threads = Some(std::num::NonZeroUsize::MIN);
        let own_searcher = || {
            let backend: Rc<dyn Backend<'a>> = Rc::new(stored.clone());
            let values = Rc::new(Values::new(Rc::clone(&backend)));
            Searcher::new(Graph::new(backend, scope.clone()), values, settings, None)
        };
        Some(parallel::map(threads, jobs, own_searcher, |searcher, job| work(searcher, job)))
    }

    fn count_condensed(&self, nfa: NfaId, env: &Env, starts: &[Id]) -> Option<Vec<u32>> {
        let mut product = Condensation::new(nfa, env, Goal::AllEnds);
        let mut components = Vec::with_capacity(starts.len());
        for start in starts {
            components.push(product.explore(self, *start, u64::MAX)?);
        }
        let counts = product.count_reached(self, &components);
        components.iter_mut().for_each(|component| *component = counts[*component as usize]);
        Some(components)
    }
}
