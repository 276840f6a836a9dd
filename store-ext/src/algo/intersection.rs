//! The intersection of sorted lists: the inner loop of a worst-case optimal join (Veldhuizen, "Leapfrog Triejoin",
//! 2014).
//!
//! A list of m integers is intersected with one of n ≥ m by galloping, in O(m log(n / m)) (Bentley and Yao, 1976). A
//! list that many intersections share is first written into a [`Bitmap`], and each of those then takes O(m).

use super::sets::retain;

/// Keeps those of the sorted `candidates` that are in the sorted `list`.
pub(crate) fn retain_in(candidates: &mut Vec<u32>, mut list: &[u32]) {
    retain(candidates, |candidate| {
        let mut reach = 1;
        while list.get(reach).is_some_and(|item| *item < candidate) {
            reach *= 2;
        }
        let window = &list[reach / 2..list.len().min(reach)];
        list = &list[reach / 2 + window.partition_point(|item| *item < candidate)..];
        list.first() == Some(&candidate)
    });
}

/// A set with a bit for each integer up to its largest.
#[derive(Default)]
pub(crate) struct Bitmap(Vec<u64>);

impl Bitmap {
    /// Replaces its members, which are the `old` list, by the `new` one.
    pub fn replace(&mut self, old: &[u32], new: &[u32]) {
        old.iter().for_each(|member| self.0[*member as usize / 64] = 0);
        let words = new.iter().max().map_or(0, |largest| *largest as usize / 64 + 1);
        self.0.resize(self.0.len().max(words), 0);
        new.iter().for_each(|member| self.0[*member as usize / 64] |= 1 << (member % 64));
    }

    /// About how many members could be written in the time that it takes to grow for this sorted list.
    pub fn growth_for(&self, list: &[u32]) -> usize {
        list.last().map_or(0, |largest| (*largest as usize / 64).saturating_sub(self.0.len()) / 8)
    }

    #[inline]
    pub fn contains(&self, integer: u32) -> bool {
        self.0.get(integer as usize / 64).is_some_and(|word| word >> (integer % 64) & 1 == 1)
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::btree_set;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::algo::testing::config(256))]

        #[test]
        fn both_agree_with_the_intersection_of_sets(a in btree_set(0..300_u32, 0..40), b in btree_set(0..300_u32, 0..200)) {
            let expected: Vec<_> = a.intersection(&b).copied().collect();
            let (mut a, b) = (Vec::from_iter(a), Vec::from_iter(b));
            let mut bitmap = Bitmap::default();
            bitmap.replace(&[], &a);
            bitmap.replace(&a, &b);
            prop_assert_eq!(&a.iter().copied().filter(|item| bitmap.contains(*item)).collect::<Vec<_>>(), &expected);
            retain_in(&mut a, &b);
            prop_assert_eq!(a, expected);
        }
    }
}
