//! The image of a set under the n-th power of a relation, by repeated squaring (Knuth, TAOCP volume 2, 1969,
//! section 4.6.3).
//!
//! The rows of R, R², R⁴, … are computed only as they are needed, and kept. Equal sets are stored once, so
//! nodes with equal rows share the work of squaring them. With v nodes that takes O(v³ log n) time and O(v²
//! log n) memory at worst, so the caller can stop the work at any point, and try again later without losing
//! it.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::recursion::deep;
use super::sets::{NodeMap, NodeSet};

/// The relation whose powers are taken, and the budget for that.
pub(crate) trait BaseRelation {
    /// Appends the nodes that a node is related to, perhaps with repeats.
    fn append_row(&mut self, node: u32, row: &mut Vec<u32>);

    /// Accounts for about so many elementary steps.
    fn spend(&mut self, steps: usize);

    /// Whether the work must stop for now.
    fn is_exhausted(&self) -> bool;
}

/// The number of a set in [`Powers::sets`].
type SetNumber = u32;

/// What is known of the powers of one relation.
#[derive(Default)]
pub(crate) struct Powers {
    sets: Vec<Rc<[u32]>>,
    set_numbers: FxHashMap<Rc<[u32]>, SetNumber>,
    /// For each level k, each node's row in the power 2ᵏ, plus one.
    rows: Vec<NodeMap>,
    /// The images of sets with several members, by level and set.
    images: FxHashMap<(usize, SetNumber), SetNumber>,
}

impl Powers {
    /// Whether nothing has been computed yet.
    pub fn is_empty(&self) -> bool {
        self.sets.is_empty()
    }

    /// The nodes that exactly `exponent` steps lead to from the set, sorted. `None` if the budget runs out.
    pub fn image(
        &mut self,
        relation: &mut impl BaseRelation,
        set: &[u32],
        exponent: u64,
    ) -> Option<Rc<[u32]>> {
        let start = self.intern(relation, set.to_vec());
        let mut levels = (0..u64::BITS as usize).filter(|level| exponent >> level & 1 == 1);
        let end = levels.try_fold(start, |set, level| self.image_at(relation, level, set))?;
        Some(Rc::clone(&self.sets[end as usize]))
    }

    fn intern(&mut self, relation: &mut impl BaseRelation, mut set: Vec<u32>) -> SetNumber {
        relation.spend(16 + 2 * set.len());
        set.sort_unstable();
        set.dedup();
        *self.set_numbers.entry(set.into()).or_insert_with_key(|set| {
            self.sets.push(Rc::clone(set));
            self.sets.len() as SetNumber - 1
        })
    }

    /// Where 2^`level` steps lead from one node.
    fn row_at(&mut self, relation: &mut impl BaseRelation, level: usize, node: u32) -> Option<SetNumber> {
        if self.rows.len() <= level {
            self.rows.resize_with(level + 1, NodeMap::default);
        }
        try_spend(relation, 4)?;
        if let Some(known) = self.rows[level].get(node).checked_sub(1) {
            return Some(known);
        }
        let row = if let Some(half) = level.checked_sub(1) {
            deep(|| {
                self.row_at(relation, half, node).and_then(|middle| self.image_at(relation, half, middle))
            })?
        } else {
            let mut row = Vec::new();
            relation.append_row(node, &mut row);
            self.intern(relation, row)
        };
        self.rows[level].set(node, row + 1);
        Some(row)
    }

    /// Where 2^`level` steps lead from a set.
    fn image_at(
        &mut self,
        relation: &mut impl BaseRelation,
        level: usize,
        set: SetNumber,
    ) -> Option<SetNumber> {
        let members = Rc::clone(&self.sets[set as usize]);
        if let [only] = *members {
            return self.row_at(relation, level, only);
        }
        if let Some(&known) = self.images.get(&(level, set)) {
            return Some(known);
        }
        let rows = members.iter().map(|node| self.row_at(relation, level, *node));
        let mut rows = rows.collect::<Option<Vec<_>>>()?;
        rows.sort_unstable();
        rows.dedup();
        let mut union = NodeSet::default();
        for row in rows {
            try_spend(relation, self.sets[row as usize].len())?;
            union.absorb(&self.sets[row as usize]);
        }
        let image = self.intern(relation, union.members().to_vec());
        self.images.insert((level, set), image);
        Some(image)
    }
}

fn try_spend(relation: &mut impl BaseRelation, steps: usize) -> Option<()> {
    relation.spend(steps);
    (!relation.is_exhausted()).then_some(())
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::collection::{btree_set, vec};
    use proptest::prelude::*;

    use super::*;
    use crate::algo::testing::config;

    struct Pairs {
        pairs: Vec<(u32, u32)>,
        budget: usize,
    }

    impl BaseRelation for Pairs {
        fn append_row(&mut self, node: u32, row: &mut Vec<u32>) {
            row.extend(self.pairs.iter().filter(|pair| pair.0 == node).map(|pair| pair.1));
        }

        fn spend(&mut self, steps: usize) {
            self.budget = self.budget.saturating_sub(steps);
        }

        fn is_exhausted(&self) -> bool {
            self.budget == 0
        }
    }

    proptest! {
        #![proptest_config(config(256))]

        #[test]
        fn interrupted_squaring_agrees_with_single_steps(
            pairs in vec((0..10_u32, 0..10_u32), 0..20),
            questions in vec((btree_set(0..10_u32, 0..4), 0..70_u64), 1..4),
        ) {
            let (mut powers, mut relation) = (Powers::default(), Pairs { pairs: pairs.clone(), budget: 0 });
            for (set, exponent) in questions {
                let image = (0..20).find_map(|attempt| {
                    relation.budget = 1 << attempt;
                    powers.image(&mut relation, &Vec::from_iter(set.clone()), exponent)
                });
                let step = |set: BTreeSet<u32>, _| pairs.iter().filter(|pair| set.contains(&pair.0)).map(|pair| pair.1).collect();
                prop_assert!(image.unwrap().iter().eq(&(0..exponent).fold(set, step)));
            }
        }
    }

    #[test]
    fn the_largest_exponent_takes_few_steps() {
        let mut cycle = Pairs { pairs: (0..7).map(|node| (node, (node + 1) % 7)).collect(), budget: 10_000 };
        assert_eq!(*Powers::default().image(&mut cycle, &[0], u64::MAX).unwrap(), [(u64::MAX % 7) as u32]);
    }
}
