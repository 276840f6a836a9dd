//! The acyclic graph of components, and what each of them reaches.

use std::sync::atomic::{AtomicU32, Ordering};

use smallvec::SmallVec;

use super::condense::{Component, DEAD};
use crate::algo::parallel;
use crate::reach::{Optimization, Settings};
use crate::storage::{Control, Id};

/// Each end of the search lies in exactly one component.
#[derive(Default)]
pub(crate) struct Dag {
    /// For each component from 1 up, where its ends and its successors stop.
    bounds: Vec<[u32; 2]>,
    ends: Vec<Id>,
    successors: Vec<Component>,
}

/// Scratch space for walks over a [`Dag`].
#[derive(Default)]
pub(crate) struct Walker {
    /// The walk that last saw each component.
    seen_in: Vec<u32>,
    walk: u32,
    stack: Vec<Component>,
}

/// One bit for each of 512 ends.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Bits([u64; 8]);

const ENDS_PER_PASS: usize = 512;
/// Below this many steps, starting a thread costs more than it saves.
pub(crate) const WORTH_A_THREAD: u64 = 150_000;

impl Dag {
    pub fn size(&self) -> usize {
        self.bounds.len() + self.successors.len()
    }

    #[inline]
    fn range(&self, component: Component, column: usize) -> std::ops::Range<usize> {
        let stop = |component: Component| {
            self.bounds.get((component as usize).wrapping_sub(1)).map_or(0, |b| b[column])
        };
        stop(component.wrapping_sub(1)) as usize..stop(component) as usize
    }

    pub fn ends(&self, component: Component) -> &[Id] {
        &self.ends[self.range(component, 0)]
    }

    #[inline]
    fn successors(&self, component: Component) -> &[Component] {
        &self.successors[self.range(component, 1)]
    }

    /// The number of a new component. One that only passes on to another shares that one's number.
    #[inline]
    pub fn add(&mut self, ends: impl Iterator<Item = Id>, successors: &mut [Component]) -> Component {
        let ends_before = self.ends.len();
        self.ends.extend(ends);
        if successors.len() > 1 {
            successors.sort_unstable();
        }
        if self.ends.len() == ends_before && successors.first() == successors.last() {
            return successors.first().copied().unwrap_or(DEAD);
        }
        self.successors.extend(successors.chunk_by(|a, b| a == b).map(|same| same[0]));
        self.bounds.push([self.ends.len() as u32, self.successors.len() as u32]);
        self.bounds.len() as Component
    }

    /// Shows `visit` each component that `from` reaches, down to `lowest`. Gives the number of steps.
    #[inline]
    pub fn walk(
        &self,
        walker: &mut Walker,
        from: Component,
        lowest: Component,
        mut visit: impl FnMut(Component),
    ) -> usize {
        if walker.walk == u32::MAX {
            *walker = Walker::default();
        }
        walker.walk += 1;
        walker.seen_in.resize(self.bounds.len() + 1, 0);
        walker.stack.push(from);
        let mut steps = 0;
        while let Some(component) = walker.stack.pop() {
            visit(component);
            let successors = self.successors(component);
            steps += 1 + successors.len();
            for &next in successors.iter().rev().take_while(|next| **next >= lowest) {
                if std::mem::replace(&mut walker.seen_in[next as usize], walker.walk) != walker.walk {
                    walker.stack.push(next);
                }
            }
        }
        steps
    }

    /// Whether one component reaches another, if a look at a few of them can tell.
    pub fn reaches_soon(&self, from: Component, to: Component) -> Option<bool> {
        const FEW: usize = 16;
        let mut met = SmallVec::<[Component; FEW]>::from_iter((from >= to).then_some(from));
        for index in 0..FEW {
            let Some(&component) = met.get(index) else { return Some(false) };
            let successors = self.successors(component);
            if component == to || successors.binary_search(&to).is_ok() {
                return Some(true);
            }
            met.extend(successors.iter().rev().take_while(|next| **next > to).take(FEW).copied());
        }
        None
    }

    /// For each component, the number of ends that it reaches. It is right for the `wanted` ones.
    pub fn count_reached(&self, wanted: &[Component], settings: Settings, control: &Control) -> Vec<u32> {
        let components = 1..=self.bounds.len() as Component;
        // With one successor, a count is a sum. Only where ways fork can an end be reached twice.
        let mut needed = vec![false; self.bounds.len() + 1];
        wanted.iter().for_each(|component| needed[*component as usize] = true);
        let mut forks = Vec::new();
        for component in components.clone().rev() {
            match self.successors(component) {
                _ if !needed[component as usize] => (),
                [] => (),
                [only] => needed[*only as usize] = true,
                _ => forks.push(component),
            }
        }
        forks.reverse();
        let mut counts = vec![0; needed.len()];
        for (fork, count) in forks.iter().zip(self.count_at_forks(&forks, settings, control)) {
            counts[*fork as usize] = count;
        }
        for component in components {
            let own = self.range(component, 0).len() as u32;
            match self.successors(component) {
                [] => counts[component as usize] = own,
                [only] => counts[component as usize] = own + counts[*only as usize],
                _ => (),
            }
        }
        counts
    }

    fn count_at_forks(&self, forks: &[Component], settings: Settings, control: &Control) -> Vec<u32> {
        const SAMPLE: usize = 8;
        let count = |walker: &mut Walker, fork: Component| {
            let mut ends = 0;
            let steps =
                self.walk(walker, fork, DEAD, |component| ends += self.range(component, 0).len() as u32);
            (ends, steps)
        };
        let (mut walker, stride) = (Walker::default(), forks.len().div_ceil(SAMPLE).max(1));
        let sampled: usize = forks.iter().rev().step_by(stride).map(|fork| count(&mut walker, *fork).1).sum();
        let walking = (sampled * stride) as u64;
        let passes = self.ends.len().div_ceil(ENDS_PER_PASS);
        let in_passes = passes as u64 * self.size() as u64;
        let threads = |steps: u64| if steps < WORTH_A_THREAD { 1 } else { settings.threads() };

        if in_passes < walking && settings.uses(Optimization::BitParallel) {
            let counts: Vec<_> = forks.iter().map(|_| AtomicU32::new(0)).collect();
            parallel::map(threads(in_passes), passes, Vec::new, |bits, pass| {
                if !control.halted() {
                    count_one_pass(self, pass * ENDS_PER_PASS, forks, &counts, bits);
                }
            });
            return counts.into_iter().map(AtomicU32::into_inner).collect();
        }
        let portions: Vec<_> = forks.chunks(256).collect();
        let counted = parallel::map(threads(walking), portions.len(), Walker::default, |walker, number| {
            let forks = portions[number].iter();
            forks.map(|fork| if control.halted() { 0 } else { count(walker, *fork).0 }).collect::<Vec<_>>()
        });
        counted.concat()
    }
}

/// Adds to each fork's count how many it reaches of the 512 ends from `first_end` on.
#[multiversion::multiversion(targets(
    "x86_64+avx512f+avx512vpopcntdq+popcnt",
    "x86_64+avx2+popcnt",
    "x86_64+sse4.2+popcnt"
))]
fn count_one_pass(
    dag: &Dag,
    first_end: usize,
    forks: &[Component],
    counts: &[AtomicU32],
    bits: &mut Vec<Bits>,
) {
    // No component below the one that holds the first end reaches any of these ends.
    let lowest = dag.bounds.partition_point(|bounds| bounds[0] as usize <= first_end) as Component + 1;
    bits.resize(dag.bounds.len() + 1, Bits::default());
    bits[..lowest as usize].fill(Bits::default());
    for component in lowest..=dag.bounds.len() as Component {
        let mut reached = Bits::default();
        for next in dag.successors(component) {
            let other = &bits[*next as usize];
            reached = Bits(std::array::from_fn(|word| reached.0[word] | other.0[word]));
        }
        bits[component as usize] = reached;
        let own = dag.range(component, 0);
        for end in own.start.max(first_end)..own.end.min(first_end + ENDS_PER_PASS) {
            bits[component as usize].0[(end - first_end) / 64] |= 1 << (end % 64);
        }
    }
    for (fork, count) in forks.iter().zip(counts) {
        let reached: u32 = bits[*fork as usize].0.iter().map(|word| word.count_ones()).sum();
        if reached > 0 {
            count.fetch_add(reached, Ordering::Relaxed);
        }
    }
}
