//! The work budget of a search, and the reasons for which a search stops.
//!
//! Only methods that can take more than polynomial time or memory draw on the budget. The others just check
//! that the query was not cancelled.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;

use super::SearchResult;
use crate::algo::work::WorkLimit;
use crate::storage::Control;

/// Why a search gave no answer.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::route) enum Stop {
    /// The query was cancelled or has failed. The cause is latched in [`Control`].
    Halted,
    OverBudget,
    InfinitelyMany,
    /// A route that is read is too long to write out.
    TooLong,
    /// A number is past the range in which sums are exact.
    Overflow,
    /// A measure has met a value that it cannot take. Its reader keeps the error.
    BadValue,
}

/// The work that a search may still do, and a note of the methods that it used. A clone draws on the same
/// budget.
#[derive(Clone)]
pub(in crate::route) struct Budget(Rc<BudgetState>);

struct BudgetState {
    full: u64,
    left: Cell<u64>,
    /// The present [attempt](Budget::attempt) ends when no more than this is left.
    reserved: Cell<u64>,
    control: Arc<Control>,
    methods: RefCell<Vec<&'static str>>,
}

impl Budget {
    pub fn new(full: u64, control: Arc<Control>) -> Self {
        let (reserved, methods) = Default::default();
        Self(Rc::new(BudgetState { full, left: Cell::new(full), reserved, control, methods }))
    }

    /// Restores the whole budget. Each start gets that, as does each group that is searched on its own and
    /// each route that is listed.
    pub fn renew(&self) {
        self.0.left.set(self.0.full);
    }

    /// Fails if the query was cancelled or has failed.
    #[inline]
    pub fn check(&self) -> SearchResult<()> {
        if self.0.control.halted() { Err(Stop::Halted) } else { Ok(()) }
    }

    /// Draws on the budget, and fails if it is used up. A unit is about one state that is stored.
    #[inline]
    pub fn spend(&self, units: usize) -> SearchResult<()> {
        let left = self.0.left.get().saturating_sub(units as u64);
        self.0.left.set(left);
        if left <= self.0.reserved.get() { Err(Stop::OverBudget) } else { self.check() }
    }

    /// Fails unless so many units fit in the whole budget. It is for memory that is kept across renewals.
    pub fn can_hold(&self, units: u64) -> SearchResult<()> {
        if units < self.0.full { Ok(()) } else { Err(Stop::OverBudget) }
    }

    /// Runs `work` with an allowance of `units`. `None` if it needs more, and there is still budget for
    /// another try.
    pub fn attempt<T>(
        &self,
        units: u64,
        work: impl FnOnce() -> SearchResult<Option<T>>,
    ) -> SearchResult<Option<T>> {
        let outer = self.0.reserved.replace(self.0.left.get().saturating_sub(units));
        let outcome = work();
        self.0.reserved.set(outer);
        match outcome {
            Err(Stop::OverBudget) if self.0.left.get() > outer => Ok(None),
            outcome => outcome,
        }
    }

    /// Notes a method that gave an answer, for the query's report.
    pub fn answered_by(&self, method: &'static str) {
        let mut methods = self.0.methods.borrow_mut();
        if !methods.contains(&method) {
            methods.push(method);
        }
    }

    pub fn methods(&self) -> Vec<&'static str> {
        self.0.methods.borrow().clone()
    }
}

impl WorkLimit for Budget {
    type Error = Stop;

    #[inline]
    fn check(&self) -> SearchResult<()> {
        Self::check(self)
    }

    #[inline]
    fn spend(&self, units: usize) -> SearchResult<()> {
        Self::spend(self, units)
    }
}
