#!/usr/bin/env python3
"""Send the server 32 clients. A tenth of their queries run out of time, and some hang up. Linux only."""

import argparse
import http.client
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from random import Random

from serving import serving

NODES = 20_000
ENDLESS = [
    "SELECT (COUNT(*) AS ?n) { ?a ?b ?c . ?d ?e ?f . ?g ?h ?i }",
    "SELECT * { ?a ?b ?c . ?d ?e ?f . ?g ?h ?i } ORDER BY ?c",
    "SELECT * { ?a ?b ?c . ?d ?e ?f . ?g ?h ?i }",
]


def megabytes(pid):
    """Of a process and its children."""
    total = 0
    for status in Path("/proc").glob("[0-9]*/status"):
        try:
            fields = dict(line.split(":", 1) for line in status.read_text().splitlines())
        except OSError:
            continue
        if pid in (int(fields["Pid"]), int(fields["PPid"])):
            total += int(fields.get("RssAnon", "0 kB").split()[0])
    return total >> 10


def ask(address, rng, endless_share):
    start, steps = rng.randrange(NODES), rng.randrange(1, 3000)
    is_endless, hangs_up = rng.random() < endless_share, rng.random() < endless_share / 2
    query = rng.choice(ENDLESS) if is_endless else f"SELECT ?y {{ <urn:{start}> <urn:next>{{1,{steps}}} ?y }}"
    connection = http.client.HTTPConnection(address.removeprefix("http://"), timeout=60)
    try:
        connection.request("POST", "/query", query, {"Content-Type": "application/sparql-query", "Accept": "text/csv"})
        if hangs_up:
            time.sleep(rng.random() / 5)
            return "hung up"
        response = connection.getresponse()
        body = response.read().decode()
    except http.client.IncompleteRead:
        return "broken off" if is_endless else "late"
    finally:
        connection.close()
    if response.status == 503 and "limit" in body:
        return "stopped" if is_endless else "late"
    expected = ["y", *(f"urn:{(start + step) % NODES}" for step in range(1, steps + 1))]
    assert response.status == 200 and not is_endless and sorted(body.split()) == sorted(expected), (query, body[:200])
    return "right"


def crowd(address, seconds, endless_share):
    def client(seed):
        rng, end, outcomes = Random(seed), time.monotonic() + seconds, Counter()
        while time.monotonic() < end:
            outcomes[ask(address, rng, endless_share)] += 1
        return outcomes

    with ThreadPoolExecutor(32) as pool:
        return sum(pool.map(client, range(32)), Counter())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary")
    parser.add_argument("--seconds", type=float, default=60)
    args = parser.parse_args()
    with tempfile.NamedTemporaryFile("w", suffix=".nt") as ring:
        ring.writelines(f"<urn:{n}> <urn:next> <urn:{(n + 1) % NODES}> .\n" for n in range(NODES))
        ring.flush()
        with serving(args.binary, "-d", ring.name, "--timeout-s=2", "--max-memory=200M") as (address, process):
            crowd(address, 2, 0)
            time.sleep(3)
            before, outcomes = megabytes(process.pid), crowd(address, args.seconds, 0.1)
            time.sleep(3)
            after = megabytes(process.pid)
    print(f"{dict(outcomes)}; memory at rest: {before} MB before, {after} MB after")
    assert outcomes["right"] > 10 * outcomes["late"] and outcomes["stopped"] and outcomes["hung up"]
    assert after < 2 * before + 50


if __name__ == "__main__":
    main()
