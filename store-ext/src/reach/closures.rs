//! The usual searches of a join, for one row of a batch after another: the ends from a start, and whether two terms
//! are connected.
//!
//! The ends of each start are kept, sorted, so a start that comes again costs a look-up, as an edge would. The
//! pattern runs from its first end, and its registers are constants.

use std::cell::OnceCell;
use std::ops::Range;
use std::rc::Rc;

use super::compiled_test::TestId;
use super::sharing::Listing;
use super::start_nodes::Starts;
use super::{End, Env, Matcher, Searcher};
use crate::algo::sets::NodeMap;
use crate::path::{PathExpr, Source, TestExpr};
use crate::storage::{Id, NO_TERM};

/// Past this many ends, those of the earlier starts are forgotten.
const MOST_ENDS: usize = 1 << 22;
/// A check first lists all the ends of its start, if that takes no more effort than this.
const SMALL_CLOSURE: u64 = 600;

/// The ends of a path from each start that was asked about.
pub(crate) struct Closures<'a> {
    matcher: Rc<Matcher<'a>>,
    /// For each start plus one, its place in `bounds`. "Anywhere" is the start [`NO_TERM`].
    places: NodeMap,
    bounds: Vec<usize>,
    ends: Vec<Id>,
    /// How many more closures may turn out to be large before checks stop trying to list them.
    credit: i64,
    /// The last start with a large closure, the effort that its checks have taken, and when to try listing it again.
    large: (Id, u64, u64),
    leads: OnceCell<TestId>,
}

impl<'a> Closures<'a> {
    pub fn new(matcher: Rc<Matcher<'a>>) -> Self {
        Self {
            matcher,
            places: NodeMap::default(),
            bounds: vec![0],
            ends: Vec::new(),
            credit: 16,
            large: (NO_TERM, 0, 0),
            leads: OnceCell::new(),
        }
    }

    #[inline]
    fn known(&self, start: Id) -> Option<Range<usize>> {
        let place = self.places.get(start.wrapping_add(1)) as usize;
        Some(self.bounds[place.checked_sub(1)?]..self.bounds[place])
    }

    /// All the ends of a start, sorted.
    #[inline]
    pub fn of(&mut self, start: Id) -> &[Id] {
        let ends = self.known(start).or_else(|| self.find(start, u64::MAX));
        &self.ends[ends.unwrap_or_default()]
    }

    /// Finds and keeps the ends of a start, unless that takes more than this effort.
    fn find(&mut self, start: Id, effort: u64) -> Option<Range<usize>> {
        if self.ends.len() + self.bounds.len() > MOST_ENDS {
            (self.places, self.bounds) = (NodeMap::default(), vec![0]);
            self.ends.clear();
        }
        let (matcher, first) = (&*self.matcher, self.ends.len());
        let (searcher, env) = (&matcher.searcher, &matcher.constant_registers);
        if start == NO_TERM {
            searcher.finish(searcher.search_from_anywhere(&matcher.pattern.path, env), |found| {
                self.ends.extend_from_slice(found.members())
            });
        } else if !matcher.append_shared_ends(0, start, env, effort, &mut self.ends) {
            let (before, mut search) =
                (searcher.effort(), searcher.search_from(matcher.nfa(0), env, &[start]));
            let is_over = search.run_until(searcher, before.saturating_add(effort));
            self.ends.extend_from_slice(if is_over { search.found().members() } else { &[] });
            searcher.recycle(search);
            matcher.account(0, env, searcher.effort() - before, self.ends.len() - first);
            is_over.then_some(())?;
        }
        self.ends[first..].sort_unstable();
        self.places.set(start.wrapping_add(1), self.bounds.len() as u32);
        self.bounds.push(self.ends.len());
        Some(first..self.ends.len())
    }

    /// Whether the path leads from a start to a target that differs from row to row.
    #[inline]
    pub fn connects(&mut self, start: Id, target: Id) -> bool {
        match self.known(start).or_else(|| self.find_if_small(start)) {
            Some(ends) => self.ends[ends].binary_search(&target).is_ok(),
            None => {
                let before = self.matcher.searcher.effort();
                let holds = self.matcher.connects(0, [start, target], &self.matcher.constant_registers);
                self.large.1 += 8 + self.matcher.searcher.effort() - before;
                holds
            }
        }
    }

    /// A large closure is listed only once the checks from its start have cost as much as the next try would.
    fn find_if_small(&mut self, start: Id) -> Option<Range<usize>> {
        if self.large.0 == start {
            let (_, spent, due) = self.large;
            (spent > due).then_some(())?;
            self.large.2 = 4 * spent;
            return self.find(start, spent);
        }
        self.large = (start, 0, 4 * SMALL_CLOSURE);
        self.credit += 1;
        (self.credit > 0).then_some(())?;
        let ends = self.find(start, SMALL_CLOSURE);
        self.credit -= if ends.is_none() { 64 } else { -32 };
        ends
    }

    /// Keeps the starts from which the path leads to its second end, which is a constant or unread.
    pub fn retain_leading(&self, starts: &mut Vec<Id>) {
        let Matcher { searcher, pattern, constant_registers, .. } = &*self.matcher;
        let test = self.leads.get_or_init(|| {
            searcher.compile_test(&TestExpr::leads(&match &pattern.ends[1] {
                End::Constant(target) => pattern.path.filter(TestExpr::is(Source::Constant(target.clone()))),
                _ => pattern.path.clone(),
            }))
        });
        searcher.retain_passing(*test, constant_registers, starts);
    }

    /// The number of ends of each start.
    pub fn count(&self, starts: &[Id]) -> Vec<u32> {
        self.matcher.searcher.count_from_each(
            &self.matcher.pattern.path,
            &self.matcher.constant_registers,
            starts,
        )
    }
}

impl<'a> Matcher<'a> {
    /// A search for the ends of a start, or of anywhere, that finds the nearest first and keeps nothing.
    pub fn list(&self, start: Id) -> Listing<'a> {
        let Self { searcher, pattern, constant_registers: env, .. } = self;
        if start == NO_TERM {
            searcher.search_from_anywhere(&pattern.path, env).into()
        } else {
            self.list_from(0, start, env.clone())
        }
    }
}

/// A search that the planner runs for a while, to see how large it is.
pub(crate) struct Trial {
    pub found: usize,
    pub is_complete: bool,
    /// Some of the ends, spread evenly over those that were found.
    pub sample: Vec<Id>,
    pub effort: u64,
}

impl<'a> Searcher<'a> {
    /// Follows a path with no registers from a start, or from anywhere, for about this effort.
    pub fn try_search(&self, path: &PathExpr, start: Option<Id>, effort: u64, sample_size: usize) -> Trial {
        let (env, before) = (Env::default(), self.effort());
        let mut search = match start {
            Some(start) => self.search_from(self.compile(path), &env, &[start]),
            None => self.search_from_anywhere(path, &env),
        };
        let is_complete = search.run_until(self, before + effort);
        let found = search.found().members();
        let sample =
            found.iter().copied().step_by(found.len().div_ceil(sample_size.max(1)).max(1)).take(sample_size);
        let trial = Trial {
            found: found.len(),
            is_complete,
            sample: sample.collect(),
            effort: self.effort() - before,
        };
        self.recycle(search);
        trial
    }

    /// The terms from which a path with no registers may start.
    pub fn starts_of(&self, path: &PathExpr) -> Starts<'a> {
        Starts::new(self, path, &Env::default())
    }
}
