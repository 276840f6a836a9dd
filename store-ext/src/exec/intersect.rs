//! Binds a variable to the terms that several triple patterns allow at once, which closes the cycles of a pattern
//! without listing the ways that do not close.

use std::rc::Rc;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::batch::Batch;
use super::expand::Neighbours;
use super::lists::{ListSource, Lists};
use super::pipeline::Boxed;
use super::session::Session;
use crate::algo::intersection::{Bitmap, retain_in};
use crate::algo::sets::retain;
use crate::plan::Var;
use crate::plan::physical::{EdgeList, Physical};
use crate::storage::Id;

/// One step of a gallop takes about as long as so many look-ups in a bitmap.
const GALLOP_COST: usize = 12;

/// And one entry of an inverted list about as long as so many.
const ENTRY_COST: usize = 16;

type InvertedList = FxHashMap<Id, SmallVec<[Id; 2]>>;

struct Intersect<'a> {
    session: Rc<Session<'a>>,
    lists: Vec<Neighbours<'a>>,
    /// A list that several rows in a run share: its number and its node.
    marked: Option<(usize, Id)>,
    bitmap: Bitmap,
    /// For two lists: the number and the node of one that a run shares, and its terms by the nodes of the other that
    /// lead to them. The rows of that run need no intersection.
    inverted: Option<((usize, Id), InvertedList)>,
    /// The last row, and its terms.
    row: Option<usize>,
    terms: Vec<Id>,
}

pub(super) fn new<'a>(
    session: Rc<Session<'a>>,
    step: &Arc<Physical>,
    lists: &[EdgeList],
    variable: Var,
) -> Boxed<'a> {
    let lists = lists.iter().map(|list| Neighbours::new(&session, step, list)).collect();
    let source = Intersect {
        session: Rc::clone(&session),
        lists,
        marked: None,
        bitmap: Bitmap::default(),
        inverted: None,
        row: None,
        terms: Vec::new(),
    };
    Lists::boxed(session, step, Some(variable), source)
}

impl Intersect<'_> {
    /// The number of this row's list that is in the bitmap. A list goes there if enough rows after this one share it.
    fn mark(&mut self, row: usize) -> Option<usize> {
        if let Some((list, node)) = self.marked
            && self.lists[list].nodes[row] == node
        {
            return Some(list);
        }
        let is_shared = |list: &Neighbours<'_>| {
            list.nodes.get(row + 2 + list.of(row).len() / 64) == Some(&list.nodes[row])
        };
        let list = self.lists.iter().position(is_shared)?;
        if self.invert(list, row) {
            return None;
        }
        let old = self.marked.map_or(&[][..], |(list, node)| self.lists[list].forward().of(node));
        self.bitmap.replace(old, self.lists[list].of(row));
        self.marked = Some((list, self.lists[list].nodes[row]));
        Some(list)
    }

    /// Inverts the list that a run of rows from this one shares, if that is less work than their intersections. So it
    /// is for a node that stands for an edge, since that has one neighbour along each predicate.
    fn invert(&mut self, list: usize, row: usize) -> bool {
        let ([_, _], shared) = (&self.lists[..], &self.lists[list]) else { return false };
        let (other, terms) = (&self.lists[1 - list], shared.of(row));
        let run = (row..shared.nodes.len()).take_while(|next| shared.nodes[*next] == shared.nodes[row]);
        let affordable =
            run.map(|next| other.of(next).len().min(GALLOP_COST * terms.len())).sum::<usize>() / ENTRY_COST;
        if terms.len() >= affordable {
            return false;
        }
        let (backward, mut entries, mut inverted) = (other.backward(), 0, InvertedList::default());
        terms.iter().all(|term| {
            entries += backward.of(*term).len();
            entries < affordable
        }) && {
            inverted.reserve(entries);
            terms.iter().for_each(|term| {
                backward.of(*term).iter().for_each(|node| inverted.entry(*node).or_default().push(*term))
            });
            shared.searcher.read(terms.len() + entries);
            self.inverted = Some(((list, shared.nodes[row]), inverted));
            true
        }
    }

    /// Looks a row up in the inverted list, if it has the node of that.
    fn look_up(&mut self, row: usize) -> bool {
        let Some(((list, _), inverted)) =
            self.inverted.as_ref().filter(|((list, node), _)| self.lists[*list].nodes[row] == *node)
        else {
            return false;
        };
        self.terms.extend(inverted.get(&self.lists[1 - list].nodes[row]).into_iter().flatten());
        true
    }

    fn intersect(&mut self, row: usize) -> Option<()> {
        (!self.look_up(row)).then_some(())?;
        let marked = self.mark(row);
        (!self.look_up(row)).then_some(())?;
        let cost = |list: &usize| {
            self.lists[*list].of(row).len() * if marked == Some(*list) { GALLOP_COST } else { 1 }
        };
        let shortest = (0..self.lists.len()).min_by_key(cost)?;
        self.terms.extend_from_slice(self.lists[shortest].of(row));
        self.lists[shortest].searcher.read(self.terms.len());
        if marked.is_some_and(|marked| marked != shortest) {
            retain(&mut self.terms, |term| self.bitmap.contains(term));
        }
        let others = (0..self.lists.len()).filter(|list| *list != shortest && Some(*list) != marked);
        others.for_each(|list| retain_in(&mut self.terms, self.lists[list].of(row)));
        Some(())
    }
}

impl ListSource for Intersect<'_> {
    fn prepare(&mut self, rows: &Batch) {
        self.lists.iter_mut().for_each(|list| list.prepare(rows, &self.session));
        self.row = None;
    }

    fn list(&mut self, row: usize) -> &[Id] {
        if self.row.replace(row) != Some(row) {
            self.terms.clear();
            if !self.session.halted() {
                self.intersect(row);
            }
        }
        &self.terms
    }
}
