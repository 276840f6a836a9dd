//! The public methods that add an index to a [`Snapshot`], and that count what it holds.
//!
//! An index is built by the ordinary search. Its pairs are counted first, so one that is too large is refused
//! before it takes any memory. `reach/indexes.rs` puts indexes to use.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;

use oxrdf::NamedNode;
use spareval::QueryEvaluationError;

use super::Warning;
use crate::exec::Session;
use crate::path::{Part, Path, PathExpr, TestKind};
use crate::reach::{End, Matcher, PathPattern, Row};
use crate::storage::{
    Backend, Control, Graph, Id, NO_TERM, OwnedCsr, Scope, Snapshot, SnapshotError, Stored,
};
use crate::syntax::{SyntaxError, lower_closed};

/// The limit on the size of an index.
const MOST_PAIRS: u64 = 100_000_000;
/// About the memory that building an index takes.
const BYTES_PER_PAIR: u64 = 30;
/// The keywords that make the truth of a `FILTER` depend on the query that runs it.
const NOT_REPEATABLE: [&str; 8] = ["EXISTS", "NOW", "RAND", "UUID", "STRUUID", "BNODE", "IRI", "URI"];

/// A path cannot be indexed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum IndexError {
    /// It needs a variable from outside.
    #[error("an index takes no variables from outside: {}", .0.message())]
    Variable(SyntaxError),
    /// It has a `FILTER` whose truth depends on the query that asks.
    #[error("a FILTER with {keyword} cannot be indexed, since its truth depends on the query")]
    #[non_exhaustive]
    NotRepeatable {
        /// The part of the filter that makes it so.
        keyword: &'static str,
    },
    /// It has too many pairs. They were counted, and not stored.
    #[error(
        "this index would hold {pairs} pairs, and the limit is {MOST_PAIRS}; for P+[T], index the top-most T nodes, (P[NOT T])*/P[T]"
    )]
    #[non_exhaustive]
    TooLarge {
        /// Their number.
        pairs: u64,
    },
    /// The search for its pairs failed.
    #[error(transparent)]
    Search(#[from] QueryEvaluationError),
    /// The snapshot is damaged.
    #[error(transparent)]
    Snapshot(#[from] SnapshotError),
}

/// What a [`Snapshot`] holds, in numbers.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Inventory {
    /// The different terms.
    pub terms: u64,
    /// The named graphs.
    pub named_graphs: u64,
    /// Each predicate with its quads in all graphs, by IRI.
    pub predicates: Vec<(NamedNode, u64)>,
    /// Each index with its pairs.
    pub indexes: Vec<(Path, u64)>,
    /// Those of the indexes that an update in place has made stale. Queries do without them until the next merge.
    pub stale_indexes: Vec<Path>,
}

impl Snapshot {
    /// Adds an index: the pairs of a path in the default graph. Queries then use it wherever that path
    /// occurs.
    ///
    /// ```
    /// use sparpath::{Path, RdfInput, Snapshot};
    ///
    /// let data = "PREFIX : <urn:> :a :next :b . :b :next :c .";
    /// let path: Path = "<urn:next>+".parse()?;
    /// let snapshot = Snapshot::load(RdfInput::reader("example", data.as_bytes()))?.with_index(&path)?;
    /// assert_eq!(snapshot.inventory()?.indexes, [(path, 3)]);
    /// # Ok::<_, Box<dyn std::error::Error>>(())
    /// ```
    pub fn with_index(self, path: &Path) -> Result<Self, IndexError> {
        self.with_index_up_to(path, MOST_PAIRS)
    }

    fn with_index_up_to(self, path: &Path, most_pairs: u64) -> Result<Self, IndexError> {
        let lowered = lower_closed(path).map_err(IndexError::Variable)?;
        let filters = Part::Path(path).walk(|_| true).filter_map(|part| match part {
            Part::Test(test) => {
                if let TestKind::Filter(filter) = test.kind() {
                    Some(&filter.expression)
                } else {
                    None
                }
            }
            _ => None,
        });
        let mut words = filters.flat_map(|expression| crate::syntax::keywords(expression));
        if let Some(keyword) = words
            .find_map(|word| NOT_REPEATABLE.into_iter().find(|keyword| word.eq_ignore_ascii_case(keyword)))
        {
            return Err(IndexError::NotRepeatable { keyword });
        }
        let text = match self.index_paths().find(|(text, _)| Path::of_index(text).as_ref() == Some(path)) {
            Some((_, Some(_))) => return Ok(self.clone()),
            Some((stale, None)) => stale.to_owned(),
            None => path.to_string(),
        };
        let tables = self.with_pairs_of(&lowered, |pairs, rows| {
            if pairs > most_pairs {
                return Err(IndexError::TooLarge { pairs });
            }
            let forward = OwnedCsr::new(rows);
            let backward = OwnedCsr::new(forward.table().edges().map(|(near, far)| (far, near)));
            Ok([forward, backward])
        })?;
        Ok(self.with_tables(&text, tables?))
    }

    /// With an index of each path that has one in `other`. Any that it lacks, or that is stale, is built.
    pub(super) fn with_indexes_of(self, other: &Self) -> Result<Self, SnapshotError> {
        other.indexed_paths().try_fold(self, |all, path| {
            all.with_index(&path).map_err(|cause| other.not_built_again(&path, cause))
        })
    }

    /// The same, but an index that has outgrown its limit or so many bytes is left out, with a warning.
    pub(super) fn with_fitting_indexes_of(
        self,
        other: &Self,
        memory: u64,
        warn: &mut dyn FnMut(Warning),
    ) -> Result<Self, SnapshotError> {
        other.indexed_paths().try_fold(self, |all, path| {
            match all.clone().with_index_up_to(&path, MOST_PAIRS.min(memory / BYTES_PER_PAIR)) {
                Err(IndexError::TooLarge { pairs }) => {
                    warn(Warning::IndexDropped { path: path.to_string(), pairs });
                    Ok(all)
                }
                built => built.map_err(|cause| other.not_built_again(&path, cause)),
            }
        })
    }

    fn indexed_paths(&self) -> impl Iterator<Item = Path> {
        self.index_paths().filter_map(|(text, _)| Path::of_index(text))
    }

    fn not_built_again(&self, path: &Path, cause: IndexError) -> SnapshotError {
        match cause {
            IndexError::Snapshot(cause) => cause,
            cause => self.error(format!("its index of {path} cannot be built again: {cause}")),
        }
    }

    /// Hands `take` the number of pairs of nodes that a path joins, and those pairs.
    fn with_pairs_of<T>(
        &self,
        path: &PathExpr,
        take: impl FnOnce(u64, &mut dyn Iterator<Item = (Id, Id)>) -> T,
    ) -> Result<T, QueryEvaluationError> {
        let backend: Rc<dyn Backend<'_>> = Rc::new(Stored::new(self, Arc::new(Control::default())));
        let (searcher, path) =
            (Rc::clone(&Session::without_query(Rc::clone(&backend)).default_graph), path.on_nodes());
        let (path, ends) =
            if searcher.is_anchored(&path.inverse()) { (path.inverse(), [1, 0]) } else { (path, [0, 1]) };
        let matcher =
            Matcher::new(searcher, PathPattern { path, ends: ends.map(End::Column), registers: Vec::new() });
        let pairs = matcher.count(Row::from_elem(NO_TERM, 2), false).1.iter().sum();
        backend.control().check()?;
        let rows = std::iter::once_with(|| matcher.rows(Row::from_elem(NO_TERM, 2))).flatten();
        let taken = take(pairs, &mut rows.map(|row| (row[0], row[1])));
        backend.control().check().map(|()| taken)
    }

    /// Counts what it holds.
    pub fn inventory(&self) -> Result<Inventory, SnapshotError> {
        let backend = Rc::new(Stored::new(self, Arc::new(Control::default())));
        let all = Graph::new(backend.clone(), Scope::All);
        let predicates = all
            .predicates(0)
            .into_iter()
            .filter_map(|id| Some((backend.decode(id).try_into().ok()?, all.size(id, 0).edges as u64)));
        let mut inventory = Inventory {
            terms: self.terms()?,
            named_graphs: backend.named_graphs().len() as u64,
            predicates: predicates.collect::<BTreeMap<NamedNode, _>>().into_iter().collect(),
            indexes: Vec::new(),
            stale_indexes: Vec::new(),
        };
        for (path, pairs) in
            self.index_paths().filter_map(|(text, pairs)| Some((Path::of_index(text)?, pairs)))
        {
            let counted = || self.with_pairs_of(&lower_closed(&path).ok()?, |pairs, _| pairs).ok();
            inventory.indexes.push((path.clone(), pairs.or_else(counted).ok_or_else(|| self.damaged())?));
            inventory.stale_indexes.extend(pairs.is_none().then_some(path));
        }
        if backend.control().halted() { Err(self.damaged()) } else { Ok(inventory) }
    }
}
