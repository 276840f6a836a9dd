#!/usr/bin/env python3
"""Time updates in place, and the questions of reports.toml after many of them. Rows are compared with a new build's."""

import argparse
import http.client
import json
import random
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from compare import Query
from report import WORKLOAD, Bench, ms, ratio, table


def seconds(*command: str | Path) -> float:
    start = time.perf_counter()
    subprocess.run(command, check=True)
    return time.perf_counter() - start


def small_updates(binary: str, file: Path, count: int) -> Iterator[str]:
    """Each removes a triple of the data, gives a new node the edge of another, or does both."""
    query = "SELECT ?s ?p ?o { ?s ?p ?o FILTER(isIRI(?s)) }"
    rows = subprocess.check_output([binary, "query", "-d", file, query], text=True).split("\n")[1:-1]
    for number, row in enumerate(random.Random(1).choices(rows, k=count)):
        subject, predicate, value = row.split("\t")
        removal = f"DELETE DATA {{ {subject} {predicate} {value} }}"
        addition = f"INSERT DATA {{ <urn:new:{number}> {predicate} {value} }}"
        yield [removal, addition, f"{removal} ; {addition}"][number % 3]


def served(binary: str, file: Path, updates: list[str]) -> float:
    """The updates that a server takes in a second, one after another."""
    command = [binary, "serve", "-d", str(file), "--allow-update", "--in-place", "--bind", "127.0.0.1:0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        assert server.stderr
        connection = http.client.HTTPConnection(server.stderr.readline().split("//")[1].strip())
        start = time.perf_counter()
        try:
            for update in updates:
                connection.request("POST", "/update", update.encode(), {"Content-Type": "application/sparql-update"})
                response = connection.getresponse()
                if (message := response.read()) or response.status != 204:
                    sys.exit(f"{update}: {message!r}")
            return len(updates) / (time.perf_counter() - start)
        finally:
            server.terminate()


def one_update(binary: str, file: Path, updates: list[str]) -> float:
    return statistics.median(seconds(binary, "update", "-d", file, "--in-place", update) for update in updates)


def answer(bench: Bench, query: Query, file: Path) -> tuple[float, list[str]]:
    text = f"{bench.workload['graphs'][query['graph']]['prologue']}\n{query['query']}"
    command = [bench.binary, "query", "-d", str(file), text, "--stats", "--repeat=10"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    return json.loads(run.stderr.splitlines()[-1])["query_ms"], sorted(run.stdout.split("\n"))


def update_each(bench: Bench, count: int) -> Iterator[list[str]]:
    for name, graph in bench.workload["graphs"].items():
        file, source = bench.work / f"{name}.updated", bench.data / graph["file"]
        build = min(seconds(bench.binary, "build", "-d", source, "-o", file) for _ in range(3))
        updates = list(small_updates(bench.binary, file, count + 18))
        first = one_update(bench.binary, file, updates[:9])
        rate = served(bench.binary, file, updates[9:-9])
        last = one_update(bench.binary, file, updates[-9:])
        info = subprocess.check_output([bench.binary, "info", file], text=True)
        logged = next((line.split()[-1] for line in info.splitlines() if line.startswith("updates")), "0")
        subprocess.run([bench.binary, "build", "-d", file, "-o", file.with_suffix(".built")], check=True)
        shares = [f"{ms(1000 * one)} (1/{build / one:.0f})" for one in (first, last)]
        yield [name, ms(1000 * build), *shares, f"{rate:,.0f}", f"{int(logged):,}"]


def ask_each(bench: Bench) -> Iterator[list[str]]:
    ratios = []
    for query in bench.workload["queries"]:
        files = [bench.work / f"{query['graph']}.{kind}" for kind in ("updated", "built")]
        runs = [answer(bench, query, file) for _ in range(3) for file in files]
        if any(rows != runs[0][1] for _, rows in runs):
            sys.exit(f"{query['name']} has other rows")
        updated, built = (min(taken for taken, _ in runs[side::2]) for side in range(2))
        ratios.append(updated / built)
        yield [query["name"], ms(updated), ratio(ratios[-1])]
    yield ["**geometric mean**", "", ratio(statistics.geometric_mean(ratios))]
    yield ["**most**", "", ratio(max(ratios))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary")
    parser.add_argument("data", type=Path, help="directory with the graphs")
    parser.add_argument("--updates", type=int, default=10_000, help="for each graph")
    parser.add_argument("--workload", type=Path, default=WORKLOAD.with_name("reports.toml"))
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as work:
        bench = Bench(args.binary, args.data, Path(work), args.workload)
        header = ["graph", "build, ms", "first update, ms", "last update, ms", "served a second", "not yet merged"]
        table(f"{args.updates:,} updates in place", header, update_each(bench, args.updates))
        table("Questions after them", ["query", "ms", "time against a new build"], ask_each(bench))


if __name__ == "__main__":
    main()
