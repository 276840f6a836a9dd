//! Strongly connected components, by Tarjan's algorithm (Tarjan, 1972). Time and memory are linear in the
//! vertices and edges that are visited.
//!
//! [`components`] is for a whole graph that is already in memory. It is built on [`Tarjan`], which is for a
//! graph that is too large to list: that explores only what a start reaches, shares the work between starts,
//! and can pause after any step. It keeps its own call stack, so a long chain cannot overflow the thread's.
//!
//! A component is completed after all those that it leads to, so they come in reverse topological order.

/// The number of a strongly connected component.
pub(crate) type Component = u32;

/// A component that the graph has no use for. It is never reported as a successor of another.
pub(crate) const DEAD: Component = 0;
/// Stands for the component of every vertex that leads to a [goal](ImplicitGraph::is_goal).
pub(crate) const REACHES_GOAL: Component = ON_STACK - 2;

/// A vertex's mark is [`UNVISITED`]; then this bit with its position on the stack; then its component plus
/// one.
const ON_STACK: u32 = 1 << 31;
const UNVISITED: u32 = 0;

/// A graph whose edges are listed on demand, and that stores what [`Tarjan`] finds out about it.
pub(crate) trait ImplicitGraph {
    type Vertex: Copy;
    /// What [`has_edge`](Self::has_edge) needs to know of an edge besides its two vertices.
    type Guard: Copy;

    /// The last mark that was set for a vertex, or 0.
    fn mark(&self, vertex: Self::Vertex) -> u32;

    fn set_mark(&mut self, vertex: Self::Vertex, mark: u32);

    /// Appends the edges that may leave a vertex. The last is followed first. It is called once for a vertex.
    fn append_edges(&mut self, vertex: Self::Vertex, edges: &mut Vec<(Self::Vertex, Self::Guard)>);

    /// Whether a listed edge really exists. It is asked only when the answer matters, so it may be costly.
    fn has_edge(&self, _from: Self::Vertex, _to: Self::Vertex, _guard: Self::Guard) -> bool {
        true
    }

    /// Whether the search may stop at this vertex, for a caller that asks only whether a goal is reached.
    /// It is asked once, when the vertex is first visited.
    /// At a goal, every vertex on the stack gets [`REACHES_GOAL`], and its other edges are never followed.
    fn is_goal(&self, _vertex: Self::Vertex) -> bool {
        false
    }

    /// Takes a complete component, and the components that its edges lead to, with repeats.
    /// Returns its number, which is below [`REACHES_GOAL`] and need not be new.
    fn add_component(&mut self, members: &[Self::Vertex], successors: &mut [Component]) -> Component;
}

/// The component of a vertex, once that is complete.
#[inline]
pub(crate) fn component_of(mark: u32) -> Option<Component> {
    (1..ON_STACK).contains(&mark).then(|| mark - 1)
}

/// The state of the depth-first search. The caller must stop before its [`size`](Self::size) reaches 2³¹.
pub(crate) struct Tarjan<V, G> {
    /// The call stack: a frame for each vertex on the path from the start.
    frames: Vec<Frame>,
    /// Tarjan's stack: the visited vertices whose component is not complete.
    stack: Vec<V>,
    /// The edges that the frames have yet to follow.
    edges: Vec<(V, G)>,
    /// The complete components that the vertices on the stack lead to.
    successors: Vec<Component>,
}

struct Frame {
    /// Where the vertex is on the stack. It serves as Tarjan's index.
    position: u32,
    /// The lowest position that the vertex is known to lead back to.
    low_link: u32,
    /// Where this frame's part of `edges` starts, and its part of `successors`.
    first_edge: u32,
    first_successor: u32,
}

impl<V, G> Default for Tarjan<V, G> {
    fn default() -> Self {
        Self { frames: Vec::new(), stack: Vec::new(), edges: Vec::new(), successors: Vec::new() }
    }
}

impl<V: Copy, G: Copy> Tarjan<V, G> {
    /// The number of vertices and edges that it holds.
    pub fn size(&self) -> usize {
        self.stack.len() + self.edges.len() + self.successors.len()
    }

    /// The component of `start`.
    ///
    /// `None` if `pause`, which is asked before each step, says to. The next call, for any start, first
    /// finishes the search that was paused.
    #[inline]
    pub fn run<T: ImplicitGraph<Vertex = V, Guard = G>>(
        &mut self,
        graph: &mut T,
        start: V,
        mut pause: impl FnMut(&Self, &T) -> bool,
    ) -> Option<Component> {
        loop {
            if self.frames.is_empty() {
                match graph.mark(start) {
                    UNVISITED => self.visit(graph, start),
                    mark => return component_of(mark),
                }
            } else if pause(self, graph) {
                return None;
            } else {
                self.step(graph);
            }
        }
    }

    /// Follows the edges of the deepest frame until one leads to a new vertex, or else returns from that
    /// frame.
    #[inline]
    fn step(&mut self, graph: &mut impl ImplicitGraph<Vertex = V, Guard = G>) {
        let Some(mut frame) = self.frames.pop() else { return };
        while self.edges.len() > frame.first_edge as usize
            && let Some((next, guard)) = self.edges.pop()
        {
            let mark = graph.mark(next);
            let changes_nothing = mark == DEAD + 1 || mark >= ON_STACK | frame.low_link;
            if changes_nothing || !graph.has_edge(self.stack[frame.position as usize], next, guard) {
                continue;
            }
            if mark == UNVISITED {
                self.frames.push(frame);
                return self.visit(graph, next);
            } else if mark & ON_STACK != 0 {
                frame.low_link = mark & !ON_STACK;
            } else if mark == REACHES_GOAL + 1 {
                return self.stop_at_goal(graph);
            } else {
                self.successors.push(mark - 1);
            }
        }
        match self.frames.last_mut() {
            Some(parent) if frame.low_link < frame.position => {
                parent.low_link = parent.low_link.min(frame.low_link)
            }
            _ => self.complete_component(graph, &frame),
        }
    }

    #[inline]
    fn visit(&mut self, graph: &mut impl ImplicitGraph<Vertex = V, Guard = G>, vertex: V) {
        let position = self.stack.len() as u32;
        graph.set_mark(vertex, ON_STACK | position);
        self.stack.push(vertex);
        if graph.is_goal(vertex) {
            return self.stop_at_goal(graph);
        }
        let (first_edge, first_successor) = (self.edges.len() as u32, self.successors.len() as u32);
        self.frames.push(Frame { position, low_link: position, first_edge, first_successor });
        graph.append_edges(vertex, &mut self.edges);
    }

    /// Every vertex on the stack leads to the current path, and so to the goal at its end.
    fn stop_at_goal(&mut self, graph: &mut impl ImplicitGraph<Vertex = V, Guard = G>) {
        self.stack.drain(..).for_each(|vertex| graph.set_mark(vertex, REACHES_GOAL + 1));
        self.frames.clear();
        self.edges.clear();
        self.successors.clear();
    }

    /// Pops the component whose first vertex is that of `root`.
    #[inline]
    fn complete_component(&mut self, graph: &mut impl ImplicitGraph<Vertex = V, Guard = G>, root: &Frame) {
        let members = &self.stack[root.position as usize..];
        let component = graph.add_component(members, &mut self.successors[root.first_successor as usize..]);
        members.iter().for_each(|vertex| graph.set_mark(*vertex, component + 1));
        self.stack.truncate(root.position as usize);
        self.successors.truncate(root.first_successor as usize);
        if component != DEAD && !self.frames.is_empty() {
            self.successors.push(component);
        }
    }
}

/// The component of each of the vertices `0..vertices`, of which there are fewer than 2³¹.
///
/// Components are numbered from 0 without gaps, and an edge never leads to a higher one.
pub(crate) fn components<I: IntoIterator<Item = u32>>(
    vertices: usize,
    successors: impl FnMut(u32) -> I,
) -> Vec<Component> {
    let mut graph = WholeGraph { successors, marks: vec![UNVISITED; vertices], last_component: DEAD };
    let mut tarjan = Tarjan::default();
    for vertex in 0..vertices as u32 {
        tarjan.run(&mut graph, vertex, |_, _| false);
    }
    // A mark is its component plus one, and the components started after `DEAD`.
    graph.marks.into_iter().map(|mark| mark - 2).collect()
}

struct WholeGraph<F> {
    successors: F,
    marks: Vec<u32>,
    last_component: Component,
}

impl<I: IntoIterator<Item = u32>, F: FnMut(u32) -> I> ImplicitGraph for WholeGraph<F> {
    type Vertex = u32;
    type Guard = ();

    fn mark(&self, vertex: u32) -> u32 {
        self.marks[vertex as usize]
    }

    fn set_mark(&mut self, vertex: u32, mark: u32) {
        self.marks[vertex as usize] = mark;
    }

    fn append_edges(&mut self, vertex: u32, edges: &mut Vec<(u32, ())>) {
        edges.extend((self.successors)(vertex).into_iter().map(|next| (next, ())));
    }

    fn add_component(&mut self, _: &[u32], _: &mut [Component]) -> Component {
        self.last_component += 1;
        self.last_component
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::algo::testing::config;

    const VERTICES: u32 = 14;

    /// Two vertices, and whether the edge exists.
    type GuardedEdge = (u32, u32, bool);

    fn edges() -> impl Strategy<Value = Vec<GuardedEdge>> {
        vec((0..VERTICES, 0..VERTICES, prop::bool::weighted(0.8)), 0..36)
    }

    fn reached(edges: &[GuardedEdge], start: u32) -> BTreeSet<u32> {
        let mut reached = BTreeSet::from([start]);
        for _ in 0..VERTICES {
            for &(from, to, exists) in edges {
                if exists && reached.contains(&from) {
                    reached.insert(to);
                }
            }
        }
        reached
    }

    /// Records each component with its successors.
    #[derive(Default)]
    struct EdgeList {
        edges: Vec<GuardedEdge>,
        goals: Vec<u32>,
        marks: [u32; VERTICES as usize],
        expanded: BTreeSet<u32>,
        components: Vec<(Vec<u32>, Vec<Component>)>,
    }

    impl ImplicitGraph for EdgeList {
        type Vertex = u32;
        type Guard = bool;

        fn mark(&self, vertex: u32) -> u32 {
            self.marks[vertex as usize]
        }

        fn set_mark(&mut self, vertex: u32, mark: u32) {
            self.marks[vertex as usize] = mark;
        }

        fn append_edges(&mut self, vertex: u32, edges: &mut Vec<(u32, bool)>) {
            assert!(self.expanded.insert(vertex), "{vertex} was expanded twice");
            edges.extend(self.edges.iter().filter(|edge| edge.0 == vertex).map(|edge| (edge.1, edge.2)));
        }

        fn has_edge(&self, from: u32, to: u32, exists: bool) -> bool {
            assert!(self.edges.contains(&(from, to, exists)));
            exists
        }

        fn is_goal(&self, vertex: u32) -> bool {
            self.goals.contains(&vertex)
        }

        fn add_component(&mut self, members: &[u32], successors: &mut [Component]) -> Component {
            self.components.push((members.to_vec(), successors.to_vec()));
            self.components.len() as Component
        }
    }

    /// Asks for each start, and gives up on it after so many steps. Then asks for every vertex.
    fn run_with_pauses(graph: &mut EdgeList, paused: &[(u32, usize)]) -> Vec<Component> {
        let mut tarjan = Tarjan::default();
        for &(start, steps) in paused {
            let mut steps = 0..steps;
            tarjan.run(graph, start, |_, _| steps.next().is_none());
        }
        (0..VERTICES).map(|start| tarjan.run(graph, start, |_, _| false).unwrap()).collect()
    }

    proptest! {
        #![proptest_config(config(256))]

        #[test]
        fn components_are_the_classes_of_mutual_reachability(edges in edges()) {
            let existing = || edges.iter().filter(|edge| edge.2);
            let found = components(VERTICES as usize, |vertex| {
                existing().filter(move |edge| edge.0 == vertex).map(|edge| edge.1)
            });
            let reached: Vec<_> = (0..VERTICES).map(|start| reached(&edges, start)).collect();
            for (a, b) in (0..found.len()).flat_map(|a| (0..a).map(move |b| (a, b))) {
                prop_assert_eq!(found[a] == found[b], reached[a] == reached[b]);
            }
            prop_assert!(existing().all(|edge| found[edge.0 as usize] >= found[edge.1 as usize]));
            let numbers = BTreeSet::from_iter(found);
            prop_assert!(numbers.iter().copied().eq(0..numbers.len() as u32));
        }

        #[test]
        fn a_paused_search_keeps_reachability(edges in edges(), paused in vec((0..VERTICES, 0..6_usize), 0..6)) {
            let mut graph = EdgeList { edges: edges.clone(), ..EdgeList::default() };
            for (start, component) in (0..).zip(run_with_pauses(&mut graph, &paused)) {
                let (mut pending, mut found) = (BTreeSet::from([component]), BTreeSet::new());
                while let Some(component) = pending.pop_last() {
                    let (members, successors) = &graph.components[component as usize - 1];
                    prop_assert!(successors.iter().all(|next| *next < component));
                    found.extend(members);
                    pending.extend(successors);
                }
                prop_assert_eq!(found, reached(&edges, start));
            }
        }

        #[test]
        fn stopping_at_goals_marks_what_leads_to_one(
            edges in edges(),
            goals in vec(0..VERTICES, 0..3),
            paused in vec((0..VERTICES, 0..6_usize), 0..6),
        ) {
            let mut graph = EdgeList { edges: edges.clone(), goals: goals.clone(), ..EdgeList::default() };
            for (start, component) in (0..).zip(run_with_pauses(&mut graph, &paused)) {
                let expected = reached(&edges, start).iter().any(|vertex| goals.contains(vertex));
                prop_assert_eq!(component == REACHES_GOAL, expected);
            }
        }
    }

    #[test]
    fn a_long_cycle_needs_no_deep_recursion() {
        let length = 500_000;
        let found = components(length as usize, |vertex| [(vertex + 1) % length]);
        assert!(found.iter().all(|component| *component == 0));
    }
}
