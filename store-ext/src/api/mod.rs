//! The public types that run a query. They call the stages in order: parse, plan, run.

#[cfg(test)]
mod damage_tests;
mod evaluator;
mod execution;
mod file;
mod guarded;
mod index;
mod names;
mod nearest;
mod reachable;
mod report;
mod results;
mod update;
mod writer;

pub use evaluator::{PathEvaluator, PreparedPathQuery};
pub use execution::BoundPathQuery;
pub use file::SnapshotFile;
pub use index::{IndexError, Inventory};
pub use reachable::Reachable;
pub use report::{Report, Warning};
pub use results::{QueryBatches, SolutionBatch, SolutionBatches};
pub use update::{BoundPathUpdate, PreparedPathUpdate};
pub use writer::SnapshotWriter;

type Evaluated<T> = Result<T, spareval::QueryEvaluationError>;
