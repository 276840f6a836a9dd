//! The graph × the deterministic automaton of one route, as a [`Net`].

use std::cell::RefCell;
use std::rc::Rc;

use smallvec::SmallVec;

use super::subsets::{KernelId, Set, SetId, Subsets};
use crate::path::{Direction, PathExpr, PathExprKind};
use crate::reach::nfa::NfaId;
use crate::reach::transition::CompiledHop;
use crate::reach::{Env, Searcher};
use crate::route::select::{Budget, Link, NONE, Net, Position, Result, Vertex};
use crate::storage::sets::NodeMap;
use crate::storage::{Adjacency, Id, NO_TERM};

/// Stands for the predicate of a jump. No term has it.
pub(super) const JUMP: Id = NO_TERM - 1;

/// A place on a route: a node, and the step that leaves it.
///
/// The last node has no predicate. Before the first there is only a `next`, and after the last there is nothing.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Cursor {
    pub node: Id,
    pub predicate: Id,
    pub next: Id,
    pub reifier: Id,
    pub backward: bool,
}

impl Cursor {
    pub const NOTHING: Self =
        Self { node: NO_TERM, predicate: NO_TERM, next: NO_TERM, reifier: NO_TERM, backward: false };

    pub fn is_step(&self) -> bool {
        self.predicate != NO_TERM
    }
}

/// For each position, the cursor of each route.
pub(super) type Cursors = Rc<RefCell<Vec<Cursor>>>;

enum Step<'a> {
    /// The edges of one predicate, in a graph with no reifiers.
    Plain(Id, Direction, Adjacency<'a>),
    Edges(CompiledHop<'a>),
    Jump(NfaId),
}

/// A path, ready to be followed step by step.
pub(super) struct Walker<'a> {
    searcher: Rc<Searcher<'a>>,
    pub subsets: Subsets,
    steps: Vec<Step<'a>>,
    /// Whether two of the steps may take the same edge.
    may_overlap: bool,
    pub found: Vec<(Cursor, KernelId)>,
}

impl<'a> Walker<'a> {
    pub fn new(searcher: &Rc<Searcher<'a>>, rel: &PathExpr) -> Self {
        let subsets = Subsets::new(searcher, rel);
        let step = |rel: &PathExpr| match rel.kind() {
            PathExprKind::Hop(hop) => {
                match searcher.plain_predicate(hop).filter(|_| !searcher.has_reifiers()) {
                    Some(predicate) => Step::Plain(
                        predicate,
                        hop.direction,
                        searcher.graph.adjacency(predicate, hop.direction).clone(),
                    ),
                    None => Step::Edges(searcher.edges_for(hop)),
                }
            }
            _ => Step::Jump(searcher.compile(rel)),
        };
        let steps = subsets.moves.steps.iter().map(step).collect();
        let is_plain = |rel: &PathExpr| matches!(rel.kind(), PathExprKind::Hop(hop) if searcher.plain_predicate(hop).is_some());
        let may_overlap = !subsets.moves.steps.iter().all(is_plain);
        Self { searcher: Rc::clone(searcher), subsets, steps, may_overlap, found: Vec::new() }
    }

    /// The state after a step to a node, or [`NONE`].
    #[inline]
    pub fn enter(&mut self, kernel: KernelId, node: Id, budget: &Budget) -> Result<SetId> {
        self.subsets.enter(&self.searcher, kernel, node, budget)
    }

    /// The step from a node in a state, if it is plain to see that there is exactly one and no route ends here.
    #[inline]
    pub fn only_way_on(&self, node: Id, set: SetId) -> Option<(Cursor, KernelId)> {
        let Set { accepts: false, exits } = self.subsets.sets.get(set as usize)? else { return None };
        let [exit] = &exits[..] else { return None };
        let Step::Plain(predicate, direction, adjacency) = &self.steps[exit.step] else { return None };
        let &[next] = adjacency.of(node) else { return None };
        self.searcher.read(1);
        Some((
            Cursor {
                node,
                predicate: *predicate,
                next,
                reifier: NO_TERM,
                backward: *direction == Direction::Backward,
            },
            exit.kernel,
        ))
    }

    /// A product is linear in the graph while it has few states. Past that, its links draw on the budget.
    #[inline]
    pub fn spend_on(&self, set: SetId, links: usize, budget: &Budget) -> Result<()> {
        const FREE_STATES: SetId = 64;
        if set < FREE_STATES { budget.check() } else { budget.spend(1 + links / 2) }
    }

    /// Leaves in `found` the steps that a route can take from a node in a state, each once.
    #[inline]
    pub fn find_steps(&mut self, node: Id, set: SetId, budget: &Budget) -> Result<()> {
        let (searcher, found, exits) =
            (&self.searcher, &mut self.found, &self.subsets.sets[set as usize].exits);
        found.clear();
        for exit in exits {
            let step = |predicate: Id, direction: Direction, next: Id, reifier: Id| {
                (
                    Cursor { node, predicate, next, reifier, backward: direction == Direction::Backward },
                    exit.kernel,
                )
            };
            match &self.steps[exit.step] {
                Step::Plain(predicate, direction, adjacency) => {
                    let neighbours = adjacency.of(node);
                    searcher.read(neighbours.len());
                    found.extend(neighbours.iter().map(|next| step(*predicate, *direction, *next, NO_TERM)));
                }
                Step::Edges(edges) => {
                    searcher.visit_parallel_edges(edges, &exit.env, node, |predicate, next, reifier| {
                        found.push(step(predicate, edges.direction, next, reifier));
                    })
                }
                Step::Jump(automaton) => searcher.with_buffer(|targets| {
                    searcher.append_reached(*automaton, &exit.env, node, targets);
                    found.extend(targets.iter().map(|next| step(JUMP, Direction::Forward, *next, NO_TERM)));
                    budget.spend(targets.len())
                })?,
            }
        }
        if self.may_overlap && exits.len() > 1 {
            found.sort_unstable();
            let merged = found.chunk_by(|a, b| a.0 == b.0).map(|same| {
                (
                    same[0].0,
                    self.subsets.union(same.iter().map(|(_, kernel)| *kernel).collect::<SmallVec<_>>()),
                )
            });
            self.found = merged.collect();
        }
        Ok(())
    }
}

/// Which routes end at a goal, and in what group.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Goals {
    /// The group is the last node.
    Each,
    Only(Id),
    /// All are in group 0.
    Merged,
}

/// The position of a link is its number.
pub(super) struct Product<'a> {
    walker: Rc<RefCell<Walker<'a>>>,
    goals: Goals,
    pub net: Net,
    pub cursors: Cursors,
    /// The node and the state of each vertex. A source and a goal have neither.
    vertices: Vec<(Id, SetId)>,
    /// For each state, each node's vertex plus one.
    numbers: Vec<Numbers>,
    goal_numbers: NodeMap,
}

/// With counters or registers most states are met at one node.
#[derive(Default)]
struct Numbers {
    first: Option<(Id, Vertex)>,
    others: NodeMap,
}

impl<'a> Product<'a> {
    pub fn new(walker: &Rc<RefCell<Walker<'a>>>, goals: Goals) -> Self {
        let (net, cursors, vertices, numbers, goal_numbers) = Default::default();
        Self { walker: Rc::clone(walker), goals, net, cursors, vertices, numbers, goal_numbers }
    }

    #[inline]
    pub fn node(&self, vertex: Vertex) -> Id {
        self.vertices[vertex as usize].0
    }

    #[inline(always)]
    fn vertex(&mut self, node: Id, set: SetId) -> Vertex {
        if self.numbers.len() <= set as usize {
            self.numbers.resize_with(set as usize + 1, Numbers::default);
        }
        let (numbers, fresh) = (&mut self.numbers[set as usize], self.vertices.len() as Vertex);
        match (numbers.others.get(node), numbers.first) {
            (known @ 1.., _) => return known - 1,
            (_, Some((first, vertex))) if first == node => return vertex,
            (_, Some(_)) => numbers.others.set(node, fresh + 1),
            (_, None) => numbers.first = Some((node, fresh)),
        }
        self.vertices.push((node, set));
        self.net.add_vertex(None)
    }

    fn outside(&mut self, group: Option<Id>) -> Vertex {
        self.vertices.push((NO_TERM, NONE));
        self.net.add_vertex(group)
    }

    fn goal(&mut self, node: Id) -> Option<Vertex> {
        let group = match self.goals {
            Goals::Only(only) if only != node => return None,
            Goals::Each | Goals::Only(_) => node,
            Goals::Merged => 0,
        };
        if self.goal_numbers.get(group) == 0 {
            let goal = self.outside(Some(group));
            self.goal_numbers.set(group, goal + 1);
        }
        Some(self.goal_numbers.get(group) - 1)
    }

    /// The vertex at which the routes from a node start, if any can.
    pub fn start(&mut self, node: Id, env: &Env, budget: &Budget) -> Result<Option<Vertex>> {
        let walker = Rc::clone(&self.walker);
        let Walker { searcher, subsets, .. } = &mut *walker.borrow_mut();
        let kernel = subsets.start(env);
        let set = subsets.enter(searcher, kernel, node, budget)?;
        Ok((set != NONE).then(|| self.vertex(node, set)))
    }

    /// Adds a vertex that leads to each of the starts.
    pub fn source(&mut self, starts: impl Iterator<Item = Id>, env: &Env, budget: &Budget) -> Result<Vertex> {
        let (source, since) = (self.outside(None), self.net.size());
        for next in starts {
            if let Some(target) = self.start(next, env, budget)? {
                self.net.add_link(Link { target, position: self.net.size() as Position });
                self.cursors.borrow_mut().push(Cursor { next, ..Cursor::NOTHING });
            }
        }
        self.net.close(source, since);
        Ok(source)
    }

    #[inline]
    pub fn expand(&mut self, vertex: Vertex, budget: &Budget) -> Result<()> {
        if self.net.is_closed(vertex) {
            return Ok(());
        }
        let (walker, cursors) = (Rc::clone(&self.walker), Rc::clone(&self.cursors));
        self.add_links(vertex, true, &mut walker.borrow_mut(), &mut cursors.borrow_mut(), budget)
    }

    /// Expands every vertex, in a product with one source and nothing else, as far as routes of `steps` go.
    pub fn expand_all(&mut self, steps: u64, budget: &Budget) -> Result<()> {
        let (walker, cursors) = (Rc::clone(&self.walker), Rc::clone(&self.cursors));
        let (walker, cursors) = (&mut *walker.borrow_mut(), &mut *cursors.borrow_mut());
        let (mut level, mut taken) = (1..self.vertices.len(), 0);
        while !level.is_empty() {
            for vertex in level.clone() {
                self.add_links(vertex as Vertex, taken < steps, walker, cursors, budget)?;
            }
            (level, taken) = (level.end..self.vertices.len(), taken + 1);
        }
        Ok(())
    }

    #[inline]
    fn add_links(
        &mut self,
        vertex: Vertex,
        goes_on: bool,
        walker: &mut Walker<'a>,
        cursors: &mut Vec<Cursor>,
        budget: &Budget,
    ) -> Result<()> {
        let ((node, set), since) = (self.vertices[vertex as usize], self.net.size());
        let Some(state) = walker.subsets.sets.get(set as usize) else { return Ok(()) };
        if let Some(target) = state.accepts.then(|| self.goal(node)).flatten() {
            self.net.add_link(Link { target, position: cursors.len() as Position });
            cursors.push(Cursor { node, ..Cursor::NOTHING });
        }
        if goes_on {
            walker.find_steps(node, set, budget)?;
            for &(cursor, kernel) in &walker.found {
                let set = walker.subsets.enter(&walker.searcher, kernel, cursor.next, budget)?;
                if set != NONE {
                    let target = self.vertex(cursor.next, set);
                    self.net.add_link(Link { target, position: cursors.len() as Position });
                    cursors.push(cursor);
                }
            }
        }
        self.net.close(vertex, since);
        walker.spend_on(set, self.net.size() - since, budget)
    }
}
