//! Merges the terms of runs into one dictionary.
//!
//! A term belongs to the first run that has it. Within a class, the final numbers go run by run, and in each run's own
//! order, so they keep its locality. A run thus knows the numbers of its own terms once those before it are done, and
//! sends them to the later runs that share them (time-forward processing; Chiang and others, 1995).

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;

use bytemuck::bytes_of;

use super::run::Run;
use super::sorter::Sorter;
use super::spill::{Spill, Stream};
use crate::algo::csr::{packed, unpacked};
use crate::storage::snapshot::dictionary::{first_slot, slot_count};
use crate::storage::snapshot::file::{FileWriter, Section};
use crate::storage::snapshot::key::CLASSES;
use crate::storage::{Id, NO_TERM};

/// The next term of a run. They compare by their fields in order.
#[derive(Default, PartialEq, Eq, PartialOrd, Ord)]
struct Cursor {
    hash: u32,
    entry: Vec<u8>,
    run: usize,
    number: Id,
}

impl Cursor {
    /// Says whether there was another term.
    fn advance(&mut self, runs: &mut [Run]) -> bool {
        let stream = &mut runs[self.run].sorted_entries;
        stream.has_more() && {
            self.hash = self.hash.wrapping_add(stream.word());
            stream.string(&mut self.entry);
            self.number = stream.word();
            true
        }
    }
}

pub(super) struct TermMerger {
    spill: Spill,
    /// The number of different terms of each class, and the next number for one.
    pub counts: [u64; CLASSES],
    next: [Id; CLASSES],
    /// For each run, the terms of its own that later runs have: its number, the other run, and the number there.
    shared: Vec<Stream>,
    /// For each run, the terms that belong to an earlier one: its number, and the final one.
    received: Vec<Stream>,
    /// The entries of the later classes, which wait for all of the first.
    waiting: [Stream; CLASSES - 1],
    lengths: [Stream; CLASSES],
    /// The hash and the final number of each term.
    hashes: Sorter,
}

impl TermMerger {
    /// Finds the terms that runs share, by merging their sorted entries. `progress` gets the share that is done.
    pub fn new(runs: &mut [Run], spill: &Spill, memory: usize, mut progress: impl FnMut(f64)) -> Self {
        let [mut shared, received] = [(); 2].map(|()| Vec::from_iter(runs.iter().map(|_| spill.stream())));
        let cursors = (0..runs.len()).map(|run| Cursor { run, ..Cursor::default() });
        let mut heap = BinaryHeap::from_iter(
            cursors.filter_map(|mut cursor| cursor.advance(runs).then_some(Reverse(cursor))),
        );
        let (mut owner, mut counts) = (Cursor::default(), [0_u64; CLASSES]);
        while let Some(mut top) = heap.peek_mut() {
            let Reverse(cursor) = &mut *top;
            if (cursor.hash, &cursor.entry) == (owner.hash, &owner.entry) {
                [owner.number, cursor.run as u32, cursor.number]
                    .into_iter()
                    .for_each(|word| shared[owner.run].put(word));
            } else {
                if cursor.hash >> 24 != owner.hash >> 24 {
                    progress(f64::from(cursor.hash) / f64::from(u32::MAX));
                }
                std::mem::swap(&mut owner.entry, &mut cursor.entry);
                (owner.hash, owner.run, owner.number) = (cursor.hash, cursor.run, cursor.number);
                counts[runs[owner.run].class(owner.number)] += 1;
            }
            if !cursor.advance(runs) {
                PeekMut::pop(top);
            }
        }
        shared.iter_mut().for_each(Stream::flush);
        Self {
            spill: spill.clone(),
            counts,
            next: [0, counts[0] as Id, (counts[0] + counts[1]) as Id],
            shared,
            received,
            waiting: std::array::from_fn(|_| spill.stream()),
            lengths: std::array::from_fn(|_| spill.stream()),
            hashes: Sorter::new(spill, memory / 8),
        }
    }

    /// The final number of each term of a run. It takes the runs in order, while the file is at its entries.
    pub fn number(&mut self, index: usize, run: &mut Run, file: &mut FileWriter) -> Vec<Id> {
        let (mut numbers, mut entry) = (vec![NO_TERM; run.counts.iter().sum::<Id>() as usize], Vec::new());
        let mut received = self.received[index].take();
        while received.has_more() {
            let (own, last) = (received.word(), received.word());
            numbers.get_mut(own as usize).into_iter().for_each(|number| *number = last);
        }
        for (own, number) in (0..).zip(&mut numbers) {
            let (hash, class) = (run.entries.word(), run.class(own));
            run.entries.string(&mut entry);
            if *number == NO_TERM {
                (*number, self.next[class]) = (self.next[class], self.next[class].wrapping_add(1));
                if class == 0 {
                    file.put(&entry)
                } else {
                    self.waiting[class - 1].put_bytes(&entry)
                }
                self.lengths[class].put(entry.len() as u64);
                self.hashes.push(packed(hash, *number));
            }
        }
        let mut shared = self.shared[index].take();
        while shared.has_more() {
            let [own, later, there] = [(); 3].map(|()| shared.word());
            if let (Some(number), Some(received)) =
                (numbers.get(own as usize), self.received.get_mut(later as usize))
            {
                received.put(there);
                received.put(*number);
            }
        }
        numbers
    }

    /// Writes the rest of the entries, their offsets, and the hash table.
    pub fn finish(mut self, file: &mut FileWriter) {
        self.waiting.iter_mut().for_each(|entries| entries.take().copy(usize::MAX, |bytes| file.put(bytes)));
        file.start(Section::EntryOffsets);
        let mut offset = 0_u64;
        for length in
            [0].into_iter().chain(self.lengths.iter_mut().flat_map(|lengths| lengths.take().numbers()))
        {
            offset += length;
            file.put(bytes_of(&offset));
        }
        // In the order of their hashes, each term takes the first free slot from its own. Those that pass the end take
        // the first free ones of all, so the table is written only once they are known.
        let count = slot_count(self.counts.iter().sum::<u64>() as usize);
        let (mut slots, mut filled, mut wrapped) = (self.spill.stream(), 0, Vec::new());
        self.hashes.for_each(|term| {
            let (hash, number) = unpacked(term);
            let slot = first_slot(hash, count).max(filled);
            if slot == count {
                return wrapped.push(number.wrapping_add(1));
            }
            (filled..slot).for_each(|_| slots.put(0_u32));
            slots.put(number.wrapping_add(1));
            filled = slot + 1;
        });
        file.start(Section::Slots);
        let mut slots = slots.take();
        for _ in 0..count {
            let slot = Some(slots.word()).filter(|slot| *slot != 0).or_else(|| wrapped.pop());
            file.put(bytes_of(&slot.unwrap_or(0)));
        }
    }
}
