//! Rolls a tree of patterns up into one path, where repeats make no difference.
//!
//! A variable that nothing outside reads becomes a place on a longer path. The two atoms that lead through it make a
//! sequence, and the others, with the filters on it, make a test there. A search then visits each node once, where
//! the join would make a row for each way to it.

use std::collections::VecDeque;

use super::{condition_of_atom, condition_of_filter};
use crate::path::{PathExpr, Source, TestExpr};
use crate::plan::logical::{Expr, Logical, Node, PathAtom, Written};
use crate::plan::statistics::path_size;
use crate::plan::{Var, VarSet};
use crate::reach::Searcher;

/// In a larger join, looking for a cycle at each variable would take cubic time.
const FEW_MEMBERS: usize = 64;
/// A search from each start costs as much as this many rows of a join, so it pays only if it can merge more.
const ROWS_PER_SEARCH: f64 = 8.0;

struct RollUp<'r, 'a> {
    members: Vec<Logical>,
    filters: Vec<Expr>,
    searcher: &'r Searcher<'a>,
}

/// The same join, with as few variables as it pays to leave. The `pinned` ones stay.
pub(super) fn join(
    members: Vec<Logical>,
    filters: Vec<Expr>,
    mut pinned: VarSet,
    searcher: &Searcher<'_>,
) -> Logical {
    let mut candidates = VarSet::default();
    for member in &members {
        let is_binary = member.as_path().is_some_and(PathAtom::is_binary);
        *(if is_binary { &mut candidates } else { &mut pinned }) |= &member.usage.mentioned;
    }
    let mut waiting: VecDeque<_> = (&candidates - &pinned).iter().collect();
    let mut join = RollUp { members, filters, searcher };
    while let Some(variable) = waiting.pop_front() {
        // The ends of the new path may now be worth hiding, though they were not before.
        let ends = join.hide(variable).into_iter().flatten().filter(|end| !pinned.contains(*end));
        waiting.extend(ends.filter(|end| !waiting.contains(end)).collect::<Vec<_>>());
    }
    Logical::join(join.members, join.filters)
}

impl RollUp<'_, '_> {
    /// Merges all that mentions a variable into one atom, and gives the variables of that.
    fn hide(&mut self, variable: Var) -> Option<Vec<Var>> {
        let graph = &self.searcher.graph;
        let touches = |member: &Logical| member.usage.mentioned.contains(variable);
        let atoms = self.members.iter().filter(|member| touches(member)).filter_map(Logical::as_path);
        let (mut through, mut conditions): (Vec<_>, Vec<_>) = atoms
            .map(|atom| atom.clone().starting_at(variable))
            .partition(|atom| atom.only_variable().is_none());
        let reads = |filter: &Expr| filter.usage().mentioned.contains(variable);
        let filters: Vec<_> = self.filters.iter().filter(|filter| reads(filter)).collect();
        let mut tests = filters
            .iter()
            .map(|filter| Some(condition_of_filter(filter, graph)?.1))
            .collect::<Option<Vec<_>>>()?;
        let is_loop = |atom: &PathAtom| atom.ends[0] == atom.ends[1];
        if through.len() > 2
            || through.iter().any(is_loop)
            || through.len() == 2 && !self.pays_to_chain(&through, &conditions)
        {
            return None;
        }

        // The conditions that select the fewest nodes become the ends of the path, since a search can start there.
        if conditions.len() > 1 {
            conditions.sort_by_cached_key(|atom| self.anchor_size(atom, 1 << 10).unwrap_or(usize::MAX));
        }
        through.extend(conditions.drain(..conditions.len().min(2 - through.len())));
        for atom in &conditions {
            tests.push(condition_of_atom(atom, graph)?.1);
        }
        let written = through.iter().chain(&conditions).flat_map(|atom| atom.written.clone());
        let (first, second) = (through.first()?, through.get(1));
        let merged = PathAtom {
            ends: [first.ends[1].clone(), second.map_or(Node::Unread, |atom| atom.ends[1].clone())],
            path: first
                .path
                .inverse()
                .filter(TestExpr::all(tests))
                .then(second.map_or_else(PathExpr::stay, |atom| atom.path.clone())),
            registers: Vec::new(),
            written: written.chain(filters.into_iter().cloned().map(Written::Filter)).collect(),
        };
        let (place, ends) = (self.members.iter().position(touches)?, merged.bound().collect());
        self.filters.retain(|filter| !reads(filter));
        self.members.retain(|member| !touches(member));
        self.members.insert(place, merged.into());
        Some(ends)
    }

    /// Whether two atoms from a variable to two other variables had better be one path.
    fn pays_to_chain(&self, through: &[PathAtom], conditions: &[PathAtom]) -> bool {
        let graph = &self.searcher.graph;
        let [one, other] = [0, 1].map(|number| &through[number].path);
        let fan_out = |first: &PathExpr, second: &PathExpr| {
            path_size(graph, &first.inverse()).fan_out * path_size(graph, second).fan_out
        };
        // If an end leads to one middle node, no two ways join the same pair of ends.
        let has_one_way = |path: &PathExpr| path_size(graph, &path.inverse()).fan_out < 1.5;
        let is_plain_join = one.fixed_length().and(other.fixed_length()).is_some();
        if is_plain_join
            && (self.members.len() > FEW_MEMBERS
                || fan_out(one, other).min(fan_out(other, one)) < ROWS_PER_SEARCH
                || has_one_way(one)
                || has_one_way(other)
                || self.closes_a_cycle(through))
        {
            return false;
        }
        // In the middle of a path, a condition that selects few nodes could no longer be the start of the join.
        let edges = path_size(graph, one).first_edges.min(path_size(graph, other).first_edges);
        let few = edges.sqrt().max(if is_plain_join { (edges / 16.0).min(4096.0) } else { 0.0 }) as usize;
        !conditions
            .iter()
            .any(|atom| self.anchor_size(atom, 64 + 8 * few as u64).is_some_and(|size| size <= few))
    }

    /// How many nodes a condition selects, if a search of about this effort can list them.
    fn anchor_size(&self, atom: &PathAtom, effort: u64) -> Option<usize> {
        let towards_variable = match &atom.ends[1] {
            Node::Constant(term) => {
                PathExpr::check(TestExpr::is(Source::Constant(term.clone()))).then(atom.path.inverse())
            }
            _ => Some(atom.path.inverse()).filter(|path| self.searcher.is_anchored(path))?,
        };
        let trial = self.searcher.try_search(&towards_variable, None, effort, 0);
        trial.is_complete.then_some(trial.found)
    }

    /// Whether the far ends of two atoms that meet at a variable are also joined in another way.
    /// Intersecting lists is then quicker than a search.
    fn closes_a_cycle(&self, through: &[PathAtom]) -> bool {
        let (middle, [one, other]) =
            (through[0].ends[0].variable(), [0, 1].map(|number| through[number].ends[1].variable()));
        let mut apart: Vec<_> = self.members.iter().map(|member| &member.usage.certain).collect();
        apart.retain(|variables| !middle.is_some_and(|middle| variables.contains(middle)));
        let mut joined: VarSet = one.into_iter().collect();
        while let Some(next) = apart.iter().position(|variables| variables.intersects(&joined)) {
            joined |= apart.swap_remove(next);
        }
        other.is_some_and(|other| joined.contains(other))
    }
}
