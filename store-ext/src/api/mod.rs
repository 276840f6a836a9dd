//! The public types that run a query. They call the stages in order: parse, plan, run.

mod evaluator;
mod execution;
mod guarded;
mod index;
mod reachable;
mod report;
mod results;
mod update;

pub use evaluator::{PathEvaluator, PreparedPathQuery};
pub use execution::BoundPathQuery;
pub use index::{IndexError, Inventory};
pub use reachable::Reachable;
pub use report::{Report, Warning};
pub use results::{QueryBatches, SolutionBatch, SolutionBatches};
pub use update::{BoundPathUpdate, PreparedPathUpdate};

type Evaluated<T> = Result<T, spareval::QueryEvaluationError>;
