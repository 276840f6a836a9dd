//! From a physical plan to rows, a batch at a time. There is a file for each operator.
//!
//! A [`Batch`] is a few thousand rows, as columns of term numbers (Boncz, Zukowski and Nes, "MonetDB/X100", 2005). An
//! [`Operator`] is fed one batch, and is then asked for the rows that come of it. A [`Pipeline`] chains operators.
//! Batches start small and grow, so a query that reads few rows does little work.
//!
//! | file | job |
//! |---|---|
//! | `session.rs`, `query.rs` | what the operators of a query share; a whole plan, and the text of its results |
//! | `batch.rs`, `column.rs`, `keys.rs` | rows; one variable's values; a hash table over columns |
//! | `pipeline.rs`, `exchange.rs` | runs operators on one thread; on all cores |
//! | `lists.rs`, `flat_map.rs` | the two loops that make several rows of one: from a sorted list, and from a cursor |
//! | `expand.rs`, `intersect.rs`, `scan.rs` | triple patterns |
//! | `search.rs`, `routes.rs`, `unnest.rs` | paths; `MATCH` and `UNNEST` |
//! | `join.rs`, `join_table.rs`, `union.rs` | inner, outer, semi and anti joins; `UNION` |
//! | `values.rs`, `service.rs`, `graphs.rs`, `triple_term.rs` | `VALUES`, `SERVICE`, `GRAPH` and `<<( )>>` |
//! | `expression.rs`, `vector.rs`, `filter.rs` | expressions, row by row and column by column; `FILTER` and `BIND` |
//! | `modify.rs`, `group.rs`, `aggregate.rs`, `sort.rs`, `top_k.rs` | `DISTINCT`, `LIMIT`, `GROUP BY` and `ORDER BY` |
//! | `construct.rs` | `CONSTRUCT` and `DESCRIBE` |
//! | `definition.rs`, `path_filter.rs` | the queries inside a query: `DEFINE`, and the `FILTER` tests of a path |
//!
//! No operator returns an error. It records one in the query's [`Control`](crate::storage::Control) and stops early,
//! and that is checked before each batch of results leaves.

mod aggregate;
mod batch;
mod column;
mod construct;
mod definition;
mod exchange;
mod expand;
mod expression;
mod filter;
mod flat_map;
mod graphs;
mod group;
mod intersect;
mod join;
mod join_table;
mod keys;
mod lists;
mod modify;
mod path_filter;
mod pipeline;
mod query;
mod routes;
mod scan;
mod search;
mod service;
mod session;
mod sort;
mod top_k;
mod triple_term;
mod union;
mod unnest;
mod values;
mod vector;

pub(crate) use batch::Batch;
pub(crate) use pipeline::{Operator, Pipeline};
pub(crate) use query::{Execution, Run, Work};
pub(crate) use session::{Engine, Environment, Notice, Services, Session};
