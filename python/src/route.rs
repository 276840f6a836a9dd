//! The classes of a route and of its steps. Their doc comments are their docstrings.

use pyo3::prelude::*;
use sparpath::oxigraph::model::Literal;

use crate::errors;
use crate::terms::{NamedNode, quoted, to_python};

/// What a route variable of `MATCH` holds: a start, and the steps from there. `str` gives it as a literal.
#[pyclass(module = "sparpath", frozen, eq, hash)]
#[derive(PartialEq, Eq, Hash)]
pub struct Route(pub sparpath::Route);

/// One step of a route: an edge in a direction, or a jump.
#[pyclass(module = "sparpath", frozen, get_all)]
pub struct Step {
    /// The node that it leaves.
    start: Py<PyAny>,
    /// The predicate of its edge, or `None` for a jump.
    predicate: Option<Py<NamedNode>>,
    /// The node that it reaches.
    end: Py<PyAny>,
    /// Whether it goes from the object of its edge to the subject.
    is_backward: bool,
    /// The reifier of its edge, which holds the edge's own data, or `None`.
    reifier: Option<Py<PyAny>>,
}

impl Route {
    pub fn literal(&self) -> Literal {
        Literal::new_typed_literal(self.0.to_string(), sparpath::Route::DATATYPE)
    }
}

#[pymethods]
impl Route {
    #[new]
    fn new(value: &str) -> PyResult<Self> {
        value.parse().map(Self).map_err(errors::value)
    }

    /// The nodes in order, with both ends.
    #[getter]
    fn nodes(&self, python: Python<'_>) -> PyResult<Vec<Py<PyAny>>> {
        let nodes = [self.0.start()].into_iter().chain(self.0.steps().map(|step| step.to()));
        nodes.map(|node| to_python(python, node.as_ref())).collect()
    }

    /// The steps in order.
    #[getter]
    fn steps(&self, python: Python<'_>) -> PyResult<Vec<Step>> {
        let steps = self.0.steps().map(|step| {
            Ok(Step {
                start: to_python(python, step.from().as_ref())?,
                predicate: step.predicate().map(|iri| Py::new(python, NamedNode(iri.clone()))).transpose()?,
                end: to_python(python, step.to().as_ref())?,
                is_backward: step.is_backward(),
                reifier: step.reifier().map(|reifier| to_python(python, reifier.as_ref())).transpose()?,
            })
        });
        steps.collect()
    }

    /// The number of steps.
    #[getter]
    fn length(&self) -> usize {
        self.0.steps().len()
    }

    /// The text of its literal, as a data frame shows it. `Route(text)` reads that.
    #[getter]
    fn value(&self) -> String {
        self.0.to_string()
    }

    fn __len__(&self) -> usize {
        self.length()
    }

    /// A route with no step is still a route.
    fn __bool__(&self) -> bool {
        true
    }

    fn __getnewargs__(&self) -> (String,) {
        (self.value(),)
    }

    fn __str__(&self) -> String {
        self.literal().to_string()
    }

    fn __repr__(&self, python: Python<'_>) -> PyResult<String> {
        Ok(format!("Route({})", quoted(python, &self.value())?))
    }
}

#[pymethods]
impl Step {
    fn __repr__(&self) -> String {
        let label = self.predicate.as_ref().map_or("_".to_owned(), |iri| iri.get().0.to_string());
        let [before, after] = if self.is_backward { ["<-", "-"] } else { ["-", "->"] };
        format!("<Step {} {before}{label}{after} {}>", self.start, self.end)
    }
}
