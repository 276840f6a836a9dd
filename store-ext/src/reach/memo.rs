//! Caches for the parts of a path that are asked the same thing again and again.
//!
//! What a part finds depends on the registers that it reads, so a [`Memo`] has one cache for each of their
//! values.

use std::cell::{Cell, RefCell};

use rustc_hash::FxHashMap;

use super::{Env, Searcher};
use crate::path::SlotSet;
use crate::storage::Id;

/// A memo is emptied once this much effort has gone into it. That bounds its memory, and costs only time.
const BUDGET: u64 = 1 << 25;
/// What a new entry counts toward the budget.
const ENTRY_WEIGHT: u64 = 256;

/// A `T` for each combination of values of some registers.
pub(crate) struct Memo<T> {
    slots: SlotSet,
    without_registers: RefCell<T>,
    by_registers: RefCell<FxHashMap<Env, T>>,
    weight: Cell<u64>,
}

impl<T: Default> Memo<T> {
    pub fn new(slots: SlotSet) -> Self {
        Self {
            slots,
            without_registers: RefCell::default(),
            by_registers: RefCell::default(),
            weight: Cell::new(0),
        }
    }

    /// Calls `work` with the entry for `env`. No part of a path contains itself, so `work` never borrows the
    /// same memo again.
    #[inline]
    pub fn with<R>(&self, searcher: &Searcher<'_>, env: &Env, work: impl FnOnce(&mut T) -> R) -> R {
        if self.slots == 0 {
            return work(&mut self.without_registers.borrow_mut());
        }
        let (mut entries, key, before) =
            (self.by_registers.borrow_mut(), env.only(self.slots), searcher.effort());
        if self.weight.get() > BUDGET && !entries.contains_key(&key) {
            entries.clear();
            self.weight.set(0);
        }
        let mut added = 0;
        let result = work(entries.entry(key).or_insert_with(|| {
            added = ENTRY_WEIGHT;
            T::default()
        }));
        self.weight.set(self.weight.get() + added + searcher.effort() - before);
        result
    }
}

/// For each start node, its *row*: the ends that an operator such as `INTERSECT` leads to.
///
/// Rows are kept only when the operator is nested in another search from a single node, since only there does
/// the same node come again and again. That keeps nested operators polynomial.
pub(crate) struct RowCache(Memo<CachedRows>);

#[derive(Default)]
struct CachedRows {
    rows: FxHashMap<Id, Box<[Id]>>,
    stored: u64,
}

impl RowCache {
    pub fn new(slots: SlotSet) -> Self {
        Self(Memo::new(slots))
    }

    /// Appends the row of a node. If it is not cached, `compute` must append it.
    pub fn append(
        &self,
        searcher: &Searcher<'_>,
        env: &Env,
        node: Id,
        found: &mut Vec<Id>,
        compute: impl FnOnce(&mut Vec<Id>),
    ) {
        if searcher.nesting.get() == 0 {
            return searcher.nested(|| compute(found));
        }
        let start = found.len();
        self.0.with(searcher, env, |CachedRows { rows, stored }| match rows.get(&node) {
            Some(row) => found.extend_from_slice(row),
            None => {
                searcher.nested(|| compute(found));
                if *stored < BUDGET {
                    *stored += (found.len() - start) as u64 + 8;
                    rows.insert(node, found[start..].into());
                }
            }
        });
        searcher.spend(1 + found.len() - start);
    }
}

impl Searcher<'_> {
    /// Runs a search from a single node, and lets the [`RowCache`]s inside it know.
    pub(crate) fn nested<R>(&self, search_from_one_node: impl FnOnce() -> R) -> R {
        self.nesting.set(self.nesting.get() + 1);
        let result = search_from_one_node();
        self.nesting.set(self.nesting.get() - 1);
        result
    }
}
