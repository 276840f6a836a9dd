//! A radix heap (Ahuja, Mehlhorn, Orlin and Tarjan, 1990): a priority queue of whole numbers, into which nothing
//! is pushed below the last one that was popped.
//!
//! An entry lies in the bucket of the highest digit, in base 64, in which its key differs from that last one. A
//! push takes O(1), and an entry moves down at most once for each digit of the greatest weight. So with small
//! weights it is a bucket queue, and with weights of 1 a search is breadth first.

use std::collections::VecDeque;
use std::ops::{Add, Sub};

use super::digraph::NONE;

const DIGIT_BITS: u32 = 6;
const BASE: usize = 1 << DIGIT_BITS;
const MOST_DIGITS: usize = 22;

/// The type of a weight, and of a sum of weights.
pub(crate) trait Cost:
    Copy
    + Ord
    + Send
    + Sync
    + Add<Output = Self>
    + Sub<Output = Self>
    + From<u32>
    + Into<u128>
    + TryFrom<i128>
    + 'static
{
    const ZERO: Self;
    const INFINITE: Self;
    const BITS: u32;

    /// The highest bit in which two numbers differ, or 0 if they are equal.
    fn highest_difference(self, other: Self) -> u32;

    /// The digit that starts at this bit.
    fn digit(self, bit: u32) -> usize;

    /// The same number. It must not be [`Self::INFINITE`].
    #[inline]
    fn signed(self) -> i128 {
        self.into() as i128
    }
}

macro_rules! cost {
    ($type:ty) => {
        impl Cost for $type {
            const ZERO: Self = 0;
            const INFINITE: Self = Self::MAX;
            const BITS: u32 = Self::BITS;

            #[inline]
            fn highest_difference(self, other: Self) -> u32 {
                ((self ^ other) | 1).ilog2()
            }

            #[inline]
            fn digit(self, bit: u32) -> usize {
                (self >> bit) as usize % BASE
            }
        }
    };
}

cost!(u64);
cost!(u128);

#[derive(Clone, Copy)]
struct Entry<C> {
    key: C,
    item: u32,
    /// The next entry of its bucket, or the next that is free.
    next: u32,
}

/// The buckets are linked lists in one array, whose entries are used again. So it is as small as the queue.
pub(crate) struct RadixHeap<C> {
    last: C,
    /// The items that were pushed with the last key. They leave in their order, so edges of weight 0 make no
    /// needlessly long paths.
    ties: VecDeque<u32>,
    entries: Vec<Entry<C>>,
    free: u32,
    /// The first entry of each bucket that is occupied, by the place and the value of its digit.
    heads: Box<[[u32; BASE]; MOST_DIGITS]>,
    /// For each place, a bit for each occupied bucket; and a bit for each place that has one.
    occupied: [u64; MOST_DIGITS],
    places: u32,
}

impl<C: Cost> RadixHeap<C> {
    pub fn new() -> Self {
        Self {
            last: C::ZERO,
            ties: VecDeque::new(),
            entries: Vec::new(),
            free: NONE,
            heads: Box::new([[NONE; BASE]; MOST_DIGITS]),
            occupied: [0; MOST_DIGITS],
            places: 0,
        }
    }

    pub fn clear(&mut self) {
        self.entries.clear();
        self.ties.clear();
        (self.last, self.free, self.occupied, self.places) = (C::ZERO, NONE, [0; MOST_DIGITS], 0);
    }

    #[inline]
    pub fn push(&mut self, key: C, item: u32) {
        debug_assert!(key >= self.last);
        if key == self.last {
            return self.ties.push_back(item);
        }
        let entry = Entry { key, item, next: NONE };
        let number = match self.entries.get_mut(self.free as usize) {
            Some(unused) => std::mem::replace(&mut self.free, std::mem::replace(unused, entry).next),
            None => {
                self.entries.push(entry);
                self.entries.len() as u32 - 1
            }
        };
        self.link(number, key);
    }

    /// Puts an entry into its bucket.
    #[inline]
    fn link(&mut self, number: u32, key: C) {
        let place = key.highest_difference(self.last) / DIGIT_BITS;
        let digit = key.digit(place * DIGIT_BITS);
        let occupied = &mut self.occupied[place as usize];
        let head = std::mem::replace(&mut self.heads[place as usize][digit], number);
        self.entries[number as usize].next = if *occupied >> digit & 1 == 1 { head } else { NONE };
        *occupied |= 1 << digit;
        self.places |= 1 << place;
    }

    /// An entry with the least key.
    #[inline]
    pub fn pop(&mut self) -> Option<(C, u32)> {
        if let Some(item) = self.ties.pop_front() {
            return Some((self.last, item));
        }
        loop {
            let place = self.places.trailing_zeros() as usize;
            let occupied = self.occupied.get_mut(place)?;
            let digit = occupied.trailing_zeros() as usize % BASE;
            let first = self.heads[place][digit];
            let Entry { key, item, next } = self.entries[first as usize];
            // At the lowest place all keys of a bucket are equal. At any other the whole bucket is taken out.
            let is_emptied = next == NONE || place > 0;
            *occupied &= !(u64::from(is_emptied) << digit);
            self.places &= !(u32::from(*occupied == 0) << place);
            if next == NONE || place == 0 {
                self.heads[place][digit] = next;
                self.entries[first as usize].next = std::mem::replace(&mut self.free, first);
                self.last = key;
                return Some((key, item));
            }
            self.distribute(first);
        }
    }

    /// Makes the least key of a list the last one, and moves its entries to lower places.
    fn distribute(&mut self, first: u32) {
        let (mut number, mut least) = (first, C::INFINITE);
        while let Some(entry) = self.entries.get(number as usize) {
            (number, least) = (entry.next, least.min(entry.key));
        }
        (number, self.last) = (first, least);
        while let Some(&Entry { key, next, .. }) = self.entries.get(number as usize) {
            self.link(std::mem::replace(&mut number, next), key);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::algo::testing::config(300))]

        #[test]
        fn pops_in_the_order_of_the_keys(rounds in vec(vec((0..200_u128, 0..100_u32), 0..4), 0..80), wide: bool) {
            let (mut heap, mut waiting, mut last, mut items) = (RadixHeap::new(), BTreeSet::new(), 0, 0..);
            for pushes in rounds.into_iter().chain(vec![Vec::new(); 240]) {
                for ((weight, shift), item) in pushes.into_iter().zip(&mut items) {
                    let key = last + (weight << if wide { shift } else { 0 });
                    heap.push(key, item);
                    waiting.insert((key, item));
                }
                let popped = heap.pop();
                prop_assert_eq!(popped.map(|(key, _)| key), waiting.first().map(|(key, _)| *key));
                prop_assert!(popped.is_none_or(|entry| waiting.remove(&entry)));
                last = popped.map_or(last, |(key, _)| key);
            }
        }
    }
}
