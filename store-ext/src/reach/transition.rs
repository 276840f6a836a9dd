//! Takes one transition of an NFA: from a batch of terms to the terms that its [`Action`] arrives at.
//!
//! [`Searcher::apply`] is the one entry, for both kinds of search. Following a known predicate is the hot
//! path. `INTERSECT`, `EXCEPT`, `COMPLEMENT` and large counters run searches of their own from here.

use std::rc::Rc;

use smallvec::SmallVec;

use super::compiled_test::TestId;
use super::counter::Counter;
use super::memo::{Memo, RowCache};
use super::nfa::NfaId;
use super::{Env, Resolved, Searcher};
use crate::algo::sets::{NodeSet, retain};
use crate::path::{Direction, Hop, Label, PathExpr, Slot, Source, deep};
use crate::storage::{Adjacency, Id, NO_TERM};

/// What a transition does in the graph.
pub(crate) enum Action<'a> {
    /// Stays at the same term.
    Stay,
    /// Follows the edges of one known predicate.
    Follow(Adjacency<'a>),
    /// Any other hop: its predicate varies, or its edges are tested.
    Take(CompiledHop<'a>),
    /// This and the next two are the [`PathExprKind`](crate::path::PathExprKind)s of the same names.
    Predicates(Direction),
    Reifiers(CompiledHop<'a>),
    Equals,
    /// The first half of a `GOTO`: from any node to the hub.
    ToHub,
    /// The second half: from the hub to every term at which `targets` holds.
    FromHub {
        targets: PathExpr,
        memo: Memo<Option<Rc<[Id]>>>,
    },
    /// Stays, and sets a register to each value of the key.
    Bind {
        slot: Slot,
        key: NfaId,
    },
    /// `INTERSECT` if `keep` is set, and otherwise `EXCEPT`.
    Restrict {
        operands: [NfaId; 2],
        keep: bool,
        rows: RowCache,
    },
    Complement {
        operand: NfaId,
        rows: RowCache,
    },
    /// A counter that was not unrolled.
    Count(Box<Counter>),
}

impl<'a> Action<'a> {
    #[inline]
    pub fn adjacency(&self) -> Option<&Adjacency<'a>> {
        if let Self::Follow(adjacency) = self { Some(adjacency) } else { None }
    }

    /// Whether it costs about as much for many terms as for one, so that a batch should not be split.
    pub fn wants_all_at_once(&self) -> bool {
        matches!(self, Self::Count(_) | Self::Complement { .. })
    }
}

/// A [`Hop`] with its constants looked up and its tests compiled.
pub(crate) struct CompiledHop<'a> {
    predicates: PredicateFilter,
    pub direction: Direction,
    reifier_test: Option<TestId>,
    /// From a triple term to its reifiers.
    reifiers: Adjacency<'a>,
}

/// The predicates that a hop may follow.
enum PredicateFilter {
    One(Resolved),
    AllBut(Vec<Id>),
    Passing(TestId),
}

impl<'a> Searcher<'a> {
    /// The predicate of a hop that has a constant one and no test.
    pub(crate) fn plain_predicate(&self, hop: &Hop) -> Option<Id> {
        let (Label::One(Source::Constant(predicate)), None) = (&hop.label, &hop.reifier) else { return None };
        Some(self.graph.backend.intern(predicate.as_ref()))
    }

    pub(crate) fn plain_adjacency(&self, hop: &Hop) -> Option<Adjacency<'a>> {
        Some(self.graph.adjacency(self.plain_predicate(hop)?, hop.direction).clone())
    }

    pub(crate) fn action_for(&self, hop: &Hop) -> Action<'a> {
        self.plain_adjacency(hop).map_or_else(|| Action::Take(self.edges_for(hop)), Action::Follow)
    }

    pub(crate) fn edges_for(&self, hop: &Hop) -> CompiledHop<'a> {
        let backend = &self.graph.backend;
        let predicates = match &hop.label {
            Label::One(source) => PredicateFilter::One(self.resolve(source)),
            Label::AllBut(iris) => {
                PredicateFilter::AllBut(iris.iter().map(|iri| backend.intern(iri.into())).collect())
            }
            Label::Via(test) => PredicateFilter::Passing(self.compile_test(test)),
        };
        CompiledHop {
            predicates,
            direction: hop.direction,
            reifier_test: hop.reifier.as_ref().map(|test| self.compile_test(test)),
            reifiers: self.reifiers().clone(),
        }
    }

    /// Calls `arrive` with the terms that the action leads to from the nodes. They come in groups, perhaps
    /// with repeats, each with the values that the registers have there.
    #[inline]
    pub(crate) fn apply(
        &self,
        action: &Action<'a>,
        env: &Env,
        nodes: &[Id],
        arrive: &mut dyn FnMut(&Env, &mut Vec<Id>),
    ) {
        self.spend(nodes.len());
        self.with_buffer(|found| {
            match action {
                Action::Stay => found.extend_from_slice(nodes),
                Action::Follow(adjacency) => {
                    adjacency.gather(nodes, found);
                    self.read(found.len());
                }
                _ => deep(|| self.apply_other(action, env, nodes, found, arrive)),
            }
            if !found.is_empty() {
                arrive(env, found);
            }
        });
    }

    /// The rarer actions. The terms that it leaves in `found` have not been passed to `arrive` yet.
    fn apply_other(
        &self,
        action: &Action<'a>,
        env: &Env,
        nodes: &[Id],
        found: &mut Vec<Id>,
        arrive: &mut dyn FnMut(&Env, &mut Vec<Id>),
    ) {
        let each = nodes.iter().copied().take_while(|_| !self.halted());
        match action {
            Action::Stay | Action::Follow(_) => (),
            Action::Take(hop) => each.for_each(|node| self.take(hop, env, node, found)),
            Action::Predicates(direction) => self.with_buffer(|predicates| {
                for node in each {
                    self.graph.predicates_at(node, *direction, predicates);
                    found.append(predicates);
                }
            }),
            Action::Reifiers(hop) => each.for_each(|node| {
                self.visit_edges(hop, env, node, |predicate, neighbours| {
                    self.visit_reifiers(hop, node, predicate, neighbours, |_, reifiers| {
                        found.extend_from_slice(reifiers)
                    });
                });
            }),
            Action::Equals => each.for_each(|term| self.values.append_equals(term, found)),
            Action::ToHub => found
                .extend(nodes.iter().any(|node| self.graph.is_node(*node)).then(|| self.fresh_blank_node())),
            Action::FromHub { targets, memo } => {
                let list =
                    || self.finish(self.search_from_anywhere(targets, env), |set| set.members().into());
                found.extend_from_slice(
                    &memo.with(self, env, |known| Rc::clone(known.get_or_insert_with(list))),
                );
                self.spend(found.len());
            }
            Action::Bind { slot, key } => self.with_buffer(|values| {
                for node in each {
                    self.append_reached(*key, env, node, values);
                    for value in values.drain(..) {
                        found.push(node);
                        arrive(&env.with(*slot, value), found);
                        found.clear();
                    }
                }
            }),
            Action::Restrict { operands, keep, rows } => {
                for node in each {
                    rows.append(self, env, node, found, |row| {
                        self.restrict(*operands, *keep, env, node, row)
                    });
                    arrive(env, found);
                    found.clear();
                }
            }
            Action::Complement { operand, rows } => self.complement(*operand, rows, env, nodes, found),
            Action::Count(counter) => counter.apply(self, env, nodes, found),
        }
    }

    /// Calls `visit` with each predicate that the hop may follow from a node, and the neighbours along it.
    fn visit_edges(&self, hop: &CompiledHop<'a>, env: &Env, node: Id, mut visit: impl FnMut(Id, &[Id])) {
        self.with_buffer(|predicates| {
            match &hop.predicates {
                PredicateFilter::One(predicate) => {
                    predicates.extend(Some(predicate.get(env)).filter(|id| *id != NO_TERM))
                }
                PredicateFilter::AllBut(excluded) => {
                    self.graph.predicates_at(node, hop.direction, predicates);
                    predicates.retain(|predicate| !excluded.contains(predicate));
                }
                PredicateFilter::Passing(test) => {
                    self.graph.predicates_at(node, hop.direction, predicates);
                    self.retain_passing(*test, env, predicates);
                }
            }
            for &predicate in predicates.iter() {
                let neighbours = self.graph.adjacency(predicate, hop.direction).of(node);
                self.read(neighbours.len());
                self.spend(4);
                visit(predicate, neighbours);
            }
        });
    }

    /// Calls `visit` with each of a node's neighbours along a predicate, and the reifiers of the edge to it. An edge
    /// with none gets one fresh blank node, so that a test like `NOT :toll` passes.
    #[inline]
    fn visit_reifiers(
        &self,
        hop: &CompiledHop<'a>,
        node: Id,
        predicate: Id,
        neighbours: &[Id],
        mut visit: impl FnMut(Id, &[Id]),
    ) {
        const AT_ONCE: usize = 64;
        let none = [self.fresh_blank_node()];
        if !self.has_reifiers() {
            return neighbours.iter().for_each(|far| visit(*far, &none));
        }
        self.spend(32 * neighbours.len());
        let triple = |far: &Id| {
            if hop.direction == Direction::Forward {
                [node, predicate, *far]
            } else {
                [*far, predicate, node]
            }
        };
        self.with_buffer(|terms| {
            for some in neighbours.chunks(AT_ONCE) {
                self.graph
                    .backend
                    .find_triples(&SmallVec::<[_; AT_ONCE]>::from_iter(some.iter().map(triple)), terms);
                for (far, term) in some.iter().zip(terms.drain(..)) {
                    let reifiers = if term == NO_TERM { &[] } else { hop.reifiers.of(term) };
                    self.read(reifiers.len());
                    visit(*far, if reifiers.is_empty() { &none } else { reifiers });
                }
            }
        });
    }

    pub(crate) fn first_reifier(&self, triple: [Id; 3]) -> Option<Id> {
        self.has_reifiers().then_some(())?;
        let term = self.with_buffer(|terms| {
            self.graph.backend.find_triples(&[triple], terms);
            terms.pop().filter(|term| *term != NO_TERM)
        })?;
        self.reifiers().of(term).first().copied()
    }

    /// From a triple term to its reifiers.
    pub(crate) fn reifiers(&self) -> &Adjacency<'a> {
        self.graph.adjacency(self.reifies(), Direction::Backward)
    }

    /// Calls `visit` with the predicate, the far end and the reifier of each edge that the hop takes from a
    /// node.
    ///
    /// A triple counts as one edge for each reifier. With none, it is one edge whose reifier is [`NO_TERM`].
    pub(crate) fn visit_parallel_edges(
        &self,
        hop: &CompiledHop<'a>,
        env: &Env,
        node: Id,
        mut visit: impl FnMut(Id, Id, Id),
    ) {
        let no_reifier = self.fresh_blank_node();
        self.visit_edges(hop, env, node, |predicate, neighbours| {
            self.visit_reifiers(hop, node, predicate, neighbours, |far, reifiers| {
                let passing = reifiers
                    .iter()
                    .filter(|reifier| hop.reifier_test.is_none_or(|test| self.passes(test, env, **reifier)));
                passing.for_each(|reifier| {
                    visit(predicate, far, if *reifier == no_reifier { NO_TERM } else { *reifier })
                });
            });
        });
    }

    fn take(&self, hop: &CompiledHop<'a>, env: &Env, node: Id, found: &mut Vec<Id>) {
        self.visit_edges(hop, env, node, |predicate, neighbours| match hop.reifier_test {
            None => found.extend_from_slice(neighbours),
            Some(test) => self.visit_reifiers(hop, node, predicate, neighbours, |far, reifiers| {
                found.extend(reifiers.iter().any(|reifier| self.passes(test, env, *reifier)).then_some(far));
            }),
        });
    }

    /// `INTERSECT` or `EXCEPT` from one node. The second search stops once it has found all that the first
    /// did.
    fn restrict(&self, operands: [NfaId; 2], keep: bool, env: &Env, node: Id, row: &mut Vec<Id>) {
        let [mut listed, mut other] = operands.map(|operand| self.search_from(operand, env, &[node]));
        // Either operand of an intersection may be the one that is listed, so race them and take the one that
        // ends first.
        let mut slice = 64;
        while keep && !listed.run_until(self, self.effort() + slice) {
            std::mem::swap(&mut listed, &mut other);
            slice += slice / 2;
        }
        listed.run(self);
        let candidates = listed.found().members();
        let mut matched = 0;
        loop {
            matched += candidates[matched..].iter().take_while(|end| other.found().contains(**end)).count();
            if matched == candidates.len() || !other.step(self) {
                break;
            }
        }
        self.with_buffer(|kept| {
            kept.extend_from_slice(candidates);
            retain(kept, |end| other.found().contains(end) == keep);
            row.extend_from_slice(kept);
        });
        self.recycle(listed);
        self.recycle(other);
    }

    /// `COMPLEMENT` from several nodes: all nodes but those that the operand leads to from every one of the
    /// starts.
    fn complement(&self, operand: NfaId, rows: &RowCache, env: &Env, starts: &[Id], found: &mut Vec<Id>) {
        let mut left_out: Option<NodeSet> = None;
        for &start in starts.iter().filter(|start| self.graph.is_node(**start)) {
            if self.halted() || left_out.as_ref().is_some_and(NodeSet::is_empty) {
                break;
            }
            self.with_buffer(|row| {
                rows.append(self, env, start, row, |row| self.append_reached(operand, env, start, row));
                retain(row, |end| left_out.as_ref().is_none_or(|so_far| so_far.contains(end)));
                left_out.insert(NodeSet::default()).absorb(row);
            });
        }
        if let Some(left_out) = left_out {
            found.extend_from_slice(self.graph.all_nodes());
            self.spend(found.len());
            retain(found, |node| !left_out.contains(node));
        }
    }
}
