"""Turns Python's values, and the terms of rdflib and pyoxigraph, into our terms."""

import datetime
import math
from decimal import Decimal
from typing import Any, TypeAlias

from ._native import BlankNode, Literal, NamedNode, Route, Triple

Term: TypeAlias = NamedNode | BlankNode | Literal | Triple | Route

XSD = "http://www.w3.org/2001/XMLSchema#"


def term(value: object) -> Term:
    """The term for a value.

    A `str` is a string literal, so write an IRI as a `NamedNode`. A `bool`, `int`, `float`, `Decimal`, `date`, `time` or
    `datetime` gets its XML Schema datatype, and so does a scalar of NumPy. Terms of rdflib and pyoxigraph are converted.

    >>> print(term(30))
    "30"^^<http://www.w3.org/2001/XMLSchema#integer>
    """
    if isinstance(value, Term):
        return value
    libraries = {kind.__module__.partition(".")[0] for kind in type(value).__mro__}
    for library, convert in (("rdflib", _of_rdflib), ("pyoxigraph", _of_pyoxigraph), ("numpy", _of_numpy)):
        if library in libraries and (converted := convert(value)) is not None:
            return converted
    if isinstance(value, str):
        return Literal(value)
    text, datatype = _typed(value)
    return Literal(text, NamedNode(XSD + datatype))


def _typed(value: object) -> tuple[str, str]:
    match value:
        case bool():
            return str(value).lower(), "boolean"
        case int():
            return f"{Decimal(value):f}", "integer"
        case float():
            return "NaN" if math.isnan(value) else repr(float(value)).replace("inf", "INF"), "double"
        case Decimal() if value.is_finite():
            return f"{value:f}", "decimal"
        case datetime.datetime() if value == value:
            return value.isoformat(), "dateTime"
        case datetime.date() if value == value:
            return value.isoformat(), "date"
        case datetime.time():
            return value.isoformat(), "time"
    raise TypeError(f"{value!r} has no RDF term")


def _of_numpy(value: Any) -> Term | None:
    if value.ndim or value.dtype.kind not in "biufUM":
        return None
    if value.dtype.kind == "M":
        # `item` gives a plain number for nanoseconds.
        return Literal(str(value), NamedNode(XSD + "dateTime")) if isinstance(value.item(), int) else term(value.item())
    return term(float(value) if value.dtype.kind == "f" else value.item())


def _of_rdflib(value: Any) -> Term | None:
    from rdflib import BNode, URIRef
    from rdflib import Literal as TheirLiteral

    if isinstance(value, URIRef):
        return NamedNode(str(value))
    if isinstance(value, TheirLiteral):
        return Literal(str(value), NamedNode(str(value.datatype)) if value.datatype else None, value.language)
    if not isinstance(value, BNode):
        return None
    try:
        return BlankNode(str(value))
    except ValueError:
        # rdflib takes any text for a label.
        return BlankNode("x-" + value.encode().hex())


def _of_pyoxigraph(value: Any) -> Term | None:
    match type(value).__name__:
        case "NamedNode":
            return NamedNode(value.value)
        case "BlankNode":
            return BlankNode(value.value)
        case "Literal" if value.language:
            direction = getattr(value, "direction", None)
            return Literal(value.value, None, value.language, direction and direction.value)
        case "Literal":
            return Literal(value.value, NamedNode(value.datatype.value))
        case "Triple":
            return Triple(term(value.subject), NamedNode(value.predicate.value), term(value.object))
    return None
