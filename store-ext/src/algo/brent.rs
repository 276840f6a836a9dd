//! Finds the period of a sequence of sets in which each set determines the next, by Brent's cycle detection
//! (Brent, 1980).
//!
//! It keeps one earlier set, and replaces that each time the distance to it reaches the next power of two. A
//! sequence that repeats with period λ after μ steps is caught within O(μ + λ) steps. Each step is linear in
//! its set, but for a sort when two sets have the same hash.

#[derive(Default)]
pub(crate) struct CycleDetector {
    saved: Vec<u32>,
    saved_hash: u64,
    /// The steps since `saved` was seen. It is replaced when they exceed `limit`.
    distance: u64,
    limit: u64,
}

impl CycleDetector {
    /// Takes the next set, which is not empty, has no repeats, and may be reordered.
    ///
    /// If it equals the saved one, returns the distance between them. The first that is returned is the
    /// period.
    pub fn period(&mut self, set: &mut [u32]) -> Option<u64> {
        let hash = unordered_hash(set);
        self.distance += 1;
        if hash == self.saved_hash && set.len() == self.saved.len() {
            set.sort_unstable();
            self.saved.sort_unstable();
            if *set == self.saved {
                return Some(self.distance);
            }
        }
        if self.distance > self.limit {
            *self = Self { saved: set.to_vec(), saved_hash: hash, distance: 0, limit: 2 * self.limit + 1 };
        }
        None
    }
}

/// A hash that does not depend on the order of the members.
fn unordered_hash(set: &[u32]) -> u64 {
    let mix =
        |member: u64| member.wrapping_mul(0x9E37_79B9_7F4A_7C15).rotate_left(29).wrapping_mul(member | 1);
    set.iter().map(|member| mix(u64::from(*member))).fold(0, u64::wrapping_add)
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::algo::testing::config;

    proptest! {
        #![proptest_config(config(256))]

        #[test]
        fn it_finds_the_period_that_a_full_history_shows(next in vec(0..40_u32, 40)) {
            let sequence = || std::iter::successors(Some(0), |state| Some(next[*state as usize]));
            let history: Vec<_> = sequence().take(41).collect();
            let earlier = |step: usize| history[..step].iter().position(|state| *state == history[step]);
            let (first, again) = (0..41).find_map(|step| Some((earlier(step)?, step))).unwrap();

            let mut detector = CycleDetector::default();
            let period = sequence().take(3 * again + 1).enumerate().find_map(|(step, state)| {
                let mut set = [state, state + 100, 200];
                set.rotate_left(step % 3);
                detector.period(&mut set)
            });
            prop_assert_eq!(period, Some((again - first) as u64));
        }
    }
}
