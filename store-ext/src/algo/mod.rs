//! Textbook algorithms over integers, each once and under its textbook name. Nothing here knows of RDF.

pub(crate) mod brent;
pub(crate) mod csr;
pub(crate) mod dag;
pub(crate) mod parallel;
pub(crate) mod recursion;
pub(crate) mod scc;
pub(crate) mod sets;
pub(crate) mod squaring;
#[cfg(test)]
mod testing;
