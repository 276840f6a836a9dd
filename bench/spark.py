#!/usr/bin/env python3
"""Time `:hypernym+` on WordNet in Spark, beside a plain loop of joins and beside one machine without Spark."""

import argparse
import atexit
import os
import signal
import subprocess
import threading
import time
from collections.abc import Callable
from pathlib import Path

import sparpath
from pyspark.sql import DataFrame, SparkSession
from report import ratio, table
from sparpath.spark import pairs, read_ntriples

HYPERNYM = "<http://example.org/wordnet/hypernym>"


def plain_loop(triples: DataFrame) -> DataFrame:
    """Extends the newest pairs by one edge, until that finds nothing new."""
    edges = triples.where(triples.predicate == HYPERNYM).select("subject", "object").distinct().localCheckpoint()
    found, newest, step = edges, edges, edges.toDF("object", "far")
    while True:
        newest = newest.join(step, "object").selectExpr("subject", "far AS object").subtract(found).localCheckpoint()
        if newest.isEmpty():
            return found
        found = found.union(newest).localCheckpoint()


def timed(count: Callable[[], int], expected: int) -> float:
    start = time.perf_counter()
    if (found := count()) != expected:
        raise SystemExit(f"{found} pairs, and not {expected}")
    return time.perf_counter() - start


def kill_an_executor(spark: SparkSession, after_jobs: int) -> None:
    """Kills an executor that this session has started, once it has run so many jobs."""
    while len(spark.sparkContext.statusTracker().getJobIdsForGroup(None)) < after_jobs:
        time.sleep(0.1)
    driver = spark.sparkContext._gateway.proc.pid  # type: ignore[union-attr]
    executors = subprocess.check_output(["pgrep", "--parent", str(driver), "--full", "ExecutorBackend"]).split()
    os.kill(int(executors[0]), signal.SIGKILL)
    print(f"killed one of {len(executors)} executors after {after_jobs} jobs", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of the graphs")
    parser.add_argument("--kill", action="store_true", help="run on two executors, kill one, and compare all pairs")
    args = parser.parse_args()
    file, query = args.data / "wordnet.nt", f"SELECT ?x ?y {{ ?x {HYPERNYM}+ ?y }}"

    def alone() -> sparpath.Rows:
        rows = sparpath.Snapshot.load(file).query(query)
        assert isinstance(rows, sparpath.Rows)
        return rows

    os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
    builder = SparkSession.builder.master("local-cluster[2,1,2048]" if args.kill else "local[*]")
    builder = builder.config("spark.driver.memory", "4g").config("spark.ui.showConsoleProgress", "false")
    spark = builder.config("spark.ui.enabled", "false").config("spark.sql.shuffle.partitions", 4).getOrCreate()
    atexit.register(spark.stop)
    expected, triples = len(alone()), read_ntriples(spark, file)
    if args.kill:
        killer = threading.Thread(target=kill_an_executor, args=(spark, 25), daemon=True)
        killer.start()
        found = sorted(map(tuple, pairs(triples, f"{HYPERNYM}+").collect()))
        if killer.is_alive() or found != sorted((str(x), str(y)) for x, y in alone()):
            raise SystemExit("no executor was killed, or the pairs differ")
        return print(f"the same {expected:,} pairs")
    ways: dict[str, Callable[[], int]] = {
        "`pairs`": lambda: pairs(triples, f"{HYPERNYM}+").count(),
        "a plain loop of joins": lambda: plain_loop(triples).count(),
        "`Snapshot`, with no Spark": lambda: len(alone()),
    }
    rounds = [[timed(count, expected) for count in ways.values()] for _ in range(3)]
    times = [min(column) for column in zip(*rounds, strict=True)]
    lines = [[name, f"{seconds:.3g}", ratio(times[1] / seconds)] for name, seconds in zip(ways, times, strict=True)]
    table("A closure in Spark", ["from the file to the count", "s", "against the loop"], lines)


if __name__ == "__main__":
    main()
