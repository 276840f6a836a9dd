//! Textbook algorithms over integers, each once and under its textbook name. Nothing here knows of RDF.

pub(crate) mod parallel;
#[cfg(test)]
mod testing;
