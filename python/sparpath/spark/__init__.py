"""Paths over a DataFrame of triples, by Spark's own joins.

A DataFrame of triples has the string columns `subject`, `predicate` and `object`, with each term spelled as in canonical
N-Triples. `read_ntriples` gives one, and so may any other source.
"""

import json
from collections.abc import Iterable, Mapping

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from .._native import Options
from ..terms import term
from .algebra import inverse
from .checkpoints import without_constraints
from .evaluation import Evaluation
from .ntriples import read_ntriples, spelled

__all__ = ["pairs", "read_ntriples"]

COLUMNS = ("subject", "predicate", "object")


def pairs(
    triples: DataFrame,
    path: str,
    prefixes: Mapping[str, str] | None = None,
    starts: DataFrame | Iterable[object] | str | None = None,
    ends: DataFrame | Iterable[object] | str | None = None,
) -> DataFrame:
    """The pairs of terms that a path joins, each once, as the columns `subject` and `object`.

    The path may have all of SPARQL's operators, tests with `AND`, `OR` and `NOT`, comparisons with constants, counters,
    `INTERSECT` and `EXCEPT`. Anything else raises `UnsupportedError`, before any job runs.

    With `starts` or `ends`, only the pairs from or to those are searched for. Each is a DataFrame of one column, or
    terms, or texts such as `"<urn:a>"` and `":a"`. As with a constant in a query, a path with no step holds at such a
    term even if the data lacks it.

    A path with a repeat runs its jobs during this call.
    """
    options = Options(prefixes={name: str(iri) for name, iri in (prefixes or {}).items()})
    tree = json.loads(options.relation_algebra(path))
    if any(dict(triples.dtypes).get(name) != "string" for name in COLUMNS):
        raise ValueError(f"the triples need the string columns {', '.join(COLUMNS)}, and have {triples.dtypes}")
    first, last = (None if given is None else _nodes(triples, given, options) for given in (starts, ends))
    with without_constraints(triples.sparkSession):
        if first is None and last is not None:
            found = Evaluation(triples, inverse(tree)).pairs(last)
            return found.select(F.col("node").alias("subject"), F.col("origin").alias("object"))
        found = Evaluation(triples, tree).pairs(first)
    found = found if last is None else found.join(last, "node", "semi")
    return found.select(F.col("origin").alias("subject"), F.col("node").alias("object"))


def _nodes(triples: DataFrame, given: DataFrame | Iterable[object] | str, options: Options) -> DataFrame:
    """The terms as the column `node`."""
    if isinstance(given, DataFrame):
        if [kind for _, kind in given.dtypes] != ["string"]:
            raise ValueError(f"starts and ends need one string column, and have {given.dtypes}")
        return given.toDF("node").dropna().select(spelled(F.col("node")).alias("node"))
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    values = [value[0] if isinstance(value, tuple) and len(value) == 1 else value for value in values]
    texts = [value for value in values if type(value) is str]
    names = [text for text in texts if not text.startswith(("_:", "<<("))]
    terms = {*options.spell(names), *(set(texts) - set(names))}
    terms.update(str(term(value)) for value in values if type(value) is not str)
    # Unlike `createDataFrame`, a literal needs no Python on the executors. No canonical term has a line feed.
    lines = F.explode(F.split(F.lit("\n".join(sorted(terms))), "\n"))
    return triples.sparkSession.range(1, numPartitions=1).select(lines.alias("node")).where(F.col("node") != "")
