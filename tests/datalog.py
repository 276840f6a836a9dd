#!/usr/bin/env python3
"""Run the Datalog programs of random nested paths on clingo, and compare their answers with sparpath's own."""

import argparse
import subprocess
from random import Random

import clingo

NODES = [f"<urn:n{number}>" for number in range(6)]
LINKS = ["<urn:p>", "<urn:p>", "<urn:q>"]
TEXTS = ['"plain"', r'"a \"quote\", a \\ and a \n"', '"plain"@en']


def test(rng, size):
    if size <= 0:
        return rng.choice([f"<urn:name> = {rng.choice(TEXTS)}", f". != {rng.choice(NODES)}", rng.choice(LINKS)])
    one, other = test(rng, size - 1), test(rng, size // 2)
    leads = f"./({path(rng, size - 1)})"
    return rng.choice([f"NOT ({one})", f"({one}) AND ({other})", f"({one}) OR ({other})", leads, leads])


def path(rng, size):
    if size <= 0:
        return rng.choice([*LINKS, *LINKS, "^<urn:q>", "_", "!<urn:p>", "VIA(NOT <urn:name>)"])
    one, other = path(rng, size - 1), path(rng, size // 2)
    repeat = rng.choice(["*", "+", "+", "?", "{2,3}", "{2,}"])
    shapes = [f"({one})/({other})", f"({one})+|{other}", f"({one}){repeat}", f"({one})[{test(rng, size - 1)}]"]
    return rng.choice([*shapes, *shapes, f"^({one})", f"({one})/GOTO({test(rng, size // 2)})"])


def answers_of(program):
    control = clingo.Control(["--warn=none", "--models=0"])
    control.add("base", [], program)
    control.ground([("base", [])])
    with control.solve(yield_=True) as solutions:
        (model,) = [model.symbols(atoms=True) for model in solutions]
    assert all(len(atom.arguments) <= 1 or atom.name == "edge" for atom in model)
    return {atom.arguments[0].string for atom in model if atom.name == "answer"}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary")
    parser.add_argument("--cases", type=int, default=300)
    args = parser.parse_args()
    telling = 0
    for seed in range(args.cases):
        rng = Random(seed)
        edges = [f"{rng.choice(NODES)} {rng.choice(LINKS)} {rng.choice(NODES)} ." for _ in range(10)]
        edges += [f"{rng.choice([*NODES, *LINKS])} <urn:name> {rng.choice(TEXTS)} ." for _ in range(4)]
        way, start = f"DISTINCT({path(rng, 1 + seed % 4)})", rng.choice([*NODES, "<urn:absent>"])
        patterns = [
            f"{start} {way} ?y",
            f"?y {way} {start}",
            f"VALUES ?x {{ {start} {rng.choice(NODES)} }} ?x {way} ?y",
            f"?x {way} ?y . ?y <urn:p>*/<urn:q> []",
        ]
        query = f"SELECT DISTINCT ?y {{ {rng.choice(patterns)} }}"

        def run(*command, query=query, data="\n".join(edges)):
            flags = [*command, "-d", "-", "--format", "nt", query]
            return subprocess.run([args.binary, *flags], input=data, capture_output=True, text=True, check=True).stdout

        expected = set(run("query").splitlines()[1:])
        assert answers_of(run("translate", "--to", "datalog", "--facts")) == expected, (seed, query, edges)
        telling += len(expected) > 1
    assert telling > args.cases / 3
    print(f"{args.cases} programs agree")


if __name__ == "__main__":
    main()
