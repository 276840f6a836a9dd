#!/usr/bin/env python3
"""Time routes on a sparse, road-like graph of a million nodes, beside igraph. Every answer is checked against it.

The crossings lie on a grid, each moved a little at random. About two thirds of the roads between neighbours exist,
and can be taken both ways. Each is an annotated edge with its length in metres. Loading is not timed.
"""

import argparse
import math
import random
import subprocess
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

import igraph
from compare import measure
from peers import best_of
from report import with_ratios

PROLOGUE = "PREFIX : <http://example.org/roads/>"
Road = tuple[int, int, int]


def make_roads(side: int) -> list[Road]:
    draw = random.Random(1)
    at = [(100 * (n % side) + draw.uniform(-40, 40), 100 * (n // side) + draw.uniform(-40, 40)) for n in range(side**2)]
    pairs = [(n, n + 1) for n in range(side**2) if (n + 1) % side] + [(n, n + side) for n in range(side**2 - side)]
    return [(a, b, round(math.dist(at[a], at[b]))) for a, b in pairs if draw.random() < 0.68]


def total(table: Iterable[Iterable[float]]) -> int:
    return int(sum(cell for row in table for cell in row if cell < math.inf))


def questions(side: int, roads: list[Road]) -> dict[str, tuple[str, Callable[[], int]]]:
    """Each question in SPARQL, and as a program for igraph."""
    graph = igraph.Graph(side**2, [(a, b) for a, b, _ in roads], edge_attrs={"m": [m for _, _, m in roads]})
    connected = set(max(graph.connected_components(), key=len))

    def near(x: float, y: float) -> int:
        return next(n for n in range(int(y * side) * side + int(x * side), side**2) if n in connected)

    def best(start: str, end: str) -> str:
        return f"MATCH BEST {{ ?p = {start} (:road|^:road)* {end} MINIMIZE(SUM(?p, {{| :m |}}) AS ?m) }}"

    def summed(pattern: str) -> str:
        return f"SELECT (SUM(?m) AS ?n) {{ {pattern} }}"

    def values(name: str, nodes: list[int]) -> str:
        return f"VALUES {name} {{ {' '.join(f':c{n}' for n in nodes)} }}"

    home, town, far = near(0.3, 0.3), near(0.33, 0.34), near(0.75, 0.7)
    depots = [near(0.05 + 0.06 * n, 0.9 - 0.05 * n) for n in range(16)]
    shops = [near(0.1 + 0.05 * n, 0.1 + 0.05 * n) for n in range(16)]
    within = f"MATCH ANY {{ ?p = :c{home} (:road|^:road)* ?y HAVING(SUM(?p, {{| :m |}}) <= 5000) }}"
    fewest = f"MATCH SHORTEST {{ ?p = :c{home} (:road|^:road)* ?y BIND(LENGTH(?p) AS ?m) }}"
    return {
        "across-town": (summed(best(f":c{home}", f":c{town}")), lambda: total(graph.distances(home, town, "m"))),
        "within-5-km": (
            f"SELECT (COUNT(*) AS ?n) {{ {within} }}",
            lambda: sum(m <= 5000 for m in graph.distances(home, None, "m")[0]),
        ),
        "across-the-country": (summed(best(f":c{home}", f":c{far}")), lambda: total(graph.distances(home, far, "m"))),
        "one-to-all": (summed(best(f":c{home}", "?y")), lambda: total(graph.distances(home, None, "m"))),
        "table-of-16-by-16": (
            summed(f"{values('?x', depots)} {values('?y', shops)} {best('?x', '?y')}"),
            lambda: total(graph.distances(depots, shops, "m")),
        ),
        "fewest-crossings": (summed(fewest), lambda: total(graph.distances(home))),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary")
    parser.add_argument("--side", type=int, default=1000, help="crossings along each side of the grid")
    parser.add_argument("--keep", type=Path, help="save the snapshot here, or use the one that is there")
    args = parser.parse_args()
    roads = make_roads(args.side)
    ours, theirs = {}, {}
    with tempfile.TemporaryDirectory() as work:
        saved = args.keep or Path(work, "roads.sparpath")
        if not saved.exists():
            file = Path(work, "roads.ttl")
            file.write_text("\n".join([PROLOGUE, *(f":c{a} :road :c{b} {{| :m {m} |}} ." for a, b, m in roads)]))
            subprocess.run([args.binary, "build", "-d", file, "-o", saved], check=True)
        for name, (text, program) in questions(args.side, roads).items():
            answer, theirs[name] = best_of(lambda query: int(query["program"]()), {"program": program})
            stats = measure(args.binary, saved, PROLOGUE, {"name": name, "query": text, "answer": answer})
            if stats is None:
                raise SystemExit(1)
            ours[name] = stats["query_ms"]
    with_ratios(f"Routes on {args.side**2:,} crossings and {len(roads):,} roads", ours, {"igraph": theirs})


if __name__ == "__main__":
    main()
