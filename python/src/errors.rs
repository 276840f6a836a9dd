//! Raises the exceptions and the warnings of `sparpath/errors.py`, with the messages of the command line.

use std::error::Error;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use sparpath::oxigraph::sparql::QueryEvaluationError;

pyo3::import_exception!(sparpath.errors, ParseError);
pyo3::import_exception!(sparpath.errors, LoadError);
pyo3::import_exception!(sparpath.errors, QueryError);
pyo3::import_exception!(sparpath.errors, SnapshotError);
pyo3::import_exception!(sparpath.errors, UnsupportedError);

/// The text of an error with its causes. Many errors repeat theirs.
fn message(error: &dyn Error) -> String {
    let causes = std::iter::successors(error.source(), |cause| (*cause).source()).map(ToString::to_string);
    causes.fold(
        error.to_string(),
        |text, cause| if text.contains(&cause) { text } else { format!("{text}: {cause}") },
    )
}

/// `origin` says what the text is.
pub fn parse(error: &sparpath::SyntaxError, text: &str, origin: &str) -> PyErr {
    let message = error.annotate(text, origin).to_string();
    ParseError::new_err((message.trim_start_matches("error: ").to_owned(), error.line(), error.column()))
}

pub fn load(error: impl Error) -> PyErr {
    LoadError::new_err(message(&error))
}

pub fn query(error: impl Error + 'static) -> PyErr {
    QueryError::new_err(match (&error as &dyn Error).downcast_ref() {
        Some(QueryEvaluationError::NotExistingSubstitutedVariable(name)) => {
            format!("substitutions names {name}, which the query does not have")
        }
        _ => message(&error),
    })
}

pub fn snapshot(error: impl Error) -> PyErr {
    SnapshotError::new_err(message(&error))
}

pub fn value(error: impl Error) -> PyErr {
    PyValueError::new_err(message(&error))
}

pub fn warn(python: Python<'_>, messages: impl IntoIterator<Item = String>) -> PyResult<()> {
    messages
        .into_iter()
        .try_for_each(|message| python.import("sparpath.errors")?.call_method1("warn", (message,)).map(drop))
}

pub fn warnings_of(report: &sparpath::Report) -> Vec<String> {
    report.warnings().iter().map(ToString::to_string).collect()
}
