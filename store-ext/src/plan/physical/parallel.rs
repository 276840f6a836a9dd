//! Chooses the parts of a pipeline that run on all cores.
//!
//! The choice does not look at the number of threads, so the plan and the order of its rows are the same with any.

use std::sync::Arc;

use super::planner::{Context, Planner};
use super::{JoinMethod, JoinPlan, Physical, PhysicalOp, SearchMethod, Steps};

/// The work in one morsel, in look-ups: enough that handing it to a thread costs little beside it.
const MORSEL_COST: f64 = 25_000.0;
/// The work of handing one row to another thread and back.
const HANDING_COST: f64 = 2.5;

/// Under a `LIMIT` of up to so many batches, threads would mostly compute rows that nobody reads.
const FEW_BATCHES: usize = 4;

/// Whether an operator can run on slices of its rows apart, with the same rows in the same order.
fn can_be_sliced(step: &Physical) -> bool {
    let can_itself = match &step.op {
        PhysicalOp::Match { .. } | PhysicalOp::Service(_) | PhysicalOp::Exchange { .. } => false,
        PhysicalOp::Search(_, SearchMethod::Count { .. } | SearchMethod::General { has_start: false }) => {
            false
        }
        PhysicalOp::Join(JoinPlan { method: JoinMethod::Hash(_), passed, .. }) => return passed.is_empty(),
        op => !op.wants_all_rows(),
    };
    can_itself && step.op.pipelines().into_iter().flatten().all(|inner| can_be_sliced(inner))
}

impl Planner<'_, '_> {
    /// The same pipeline, with each long run of operators that can be sliced inside an exchange.
    pub fn in_parallel(&mut self, steps: Steps, context: &Context) -> Steps {
        if !context.runs_once
            || context.limit.is_some_and(|limit| limit <= FEW_BATCHES * self.options.batch_size)
        {
            return steps;
        }
        let (mut done, mut steps) = (Steps::new(), steps.into_iter().peekable());
        while let Some(step) = steps.next() {
            done.push(step);
            let mut body: Steps = std::iter::from_fn(|| steps.next_if(|step| can_be_sliced(step))).collect();
            // The first operators may give too few rows to share out.
            let morsel = loop {
                let Some((source, last)) = done.last().zip(body.last()) else { break None };
                match self.morsel(source.rows, last.cost - source.cost) {
                    None => done.push(body.remove(0)),
                    morsel => break morsel,
                }
            };
            if let (Some(morsel), Some(last)) = (morsel, body.last().cloned()) {
                let op = PhysicalOp::Exchange { source: std::mem::take(&mut done), body, morsel };
                let (keep, graph, number) = (last.keep.clone(), last.graph.clone(), self.number());
                done.push(Arc::new(Physical {
                    op,
                    wants_all_rows: false,
                    keep,
                    repeats: last.repeats,
                    graph,
                    rows: last.rows,
                    cost: last.cost,
                    number,
                }));
            }
        }
        done
    }

    /// The rows in a morsel, if so many rows with so much work after them make enough morsels.
    fn morsel(&self, rows: f64, cost: f64) -> Option<usize> {
        let batch = self.options.batch_size as f64;
        let morsel = (MORSEL_COST * rows / cost.max(1.0)).clamp(1.0, batch);
        (rows >= 6.0 * morsel && cost >= HANDING_COST * rows).then_some(morsel as usize)
    }
}
