//! The variables of a plan, as small numbers, and sets of them.

use std::ops::{BitAnd, BitOr, BitOrAssign, Sub};

use oxrdf::Variable;
use smallvec::SmallVec;

/// A variable of a plan. One name gets several of these if sub-selects use it apart from each other.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Var(u32);

/// The name of each variable. Those for blank nodes, and those that the planner makes, have none.
#[derive(Clone, Default)]
pub(crate) struct Names(Vec<Option<Variable>>);

impl Names {
    pub fn add(&mut self, name: Option<Variable>) -> Var {
        self.0.push(name);
        Var(self.0.len() as u32 - 1)
    }

    pub fn fresh(&mut self) -> Var {
        self.add(None)
    }

    pub fn of(&self, variable: Var) -> Option<&Variable> {
        self.0.get(variable.number())?.as_ref()
    }
}

impl Var {
    pub fn number(self) -> usize {
        self.0 as usize
    }
}

/// A set of variables, with a bit for each.
#[derive(Clone, Default)]
pub(crate) struct VarSet(SmallVec<[u64; 2]>);

impl VarSet {
    fn word(&self, index: usize) -> u64 {
        self.0.get(index).copied().unwrap_or(0)
    }

    #[inline]
    pub fn contains(&self, variable: Var) -> bool {
        self.word(variable.number() / 64) >> (variable.0 % 64) & 1 == 1
    }

    pub fn insert(&mut self, variable: Var) {
        let index = variable.number() / 64;
        self.0.resize(self.0.len().max(index + 1), 0);
        self.0[index] |= 1 << (variable.0 % 64);
    }

    pub fn with(&self, more: impl IntoIterator<Item = Var>) -> Self {
        let mut set = self.clone();
        set.extend(more);
        set
    }

    pub fn is_empty(&self) -> bool {
        self.0.iter().all(|word| *word == 0)
    }

    pub fn intersects(&self, other: &Self) -> bool {
        self.0.iter().zip(&other.0).any(|(own, other)| own & other != 0)
    }

    pub fn is_subset(&self, other: &Self) -> bool {
        self.0.iter().enumerate().all(|(index, word)| word & !other.word(index) == 0)
    }

    pub fn iter(&self) -> impl Iterator<Item = Var> {
        (0..).step_by(64).zip(&self.0).flat_map(|(first, &word)| {
            let rest = std::iter::successors(Some(word), |rest| Some(rest & rest.wrapping_sub(1)));
            rest.take_while(|rest| *rest != 0).map(move |rest| Var(first + rest.trailing_zeros()))
        })
    }

    /// Its member, if it has exactly one.
    pub fn only(&self) -> Option<Var> {
        let mut members = self.iter();
        members.next().filter(|_| members.next().is_none())
    }
}

impl Extend<Var> for VarSet {
    fn extend<I: IntoIterator<Item = Var>>(&mut self, variables: I) {
        variables.into_iter().for_each(|variable| self.insert(variable));
    }
}

impl FromIterator<Var> for VarSet {
    fn from_iter<I: IntoIterator<Item = Var>>(variables: I) -> Self {
        Self::default().with(variables)
    }
}

impl BitOrAssign<&Self> for VarSet {
    fn bitor_assign(&mut self, other: &Self) {
        self.0.resize(self.0.len().max(other.0.len()), 0);
        self.0.iter_mut().zip(&other.0).for_each(|(own, other)| *own |= other);
    }
}

impl BitOr for &VarSet {
    type Output = VarSet;

    fn bitor(self, other: Self) -> VarSet {
        let mut union = self.clone();
        union |= other;
        union
    }
}

impl BitAnd for &VarSet {
    type Output = VarSet;

    fn bitand(self, other: Self) -> VarSet {
        VarSet(self.0.iter().zip(&other.0).map(|(own, other)| own & other).collect())
    }
}

impl Sub for &VarSet {
    type Output = VarSet;

    fn sub(self, other: Self) -> VarSet {
        VarSet(self.0.iter().enumerate().map(|(index, word)| word & !other.word(index)).collect())
    }
}
