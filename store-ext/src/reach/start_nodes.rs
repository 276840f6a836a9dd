//! The terms from which a path can start, found without looking at every node where the path allows.

use oxrdf::Term;
use oxrdf::vocab::xsd;

use super::bfs::Search;
use super::{Env, Searcher};
use crate::algo::sets::{NodeSet, retain};
use crate::path::{Binding, Direction, Label, PathExpr, PathExprKind, Source, TestExpr, TestExprKind};
use crate::storage::{Adjacency, Id, Iter, NO_TERM};
use crate::value::Comparison;

/// A set of terms that is cheap to list.
#[derive(Clone)]
enum Origin {
    Term(Source),
    /// The terms that are `=` to this one.
    Equals(Source),
    /// What this path reaches. It starts from terms, not from everywhere.
    Reached(PathExpr),
    /// The nodes with such an edge.
    Edges(Source, Direction),
    Nodes,
}

/// A union of origins, and a guess at its size.
#[derive(Clone)]
struct Origins(Vec<Origin>, f64);

const EVERY_NODE: f64 = 1e12;

impl Origins {
    fn nodes() -> Self {
        Self(vec![Origin::Nodes], EVERY_NODE)
    }

    fn union(parts: impl Iterator<Item = Self>) -> Self {
        let (mut all, mut size) = (Vec::new(), 0.0);
        for Self(origins, part_size) in parts {
            all.extend(origins);
            size += part_size;
        }
        if size >= EVERY_NODE { Self::nodes() } else { Self(all, size) }
    }

    fn or_smaller(self, other: Self) -> Self {
        if other.1 < self.1 { other } else { self }
    }

    fn is_anchored(&self) -> bool {
        self.0.iter().all(|origin| matches!(origin, Origin::Term(_) | Origin::Equals(_) | Origin::Reached(_)))
    }
}

struct Analysis<'s, 'a> {
    searcher: &'s Searcher<'a>,
    /// The answer "every node" is always right, so a large path need not be looked at to its bottom.
    depth_left: u32,
}

impl Analysis<'_, '_> {
    fn deeper(&mut self, cost: u32, look: impl FnOnce(&mut Self) -> Origins) -> Origins {
        let Some(left) = self.depth_left.checked_sub(cost) else { return Origins::nodes() };
        self.depth_left = left;
        let origins = look(self);
        self.depth_left += cost;
        origins
    }

    /// Where `rel` can start, if what follows it can start at `then`.
    fn of(&mut self, rel: &PathExpr, then: &Origins) -> Origins {
        self.deeper(1, |this| match rel.kind() {
            PathExprKind::Check(cond) => this.passing(cond).or_smaller(then.clone()),
            PathExprKind::Hop(hop) => match &hop.label {
                Label::One(predicate) => {
                    let (graph, id) =
                        (&this.searcher.graph, this.searcher.resolve(predicate).get(&Env::default()));
                    let size = graph.backend.size(&graph.scope, id).filter(|_| id != NO_TERM);
                    let size = size.map_or(1e6, |size| size.starts(hop.direction) as f64);
                    Origins(vec![Origin::Edges(predicate.clone(), hop.direction)], 3.0 + size)
                }
                _ => Origins::nodes(),
            },
            PathExprKind::Sequence(parts) => {
                let always_moves = |part: &PathExpr| matches!(part.kind(), PathExprKind::Hop(_));
                let relevant = parts.iter().position(always_moves).map_or(parts.len(), |index| index + 1);
                parts[..relevant].iter().rev().fold(then.clone(), |then, part| this.of(part, &then))
            }
            PathExprKind::Alternative(branches) => {
                Origins::union(branches.iter().map(|branch| this.of(branch, then)))
            }
            PathExprKind::Repeat(body, low, _) => {
                let skipped = (*low == 0).then(|| then.clone());
                Origins::union(skipped.into_iter().chain([this.of(body, &Origins::nodes())]))
            }
            PathExprKind::Restrict(left, right, true) => this.of(left, then).or_smaller(this.of(right, then)),
            PathExprKind::Restrict(left, ..) => this.of(left, then),
            PathExprKind::Let(slot, binding, body) => {
                let of_body = this.of(&body.relaxed(1 << slot), then);
                match binding {
                    Binding::AtStart(key) | Binding::AtBothEnds(_, key) => {
                        of_body.or_smaller(this.of(key, &Origins::nodes()))
                    }
                    Binding::AtEnd(_) | Binding::Fixed => of_body,
                }
            }
            _ => Origins::nodes(),
        })
    }

    fn passing(&mut self, cond: &TestExpr) -> Origins {
        let is_text = |term: &Term| matches!(term, Term::Literal(l) if l.language().is_some() || l.datatype() == xsd::STRING);
        match cond.kind() {
            TestExprKind::Is(source) => Origins(vec![Origin::Term(source.clone())], 1.0),
            TestExprKind::Value(Comparison::Equal, source @ Source::Constant(term)) if is_text(term) => {
                Origins(vec![Origin::Term(source.clone())], 1.0)
            }
            TestExprKind::Value(Comparison::Equal, source @ Source::Register(_))
                if self.searcher.values.can_list_equals() =>
            {
                Origins(vec![Origin::Equals(source.clone())], 1.0)
            }
            TestExprKind::All(parts) => self.deeper(1, |this| {
                parts
                    .iter()
                    .map(|part| this.passing(part))
                    .reduce(Origins::or_smaller)
                    .unwrap_or_else(Origins::nodes)
            }),
            TestExprKind::Any(parts) => {
                self.deeper(1, |this| Origins::union(parts.iter().map(|part| this.passing(part))))
            }
            // This looks twice at the same path, so it uses up more of the depth.
            TestExprKind::Leads(rel) => self.deeper(12, |this| {
                let backward = rel.inverse();
                if this.of(&backward, &Origins::nodes()).is_anchored() {
                    Origins(vec![Origin::Reached(backward)], 2.0)
                } else {
                    this.of(rel, &Origins::nodes())
                }
            }),
            _ => Origins::nodes(),
        }
    }
}

impl Searcher<'_> {
    fn origins(&self, rel: &PathExpr) -> Origins {
        Analysis { searcher: self, depth_left: 64 }.of(rel, &Origins::nodes())
    }

    /// About how many edges a search from anywhere reads in its first step. `None` if it takes a look at every node.
    pub(crate) fn edges_to_start(&self, rel: &PathExpr) -> Option<u64> {
        let Origins(origins, size) = Some(self.origins(rel)).filter(|origins| origins.1 < EVERY_NODE)?;
        let (backend, scope) = (&self.graph.backend, &self.graph.scope);
        let id =
            |source: &Source| Some(self.resolve(source).get(&Env::default())).filter(|id| *id != NO_TERM);
        let moves = rel.steps().iter().skip_while(|part| matches!(part.kind(), PathExprKind::Check(_)));
        let Origins(first_moves, _) = self.origins(&PathExpr::sequence(moves.cloned()));
        let edges_at = |term: &Source, first: &Origin| match first {
            Origin::Edges(predicate, direction) => {
                Some(backend.table(scope, id(predicate)?, *direction)?.of(id(term)?).len())
            }
            _ => None,
        };
        let edges = origins.iter().filter_map(|origin| match origin {
            Origin::Edges(predicate, _) => Some(backend.size(scope, id(predicate)?)?.edges),
            Origin::Term(term) => Some(first_moves.iter().filter_map(|first| edges_at(term, first)).sum()),
            _ => None,
        });
        Some((edges.sum::<usize>() as u64).max(size as u64))
    }

    /// Whether a path can start only at certain terms, or at what is reached from them.
    pub fn is_anchored(&self, rel: &PathExpr) -> bool {
        self.origins(rel).is_anchored()
    }
}

/// Every node at which a path holds, and perhaps other terms, each once.
pub(crate) struct Starts<'a> {
    env: Env,
    origins: Vec<Origin>,
    current: Listing<'a>,
    /// Needed if the origins may overlap.
    seen: Option<NodeSet>,
    portion: usize,
}

enum Listing<'a> {
    Terms(Iter<'a, Id>),
    /// The starts of these edges, of which none was listed yet.
    Edges(Adjacency<'a>),
    /// A search, and how many of its ends were listed.
    Reached(Search<'a>, usize),
}

impl<'a> Starts<'a> {
    pub fn new(searcher: &Searcher<'a>, rel: &PathExpr, env: &Env) -> Self {
        let Origins(mut origins, _) = searcher.origins(rel);
        let seen = (origins.len() > 1).then(NodeSet::default);
        let mut starts = Self {
            env: env.clone(),
            origins: Vec::new(),
            current: Listing::Terms(Box::new(None.into_iter())),
            seen,
            portion: 4,
        };
        origins.reverse();
        starts.origins = origins;
        starts.open_next(searcher);
        starts
    }

    fn open_next(&mut self, searcher: &Searcher<'a>) -> bool {
        let value =
            |source: &Source| Some(searcher.resolve(source).get(&self.env)).filter(|id| *id != NO_TERM);
        self.current = match self.origins.pop() {
            None => return false,
            Some(Origin::Term(source)) => Listing::Terms(Box::new(value(&source).into_iter())),
            Some(Origin::Equals(source)) => {
                let mut terms = Vec::new();
                value(&source).into_iter().for_each(|term| searcher.values.append_equals(term, &mut terms));
                terms.sort_unstable();
                terms.dedup();
                Listing::Terms(Box::new(terms.into_iter()))
            }
            Some(Origin::Edges(predicate, direction)) => match value(&predicate) {
                Some(predicate) => Listing::Edges(searcher.graph.adjacency(predicate, direction).clone()),
                None => Listing::Terms(Box::new(None.into_iter())),
            },
            Some(Origin::Nodes) => Listing::Terms(searcher.graph.nodes()),
            Some(Origin::Reached(rel)) => Listing::Reached(searcher.search_from_anywhere(&rel, &self.env), 0),
        };
        true
    }

    /// Fills an empty buffer with more starts than the last time, or with none. Says whether any may be left.
    pub fn append_some(&mut self, searcher: &Searcher<'a>, found: &mut Vec<Id>) -> bool {
        let goes_on = match &mut self.current {
            Listing::Edges(adjacency) if self.portion == usize::MAX => {
                adjacency.append_starts(found);
                false
            }
            Listing::Edges(adjacency) => {
                self.current = Listing::Terms(adjacency.starts());
                true
            }
            Listing::Terms(terms) => {
                found.extend(terms.take(self.portion));
                let filled = found.len() == self.portion;
                self.portion = self.portion.saturating_mul(2);
                filled
            }
            Listing::Reached(search, listed) => {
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

    pub fn all(mut self, searcher: &Searcher<'a>) -> Vec<Id> {
        let (mut all, mut more) = (Vec::new(), true);
        self.portion = usize::MAX;
        while more {
            searcher.with_buffer(|portion| {
                more = self.append_some(searcher, portion);
                if all.is_empty() { std::mem::swap(&mut all, portion) } else { all.append(portion) }
            });
        }
        all
    }
}
