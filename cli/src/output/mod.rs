//! All that leaves the process: results, files, messages and the exit code.
//!
//! This is the lowest folder, and uses no other. [`guard`] is here because ending the process at a limit must
//! remove the files that are half written.

pub mod diagnostic;
mod drawing;
pub mod escape;
pub mod file;
pub mod guard;
pub mod progress;
pub mod rdf;
mod results;
pub mod rows;
pub mod style;
mod table;

pub use results::{Format, Output, escaping, format_of, rdf_format, serialize, to, write_quads};
