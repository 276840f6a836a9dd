#!/usr/bin/env python3
"""Print the tables of docs/performance.md. Every figure is a ratio within this run, and every answer is checked."""

import argparse
import json
import os
import statistics
import subprocess
import tempfile
import time
import tomllib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from compare import Query, measure, peer_times

WORKLOAD = Path(__file__).with_name("workload.toml")
PATH_GROUPS = ("standard", "nested", "data")


@dataclass
class Run:
    """One process: its wall time, its peak memory, and what `--stats` said."""

    seconds: float
    megabytes: float
    load_ms: float
    query_ms: float
    edges_read: int | None


class Bench:
    def __init__(self, binary: str, data: Path, work: Path, workload: Path = WORKLOAD) -> None:
        self.binary, self.data, self.work = binary, data, work
        self.workload: dict[str, Any] = tomllib.loads(workload.read_text())

    def queries(self, *wanted: str) -> list[Query]:
        return [query for query in self.workload["queries"] if {query["group"], query["name"]} & set(wanted)]

    def file(self, query: Query) -> Path:
        return self.data / str(self.workload["graphs"][query["graph"]]["file"])

    def as_turtle(self, query: Query) -> Path:
        """A copy of its graph, with prefixes, and with the triples of each subject together."""
        copy, prologue = self.work / f"{query['graph']}.ttl", self.workload["graphs"][query["graph"]]["prologue"]
        text = f"{prologue} CONSTRUCT WHERE {{ ?s ?p ?o }} ORDER BY ?s ?p"
        subprocess.run([self.binary, "query", "-d", self.file(query), text, "-r", copy], check=True)
        return copy

    def snapshot(self, file: Path) -> Path:
        saved = self.work / f"{file.stem}.sparpath"
        if not saved.exists():
            subprocess.run([self.binary, "build", "-d", file, "-o", saved], check=True)
        return saved

    def run(self, query: Query, data: Path, *flags: str, repeat: int = 5) -> Run:
        text = f"{self.workload['graphs'][query['graph']]['prologue']}\n{query['query']}"
        command = [self.binary, "query", "-d", str(data), text, "--stats", f"--repeat={repeat}", *flags]
        with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
            start = time.perf_counter()
            process = subprocess.Popen(command, stdout=output, stderr=errors)
            _, status, usage = os.wait4(process.pid, 0)
            seconds = time.perf_counter() - start
            output.seek(0)
            errors.seek(0)
            rows, messages = output.read().splitlines()[1:], errors.read().splitlines()
        if status or (len(rows) != query["rows"] if "rows" in query else rows != [str(query["answer"])]):
            raise SystemExit(f"{query['name']} {flags}: {rows[:3]} {messages}")
        stats = json.loads(messages[-1])
        return Run(seconds, usage.ru_maxrss / 1024, stats["load_ms"], stats["query_ms"], stats["edges_read"])

    def best_process(self, query: Query, data: Path, *flags: str) -> Run:
        return min((self.run(query, data, *flags, repeat=1) for _ in range(3)), key=lambda run: run.seconds)

    def on_snapshot(self, query: Query, *flags: str, repeat: int = 10) -> float:
        return self.run(query, self.snapshot(self.file(query)), *flags, repeat=repeat).query_ms


def ratio(value: float | None) -> str:
    return (
        "" if value is None else f"{value:,.0f}×" if value >= 20 else f"{value:.1f}×" if value >= 2 else f"{value:.2f}×"
    )


def ms(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def table(title: str, header: list[str], rows: Iterable[list[str]]) -> None:
    print(f"\n## {title}\n\n| {' | '.join(header)} |\n|---{'|--:' * (len(header) - 1)}|")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def with_ratios(title: str, ours: dict[str, float], peers: dict[str, dict[str, float]]) -> None:
    ratios = [{name: theirs / ours[name] for name, theirs in times.items()} for times in peers.values()]
    rows = [[name, ms(ours[name]), *(ratio(peer.get(name)) for peer in ratios)] for name in ours]
    rows.append(["**geometric mean**", "", *(ratio(statistics.geometric_mean(peer.values())) for peer in ratios)])
    rows.append(["**least**", "", *(ratio(min(peer.values())) for peer in ratios)])
    table(title, ["query", "ms", *peers], rows)


def whole_questions(bench: Bench, title: str, workload: Path, peers: Iterable[str] = ("DuckDB",)) -> None:
    bench, ours = Bench(bench.binary, bench.data, bench.work, workload), {}
    for query in bench.workload["queries"]:
        prologue = bench.workload["graphs"][query["graph"]]["prologue"]
        stats = measure(bench.binary, bench.snapshot(bench.file(query)), prologue, query)
        if stats is None:
            raise SystemExit(1)
        ours[query["name"]] = stats["query_ms"]
    with_ratios(title, ours, {peer: peer_times(peer.lower(), bench.data, workload, list(ours)) for peer in peers})


def reports(bench: Bench) -> None:
    whole_questions(bench, "Whole questions", WORKLOAD.with_name("reports.toml"))


def questions(bench: Bench) -> None:
    whole_questions(bench, "More whole questions", WORKLOAD.with_name("questions.toml"))


def held_out(bench: Bench) -> None:
    whole_questions(bench, "Questions that were not used for tuning", WORKLOAD.with_name("held_out.toml"))


def trips(bench: Bench) -> None:
    whole_questions(bench, "Routes, however they are written", WORKLOAD.with_name("trips.toml"), ("igraph", "Kuzu"))


def held_out_trips(bench: Bench) -> None:
    workload = WORKLOAD.with_name("held_out_trips.toml")
    whole_questions(bench, "Routes that were not used for tuning", workload, ("igraph",))


def paths(bench: Bench) -> None:
    ours = {query["name"]: bench.on_snapshot(query) for query in bench.queries(*PATH_GROUPS)}
    names = {"DuckDB": "duckdb", "oxigraph": "oxigraph"}
    peers = {title: peer_times(peer, bench.data, WORKLOAD, list(ours)) for title, peer in names.items()}
    with_ratios("Paths on a snapshot", ours, peers)


def routes(bench: Bench) -> None:
    ours = {query["name"]: bench.on_snapshot(query) for query in bench.queries("routes", "constraints")}
    kuzu = peer_times("kuzu", bench.data, WORKLOAD, list(ours))
    ratios = {name: theirs / ours[name] for name, theirs in kuzu.items()}
    rows = [[name, ms(own), ratio(ratios.get(name)), ratio(own / ours["fewest-km"])] for name, own in ours.items()]
    rows.append(["**geometric mean**", "", ratio(statistics.geometric_mean(ratios.values())), ""])
    table("Routes on a snapshot", ["query", "ms", "Kuzu", "time against our `fewest-km`"], rows)


def against_stock(bench: Bench, title: str, queries: list[Query], *flags: str) -> None:
    ours, stock = {}, {}
    for query in queries:
        # A query that takes oxigraph seconds gets one run on each side.
        repeat = 1 if query.get("slow") else 5
        ours[query["name"]] = bench.run(query, bench.file(query), *flags, repeat=repeat).query_ms
        stock[query["name"]] = bench.run(query, bench.file(query), "--stock", repeat=repeat).query_ms
    with_ratios(title, ours, {"`--stock`": stock})


def live(bench: Bench) -> None:
    queries = [query for query in bench.queries("standard") if "oxigraph" not in query.get("too_slow_for", [])]
    against_stock(bench, "Paths on a live store", queries, "--on=store")


def ordinary(bench: Bench) -> None:
    against_stock(bench, "SPARQL without paths, on a snapshot", bench.queries("ordinary"))


def loading(bench: Bench) -> None:
    rows = []
    queries = bench.queries("one-node", "lineage")
    for query, file in [(query, copy(query)) for copy in (bench.file, bench.as_turtle) for query in queries]:
        ours, stock = (bench.best_process(query, file, *flags) for flags in ([], ["--stock"]))
        saved = bench.best_process(query, bench.snapshot(file)).seconds
        rows.append(
            [file.name, ms(ours.load_ms), ratio(stock.load_ms / ours.load_ms), f"{ours.megabytes:.0f}"]
            + [ratio(stock.megabytes / ours.megabytes), ms(saved * 1000), ratio(stock.seconds / saved)]
        )
    header = ["file", "load, ms", "faster", "peak MB", "smaller", "whole process from a saved snapshot, ms", "faster"]
    table("Loading, against `--stock`", header, rows)


def threads(bench: Bench) -> None:
    queries = bench.queries("parallel", "one-stop-only", "two-or-three-legs", "tree-closure")
    times = {query["name"]: [bench.on_snapshot(query, f"--threads={count}") for count in (1, 2)] for query in queries}
    rows = ([name, ms(one), ms(two), ratio(one / two)] for name, (one, two) in times.items())
    table("All pairs on two threads", ["query", "1 thread, ms", "2 threads, ms", "faster"], rows)


def scaling(bench: Bench) -> None:
    """A ternary tree whose nodes also form one ring, in a scattered order."""
    sizes, rows = (200_000, 2_000_000), []
    for size in sizes:
        with (bench.work / f"made{size}.nt").open("w") as file:
            for node in range(size):
                name = "<http://example.org/taxonomy/{}>".format
                if node:
                    file.write(f"{name(f'n{node}')} {name('parent')} {name(f'n{(node - 1) // 3}')} .\n")
                file.write(f"{name(f'n{node}')} {name('next')} {name(f'n{(node + 7919) % size}')} .\n")
    patterns: dict[str, Callable[[int], int]] = {
        "?x :parent* :n0": lambda size: size,
        ":n0 :next+ ?y": lambda size: size,
        "?x [:parent+[NOT :parent]] ?x": lambda size: size - 1,
        ":n0 (^:parent[^:parent*[NOT ^:parent]])+ ?y": lambda size: size - 1,
    }
    for pattern, answer in patterns.items():
        query = {"name": pattern, "graph": "taxonomy", "query": f"SELECT (COUNT(*) AS ?n) {{ {pattern} }}"}
        small, large = (
            bench.run(
                query | {"answer": answer(size)}, bench.snapshot(bench.work / f"made{size}.nt"), repeat=10
            ).query_ms
            for size in sizes
        )
        rows.append([f"`{pattern}`", ms(small), ms(large), ratio(large / small)])
    table("Ten times the graph", ["count of", *(f"{size:,} nodes, ms" for size in sizes), "time"], rows)


def reading(bench: Bench) -> None:
    (orders,), (chain,), (yardstick,) = (
        bench.queries(name) for name in ("orders", "four-legs-to-nz", "through-link-nodes")
    )
    plain, indexed = bench.snapshot(bench.file(orders)), bench.work / "indexed.sparpath"
    index = orders["index"].replace(":parent", "<http://example.org/taxonomy/parent>")
    index = index.replace(":rank", "<http://example.org/taxonomy/rank>")
    subprocess.run([bench.binary, "build", "-d", plain, "-o", indexed, "--index", index], check=True)
    top_down = bench.run(orders, plain, "--without=join-order", "--without=backward-tests", repeat=10)
    runs = {"top down": top_down, "as planned": bench.run(orders, plain, repeat=10)}
    runs["with the index"] = bench.run(orders, indexed, repeat=10)
    rows = [
        [name, f"{run.edges_read:,}", ms(run.query_ms), ratio(top_down.query_ms / run.query_ms)]
        for name, run in runs.items()
    ]
    table("The orders under a taxon", ["`orders`", "edges read", "ms", "faster"], rows)
    own, other = bench.on_snapshot(chain), bench.on_snapshot(yardstick)
    table(
        "Roll-up",
        ["query", "ms", "time against our `through-link-nodes`"],
        [[chain["name"], ms(own), ratio(own / other)]],
    )


def shapes(bench: Bench) -> None:
    """Loading and one query, as a whole process."""
    made: dict[str, tuple[int, Callable[[int], str], str]] = {
        "a chain": (200_000, lambda n: f"<urn:{n}> <urn:p> <urn:{n + 1}>", "<urn:0> <urn:p>+ ?y"),
        "a star": (200_000, lambda n: f"<urn:0> <urn:p> <urn:{n + 1}>", "<urn:1> (^<urn:p>/<urn:p>)+ ?y"),
        "predicates": (100_000, lambda n: f"<urn:{n}> <urn:p{n}> <urn:{n + 1}>", "<urn:0> _+ ?y"),
        "named graphs": (
            100_000,
            lambda n: f"<urn:0> <urn:p> <urn:{n + 1}> <urn:g{n}>",
            "GRAPH ?g { <urn:0> <urn:p>+ ?y }",
        ),
        "literals of 100 kB": (200, lambda n: f'<urn:0> <urn:p> "{n:a<100000}"', "<urn:0> <urn:p>[. > ''] ?y"),
    }
    rows, file = [], bench.work / "shape.nq"
    for name, (size, line, pattern) in made.items():
        runs = []
        for count in (size, 10 * size):
            with file.open("w") as lines:
                lines.writelines(f"{line(n)} .\n" for n in range(count))
            query = {
                "name": name,
                "graph": "taxonomy",
                "query": f"SELECT (COUNT(*) AS ?n) {{ {pattern} }}",
                "answer": count,
            }
            runs.append(bench.best_process(query, file))
        small, large = runs
        rows.append(
            [name, f"{size:,}", ms(small.seconds * 1000), f"{small.megabytes:.0f}"]
            + [ratio(large.seconds / small.seconds), ratio(large.megabytes / small.megabytes)]
        )
    table("Ten times the file", ["shape", "lines", "ms", "peak MB", "time at 10×", "memory at 10×"], rows)


def main() -> None:
    whole = (reports, questions, held_out, trips, held_out_trips)
    parts = (paths, routes, live, ordinary, loading, threads, reading, scaling, shapes)
    sections = {section.__name__: section for section in (*whole, *parts)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary")
    parser.add_argument("data", type=Path, help="directory with the graphs")
    parser.add_argument("--only", nargs="+", choices=sections, default=list(sections))
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as work:
        bench = Bench(args.binary, args.data, Path(work))
        for name in args.only:
            sections[name](bench)


if __name__ == "__main__":
    main()
