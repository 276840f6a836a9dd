//! The work that a search may do. Only methods that can take more than polynomial time or memory draw on it.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;

use super::Result;
use crate::storage::Control;

/// Why a search gave no answer.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::route) enum Stop {
    /// The cause is latched in [`Control`].
    Halted,
    OverBudget,
    InfinitelyMany,
    /// A number is past the range in which sums are exact.
    Overflow,
}

/// A clone draws on the same budget.
#[derive(Clone)]
pub(in crate::route) struct Budget(Rc<Account>);

struct Account {
    full: u64,
    left: Cell<u64>,
    /// The present attempt ends when no more than this is left.
    reserved: Cell<u64>,
    control: Arc<Control>,
    methods: RefCell<Vec<&'static str>>,
}

impl Budget {
    pub fn new(full: u64, control: Arc<Control>) -> Self {
        let (reserved, methods) = Default::default();
        Self(Rc::new(Account { full, left: Cell::new(full), reserved, control, methods }))
    }

    /// Each start, each group that is searched on its own, and each route that is listed gets the whole budget.
    pub fn renew(&self) {
        self.0.left.set(self.0.full);
    }

    #[inline]
    pub fn check(&self) -> Result<()> {
        if self.0.control.halted() { Err(Stop::Halted) } else { Ok(()) }
    }

    /// A unit is about one state that is stored.
    #[inline]
    pub fn spend(&self, units: usize) -> Result<()> {
        let left = self.0.left.get().saturating_sub(units as u64);
        self.0.left.set(left);
        if left <= self.0.reserved.get() { Err(Stop::OverBudget) } else { self.check() }
    }

    /// For what is kept across renewals.
    pub fn can_hold(&self, units: u64) -> Result<()> {
        if units < self.0.full { Ok(()) } else { Err(Stop::OverBudget) }
    }

    /// Gives `None` if the work takes more than `units`, and there is still budget for another try.
    pub fn attempt<T>(&self, units: u64, work: impl FnOnce() -> Result<Option<T>>) -> Result<Option<T>> {
        let outer = self.0.reserved.replace(self.0.left.get().saturating_sub(units));
        let outcome = work();
        self.0.reserved.set(outer);
        match outcome {
            Err(Stop::OverBudget) if self.0.left.get() > outer => Ok(None),
            outcome => outcome,
        }
    }

    /// Notes a method that gave an answer, for an explanation.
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
