//! Inner, outer, semi and anti joins with a pattern that has a pipeline of its own.
//!
//! The method finds *pairs*: right rows, each with the number of a left row that it may agree with. It does so by
//! sending the left rows into the pipeline, or by looking them up in a hash table. The kind of the join then says what
//! becomes of the pairs that do agree.

use std::rc::Rc;
use std::sync::{Arc, PoisonError};

use rustc_hash::FxHashMap;

use super::batch::{Batch, row_range, rows_where};
use super::column::{Column, Entry, RowIndex, gather};
use super::join_table::JoinTable;
use super::keys::by_number;
use super::pipeline::{Boxed, Operator, Pipeline, Settled};
use super::query::Run;
use crate::path::deep;
use crate::plan::physical::{JoinKind, JoinMethod, JoinPlan, Physical, PhysicalOp};
use crate::plan::{Var, VarSet};
use crate::reach::Row;

/// The tables for so many values of what is passed are kept, while they hold fewer than so many rows.
const MOST_TABLES: usize = 1 << 12;
const MOST_CACHED_ROWS: usize = 1 << 20;

/// `OPTIONAL` keeps the order of its left rows, unless they have more than so many partners each.
const ORDERED_PARTNERS: usize = 8;

type Pairs = (Vec<RowIndex>, Batch);

/// Where the pairs come from.
enum Partners<'a> {
    Apply(Pipeline<'a>),
    Hash(Probe),
}

/// The state of a hash join.
#[derive(Default)]
struct Probe {
    /// A table for each value of what is passed, and how many rows they hold.
    tables: FxHashMap<Row, Arc<JoinTable>>,
    cached_rows: usize,
    /// The table for the left rows from `first` on, and the bucket of each of them.
    table: Option<Arc<JoinTable>>,
    first: usize,
    buckets: Vec<u32>,
    /// The next left row, and how many of its candidates have been paired.
    row: usize,
    offset: usize,
}

struct Join<'a> {
    run: Run<'a>,
    step: Arc<Physical>,
    partners: Partners<'a>,
    /// The filters of an `OPTIONAL`, and the variables that a pair must have for them.
    conditions: Option<(Pipeline<'a>, VarSet)>,
    left: Batch,
    /// For each left row, whether it has a partner.
    matched: Vec<bool>,
}

pub(super) fn new<'a>(run: &Run<'a>, step: &Arc<Physical>, plan: &JoinPlan) -> Boxed<'a> {
    let partners = match plan.method {
        JoinMethod::Apply => Partners::Apply(Pipeline::new(run, &plan.right)),
        JoinMethod::Hash(_) => Partners::Hash(Probe::default()),
    };
    let conditions = match &plan.kind {
        JoinKind::Left(filters) if !filters.is_empty() => {
            Some((Pipeline::new(run, filters), plan.compared.clone()))
        }
        _ => None,
    };
    Box::new(Join {
        run: run.clone(),
        step: Arc::clone(step),
        partners,
        conditions,
        left: Batch::default(),
        matched: Vec::new(),
    })
}

/// Builds the table of a hash join to which these values are passed.
fn build(run: &Run<'_>, plan: &JoinPlan, keys: &[Var], passed: &[u32]) -> Arc<JoinTable> {
    let (mut right, mut seed) =
        (Pipeline::new(&Run { is_in_morsel: false, ..run.clone() }, &plan.right), Batch::of_rows(1));
    plan.passed.iter().zip(passed).for_each(|((_, to), term)| seed.set(*to, Column::Terms(vec![*term])));
    right.feed(seed);
    Arc::new(JoinTable::build(right, keys, &run.session))
}

/// The table of a hash join to which nothing is passed. It is built once, and all threads read it.
pub(super) fn shared_table(run: &Run<'_>, step: &Physical) -> Option<Arc<JoinTable>> {
    let PhysicalOp::Join(plan @ JoinPlan { method: JoinMethod::Hash(keys), .. }) = &step.op else {
        return None;
    };
    let tables = || run.shared.tables.lock().unwrap_or_else(PoisonError::into_inner);
    let known = plan.passed.is_empty().then(|| tables().get(&step.number).cloned())?;
    Some(known.unwrap_or_else(|| {
        let table = build(run, plan, keys, &[]);
        tables().insert(step.number, Arc::clone(&table));
        table
    }))
}

/// Takes the numbers of the left rows out of some pairs.
fn left_rows(pairs: &mut Batch, row: Var) -> Vec<RowIndex> {
    match pairs.remove(row) {
        Some(Column::Terms(rows)) => rows,
        _ => unreachable!("every operator passes on the pinned variables"),
    }
}

impl Probe {
    /// Looks up the next run of left rows that pass the same values.
    fn look_up(&mut self, run: &Run<'_>, step: &Physical, plan: &JoinPlan, keys: &[Var], left: &Batch) {
        let session = &run.session;
        let passed =
            |row: usize| plan.passed.iter().map(|(from, _)| left.id(*from, row, session)).collect::<Row>();
        let values = passed(self.row);
        let end =
            if values.is_empty() { None } else { (self.row..left.len).find(|row| passed(*row) != values) };
        let table = self.tables.get(&values).cloned().unwrap_or_else(|| {
            if self.tables.len() == MOST_TABLES || self.cached_rows > MOST_CACHED_ROWS {
                (self.tables, self.cached_rows) = Default::default();
            }
            let table = shared_table(run, step).unwrap_or_else(|| build(run, plan, keys, &values));
            self.cached_rows += table.rows.len;
            self.tables.insert(values, Arc::clone(&table));
            table
        });
        self.buckets = match (self.row, end) {
            (0, None) => table.probe(left, keys, session),
            _ => table.probe(
                &left.take(&row_range(self.row..end.unwrap_or(left.len)), |key| keys.contains(&key)),
                keys,
                session,
            ),
        };
        (self.first, self.table) = (self.row, Some(table));
    }

    /// The next pairs of the current run. A `settled` left row gets no more, and none gets more than `each` at a time.
    fn pairs(&mut self, wanted: usize, settled: &[bool], each: usize, returned: &VarSet) -> Option<Pairs> {
        let (table, mut picks, mut partners) = (self.table.as_ref()?, Vec::new(), Vec::new());
        while picks.len() < wanted
            && let Some(&bucket) = self.buckets.get(self.row - self.first)
        {
            let [own, loose] = table.candidates(bucket);
            let total =
                if settled.get(self.row) == Some(&true) { 0 } else { (own.len() + loose.len()).min(each) };
            let end = total.min(self.offset + wanted - picks.len());
            partners.extend(
                (self.offset..end)
                    .map(|place| own.get(place).copied().unwrap_or_else(|| loose[place - own.len()])),
            );
            picks.resize(partners.len(), self.row as RowIndex);
            (self.row, self.offset) = if end < total { (self.row, end) } else { (self.row + 1, 0) };
        }
        Some((picks, table.rows.take(&partners, |variable| returned.contains(variable))))
    }
}

impl Join<'_> {
    /// The next pairs. If `one_is_enough`, a left row that has a partner needs no more.
    fn pairs(&mut self, plan: &JoinPlan, wanted: usize, one_is_enough: bool) -> Option<Pairs> {
        let settled = if one_is_enough { &self.matched[..] } else { &[] };
        match (&mut self.partners, &plan.method) {
            (Partners::Apply(right), _) => {
                let settled = one_is_enough.then_some(Settled { row: plan.row, flags: settled });
                let mut rows = deep(|| right.next_unless(wanted, settled.as_ref()))?;
                Some((left_rows(&mut rows, plan.row), rows.keeping(&plan.returned)))
            }
            (Partners::Hash(probe), JoinMethod::Hash(keys))
                if probe.row < self.left.len && !self.run.session.halted() =>
            {
                if probe.row == probe.first + probe.buckets.len() {
                    probe.look_up(&self.run, &self.step, plan, keys, &self.left);
                }
                // If the keys are all that the two sides share, every candidate agrees.
                let agrees = one_is_enough
                    && !matches!(plan.kind, JoinKind::Minus(_))
                    && plan.returned.iter().all(|own| keys.contains(&own));
                let (each, returned) =
                    if agrees { (1, &VarSet::default()) } else { (usize::MAX, &plan.returned) };
                probe.pairs(wanted, settled, each, returned)
            }
            (Partners::Hash(_), _) => None,
        }
    }

    /// Finds out which left rows have a partner.
    fn find_matches(&mut self, plan: &JoinPlan) {
        let (session, mut open, mut wanted) = (Rc::clone(&self.run.session), self.left.len, self.left.len);
        while open > 0
            && let Some((mut picks, mut right)) = self.pairs(plan, wanted, true)
        {
            if let JoinKind::Minus(shared) = &plan.kind {
                let columns: Vec<_> = shared
                    .iter()
                    .filter_map(|variable| self.left.column(variable).zip(right.column(variable)))
                    .collect();
                let overlap = |pair: usize| {
                    columns
                        .iter()
                        .any(|(left, right)| left.is_bound(picks[pair] as usize) && right.is_bound(pair))
                };
                let overlapping = rows_where(right.len, overlap);
                (picks, right) = (gather(&picks, &overlapping), right.filtered(&overlapping));
            }
            if !right.columns.is_empty() {
                picks = self.left.join(picks, right, &VarSet::default(), &session).1;
            }
            open -= picks
                .into_iter()
                .filter(|row| !std::mem::replace(&mut self.matched[*row as usize], true))
                .count();
            if matches!(self.partners, Partners::Hash(_)) {
                wanted = session.settings().batch_size().min(2 * wanted);
            }
        }
    }

    /// The pairs that agree and pass the filters, joined, with the numbers of their left rows.
    fn joined(&mut self, plan: &JoinPlan, (picks, right): Pairs) -> (Batch, Vec<RowIndex>) {
        let Some((filters, compared)) = &mut self.conditions else {
            return self.left.join(picks, right, &self.step.keep, &self.run.session);
        };
        let (mut pairs, picks) = self.left.join(picks, right, compared, &self.run.session);
        let mut passed = Batch::default();
        if pairs.len > 0 {
            pairs.set(plan.row, Column::Terms(picks));
            filters.feed(pairs);
            std::iter::from_fn(|| filters.next(usize::MAX)).for_each(|rows| passed.append(rows));
        }
        let picks = if passed.len > 0 { left_rows(&mut passed, plan.row) } else { Vec::new() };
        (passed.keeping(&self.step.keep), picks)
    }

    /// The next rows of an `OPTIONAL`. The left rows that have no partner come with the last.
    fn outer(&mut self, plan: &JoinPlan, wanted: usize) -> Option<Batch> {
        let (mut rows, mut picks) = (Batch::default(), Vec::new());
        while let Some(pairs) = self.pairs(plan, wanted, false) {
            let (joined, more) = self.joined(plan, pairs);
            more.iter().for_each(|row| self.matched[*row as usize] = true);
            picks.extend(more);
            rows.append(joined);
            if rows.len > wanted.max(ORDERED_PARTNERS * self.left.len) {
                return Some(rows);
            }
        }
        let left = std::mem::take(&mut self.left);
        let alone = rows_where(left.len, |row| !self.matched[row]);
        rows.append(left.take(&alone, |variable| self.step.keep.contains(variable)));
        picks.extend(alone);
        if !picks.is_sorted() {
            rows = rows
                .take(&by_number(&row_range(0..rows.len), |row| picks[row as usize], left.len).0, |_| true);
        }
        rows.non_empty()
    }
}

impl Operator for Join<'_> {
    fn feed(&mut self, left: Batch) {
        match (&mut self.partners, &self.step.op) {
            (Partners::Apply(right), PhysicalOp::Join(plan)) => {
                let mut sent = Batch::of_rows(left.len);
                for (from, to) in &plan.passed {
                    left.column(*from).into_iter().for_each(|column| sent.set(*to, column.clone()));
                }
                sent.set(plan.row, Column::Terms(row_range(0..left.len)));
                right.feed(sent);
            }
            (Partners::Hash(probe), _) => {
                (probe.first, probe.row, probe.offset, probe.buckets) = Default::default()
            }
            _ => (),
        }
        (self.matched, self.left) = (vec![false; left.len], left);
    }

    fn next(&mut self, wanted: usize) -> Option<Batch> {
        let step = Arc::clone(&self.step);
        let (PhysicalOp::Join(plan), 1..) = (&step.op, self.left.len) else { return None };
        match plan.kind {
            JoinKind::Inner => loop {
                let pairs = self.pairs(plan, wanted, false)?;
                if let Some(rows) = self.joined(plan, pairs).0.non_empty() {
                    return Some(rows);
                }
            },
            JoinKind::Left(_) => return self.outer(plan, wanted),
            _ => self.find_matches(plan),
        }
        let mut left = std::mem::take(&mut self.left);
        if let JoinKind::Mark(truth) = plan.kind {
            left.set(truth, self.matched.iter().map(|matched| Entry::Value((*matched).into())).collect());
            return Some(left);
        }
        let kept = rows_where(left.len, |row| self.matched[row] == matches!(plan.kind, JoinKind::Semi));
        left.keeping(&step.keep).filtered(&kept).non_empty()
    }
}
