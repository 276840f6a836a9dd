//! The classes of RDF terms. Their doc comments are their docstrings.

use chrono::FixedOffset;
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyString;
use pyo3::{IntoPyObjectExt, intern};
use sparpath::oxigraph::model::{self, BaseDirection, Term, TermRef};

use crate::errors;
use crate::route::Route;
use crate::value::{self, Value};

/// As deep as the library reads triple terms.
const MAX_DEPTH: usize = 128;

/// An IRI. `str` gives it as N-Triples does.
#[pyclass(module = "sparpath", frozen, eq, hash, str = "{0}")]
#[derive(PartialEq, Eq, Hash)]
pub struct NamedNode(pub model::NamedNode);

/// A blank node. Without a label, it is a new one.
#[pyclass(module = "sparpath", frozen, eq, hash, str = "{0}")]
#[derive(PartialEq, Eq, Hash)]
pub struct BlankNode(model::BlankNode);

/// A literal, from its text. `sparpath.term` makes one from a Python value.
#[pyclass(module = "sparpath", frozen, eq, hash, str = "{0}")]
#[derive(PartialEq, Eq, Hash)]
pub struct Literal(model::Literal);

/// A triple as a term, as in RDF 1.2.
#[pyclass(module = "sparpath", frozen, eq, hash, str = "<<( {0} )>>")]
#[derive(PartialEq, Eq, Hash)]
pub struct Triple(model::Triple);

pub fn to_python(python: Python<'_>, term: TermRef<'_>) -> PyResult<Py<PyAny>> {
    match term {
        TermRef::NamedNode(iri) => NamedNode(iri.into_owned()).into_py_any(python),
        TermRef::BlankNode(blank) => BlankNode(blank.into_owned()).into_py_any(python),
        TermRef::Triple(triple) => Triple(triple.clone()).into_py_any(python),
        TermRef::Literal(literal) => {
            let route = (literal.datatype() == sparpath::Route::DATATYPE)
                .then(|| sparpath::Route::try_from(&term.into_owned()));
            match route {
                Some(Ok(route)) => Route(route).into_py_any(python),
                _ => Literal(literal.into_owned()).into_py_any(python),
            }
        }
    }
}

pub fn from_python(object: &Bound<'_, PyAny>) -> PyResult<Term> {
    let term = (object.cast::<NamedNode>().map(|iri| Term::from(iri.get().0.clone())))
        .or_else(|_| object.cast::<Literal>().map(|literal| literal.get().0.clone().into()))
        .or_else(|_| object.cast::<BlankNode>().map(|blank| blank.get().0.clone().into()))
        .or_else(|_| object.cast::<Triple>().map(|triple| triple.get().0.clone().into()))
        .or_else(|_| object.cast::<Route>().map(|route| route.get().literal().into()));
    term.map_err(|_| PyTypeError::new_err(format!("expected an RDF term, not {object:?}")))
}

/// A string as Python's `repr` shows it.
pub fn quoted(python: Python<'_>, text: &str) -> PyResult<String> {
    Ok(PyString::new(python, text).repr()?.to_string())
}

#[pymethods]
impl NamedNode {
    #[new]
    fn new(value: &str) -> PyResult<Self> {
        let invalid = |cause| PyValueError::new_err(format!("`{value}` is not an absolute IRI: {cause}"));
        model::NamedNode::new(value).map(Self).map_err(invalid)
    }

    /// The IRI.
    #[getter]
    fn value(&self) -> &str {
        self.0.as_str()
    }

    fn __getnewargs__(&self) -> (&str,) {
        (self.value(),)
    }

    fn __repr__(&self, python: Python<'_>) -> PyResult<String> {
        Ok(format!("NamedNode({})", quoted(python, self.value())?))
    }
}

#[pymethods]
impl BlankNode {
    #[new]
    #[pyo3(signature = (value = None))]
    fn new(value: Option<&str>) -> PyResult<Self> {
        value.map_or_else(|| Ok(Default::default()), model::BlankNode::new).map(Self).map_err(errors::value)
    }

    /// The label.
    #[getter]
    fn value(&self) -> &str {
        self.0.as_str()
    }

    fn __getnewargs__(&self) -> (&str,) {
        (self.value(),)
    }

    fn __repr__(&self, python: Python<'_>) -> PyResult<String> {
        Ok(format!("BlankNode({})", quoted(python, self.value())?))
    }
}

#[pymethods]
impl Literal {
    #[new]
    #[pyo3(signature = (lexical, datatype = None, language = None, direction = None))]
    fn new(
        lexical: &str,
        datatype: Option<&NamedNode>,
        language: Option<&str>,
        direction: Option<&str>,
    ) -> PyResult<Self> {
        let directed = |language, direction| {
            model::Literal::new_directional_language_tagged_literal(lexical, language, direction)
        };
        let literal = match (datatype, language, direction) {
            (None, None, None) => Ok(model::Literal::new_simple_literal(lexical)),
            (Some(datatype), None, None) => {
                Ok(model::Literal::new_typed_literal(lexical, datatype.0.clone()))
            }
            (None, Some(language), None) => model::Literal::new_language_tagged_literal(lexical, language),
            (None, Some(language), Some("ltr")) => directed(language, BaseDirection::Ltr),
            (None, Some(language), Some("rtl")) => directed(language, BaseDirection::Rtl),
            _ => {
                return Err(PyValueError::new_err(
                    "a literal takes a datatype, or a language with perhaps the direction 'ltr' or 'rtl'",
                ));
            }
        };
        literal.map(Self).map_err(errors::value)
    }

    /// An `int`, `Decimal`, `float`, `bool`, `date` or `datetime` where that holds it exactly, and otherwise its text.
    #[getter]
    fn value(&self, python: Python<'_>) -> PyResult<Py<PyAny>> {
        match value::of(self.0.as_ref()) {
            None => self.lexical().into_py_any(python),
            Some(Value::Integer(integer)) => integer.into_py_any(python),
            Some(Value::Double(double)) => double.into_py_any(python),
            Some(Value::Boolean(boolean)) => boolean.into_py_any(python),
            Some(Value::Date(date)) => date.into_py_any(python),
            Some(Value::DateTime(local, zone)) => {
                match zone.and_then(|minutes| {
                    local.and_local_timezone(FixedOffset::east_opt(60 * minutes)?).single()
                }) {
                    Some(aware) => aware.into_py_any(python),
                    None => local.into_py_any(python),
                }
            }
            Some(Value::Digits(digits)) => {
                let decimal = python
                    .import(intern!(python, "decimal"))?
                    .call_method1(intern!(python, "Decimal"), (self.lexical(),))?;
                if digits.is_integer { decimal.call_method0("__int__") } else { Ok(decimal) }
                    .map(Bound::unbind)
            }
        }
    }

    fn __bool__(&self, python: Python<'_>) -> PyResult<bool> {
        self.value(python)?.is_truthy(python)
    }

    /// The text, as it was written.
    #[getter]
    fn lexical(&self) -> &str {
        self.0.value()
    }

    /// The datatype.
    #[getter]
    fn datatype(&self) -> NamedNode {
        NamedNode(self.0.datatype().into_owned())
    }

    /// The language tag in lower case, if it has one.
    #[getter]
    fn language(&self) -> Option<&str> {
        self.0.language()
    }

    /// `"ltr"` or `"rtl"`, if it has a direction.
    #[getter]
    fn direction(&self) -> Option<String> {
        self.0.direction().map(|direction| direction.to_string())
    }

    fn __getnewargs__(&self) -> (&str, Option<NamedNode>, Option<&str>, Option<String>) {
        (
            self.lexical(),
            self.language().is_none().then(|| self.datatype()),
            self.language(),
            self.direction(),
        )
    }

    fn __repr__(&self, python: Python<'_>) -> PyResult<String> {
        let more = match (self.language(), self.direction()) {
            (Some(language), Some(direction)) => format!(", language='{language}', direction='{direction}'"),
            (Some(language), None) => format!(", language='{language}'"),
            _ if self.0.datatype() == model::vocab::xsd::STRING => String::new(),
            _ => format!(", {}", self.datatype().__repr__(python)?),
        };
        Ok(format!("Literal({}{more})", quoted(python, self.lexical())?))
    }
}

#[pymethods]
impl Triple {
    #[new]
    fn new(subject: &Bound<'_, PyAny>, predicate: &NamedNode, object: &Bound<'_, PyAny>) -> PyResult<Self> {
        let triple =
            model::Triple::from_terms(from_python(subject)?, predicate.0.clone(), from_python(object)?)
                .map_err(errors::value)?;
        let nested = std::iter::successors(Some(&triple), |outer| {
            if let Term::Triple(inner) = &outer.object { Some(&**inner) } else { None }
        });
        if nested.count() > MAX_DEPTH {
            return Err(PyValueError::new_err(format!("triple terms nest more than {MAX_DEPTH} deep")));
        }
        Ok(Self(triple))
    }

    /// A `NamedNode` or a `BlankNode`.
    #[getter]
    fn subject(&self, python: Python<'_>) -> PyResult<Py<PyAny>> {
        to_python(python, self.0.subject.as_ref().into())
    }

    /// A `NamedNode`.
    #[getter]
    fn predicate(&self) -> NamedNode {
        NamedNode(self.0.predicate.clone())
    }

    /// Any term.
    #[getter]
    fn object(&self, python: Python<'_>) -> PyResult<Py<PyAny>> {
        to_python(python, self.0.object.as_ref())
    }

    /// Its three terms.
    #[getter]
    fn value(&self, python: Python<'_>) -> PyResult<(Py<PyAny>, NamedNode, Py<PyAny>)> {
        Ok((self.subject(python)?, self.predicate(), self.object(python)?))
    }

    fn __getnewargs__(&self, python: Python<'_>) -> PyResult<(Py<PyAny>, NamedNode, Py<PyAny>)> {
        self.value(python)
    }

    fn __repr__(&self, python: Python<'_>) -> PyResult<String> {
        Ok(format!("Triple{}", self.value(python)?.into_bound_py_any(python)?.repr()?))
    }
}
