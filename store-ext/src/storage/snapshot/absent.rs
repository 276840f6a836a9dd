//! [`AbsentTerms`]: the terms of a query that are not in its snapshot. Their numbers follow those of the data.
//!
//! A definition may make a blank node and a triple term for each edge of a graph. So neither kind has a key: the label
//! of such a node comes from its number, and a triple term is the numbers of its parts.

use std::ops::Range;
use std::sync::Arc;

use oxrdf::{BlankNode, BlankNodeRef};
use rustc_hash::FxHashMap;

use crate::storage::Id;

#[derive(Clone)]
pub(super) enum AbsentTerm {
    Key(Arc<[u8]>),
    Fresh,
    Triple([Id; 3]),
}

pub(super) struct AbsentTerms {
    first: Id,
    terms: Vec<AbsentTerm>,
    by_key: FxHashMap<Arc<[u8]>, Id>,
    /// A tuple is hashed in registers, where an array would be hashed as bytes.
    pub by_parts: FxHashMap<(Id, Id, Id), Id>,
    /// The random part of the labels of the fresh blank nodes. Their numbers fill the low bits.
    label: Option<u128>,
}

impl AbsentTerms {
    /// For a snapshot with so many terms.
    pub fn new(first: Id) -> Self {
        Self {
            first,
            terms: Vec::new(),
            by_key: FxHashMap::default(),
            by_parts: FxHashMap::default(),
            label: None,
        }
    }

    fn next(&self) -> Id {
        self.first.saturating_add(self.terms.len() as Id)
    }

    pub fn get(&self, term: Id) -> Option<&AbsentTerm> {
        self.terms.get(term.checked_sub(self.first)? as usize)
    }

    /// The number of the term with this key, and whether that is new.
    pub fn of_key(&mut self, key: &[u8]) -> (Id, bool) {
        self.by_key.get(key).map(|known| (*known, false)).unwrap_or_else(|| {
            let (id, key) = (self.next(), Arc::<[u8]>::from(key));
            self.terms.push(AbsentTerm::Key(Arc::clone(&key)));
            self.by_key.insert(key, id);
            (id, true)
        })
    }

    /// The number of the triple term with these parts.
    #[inline]
    pub fn of_parts(&mut self, parts: [Id; 3]) -> Id {
        let next = self.next();
        let id = *self.by_parts.entry(parts.into()).or_insert(next);
        self.terms.extend((id == next).then_some(AbsentTerm::Triple(parts)));
        id
    }

    /// Makes so many new blank nodes.
    pub fn fresh(&mut self, count: usize) -> Range<Id> {
        let first = self.next();
        self.label.get_or_insert_with(|| {
            BlankNode::default().as_ref().unique_id().unwrap_or(0) >> Id::BITS << Id::BITS
        });
        self.terms.resize(self.terms.len() + count, AbsentTerm::Fresh);
        first..self.next()
    }

    pub fn fresh_node(&self, term: Id) -> Option<BlankNode> {
        Some(BlankNode::new_from_unique_id(self.label? | u128::from(term)))
    }

    /// The number of a blank node, if it is one of the fresh ones.
    pub fn of_fresh_node(&self, node: BlankNodeRef<'_>) -> Option<Id> {
        let term = Id::try_from(self.label? ^ node.unique_id()?).ok()?;
        matches!(self.get(term)?, AbsentTerm::Fresh).then_some(term)
    }
}
