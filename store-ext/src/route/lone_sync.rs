//! [`LoneSync`]: the `SYNC` clauses of a route that no clause reads beside another, as tests on its steps.
//!
//! A state is one of the path's automaton with one of each clause's. So every method for one route applies. A search
//! from the last end reads the positions in reverse, with the reversed expressions.
//!
//! The `STEP` patterns run in the executor, which is quick only for many rows at a time. So with each vertex that a
//! search asks for, some of those that it has been shown are expanded too.

use std::collections::VecDeque;
use std::ops::Range;

use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap};
use smallvec::SmallVec;

use super::call::MatchCall;
use super::cursor::RouteCursor;
use super::lazy_dfa::{DfaStateId, KernelId, LazyDfa};
use super::path_steps::PathSteps;
use super::product::VertexNumbers;
use super::select::{Budget, SearchResult};
use super::step_pattern::StepPattern;
use crate::algo::digraph::{NONE, Vertex};
use crate::reach::{Env, Row, Searcher};
use crate::storage::{Id, NO_TERM};

/// A bit for each `STEP` of all the clauses.
type Letters = u64;
pub(super) const MOST_LETTERS: usize = Letters::BITS as usize;

/// The positions in one batch, at most. A batch is also no larger than half of all those before it.
const LARGEST_BATCH: usize = 4096;

/// The parameters, by their number, and the state of each clause.
type ClauseStates = (usize, SmallVec<[DfaStateId; 2]>);

/// Whether a route may end at a vertex, and where its steps lie.
type Expansion = (bool, Range<usize>);

pub(super) struct LoneSync<'a> {
    /// The automaton of each clause, with the bit of its first `STEP`.
    clauses: Vec<(LazyDfa, usize)>,
    patterns: Vec<StepPattern<'a, bool>>,
    is_backward: bool,
    /// Rows that hold the parameters of the patterns, and nothing else.
    parameters: IndexSet<Row, FxBuildHasher>,
    clause_states: IndexSet<ClauseStates, FxBuildHasher>,
    /// Where each of those goes at a position with these letters, or [`NONE`].
    transitions: FxHashMap<(u32, Letters), u32>,
    /// A state of the path, with an index into `clause_states`.
    states: IndexSet<(DfaStateId, u32), FxBuildHasher>,
    /// The vertices that have been shown, and for each its expansion, if it has one yet.
    numbers: VertexNumbers,
    vertices: Vec<Option<Expansion>>,
    steps: Vec<(RouteCursor, KernelId)>,
    /// Vertices that have been shown, the oldest first.
    shown: VecDeque<(Id, DfaStateId)>,
    positions_read: usize,
}

impl<'a> LoneSync<'a> {
    /// The clauses must have at most [`MOST_LETTERS`] patterns in all.
    pub fn new(searcher: &Searcher<'a>, call: &MatchCall, is_backward: bool) -> Self {
        let (mut clauses, mut patterns) = (Vec::new(), Vec::new());
        for sync in &call.pattern.syncs {
            let letters = if is_backward { sync.letters.inverse() } else { sync.letters.clone() };
            clauses.push((LazyDfa::new(searcher, &letters), patterns.len()));
            patterns.extend(StepPattern::of_sync(searcher, call, sync));
        }
        let (parameters, clause_states, transitions, states, numbers, vertices, steps, shown, positions_read) =
            Default::default();
        Self {
            clauses,
            patterns,
            is_backward,
            parameters,
            clause_states,
            transitions,
            states,
            numbers,
            vertices,
            steps,
            shown,
            positions_read,
        }
    }

    pub fn size(&self) -> usize {
        self.vertices.len() + self.steps.len() / 2
    }

    /// The state at the start of a route, where the path is in `state`. [`NONE`] if no route can start there.
    pub fn start(
        &mut self,
        path: &PathSteps<'a>,
        node: Id,
        state: DfaStateId,
        row: &Row,
        budget: &Budget,
    ) -> SearchResult<DfaStateId> {
        let mut parameters = Row::from_elem(NO_TERM, row.len());
        self.patterns
            .iter()
            .flat_map(StepPattern::parameters)
            .for_each(|column| parameters[column] = row[column]);
        let firsts = self.clauses.iter_mut().map(|(letters, _)| {
            let kernel = letters.start(&Env::default());
            letters.enter(&path.searcher, kernel, NO_TERM, budget)
        });
        let firsts = (self.parameters.insert_full(parameters).0, firsts.collect::<SearchResult<_>>()?);
        let mut clauses = self.number(firsts);
        if self.is_backward && clauses != NONE {
            let letters = self.letters_at(&path.searcher, &[(RouteCursor::end(node), clauses)])[0];
            clauses = self.after(&path.searcher, clauses, letters, budget)?;
        }
        Ok(self.state(state, clauses))
    }

    fn number(&mut self, states: ClauseStates) -> u32 {
        if states.1.contains(&NONE) { NONE } else { self.clause_states.insert_full(states).0 as u32 }
    }

    fn state(&mut self, path: DfaStateId, clauses: u32) -> DfaStateId {
        if path == NONE || clauses == NONE {
            NONE
        } else {
            self.states.insert_full((path, clauses)).0 as DfaStateId
        }
    }

    /// Each transition of a state of the clauses: the index of its clause, its letter, and its kernel.
    fn moves(&self, clauses: u32) -> impl Iterator<Item = (usize, Letters, KernelId)> {
        let states = self.clauses.iter().zip(&self.clause_states[clauses as usize].1).enumerate();
        states.flat_map(|(clause, ((letters, first), state))| {
            let moves = letters.states[*state as usize].transitions.iter();
            moves
                .map(move |transition| (clause, 1 << (first + letters.letter(transition)), transition.kernel))
        })
    }

    /// The state of the clauses after a position with these letters, or [`NONE`].
    fn after(
        &mut self,
        searcher: &Searcher<'a>,
        clauses: u32,
        letters: Letters,
        budget: &Budget,
    ) -> SearchResult<u32> {
        if let Some(known) = self.transitions.get(&(clauses, letters)) {
            return Ok(*known);
        }
        let taken: Vec<_> = self.moves(clauses).filter(|(_, letter, _)| letter & letters != 0).collect();
        let states = self.clauses.iter_mut().enumerate().map(|(own, (automaton, _))| {
            let kernel =
                automaton.union(taken.iter().filter(|taken| taken.0 == own).map(|taken| taken.2).collect());
            automaton.enter(searcher, kernel, NO_TERM, budget)
        });
        let next = (self.clause_states[clauses as usize].0, states.collect::<SearchResult<_>>()?);
        let next = self.number(next);
        self.transitions.insert((clauses, letters), next);
        Ok(next)
    }

    fn accepts(&self, clauses: u32) -> bool {
        self.clause_states.get_index(clauses as usize).is_some_and(|(_, states)| {
            self.clauses
                .iter()
                .zip(states)
                .all(|((letters, _), state)| letters.states[*state as usize].accepts)
        })
    }

    /// For each position, the letters that hold there, of those that its state of the clauses can read. There must be
    /// a position, and all must have the same parameters.
    fn letters_at(&self, searcher: &Searcher<'a>, positions: &[(RouteCursor, u32)]) -> Vec<Letters> {
        let row = &self.parameters[self.clause_states[positions[0].1 as usize].0];
        let mut letters = Vec::with_capacity(positions.len());
        for same in positions.chunk_by(|a, b| a.1 == b.1) {
            letters.resize(
                letters.len() + same.len(),
                self.moves(same[0].1).fold(0, |all, (_, letter, _)| all | letter),
            );
        }
        for (bit, pattern) in self.patterns.iter().enumerate() {
            let asked = (0..positions.len()).filter(|place| letters[*place] >> bit & 1 == 1).collect();
            for place in pattern.failing(searcher, asked, |place| &positions[place].0, row) {
                letters[place] &= !(1 << bit);
            }
        }
        letters
    }

    /// Whether a route may end at a vertex, and the steps from there, each with its state.
    pub fn expansion(
        &mut self,
        path: &mut PathSteps<'a>,
        node: Id,
        state: DfaStateId,
        budget: &Budget,
    ) -> SearchResult<(bool, &[(RouteCursor, KernelId)])> {
        let vertex = self.show(node, state);
        loop {
            if let Some((accepts, steps)) = self.vertices[vertex].clone() {
                return Ok((accepts, &self.steps[steps]));
            }
            self.shown.push_front((node, state));
            self.expand_some(path, budget)?;
        }
    }

    /// The number of a vertex. A new one joins those that wait to be expanded.
    #[inline]
    fn show(&mut self, node: Id, state: DfaStateId) -> usize {
        if let Some(known) = self.numbers.get(node, state) {
            return known as usize;
        }
        self.numbers.insert(node, state, self.vertices.len() as Vertex);
        self.vertices.push(None);
        self.shown.push_back((node, state));
        self.vertices.len() - 1
    }

    /// Expands the first vertex that has been shown, and some of those after it.
    fn expand_some(&mut self, path: &mut PathSteps<'a>, budget: &Budget) -> SearchResult<()> {
        let (size, mut parameters) = (LARGEST_BATCH.min(self.positions_read / 2), None);
        let (mut batch, mut found) = (Vec::<(usize, usize, bool)>::new(), Vec::new());
        let (mut positions, mut onward) = (Vec::with_capacity(2 * size), Vec::with_capacity(2 * size));
        while (batch.is_empty() || positions.len() < size)
            && let Some((node, state)) = self.shown.pop_front()
        {
            let (in_path, clauses) = self.states[state as usize];
            let own = self.clause_states[clauses as usize].0;
            let vertex = self.show(node, state);
            // A vertex that a search asks for may also be waiting further back.
            let is_taken =
                self.vertices[vertex].is_some() || batch.first().is_some_and(|(first, ..)| *first == vertex);
            if *parameters.get_or_insert(own) != own || is_taken {
                continue;
            }
            found.clear();
            path.find_steps(&[node], in_path, &mut found, budget)?;
            for &(step, kernel) in &found {
                let next = path.enter(kernel, step.next, budget)?;
                if next != NONE {
                    positions.push((if self.is_backward { step.reversed() } else { step }, clauses));
                    onward.push((step, next));
                }
            }
            let may_end = path.dfa.states[in_path as usize].accepts;
            if may_end && !self.is_backward {
                positions.push((RouteCursor::end(node), clauses));
                onward.push((RouteCursor::end(node), NONE));
            }
            batch.push((vertex, positions.len(), may_end && self.is_backward && self.accepts(clauses)));
        }
        self.positions_read += positions.len();
        let letters =
            if positions.is_empty() { Vec::new() } else { self.letters_at(&path.searcher, &positions) };
        budget.check()?;
        // Neighbouring positions mostly agree in all but their nodes.
        let (mut first, mut recent) = (0, [None::<((u32, Letters, DfaStateId), u32, DfaStateId)>; 4]);
        for (vertex, past, mut accepts) in batch {
            let since = self.steps.len();
            for place in std::mem::replace(&mut first, past)..past {
                let (step, in_path) = onward[place];
                let (key, slot) =
                    ((positions[place].1, letters[place], in_path), &mut recent[letters[place] as usize % 4]);
                let (_, clauses, next) = match slot.filter(|(known, ..)| *known == key) {
                    Some(known) => known,
                    None => {
                        let clauses = self.after(&path.searcher, key.0, key.1, budget)?;
                        *slot.insert((key, clauses, self.state(in_path, clauses)))
                    }
                };
                accepts |= !step.is_step() && self.accepts(clauses);
                if next != NONE {
                    self.steps.push((step, next));
                    self.show(step.next, next);
                }
            }
            self.vertices[vertex] = Some((accepts, since..self.steps.len()));
        }
        Ok(())
    }
}
