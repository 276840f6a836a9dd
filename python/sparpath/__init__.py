"""SPARQL, with property paths that can test a node on the way, count repeats, compare values and return the best route.

>>> graph = Snapshot.parse("PREFIX : <urn:> :ann :knows :bob . :bob :knows :cat .")
>>> [row.y.value for row in graph.query("SELECT ?y { :ann :knows{2} ?y }")]
['urn:cat']

`sparpath.spark` runs paths on Spark.
"""

from ._native import BlankNode, Literal, NamedNode, Route, Step, Triple, __version__
from .errors import Error, LoadError, ParseError, QueryError, SnapshotError, SparpathWarning, UnsupportedError
from .rows import Row, Rows
from .snapshot import Snapshot
from .terms import Term, term

__all__ = [
    "BlankNode",
    "Error",
    "Literal",
    "LoadError",
    "NamedNode",
    "ParseError",
    "QueryError",
    "Route",
    "Row",
    "Rows",
    "Snapshot",
    "SnapshotError",
    "SparpathWarning",
    "Step",
    "Term",
    "Triple",
    "UnsupportedError",
    "__version__",
    "term",
]
