//! [`Operator`], and the [`Pipeline`] that runs a chain of them on one thread.
//!
//! It runs depth first: a batch goes all the way through before the operator that made it is asked for another. So a
//! pipeline holds one batch for each operator, and can stop after any.

use std::rc::Rc;
use std::sync::Arc;

use super::batch::{Batch, rows_where};
use super::column::Column;
use super::query::Run;
use super::{
    exchange, expand, filter, graphs, group, intersect, join, modify, routes, scan, search, service, top_k,
    triple_term, union, unnest, values,
};
use crate::path::deep;
use crate::plan::Var;
use crate::plan::physical::{Physical, PhysicalOp};
use crate::storage::Reservation;

/// An operator that wants all its rows at once gets so many batches at a time.
const GATHERED_BATCHES: usize = 512;

/// Joins, extends or removes the rows that it is fed.
pub(crate) trait Operator {
    /// Gives it rows to work on, at least one. It drops whatever was left of the rows before.
    fn feed(&mut self, rows: Batch);

    /// The next rows that come of those, never none. It does no more work than about `wanted` rows need.
    fn next(&mut self, wanted: usize) -> Option<Batch>;

    /// Tells it that some rows need no more work.
    fn skip(&mut self, _: &Settled<'_>) {}
}

pub(super) type Boxed<'a> = Box<dyn Operator + 'a>;

/// The left rows of a semi-join that have found a partner.
pub(crate) struct Settled<'s> {
    /// The variable that holds the number of the left row.
    pub row: Var,
    pub flags: &'s [bool],
}

impl Settled<'_> {
    /// Whether a row of a batch comes of such a left row.
    pub(super) fn covers(&self, rows: &Batch, row: usize) -> bool {
        matches!(rows.column(self.row), Some(Column::Terms(left)) if left.get(row).is_some_and(|left| self.flags[*left as usize]))
    }

    /// The rows of a batch that do not.
    pub(super) fn open_rows(&self, rows: Batch) -> Batch {
        let open = rows_where(rows.len, |row| !self.covers(&rows, row));
        rows.filtered(&open)
    }
}

/// An operator that makes at most one batch of each batch.
pub(super) struct Map<F>(F, Option<Batch>);

impl<'a, F: FnMut(Batch) -> Batch + 'a> Map<F> {
    pub fn boxed(apply: F) -> Boxed<'a> {
        Box::new(Self(apply, None))
    }
}

impl<F: FnMut(Batch) -> Batch> Operator for Map<F> {
    fn feed(&mut self, rows: Batch) {
        self.1 = Some(rows);
    }

    fn next(&mut self, _: usize) -> Option<Batch> {
        self.0(self.1.take()?).non_empty()
    }
}

struct Stage<'a> {
    step: Arc<Physical>,
    /// Made when the first rows get here.
    operator: Option<Boxed<'a>>,
    /// The rows that it is asked for next, unless the caller wants more. A stage that is asked again has not given enough.
    wanted: usize,
    /// The rows that wait for an operator that wants them all at once.
    gathered: Option<(Batch, Reservation)>,
}

pub(crate) struct Pipeline<'a> {
    run: Run<'a>,
    stages: Vec<Stage<'a>>,
    /// The stages that have been fed and may give more rows, in their order.
    live: Vec<usize>,
    /// With no stage, the rows that it was fed.
    passed: Option<Batch>,
}

fn operator<'a>(run: &Run<'a>, step: &Arc<Physical>) -> Boxed<'a> {
    let session = Rc::clone(&run.session);
    match &step.op {
        PhysicalOp::Starts(variable, path) => search::starts(session, step, *variable, path),
        PhysicalOp::Expand { list, far, .. } => expand::new(session, step, list, far),
        PhysicalOp::Intersect { lists, variable, .. } => intersect::new(session, step, lists, *variable),
        PhysicalOp::Scan { triple, .. } => scan::new(session, step, triple),
        PhysicalOp::Search(atom, method) => search::new(run, step, atom, *method),
        PhysicalOp::Match { call, columns, row } => routes::matches(session, step, call, columns, *row),
        PhysicalOp::Unnest { route, parts } => unnest::new(session, step, route, parts),
        PhysicalOp::TripleTerm(term, parts) => triple_term::new(session, step, *term, parts),
        PhysicalOp::Values(table) => values::new(session, step, table),
        PhysicalOp::Service(call) => service::new(run, step, call),
        PhysicalOp::NamedGraphs { node } => graphs::named(session, step, node.as_ref()),
        PhysicalOp::Unify(from, to) => graphs::unify(session, step, *from, *to),
        PhysicalOp::Filter(condition) => filter::new(run, step, condition),
        PhysicalOp::Bind(variable, expression) => filter::bind(run, step, *variable, expression),
        PhysicalOp::Join(plan) => join::new(run, step, plan),
        PhysicalOp::Union(branches) => union::new(run, branches),
        PhysicalOp::Collapse => group::collapse(session, step),
        PhysicalOp::TopK(key, rows) => top_k::new(session, *key, *rows),
        PhysicalOp::Modify(inner, _) => modify::new(run, step, inner),
        PhysicalOp::Exchange { source, body, morsel } => exchange::new(run, source, body, *morsel),
    }
}

impl<'a> Pipeline<'a> {
    pub fn new(run: &Run<'a>, steps: &[Arc<Physical>]) -> Self {
        let stage = |step| Stage { step: Arc::clone(step), operator: None, wanted: 1, gathered: None };
        Self { run: run.clone(), stages: steps.iter().map(stage).collect(), live: Vec::new(), passed: None }
    }

    /// Drops whatever is left of the rows that it was fed.
    pub(super) fn reset(&mut self) {
        self.live.clear();
        self.stages.iter_mut().for_each(|stage| (stage.wanted, stage.gathered) = (1, None));
    }

    /// Whether it has not yet said that it has no more rows.
    pub(super) fn is_running(&self) -> bool {
        !self.live.is_empty()
    }

    /// Feeds a stage, or keeps the rows for it.
    fn send(&mut self, number: usize, rows: Batch) {
        let (stage, session) = (&mut self.stages[number], &self.run.session);
        if !stage.step.wants_all_rows {
            return self.start(number, rows);
        }
        let (gathered, memory) =
            stage.gathered.get_or_insert_with(|| (Batch::default(), session.reservation()));
        memory.grow(rows.bytes());
        gathered.append(rows);
        if let Some((rows, _)) =
            stage.gathered.take_if(|(rows, _)| rows.len >= GATHERED_BATCHES * session.settings().batch_size())
        {
            self.start(number, rows);
        }
    }

    fn start(&mut self, number: usize, rows: Batch) {
        let Stage { step, operator: made, .. } = &mut self.stages[number];
        let operator = made.get_or_insert_with(|| operator(&self.run, step));
        self.run.counted(step, || {
            operator.feed(rows);
            None
        });
        self.live.push(number);
    }

    /// The next rows, leaving out the work for those that are `settled`.
    pub(super) fn next_unless(&mut self, wanted: usize, settled: Option<&Settled<'_>>) -> Option<Batch> {
        let batch_size = self.run.session.settings().batch_size();
        while !self.run.session.halted() {
            let Some(&number) = self.live.last() else {
                let mut waiting = self.stages.iter_mut().enumerate();
                let Some((number, (rows, _))) =
                    waiting.find_map(|(number, stage)| Some((number, stage.gathered.take()?)))
                else {
                    return self.passed.take();
                };
                self.start(number, rows);
                continue;
            };
            let stage = &mut self.stages[number];
            let (operator, asked) = (stage.operator.as_mut()?, stage.wanted.max(wanted).min(batch_size));
            settled.into_iter().for_each(|settled| operator.skip(settled));
            let Some(mut rows) = self.run.counted(&stage.step, || operator.next(asked)) else {
                self.live.pop();
                continue;
            };
            stage.wanted = 2 * asked;
            rows = rows.keeping(&stage.step.keep);
            if number + 1 == self.stages.len() {
                return Some(rows);
            }
            if let Some(settled) = settled {
                rows = settled.open_rows(rows);
            }
            if rows.len > 0 {
                self.send(number + 1, rows);
            }
        }
        self.reset();
        None
    }
}

impl Operator for Pipeline<'_> {
    fn feed(&mut self, rows: Batch) {
        self.reset();
        if self.stages.is_empty() { self.passed = Some(rows) } else { deep(|| self.send(0, rows)) }
    }

    fn next(&mut self, wanted: usize) -> Option<Batch> {
        deep(|| self.next_unless(wanted, None))
    }

    fn skip(&mut self, settled: &Settled<'_>) {
        self.live.iter().for_each(|number| {
            self.stages[*number].operator.iter_mut().for_each(|operator| operator.skip(settled))
        });
    }
}
