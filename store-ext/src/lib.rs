//! Nested, counting and data-aware property paths for [oxigraph].
//!
//! [`PathEvaluator`] takes the place of oxigraph's `SparqlEvaluator`. It runs SPARQL 1.1 and 1.2 with extended
//! paths on a live `Store` or `Transaction`, or, far faster, on a [`Snapshot`].
//!
//! ```
//! use oxigraph::sparql::QueryResults;
//! use sparpath::{PathEvaluator, RdfInput, Snapshot};
//!
//! let data = "PREFIX : <urn:> :ann :knows :bob . :bob :knows :cat ; :worksAt :acme .";
//! let snapshot = Snapshot::load(RdfInput::reader("example", data.as_bytes()))?;
//!
//! // Whom does Ann reach in up to three steps, through people who have a job?
//! let query = "PREFIX : <urn:> SELECT ?who { :ann (:knows[:worksAt]){1,3} ?who }";
//! if let QueryResults::Solutions(rows) = PathEvaluator::new().parse_query(query)?.on_snapshot(&snapshot).execute()? {
//!     let names: Vec<_> = rows.map(|row| row.map(|row| row["who"].to_string())).collect::<Result<_, _>>()?;
//!     assert_eq!(names, ["<urn:bob>"]);
//! }
//! # Ok::<_, Box<dyn std::error::Error>>(())
//! ```
//!
//! - [`PathEvaluator::parse_update`] runs SPARQL Update, with the same paths.
//! - [`Path`] is a path on its own, parsed or built in code, and [`Snapshot::reachable`] follows one.
//! - [`Route`] reads the routes that `MATCH` returns.
//! - [`SnapshotBuilder`] and [`RdfInput`] load RDF files.
//! - [`SnapshotWriter`] builds the file of a snapshot in bounded memory, and [`SnapshotFile`] updates one in place.
//! - [`fixture`] runs W3C-style test manifests from your own tests.

// The layers, lowest first. Each uses only those before it.
mod algo;

mod value;

mod path;

mod syntax;

mod storage;

mod load;

mod reach;

mod route;

mod plan;

mod exec;

mod bridge;

mod translate;
mod update;

mod api;

pub mod fixture;

pub use api::{
    BoundPathQuery, BoundPathUpdate, IndexError, Inventory, PathEvaluator, PreparedPathQuery,
    PreparedPathUpdate, QueryBatches, Reachable, Report, SnapshotFile, SnapshotWriter, SolutionBatch,
    SolutionBatches, Warning,
};
pub use load::{LoadError, Loaded, RdfInput, SnapshotBuilder, read_text};
/// The version of oxigraph whose types this crate takes and gives.
pub use oxigraph;
pub use path::{BoundsError, Operand, Path, Step, Test, Value};
pub use reach::Optimization;
pub use route::MatchError;
pub use storage::{BuildOptions, MemoryLimitError, Snapshot, SnapshotError};
pub use syntax::{NotARoute, Route, RouteStep, SyntaxError, SyntaxErrorKind, TokenClass, tokens};
pub use translate::{TranslateError, datalog_fact};
pub use value::Comparison;
