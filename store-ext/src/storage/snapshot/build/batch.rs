//! [`QuadBatch`]: the quads that a parser's thread has encoded and hashed.

use hashbrown::HashTable;
use oxrdf::{GraphNameRef, NamedOrBlankNodeRef, QuadRef, TermRef};

use crate::storage::snapshot::dictionary::{self, Strings, widened};
use crate::storage::snapshot::key;
use crate::storage::{Id, NO_TERM, Quad};

/// Some quads, with term numbers that are local to the batch, so that a thread can fill it without the
/// dictionary.
#[derive(Default)]
pub(crate) struct QuadBatch {
    blank_prefix: String,
    pub(super) keys: Strings,
    pub(super) hashes: Vec<u32>,
    ids: HashTable<Id>,
    pub(super) quads: Vec<Quad>,
    pub(super) named_graphs: Vec<Id>,
}

impl QuadBatch {
    /// The labels of blank nodes will start with `blank_prefix`.
    pub fn new(blank_prefix: &str) -> Self {
        Self { blank_prefix: blank_prefix.to_owned(), ..Self::default() }
    }

    pub fn is_full(&self) -> bool {
        self.quads.len() + self.named_graphs.len() >= 1 << 13 || self.keys.bytes.len() >= 1 << 20
    }

    pub fn has_quads(&self) -> bool {
        !self.quads.is_empty()
    }

    fn intern(&mut self, term: TermRef<'_>) -> Id {
        self.intern_with(None, |blank_prefix, bytes| key::write(term, blank_prefix, bytes))
    }

    /// The number of the term whose key `write` appends. A right `guess` saves hashing it.
    #[inline]
    pub(super) fn intern_with(&mut self, guess: Option<Id>, write: impl FnOnce(&str, &mut Vec<u8>)) -> Id {
        let start = self.keys.bytes.len();
        write(&self.blank_prefix, &mut self.keys.bytes);
        let key = &self.keys.bytes[start..];
        let (is_key, mut hash) = (|id: &Id| self.keys.get(*id as usize) == key, 0);
        let known = guess.filter(is_key).or_else(|| {
            hash = dictionary::hash(key);
            self.ids.find(widened(hash), is_key).copied()
        });
        if let Some(id) = known {
            self.keys.bytes.truncate(start);
            return id;
        }
        let id = self.hashes.len() as Id;
        self.keys.push(&[]);
        self.hashes.push(hash);
        self.ids.insert_unique(widened(hash), id, |id| widened(self.hashes[*id as usize]));
        id
    }

    pub fn push(&mut self, quad: QuadRef<'_>) {
        let graph = match quad.graph_name {
            GraphNameRef::NamedNode(iri) => self.intern(iri.into()),
            GraphNameRef::BlankNode(blank) => self.intern(blank.into()),
            GraphNameRef::DefaultGraph => NO_TERM,
        };
        let quad = [
            self.intern_with(self.quads.last().map(|last| last[0]), |prefix, bytes| {
                key::write(quad.subject.into(), prefix, bytes)
            }),
            self.intern(quad.predicate.into()),
            self.intern(quad.object),
            graph,
        ];
        self.quads.push(quad);
    }

    /// Declares a named graph, which may stay empty.
    pub fn push_named_graph(&mut self, name: NamedOrBlankNodeRef<'_>) {
        let id = self.intern(name.into());
        self.named_graphs.push(id);
    }
}
