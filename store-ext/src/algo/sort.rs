//! A sort that runs on several threads, and that can be stopped on the way.
//!
//! It is quicksort at the top (Hoare, 1962), with exact medians: the items are halved until each part is short, and
//! the standard library sorts the parts. It takes O(n log n) comparisons, and looks up after at most O(n) of them.

use std::cmp::Ordering;
use std::sync::{Mutex, PoisonError};

use super::parallel;

/// A part of this length is sorted in a few milliseconds.
const SHORT: usize = 1 << 15;

/// Sorts the items, and may reorder equal ones. Once `halted` returns `true`, it leaves them in any order.
pub(crate) fn sort_by<T: Send>(
    items: &mut [T],
    threads: usize,
    halted: impl Fn() -> bool + Sync,
    compare: impl Fn(&T, &T) -> Ordering + Sync,
) {
    if items.len() <= SHORT / 4 {
        return items.sort_unstable_by(compare);
    }
    let mut parts = vec![Mutex::new(items)];
    while !parts.is_empty() && !halted() {
        let (is_alone, compare) = (parts.len() < threads, &compare);
        let halves = parallel::map(
            threads,
            parts.len(),
            || (),
            |(), number| {
                let part = std::mem::take(&mut *parts[number].lock().unwrap_or_else(PoisonError::into_inner));
                if halted() {
                    None
                } else if part.len() <= if is_alone { SHORT / 4 } else { SHORT } {
                    part.sort_unstable_by(compare);
                    None
                } else {
                    let (low, _, high) = part.select_nth_unstable_by(part.len() / 2, compare);
                    Some([low, high])
                }
            },
        );
        parts = halves.into_iter().flatten().flatten().map(Mutex::new).collect();
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

    use super::*;

    fn scattered(length: u32, values: u32) -> Vec<u32> {
        (0..length).map(|number| number.wrapping_mul(2_654_435_761) % values).collect()
    }

    #[test]
    fn it_agrees_with_the_standard_sort() {
        for (length, values, threads) in
            [(0, 1, 1), (100, 7, 2), (9000, 9000, 3), (80_000, 50, 2), (70_001, u32::MAX, 1)]
        {
            let (mut ours, mut expected) = (scattered(length, values), scattered(length, values));
            sort_by(&mut ours, threads, || false, u32::cmp);
            expected.sort_unstable();
            assert_eq!(ours, expected);
        }
    }

    #[test]
    fn it_stops_after_a_linear_number_of_comparisons() {
        let (mut items, compared) = (scattered(200_000, u32::MAX), AtomicUsize::new(0));
        sort_by(
            &mut items,
            1,
            || compared.load(Relaxed) > 0,
            |a, b| {
                compared.fetch_add(1, Relaxed);
                a.cmp(b)
            },
        );
        assert!(compared.into_inner() < 6 * items.len());
    }
}
