//! What a member of a join would do to the rows so far: tried on their sample where it can be, and else worked out
//! from the sizes of predicates.

use std::borrow::Cow;
use std::cell::OnceCell;

use super::estimate::{Effect, Estimate, Tried};
use super::planner::{Context, Planner};
use crate::path::{Direction, PathExpr, PathExprKind, lower};
use crate::plan::VarSet;
use crate::plan::logical::{
    Argument, InlineData, Logical, LogicalOp, Node, PathAtom, RoutesAtom, SingleEdge,
};
use crate::plan::statistics::{PathSize, UNKNOWN, path_size};
use crate::reach::Trial;
use crate::storage::{Csr, Graph, Id};
use crate::syntax::Construct;

/// A trial search: its path, and its start unless it starts anywhere.
pub(super) type TrialKey = (PathExpr, Option<Id>);

/// The effort that a trial search gets at first, in edges.
pub(super) const FIRST_TRIAL: u64 = 320;
/// A path is tried from one in so many rows of a full sample.
const ROWS_PER_SEARCH: usize = 4;
/// The work of starting a search, and of looking a term up in a store, in look-ups.
const SEARCH_COST: f64 = 12.0;
/// How many joins deep a rough estimate looks.
const DEEPEST: usize = 3;

/// An atom that is followed from its first end, with what the data says of it.
pub(super) struct Directed<'a> {
    pub atom: PathAtom,
    /// The adjacency of a single edge, if it is stored as a table.
    pub table: Option<Csr<'a>>,
    size: OnceCell<PathSize>,
}

fn table_of<'a>(graph: &Graph<'a>, edge: &SingleEdge) -> Option<Csr<'a>> {
    graph.backend.table(&graph.scope, graph.backend.intern(edge.predicate.as_ref()), edge.direction)
}

impl<'a> Directed<'a> {
    pub fn new(atom: PathAtom, graph: &Graph<'a>) -> Self {
        Self { table: atom.as_edge().and_then(|edge| table_of(graph, &edge)), atom, size: OnceCell::new() }
    }

    pub fn size(&self, graph: &Graph<'_>) -> PathSize {
        *self.size.get_or_init(|| path_size(graph, &self.atom.path))
    }

    /// The table of an edge that every way through the path starts with.
    fn first_table(&self, graph: &Graph<'a>) -> Option<Csr<'a>> {
        let mut path = self.atom.path.clone();
        while let PathExprKind::Repeat(inner, ..) =
            path.steps().iter().find(|step| !matches!(step.kind(), PathExprKind::Check(_)))?.kind()
        {
            path = inner.clone();
        }
        let first = path.steps().iter().find(|step| !matches!(step.kind(), PathExprKind::Check(_)))?.clone();
        table_of(graph, &PathAtom { path: first, ..self.atom.clone() }.as_edge()?)
    }
}

/// The same values for each row of a sample.
fn for_all_rows<'a>(estimate: &Estimate, rows: f64, values: Cow<'a, [Id]>) -> Option<Vec<Tried<'a>>> {
    Some((0..estimate.sampled_rows()).map(|row| Tried { row, rows, values: values.clone() }).collect())
}

/// The mean of what came of the rows. If nothing did, the rows outside the sample may still give something.
fn mean(tried: &[Tried<'_>], estimate: &Estimate) -> f64 {
    let unseen = if estimate.rows > tried.len() as f64 { 0.3 } else { 0.01 };
    tried.iter().map(|tried| tried.rows).sum::<f64>().max(unseen) / tried.len().max(1) as f64
}

impl<'a> Planner<'_, 'a> {
    /// The effect of listing the starts of a path, with no sample.
    pub fn effect_of_starts(&self, path: &Directed<'a>, context: &Context) -> Effect<'a> {
        let starts = path.size(&self.searcher(context).graph).starts;
        Effect {
            binds: path.atom.ends[0].variable().map(|variable| (variable, starts)),
            ..Effect::new(starts, 1.0)
        }
    }

    /// The same with a sample, which takes a read for each of its rows.
    pub fn sampled_starts(&self, path: &Directed<'a>, estimate: &Estimate, context: &Context) -> Effect<'a> {
        let effect = self.effect_of_starts(path, context);
        let table = path
            .table
            .or_else(|| path.first_table(&self.searcher(context).graph))
            .filter(|_| !self.is_lone_path);
        let sample =
            table.map(|table| table.sample_starts(estimate.sample_size)).filter(|sample| !sample.is_empty());
        Effect {
            tried: sample.and_then(|sample| for_all_rows(estimate, effect.fan_out, sample.into())),
            ..effect
        }
    }

    /// The effect of a path on rows that bind `bound`. A trial search from a constant gets this `effort`.
    pub fn effect_of_path(
        &self,
        path: &Directed<'a>,
        estimate: &Estimate,
        bound: &VarSet,
        effort: u64,
        context: &Context,
    ) -> Effect<'a> {
        let searcher = self.searcher(context);
        let (graph, [near, far]) = (&searcher.graph, &path.atom.ends);
        let is_known = |end: &Node| {
            matches!(end, Node::Constant(_))
                || end.variable().is_some_and(|variable| bound.contains(variable))
        };
        let is_edge = path.atom.as_edge().is_some();
        if self.is_lone_path && (graph.backend.shared().is_none() || !is_edge && is_known(near)) {
            return Effect::new(if is_known(near) { f64::NAN } else { UNKNOWN }, 1.0);
        }
        let values = |end: &Node| match end {
            Node::Constant(term) => {
                Some(Cow::Owned(vec![graph.backend.intern(term.as_ref()); estimate.sampled_rows()]))
            }
            Node::Variable(variable) => estimate.sample_of(*variable).map(Cow::Borrowed),
            Node::Unread => None,
        };
        let lists = !is_known(far) && *far != Node::Unread;
        let can_try = path.atom.is_binary() && !self.is_lone_path;
        let mut effect = match (values(near), path.table) {
            (Some(starts), Some(table)) if lists || *far == Node::Unread || values(far).is_some() => {
                let mut effect = try_edge(table, &starts, values(far).as_deref(), lists, estimate);
                // A sample misses the few hubs. Rows that have most of the starts have those too.
                if lists && let (Some(near), Some(tried)) = (near.variable(), &effect.tried) {
                    let (size, share) = (
                        path.size(graph),
                        tried.iter().filter(|tried| tried.rows > 0.0).count() as f64 / tried.len() as f64,
                    );
                    if estimate.distinct_values(near) >= 0.8 * size.starts
                        && estimate.distinct_values(near) * share >= 0.5 * size.starts
                    {
                        effect.fan_out = effect.fan_out.max(share * size.fan_out);
                    }
                }
                effect
            }
            (starts, None)
                if lists
                    && can_try
                    && near.variable().is_none()
                    && (starts.is_some() || searcher.is_anchored(&path.atom.path)) =>
            {
                self.try_from_constant(path, starts.map(|starts| starts[0]), estimate, effort, context)
            }
            (Some(starts), None) if can_try && !is_edge && graph.backend.shared().is_some() => {
                self.try_path(path, &starts, values(far).as_deref(), lists, estimate, context)
            }
            _ => {
                let size = path.size(graph);
                let having_edges = near
                    .variable()
                    .map_or(1.0, |near| (size.starts / estimate.distinct_values(near)).min(1.0));
                let fan_out = match (is_known(near), lists) {
                    (false, _) if *near == Node::Unread => {
                        if lists {
                            size.ends
                        } else {
                            1.0
                        }
                    }
                    (false, _) if near == far || !lists => size.starts / 2.0,
                    (false, _) => size.starts * size.fan_out,
                    (true, true) => size.fan_out * having_edges,
                    (true, false) if *far == Node::Unread => 0.8 * having_edges,
                    (true, false) => (size.fan_out / size.ends.max(1.0)).clamp(0.01, 0.5),
                };
                Effect::new(
                    fan_out,
                    if path.table.is_some() {
                        1.0
                    } else {
                        SEARCH_COST + size.fan_out.min(fan_out.max(50.0))
                    },
                )
            }
        };
        effect.binds = far.variable().filter(|_| lists).map(|far| {
            (
                far,
                if is_known(near) && near.variable().is_none() {
                    effect.fan_out
                } else {
                    path.size(graph).ends
                },
            )
        });
        effect
    }

    fn try_from_constant(
        &self,
        path: &Directed<'a>,
        start: Option<Id>,
        estimate: &Estimate,
        effort: u64,
        context: &Context,
    ) -> Effect<'a> {
        let (searcher, mut trials) = (self.searcher(context), self.trials.borrow_mut());
        let graph = &searcher.graph;
        let try_with = |effort: u64| match (path.atom.as_edge(), start) {
            // A store would read the whole list for a search, and a count can stop.
            (Some(SingleEdge { predicate, direction }), Some(start)) => {
                let (predicate, enough) =
                    (Some(graph.backend.intern(predicate.as_ref())), effort as usize / 8);
                let pattern = if direction == Direction::Forward {
                    [Some(start), predicate, None]
                } else {
                    [None, predicate, Some(start)]
                };
                let found = graph.count(pattern, enough);
                Trial { found, is_complete: found != enough, sample: Vec::new(), effort: 0 }
            }
            _ => searcher.try_search(&path.atom.path, start, effort, estimate.sample_size),
        };
        let (allowed, trial) =
            trials.entry((path.atom.path.clone(), start)).or_insert_with(|| (effort, try_with(effort)));
        if !trial.is_complete && effort > *allowed {
            (*allowed, *trial) = (effort, try_with(effort));
        }
        let found = trial.found as f64;
        // A search that was cut short is taken to end halfway, on a scale of powers, between there and all that it could reach.
        let rows = if trial.is_complete {
            found
        } else {
            {
                let most = path.size(graph).moved_to + 1.0;
                (found.max(1.0) * most).sqrt().max(4.0 * found).min(most)
            }
        };
        Effect {
            at_least: (!trial.is_complete).then_some(found.max(*allowed as f64 / 8.0)),
            tried: (!trial.sample.is_empty())
                .then(|| for_all_rows(estimate, rows, trial.sample.clone().into()))
                .flatten(),
            ..Effect::new(rows, SEARCH_COST + rows)
        }
    }

    fn try_path(
        &self,
        path: &Directed<'a>,
        starts: &[Id],
        targets: Option<&[Id]>,
        lists: bool,
        estimate: &Estimate,
        context: &Context,
    ) -> Effect<'a> {
        let (searcher, mut effort) = (self.searcher(context), 0.0);
        let mut trials = self.row_trials.borrow_mut();
        let PathSize { fan_out: typical, moved_to, .. } = path.size(&searcher.graph);
        let tried = (0..starts.len())
            .step_by(starts.len().div_ceil(estimate.sample_size / ROWS_PER_SEARCH))
            .map(|row| {
                let search =
                    || searcher.try_search(&path.atom.path, Some(starts[row]), FIRST_TRIAL, usize::MAX);
                let trial = trials.entry((path.atom.path.clone(), Some(starts[row]))).or_insert_with(search);
                let ends = if trial.is_complete {
                    trial.found as f64
                } else {
                    typical.max(4.0 * trial.found as f64).min(moved_to + 1.0)
                };
                effort +=
                    if trial.is_complete { trial.effort as f64 / 4.0 } else { ends.max(FIRST_TRIAL as f64) };
                let rows = match targets {
                    _ if lists => ends,
                    Some(targets) if trial.sample.contains(&targets[row]) => 1.0,
                    Some(_) => {
                        if trial.is_complete {
                            0.0
                        } else {
                            0.3
                        }
                    }
                    None => ends.min(if path.atom.ends[1] == Node::Unread { 1.0 } else { 0.3 }),
                };
                Tried { row, rows, values: trial.sample.clone().into() }
            });
        let tried: Vec<_> = tried.collect();
        let (fan_out, effort) = (mean(&tried, estimate), effort / tried.len() as f64);
        // The rows that ask about one target, or about none, share what they learn.
        let is_shared = !lists && path.atom.ends[1].variable().is_none() && estimate.rows > 1000.0;
        Effect {
            tried: Some(tried),
            ..Effect::new(fan_out, SEARCH_COST + if is_shared { 0.0 } else { effort })
        }
    }

    /// The effect of any member but a path.
    pub fn effect_of_other(
        &self,
        pattern: &Logical,
        estimate: &Estimate,
        bound: &VarSet,
        context: &Context,
    ) -> Effect<'a> {
        let (rows, cost) = self.roughly(pattern, bound, 0, context);
        match &pattern.op {
            LogicalOp::Values(table) if !pattern.usage.possible.intersects(bound) => {
                self.effect_of_table(table, estimate, context)
            }
            // The first row pays for a hash table, which the others only read.
            _ if pattern.is_modifier() => Effect::new(rows, 2.0 + cost / estimate.rows),
            _ => Effect::new(rows, cost),
        }
    }

    fn effect_of_table(&self, table: &InlineData, estimate: &Estimate, context: &Context) -> Effect<'a> {
        let (backend, rows) = (&self.searcher(context).graph.backend, table.rows.len() as f64);
        let sampled = table.rows.iter().step_by(table.rows.len().div_ceil(estimate.sample_size).max(1));
        let values: Option<Vec<_>> =
            sampled.map(|row| Some(backend.intern(row.first()?.as_ref()?.as_ref()))).collect();
        Effect {
            binds: table.variables.first().map(|variable| (*variable, rows)),
            tried: values.and_then(|values| for_all_rows(estimate, rows, values.into())),
            ..Effect::new(rows, 1.0)
        }
    }

    /// The estimate after rows that bind `bound` are joined with a pattern.
    pub fn after(
        &self,
        estimate: &Estimate,
        bound: &VarSet,
        pattern: &Logical,
        context: &Context,
    ) -> Estimate {
        estimate.after(&self.effect_of_other(pattern, estimate, bound, context))
    }

    /// The estimate for a pattern on its own.
    pub fn alone(&self, pattern: &Logical, context: &Context) -> Estimate {
        self.after(&Estimate::of_row([]), &VarSet::default(), pattern, context)
    }

    /// The rows and the work of a pattern for one row that binds `bound`, without a sample.
    fn roughly(&self, pattern: &Logical, bound: &VarSet, depth: usize, context: &Context) -> (f64, f64) {
        use LogicalOp::*;
        let is_joined = pattern.usage.possible.intersects(bound);
        let is_known =
            |argument: &Argument| argument.variable().is_none_or(|variable| bound.contains(variable));
        let rows = match &pattern.op {
            _ if depth > DEEPEST => {
                if is_joined {
                    4.0
                } else {
                    UNKNOWN
                }
            }
            Path(atom) => {
                let known =
                    atom.ends.each_ref().map(|end| end.as_argument().is_some_and(|end| is_known(&end)));
                let from = usize::from(known[1] && !known[0] && atom.can_turn());
                let path = Directed::new((**atom).clone().starting_from(from), &self.searcher(context).graph);
                let effect = self.effect_of_path(&path, &Estimate::of_row([]), bound, FIRST_TRIAL, context);
                return (effect.fan_out, effect.cost);
            }
            Triple(parts) if is_known(&parts[0]) && is_known(&parts[2]) => 0.5,
            Triple(parts) if is_known(&parts[0]) => 8.0,
            Triple(parts) if is_known(&parts[2]) => 32.0,
            Triple(parts) if is_known(&parts[1]) => UNKNOWN / 16.0,
            TripleTerm(..) => return (0.9, 40.0),
            Routes(atom) => return (self.groups_of(atom, bound, context), 1.0),
            Values(_) if is_joined => 0.3,
            Values(table) => table.rows.len() as f64,
            Service(_) if is_joined => 1.0,
            Triple(_) | Service(_) => UNKNOWN,
            Join { members, filters } => {
                let (rows, cost) = self.roughly_joined(members, bound, depth + 1, context);
                return (filters.iter().map(super::estimate::selectivity).product::<f64>() * rows, cost);
            }
            Union(branches) => {
                let each = branches.iter().map(|branch| self.roughly(branch, bound, depth, context));
                return each.fold((0.0, 0.0), |sum, branch| (sum.0 + branch.0, sum.1 + branch.1));
            }
            Graph { name, inner } => {
                return self.roughly(
                    inner,
                    bound,
                    depth,
                    &Context { graph: Some(name.clone()), ..context.clone() },
                );
            }
            LeftJoin { left: inner, .. }
            | Minus { left: inner, .. }
            | Lateral { left: inner, .. }
            | Extend { inner, .. }
            | Project { inner, .. } => {
                return self.roughly(inner, bound, depth, context);
            }
            Group { inner, .. } | Sort { inner, .. } | Distinct { inner } | Slice { inner, .. } => {
                let (rows, cost) = self.roughly(inner, &VarSet::default(), depth, context);
                let rows = match &pattern.op {
                    Group { keys, .. } if keys.is_empty() => 1.0,
                    Group { .. } => rows / 4.0,
                    Slice { limit: Some(limit), .. } => rows.min(*limit as f64),
                    _ => rows,
                };
                return (if is_joined { rows.min(0.9) } else { rows }, cost + rows);
            }
        };
        (rows, SEARCH_COST.min(rows) + rows)
    }

    /// Takes the member with the fewest rows next, among the first few that are left.
    pub fn roughly_joined<'m>(
        &self,
        members: impl IntoIterator<Item = &'m Logical>,
        bound: &VarSet,
        depth: usize,
        context: &Context,
    ) -> (f64, f64) {
        const FEW: usize = 6;
        let (mut left, mut bound, mut rows, mut cost) =
            (Vec::from_iter(members.into_iter().take(2 * FEW)), bound.clone(), 1.0_f64, 0.0);
        loop {
            let effects = left.iter().take(FEW).map(|member| self.roughly(member, &bound, depth, context));
            let Some((next, (fan_out, work))) = effects.enumerate().min_by(|a, b| a.1.0.total_cmp(&b.1.0))
            else {
                return (rows, cost);
            };
            bound |= &left.remove(next).usage.possible;
            (rows, cost) = (rows * fan_out, cost + rows * work);
        }
    }

    /// A guess at the groups of a `MATCH` for each row that binds `bound`.
    pub fn groups_of(&self, atom: &RoutesAtom, bound: &VarSet, context: &Context) -> f64 {
        let Construct::Match(pattern) = &atom.construct else { return 4.0 };
        let groups = pattern.routes.iter().map(|route| {
            let is_open = route.ends.each_ref().map(|end| {
                end.variable().and_then(|end| atom.output(end)).is_some_and(|end| !bound.contains(end))
            });
            let size = |from_last_end: bool| {
                let variables: Vec<_> =
                    route.path.free_variables().into_iter().map(|(name, _)| name).collect();
                let path = lower(&route.path, &variables)
                    .map(|path| if from_last_end { path.inverse() } else { path });
                path.map(|path| path_size(&self.searcher(context).graph, &path))
            };
            match is_open {
                // A little over 1, so that every member that can drop rows goes first.
                [false, false] => 1.01,
                [true, true] => size(false).map_or(UNKNOWN, |size| 16.0 * size.starts * size.fan_out),
                [from_last_end, _] => size(from_last_end).map_or(0.0, |size| size.fan_out).max(8.0),
            }
        });
        groups.product()
    }
}

fn try_edge<'a>(
    table: Csr<'a>,
    starts: &[Id],
    targets: Option<&[Id]>,
    lists: bool,
    estimate: &Estimate,
) -> Effect<'a> {
    let tried = starts.iter().enumerate().map(|(row, start)| {
        let ends = table.of(*start);
        let rows = match targets {
            _ if lists => ends.len(),
            Some(targets) => ends.binary_search(&targets[row]).is_ok().into(),
            None => ends.len().min(1),
        };
        Tried { row, rows: rows as f64, values: ends.into() }
    });
    let tried: Vec<_> = tried.collect();
    Effect { fan_out: mean(&tried, estimate), cost: 1.0, tried: Some(tried), ..Effect::default() }
}
