//! Sorted lists of numbers in streams, their k-way merge, and an external merge sort made of the two.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::spill::{Reader, Spill, Stream};

/// Sorts the numbers, drops repeats, and writes their count and their differences.
pub(super) fn write_sorted(numbers: &mut Vec<u64>, stream: &mut Stream) {
    numbers.sort_unstable();
    numbers.dedup();
    stream.put(numbers.len() as u64);
    let mut last = 0;
    numbers.iter().for_each(|number| stream.put(number - std::mem::replace(&mut last, *number)));
}

/// Reads one such list from each of the `chosen` readers, and visits their numbers in order, each once.
pub(super) fn merge(readers: &mut [Reader], chosen: impl Iterator<Item = usize>, mut visit: impl FnMut(u64)) {
    // The next number of each list, its reader, and how many follow.
    let mut heap = BinaryHeap::from_iter(chosen.filter_map(|list| {
        let left = readers[list].number().checked_sub(1)?;
        Some(Reverse((readers[list].number(), list, left)))
    }));
    let mut last = None;
    while let Some(Reverse((mut number, list, mut left))) = heap.pop() {
        // Lists tend to lie apart, so one is read for as long as it stays below the others.
        let (bound, reader) = (heap.peek().map_or(u64::MAX, |Reverse(other)| other.0), &mut readers[list]);
        let has_more = loop {
            if last.replace(number) != Some(number) {
                visit(number);
            }
            if left == 0 {
                break false;
            }
            (number, left) = (number.wrapping_add(reader.number()), left - 1);
            if number > bound {
                break true;
            }
        };
        heap.extend(has_more.then_some(Reverse((number, list, left))));
    }
}

/// Sorts any count of numbers, and drops repeats.
pub(super) struct Sorter {
    spill: Spill,
    numbers: Vec<u64>,
    capacity: usize,
    lists: Vec<Reader>,
}

impl Sorter {
    /// It holds about so many bytes.
    pub fn new(spill: &Spill, memory: usize) -> Self {
        Self { spill: spill.clone(), numbers: Vec::new(), capacity: (memory / 8).max(64), lists: Vec::new() }
    }

    pub fn push(&mut self, number: u64) {
        self.numbers.push(number);
        if self.numbers.len() == self.capacity {
            self.write_list();
        }
    }

    fn write_list(&mut self) {
        let mut stream = self.spill.stream();
        write_sorted(&mut self.numbers, &mut stream);
        stream.flush();
        self.numbers.clear();
        self.lists.push(stream.take());
    }

    pub fn for_each(mut self, visit: impl FnMut(u64)) {
        self.write_list();
        let count = self.lists.len();
        merge(&mut self.lists, 0..count, visit);
    }
}
