//! Builds the arrays of a snapshot from quads.
//!
//! Parser threads fill [`QuadBatch`]es, and the [`Assembler`] merges those in memory. A [`BoundedAssembler`] does the
//! same while the data fits. Beyond that it is an external merge sort (Knuth, TAOCP 5.4):
//!
//! 1. `run.rs`: each time that memory is full, its terms and edges go to the disk as a *run*, with numbers of its own.
//! 2. `merge_terms.rs` finds the terms that runs share, gives each term its final number, and writes the dictionary.
//! 3. `run.rs` renumbers and sorts the edges of each run.
//! 4. `merge_edges.rs` merges those into tables.
//!
//! The data on the disk is in the streams of `spill.rs`, which are only written and read in sequence.

mod assemble;
mod batch;
mod bounded;
mod copy;
mod merge_edges;
mod merge_terms;
mod numbering;
mod options;
mod run;
mod sets;
mod sorter;
mod spill;

pub(crate) use assemble::Assembler;
pub(crate) use batch::QuadBatch;
pub(crate) use bounded::BoundedAssembler;
pub use options::BuildOptions;
