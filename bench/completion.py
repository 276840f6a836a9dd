#!/usr/bin/env python3
"""Time completion on the taxonomy at each keystroke of a query: over HTTP as the page asks, and Tab in the shell."""

import argparse
import http.client
import json
import os
import pty
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from report import ms, table

QUERY = """SELECT ?name (COUNT(?species) AS ?n) {
  ?genus :rank "genus" ; :scientificName ?name ; :parent+ :t40674 . ?species :parent+[:rank = "species"] ?genus
} GROUP BY ?name ORDER BY DESC(?n) LIMIT 10"""


def on_the_page(binary: str, saved: Path) -> Iterator[float]:
    command = [binary, "serve", "-d", str(saved), "--bind", "127.0.0.1:0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        assert server.stderr
        connection, offered = http.client.HTTPConnection(server.stderr.readline().split("//")[1].strip()), set()
        try:
            for offset in range(1, len(QUERY) + 1):
                start = time.perf_counter()
                connection.request(
                    "POST",
                    "/page/ask",
                    json.dumps({"completions": {"text": QUERY[:offset], "offset": offset}}).encode(),
                )
                offered.update(json.load(connection.getresponse())["candidates"])
                yield time.perf_counter() - start
        finally:
            server.terminate()
    if not {"SELECT", ":scientificName", "?genus"} <= offered:
        raise SystemExit(f"only these were offered: {offered}")


def in_the_shell(binary: str, saved: Path) -> Iterator[float]:
    ours, theirs = pty.openpty()

    def type_and_wait(keys: str, expected: str) -> float:
        start, seen = time.perf_counter(), b""
        os.write(ours, keys.encode())
        while expected.encode() not in seen:
            seen += os.read(ours, 1 << 16)
        return time.perf_counter() - start

    environment = os.environ | {"XDG_STATE_HOME": str(saved.parent), "TERM": "xterm", "NO_COLOR": "1"}
    with subprocess.Popen(
        [binary, "shell", "-d", saved], stdin=theirs, stdout=theirs, stderr=theirs, env=environment
    ) as shell:
        type_and_wait("", "sparpath> ")
        for word, completed in 20 * [("sele", "SELECT"), (":sci", ":scientificName"), ("divi", ":division")]:
            type_and_wait(word, word[-1])
            yield type_and_wait("\t", completed[len(word) :])
            type_and_wait("\x03", "\x1b[?2004h")
        shell.terminate()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary")
    parser.add_argument("data", type=Path, help="the folder of the graphs")
    args, lines = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as folder:
        saved, prefix = Path(folder, "taxonomy.sparpath"), "--prefix==http://example.org/taxonomy/"
        subprocess.run([args.binary, "build", "-d", args.data / "taxonomy.nt", prefix, "-o", saved], check=True)
        for name, measure in {"the page": on_the_page, "the shell": in_the_shell}.items():
            times = [1000 * seconds for seconds in measure(args.binary, saved)]
            lines.append([name, str(len(times)), *map(ms, [times[0], statistics.median(times), max(times[1:])])])
    table("Completion", ["in", "requests", "the first, ms", "median, ms", "the slowest other, ms"], lines)


if __name__ == "__main__":
    main()
