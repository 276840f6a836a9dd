//! The strongly connected components of graph × automaton, found as starts ask for them.
//!
//! This is Tarjan's method with its own stack. It can stop and go on, and visits each vertex once in all.

use super::action::Action;
use super::compiled_test::TestId;
use super::dag::Dag;
use super::nfa::{Nfa, NfaId, PlaceId, Places};
use super::{Env, Searcher};
use crate::storage::Id;
use crate::storage::sets::NodeMap;

/// Components are numbered so that each leads only to lower ones.
pub(crate) type Component = u32;

/// Stands for every component from which no end is reached.
pub(crate) const DEAD: Component = 0;
/// Stands for every other one, when the goal is the first witness.
const ALIVE: Component = 1;

/// A mark is 0 before the visit, then this bit with a position in `open`, then the component plus one.
const OPEN: u32 = 1 << 31;
/// Past this many stored edges the caller must fall back on plain searches.
const MOST_EDGES: usize = 1 << 26;
/// What a vertex costs here, in the edges of a breadth-first search.
const VERTEX_EFFORT: usize = 6;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Goal {
    FirstWitness,
    AllEnds,
}

#[derive(Clone, Copy)]
struct Vertex {
    place: PlaceId,
    node: Id,
}

/// A vertex on the current way down.
struct Frame {
    place: PlaceId,
    /// Its position in `open`, and the lowest position that it is known to lead back to.
    position: u32,
    low: u32,
    pending_from: u32,
    links_from: u32,
}

pub(crate) struct Condensation {
    automaton: NfaId,
    goal: Goal,
    places: Places,
    marks: Vec<NodeMap>,
    frames: Vec<Frame>,
    /// The visited vertices whose component is not complete.
    open: Vec<Vertex>,
    /// The edges that the frames have yet to follow. A guard is asked only when its edge is.
    pending: Vec<(Vertex, Option<TestId>)>,
    /// The complete components that open vertices lead to.
    links: Vec<Component>,
    pub dag: Dag,
}

impl Condensation {
    pub fn new(automaton: NfaId, env: &Env, goal: Goal) -> Self {
        let mut places = Places::default();
        places.reset(env);
        let (marks, frames, open, pending, links) = Default::default();
        Self { automaton, goal, places, marks, frames, open, pending, links, dag: Dag::default() }
    }

    pub fn is_overgrown(&self) -> bool {
        self.pending.len() + self.links.len() + self.open.len() + self.dag.size() > MOST_EDGES
    }

    #[inline]
    fn mark(&self, vertex: Vertex) -> u32 {
        self.marks.get(vertex.place as usize).map_or(0, |marks| marks.get(vertex.node))
    }

    /// The component in which this term is an end, if any start so far reaches it.
    pub fn component_ending_at(&self, searcher: &Searcher<'_>, node: Id) -> Option<Component> {
        self.mark(Vertex { place: searcher.automaton(self.automaton).accept, node }).checked_sub(1)
    }

    /// The component of a start. `None` if the effort reaches `deadline` first, and then a later call goes on;
    /// or if the query has halted or the product is overgrown.
    #[inline]
    pub fn explore(&mut self, searcher: &Searcher<'_>, node: Id, deadline: u64) -> Option<Component> {
        let automaton = searcher.automaton(self.automaton);
        let mut start = Vertex { place: automaton.start, node };
        // In a hierarchy most starts have one way to go. They need no vertex of their own.
        if let Some((adjacency, hop)) = automaton.only_first_hop()
            && let &[next] = adjacency.of(node)
        {
            searcher.read(1);
            start = Vertex { place: hop.target, node: next };
            if hop.guard.is_some_and(|guard| {
                !searcher.passes(guard, self.places.get(automaton, automaton.start).1, next)
            }) {
                return Some(DEAD);
            }
        }
        match self.mark(start) {
            mark @ 1..OPEN => Some(mark - 1),
            _ => self.search(searcher, automaton, start, deadline),
        }
    }

    fn search<'a>(
        &mut self,
        searcher: &Searcher<'a>,
        automaton: &Nfa<'a>,
        start: Vertex,
        deadline: u64,
    ) -> Option<Component> {
        let mut until_check = 0;
        loop {
            if self.frames.is_empty() {
                match self.mark(start) {
                    0 => self.visit(searcher, automaton, start),
                    mark => return Some(mark - 1),
                }
            } else if searcher.effort() >= deadline {
                return None;
            } else if until_check == 0 {
                until_check = 64;
                if searcher.halted() || self.is_overgrown() {
                    return None;
                }
            } else {
                until_check -= 1;
                self.advance(searcher, automaton);
            }
        }
    }

    /// Follows edges of the deepest frame until one leads to a new vertex, or else leaves that frame.
    #[inline]
    fn advance<'a>(&mut self, searcher: &Searcher<'a>, automaton: &Nfa<'a>) {
        let Some(mut frame) = self.frames.pop() else { return };
        while self.pending.len() > frame.pending_from as usize
            && let Some((vertex, guard)) = self.pending.pop()
        {
            let mark = self.mark(vertex);
            let fails =
                |guard| !searcher.passes(guard, self.places.get(automaton, frame.place).1, vertex.node);
            let tells_nothing = mark == DEAD + 1 || mark >= OPEN | frame.low;
            if tells_nothing || guard.is_some_and(fails) {
                continue;
            }
            if mark == 0 {
                self.frames.push(frame);
                return self.visit(searcher, automaton, vertex);
            } else if mark & OPEN != 0 {
                frame.low = frame.low.min(mark & !OPEN);
            } else if self.goal == Goal::FirstWitness {
                return self.succeed();
            } else {
                self.links.push(mark - 1);
            }
        }
        match self.frames.last_mut() {
            Some(parent) if frame.low < frame.position => parent.low = parent.low.min(frame.low),
            _ => self.close(automaton, &frame),
        }
    }

    #[inline]
    fn visit<'a>(&mut self, searcher: &Searcher<'a>, automaton: &Nfa<'a>, vertex: Vertex) {
        let position = self.open.len() as u32;
        if self.marks.len() <= vertex.place as usize {
            self.marks.resize_with(vertex.place as usize + 1, NodeMap::default);
        }
        self.marks[vertex.place as usize].set(vertex.node, OPEN | position);
        self.open.push(vertex);
        searcher.spend(VERTEX_EFFORT);
        if self.goal == Goal::FirstWitness && vertex.place == automaton.accept {
            return self.succeed();
        }
        let (pending_from, links_from) = (self.pending.len() as u32, self.links.len() as u32);
        self.frames.push(Frame { place: vertex.place, position, low: position, pending_from, links_from });
        let (state, env) = self.places.get(automaton, vertex.place);
        let env = env.clone();
        // The edge that is pushed last is followed first, and a free move to the end may be the witness.
        for transition in &state.transitions {
            let mut push = |env: &Env, nodes: &[Id]| {
                let place = self.places.number(automaton, transition.target, env);
                self.pending.extend(nodes.iter().map(|&node| (Vertex { place, node }, transition.guard)));
            };
            match &automaton.actions[transition.action as usize] {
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

    /// Every open vertex leads to the current way down, and so to the witness at its end.
    fn succeed(&mut self) {
        self.open.drain(..).for_each(|vertex| self.marks[vertex.place as usize].set(vertex.node, ALIVE + 1));
        self.frames.clear();
        self.pending.clear();
    }

    #[inline]
    fn close(&mut self, automaton: &Nfa<'_>, frame: &Frame) {
        let members = &self.open[frame.position as usize..];
        let ends = members.iter().filter(|vertex| vertex.place == automaton.accept).map(|vertex| vertex.node);
        let component = self.dag.add(ends, &mut self.links[frame.links_from as usize..]);
        members.iter().for_each(|vertex| self.marks[vertex.place as usize].set(vertex.node, component + 1));
        self.open.truncate(frame.position as usize);
        self.links.truncate(frame.links_from as usize);
        if component != DEAD && !self.frames.is_empty() {
            self.links.push(component);
        }
    }
}
