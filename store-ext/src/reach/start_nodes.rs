//! Where to start a search when neither end of its path is given.
//!
//! Trying every node is always right, but a path usually tells more: `:p/…` starts only at a subject of `:p`,
//! and `[:name = "Ann"]/…` only at what a backward search from `"Ann"` reaches. [`StartAnalysis`] works out a
//! small superset of the starts from the path, and [`Starts`] lists that lazily.

use oxrdf::Term;
use oxrdf::vocab::xsd;

use super::bfs::Search;
use super::{Env, Searcher};
use crate::algo::sets::{NodeSet, retain};
use crate::path::{Binding, Direction, Label, PathExpr, PathExprKind, Source, TestExpr, TestExprKind};
use crate::storage::{Adjacency, Csr, Id, Iter, NO_TERM};
use crate::value::Comparison;

/// A set of terms that is cheap to list.
#[derive(Clone)]
enum StartSource {
    Term(Source),
    /// The terms that are `=` to this one.
    Equals(Source),
    /// What this path reaches. It starts from given terms, not from everywhere.
    Reached(PathExpr),
    /// The nodes with such an edge.
    Edges(Source, Direction),
    Nodes,
}

/// A union of sources, and an estimate of its size.
#[derive(Clone)]
struct StartSet(Vec<StartSource>, f64);

/// The estimate for the set of all nodes, which is larger than any other.
const EVERY_NODE: f64 = 1e12;

impl StartSet {
    fn nodes() -> Self {
        Self(vec![StartSource::Nodes], EVERY_NODE)
    }

    fn union(parts: impl Iterator<Item = Self>) -> Self {
        let (mut all, mut size) = (Vec::new(), 0.0);
        for Self(sources, part_size) in parts {
            all.extend(sources);
            size += part_size;
        }
        if size >= EVERY_NODE { Self::nodes() } else { Self(all, size) }
    }

    fn or_smaller(self, other: Self) -> Self {
        if other.1 < self.1 { other } else { self }
    }

    fn is_anchored(&self) -> bool {
        self.0.iter().all(|source| {
            matches!(source, StartSource::Term(_) | StartSource::Equals(_) | StartSource::Reached(_))
        })
    }
}

/// A recursion over a path that finds its [`StartSet`].
struct StartAnalysis<'s, 'a> {
    searcher: &'s Searcher<'a>,
    /// "Every node" is always a right answer, so the recursion may stop at a fixed depth.
    depth_left: u32,
}

impl StartAnalysis<'_, '_> {
    /// Runs `look` one level down, at the price of `cost` levels.
    fn deeper(&mut self, cost: u32, look: impl FnOnce(&mut Self) -> StartSet) -> StartSet {
        let Some(left) = self.depth_left.checked_sub(cost) else { return StartSet::nodes() };
        self.depth_left = left;
        let sources = look(self);
        self.depth_left += cost;
        sources
    }

    /// Where `path` can start, if what follows it can start at `then`.
    fn of(&mut self, path: &PathExpr, then: &StartSet) -> StartSet {
        self.deeper(1, |this| match path.kind() {
            PathExprKind::Check(test) => this.passing(test).or_smaller(then.clone()),
            PathExprKind::Hop(hop) => match &hop.label {
                Label::One(predicate) => {
                    let (graph, id) =
                        (&this.searcher.graph, this.searcher.resolve(predicate).get(&Env::default()));
                    let size = graph.backend.size(&graph.scope, id).filter(|_| id != NO_TERM);
                    let size = size.map_or(1e6, |size| size.starts(hop.direction) as f64);
                    StartSet(vec![StartSource::Edges(predicate.clone(), hop.direction)], 3.0 + size)
                }
                _ => StartSet::nodes(),
            },
            PathExprKind::Sequence(parts) => {
                let always_moves = |part: &PathExpr| matches!(part.kind(), PathExprKind::Hop(_));
                let relevant = parts.iter().position(always_moves).map_or(parts.len(), |index| index + 1);
                parts[..relevant].iter().rev().fold(then.clone(), |then, part| this.of(part, &then))
            }
            PathExprKind::Alternative(branches) => {
                StartSet::union(branches.iter().map(|branch| this.of(branch, then)))
            }
            PathExprKind::Repeat(body, low, _) => {
                let skipped = (*low == 0).then(|| then.clone());
                StartSet::union(skipped.into_iter().chain([this.of(body, &StartSet::nodes())]))
            }
            PathExprKind::Restrict(left, right, true) => this.of(left, then).or_smaller(this.of(right, then)),
            PathExprKind::Restrict(left, ..) => this.of(left, then),
            PathExprKind::Let(slot, binding, body) => {
                let of_body = this.of(&body.relaxed(1 << slot), then);
                match binding {
                    Binding::AtStart(key) | Binding::AtBothEnds(_, key) => {
                        of_body.or_smaller(this.of(key, &StartSet::nodes()))
                    }
                    Binding::AtEnd(_) | Binding::Fixed => of_body,
                }
            }
            _ => StartSet::nodes(),
        })
    }

    /// A superset of the terms that pass a test.
    fn passing(&mut self, test: &TestExpr) -> StartSet {
        let is_text = |term: &Term| matches!(term, Term::Literal(l) if l.language().is_some() || l.datatype() == xsd::STRING);
        match test.kind() {
            TestExprKind::Is(source) => StartSet(vec![StartSource::Term(source.clone())], 1.0),
            TestExprKind::Value(Comparison::Equal, source @ Source::Constant(term)) if is_text(term) => {
                StartSet(vec![StartSource::Term(source.clone())], 1.0)
            }
            TestExprKind::Value(Comparison::Equal, source @ Source::Register(_))
                if self.searcher.values.can_list_equals() =>
            {
                StartSet(vec![StartSource::Equals(source.clone())], 1.0)
            }
            TestExprKind::All(parts) => self.deeper(1, |this| {
                parts
                    .iter()
                    .map(|part| this.passing(part))
                    .reduce(StartSet::or_smaller)
                    .unwrap_or_else(StartSet::nodes)
            }),
            TestExprKind::Any(parts) => {
                self.deeper(1, |this| StartSet::union(parts.iter().map(|part| this.passing(part))))
            }
            // This looks twice at the same path, so it uses up more of the depth.
            TestExprKind::Leads(path) => self.deeper(12, |this| {
                let backward = path.inverse();
                if this.of(&backward, &StartSet::nodes()).is_anchored() {
                    StartSet(vec![StartSource::Reached(backward)], 2.0)
                } else {
                    this.of(path, &StartSet::nodes())
                }
            }),
            _ => StartSet::nodes(),
        }
    }
}

impl Searcher<'_> {
    fn start_set(&self, path: &PathExpr) -> StartSet {
        StartAnalysis { searcher: self, depth_left: 64 }.of(path, &StartSet::nodes())
    }

    /// About how many edges a search from anywhere reads in its first step. `None` if it must look at every
    /// node.
    pub(crate) fn edges_to_start(&self, path: &PathExpr) -> Option<u64> {
        let StartSet(sources, size) = Some(self.start_set(path)).filter(|sources| sources.1 < EVERY_NODE)?;
        let (backend, scope) = (&self.graph.backend, &self.graph.scope);
        let id =
            |source: &Source| Some(self.resolve(source).get(&Env::default())).filter(|id| *id != NO_TERM);
        let moves = path.steps().iter().skip_while(|part| matches!(part.kind(), PathExprKind::Check(_)));
        let StartSet(first_moves, _) = self.start_set(&PathExpr::sequence(moves.cloned()));
        let edges_at = |term: &Source, first: &StartSource| match first {
            StartSource::Edges(predicate, direction) => {
                Some(backend.table(scope, id(predicate)?, *direction)?.of(id(term)?).len())
            }
            _ => None,
        };
        let edges = sources.iter().filter_map(|source| match source {
            StartSource::Edges(predicate, _) => Some(backend.size(scope, id(predicate)?)?.edges),
            StartSource::Term(term) => {
                Some(first_moves.iter().filter_map(|first| edges_at(term, first)).sum())
            }
            _ => None,
        });
        Some((edges.sum::<usize>() as u64).max(size as u64))
    }

    /// Whether a path can start only at certain terms, or at what is reached from them.
    pub fn is_anchored(&self, path: &PathExpr) -> bool {
        self.start_set(path).is_anchored()
    }
}

/// Lists the terms at which a path may start, each once. Some may lead nowhere.
pub(crate) struct Starts<'a> {
    env: Env,
    sources: Vec<StartSource>,
    current: StartCursor<'a>,
    /// The terms that were listed, if there are several sources, which may overlap.
    seen: Option<NodeSet>,
    batch_size: usize,
}

/// How far the current source has been listed.
enum StartCursor<'a> {
    Terms(Iter<'a, Id>),
    /// The starts of these edges, of which none was listed yet.
    Edges(Adjacency<'a>),
    /// The starts of a table, from a position on.
    Table(Csr<'a>, usize),
    /// A search, and how many of its ends were listed.
    Reached(Search<'a>, usize),
}

impl<'a> Starts<'a> {
    pub fn new(searcher: &Searcher<'a>, path: &PathExpr, env: &Env) -> Self {
        let StartSet(mut sources, _) = searcher.start_set(path);
        let seen = (sources.len() > 1).then(NodeSet::default);
        let mut starts = Self {
            env: env.clone(),
            sources: Vec::new(),
            current: StartCursor::Terms(Box::new(None.into_iter())),
            seen,
            batch_size: 4,
        };
        sources.reverse();
        starts.sources = sources;
        starts.open_next(searcher);
        starts
    }

    /// Moves on to the next source. Returns whether there was one.
    fn open_next(&mut self, searcher: &Searcher<'a>) -> bool {
        let value =
            |source: &Source| Some(searcher.resolve(source).get(&self.env)).filter(|id| *id != NO_TERM);
        self.current = match self.sources.pop() {
            None => return false,
            Some(StartSource::Term(source)) => StartCursor::Terms(Box::new(value(&source).into_iter())),
            Some(StartSource::Equals(source)) => {
                let mut terms = Vec::new();
                value(&source).into_iter().for_each(|term| searcher.values.append_equals(term, &mut terms));
                terms.sort_unstable();
                terms.dedup();
                StartCursor::Terms(Box::new(terms.into_iter()))
            }
            Some(StartSource::Edges(predicate, direction)) => match value(&predicate) {
                Some(predicate) => StartCursor::Edges(searcher.graph.adjacency(predicate, direction).clone()),
                None => StartCursor::Terms(Box::new(None.into_iter())),
            },
            Some(StartSource::Nodes) => StartCursor::Terms(searcher.graph.nodes()),
            Some(StartSource::Reached(path)) => {
                StartCursor::Reached(searcher.search_from_anywhere(&path, &self.env), 0)
            }
        };
        true
    }

    /// Fills an empty buffer with the next batch, which may be empty. Batches grow. Returns whether more may
    /// follow.
    pub fn append_some(&mut self, searcher: &Searcher<'a>, found: &mut Vec<Id>) -> bool {
        let goes_on = match &mut self.current {
            StartCursor::Edges(adjacency) if self.batch_size == usize::MAX => {
                adjacency.append_starts(found);
                false
            }
            StartCursor::Edges(Adjacency::Stored(table)) if self.batch_size >= 32 => {
                self.current = StartCursor::Table(*table, 0);
                true
            }
            StartCursor::Table(table, position) => {
                let next = table.append_some_starts(*position, self.batch_size, found);
                (*position, self.batch_size) = (next.unwrap_or(0), self.batch_size.saturating_mul(2));
                next.is_some()
            }
            StartCursor::Edges(adjacency) => {
                self.current = StartCursor::Terms(adjacency.starts());
                true
            }
            StartCursor::Terms(terms) => {
                found.extend(terms.take(self.batch_size));
                let filled = found.len() == self.batch_size;
                self.batch_size = self.batch_size.saturating_mul(2);
                filled
            }
            StartCursor::Reached(search, listed) => {
                let goes_on = search.step(searcher);
                found.extend_from_slice(&search.found().members()[*listed..]);
                *listed = search.found().len();
                goes_on
            }
        };
        searcher.spend(found.len());
        if let Some(seen) = &mut self.seen {
            retain(found, |node| seen.insert(node));
        }
        !searcher.halted() && (goes_on || self.open_next(searcher))
    }

    /// The same, with a batch of about this size.
    pub fn append_about(&mut self, searcher: &Searcher<'a>, wanted: usize, found: &mut Vec<Id>) -> bool {
        self.batch_size = wanted.max(32);
        self.append_some(searcher, found)
    }

    /// All the starts at once.
    pub fn all(mut self, searcher: &Searcher<'a>) -> Vec<Id> {
        let (mut all, mut more) = (Vec::new(), true);
        self.batch_size = usize::MAX;
        while more {
            searcher.with_buffer(|batch| {
                more = self.append_some(searcher, batch);
                if all.is_empty() { std::mem::swap(&mut all, batch) } else { all.append(batch) }
            });
        }
        all
    }
}
