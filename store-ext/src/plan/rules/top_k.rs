//! Tells a sort under a `LIMIT` how many rows are read, so that it keeps no more.

use crate::plan::logical::{Logical, LogicalOp};

/// The pattern, of which only the first `rows` are read.
pub(super) fn limited(mut pattern: Logical, rows: Option<usize>) -> Logical {
    let mut inside = &mut pattern;
    loop {
        match &mut inside.op {
            LogicalOp::Project { inner, .. } => inside = inner,
            LogicalOp::Sort { limit, .. } => break *limit = rows,
            _ => break,
        }
    }
    pattern
}
