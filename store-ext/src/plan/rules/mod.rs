//! Rewrites of the logical plan. Each keeps its meaning, and has a file of its own.
//!
//! One walk from the root applies them all. On the way down it works out a [`Demand`] for each pattern, since what
//! may be dropped from a pattern depends on what is read of it.

mod conditions;
mod distinct;
mod push_down;
mod roll_up;
mod top_k;
mod unions;
mod unnest;

pub(super) use conditions::{condition_of_atom, condition_of_filter};

use super::logical::{Aggregate, Argument, Expr, Form, Logical, LogicalOp, shared_variables};
use super::{PlanOptions, Statistics, Var, VarSet};

/// What the rest of the query asks of a pattern.
#[derive(Clone)]
struct Demand {
    /// The variables that are read outside it.
    needed: VarSet,
    /// Those that `EXISTS`, `LATERAL` or the caller may have given a value, wherever they occur inside.
    given: VarSet,
    /// Whether the answer is the same however often a row repeats.
    ignores_repeats: bool,
    /// The name of the `GRAPH` around it.
    graph: Option<Argument>,
}

impl Demand {
    /// The demand on the rows that these expressions read.
    fn reading<'e>(&self, expressions: impl IntoIterator<Item = &'e Expr>) -> Self {
        let mut demand = self.clone();
        for usage in expressions.into_iter().map(Expr::usage) {
            demand.needed |= &usage.mentioned;
            demand.ignores_repeats &= !usage.is_volatile;
        }
        demand
    }

    fn needing(&self, more: &VarSet) -> Self {
        Self { needed: &self.needed | more, ..self.clone() }
    }

    fn only(&self, needed: VarSet, ignores_repeats: bool) -> Self {
        Self { needed, ignores_repeats, ..self.clone() }
    }
}

struct Rewriter<'r, 'a> {
    data: &'r dyn Statistics<'a>,
    options: PlanOptions,
}

pub(super) fn rewrite(
    root: Logical,
    form: &Form,
    given: &[Var],
    data: &dyn Statistics<'_>,
    options: PlanOptions,
) -> Logical {
    let given = given.iter().copied().collect();
    let demand =
        Demand { needed: form.needed(), given, ignores_repeats: form.ignores_repeats(), graph: None };
    Rewriter { data, options }.pattern(root, &demand)
}

impl Rewriter<'_, '_> {
    fn boxed(&self, pattern: Logical, demand: &Demand) -> Box<Logical> {
        self.pattern(pattern, demand).into()
    }

    fn pattern(&self, pattern: Logical, demand: &Demand) -> Logical {
        use LogicalOp::*;
        let op = match pattern.op {
            Join { members, filters } => return self.join(members, filters, demand),
            LeftJoin { left, right, filters } => {
                let (right, filters) = push_down::into_optional(&left, *right, filters, self.options);
                let (reading, visible) =
                    (demand.reading(&filters), &left.usage.possible | &right.usage.possible);
                let mut of_left = reading.needing(&right.usage.mentioned);
                of_left.ignores_repeats &= !right.usage.is_volatile;
                let right = self.boxed(right, &reading.needing(&left.usage.possible));
                LeftJoin {
                    left: self.boxed(*left, &of_left),
                    right,
                    filters: self.expressions(filters, &visible, demand),
                }
            }
            Minus { left, right } => {
                let (of_left, of_right) =
                    (demand.needing(&right.usage.possible), demand.only(left.usage.possible.clone(), true));
                Minus { left: self.boxed(*left, &of_left), right: self.boxed(*right, &of_right) }
            }
            Lateral { left, right } => {
                let of_right = Demand { given: &demand.given | &left.usage.possible, ..demand.clone() };
                let of_left = demand.only(&demand.needed | &right.usage.mentioned, false);
                Lateral { left: self.boxed(*left, &of_left), right: self.boxed(*right, &of_right) }
            }
            Union(branches) => {
                let branches = branches.into_iter().map(|branch| self.pattern(branch, demand)).collect();
                return unions::merged(branches, self.options.fuses && demand.ignores_repeats);
            }
            Graph { name, inner } => {
                let inside = Demand {
                    graph: Some(name.clone()),
                    needed: demand.needed.with(name.variable()),
                    ..demand.clone()
                };
                Graph { inner: self.boxed(*inner, &inside), name }
            }
            Extend { inner, variable, expression } => {
                let expression = self.expression(expression, &inner.usage.possible, demand);
                Extend { inner: self.boxed(*inner, &demand.reading([&expression])), variable, expression }
            }
            Project { inner, variables } => {
                let inside = demand.only(&demand.needed & &variables, demand.ignores_repeats);
                Project { inner: self.boxed(*inner, &inside), variables }
            }
            Group { inner, keys, aggregates } => self.group(*inner, keys, aggregates, demand),
            Sort { inner, keys, limit } => {
                let keys = keys
                    .into_iter()
                    .map(|(key, descends)| (self.expression(key, &inner.usage.possible, demand), descends));
                let keys: Vec<_> = keys.collect();
                Sort {
                    inner: self.boxed(*inner, &demand.reading(keys.iter().map(|(key, _)| key))),
                    keys,
                    limit,
                }
            }
            Distinct { inner } => {
                let inside = demand.only(inner.usage.possible.clone(), true);
                return distinct::of(self.pattern(*inner, &inside));
            }
            Slice { inner, offset, limit } => {
                let inner = self.pattern(*inner, &demand.only(demand.needed.clone(), false));
                Slice {
                    inner: top_k::limited(inner, limit.and_then(|limit| limit.checked_add(offset))).into(),
                    offset,
                    limit,
                }
            }
            leaf => return Logical { op: leaf, usage: pattern.usage },
        };
        op.into()
    }

    /// Rewrites the patterns of `EXISTS` in an expression whose rows may bind `visible`.
    fn expression(&self, expression: Expr, visible: &VarSet, demand: &Demand) -> Expr {
        expression.map_exists(&mut |pattern| {
            let inside = Demand { given: &demand.given | visible, ..demand.only(VarSet::default(), true) };
            Expr::Exists(self.boxed(pattern, &inside))
        })
    }

    fn expressions(&self, expressions: Vec<Expr>, visible: &VarSet, demand: &Demand) -> Vec<Expr> {
        expressions.into_iter().map(|expression| self.expression(expression, visible, demand)).collect()
    }

    fn group(
        &self,
        inner: Logical,
        keys: Vec<Var>,
        mut aggregates: Vec<Aggregate>,
        demand: &Demand,
    ) -> LogicalOp {
        for aggregate in &mut aggregates {
            aggregate.arguments =
                self.expressions(std::mem::take(&mut aggregate.arguments), &inner.usage.possible, demand);
            distinct::count_rows(aggregate, &inner);
        }
        let inside =
            demand.only(keys.iter().copied().collect(), aggregates.iter().all(Aggregate::ignores_repeats));
        let inner =
            self.boxed(inner, &inside.reading(aggregates.iter().flat_map(|aggregate| &aggregate.arguments)));
        aggregates.iter_mut().for_each(|aggregate| distinct::drop_from(aggregate, &keys, &inner));
        LogicalOp::Group { inner, keys, aggregates }
    }

    fn join(&self, mut members: Vec<Logical>, mut filters: Vec<Expr>, demand: &Demand) -> Logical {
        if self.options.reorders {
            push_down::into_left_side(&mut members, &mut filters);
        }
        let (mut certain, mut possible) = (VarSet::default(), VarSet::default());
        for member in &members {
            certain |= &member.usage.certain;
            possible |= &member.usage.possible;
        }
        let mut filters = self.expressions(filters, &possible, demand);
        let inside = demand.reading(&filters).needing(&shared_variables(&members));
        let mut members: Vec<_> = members.into_iter().map(|member| self.pattern(member, &inside)).collect();
        if self.options.fuses {
            members.extend(unnest::filters_as_members(&mut filters, &certain));
        }
        match Logical::join(members, filters) {
            Logical { op: LogicalOp::Join { members, filters }, .. }
                if self.options.fuses && inside.ignores_repeats =>
            {
                let searcher = self.data.searcher(demand.graph.as_ref());
                roll_up::join(members, filters, &demand.needed | &demand.given, &searcher)
            }
            join => join,
        }
    }
}
