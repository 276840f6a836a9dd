//! The order of the members and filters of a join, and the end from which each path is followed.
//!
//! From a first member it goes on greedily, by [rank](Effect::rank), among the members that share a variable with
//! the rows so far. It tries that from each first member that could still beat the cheapest order found, for as long
//! as planning costs little beside running.
//!
//! A `MATCH` does best if it knows its ends. So it waits for the members that pick a few, wherever those were written.

use std::cell::{Cell, OnceCell};

use super::effect::{Directed, FIRST_TRIAL};
use super::estimate::{Effect, Estimate, SAMPLE, cost_of, selectivity};
use super::planner::{Context, Planner, Stream};
use crate::plan::logical::{Expr, Logical, LogicalOp, Node, PathAtom, Usage};
use crate::plan::{Var, VarSet};
use crate::route::Repeats;

/// The most effort that a trial search gets, in edges.
const LONGEST_TRIAL: u64 = 1 << 15;
/// Each choice is among at most so many members, so that a join of thousands is ordered quickly.
const MOST_CHOICES: usize = 16;
/// The largest sample is as large as so many of the usual size.
const MOST_SAMPLES: f64 = 12.0;

/// A `MATCH` waits for so many ends however few it is expected to reach.
const FEW_ENDS: f64 = 256.0;

/// What working out one effect costs, in the look-ups of running a query.
const COST_OF_EFFECT: f64 = 400.0;

#[derive(Clone, Copy)]
pub(super) enum JoinStep {
    /// Joins a member. A path is followed from this end.
    Member(usize, usize),
    /// Lists the starts of a path at this end. The path itself comes later, so that filters can go between.
    Starts(usize, usize),
    Filter(usize),
}

/// A member, and what its place depends on.
struct Member<'m, 'a> {
    pattern: &'m Logical,
    /// The parameters that an earlier member binds in every row. It must come after that.
    needs: VarSet,
    /// Its other parameters. It sees what was written before it bind those, and nothing else.
    uncertain: VarSet,
    directed: [OnceCell<Directed<'a>>; 2],
}

/// The first so many moves of an order.
#[derive(Clone)]
struct Partial {
    moves: Vec<(JoinStep, Estimate)>,
    /// The members and the filters that are left, in the order of the text.
    members: Vec<usize>,
    filters: Vec<usize>,
    certain: VarSet,
    possible: VarSet,
    estimate: Estimate,
}

pub(super) struct JoinOrder<'o, 'm, 'a> {
    planner: &'o Planner<'o, 'a>,
    context: &'o Context,
    members: Vec<Member<'m, 'a>>,
    /// Each filter, with the variables that must be bound before it. `None` if it goes last.
    filters: Vec<(&'m Expr, Option<VarSet>)>,
    /// The variables that only one member has, and that nothing else reads.
    unread: VarSet,
    /// Whether some member may not pass others.
    is_constrained: bool,
    /// The work of planning so far, in effects.
    effects: Cell<usize>,
}

fn is_routes(pattern: &Logical) -> bool {
    matches!(pattern.op, LogicalOp::Routes(_))
}

impl<'o, 'm, 'a> JoinOrder<'o, 'm, 'a> {
    pub fn new(
        planner: &'o Planner<'o, 'a>,
        stream: &Stream,
        members: &[&'m Logical],
        filters: &[&'m Expr],
        context: &'o Context,
    ) -> Self {
        let (mut certain, mut possible, mut read) =
            (stream.certain.clone(), VarSet::default(), &context.needed | &context.pinned);
        let members = members.iter().map(|&pattern| {
            let Usage { parameters, mentioned, .. } = &pattern.usage;
            let member = Member {
                pattern,
                needs: parameters & &certain,
                uncertain: parameters - &certain,
                directed: Default::default(),
            };
            read |= &(&(mentioned & &possible) | parameters);
            certain |= &pattern.usage.certain;
            possible |= &pattern.usage.possible;
            member
        });
        let members: Vec<_> = members.collect();
        let filters = filters.iter().map(|&filter| {
            let usage = filter.usage();
            read |= &usage.mentioned;
            (filter, (planner.options.reorders && !usage.is_volatile).then(|| &usage.mentioned & &possible))
        });
        let filters = filters.collect();
        let is_constrained =
            members.iter().any(|member| !member.uncertain.is_empty() || is_routes(member.pattern));
        Self {
            planner,
            context,
            members,
            filters,
            unread: &possible - &read,
            is_constrained,
            effects: Cell::new(0),
        }
    }

    /// The moves of the cheapest order that it finds, each with the estimate after it.
    pub fn choose(&self, stream: &Stream) -> Vec<(JoinStep, Estimate)> {
        let mut moves = self.choose_with(stream, SAMPLE);
        // A costly join repays a second look, with a sample that is large enough to meet the hubs.
        let cost = moves.last().map_or(0.0, |(_, last)| {
            let share_read = self.context.limit.map_or(1.0, |limit| (limit as f64 / last.rows).min(1.0));
            (last.cost - stream.estimate.cost) * share_read
        });
        let factor = (cost / (6.0 * COST_OF_EFFECT * self.effects.replace(0) as f64)).min(MOST_SAMPLES);
        if factor >= 2.0 && self.members.len() > 2 && self.planner.options.reorders {
            moves = self.choose_with(stream, factor as usize * SAMPLE);
            moves.iter_mut().for_each(|(_, estimate)| estimate.sample_size = SAMPLE);
        }
        moves
    }

    fn choose_with(&self, stream: &Stream, sample_size: usize) -> Vec<(JoinStep, Estimate)> {
        let start = Partial {
            moves: Vec::new(),
            members: (0..self.members.len()).collect(),
            filters: (0..self.filters.len()).collect(),
            certain: stream.certain.clone(),
            possible: stream.possible.clone(),
            estimate: Estimate { sample_size, ..stream.estimate.clone() },
        };
        let mut firsts: Vec<_> = self
            .ready(&start, false)
            .into_iter()
            .map(|first| (first, self.effect(&start, first, FIRST_TRIAL)))
            .collect();
        firsts.sort_by(|a, b| a.1.fan_out.total_cmp(&b.1.fan_out));
        let (mut best, has_choice) = (None::<Partial>, firsts.len() > 1);
        // The variables that a constant selects, each with exactly how many values it has.
        let mut selections = Vec::new();
        for (first, mut effect) in firsts {
            let to_beat =
                best.as_ref().map_or(f64::INFINITY, |best| best.estimate.cost - start.estimate.cost);
            let spent = (self.effects.get() * sample_size / SAMPLE) as f64 * COST_OF_EFFECT;
            if spent > (to_beat / 2.0).max(40.0 * COST_OF_EFFECT) {
                break;
            }
            // Two samples can make the same rows look different, so an order that is sure to be worse is not tried.
            let selects_fewer = |(variable, rows): &(Var, f64)| {
                effect.binds.is_some_and(|own| own.0 == *variable) && *rows <= effect.fan_out
            };
            if matches!(first, JoinStep::Starts(..)) && selections.iter().any(selects_fewer) {
                continue;
            }
            let longest =
                self.context.limit.map_or(LONGEST_TRIAL, |limit| LONGEST_TRIAL.min(1024 + limit as u64));
            let mut effort = FIRST_TRIAL;
            while has_choice
                && effort < longest
                && effect.at_least.is_some_and(|rows| start.estimate.rows * rows < to_beat)
            {
                effort = longest.min(10 * effort);
                effect = self.effect(&start, first, effort);
            }
            if let (JoinStep::Member(member, _), None) = (first, effect.at_least)
                && self.members[member]
                    .pattern
                    .as_path()
                    .is_some_and(|atom| atom.ends.iter().any(|end| matches!(end, Node::Constant(_))))
            {
                selections.extend(effect.binds.map(|(variable, _)| (variable, effect.fan_out)));
            }
            let bound = best.as_ref().map_or(f64::INFINITY, |best| best.estimate.cost);
            best = self.greedily(self.advance(start.clone(), first, &effect), bound).or(best);
        }
        best.or_else(|| self.greedily(start, f64::INFINITY)).map(|best| best.moves).unwrap_or_default()
    }

    /// Completes an order, unless its cost reaches the bound.
    fn greedily(&self, mut order: Partial, bound: f64) -> Option<Partial> {
        loop {
            if bound.is_finite() && order.estimate.cost >= bound {
                return None;
            }
            let (connected, effect) =
                (self.ready(&order, true), |next| (next, self.effect(&order, next, FIRST_TRIAL)));
            let by_rank = connected.into_iter().map(effect).min_by(|a, b| a.1.rank().total_cmp(&b.1.rank()));
            let by_rows = || {
                self.ready(&order, false)
                    .into_iter()
                    .map(effect)
                    .min_by(|a, b| a.1.fan_out.total_cmp(&b.1.fan_out))
            };
            let any = || {
                order
                    .members
                    .first()
                    .map(|member| JoinStep::Member(*member, 0))
                    .or(order.filters.first().map(|filter| JoinStep::Filter(*filter)))
            };
            let Some((next, effect)) = by_rank.or_else(by_rows).or_else(|| any().map(effect)) else {
                return Some(order);
            };
            order = self.advance(order, next, &effect);
        }
    }

    fn advance(&self, mut order: Partial, next: JoinStep, effect: &Effect<'a>) -> Partial {
        let mut sampled = None;
        match next {
            JoinStep::Member(member, _) => {
                order.members.retain(|other| *other != member);
                order.certain |= &self.members[member].pattern.usage.certain;
                order.possible |= &self.members[member].pattern.usage.possible;
            }
            JoinStep::Starts(member, from) => {
                sampled = self
                    .directed(member, from)
                    .map(|path| self.planner.sampled_starts(path, &order.estimate, self.context));
                order.certain.extend(effect.binds.map(|(variable, _)| variable));
                order.possible |= &order.certain;
            }
            JoinStep::Filter(filter) => order.filters.retain(|other| *other != filter),
        }
        order.estimate = order.estimate.after(sampled.as_ref().unwrap_or(effect));
        order.moves.push((next, order.estimate.clone()));
        order
    }

    /// The moves that may come next: those that share a variable with the rows so far if `connected`, and else all.
    fn ready(&self, order: &Partial, connected: bool) -> Vec<JoinStep> {
        let is_ready = |filter: &&usize| {
            self.filters[**filter].1.as_ref().is_some_and(|needs| needs.is_subset(&order.certain))
        };
        let mut moves: Vec<_> = order
            .filters
            .iter()
            .filter(is_ready)
            .take(MOST_CHOICES)
            .map(|filter| JoinStep::Filter(*filter))
            .collect();
        let considered = if self.planner.options.reorders { order.members.len() } else { 1 };
        let places = 0..if self.is_constrained { considered.min(order.members.len()) } else { 0 };
        let awaited: Vec<_> = places.map(|place| self.awaited_by(place, order)).collect();
        let members = order.members.iter().enumerate().take(considered).filter(|&(place, member)| {
            let usage = &self.members[*member].pattern.usage;
            let is_connected = usage.mentioned.intersects(&order.possible)
                || usage.mentioned.is_empty()
                || awaited.iter().any(|awaited| awaited.contains(member));
            (!connected || is_connected)
                && awaited.get(place).is_none_or(Vec::is_empty)
                && self.may_go(order, place)
        });
        for (_, &member) in members.take(MOST_CHOICES) {
            match self.members[member].pattern.as_path() {
                Some(atom) => self.add_moves_of_path(member, atom, order, &mut moves),
                None => moves.push(JoinStep::Member(member, 0)),
            }
        }
        moves
    }

    /// Whether the member at this place among those that are left may pass those before it.
    fn may_go(&self, order: &Partial, place: usize) -> bool {
        let member = &self.members[order.members[place]];
        let may_pass = |earlier: &usize| {
            let earlier = &self.members[*earlier];
            // A `MATCH` can fail the query, so it gets no rows that the patterns before it would have dropped.
            (!is_routes(member.pattern) || self.spares_a_product(member.pattern, earlier.pattern, order))
                && !member.uncertain.intersects(&earlier.pattern.usage.possible)
                && !earlier.uncertain.intersects(&member.pattern.usage.possible)
        };
        let has_its_input = match &member.pattern.op {
            LogicalOp::TripleTerm(term, parts) => {
                order.certain.contains(*term)
                    || parts
                        .iter()
                        .filter_map(|part| part.variable())
                        .all(|part| order.certain.contains(part))
            }
            _ => member.needs.is_subset(&order.certain),
        };
        has_its_input && (!self.is_constrained || order.members[..place].iter().all(may_pass))
    }

    /// If the member at this place is a `MATCH`, the members that pick a few terms for one of its open ends.
    fn awaited_by(&self, place: usize, order: &Partial) -> Vec<usize> {
        let (LogicalOp::Routes(atom), true) =
            (&self.members[order.members[place]].pattern.op, self.planner.options.reorders)
        else {
            return Vec::new();
        };
        let groups = self.planner.groups_of(atom, &order.possible, self.context);
        let may_precede = |other: &usize| {
            !is_routes(self.members[order.members[*other]].pattern) && self.may_go(order, *other)
        };
        let candidates: Vec<_> = (0..order.members.len().min(MOST_CHOICES))
            .filter(may_precede)
            .map(|other| order.members[other])
            .collect();
        let mut awaited = Vec::new();
        for end in atom.ends().filter(|end| !order.possible.contains(*end)) {
            // The members that are joined to that end by variables that have no value yet.
            let (mut variables, mut joined) = (VarSet::from_iter([end]), Vec::new());
            while let Some(&next) = candidates.iter().find(|other| {
                !joined.contains(*other) && self.members[**other].pattern.usage.certain.intersects(&variables)
            }) {
                variables |= &(&self.members[next].pattern.usage.certain - &order.possible);
                joined.push(next);
            }
            let patterns = joined.iter().map(|member| self.members[*member].pattern);
            let rows = self.planner.roughly_joined(patterns, &order.possible, 0, self.context).0;
            awaited.extend(joined.into_iter().filter(|_| rows <= FEW_ENDS.max(groups / 2.0)));
        }
        awaited
    }

    /// Whether a `MATCH` may pass a pattern before it that would pair each row with every far end. Its searches
    /// are the same with and without those, and none of its groups may be able to fail the query.
    fn spares_a_product(&self, routes: &Logical, earlier: &Logical, order: &Partial) -> bool {
        let LogicalOp::Routes(atom) = &routes.op else { return false };
        atom.is_safe_for_any_end(&order.certain)
            && !earlier.usage.mentioned.intersects(&order.possible)
            && !earlier.usage.possible.intersects(&routes.usage.parameters)
            && !is_routes(earlier)
    }

    pub fn directed(&self, member: usize, from: usize) -> Option<&Directed<'a>> {
        let Member { pattern, directed, .. } = &self.members[member];
        let atom = pattern.as_path()?;
        Some(directed[from].get_or_init(|| {
            Directed::new(atom.clone().starting_from(from), &self.planner.searcher(self.context).graph)
        }))
    }

    fn add_moves_of_path(&self, member: usize, atom: &PathAtom, order: &Partial, moves: &mut Vec<JoinStep>) {
        let is_constant = atom.ends.each_ref().map(|end| matches!(end, Node::Constant(_)));
        let known = [0, 1].map(|end| {
            is_constant[end]
                || atom.ends[end].variable().is_some_and(|variable| order.possible.contains(variable))
        });
        let from = match known {
            _ if !atom.can_turn() => 0,
            // What a search learns about one target serves every row, so the target should be the constant.
            [true, true] if is_constant.contains(&true) => usize::from(is_constant[0] && !is_constant[1]),
            [true, true] => usize::from(self.fan_out(member, 1) < self.fan_out(member, 0)),
            [true, false] => 0,
            [false, true] => 1,
            [false, false] => {
                let has_company =
                    self.members.len() + self.filters.len() > 1 && self.planner.options.reorders;
                let cheaper = if has_company && !atom.ends.contains(&Node::Unread) {
                    None
                } else {
                    Some(self.cheaper_end(member, atom))
                };
                let listed = (0..2).filter(|end| {
                    cheaper.is_none_or(|cheaper| cheaper == *end) && self.can_list_starts(member, *end)
                });
                let before = moves.len();
                moves.extend(listed.map(|end| JoinStep::Starts(member, end)));
                if moves.len() > before {
                    return;
                }
                cheaper.unwrap_or_else(|| self.cheaper_end(member, atom))
            }
        };
        moves.push(JoinStep::Member(member, from));
    }

    fn can_list_starts(&self, member: usize, end: usize) -> bool {
        self.directed(member, end).is_some_and(|Directed { atom, table, .. }| {
            let reads_lists = atom.as_edge().is_none() || table.is_some() && self.planner.options.reads_lists;
            atom.is_binary()
                && atom.ends[0].variable().is_some()
                && atom.ends[0] != atom.ends[1]
                && reads_lists
                && self.context.graph_variable().is_none()
        })
    }

    fn fan_out(&self, member: usize, from: usize) -> f64 {
        let searcher = self.planner.searcher(self.context);
        let is_searched =
            |path: &&Directed<'a>| self.planner.options.reorders && path.atom.as_edge().is_none();
        self.directed(member, from).filter(is_searched).map_or(1.0, |path| path.size(&searcher.graph).fan_out)
    }

    /// The end to start from, of a path with no end known.
    fn cheaper_end(&self, member: usize, atom: &PathAtom) -> usize {
        let (searcher, context) = (self.planner.searcher(self.context), self.context);
        let (true, Some(there), Some(back)) =
            (self.planner.options.reorders, self.directed(member, 0), self.directed(member, 1))
        else {
            return 0;
        };
        let is_read = atom
            .ends
            .each_ref()
            .map(|end| end.variable().is_some_and(|variable| !self.unread.contains(variable)));
        let has_unread_end = atom.ends.contains(&Node::Unread);
        usize::from(match (searcher.is_anchored(&there.atom.path), searcher.is_anchored(&back.atom.path)) {
            // The other end is then only counted, or only has to exist.
            _ if is_read[0] != is_read[1]
                && (atom.as_edge().is_some() || context.repeats == Repeats::Counted && !has_unread_end) =>
            {
                is_read[1]
            }
            _ if atom.as_edge().is_some() => false,
            (true, _) => false,
            (false, true) => true,
            // Starting at the unread end takes one search, and not one for each start.
            _ if has_unread_end => atom.ends[0] != Node::Unread,
            _ if searcher.graph.backend.shared().is_none() && context.limit.is_some() => false,
            _ => {
                let (there, back) = (there.size(&searcher.graph), back.size(&searcher.graph));
                let is_close =
                    back.first_edges < 4.0 * there.first_edges && there.first_edges < 4.0 * back.first_edges;
                // With less fan-out, there are fewer places where the ways from one start can meet again.
                if is_close {
                    2.0 * back.fan_out < there.fan_out
                } else {
                    back.first_edges < there.first_edges
                }
            }
        })
    }

    fn effect(&self, order: &Partial, next: JoinStep, effort: u64) -> Effect<'a> {
        let (planner, context, estimate) = (self.planner, self.context, &order.estimate);
        self.effects.set(self.effects.get() + 1);
        let (member, from) = match next {
            JoinStep::Filter(filter) => {
                return Effect::new(selectivity(self.filters[filter].0), cost_of(self.filters[filter].0));
            }
            JoinStep::Member(member, from) | JoinStep::Starts(member, from) => (member, from),
        };
        let Some(path) = self.directed(member, from) else {
            return planner.effect_of_other(self.members[member].pattern, estimate, &order.possible, context);
        };
        if let JoinStep::Starts(..) = next {
            return planner.effect_of_starts(path, context);
        }
        let searcher = planner.searcher(context);
        let before = searcher.effort();
        let mut effect = planner.effect_of_path(path, estimate, &order.possible, effort, context);
        if path.table.is_none() {
            let searched = if effort == FIRST_TRIAL { searcher.effort() - before } else { 0 };
            self.effects.set(self.effects.get() + 2 + searched as usize / COST_OF_EFFECT as usize);
        } else if effect.binds.is_some()
            && matches!(order.moves.last(), Some((JoinStep::Starts(listed, _), _)) if *listed == member)
        {
            // All its edges come next, and their number is known.
            effect.fan_out = path.size(&planner.searcher(context).graph).fan_out;
        }
        if context.repeats != Repeats::Listed
            && effect.binds.is_some_and(|(variable, _)| self.unread.contains(variable))
        {
            effect =
                Effect { at_least: effect.at_least, ..Effect::new(effect.fan_out.min(1.0), effect.cost) };
        }
        effect
    }
}
