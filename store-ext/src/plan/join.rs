//! The order of the members of a join, which is then pinned with `LATERAL`.
//!
//! oxigraph's optimiser has no statistics, and would take a call for one cheap triple.

use spargebra::algebra::{Expression, GraphPattern};

use super::algebra::{self, Item, lateral, unit};
use super::count::Counts;
use super::estimate::{other_rows_after, rows_after, shape};
use super::walk::{Member, Node, Role, Walk};
use super::{Context, Planner, Variables, Written};
use crate::reach::Optimization;

/// A member, and what the order of the join depends on.
struct Candidate {
    member: Member,
    /// The variables that it binds in every row, and those that it may bind.
    bound: [Variables; 2],
    /// The variables that must have a value before it.
    needs: Variables,
    /// Parameters that some rows may leave unbound. It sees what was written before it bind them, and nothing else.
    uncertain: Variables,
    size: f64,
}

impl Planner<'_, '_> {
    /// Plans a join, with the filter over it if it has one. If `counts` are asked for and the search can
    /// give them, the result is those counts and `true`.
    pub(super) fn join(
        &mut self,
        pattern: GraphPattern,
        context: &Context,
        counts: Option<&Counts>,
    ) -> (GraphPattern, bool) {
        let fuses = self.settings.uses(Optimization::Fusion);
        let (pattern, mut filters) = match pattern {
            GraphPattern::Filter { expr, inner } => (*inner, algebra::conjuncts(expr)),
            other => (other, Vec::new()),
        };
        let mut inner = context.clone();
        inner.ignores_repeats &= filters.iter().all(algebra::is_repeatable);
        let reading = (!filters.is_empty()).then(|| self.after(&pattern, context));
        let bound = reading.as_ref().map(|_| [algebra::certain(&pattern), algebra::in_scope(&pattern)]);
        let has_path = self.has_path(&pattern);
        let mut members = self.members(pattern, &inner);
        // A filter cannot be folded into a MATCH, and is quicker left to oxigraph unless it names the ends.
        let has_only_routes = members.iter().all(|member| matches!(member, Member::Routes(_)));
        if let Some(bound) = bound.filter(|_| fuses) {
            filters.retain(|filter| {
                let holds_path = self.item_has_path(Item::Expression(filter));
                let walk = (has_path || holds_path)
                    .then(|| self.filter_as_walk(filter, bound.each_ref(), &members, &inner))
                    .flatten()
                    .filter(|walk| holds_path || !has_only_routes || self.names_an_end(walk, &members));
                walk.map(|walk| members.push(Member::Walk(walk))).is_none()
            });
        }
        filters.iter().for_each(|filter| self.note_expression(filter, &mut inner));
        if fuses && inner.ignores_repeats {
            self.hide_variables(&mut members, &inner);
        }
        let mut ordered = self.ordered(members, &inner);
        self.gather_starts(&mut ordered, &inner);
        if let Some(counted) =
            counts.filter(|_| filters.is_empty()).and_then(|counts| self.count(&ordered, counts, &inner))
        {
            return (counted, true);
        }
        let rows = self.chain(ordered, &inner);
        let Some(reading) = reading else { return (rows, false) };
        filters.iter_mut().for_each(|filter| self.rewrite_expression(filter, &reading));
        match filters.into_iter().reduce(|a, b| Expression::And(a.into(), b.into())) {
            Some(expr) => (GraphPattern::Filter { expr, inner: rows.into() }, false),
            None => (rows, false),
        }
    }

    fn candidates(&self, members: Vec<Member>, context: &Context) -> Vec<Candidate> {
        let estimates = self.explains || members.len() > 1 && self.settings.uses(Optimization::JoinOrder);
        let walks = members
            .iter()
            .filter_map(|member| if let Member::Walk(walk) = member { Some(walk) } else { None });
        let mut sizes =
            if estimates { self.sizes(&walks.collect::<Vec<_>>(), context) } else { Vec::new() }.into_iter();
        let mut certain = context.certain.clone();
        let candidates = members.into_iter().map(|member| {
            let (size, parameters): (_, Vec<_>) = match &member {
                Member::Walk(walk) => {
                    let checked = walk.bound().filter(|_| walk.only_checks).map(|name| (name, true));
                    (
                        sizes.next(),
                        walk.parameters().chain(checked).map(|(name, sure)| (name.clone(), sure)).collect(),
                    )
                }
                Member::Routes(routing) => {
                    (None, routing.inputs.iter().map(|name| (name.clone(), false)).collect())
                }
                Member::Other(pattern) => (
                    estimates.then(|| self.rows_of(pattern, context)),
                    self.parameters(pattern).into_iter().map(|name| (name, false)).collect(),
                ),
            };
            let (mut needs, mut uncertain) = (Variables::default(), Variables::default());
            for (name, sure) in parameters {
                if sure || certain.contains(&name) { &mut needs } else { &mut uncertain }.insert(name);
            }
            let bound = member.bound();
            certain.extend(bound[0].iter().cloned());
            Candidate { member, bound, needs, uncertain, size: size.unwrap_or(0.0) }
        });
        candidates.collect()
    }

    /// Greedily, the member that gives the fewest rows next. Each comes with that estimate.
    fn ordered(&self, members: Vec<Member>, context: &Context) -> Vec<(Member, f64)> {
        let searcher = self.searcher(context);
        let (mut waiting, mut bound) = (self.candidates(members, context), context.certain.clone());
        let stays_last = |candidate: &Candidate| matches!(candidate.member, Member::Routes(_));
        let has_uncertain =
            waiting.iter().any(|candidate| !candidate.uncertain.is_empty() || stays_last(candidate));
        let mut ordered: Vec<(Member, f64)> = Vec::new();
        while !waiting.is_empty() {
            let may_pass = |later: &Candidate, earlier: &Candidate| {
                !stays_last(later)
                    && later.uncertain.is_disjoint(&earlier.bound[1])
                    && earlier.uncertain.is_disjoint(&later.bound[1])
            };
            let has_its_needs = |index: &usize| waiting[*index].needs.is_subset(&bound);
            let keeps_order = |index: &usize| {
                !has_uncertain || waiting[..*index].iter().all(|earlier| may_pass(&waiting[*index], earlier))
            };
            let mut ready: Vec<_> = (0..waiting.len()).filter(has_its_needs).filter(keeps_order).collect();
            if ready.is_empty() {
                ready.push((0..waiting.len()).find(has_its_needs).unwrap_or(0));
            }
            if !self.settings.uses(Optimization::JoinOrder) {
                ready.truncate(1);
            }
            let rows = |index: usize| match &waiting[index] {
                _ if ready.len() == 1 && !self.explains => 0.0,
                Candidate { member: Member::Walk(walk), size, .. } => {
                    rows_after(&searcher.graph, walk, *size, &bound)
                }
                Candidate { member: Member::Routes(routing), .. } => {
                    self.groups_after(routing, &bound, context)
                }
                Candidate { member: Member::Other(pattern), size, .. } => {
                    other_rows_after(pattern, *size, &bound)
                }
            };
            let (rows, best) = ready
                .iter()
                .map(|index| (rows(*index), *index))
                .min_by(|a, b| a.0.total_cmp(&b.0))
                .unwrap_or_default();
            let Candidate { member, bound: [certain, _], .. } = waiting.remove(best);
            if !matches!(&member, Member::Walk(filter) if self.fold_into_earlier(filter, &mut ordered, context))
            {
                ordered.push((member, rows));
            }
            bound.extend(certain);
        }
        ordered
    }

    /// Folds a condition on a bound variable into the walk that binds it, if either is a search.
    fn fold_into_earlier(&self, filter: &Walk, ordered: &mut [(Member, f64)], context: &Context) -> bool {
        let variable = filter.only_variable().filter(|_| self.settings.uses(Optimization::Fusion));
        let mut walks = ordered
            .iter_mut()
            .filter_map(|(member, _)| if let Member::Walk(walk) = member { Some(walk) } else { None });
        walks
            .find(|walk| {
                !walk.only_checks
                    && walk.ends.iter().any(|end| variable.is_some() && end.variable() == variable)
            })
            .filter(|walk| walk.triple.is_none() || filter.triple.is_none())
            .is_some_and(|walk| self.fold(walk, filter, context).is_some())
    }

    /// Sends the rows of each member into the next.
    fn chain(&mut self, ordered: Vec<(Member, f64)>, context: &Context) -> GraphPattern {
        let mentions: Vec<_> = ordered.iter().map(|(member, _)| self.mentioned_by(member)).collect();
        let (mut rows, mut before) = (None, [Variables::default(), Variables::default()]);
        // In GRAPH, an empty group still needs the graph to exist.
        if ordered.is_empty() {
            return GraphPattern::default();
        }
        for (index, (member, estimate)) in ordered.into_iter().enumerate() {
            let bound = member.bound();
            let for_others = || {
                let others = mentions.iter().enumerate().filter(|(other, _)| *other != index);
                let mut context = context.clone();
                context.needed.extend(others.flat_map(|(_, variables)| variables.iter().cloned()));
                context
            };
            rows = Some(match member {
                Member::Walk(walk) => {
                    self.emit(rows, walk, estimate, &(&context.certain | &before[0]), context)
                }
                Member::Routes(routing) => self.route(rows, routing, before.each_ref(), &for_others()),
                Member::Other(pattern) => self.join_other(rows, pattern, &for_others(), before.each_ref()),
            });
            before.iter_mut().zip(bound).for_each(|(so_far, more)| so_far.extend(more));
        }
        rows.unwrap_or_else(unit)
    }

    fn join_other(
        &mut self,
        rows: Option<GraphPattern>,
        pattern: GraphPattern,
        context: &Context,
        before: [&Variables; 2],
    ) -> GraphPattern {
        if let GraphPattern::Bgp { .. } = pattern {
            self.explain(context, "match", vec![Written::Other(pattern.to_string())], None);
            return self.tallied(lateral(rows, pattern), context);
        }
        match rows {
            None => self.rewrite(pattern, context),
            Some(rows) if self.wants_rows(&pattern, before) => {
                lateral(Some(rows), self.receiving(pattern, context, before))
            }
            Some(rows) => {
                GraphPattern::Join { left: rows.into(), right: self.rewrite(pattern, context).into() }
            }
        }
    }

    fn emit(
        &mut self,
        mut rows: Option<GraphPattern>,
        mut walk: Walk,
        estimate: f64,
        certain: &Variables,
        context: &Context,
    ) -> GraphPattern {
        if let Some(triple) = walk.triple.take() {
            self.explain(context, "match", walk.written, Some(estimate));
            return self.tallied(lateral(rows, GraphPattern::Bgp { patterns: vec![triple] }), context);
        }
        self.orient(&mut walk, certain, context);
        if self.explains {
            self.explain(context, method(&walk, certain), std::mem::take(&mut walk.written), Some(estimate));
        }
        self.explain_call(Some(&walk.rel), context);
        for role in &mut walk.registers {
            if let Role::Parameter(name, _) = role {
                *name = self.parameter_value(&mut rows, name, context);
            }
        }
        self.call(rows, walk, certain, None)
    }

    /// With no end known, turns a walk so that it starts at its cheaper end. Stops it short of an unread end.
    pub(super) fn orient(&self, walk: &mut Walk, certain: &Variables, context: &Context) {
        if walk.ends[1] == Node::Unread {
            walk.rel = walk.rel.shortened();
        }
        if walk.ends[0] == Node::Unread {
            walk.rel = walk.rel.inverse().shortened().inverse();
        }
        let is_open = |end: &Node| {
            !matches!(end, Node::Constant(_)) && end.variable().is_none_or(|name| !certain.contains(name))
        };
        if !walk.ends.iter().all(is_open) || !walk.can_turn() || !self.settings.uses(Optimization::JoinOrder)
        {
            return;
        }
        let (searcher, backward) = (self.searcher(context), walk.rel.inverse());
        let turns = match (searcher.is_anchored(&walk.rel), searcher.is_anchored(&backward)) {
            (true, _) => false,
            (false, true) => true,
            // Starting at the unread end takes one search, and not one for each start.
            _ if walk.ends.contains(&Node::Unread) => walk.ends[0] != Node::Unread,
            _ if searcher.graph.backend.shared().is_none() && context.limited => false,
            _ => {
                let (there, back) = (shape(&searcher.graph, &walk.rel), shape(&searcher.graph, &backward));
                let is_close =
                    back.first_edges < 4.0 * there.first_edges && there.first_edges < 4.0 * back.first_edges;
                // With less fan, there are fewer places where the ways from one start can meet again.
                if is_close { 2.0 * back.fan < there.fan } else { back.first_edges < there.first_edges }
            }
        };
        if turns {
            walk.turn();
        }
    }
}

/// How the search will run, for an explanation.
pub(super) fn method(walk: &Walk, certain: &Variables) -> String {
    let known = |end: &Node| match end {
        Node::Constant(term) => Some(term.to_string()),
        Node::Variable(variable) if certain.contains(variable) => Some(variable.to_string()),
        _ => None,
    };
    match (walk.ends.each_ref().map(known), &walk.ends) {
        ([Some(_), Some(_)], _) => "check, searching from both ends".to_owned(),
        ([Some(end), None], [_, Node::Unread]) | ([None, Some(end)], [Node::Unread, _]) => {
            format!("check at {end}")
        }
        ([Some(end), None] | [None, Some(end)], _) => format!("search from {end}"),
        (_, [Node::Variable(variable), _]) => format!("search from each {variable}"),
        _ => "search from all starts at once".to_owned(),
    }
}
