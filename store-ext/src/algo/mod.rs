//! Textbook algorithms over integers, each once and under its textbook name. Nothing here knows of RDF.

pub(crate) mod bellman_ford;
pub(crate) mod biobjective;
pub(crate) mod brent;
pub(crate) mod csr;
pub(crate) mod dag;
pub(crate) mod digraph;
pub(crate) mod dijkstra;
pub(crate) mod euler_walk;
pub(crate) mod integer_program;
pub(crate) mod intersection;
pub(crate) mod k_shortest_paths;
pub(crate) mod label_setting;
pub(crate) mod monotone_queue;
pub(crate) mod multi_source_bellman_ford;
pub(crate) mod multi_source_bfs;
pub(crate) mod parallel;
pub(crate) mod path_prefix;
pub(crate) mod path_tree;
pub(crate) mod radix_heap;
pub(crate) mod recursion;
pub(crate) mod resource_bound;
pub(crate) mod scc;
pub(crate) mod sets;
pub(crate) mod sort;
pub(crate) mod squaring;
#[cfg(test)]
pub(crate) mod testing;
pub(crate) mod weights;
pub(crate) mod work;
