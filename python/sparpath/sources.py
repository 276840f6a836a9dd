"""Writes the data of other libraries as N-Quads and TriG, for the loader."""

import contextlib
import functools
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any
from urllib.parse import quote

from ._native import BlankNode, NamedNode, Source
from .terms import Term, term

REIFIES = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#reifies>"


def of_lines(lines: Iterable[str], prefixes: Mapping[str, str]) -> list[Source]:
    """The lines come first, since the first document keeps the labels of its blank nodes."""
    text = io.BytesIO()
    text.writelines(line.encode() for line in lines)
    declarations = ""
    for name, iri in prefixes.items():
        # rdflib takes prefixes that no query could declare.
        with contextlib.suppress(ValueError):
            declarations += (
                f"PREFIX {name}: {NamedNode(iri)}\n" if re.fullmatch(r"([A-Za-z][\w-]*)?", name, re.ASCII) else ""
            )
    return [Source(text.getvalue(), "nq"), Source(declarations.encode(), "ttl")]


def of_rdflib(graph: Any) -> list[Source]:
    """A `Graph` is the default graph. A `Dataset` keeps its named graphs."""
    spell = functools.lru_cache(maxsize=1 << 16, typed=True)(lambda value: str(term(value)))

    def lines() -> Iterator[str]:
        if not hasattr(graph, "quads"):
            yield from (f"{spell(s)} {spell(p)} {term(o)} .\n" for s, p, o in graph)
            return
        default = (graph.default_graph if hasattr(graph, "default_graph") else graph.default_context).identifier
        for s, p, o, context in graph.quads((None, None, None, None)):
            name = getattr(context, "identifier", context)
            yield f"{spell(s)} {spell(p)} {term(o)} {'' if name in (None, default) else spell(name)} .\n"

    return of_lines(lines(), {name: str(iri) for name, iri in graph.namespaces()})


def of_pyoxigraph(store: Any) -> list[Source]:
    from pyoxigraph import RdfFormat, serialize

    if not hasattr(store, "dump"):
        return [Source(serialize(store, format=RdfFormat.N_QUADS) or b"", "nq")]
    names = [name for name in store.named_graphs() if next(store.quads_for_pattern(None, None, None, name), 0) == 0]
    empty = [Source(b"", "nt", graph=name.value) for name in names if isinstance(term(name), NamedNode)]
    return [Source(store.dump(format=RdfFormat.N_QUADS), "nq"), *empty]


def _cells(column: Any) -> list[Any]:
    """The values of a column of pandas, Polars, Arrow or plain Python, with `None` for those that are missing."""
    values = column.to_pylist() if hasattr(column, "to_pylist") else column
    if getattr(getattr(column, "dtype", None), "kind", None) == "f":
        values = column.tolist()
    if hasattr(column, "isna"):
        return [None if is_missing else value for value, is_missing in zip(values, column.isna(), strict=True)]
    return [None if isinstance(value, float) and value != value else value for value in values]


def of_edges(
    frame: Any, source: str, target: str, predicate: str | None, attributes: Sequence[str] | None, namespace: str
) -> list[Source]:
    names = list(next((getattr(frame, key) for key in ("column_names", "columns") if hasattr(frame, key)), frame))
    if isinstance(attributes, str):
        attributes = [attributes]
    elif attributes is None:
        attributes = [name for name in names if name not in (source, target, predicate)]
    if missing := [name for name in (source, target, *attributes) if name not in names]:
        raise ValueError(f"there is no column {missing[0]!r}; the columns are {names}")

    @functools.lru_cache(maxsize=1 << 20, typed=True)
    def node(value: Any) -> str:
        if isinstance(value, Term) or type(value).__module__.startswith(("rdflib", "pyoxigraph")):
            return str(term(value))
        # pandas turns a column of integers into floats as soon as one is missing.
        text = str(int(value) if isinstance(value, float) and value.is_integer() else value)
        is_iri = text.startswith(("http://", "https://", "urn:"))
        return str(
            NamedNode(text if is_iri else namespace + re.sub(r"[^\w~.:-]", lambda m: quote(m[0], safe=""), text))
        )

    def lines() -> Iterator[str]:
        sources, keys = _cells(frame[source]), [node(name) for name in attributes]
        predicates = _cells(frame[predicate]) if predicate in names else [predicate or "edge"] * len(sources)
        columns = [_cells(frame[name]) for name in (target, *attributes)]
        for number, (start, label, end, *values) in enumerate(zip(sources, predicates, *columns, strict=True)):
            if start is None or label is None or end is None:
                raise ValueError(f"row {number} has no source, predicate or target")
            triple = f"{node(start)} {node(label)} {node(end)}"
            yield f"{triple} .\n"
            if keys:
                reifier = BlankNode(f"edge{number}")
                yield f"{reifier} {REIFIES} <<( {triple} )>> .\n"
                pairs = zip(keys, values, strict=True)
                yield from (f"{reifier} {key} {term(value)} .\n" for key, value in pairs if value is not None)

    return of_lines(lines(), {"": namespace})
