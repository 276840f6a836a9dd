//! Several routes as one [`Net`]. Those that a clause reads side by side move in step, and the others one after
//! the other.
//!
//! This is the general form. It also holds one route that a `SYNC` reads, that is given, or whose two ends are one
//! blank node. What a mode has used up is part of each vertex.

use std::cell::RefCell;

use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap};
use smallvec::SmallVec;

use super::product::{Cursor, Product};
use super::question::Question;
use super::subsets::{SetId, Subsets};
use crate::path::Mode;
use crate::reach::{Env, Row, Searcher};
use crate::route::select::{Budget, Group, NONE, Net, Position, Result, SILENT, Vertex};
use crate::storage::{Id, NO_TERM};

/// A `SYNC` clause, compiled.
pub(super) struct Reading<'a> {
    pub routes: Vec<usize>,
    pub letters: RefCell<Subsets>,
    pub patterns: Vec<Question<'a, bool>>,
}

/// One of the routes.
pub(super) struct Strand<'s, 'a> {
    pub product: Product<'a>,
    pub mode: Mode,
    /// The routes of a party move once those of all lower parties have ended.
    pub party: usize,
    /// If its steps are counted, longer routes are not followed.
    pub most_steps: Option<u64>,
    /// Its only candidate, if it has one.
    pub given: Option<&'s [Cursor]>,
    /// The column that its last node fills or must agree with, if there is one.
    pub end: Option<usize>,
}

/// What a position uses up: a node, or an edge in either direction.
pub(super) fn mark(mode: Mode, cursor: &Cursor) -> Option<[Id; 4]> {
    let Cursor { node, predicate, next, reifier, backward } = *cursor;
    match mode {
        Mode::Trail if cursor.is_step() => {
            Some(if backward { [next, predicate, node, reifier] } else { [node, predicate, next, reifier] })
        }
        Mode::Acyclic | Mode::Simple if next != NO_TERM => Some([next; 4]),
        _ => None,
    }
}

#[derive(Clone, Default, PartialEq, Eq, Hash)]
struct Progress {
    /// [`NONE`] once the route has ended.
    vertex: Vertex,
    /// The steps so far, if they are counted.
    passed: u32,
    /// The first, and then the others sorted.
    used: Vec<[Id; 4]>,
    has_closed: bool,
}

#[derive(PartialEq, Eq, Hash)]
enum State {
    Source,
    On { routes: SmallVec<[Progress; 2]>, letters: SmallVec<[SetId; 2]>, ends: Row },
    Goal(Group),
}

pub(super) struct Joint<'s, 'a> {
    pub searcher: &'s Searcher<'a>,
    pub strands: Vec<Strand<'s, 'a>>,
    pub readings: &'s [Reading<'a>],
    /// The parameters, and all that is the same in every group.
    pub row: &'s Row,
    /// The columns from this one up hold blank nodes, which make no difference to a group.
    pub first_blank: usize,
    pub budget: &'s Budget,
}

pub(super) struct Woven {
    pub net: Net,
    pub cursors: Vec<Cursor>,
    /// The row of each group.
    pub groups: Vec<Row>,
}

impl<'a> Joint<'_, 'a> {
    /// Each of the `starts` is a row in which the blank starts have values, with each route's start and registers.
    pub fn weave(mut self, starts: &[(Row, Vec<(Id, Env)>)]) -> Result<Woven> {
        let width = self.strands.len();
        let (mut cursors, mut groups) =
            (vec![Cursor::NOTHING; width], IndexSet::<Row, FxBuildHasher>::default());
        let net = Net::explore(State::Source, self.budget, |state, next| {
            let mut add = |position: &[Cursor], state: State| {
                next.push(((cursors.len() / width) as Position, state));
                cursors.extend_from_slice(position);
            };
            match state {
                State::Goal(group) => return Ok(Some(*group)),
                State::Source => {
                    for (row, starts) in starts {
                        let position: Vec<_> = starts
                            .iter()
                            .map(|(next, _)| Cursor { next: *next, ..Cursor::NOTHING })
                            .collect();
                        self.first(row, starts, &position)?
                            .into_iter()
                            .for_each(|state| add(&position, state));
                    }
                }
                State::On { routes, ends, .. } if routes.iter().all(|route| route.vertex == NONE) => {
                    let group = groups.insert_full(Row::from_slice(&ends[..self.first_blank])).0;
                    next.push((SILENT, State::Goal(group as Group)));
                }
                State::On { routes, letters, ends } => self.advance(routes, letters, ends, &mut add)?,
            }
            Ok(None)
        })?;
        Ok(Woven { net, cursors, groups: groups.into_iter().collect() })
    }

    fn first(&mut self, row: &Row, starts: &[(Id, Env)], position: &[Cursor]) -> Result<Option<State>> {
        let (mut routes, mut ends) = (SmallVec::new(), self.row.clone());
        for ((strand, (node, env)), cursor) in self.strands.iter_mut().zip(starts).zip(position) {
            let Some(vertex) = strand.product.start(*node, env, self.budget)? else { return Ok(None) };
            routes.push(Progress {
                vertex,
                used: Vec::from_iter(mark(strand.mode, cursor)),
                ..Progress::default()
            });
            strand.end.into_iter().for_each(|column| ends[column] = row[column]);
        }
        let letters = self.readings.iter().map(|reading| {
            let mut letters = reading.letters.borrow_mut();
            let kernel = letters.start(&Env::default());
            letters.enter(self.searcher, kernel, NO_TERM, self.budget)
        });
        let letters = letters.collect::<Result<SmallVec<_>>>()?;
        Ok((!letters.contains(&NONE)).then_some(State::On { routes, letters, ends }))
    }

    /// The positions that one route can take next.
    fn options(&mut self, number: usize, from: &Progress) -> Result<Vec<(Cursor, Progress)>> {
        let ended = || Progress { vertex: NONE, ..Progress::default() };

        let strand = &mut self.strands[number];
        strand.product.expand(from.vertex, self.budget)?;
        let cursors = strand.product.cursors.borrow();
        let links = strand.product.net.links(from.vertex);
        self.budget.spend(links.len() * from.used.len() / 4)?;
        let options = links.iter().filter_map(|link| {
            let cursor = cursors[link.position as usize];
            strand.given.is_none_or(|given| given.get(from.passed as usize) == Some(&cursor)).then_some(())?;
            if !cursor.is_step() {
                return Some((cursor, ended()));
            }
            let passed = from.passed + u32::from(strand.given.is_some() || strand.most_steps.is_some());
            strand.most_steps.is_none_or(|most| u64::from(passed) <= most).then_some(())?;
            let mut next = Progress { vertex: link.target, passed, ..from.clone() };
            if let Some(mark) = mark(strand.mode, &cursor) {
                next.has_closed = strand.mode == Mode::Simple && from.used.first() == Some(&mark);
                (!from.has_closed && (next.has_closed || !from.used.contains(&mark))).then_some(())?;

                next.used.push(mark);
                next.used[1..].sort_unstable();
            }
            Some((cursor, next))
        });
        Ok(options.collect())
    }

    fn advance(
        &mut self,
        routes: &[Progress],
        letters: &[SetId],
        ends: &Row,
        add: &mut impl FnMut(&[Cursor], State),
    ) -> Result<()> {
        let moving = self
            .strands
            .iter()
            .zip(routes)
            .filter(|(_, route)| route.vertex != NONE)
            .map(|(strand, _)| strand.party)
            .min();
        let options = routes.iter().enumerate().map(|(number, from)| {
            let moves = from.vertex != NONE && Some(self.strands[number].party) == moving;
            if moves { self.options(number, from) } else { Ok(vec![(Cursor::NOTHING, from.clone())]) }
        });
        let options = options.collect::<Result<Vec<_>>>()?;
        let (mut picks, mut position) = (vec![0; options.len()], Vec::new());
        while options.iter().all(|options| !options.is_empty()) {
            self.budget.spend(1)?;
            let picked = || picks.iter().zip(&options).map(|(pick, options)| &options[*pick]);
            position.clear();
            position.extend(picked().map(|(cursor, _)| *cursor));
            if let Some(ends) = self.ends_after(ends, &position)
                && let Some(letters) = self.letters_after(letters, &position)?
            {
                add(
                    &position,
                    State::On { routes: picked().map(|(_, next)| next.clone()).collect(), letters, ends },
                );
            }
            let Some(route) = (0..picks.len()).find(|route| picks[*route] + 1 < options[*route].len()) else {
                break;
            };
            picks[..route].fill(0);
            picks[route] += 1;
        }
        Ok(())
    }

    fn ends_after(&self, ends: &Row, position: &[Cursor]) -> Option<Row> {
        let mut ends = ends.clone();
        for (strand, cursor) in self.strands.iter().zip(position) {
            if let Some(column) = strand.end.filter(|_| cursor.node != NO_TERM && !cursor.is_step()) {
                [NO_TERM, cursor.node]
                    .contains(&std::mem::replace(&mut ends[column], cursor.node))
                    .then_some(())?;
            }
        }
        Some(ends)
    }

    /// A clause whose routes have ended has the state [`NONE`].
    fn letters_after(&self, letters: &[SetId], position: &[Cursor]) -> Result<Option<SmallVec<[SetId; 2]>>> {
        let mut after = SmallVec::from_slice(letters);
        let is_read =
            |reading: &Reading<'a>| reading.routes.iter().any(|route| position[*route].node != NO_TERM);
        for (reading, set) in self.readings.iter().zip(&mut after).filter(|(reading, _)| is_read(reading)) {
            let (mut letters, mut kernels) = (reading.letters.borrow_mut(), SmallVec::new());
            for exit in &letters.sets[*set as usize].exits {
                let pattern = &reading.patterns[letters.moves.steps[exit.step].as_letter().unwrap_or(0)];
                if pattern.ask(self.searcher, position, self.row, self.budget, |holds, _| Ok(holds))? {
                    kernels.push(exit.kernel);
                }
            }
            let kernel = letters.union(kernels);
            *set = letters.enter(self.searcher, kernel, NO_TERM, self.budget)?;
            let Some(state) = letters.sets.get(*set as usize) else { return Ok(None) };
            match (reading.routes.iter().any(|route| position[*route].is_step()), state.accepts) {
                (true, _) => (),
                (false, true) => *set = NONE,
                (false, false) => return Ok(None),
            }
        }
        Ok(Some(after))
    }
}

impl Woven {
    /// For each position, the first that is the same in the routes that are `returned`.
    pub fn appearances(&self, returned: &[bool]) -> Vec<Position> {
        let mut first = FxHashMap::<Vec<Cursor>, Position>::default();
        let look = |position: &[Cursor]| {
            position.iter().zip(returned).filter(|(_, shown)| **shown).map(|(cursor, _)| *cursor).collect()
        };
        (0..)
            .zip(self.cursors.chunks(returned.len()))
            .map(|(number, position)| *first.entry(look(position)).or_insert(number))
            .collect()
    }
}
