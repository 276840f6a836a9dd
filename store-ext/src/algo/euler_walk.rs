//! An Eulerian walk of a flow (Hierholzer, 1873): a walk that takes each edge as often as the flow says.
//!
//! The flow is decomposed into a path and cycles, and each cycle is spliced in where it touches the walk so
//! far. A cycle keeps its number of repetitions and is not written out. So the time is polynomial in the
//! number of edges, however large the flow is.

use rustc_hash::FxHashMap;

use super::digraph::{Edge, SOURCE, Vertex};

/// The walk from [`SOURCE`], as segments, each with how often it is repeated. A segment lists indexes into
/// `edges`.
///
/// The flow must be that of some walk from the source to a vertex that it does not leave.
pub(crate) fn euler_walk(edges: &[(Vertex, Edge)], flow: &[i128]) -> Vec<(Vec<usize>, i128)> {
    let mut flow = flow.to_vec();
    let mut leaving = FxHashMap::<Vertex, Vec<usize>>::default();
    (0..edges.len())
        .filter(|edge| flow[*edge] > 0)
        .for_each(|edge| leaving.entry(edges[edge].0).or_default().push(edge));

    // Follows the flow from a vertex. Each cycle that closes is taken off as often as it fits.
    let mut cycles: Vec<(Vec<usize>, i128)> = Vec::new();
    let mut follow = |start: Vertex, flow: &mut [i128]| {
        let (mut path, mut at) = (Vec::<usize>::new(), start);
        while let Some(&edge) = leaving.get(&at).and_then(|edges| edges.iter().find(|edge| flow[**edge] > 0))
        {
            path.push(edge);
            at = edges[edge].1.target;
            if let Some(first) = path.iter().position(|earlier| edges[*earlier].0 == at) {
                let cycle = path.split_off(first);
                let times = cycle.iter().map(|edge| flow[*edge]).min().unwrap_or(0);
                cycle.iter().for_each(|edge| flow[*edge] -= times);
                cycles.push((cycle, times));
            }
        }
        path.iter().for_each(|edge| flow[*edge] -= 1);
        path
    };
    let mut segments = vec![(follow(SOURCE, &mut flow), 1)];
    edges.iter().for_each(|(from, _)| drop(follow(*from, &mut flow)));

    // One round of each cycle is written out, so that later cycles have a place to join.
    while let Some((number, segment, place, turn)) =
        cycles.iter().enumerate().find_map(|(number, (cycle, _))| {
            let written = segments.iter().enumerate().filter(|(_, (_, times))| *times == 1);
            let mut places =
                written.flat_map(|(segment, (path, _))| path.iter().enumerate().map(move |at| (segment, at)));
            places.find_map(|(segment, (place, edge))| {
                Some((number, segment, place, cycle.iter().position(|own| edges[*own].0 == edges[*edge].0)?))
            })
        })
    {
        let (mut cycle, times) = cycles.swap_remove(number);
        cycle.rotate_left(turn);
        let rest = segments[segment].0.split_off(place);
        segments.splice(segment + 1..segment + 1, [(cycle.clone(), 1), (cycle, times - 1), (rest, 1)]);
    }
    segments
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::algo::testing::config;

    proptest! {
        #![proptest_config(config(500))]

        #[test]
        fn rebuilds_a_walk_from_its_flow(inner in vec(1..6_u32, 0..40)) {
            let vertices = [&[SOURCE], &inner[..], &[6]].concat();
            let edges: Vec<_> = (0..49).map(|id| (id / 7, Edge { target: id % 7, id })).collect();
            let mut flow = vec![0; edges.len()];
            vertices.windows(2).for_each(|step| flow[(7 * step[0] + step[1]) as usize] += 1);

            let (mut at, mut taken) = (SOURCE, vec![0; edges.len()]);
            for edge in euler_walk(&edges, &flow).iter().flat_map(|(segment, times)| segment.repeat(*times as usize)) {
                prop_assert_eq!(edges[edge].0, at);
                at = edges[edge].1.target;
                taken[edge] += 1;
            }
            prop_assert_eq!(taken, flow);
        }
    }
}
