//! The condensation of graph × NFA: its strongly connected components, and the DAG between them.
//!
//! All the vertices of a component reach the same ends, so searches from many starts can share their work.
//! The components come from [`Tarjan`], for the part of the product that the starts so far reach. This file
//! only presents the product to it as an [`ImplicitGraph`].

use super::compiled_test::TestId;
use super::nfa::{ConfigId, Configurations, Nfa, NfaId};
use super::transition::Action;
use super::{Env, Searcher, strategy};
use crate::algo::dag::Dag;
pub(crate) use crate::algo::scc::DEAD;
use crate::algo::scc::{Component, ImplicitGraph, Tarjan, component_of};
use crate::algo::sets::NodeMap;
use crate::storage::Id;

/// Past this many stored vertices and edges the caller must fall back on plain searches.
const MAX_SIZE: usize = 1 << 26;
/// The effort of visiting a vertex, where an edge of a breadth-first search takes 1.
const VERTEX_EFFORT: usize = 6;
/// Cancellation and the size are checked once in this many steps.
const STEPS_PER_CHECK: u32 = 64;

/// What the caller wants to know of each start.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Goal {
    /// Whether it reaches any end. The search stops at the first, and the DAG stays empty.
    FirstWitness,
    /// Which ends it reaches.
    AllEnds,
}

/// A vertex of graph × NFA.
#[derive(Clone, Copy)]
struct ProductVertex {
    config: ConfigId,
    node: Id,
}

/// The components that have been found for one NFA. A start that reaches no end is in [`DEAD`].
pub(crate) struct Condensation {
    nfa: NfaId,
    goal: Goal,
    configs: Configurations,
    /// Tarjan's mark for each vertex, by configuration and then by node.
    marks: Vec<NodeMap>,
    tarjan: Tarjan<ProductVertex, Option<TestId>>,
    pub dag: Dag,
}

#[inline]
fn mark_of(marks: &[NodeMap], vertex: ProductVertex) -> u32 {
    marks.get(vertex.config as usize).map_or(0, |marks| marks.get(vertex.node))
}

impl Condensation {
    pub fn new(nfa: NfaId, env: &Env, goal: Goal) -> Self {
        let mut configs = Configurations::default();
        configs.reset(env);
        Self { nfa, goal, configs, marks: Vec::new(), tarjan: Tarjan::default(), dag: Dag::default() }
    }

    /// Whether it has grown too large to go on.
    pub fn is_overgrown(&self) -> bool {
        self.tarjan.size() + self.dag.size() > MAX_SIZE
    }

    /// The component in which this term is an end, if any start so far reaches it.
    pub fn component_ending_at(&self, searcher: &Searcher<'_>, node: Id) -> Option<Component> {
        component_of(mark_of(&self.marks, ProductVertex { config: searcher.nfa(self.nfa).accept, node }))
    }

    /// For each component, the number of ends that it reaches. Only those of the `wanted` ones are valid.
    pub fn count_reached(&self, searcher: &Searcher<'_>, wanted: &[Component]) -> Vec<u32> {
        let control = searcher.graph.control();
        self.dag.count_reached(wanted, strategy::count_options(&searcher.settings), || control.halted())
    }

    /// The component of a start.
    ///
    /// `None` if the searcher's effort reaches `deadline` first, and then a later call goes on from there.
    /// Also `None` if the query has halted or the condensation is overgrown.
    #[inline]
    pub fn explore(&mut self, searcher: &Searcher<'_>, node: Id, deadline: u64) -> Option<Component> {
        let nfa = searcher.nfa(self.nfa);
        let mut start = ProductVertex { config: nfa.start, node };
        // In a hierarchy most starts have one edge. They take the component at its end, and need no vertex.
        if let Some((adjacency, hop)) = nfa.only_first_hop()
            && let &[next] = adjacency.of(node)
        {
            searcher.read(1);
            start = ProductVertex { config: hop.target, node: next };
            if hop
                .guard
                .is_some_and(|guard| !searcher.passes(guard, self.configs.get(nfa, nfa.start).1, next))
            {
                return Some(DEAD);
            }
        }
        component_of(mark_of(&self.marks, start)).or_else(|| self.search(searcher, nfa, start, deadline))
    }

    fn search<'a>(
        &mut self,
        searcher: &Searcher<'a>,
        nfa: &Nfa<'a>,
        start: ProductVertex,
        deadline: u64,
    ) -> Option<Component> {
        let Self { goal, configs, marks, tarjan, dag, .. } = self;
        let mut product = ProductGraph { searcher, nfa, goal: *goal, configs, marks, dag };
        let mut steps = 0_u32;
        tarjan.run(&mut product, start, |tarjan, product| {
            steps = steps.wrapping_add(1);
            searcher.effort() >= deadline
                || steps % STEPS_PER_CHECK == 1
                    && (searcher.halted() || tarjan.size() + product.dag.size() > MAX_SIZE)
        })
    }
}

/// Graph × NFA, for the length of one call of [`Tarjan::run`].
struct ProductGraph<'s, 'a> {
    searcher: &'s Searcher<'a>,
    nfa: &'s Nfa<'a>,
    goal: Goal,
    configs: &'s mut Configurations,
    marks: &'s mut Vec<NodeMap>,
    dag: &'s mut Dag,
}

impl ImplicitGraph for ProductGraph<'_, '_> {
    type Vertex = ProductVertex;
    type Guard = Option<TestId>;

    #[inline]
    fn mark(&self, vertex: ProductVertex) -> u32 {
        mark_of(self.marks, vertex)
    }

    #[inline]
    fn set_mark(&mut self, vertex: ProductVertex, mark: u32) {
        if self.marks.len() <= vertex.config as usize {
            self.marks.resize_with(vertex.config as usize + 1, NodeMap::default);
        }
        self.marks[vertex.config as usize].set(vertex.node, mark);
    }

    /// It is asked once for each vertex, so it also accounts for the visit.
    #[inline]
    fn is_goal(&self, vertex: ProductVertex) -> bool {
        self.searcher.spend(VERTEX_EFFORT);
        self.goal == Goal::FirstWitness && vertex.config == self.nfa.accept
    }

    #[inline]
    fn append_edges(&mut self, vertex: ProductVertex, edges: &mut Vec<(ProductVertex, Option<TestId>)>) {
        let (searcher, nfa) = (self.searcher, self.nfa);
        let (state, env) = self.configs.get(nfa, vertex.config);
        let env = env.clone();
        // The edge that is pushed last is followed first, and an ε-transition to the end may be the witness.
        for transition in &state.transitions {
            let mut push = |env: &Env, nodes: &[Id]| {
                let config = self.configs.number(nfa, transition.target, env);
                edges.extend(nodes.iter().map(|&node| (ProductVertex { config, node }, transition.guard)));
            };
            match &nfa.actions[transition.action as usize] {
                Action::Stay => push(&env, &[vertex.node]),
                Action::Follow(adjacency) => {
                    let neighbours = adjacency.of(vertex.node);
                    searcher.read(neighbours.len());
                    push(&env, neighbours);
                }
                action => searcher.apply(action, &env, &[vertex.node], &mut |env, nodes| push(env, nodes)),
            }
        }
    }

    #[inline]
    fn has_edge(&self, from: ProductVertex, to: ProductVertex, guard: Option<TestId>) -> bool {
        guard.is_none_or(|guard| {
            self.searcher.passes(guard, self.configs.get(self.nfa, from.config).1, to.node)
        })
    }

    #[inline]
    fn add_component(&mut self, members: &[ProductVertex], successors: &mut [Component]) -> Component {
        let ends = members.iter().filter(|vertex| vertex.config == self.nfa.accept).map(|vertex| vertex.node);
        self.dag.add(ends, successors)
    }
}
