//! The rows of a query, as `sparpath/rows.py` reads them.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex, PoisonError};

use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::PyTuple;
use sparpath::{PreparedPathQuery, Route, SolutionBatch};

use crate::arrow::ArrowStream;
use crate::cursor::{Cursor, Shared};
use crate::run::{Message, Query};
use crate::wait::signals;
use crate::{errors, terms};

/// So many rows are computed before `query` returns, so that most errors and warnings come from that call.
const ROWS_AT_ONCE: usize = 10_000;

#[pyclass(frozen)]
pub struct Results {
    #[pyo3(get)]
    pub variables: Vec<String>,
    pub shared: Arc<Shared>,
    /// For its prefixes.
    names: Box<PreparedPathQuery>,
}

/// Starts a query. Gives a `bool` or `Results`.
pub fn start(python: Python<'_>, query: Query) -> PyResult<Py<PyAny>> {
    let query = Arc::new(query);
    let mut run = Arc::clone(&query).run()?;
    let (mut run, first) = python.detach(move || run.next(&signals).map(|first| (run, first)))?;
    let Message::Start(variables, names) = first else {
        if let Message::End(warnings) = python.detach(move || run.next(&signals))? {
            errors::warn(python, warnings)?;
        }
        return matches!(first, Message::Boolean(true)).into_py_any(python);
    };
    let results = Results { shared: Shared::new(query, variables.len(), run), variables, names };
    results.read(python, ROWS_AT_ONCE, |_| ())?;
    results.into_py_any(python)
}

impl Results {
    /// Visits batches without the GIL, until it has had more than so many rows. Returns their number.
    pub fn read(
        &self,
        python: Python<'_>,
        most: usize,
        mut visit: impl FnMut(Arc<SolutionBatch>) + Send,
    ) -> PyResult<usize> {
        const ROWS_BETWEEN_SIGNALS: usize = 1 << 18;
        let (mut cursor, mut rows) = (Cursor::new(&self.shared), 0_usize);
        let mut read_some = || {
            let enough = rows + ROWS_BETWEEN_SIGNALS;
            while rows <= most.min(enough) {
                let Some(batch) = cursor.next(&signals)? else { break };
                rows += batch.len();
                visit(batch);
            }
            PyResult::Ok(if rows > enough && rows <= most {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(rows)
            })
        };
        loop {
            if let ControlFlow::Break(rows) = python.detach(&mut read_some)? {
                return errors::warn(python, self.shared.new_warnings()).map(|()| rows);
            }
            python.check_signals()?;
        }
    }
}

#[pymethods]
impl Results {
    fn batches(&self) -> Batches {
        Batches { cursor: Mutex::new(Cursor::new(&self.shared)), columns: self.variables.len() }
    }

    /// The number of rows, or any number above `most` if there are more.
    #[pyo3(signature = (most = None))]
    fn count(&self, python: Python<'_>, most: Option<usize>) -> PyResult<usize> {
        self.read(python, most.unwrap_or(usize::MAX), |_| ())
    }

    /// The first rows as text for people, with the prefixes of the query.
    fn preview(&self, python: Python<'_>, rows: usize) -> PyResult<Vec<Vec<String>>> {
        let mut lines = Vec::new();
        let show = |term: Option<sparpath::oxigraph::model::TermRef<'_>>| {
            term.map_or_else(String::new, |term| match Route::try_from(&term.into_owned()) {
                Ok(route) => self.names.abbreviate_route(&route),
                Err(_) => self.names.abbreviate(term),
            })
        };
        self.read(python, rows, |batch| {
            lines.extend(batch.rows().take(rows - lines.len()).map(|row| row.map(show).collect()))
        })?;
        Ok(lines)
    }

    fn stream(
        &self,
        python: Python<'_>,
        is_typed: bool,
        keeps_all: bool,
        prefers_doubles: bool,
    ) -> PyResult<ArrowStream> {
        ArrowStream::new(python, self, is_typed, keeps_all, prefers_doubles)
    }
}

/// An iterator of lists of rows, each a tuple of terms.
#[pyclass(frozen)]
pub struct Batches {
    cursor: Mutex<Cursor>,
    columns: usize,
}

#[pymethods]
impl Batches {
    fn __iter__(this: Py<Self>) -> Py<Self> {
        this
    }

    fn __next__<'py>(&self, python: Python<'py>) -> PyResult<Option<Vec<Bound<'py, PyTuple>>>> {
        python.check_signals()?;
        let (batch, warnings) = python.detach(|| {
            let mut cursor = self.cursor.lock().unwrap_or_else(PoisonError::into_inner);
            cursor.next(&signals).map(|batch| (batch, cursor.shared.new_warnings()))
        })?;
        errors::warn(python, warnings)?;
        let Some(batch) = batch else { return Ok(None) };
        let mut cells = Vec::with_capacity(self.columns);
        let rows = batch.rows().map(|row| {
            for term in row {
                cells.push(term.map(|term| terms::to_python(python, term)).transpose()?);
            }
            PyTuple::new(python, cells.drain(..))
        });
        rows.collect::<PyResult<_>>().map(Some)
    }
}
