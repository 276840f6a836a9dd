//! The public methods that add an index to a [`Snapshot`], and that count what it holds.
//!
//! An index is built by the ordinary search. Its pairs are counted first, so one that is too large is refused
//! before it takes any memory. `reach/indexes.rs` puts indexes to use.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;

use oxrdf::NamedNode;
use spareval::QueryEvaluationError;

use crate::exec::Session;
use crate::path::{Part, Path, PathExpr, TestKind};
use crate::reach::{End, Matcher, PathPattern, Row};
use crate::storage::{Backend, Control, Graph, NO_TERM, OwnedCsr, Scope, Snapshot, SnapshotError, Stored};
use crate::syntax::{SyntaxError, lower_closed};

/// The limit on the size of an index. Building one of this size takes about two gigabytes.
const MOST_PAIRS: u64 = 100_000_000;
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
        if self.inventory()?.indexes.iter().any(|(known, _)| known == path) {
            return Ok(self);
        }
        let tables = self.pairs_of(&lowered)?;
        Ok(self.with_tables(&path.to_string(), tables)?)
    }

    /// The pairs of nodes that a path joins, as tables forward and backward.
    fn pairs_of(&self, path: &PathExpr) -> Result<[OwnedCsr; 2], IndexError> {
        let backend: Rc<dyn Backend<'_>> = Rc::new(Stored::new(self, Arc::new(Control::default())));
        let (searcher, path) =
            (Rc::clone(&Session::without_query(Rc::clone(&backend)).default_graph), path.on_nodes());
        let (path, ends) =
            if searcher.is_anchored(&path.inverse()) { (path.inverse(), [1, 0]) } else { (path, [0, 1]) };
        let matcher =
            Matcher::new(searcher, PathPattern { path, ends: ends.map(End::Column), registers: Vec::new() });
        let pairs = matcher.count(Row::from_elem(NO_TERM, 2), false).1.iter().sum();
        backend.control().check()?;
        if pairs > MOST_PAIRS {
            return Err(IndexError::TooLarge { pairs });
        }
        let forward = OwnedCsr::new(matcher.rows(Row::from_elem(NO_TERM, 2)).map(|row| (row[0], row[1])));
        let backward = OwnedCsr::new(forward.table().edges().map(|(near, far)| (far, near)));
        backend.control().check()?;
        Ok([forward, backward])
    }

    /// Counts what it holds.
    pub fn inventory(&self) -> Result<Inventory, SnapshotError> {
        let backend = Rc::new(Stored::new(self, Arc::new(Control::default())));
        let all = Graph::new(backend.clone(), Scope::All);
        let predicates = all
            .predicates(0)
            .into_iter()
            .filter_map(|id| Some((backend.decode(id).try_into().ok()?, all.size(id, 0).edges as u64)));
        let indexes = backend.indexes(&Scope::One(NO_TERM)).into_iter();
        let inventory = Inventory {
            terms: self.terms().into(),
            named_graphs: backend.named_graphs().len() as u64,
            predicates: predicates.collect::<BTreeMap<NamedNode, _>>().into_iter().collect(),
            indexes: indexes
                .filter_map(|(text, [forward, _])| Some((text.parse().ok()?, forward.len() as u64)))
                .collect(),
        };
        if backend.control().halted() { Err(self.damaged()) } else { Ok(inventory) }
    }
}
