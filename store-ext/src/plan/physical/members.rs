//! The operators of a join: for each triple, path and `MATCH`, in the order that `order.rs` gives.

use std::collections::VecDeque;

use super::estimate::Estimate;
use super::order::{JoinOrder, JoinStep};
use super::planner::{Context, Planner, Stream};
use super::{EdgeList, JoinKind, PhysicalOp, SearchMethod};
use crate::path::{Direction, PathExpr};
use crate::plan::logical::{Argument, Expr, Logical, LogicalOp, Node, PathAtom, Role, RoutesAtom, Written};
use crate::plan::rules::{condition_of_atom, condition_of_filter};
use crate::plan::{Var, VarSet};
use crate::route::Repeats;
use crate::storage::Adjacency;

/// Rows are merged before the next member if that leaves fewer than one in so many.
const WORTH_COLLAPSING: f64 = 6.0;

/// From this many neighbours for each row, a test of each is quicker before they become rows.
const LONG_LIST: f64 = 12.0;

/// A move, with its path turned the way that it is followed.
enum Task<'m> {
    Starts(PathAtom),
    Path(PathAtom),
    Other(&'m Logical),
    Filter(&'m Expr),
}

/// The moves that are left: each with the estimate after it, and the variables that are read after it.
type Tasks<'m> = VecDeque<(Task<'m>, Estimate, VarSet)>;

/// Members that share variables with each other, and the filters that read only those.
#[derive(Default)]
struct ConnectedMembers<'m> {
    variables: VarSet,
    members: Vec<&'m Logical>,
    filters: Vec<&'m Expr>,
}

impl ConnectedMembers<'_> {
    fn as_pattern(&self) -> Logical {
        let (members, filters) =
            (self.members.iter().copied().cloned(), self.filters.iter().copied().cloned());
        LogicalOp::Join { members: members.collect(), filters: filters.collect() }.into()
    }
}

/// The connected components of a join. The first has the members that the rows bind a variable of, if any.
fn components<'m>(members: &[&'m Logical], bound: &VarSet) -> Vec<ConnectedMembers<'m>> {
    let mut sets = vec![bound.clone()];
    for variables in
        members.iter().map(|member| &member.usage.mentioned).filter(|variables| !variables.is_empty())
    {
        let mut merged = variables.clone();
        let apart = sets.split_off(1);
        sets.extend(apart.into_iter().filter(|set| {
            !set.intersects(variables) || {
                merged |= set;
                false
            }
        }));
        if sets[0].intersects(&merged) { sets[0] |= &merged } else { sets.push(merged) }
    }
    let mut components: Vec<_> = sets
        .into_iter()
        .map(|variables| ConnectedMembers { variables, ..ConnectedMembers::default() })
        .collect();
    for member in members {
        let own =
            components.iter().position(|component| component.variables.intersects(&member.usage.mentioned));
        components[own.unwrap_or(0)].members.push(member);
    }
    components
}

impl Planner<'_, '_> {
    /// Joins the stream with the members and applies the filters. A part that shares no variable with the rest runs
    /// once, and not for each row of the rest.
    pub fn members(
        &mut self,
        stream: &mut Stream,
        members: &[&Logical],
        filters: &[&Expr],
        context: &Context,
    ) {
        let is_free = |member: &&Logical| {
            member.usage.parameters.is_empty() && !matches!(member.op, LogicalOp::Routes(_))
        };
        let splits = members.len() > 1
            && self.options.reorders
            && members.iter().all(is_free)
            && context.graph_variable().is_none();
        let mut parts = if splits { components(members, &stream.possible) } else { Vec::new() };
        if parts.iter().filter(|part| !part.members.is_empty()).count() < 2 {
            return self.connected(stream, members, filters, context);
        }
        let mut last = Vec::new();
        for &filter in filters {
            let usage = filter.usage();
            match parts
                .iter_mut()
                .find(|part| !usage.is_volatile && usage.mentioned.is_subset(&part.variables))
            {
                Some(part) => part.filters.push(filter),
                None => last.push(filter),
            }
        }
        // Parts with a single row go first, and then the largest, since the others are kept in memory.
        let attached = parts.remove(0);
        let mut parts: Vec<_> = parts
            .iter()
            .map(ConnectedMembers::as_pattern)
            .map(|part| (self.alone(&part, context).rows, part))
            .collect();
        parts.sort_by(|a, b| (a.0 > 1.0).cmp(&(b.0 > 1.0)).then(b.0.total_cmp(&a.0)));

        let mut inside = context.reading(filters.iter().copied());
        inside.needed = context.reading(last.iter().copied()).needed;
        self.connected(stream, &attached.members, &attached.filters, &inside);
        for (_, part) in &parts {
            if stream.is_single || stream.estimate.rows <= 2.0 {
                self.join(stream, part, &inside);
            } else {
                self.nested(stream, part, JoinKind::Inner, &[], &inside);
            }
        }
        self.connected(stream, &[], &last, context);
    }

    fn connected(&mut self, stream: &mut Stream, members: &[&Logical], filters: &[&Expr], context: &Context) {
        let mut context =
            Context { repeats: context.reading(filters.iter().copied()).repeats, ..context.clone() };
        let mut tasks = self.tasks(stream, members, filters, &context);
        let mut needed_before = VarSet::default();
        while let Some((task, estimate, needed)) = tasks.pop_front() {
            context.needed = std::mem::replace(&mut needed_before, needed.clone());
            self.collapse(stream, &estimate, &context);
            context.needed = needed;
            match task {
                Task::Filter(filter) => self.filter(stream, filter, &context),
                Task::Other(pattern) => self.other(stream, pattern, estimate, &context),
                Task::Starts(atom) => self.starts(stream, atom, estimate, &mut tasks, &mut context),
                Task::Path(atom) => {
                    let fan_out =
                        estimate.rows / std::mem::replace(&mut stream.estimate, estimate.clone()).rows;
                    self.path(stream, atom, fan_out, &mut tasks, &mut context);
                }
            }
            needed_before = context.needed.clone();
        }
    }

    fn tasks<'m>(
        &self,
        stream: &Stream,
        members: &[&'m Logical],
        filters: &[&'m Expr],
        context: &Context,
    ) -> Tasks<'m> {
        let order = JoinOrder::new(self, stream, members, filters, context);
        let (mut tasks, mut needed) = (Tasks::new(), context.needed.clone());
        for (next, estimate) in order.choose(stream).into_iter().rev() {
            let atom = |member, from| order.directed(member, from).map(|path| path.atom.clone());
            let (task, reads) = match next {
                JoinStep::Filter(filter) => {
                    (Task::Filter(filters[filter]), filters[filter].usage().mentioned)
                }
                JoinStep::Member(member, from) | JoinStep::Starts(member, from) => {
                    let kind = if let JoinStep::Starts(..) = next { Task::Starts } else { Task::Path };
                    (
                        atom(member, from).map_or(Task::Other(members[member]), kind),
                        members[member].usage.mentioned.clone(),
                    )
                }
            };
            tasks.push_front((task, estimate, needed.clone()));
            needed |= &reads;
        }
        tasks
    }

    /// Merges equal rows, if many are expected to be so and the next move would multiply them.
    fn collapse(&mut self, stream: &mut Stream, next: &Estimate, context: &Context) {
        let (rows, kept) = (stream.estimate.rows, &(&context.needed | &context.pinned) & &stream.possible);
        let different: f64 = kept.iter().map(|variable| stream.estimate.distinct_values(variable)).product();
        let is_costly = next.cost - stream.estimate.cost > 8.0 * rows;
        let may_merge = context.repeats != Repeats::Listed
            && context.limit.is_none()
            && context.runs_once
            && !context.needed.is_empty();
        if may_merge && is_costly && rows > 1000.0 && rows > WORTH_COLLAPSING * different {
            stream.estimate.rows = different;
            self.emit(stream, PhysicalOp::Collapse, context);
        }
    }

    fn other(&mut self, stream: &mut Stream, pattern: &Logical, estimate: Estimate, context: &Context) {
        let op = match &pattern.op {
            LogicalOp::Triple(triple) => {
                stream.bind(context.graph_variable());
                PhysicalOp::Scan { triple: (**triple).clone() }
            }
            LogicalOp::TripleTerm(term, parts) => PhysicalOp::TripleTerm(*term, (**parts).clone()),
            LogicalOp::Routes(atom) => self.routes(stream, (**atom).clone(), pattern, context),
            _ => return self.join(stream, pattern, context),
        };
        stream.joined(pattern);
        stream.estimate = estimate;
        self.emit(stream, op, context);
    }

    fn starts(
        &mut self,
        stream: &mut Stream,
        atom: PathAtom,
        estimate: Estimate,
        tasks: &mut Tasks<'_>,
        context: &mut Context,
    ) {
        // A count over all the starts lists them itself, and faster.
        if let Some((Task::Path(next), _, needed)) = tasks.front()
            && next.ends == atom.ends
            && next.path == atom.path
            && next.as_edge().is_none()
            && only_counts(next.ends[1].variable(), needed, context)
        {
            return;
        }
        let Some(variable) = atom.ends[0].variable() else { return };
        stream.bind([variable]);
        (stream.estimate, stream.is_single) = (estimate, false);
        self.emit(stream, PhysicalOp::Starts(variable, atom.path), context);
    }

    fn path(
        &mut self,
        stream: &mut Stream,
        mut atom: PathAtom,
        fan_out: f64,
        tasks: &mut Tasks<'_>,
        context: &mut Context,
    ) {
        let op = match atom.as_edge() {
            Some(_) => self.edge(stream, atom, fan_out, tasks, context),
            None => {
                self.fold_conditions(stream, &mut atom, tasks, context);
                self.search(stream, atom, context)
            }
        };
        stream.is_single = false;
        self.emit(stream, op, context);
    }

    /// The neighbours that an atom leads to, if it is an edge from a known term and its lists are at hand.
    fn list_of(&self, stream: &Stream, atom: &PathAtom, context: &Context) -> Option<EdgeList> {
        let (edge, near, searcher) = (atom.as_edge()?, atom.ends[0].as_argument()?, self.searcher(context));
        let is_known = near.variable().is_none_or(|near| stream.certain.contains(near));
        (is_known && self.options.reads_lists && context.graph_variable().is_none()).then_some(())?;
        let adjacency =
            searcher.graph.adjacency(searcher.graph.backend.intern(edge.predicate.as_ref()), edge.direction);
        (!matches!(adjacency, Adjacency::Lazy(_))).then_some(EdgeList { near, edge })
    }

    fn edge(
        &mut self,
        stream: &mut Stream,
        atom: PathAtom,
        fan_out: f64,
        tasks: &mut Tasks<'_>,
        context: &mut Context,
    ) -> PhysicalOp {
        let far = atom.ends[1].variable();
        let is_settled = far.is_none_or(|far| stream.certain.contains(far) || !stream.possible.contains(far));
        let Some(list) = self.list_of(stream, &atom, context).filter(|_| is_settled) else {
            return self.scan(stream, atom, context);
        };
        let (mut lists, mut written) = (vec![list], atom.written);
        let has_long_lists = lists[0].near.variable().is_some() && fan_out >= LONG_LIST;
        // The next edges may close cycles at the new variable, or select among its values.
        while let Some(variable) = far.filter(|far| self.options.reorders && !stream.possible.contains(*far))
            && let Some((Task::Path(next), ..)) = tasks.front()
            && next.ends.iter().all(|end| has_long_lists && *end != Node::Unread || end.variable().is_some())
            && let Some(end) = next.ends.iter().position(|end| end.variable() == Some(variable))
            && let Some(list) = self.list_of(stream, &next.clone().starting_from(1 - end), context)
        {
            lists.push(list);
            written.extend(next.written.iter().cloned());
            skip(tasks, stream, context);
        }
        stream.bind(far);
        match far.filter(|_| lists.len() > 1) {
            Some(variable) => PhysicalOp::Intersect { lists, variable, written },
            None => PhysicalOp::Expand { list: lists.remove(0), far: atom.ends[1].clone(), written },
        }
    }

    fn scan(&mut self, stream: &mut Stream, atom: PathAtom, context: &Context) -> PhysicalOp {
        // With an unread end it gives each solution once, which a scan does not.
        let (Some(edge), [Some(near), Some(far)]) =
            (atom.as_edge(), atom.ends.each_ref().map(Node::as_argument))
        else {
            return self.search(stream, atom, context);
        };
        stream.bind(atom.bound().chain(context.graph_variable()));
        let [subject, object] = if edge.direction == Direction::Forward { [near, far] } else { [far, near] };
        PhysicalOp::Scan { triple: [subject, Argument::Constant(edge.predicate), object] }
    }

    /// Makes a search from many starts test its ends itself. It can then skip all that leads to no such end.
    fn fold_conditions(
        &self,
        stream: &mut Stream,
        atom: &mut PathAtom,
        tasks: &mut Tasks<'_>,
        context: &mut Context,
    ) {
        let Some(far) = atom.ends[1].variable().filter(|far| !stream.possible.contains(*far)) else { return };
        if !self.options.fuses || atom.ends[0].variable().is_none() {
            return;
        }
        let graph = &self.searcher(context).graph;
        loop {
            let (condition, written) = match tasks.front() {
                Some((Task::Path(next), ..)) => (condition_of_atom(next, graph), next.written.clone()),
                Some((Task::Filter(next), ..)) => {
                    (condition_of_filter(next, graph), vec![Written::Filter((*next).clone())])
                }
                _ => return,
            };
            let Some((_, test)) = condition.filter(|(variable, _)| *variable == far) else { return };
            atom.path = atom.path.then(PathExpr::check(test));
            atom.written.extend(written);
            skip(tasks, stream, context);
        }
    }

    fn search(&mut self, stream: &mut Stream, mut atom: PathAtom, context: &Context) -> PhysicalOp {
        let is_known = |end: &Node| {
            end.as_argument().is_some_and(|end| end.variable().is_none_or(|end| stream.certain.contains(end)))
        };
        let known = atom.ends.each_ref().map(is_known);
        let before = context.needing(&atom.bound().chain(atom.parameters()).collect());
        let node = known.iter().position(|known| *known).filter(|_| !atom.path.may_hold_off_graph());
        self.choose_graph(stream, node.and_then(|end| atom.ends[end].as_argument()), &before);
        for role in &mut atom.registers {
            if let Role::Parameter(parameter) = role {
                *parameter = self.value_of_parameter(stream, *parameter, &before, context);
            }
        }
        // A test that takes no step ends where it starts.
        if known[0] && atom.ends[0] == atom.ends[1] && atom.is_binary() && atom.path.fixed_length() == Some(0)
        {
            atom.ends[1] = Node::Unread;
        }
        if atom.ends[1] == Node::Unread {
            atom.path = atom.path.shortened();
        }
        if atom.ends[0] == Node::Unread {
            atom.path = atom.path.inverse().shortened().inverse();
        }

        let is_new = |end: &Node| end.variable().is_some_and(|variable| !stream.possible.contains(variable));
        let is_plain = atom.registers.iter().all(|role| matches!(role, Role::Constant(_)))
            && context.graph_variable().is_none();
        let [near, far] = &atom.ends;
        // A variable that may be bound already has to be matched, and so is not only counted.
        let open = || atom.bound().filter(|variable| !stream.certain.contains(*variable));
        let is_counted = |variable: Var| {
            !stream.possible.contains(variable) && only_counts(Some(variable), &context.needed, context)
        };
        let method = match () {
            () if is_plain && known[0] && (known[1] || *far == Node::Unread) => SearchMethod::Check,
            () if is_plain
                && known[0]
                && is_new(far)
                && open().all(is_counted)
                && near.variable().is_some() =>
            {
                SearchMethod::CountEnds
            }
            () if open().next().is_some() && open().all(is_counted) => {
                SearchMethod::Count { for_each_start: false }
            }
            () if is_new(near)
                && near != far
                && context.repeats == Repeats::Counted
                && open().skip(1).all(is_counted) =>
            {
                SearchMethod::Count { for_each_start: true }
            }
            () if is_plain && (known[0] || *near == Node::Unread) && is_new(far) => {
                SearchMethod::List { lazy: context.limit.is_some_and(|limit| limit < 1000) }
            }
            () => SearchMethod::General { has_start: known[0] },
        };
        stream.bind(atom.bound());
        PhysicalOp::Search(atom, method)
    }

    /// The variable that holds the value of a parameter: its own, or else one that was carried in from outside.
    fn value_of_parameter(
        &mut self,
        stream: &mut Stream,
        parameter: Var,
        before: &Context,
        context: &Context,
    ) -> Var {
        let carriers =
            context.carried.iter().rev().filter(|(name, _)| *name == parameter).map(|(_, carrier)| *carrier);
        let sources: Vec<_> = [parameter].into_iter().chain(carriers).map(Expr::Variable).collect();
        if sources.len() == 1 {
            return parameter;
        }
        let value = self.names.fresh();
        // The values that were made for the other parameters must stay.
        let made = stream.steps.last().map(|last| last.keep.clone()).unwrap_or_default();
        let expression = Expr::Call(crate::plan::logical::ExprOp::Coalesce, sources);
        self.bind(stream, value, &expression, &before.needing(&made.with([value])));
        value
    }

    fn routes(
        &mut self,
        stream: &mut Stream,
        mut atom: RoutesAtom,
        pattern: &Logical,
        context: &Context,
    ) -> PhysicalOp {
        let before = context.needing(&pattern.usage.mentioned);
        self.choose_graph(stream, None, &before);
        for (_, value) in &mut atom.parameters {
            if let Argument::Variable(parameter) = value {
                *parameter = self.value_of_parameter(stream, *parameter, &before, context);
            }
        }
        let read = &(&context.needed | &context.pinned) | &stream.possible;
        PhysicalOp::of_routes(atom, &read, context.repeats, context.limit.is_some(), &mut self.names)
    }
}

/// Whether nothing is read of a variable but the number of its values.
fn only_counts(variable: Option<Var>, needed: &VarSet, context: &Context) -> bool {
    context.repeats == Repeats::Counted
        && variable.is_some_and(|variable| !needed.contains(variable) && !context.pinned.contains(variable))
}

/// Drops the next task, which the current operator has taken over.
fn skip(tasks: &mut Tasks<'_>, stream: &mut Stream, context: &mut Context) {
    if let Some((_, estimate, needed)) = tasks.pop_front() {
        (stream.estimate, context.needed) = (estimate, needed);
    }
}
