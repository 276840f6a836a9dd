#!/usr/bin/env python3
"""Build a generated graph of any size from a pipe, in bounded memory, and query and update it. Answers are checked.

Each thing has a parent, a label, a class, a year, and a link to a random thing that was made no later.
"""

import argparse
import os
import random
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from report import ms, table

BASE = "http://example.org/large/"
BLOCK = 20_000
TRIPLES_PER_THING = 5
CLASSES = 100


def lines(blocks: int) -> Iterator[bytes]:
    """The things `b{block}_{number}`. Those of a block form a tree, whose root hangs from a leaf of an earlier block."""
    chooser, names, pieces = random.Random(1), [str(block).encode() for block in range(blocks)], []
    for number in range(BLOCK):
        thing = f"<{BASE}b@_{number}>"
        text = (
            f"{thing} <{BASE}link> <{BASE}b@_{chooser.randrange(BLOCK)}> .\n"
            f'{thing} <{BASE}label> "thing {number} of @" .\n'
            f"{thing} <{BASE}class> <{BASE}c{number % CLASSES}> .\n"
            f'{thing} <{BASE}year> "{1000 + number % 1000}"^^<http://www.w3.org/2001/XMLSchema#integer> .\n'
            f"{thing} <{BASE}parent> <{BASE}b@_{(number - 1) // 4 % BLOCK}> .\n"
        )
        pieces += [piece for part in text.encode().split(b"@") for piece in (part, b"")]
    stride = len(pieces) // BLOCK
    for block in range(blocks):
        for place in range(1, stride - 1, 2):
            pieces[place::stride] = [names[block]] * BLOCK
        pieces[3::stride] = [names[int(chooser.random() * (block + 1))] for _ in range(BLOCK)]
        pieces[stride - 3] = names[(block - 1) // 4] if block else b"root"
        yield b"".join(pieces)


def questions(blocks: int) -> dict[str, tuple[str, int]]:
    """Each with the count that it must give."""

    def depth(number: int) -> int:
        return 1 + depth((number - 1) // 4) if number else 0

    def size(block: int) -> int:
        return BLOCK + sum(size(4 * block + child) for child in range(1, 5)) if block < blocks else 0

    last, middle = blocks - 1, blocks // 300
    return {
        "one label": (f":b{last}_7 :label 'thing 7 of {last}'", 1),
        "a lineage": (f":b{last}_7 :parent+ ?y", depth(7) + 1 + depth(last) * (depth(BLOCK - 1) + 1)),
        "a subtree": (f"?x :parent* :b{middle}_0", size(middle)),
        "one class in that subtree": (f"?x :parent* :b{middle}_0 ; :class :c1", size(middle) // CLASSES),
        "the whole tree": ("?x :parent* :b0_0", blocks * BLOCK),
        "all links to a year": ("?x :link/:year ?year", blocks * BLOCK),
    }


def build(binary: str, blocks: int, file: Path, source: Path | None, *flags: str) -> list[str]:
    """A row of the table. Without a source, the generator shares the cores with the build."""
    free = [shutil.disk_usage(file.parent).free]
    start = time.perf_counter()
    process = subprocess.Popen([binary, "build", "-d", source or "-", "-o", file, *flags], stdin=subprocess.PIPE)
    is_over = threading.Event()

    def watch_disk() -> None:
        while not is_over.wait(0.2):
            free.append(shutil.disk_usage(file.parent).free)

    threading.Thread(target=watch_disk, daemon=True).start()
    assert process.stdin
    with process.stdin as pipe:
        pipe.writelines([] if source else lines(blocks))
    _, status, usage = os.wait4(process.pid, 0)
    seconds, triples = time.perf_counter() - start, blocks * BLOCK * TRIPLES_PER_THING
    is_over.set()
    if status:
        sys.exit("the build has failed")
    saved = file.stat().st_size
    disk = [f"{size / triples:.1f}" for size in (saved, max(saved, free[0] - min(free)))]
    return [" ".join(flags) or "the default", f"{seconds:,.1f}", f"{usage.ru_maxrss * 1024 / 1e6:,.0f}", *disk]


def timed(binary: str, command: str, file: Path, text: str, *flags: str) -> tuple[str, str]:
    """The output and the time of a whole process."""
    start = time.perf_counter()
    output = subprocess.check_output([binary, command, "-d", file, f"PREFIX : <{BASE}> {text}", *flags], text=True)
    return output, ms(1000 * (time.perf_counter() - start))


def from_the_disk(file: Path) -> None:
    with file.open("rb") as opened:
        os.posix_fadvise(opened.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def ask(binary: str, file: Path, blocks: int) -> Iterator[list[str]]:
    for name, (pattern, count) in questions(blocks).items():
        from_the_disk(file)
        runs = [timed(binary, "query", file, f"SELECT (COUNT(*) AS ?n) {{ {pattern} }}") for _ in range(2)]
        if any(output.split() != ["?n", str(count)] for output, _ in runs):
            sys.exit(f"{name}: {runs}, not {count}")
        yield [name, f"{count:,}", *(taken for _, taken in runs)]
    from_the_disk(file)
    updates = [f"INSERT DATA {{ :new{number} :parent :b0_7 }}" for number in range(2)]
    yield ["insert one triple", "", *(timed(binary, "update", file, text, "--in-place")[1] for text in updates)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary")
    parser.add_argument("--millions", type=int, default=35, help="of triples")
    parser.add_argument("--max-memory", default="500MB")
    parser.add_argument("--compare", action="store_true", help="build from a file, and with the default memory too")
    args = parser.parse_args()
    blocks = args.millions * 1_000_000 // (BLOCK * TRIPLES_PER_THING)
    with tempfile.TemporaryDirectory() as work:
        limits = [["--max-memory", args.max_memory], *([[]] if args.compare else [])]
        files = [Path(work, f"{number}.sparpath") for number in range(len(limits))]
        source = Path(work, "large.nt") if args.compare else None
        if source:
            with source.open("wb") as text:
                text.writelines(lines(blocks))
            os.sync()
        rows = (build(args.binary, blocks, file, source, *flags) for file, flags in zip(files, limits, strict=True))
        header = ["memory", "s", "peak MB", "bytes a triple", "most on the disk"]
        table(f"Building {args.millions:,} million triples", header, rows)
        for file, flags in zip(files, limits, strict=True):
            header = ["whole process", "count", "from the disk, ms", "again, ms"]
            table(f"Built with {' '.join(flags) or 'the default'}", header, ask(args.binary, file, blocks))


if __name__ == "__main__":
    main()
