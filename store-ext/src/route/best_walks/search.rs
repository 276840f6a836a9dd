//! The searches on a [`WeightedProduct`]: by one cost from one side or from both, and by two costs.

use smallvec::SmallVec;

use super::product::{ProductArrays, WeightedProduct};
use super::weights::{Costs, join};
use super::{Attempt, Setback};
use crate::algo::biobjective::BiobjectiveDijkstra;
use crate::algo::digraph::{EdgeId, NONE, Vertex};
use crate::algo::dijkstra::{Dijkstra, Parent};
use crate::algo::radix_heap::Cost;
use crate::algo::sets::{NodeMap, NodeSet};
use crate::reach::nfa::NfaId;
use crate::reach::{Env, Searcher};
use crate::route::select::Stop;
use crate::storage::{Control, Id, NO_TERM};

/// Under a limit on a second sum the labels can be exponentially many. Past so many for each vertex, the general
/// method does better, since it prunes by a backward search.
const LABELS_PER_VERTEX: usize = 16;

/// What a search runs on.
pub(super) trait Space<C> {
    fn arrays(&self) -> &ProductArrays<C>;

    /// The node of a vertex if a route may end there, and else [`NO_TERM`].
    fn end(&mut self, vertex: Vertex) -> Attempt<Id>;

    /// Makes the edges of a vertex known.
    fn expand(&mut self, vertex: Vertex) -> Attempt<()>;
}

impl<C: Cost> Space<C> for WeightedProduct<'_, C> {
    #[inline]
    fn arrays(&self) -> &ProductArrays<C> {
        &self.arrays
    }

    #[inline]
    fn end(&mut self, vertex: Vertex) -> Attempt<Id> {
        if self.implicit.sync.is_some() {
            self.settle(vertex)?;
        }
        Ok(self.arrays.ends[vertex as usize])
    }

    #[inline]
    fn expand(&mut self, vertex: Vertex) -> Attempt<()> {
        self.settle(vertex)
    }
}

/// A product in which all vertices have their edges.
impl<C> Space<C> for &ProductArrays<C> {
    #[inline]
    fn arrays(&self) -> &ProductArrays<C> {
        self
    }

    #[inline]
    fn end(&mut self, vertex: Vertex) -> Attempt<Id> {
        Ok(self.ends[vertex as usize])
    }

    #[inline]
    fn expand(&mut self, _: Vertex) -> Attempt<()> {
        Ok(())
    }
}

/// The ends that a search is for.
pub(super) enum Wanted {
    /// Each node but this one, which may be [`NO_TERM`].
    AllBut(Id),
    /// Any one node.
    Any,
    /// These nodes, which may repeat.
    Among(Vec<Id>),
}

/// One search.
pub(super) struct Query {
    pub starts: SmallVec<[Vertex; 1]>,
    pub wanted: Wanted,
    /// If the search may run from both ends, the start of the opposite product.
    pub target: Option<Vertex>,
    /// The highest costs that any of its rows allows, and the highest second cost that all of them do.
    pub loosest: [i128; 2],
    pub tightest: i128,
}

/// What all the searches of a cohort have in common.
pub(super) struct Rules<'r, C> {
    pub control: &'r Control,
    pub is_bottleneck: [bool; 2],
    pub per_step: Costs<C>,
    pub second: Option<Second>,
    pub keeps_tree: bool,
    /// Whether the ends that have the same costs need only be counted.
    pub counts: bool,
}

/// What the second criterion is for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Second {
    /// It only breaks the ties of a sum.
    BreaksTies,
    /// It is a bottleneck that only has to keep a limit.
    Filters,
    /// Any label that no other beats in both may be needed. Those may be exponentially many unless it `is_polynomial`.
    Competes { is_polynomial: bool },
}

/// The outcome of a search: the walks to the wanted ends, cheapest first if there is a limit or a second criterion.
/// With two criteria an end may have several.
pub(super) struct Found<C> {
    pub nodes: Vec<Id>,
    pub costs: [Vec<C>; 2],
    /// If ends are only counted, how many each stands for.
    pub counts: Vec<u64>,
    /// If the tree is kept, the label of each end, and the parent of each label.
    pub labels: Vec<u32>,
    pub tree: Vec<Parent>,
    /// From both ends: the edges of the opposite product that follow the one label, in the order of the route.
    pub rest: Vec<EdgeId>,
    /// Whether it has left any walk unexplored, on the grounds that no weight is negative.
    pub is_partial: bool,
    pub has_given_up: bool,
    /// The vertices and edges that it has looked at.
    pub work: usize,
}

impl<C: Cost> Found<C> {
    pub fn new() -> Self {
        let (nodes, costs, counts, labels, tree, rest, is_partial, has_given_up, work) = Default::default();
        Self { nodes, costs, counts, labels, tree, rest, is_partial, has_given_up, work }
    }

    /// Adds a label if the tree is kept, and gives its number.
    #[inline]
    fn add_label(&mut self, rules: &Rules<'_, C>, parent: impl FnOnce() -> Parent) -> u32 {
        if rules.keeps_tree {
            self.tree.push(parent());
        }
        (self.tree.len() as u32).wrapping_sub(1)
    }

    /// Adds the walk of the last label, to an end that stands for `count`.
    #[inline]
    pub fn add_end(&mut self, rules: &Rules<'_, C>, node: Id, cost: C, count: u64) {
        if rules.counts {
            match self.counts.last_mut() {
                Some(so_far) if self.costs[0].last() == Some(&cost) => return *so_far += count,
                _ => self.counts.push(count),
            }
        }
        self.nodes.push(node);
        self.costs[0].push(cost);
        if rules.keeps_tree {
            self.labels.push(self.tree.len() as u32 - 1);
        }
    }
}

/// Which ends a search still needs.
#[derive(Default)]
struct Progress {
    /// For each node that is marked: [`OPEN`], [`DONE`], or the index of its last walk plus [`FIRST_WALK`].
    marks: NodeMap,
    marked: Vec<Id>,
    /// The mark of all others.
    default: u32,
    is_merged: bool,
    missing: usize,
}

const DONE: u32 = 1;
const OPEN: u32 = 2;
const FIRST_WALK: u32 = 3;

impl Progress {
    fn start(&mut self, wanted: &Wanted) {
        self.marked.drain(..).for_each(|node| self.marks.set(node, 0));
        (self.default, self.is_merged, self.missing) = (OPEN, false, usize::MAX);
        match wanted {
            Wanted::AllBut(NO_TERM) => (),
            Wanted::AllBut(node) => self.set(*node, DONE),
            Wanted::Any => (self.is_merged, self.missing) = (true, 1),
            Wanted::Among(nodes) => {
                nodes.iter().for_each(|node| self.set(*node, OPEN));
                (self.default, self.missing) = (DONE, self.marked.len());
            }
        }
    }

    #[inline]
    fn get(&self, node: Id) -> u32 {
        match self.marks.get(if self.is_merged { 0 } else { node }) {
            0 => self.default,
            mark => mark,
        }
    }

    #[inline]
    fn set(&mut self, node: Id, mark: u32) {
        let node = if self.is_merged { 0 } else { node };
        if self.marks.get(node) == 0 {
            self.marked.push(node);
        }
        self.marks.set(node, mark);
        self.missing -= usize::from(mark == DONE);
    }
}

/// The memory for the searches of one thread.
pub(super) struct Scratch<C> {
    sides: [Dijkstra<C>; 2],
    pareto: BiobjectiveDijkstra<C>,
    progress: Progress,
}

/// Fails if the query has halted, or if a cost is near the end of its type.
#[inline]
fn check<C: Cost>(rules: &Rules<'_, C>, cost: C) -> Attempt<()> {
    match () {
        () if cost.digit(C::BITS - 3) != 0 => Err(Setback::Widen),
        () if rules.control.halted() => Err(Stop::Halted.into()),
        () => Ok(()),
    }
}

impl<C: Cost> Scratch<C> {
    pub fn new() -> Self {
        Self {
            sides: [Dijkstra::new(), Dijkstra::new()],
            pareto: BiobjectiveDijkstra::new(),
            progress: Progress::default(),
        }
    }

    /// Runs a search. `opposite` is the product from the other end, if a query has a target.
    pub fn search<S: Space<C>>(
        &mut self,
        space: &mut S,
        opposite: Option<&mut S>,
        rules: &Rules<'_, C>,
        query: &Query,
    ) -> Attempt<Found<C>> {
        if let (Some(opposite), Some(target), &[start]) = (opposite, query.target, &query.starts[..])
            && let Some(found) = self.meet([space, opposite], [start, target], rules, query)?
        {
            return Ok(found);
        }
        self.progress.start(&query.wanted);
        match rules.second {
            Some(second) => self.by_two_costs(space, rules, query, second),
            None if rules.is_bottleneck[0] => self.by_one_cost(space, rules, query, C::max),
            None => self.by_one_cost(space, rules, query, C::add),
        }
    }

    fn by_one_cost(
        &mut self,
        space: &mut impl Space<C>,
        rules: &Rules<'_, C>,
        query: &Query,
        join: impl Fn(C, C) -> C,
    ) -> Attempt<Found<C>> {
        let (dijkstra, progress, mut found) = (&mut self.sides[0], &mut self.progress, Found::new());
        dijkstra.clear();
        dijkstra.cover(space.arrays().vertices.len());
        query
            .starts
            .iter()
            .for_each(|start| dijkstra.relax(*start, space.arrays().own(*start)[0], Parent::start(*start)));
        while let Some((vertex, cost)) = dijkstra.settle_next() {
            check(rules, cost)?;
            if cost.signed() > query.loosest[0] {
                return Ok(Found { is_partial: true, ..found });
            }
            let (label, node) = (found.add_label(rules, || dijkstra.parent(vertex)), space.end(vertex)?);
            if node != NO_TERM && progress.get(node) == OPEN {
                found.add_end(rules, node, cost, 1);
                progress.set(node, DONE);
                if progress.missing == 0 {
                    return Ok(Found { is_partial: true, ..found });
                }
            }
            if join(cost, rules.per_step[0]).signed() > query.loosest[0] {
                found.is_partial = true;
                continue;
            }
            space.expand(vertex)?;
            let (arrays, edges) = (space.arrays(), space.arrays().edges(vertex));
            found.work += 1 + edges.len();
            dijkstra.cover(arrays.vertices.len());
            let first = Parent { label, edge: edges.start as EdgeId };
            let edges = (&arrays.targets[edges.clone()], &arrays.weights[0][edges]);
            dijkstra.relax_edges(edges, first, |weight| join(cost, weight), |_, _| ());
        }
        Ok(found)
    }

    /// Breadth-first search on the data itself, for a path that repeats one `round` at `least` 0 or 1 times. Each round
    /// adds so much to the `length`. It needs no product, so it suits a search that nothing will repeat.
    pub fn by_levels(
        &mut self,
        searcher: &Searcher<'_>,
        (round, length, least): (NfaId, C, u64),
        mut frontier: Vec<Id>,
        rules: &Rules<'_, C>,
        query: &Query,
    ) -> Attempt<Found<C>> {
        let (progress, mut found, mut seen) = (&mut self.progress, Found::new(), NodeSet::default());
        let (mut cost, mut since, read_before) = (C::ZERO, 0, searcher.edges_read());
        progress.start(&query.wanted);
        seen.absorb(if least == 0 { &frontier } else { &[] });
        while cost.signed() <= query.loosest[0] {
            for &node in &seen.members()[since..] {
                if progress.missing > 0 && progress.get(node) == OPEN {
                    found.add_end(rules, node, cost, 1);
                    progress.set(node, DONE);
                }
            }
            (since, cost) = (seen.len(), cost + length);
            if frontier.is_empty() || progress.missing == 0 || cost.signed() > query.loosest[0] {
                break;
            }
            searcher.finish(searcher.search_from(round, &Env::default(), &frontier), |next| {
                seen.absorb(next.members())
            });
            check(rules, cost)?;
            frontier.splice(.., seen.members()[since..].iter().copied());
        }
        Ok(Found { work: seen.len() + (searcher.edges_read() - read_before) as usize, ..found })
    }

    /// Bidirectional Dijkstra (Nicholson, 1966), for a path that is a closure. A walk that ends a round from one side
    /// then goes on with any that ends one from the other. `None` if it meets a vertex in the middle of a round.
    fn meet<S: Space<C>>(
        &mut self,
        spaces: [&mut S; 2],
        starts: [Vertex; 2],
        rules: &Rules<'_, C>,
        query: &Query,
    ) -> Attempt<Option<Found<C>>> {
        let mut found = [Found::new(), Found::new()];
        for ((dijkstra, space), start) in self.sides.iter_mut().zip(&spaces).zip(starts) {
            dijkstra.clear();
            dijkstra.cover(space.arrays().vertices.len());
            dijkstra.relax(start, space.arrays().own(start)[0], Parent::start(start));
        }
        // The cost of the last vertex that each side has settled, and the best walk so far with its vertex on each side.
        let (mut radius, mut best) = ([C::ZERO; 2], None::<(C, [Vertex; 2])>);
        loop {
            if spaces.iter().any(|space| space.arrays().has_inner_vertices) {
                return Ok(None);
            }
            let side = usize::from(found[1].work < found[0].work);
            let [dijkstra, other] =
                self.sides.get_disjoint_mut([side, 1 - side]).map_err(|_| Setback::Unsuited)?;
            let Some((vertex, cost)) = dijkstra.settle_next() else { break };
            check(rules, cost)?;
            radius[side] = cost;
            let least = radius[0] + radius[1];
            if found[side].work > 0
                && (least.signed() > query.loosest[0] || best.is_some_and(|(best, _)| least >= best))
            {
                break;
            }
            let label = found[side].add_label(rules, || dijkstra.parent(vertex));
            spaces[side].expand(vertex)?;
            let (arrays, opposite) = (spaces[side].arrays(), spaces[1 - side].arrays());
            let edges = arrays.edges(vertex);
            found[side].work += 1 + edges.len();
            dijkstra.cover(arrays.vertices.len());
            let first = Parent { label, edge: edges.start as EdgeId };
            let improved = |target: Vertex, cost: C| {
                for twin in opposite.numbers.of_node(arrays.vertices[target as usize].0) {
                    let total = other.distance(twin).map(|rest| cost + rest - arrays.own(target)[0]);
                    if let Some(total) = total.filter(|total| best.is_none_or(|(best, _)| *total < best)) {
                        best = Some((total, if side == 0 { [target, twin] } else { [twin, target] }));
                    }
                }
            };
            dijkstra.relax_edges(
                (&arrays.targets[edges.clone()], &arrays.weights[0][edges]),
                first,
                |weight| cost + weight,
                improved,
            );
        }
        let [mut found, backward] = found;
        if let Some((cost, [vertex, twin])) = best {
            found.add_label(rules, || self.sides[0].parent(vertex));
            found.add_end(rules, spaces[1].arrays().vertices[starts[1] as usize].0, cost, 1);
            let parents = std::iter::successors(Some(self.sides[1].parent(twin)), |parent| {
                backward.tree.get(parent.label as usize).copied()
            });
            found.rest.extend(parents.filter(|parent| parent.label != NONE).map(|parent| parent.edge));
        }
        Ok(Some(Found { is_partial: true, work: found.work + backward.work, ..found }))
    }

    fn by_two_costs(
        &mut self,
        space: &mut impl Space<C>,
        rules: &Rules<'_, C>,
        query: &Query,
        second: Second,
    ) -> Attempt<Found<C>> {
        let (labels, progress, mut found) = (&mut self.pareto, &mut self.progress, Found::new());
        // Bottlenecks that keep every limit are all as good as each other.
        let floor = C::try_from(query.tightest).ok().filter(|_| second == Second::Filters).unwrap_or(C::ZERO);
        let is_allowed =
            |costs: &Costs<C>| costs[0].signed() <= query.loosest[0] && costs[1].signed() <= query.loosest[1];
        labels.start(second == Second::BreaksTies);
        labels.cover(space.arrays().vertices.len());
        for &start in &query.starts {
            let [first, second] = space.arrays().own(start);
            labels.relax(start, [first, second.max(floor)], Parent::start(start));
        }
        let mut settled = 0;
        found.is_partial = query.loosest != [i128::MAX; 2];
        while let Some((vertex, costs, parent)) = labels.settle_next() {
            check(rules, costs[0].max(if second == Second::Filters { C::ZERO } else { costs[1] }))?;
            settled += 1;
            if second == (Second::Competes { is_polynomial: false })
                && settled > LABELS_PER_VERTEX * (labels.reached() + 64)
            {
                return Ok(Found { has_given_up: true, ..Found::new() });
            }
            let (label, node) = (found.add_label(rules, || parent), space.end(vertex)?);
            let is_new = |mark: u32| {
                mark == OPEN || mark != DONE && costs[1] < found.costs[1][(mark - FIRST_WALK) as usize]
            };
            if node != NO_TERM && is_allowed(&costs) && is_new(progress.get(node)) {
                let is_done = costs[1].signed() <= query.tightest;
                progress.set(node, if is_done { DONE } else { found.nodes.len() as u32 + FIRST_WALK });
                found.add_end(rules, node, costs[0], 1);
                found.costs[1].push(costs[1]);
                if progress.missing == 0 {
                    return Ok(Found { is_partial: true, ..found });
                }
            }
            if !is_allowed(&join(rules.is_bottleneck, costs, rules.per_step)) {
                continue;
            }
            space.expand(vertex)?;
            let (arrays, edges) = (space.arrays(), space.arrays().edges(vertex));
            found.work += 1 + edges.len();
            labels.cover(arrays.vertices.len());
            for edge in edges {
                let costs =
                    join(rules.is_bottleneck, costs, [arrays.weights[0][edge], arrays.weights[1][edge]]);
                if is_allowed(&costs) {
                    labels.relax(arrays.targets[edge], costs, Parent { label, edge: edge as EdgeId });
                }
            }
        }
        Ok(found)
    }
}
