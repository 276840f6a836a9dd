#!/usr/bin/env python3
"""Check the expected values of the `constraints` group with plain loops, which share nothing with sparpath."""

import argparse
import tomllib
from collections.abc import Callable
from math import inf
from pathlib import Path
from typing import Any

import pyoxigraph

Flight = tuple[str, str, int]


def fewest_km(flights: list[Flight], price: Callable[[str], int], most: int) -> list[dict[str, float]]:
    """For each total price up to `most`, the fewest km from AUS to each airport. A visit has a price of 1 or more."""
    best: list[dict[str, float]] = [{"AUS": 0} if total == price("AUS") else {} for total in range(most + 1)]
    for total, reached in enumerate(best):
        for start, end, km in flights:
            if start in reached and total + price(end) <= most:
                later = best[total + price(end)]
                later[end] = min(later.get(end, inf), reached[start] + km)
    return best


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="directory with the graphs")
    workload = tomllib.loads(Path(__file__).with_name("workload.toml").read_text())
    store = pyoxigraph.Store()
    store.bulk_load(path=parser.parse_args().data / "flights.ttl")

    def select(query: str) -> list[list[str]]:
        rows: Any = store.query(workload["graphs"]["flights"]["prologue"] + query)
        return [[term.value for term in row] for row in rows]

    rows = select("SELECT ?a ?b ?km { ?r :from/:code ?a ; :to/:code ?b ; :km ?km }")
    flights = [(start, end, int(km)) for start, end, km in rows]
    runways = {code: int(count) for code, count in select("SELECT ?code ?n { ?a :code ?code ; :runways ?n }")}
    by_visits = fewest_km(flights, lambda _: 1, 30)
    airports = {airport for reached in by_visits for airport in reached}
    answers = {
        "fewest-legs-within-km": min(n for n, reached in enumerate(by_visits) if reached.get("WLG", inf) <= 13000) - 1,
        "fewest-km-within-runways": min(ends.get("WLG", inf) for ends in fewest_km(flights, runways.__getitem__, 9)),
        "fewest-km-defined": sum(min(reached.get(airport, inf) for reached in by_visits) for airport in airports),
    }
    expected = {query["name"]: query["answer"] for query in workload["queries"] if query["group"] == "constraints"}
    print(answers)
    raise SystemExit(answers != expected)


if __name__ == "__main__":
    main()
