//! Hands rows to other libraries by the Arrow C stream.

use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, ThreadId};

use arrow_array::ffi_stream::FFI_ArrowArrayStream;
use arrow_array::{ArrayRef, RecordBatch, RecordBatchOptions, RecordBatchReader};
use arrow_schema::{ArrowError, DataType, Field, Schema, SchemaRef};
use pyo3::exceptions::PyKeyboardInterrupt;
use pyo3::prelude::*;
use pyo3::types::PyCapsule;
use sparpath::SolutionBatch;

use crate::columns::{self, Survey};
use crate::cursor::{Cursor, Shared};
use crate::errors;
use crate::rows::Results;
use crate::wait::signals;

/// A stream that keeps no rows takes its types from so many. A result may have no end that anybody waits for.
const MOST_ROWS_SURVEYED: usize = 20_000_000;

/// A batch, and those of its columns that are already text.
type Surveyed = (Arc<SolutionBatch>, Vec<Option<ArrayRef>>);

/// A result with the types of its columns.
#[pyclass(frozen)]
pub struct ArrowStream {
    schema: SchemaRef,
    is_typed: bool,
    shared: Arc<Shared>,
    /// All the batches, for the first reader, if they were kept.
    kept: Mutex<Option<Vec<Surveyed>>>,
}

impl ArrowStream {
    pub fn new(
        python: Python<'_>,
        results: &Results,
        is_typed: bool,
        keeps_all: bool,
        prefers_doubles: bool,
    ) -> PyResult<Self> {
        let (mut surveys, mut kept) = (vec![Survey::default(); results.variables.len()], Vec::new());
        let most = if keeps_all { usize::MAX } else { usize::from(is_typed) * MOST_ROWS_SURVEYED };
        results.read(python, most, |batch| {
            let columns = surveys.iter_mut().enumerate().filter(|_| is_typed);
            if keeps_all {
                let texts = columns.map(|(column, survey)| survey.add_and_convert(&batch, column)).collect();
                kept.push((batch, texts));
            } else {
                columns.for_each(|(column, survey)| survey.add(&batch, column));
            }
        })?;
        let columns =
            || results.variables.iter().zip(surveys.iter().map(|survey| survey.data_type(prefers_doubles)));
        let mixed = columns().filter(|(_, data_type)| data_type.is_none());
        errors::warn(python, mixed.map(|(name, _)| format!("no one type holds all the values of ?{name} exactly, so its column is text; cast or filter them in the query")))?;
        let fields = columns()
            .map(|(name, data_type)| Field::new(name, data_type.unwrap_or(DataType::LargeUtf8), true));
        let schema = Arc::new(Schema::new(Vec::from_iter(fields)));
        Ok(Self {
            schema,
            is_typed,
            shared: Arc::clone(&results.shared),
            kept: Mutex::new(keeps_all.then_some(kept)),
        })
    }
}

#[pymethods]
impl ArrowStream {
    /// The protocol lets it pass over a schema that is asked for. The caller then casts.
    #[pyo3(signature = (requested_schema = None))]
    fn __arrow_c_stream__<'py>(
        &self,
        python: Python<'py>,
        requested_schema: Option<Py<PyAny>>,
    ) -> PyResult<Bound<'py, PyCapsule>> {
        drop(requested_schema);
        let reader = Reader {
            schema: Arc::clone(&self.schema),
            is_typed: self.is_typed,
            kept: self.kept.lock().unwrap_or_else(PoisonError::into_inner).take().map(Vec::into_iter),
            cursor: Cursor::new(&self.shared),
            home: thread::current().id(),
        };
        PyCapsule::new_with_value(python, FFI_ArrowArrayStream::new(Box::new(reader)), c"arrow_array_stream")
    }
}

struct Reader {
    schema: SchemaRef,
    is_typed: bool,
    kept: Option<std::vec::IntoIter<Surveyed>>,
    cursor: Cursor,
    /// The thread that asked for the stream. It may hold the GIL while it waits for others, so they must not ask for that.
    home: ThreadId,
}

impl Reader {
    fn next_batch(&mut self) -> PyResult<Option<Arc<SolutionBatch>>> {
        if thread::current().id() != self.home {
            return self.cursor.next(&|| Ok(()));
        }
        Python::attach(|python| {
            let batch = python.check_signals().and_then(|()| python.detach(|| self.cursor.next(&signals)));
            // The reader will raise an error of its own kind, so Ctrl-C is made to come again.
            if batch.as_ref().is_err_and(|error| error.is_instance_of::<PyKeyboardInterrupt>(python)) {
                python.import("_thread")?.call_method0("interrupt_main")?;
            }
            errors::warn(python, self.cursor.shared.new_warnings()).and(batch)
        })
    }

    fn convert(&self, (batch, texts): &Surveyed) -> Result<RecordBatch, ArrowError> {
        let columns = self.schema.fields().iter().enumerate().map(|(column, field)| {
            if let Some(Some(text)) = texts.get(column) && text.data_type() == field.data_type() {
                return Ok(Arc::clone(text));
            }
            let typed = if self.is_typed { columns::typed(batch, column, field.data_type()) } else { Some(columns::text(batch, column, true)) };
            typed.ok_or_else(|| {
                let (name, data_type) = (field.name(), field.data_type());
                ArrowError::CastError(format!("a late value of ?{name} does not fit {data_type}; use to_arrow(), which reads all rows first"))
            })
        });
        let options = RecordBatchOptions::new().with_row_count(Some(batch.len()));
        RecordBatch::try_new_with_options(
            Arc::clone(&self.schema),
            columns.collect::<Result<_, _>>()?,
            &options,
        )
    }
}

impl Iterator for Reader {
    type Item = Result<RecordBatch, ArrowError>;

    fn next(&mut self) -> Option<Self::Item> {
        // The text goes to C, where it may hold no NUL.
        let failed = |error: PyErr| ArrowError::ExternalError(error.to_string().replace('\0', "\\0").into());
        let batch = match &mut self.kept {
            Some(kept) => Ok(kept.next()?),
            None => self.next_batch().map_err(failed).transpose()?.map(|batch| (batch, Vec::new())),
        };
        Some(batch.and_then(|batch| self.convert(&batch)))
    }
}

impl RecordBatchReader for Reader {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }
}
