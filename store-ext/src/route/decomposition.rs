//! A `MATCH` of routes that share only their ends, as a join of smaller ones.
//!
//! An objective is a sum over the [parts](super::parts), so a tuple of routes is
//! among the k best of its group only if each part's routes are among the k best for their own ends. Each part is
//! searched for the ends that the parts before it have bound, and the best tuples are selected from the join.

use std::cmp::Ordering;

use super::RouteMatcher;
use super::cohort::Cohort;
use super::linear_expression::{LinearExpression, compares, is_same};
use super::parts::{Decomposition, Part};
use super::request::Request;
use super::select::{SearchResult, Stop};
use super::table::{Numbers, RouteTable, take};
use crate::path::{Measure, Ranking};
use crate::storage::{Id, NO_TERM, Reservation};
use crate::value::{Comparison, Number};

/// If few rows may be read, a part gets only this fraction of the budget. The synchronous product lists its ties lazily.
const SHARE_UNDER_LIMIT: u64 = 256;

impl<'a> RouteMatcher<'a> {
    /// Whether a constraint is an upper bound on what the tuples are first ranked by. The tuples that keep it are then
    /// the best ones.
    fn bounds_the_rank(
        &self,
        request: &Request,
        expression: &LinearExpression,
        operator: Comparison,
    ) -> SearchResult<bool> {
        let excess = match operator {
            Comparison::Less | Comparison::LessOrEqual => expression.clone(),
            Comparison::Greater | Comparison::GreaterOrEqual => expression.negated()?,
            Comparison::Equal | Comparison::NotEqual => return Ok(false),
        };
        let pattern = &self.call.pattern;
        let Some((number, aim)) = pattern.objectives().next() else {
            let mut lengths = vec![Number::ZERO; self.routes.len()];
            for (measure, factor) in &excess.factors {
                if let Measure::Length(route) = pattern.measures[*measure] {
                    lengths[route] = lengths[route].plus(*factor).ok_or(Stop::Overflow)?;
                }
            }
            let is_total = self.readers.is_only_length(&excess)
                && lengths.iter().all(|factor| is_same(*factor, 1.into()));
            return Ok(is_total || self.selector().ranking == Ranking::None);
        };
        let rank = request.clauses.formulas[number].to_minimize(aim)?;
        let has = |(measure, factor): &(usize, Number)| {
            rank.factors.iter().any(|own| own.0 == *measure && is_same(own.1, *factor))
        };
        Ok(rank.constant.is_finite()
            && rank.factors.len() == excess.factors.len()
            && excess.factors.iter().all(has))
    }

    /// The rows of a cohort, from those of its parts. `None` if it needs the synchronous product.
    pub(super) fn by_parts(&self, cohort: &Cohort) -> SearchResult<Option<RouteTable>> {
        let Some(decomposition) = self.decomposition.get_or_init(|| self.decompose()) else {
            return Ok(None);
        };
        let is_spanning = |(number, ..): &&(usize, _, _)| decomposition.spanning.contains(number);
        for request in &cohort.requests {
            if request.given.iter().any(Option::is_some) {
                return Ok(None);
            }
            for (_, expression, operator) in request.clauses.constraints.iter().filter(is_spanning) {
                if !self.bounds_the_rank(request, expression, *operator)? {
                    return Ok(None);
                }
            }
        }
        // A part may fail in a group that no tuple has, and one that has no optimum may be outranked by another.
        let Some(Joined { mut table, lengths }) =
            self.join_parts(cohort, decomposition).or_else(|stop| match stop {
                Stop::Halted | Stop::Overflow => Err(stop),
                _ => Ok(None),
            })?
        else {
            return Ok(None);
        };
        let mut rows: Vec<_> = (0..table.len() as u32).collect();
        let value = |expression: &LinearExpression, row: u32| {
            expression.value(|measure| table.sums[measure].get(row as usize)).ok_or(Stop::Overflow)
        };
        if !decomposition.spanning.is_empty() {
            let mut kept = Vec::new();
            for row in rows {
                let request =
                    &cohort.requests[cohort.members[table.inputs[row as usize] as usize][1] as usize];
                let mut holds = true;
                for (_, expression, operator) in request.clauses.constraints.iter().filter(is_spanning) {
                    holds &= compares(value(expression, row)?, *operator, Number::ZERO);
                }
                kept.extend(holds.then_some(row));
            }
            rows = kept;
        }
        if decomposition.selects {
            let objectives = self.call.pattern.objectives().map(|(number, aim)| {
                let expression = cohort.requests[0].clauses.formulas[number].to_minimize(aim)?;
                (0..table.len() as u32).map(|row| value(&expression, row)).collect()
            });
            let ranks = objectives.chain([Ok(lengths.into_iter().map(Number::from).collect())]);
            let ranks = ranks.collect::<SearchResult<Vec<_>>>()?;
            table = self.best_of_each_group(&table, rows, &ranks);
        } else if rows.len() < table.len() {
            table = table.take(&rows);
        }
        table.inputs.iter_mut().for_each(|member| *member = cohort.members[*member as usize][0]);
        self.budget.answered_by("a search for each route on its own");
        Ok(Some(table))
    }

    /// Joins the parts, the one with the fewest open ends first. `None` if one has no optimum, or if few rows may be
    /// read and it would list all pairs.
    fn join_parts(&self, cohort: &Cohort, decomposition: &Decomposition<'a>) -> SearchResult<Option<Joined>> {
        let inputs: Vec<_> = cohort.members.iter().map(|[input, _]| *input).collect();
        let known = |column: usize| match cohort.inputs.columns.iter().find(|(own, _)| *own == column) {
            _ if cohort.row[column] == NO_TERM && column < self.call.pattern.keys.len() => Vec::new(),
            Some((_, values)) => take(values, &inputs),
            None if cohort.row[column] == NO_TERM => Vec::new(),
            None => vec![cohort.row[column]; inputs.len()],
        };
        // While the parts are joined, the keys of the table are all the columns of a row.
        let keys: Vec<Vec<Id>> = (0..self.template.len()).map(known).collect();
        let mut table = RouteTable { inputs: (0..inputs.len() as u32).collect(), keys, ..self.table() };
        let (mut lengths, mut left) = (vec![0; table.len()], Vec::from_iter(&decomposition.parts));
        let mut memory = Reservation::new(self.searcher.graph.backend.control());
        while table.len() > 0 {
            let open_ends = |part: &Part<'a>| {
                let ends = part.routes.iter().flat_map(|route| self.routes[*route].ends);
                ends.filter(|end| table.keys[*end].is_empty()).count()
            };
            let Some(next) = (0..left.len()).min_by_key(|part| open_ends(left[*part])) else { break };
            let part = left.remove(next);
            if self.call.is_limited && open_ends(part) > part.routes.len() {
                return Ok(None);
            }
            let given = part.columns.iter().map(|(own, column)| (*own, table.keys[*column].clone()));
            let mut rows =
                part.matcher.rows(given.filter(|(_, values)| !values.is_empty()).collect(), table.len());
            let mut found = part.matcher.table();
            while let Some(more) = rows.next_table(1 << 12)? {
                if !more.no_optimum.is_empty() {
                    return Ok(None);
                }
                let texts = more.routes.iter().flatten().flatten().map(String::len).sum::<usize>();
                memory.grow(texts + more.len() * 8 * (table.keys.len() + table.sums.len()));
                found.append(more);
                // Routes that tie or keep a mode may be exponentially many.
                if !part.matcher.wants_one() {
                    self.budget.can_hold(
                        found.len() as u64 * if self.call.is_limited { SHARE_UNDER_LIMIT } else { 1 },
                    )?;
                }
            }
            part.matcher.budget.methods().into_iter().for_each(|method| self.budget.answered_by(method));
            (table, lengths) = (table.take(&found.inputs), take(&lengths, &found.inputs));
            if !found.counts.is_empty() {
                table.counts =
                    (0..table.len()).map(|row| table.count(row).saturating_mul(found.count(row))).collect();
            }
            for own in &found.sums[table.sums.len()..] {
                if let Numbers::Integers(own) = own {
                    lengths
                        .iter_mut()
                        .zip(own)
                        .for_each(|(total, own): (&mut i64, _)| *total = total.saturating_add(*own));
                }
            }
            part.measures
                .iter()
                .for_each(|measure| std::mem::swap(&mut table.sums[*measure], &mut found.sums[*measure]));
            part.routes.iter().zip(found.routes).for_each(|(route, texts)| table.routes[*route] = texts);
            part.columns
                .iter()
                .zip(found.keys)
                .for_each(|((_, column), values)| table.keys[*column] = values);
        }
        table.keys.truncate(self.call.pattern.keys.len());
        Ok(Some(Joined { table, lengths }))
    }

    /// Selects from some rows of a table, by a column for each of their `ranks`.
    fn best_of_each_group(
        &self,
        table: &RouteTable,
        mut rows: Vec<u32>,
        ranks: &[Vec<Number>],
    ) -> RouteTable {
        let (selector, orders) =
            (self.selector(), Vec::from_iter(ranks.iter().map(|rank| Number::sort_order(rank))));
        let group =
            |row: u32| [&table.inputs].into_iter().chain(&table.keys).map(move |column| column[row as usize]);
        let order = |a: u32, b: u32| {
            let mut orders =
                ranks.iter().zip(&orders).map(|(rank, order)| order(&rank[a as usize], &rank[b as usize]));
            orders.find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
        };
        rows.sort_by(|a, b| group(*a).cmp(group(*b)).then_with(|| order(*a, *b)));
        let (mut kept, mut counts) = (Vec::new(), Vec::new());
        for same in rows.chunk_by(|a, b| group(*a).eq(group(*b))) {
            let mut room = selector.count;
            for rank in same.chunk_by(|a, b| selector.whole_ranks && order(*a, *b).is_eq()) {
                for &row in rank.iter().take_while(|_| room > 0) {
                    kept.push(row);
                    counts.push(table.count(row as usize).min(if selector.whole_ranks {
                        u64::MAX
                    } else {
                        room
                    }));
                }
                room =
                    room.saturating_sub(if selector.whole_ranks { 1 } else { table.count(rank[0] as usize) });
            }
        }
        RouteTable { counts, ..table.take(&kept) }
    }
}

/// The join of the parts. Its incoming rows are numbered by their places in the cohort.
struct Joined {
    table: RouteTable,
    /// If tuples are ranked by their lengths, those.
    lengths: Vec<i64>,
}
