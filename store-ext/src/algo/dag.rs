//! Reachability in a directed acyclic graph: what each vertex reaches, and how much.
//!
//! The vertices are the components from [`scc`](super::scc), numbered in reverse topological order. Each
//! holds some *ends*: the integers that the caller wants listed or counted.
//!
//! Counting is as hard as the transitive closure, but the closure is never stored. Along a chain, a count is
//! a sum. A component with several successors takes the cheaper of two methods:
//!
//! - a depth-first walk of its own, in O(edges);
//! - ends / 512 passes over the whole graph, each in O(edges), that serve all components at once. A pass
//!   gives each component a bit for each of 512 ends, as the union of its successors' bits (Purdom, 1970).

use std::sync::atomic::{AtomicU32, Ordering};

use smallvec::SmallVec;

use super::parallel::{self, WORTH_A_THREAD};
use super::scc::{Component, DEAD};

/// A DAG that grows by one component at a time. No end is in two components.
#[derive(Default)]
pub(crate) struct Dag {
    /// For each component from 1 up, where its part of `ends` stops, and its part of `successors`.
    bounds: Vec<[u32; 2]>,
    ends: Vec<u32>,
    /// Sorted for each component.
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
/// The two columns of [`Dag::bounds`].
const ENDS: usize = 0;
const SUCCESSORS: usize = 1;

/// What [`Dag::count_reached`] may use.
#[derive(Clone, Copy)]
pub(crate) struct CountOptions {
    pub threads: usize,
    pub bit_parallel: bool,
}

impl Dag {
    /// The number of components and edges.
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

    /// The ends that a component itself holds.
    pub fn ends(&self, component: Component) -> &[u32] {
        &self.ends[self.range(component, ENDS)]
    }

    #[inline]
    pub fn successors(&self, component: Component) -> &[Component] {
        &self.successors[self.range(component, SUCCESSORS)]
    }

    /// Adds a component whose successors were added before, and returns its number.
    ///
    /// A component with no ends and one successor reaches the same as that successor, and shares its number.
    /// One with no ends and no successor is [`DEAD`].
    #[inline]
    pub fn add(&mut self, ends: impl Iterator<Item = u32>, successors: &mut [Component]) -> Component {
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

    /// Calls `visit` once for `from`, and for each component that it reaches whose number is at least
    /// `lowest`. Returns the number of steps.
    #[inline]
    pub fn walk(
        &self,
        walker: &mut Walker,
        from: Component,
        lowest: Component,
        mut visit: impl FnMut(Component),
    ) -> usize {
        self.walk_while(walker, from, lowest, |component| {
            visit(component);
            true
        })
    }

    /// The same walk, which ends once `visit` returns `false`.
    #[inline]
    pub fn walk_while(
        &self,
        walker: &mut Walker,
        from: Component,
        lowest: Component,
        mut visit: impl FnMut(Component) -> bool,
    ) -> usize {
        if walker.walk == u32::MAX {
            *walker = Walker::default();
        }
        walker.walk += 1;
        walker.seen_in.resize(self.bounds.len() + 1, 0);
        walker.stack.push(from);
        let mut steps = 0;
        while let Some(component) = walker.stack.pop() {
            if !visit(component) {
                walker.stack.clear();
                break;
            }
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

    /// Whether one component reaches another, or `None` if a search of a few components cannot tell.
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

    /// For each component, the number of ends that it reaches, its own included.
    ///
    /// Only the counts of the `wanted` components are valid, and none is once `halted` has returned `true`.
    pub fn count_reached(
        &self,
        wanted: &[Component],
        options: CountOptions,
        halted: impl Fn() -> bool + Sync,
    ) -> Vec<u32> {
        let components = 1..=self.bounds.len() as Component;
        // With one successor, a count is a sum. Only from a fork, which has several, can an end be reached
        // twice.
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
        for (fork, count) in forks.iter().zip(self.count_at_forks(&forks, options, &halted)) {
            counts[*fork as usize] = count;
        }
        for component in components {
            let own = self.range(component, ENDS).len() as u32;
            match self.successors(component) {
                [] => counts[component as usize] = own,
                [only] => counts[component as usize] = own + counts[*only as usize],
                _ => (),
            }
        }
        counts
    }

    /// Estimates the steps of both methods, and takes the one with fewer.
    fn count_at_forks(
        &self,
        forks: &[Component],
        options: CountOptions,
        halted: &(impl Fn() -> bool + Sync),
    ) -> Vec<u32> {
        const SAMPLE: usize = 8;
        let (mut walker, stride) = (Walker::default(), forks.len().div_ceil(SAMPLE).max(1));
        let sample = forks.iter().rev().step_by(stride);
        let sampled: usize = sample.map(|fork| self.walk(&mut walker, *fork, DEAD, |_| ())).sum();
        let walk_steps = (sampled * stride) as u64;
        let pass_steps = self.ends.len().div_ceil(ENDS_PER_PASS) as u64 * self.size() as u64;
        let threads = |steps: u64| if steps < WORTH_A_THREAD { 1 } else { options.threads };
        if pass_steps < walk_steps && options.bit_parallel {
            self.count_by_passes(forks, threads(pass_steps), halted)
        } else {
            self.count_by_walks(forks, threads(walk_steps), halted)
        }
    }

    fn count_by_walks(
        &self,
        forks: &[Component],
        threads: usize,
        halted: &(impl Fn() -> bool + Sync),
    ) -> Vec<u32> {
        let count = |walker: &mut Walker, fork: Component| {
            let mut ends = 0;
            self.walk(walker, fork, DEAD, |component| ends += self.range(component, ENDS).len() as u32);
            ends
        };
        let chunks: Vec<_> = forks.chunks(256).collect();
        let counts = parallel::map(threads, chunks.len(), Walker::default, |walker, number| {
            chunks[number]
                .iter()
                .map(|fork| if halted() { 0 } else { count(walker, *fork) })
                .collect::<Vec<_>>()
        });
        counts.concat()
    }

    fn count_by_passes(
        &self,
        forks: &[Component],
        threads: usize,
        halted: &(impl Fn() -> bool + Sync),
    ) -> Vec<u32> {
        let counts: Vec<_> = forks.iter().map(|_| AtomicU32::new(0)).collect();
        parallel::map(threads, self.ends.len().div_ceil(ENDS_PER_PASS), Vec::new, |bits, pass| {
            if !halted() {
                count_one_pass(self, pass * ENDS_PER_PASS, forks, &counts, bits);
            }
        });
        counts.into_iter().map(AtomicU32::into_inner).collect()
    }
}

/// Adds to each fork's count how many it reaches of the 512 ends from `first_end` on.
///
/// It is compiled for several vector widths, and the widest that the processor has is chosen at run time.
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
    let lowest = dag.bounds.partition_point(|bounds| bounds[ENDS] as usize <= first_end) as Component + 1;
    bits.resize(dag.bounds.len() + 1, Bits::default());
    bits[..lowest as usize].fill(Bits::default());
    for component in lowest..=dag.bounds.len() as Component {
        let mut reached = Bits::default();
        for next in dag.successors(component) {
            let other = &bits[*next as usize];
            reached = Bits(std::array::from_fn(|word| reached.0[word] | other.0[word]));
        }
        bits[component as usize] = reached;
        let own = dag.range(component, ENDS);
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

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::sample::Index;

    use super::*;
    use crate::algo::testing::config;

    /// For each vertex, its number of ends and its edges to earlier vertices.
    fn dags() -> impl Strategy<Value = Vec<(u32, Vec<Index>)>> {
        // Some have enough ends for several passes.
        vec((prop_oneof![3 => 0..3_u32, 1 => 0..300_u32], vec(any::<Index>(), 0..4)), 1..30)
    }

    /// Also returns the component of each vertex, and the ends that it reaches.
    fn build(vertices: &[(u32, Vec<Index>)]) -> (Dag, Vec<(Component, BTreeSet<u32>)>) {
        let (mut dag, mut added, mut next_end) =
            (Dag::default(), Vec::<(Component, BTreeSet<u32>)>::new(), 0);
        for (ends, edges) in vertices {
            let ends = next_end..next_end + ends;
            next_end = ends.end;
            let targets: Vec<_> =
                edges.iter().filter(|_| !added.is_empty()).map(|edge| edge.get(&added)).collect();
            let reached =
                ends.clone().chain(targets.iter().flat_map(|target| target.1.iter().copied())).collect();
            let mut successors: Vec<_> =
                targets.iter().map(|target| target.0).filter(|next| *next != DEAD).collect();
            added.push((dag.add(ends, &mut successors), reached));
        }
        (dag, added)
    }

    proptest! {
        #![proptest_config(config(256))]

        #[test]
        fn a_walk_lists_each_reached_end_once(vertices in dags()) {
            let ((dag, added), mut walker) = (build(&vertices), Walker::default());
            for (from, reached) in &added {
                let (mut ends, mut met) = (Vec::<u32>::new(), Vec::new());
                dag.walk(&mut walker, *from, DEAD, |component| {
                    ends.extend(dag.ends(component));
                    met.push(component);
                });
                ends.sort_unstable();
                prop_assert!(ends.iter().eq(reached));
                for (to, _) in &added {
                    prop_assert!(dag.reaches_soon(*from, *to).is_none_or(|reaches| reaches == met.contains(to)));
                }
            }
        }

        #[test]
        fn every_method_counts_the_reached_ends(vertices in dags(), threads in 1..3_usize, skipped in 0..30_usize) {
            let (dag, added) = build(&vertices);
            let wanted = added.iter().skip(skipped % added.len());
            let (wanted, expected): (Vec<_>, Vec<_>) = wanted.map(|(from, ends)| (*from, ends.len() as u32)).unzip();
            prop_assert_eq!(&dag.count_by_walks(&wanted, threads, &|| false), &expected);
            prop_assert_eq!(&dag.count_by_passes(&wanted, threads, &|| false), &expected);
            let counts = dag.count_reached(&wanted, CountOptions { threads, bit_parallel: true }, || false);
            prop_assert!(wanted.iter().map(|component| counts[*component as usize]).eq(expected));
        }
    }
}
