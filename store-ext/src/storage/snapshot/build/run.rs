//! A *run*: as much of the data as fitted in memory, written to the disk with term numbers of its own.

use super::Assembler;
use super::assemble::{Renumbering, mapped};
use super::sorter::write_sorted;
use super::spill::{Reader, Spill, Stream};
use crate::algo::csr::{packed, unpacked};
use crate::algo::parallel;
use crate::storage::Id;
use crate::storage::snapshot::key::CLASSES;

pub(super) struct Run {
    /// The number of terms of each class. They are numbered class by class.
    pub counts: [Id; CLASSES],
    /// The hash and the entry of each term, in the order of their numbers.
    pub entries: Reader,
    /// For each term, the step from the last hash, its entry and its number, sorted by hash and entry.
    pub sorted_entries: Reader,
    /// Each is given once or more.
    pub named_graphs: Reader,
    /// For each relation, its graph, its predicate, its number of edges, and those.
    edges: Reader,
}

fn written(spill: &Spill, write: impl FnOnce(&mut Stream)) -> Reader {
    let mut stream = spill.stream();
    write(&mut stream);
    stream.flush();
    stream.take()
}

/// The difference of two numbers, in the zigzag code that keeps small ones small.
fn difference(from: Id, to: Id) -> u32 {
    let signed = to.wrapping_sub(from) as i32;
    (signed << 1 ^ signed >> 31) as u32
}

fn after(from: Id, difference: u32) -> Id {
    from.wrapping_add(difference >> 1 ^ (difference & 1).wrapping_neg())
}

impl Run {
    /// Takes all but the heads and the prefixes out of the assembler.
    pub fn of(assembler: &mut Assembler, spill: &Spill, threads: usize) -> Self {
        let Renumbering { order, renumbered, counts } = assembler.renumbering();
        let Assembler { dictionary, relations, named_graphs, .. } = &*assembler;
        let entry = |id: Id| dictionary.entries.get(id as usize);
        let sorted_entries = |stream: &mut Stream| {
            let mut sorted = Vec::with_capacity(order.len());
            sorted.extend(dictionary.hashes().map(|(hash, id)| packed(hash, id)));
            sorted.sort_unstable();
            for colliding in sorted.chunk_by_mut(|a, b| a >> 32 == b >> 32) {
                colliding.sort_unstable_by_key(|term| entry(*term as Id));
            }
            let mut last = 0;
            for some in sorted.chunks(1024) {
                let ids = Vec::from_iter(some.iter().map(|term| *term as Id));
                let mut terms =
                    some.iter().zip(Vec::from_iter(ids.iter().map(|id| renumbered[*id as usize])));
                dictionary.entries.visit(&ids, |entry| {
                    let (hash, number) =
                        terms.next().map_or((0, 0), |(term, number)| (unpacked(*term).0, number));
                    stream.put(hash - std::mem::replace(&mut last, hash));
                    stream.put_string(entry);
                    stream.put(number);
                });
            }
        };
        let entries = |stream: &mut Stream| {
            let mut hashes = vec![0; order.len()];
            dictionary.hashes().for_each(|(hash, id)| hashes[id as usize] = hash);
            let mut hashes = order.iter().map(|id| hashes[*id as usize]);
            dictionary.entries.visit(&order, |entry| {
                stream.put(hashes.next().unwrap_or(0));
                stream.put_string(entry);
            });
        };
        let edges = |stream: &mut Stream| {
            for (name, edges) in relations {
                name.iter().for_each(|id| stream.put(mapped(&renumbered, *id)));
                stream.put(edges.len() as u64);
                let mut last = [0; 2];
                for ends in edges
                    .iter()
                    .map(|edge| <[Id; 2]>::from(unpacked(*edge)).map(|id| mapped(&renumbered, id)))
                {
                    (0..2).for_each(|side| stream.put(difference(last[side], ends[side])));
                    last = ends;
                }
            }
        };
        let graphs = |stream: &mut Stream| {
            let all = relations.keys().map(|[graph, _]| graph).chain(named_graphs);
            all.filter_map(|graph| renumbered.get(*graph as usize)).for_each(|graph| stream.put(*graph));
        };
        let jobs: [&(dyn Fn(&mut Stream) + Sync); 4] = [&sorted_entries, &entries, &edges, &graphs];
        let mut streams =
            parallel::map(threads, jobs.len(), || (), |(), job| written(spill, jobs[job])).into_iter();
        let [sorted_entries, entries, edges, named_graphs] =
            std::array::from_fn(|_| streams.next().unwrap_or_else(|| spill.stream().take()));
        assembler.dictionary.clear();
        (assembler.relations, assembler.named_graphs, assembler.edges) = Default::default();
        Self { counts, entries, sorted_entries, named_graphs, edges }
    }

    /// The class of the term with this number.
    pub fn class(&self, term: Id) -> usize {
        usize::from(term >= self.counts[0]) + usize::from(term >= self.counts[0] + self.counts[1])
    }

    /// Its edges with the final numbers of their terms, forward and backward. Each stream has, for each relation in
    /// order, its graph and predicate as one number, and then a sorted list.
    pub fn sorted_edges(mut self, numbers: &[Id], spill: &Spill, threads: usize) -> Vec<Reader> {
        let (stream, mut relations) = (&mut self.edges, Vec::new());
        while stream.has_more() {
            let name = packed(mapped(numbers, stream.word()), mapped(numbers, stream.word()));
            let mut ends = [0; 2];
            let edges = (0..stream.word()).map(|_| {
                ends = ends.map(|last| after(last, stream.word()));
                packed(mapped(numbers, ends[0]), mapped(numbers, ends[1]))
            });
            relations.push((name, Vec::from_iter(edges)));
        }
        relations.sort_unstable_by_key(|(name, _)| *name);
        let write = |stream: &mut Stream, side: usize| {
            for (name, edges) in &relations {
                stream.put(*name);
                write_sorted(
                    &mut edges.iter().map(|edge| edge.rotate_left(32 * side as u32)).collect(),
                    stream,
                );
            }
        };
        parallel::map(threads, 2, || (), |(), side| written(spill, |stream| write(stream, side)))
    }
}
