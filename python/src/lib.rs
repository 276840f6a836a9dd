//! The native module of the Python package. It uses only the library's public API, and `sparpath/` gives it its face.

mod arrow;
mod columns;
mod cursor;
mod errors;
mod route;
mod rows;
mod run;
mod snapshot;
mod terms;
mod value;
mod wait;

use pyo3::prelude::*;

// Parsers and the evaluator make many small allocations.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[pymodule]
mod _native {
    #[pymodule_export]
    use crate::arrow::ArrowStream;
    #[pymodule_export]
    use crate::route::{Route, Step};
    #[pymodule_export]
    use crate::rows::{Batches, Results};
    #[pymodule_export]
    use crate::run::Options;
    #[pymodule_export]
    use crate::snapshot::{Data, Source};
    #[pymodule_export]
    use crate::terms::{BlankNode, Literal, NamedNode, Triple};

    #[pymodule_export]
    #[expect(non_upper_case_globals, reason = "Python names it")]
    const __version__: &str = env!("CARGO_PKG_VERSION");
}
