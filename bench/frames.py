#!/usr/bin/env python3
"""Time the way from a query's text to a data frame of pandas, with the Python package and with pyoxigraph.

pyoxigraph has no frames of its own, so it gets the quicker of two ways: a list of Python values, or its CSV read by pandas.
"""

import argparse
import io
import statistics
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas
import pyoxigraph
import sparpath
from report import ms, ratio, table

QUERIES = {
    "wordnet.nt": {
        "labels": "SELECT ?x ?label { ?x rdfs:label ?label }",
        "words-of-synsets": "SELECT ?x ?word ?file { ?x :word/rdfs:label ?word ; :lexfile ?file }",
        "all-ancestors": "SELECT ?x ?y { ?x :hypernym+ ?y }",
    },
    "taxonomy.nt": {
        "names-and-ranks": "SELECT ?x ?name ?rank { ?x :scientificName ?name ; :rank ?rank }",
        "insects": "SELECT ?x ?name { ?x :parent+ :t50557 ; :scientificName ?name }",
        "children": "SELECT ?parent (COUNT(*) AS ?n) { ?x :parent ?parent } GROUP BY ?parent",
    },
    "flights.ttl": {
        "two-legs-with-numbers": """SELECT ?a ?b ?runways ?feet {
            ?a :country "DE" ; :route/:route ?b . ?b :runways ?runways ; :elevationFt ?feet }""",
    },
}


def fastest(work: Callable[[], pandas.DataFrame], runs: int) -> tuple[float, pandas.DataFrame]:
    times = []
    for _ in range(runs):
        start = time.perf_counter()
        frame = work()
        times.append(1000 * (time.perf_counter() - start))
    return min(times), frame


def ours(graph: sparpath.Snapshot, text: str) -> pandas.DataFrame:
    rows = graph.query(text)
    assert isinstance(rows, sparpath.Rows)
    return rows.to_pandas()


def by_rows(store: Any, text: str) -> pandas.DataFrame:
    rows = store.query(text)
    return pandas.DataFrame([[term.value for term in row] for row in rows], columns=[v.value for v in rows.variables])


def by_csv(store: Any, text: str) -> pandas.DataFrame:
    content = store.query(text).serialize(format=pyoxigraph.QueryResultsFormat.CSV)
    return pandas.read_csv(io.BytesIO(content), engine="pyarrow")


def cells(frame: pandas.DataFrame) -> list[tuple[Any, ...]]:
    return sorted(frame.astype(str).itertuples(index=False, name=None))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of the graphs")
    folder, lines, ratios = parser.parse_args().data, [], []
    for file, queries in QUERIES.items():
        graph, store = sparpath.Snapshot.load(folder / file), pyoxigraph.Store()
        store.bulk_load(path=folder / file)
        prologue = (
            f"PREFIX : <http://example.org/{Path(file).stem}/> PREFIX rdfs: <http://www.w3.org/2000/01/rdf-schema#>"
        )
        for name, query in queries.items():
            own, frame = fastest(partial(ours, graph, prologue + query), 5)
            (listed, expected), (parsed, _) = (
                fastest(partial(way, store, prologue + query), 2) for way in (by_rows, by_csv)
            )
            if cells(frame) != cells(expected):
                raise SystemExit(f"{name}: the rows differ")
            ratios.append(min(listed, parsed) / own)
            lines.append([name, f"{len(frame):,}", ms(own), ratio(listed / own), ratio(parsed / own)])
    table("From a query to pandas", ["query", "rows", "ms", "pyoxigraph, by rows", "by CSV"], lines)
    print(f"Against the quicker way: {ratio(statistics.geometric_mean(ratios))}, and at least {ratio(min(ratios))}")


if __name__ == "__main__":
    main()
