#!/usr/bin/env python3
"""Use `sparpath shell` on a pseudo-terminal, and read its screen as a terminal would show it."""

import os
import sys
import tempfile
import time

import pexpect
import pyte

COLUMNS = 60
UP, CTRL_C, CTRL_D = "\x1b[A", "\x03", "\x04"
TRIPLES = " . ".join(f"?s{number} ?p{number} ?o{number}" for number in range(9))


class Shell:
    def __init__(self, binary, state, *flags):
        environment = os.environ | {"XDG_STATE_HOME": state, "TERM": "xterm"}
        self.process = pexpect.spawn(binary, ["shell", *flags], env=environment, dimensions=(200, COLUMNS))
        self.screen = pyte.Screen(COLUMNS, 200)
        self.stream = pyte.ByteStream(self.screen)
        self.until_prompt()

    def lines(self):
        return "\n".join(line.rstrip() for line in self.screen.display).strip().split("\n")

    def until(self, holds):
        deadline = time.monotonic() + 60
        while not holds(self.lines()):
            assert time.monotonic() < deadline, "\n".join(self.lines())
            try:
                self.stream.feed(self.process.read_nonblocking(1 << 16, 0.1))
            except pexpect.TIMEOUT:
                pass
        return self.lines()

    def until_prompt(self):
        return self.until(lambda lines: len(lines) > 1 and lines[-1] == "sparpath>")

    def type(self, keys):
        """On an empty screen."""
        self.screen.reset()
        self.stream.feed(b"sparpath> ")
        self.process.send(keys)

    def run(self, keys):
        self.type(keys + "\r")
        return self.until_prompt()

    def leave(self):
        self.process.send(CTRL_D)
        self.process.expect(pexpect.EOF)
        assert self.process.wait() == 0


def statements(shell):
    assert "PREFIX : <http://example.org/zoo/>" in "".join(shell.lines())
    shell.run("PREFIX : <http://example.org/zoo/> ;")
    shell.type("SELECT * { ?z :kindOf :k9 ;\r")
    shell.until(lambda lines: "waiting for }" in lines[-1])
    shell.process.send("rdfs:label ?a } ORDER BY ?a;\r")
    table = shell.until_prompt()[2:-1]
    assert [line.split() for line in table if "─" not in line][:3] == [
        ["?z", "?a"],
        [":k8", '"bird"'],
        [":k6", '"mammal"'],
    ]
    shell.run(".labels")
    assert any(line.startswith("bird (:k8)") for line in shell.run(UP + UP))
    assert any("help: write {2,3}" in line for line in shell.run("ASK { ?x :kindOf{3,2} ?y };"))
    pasted = shell.run("\x1b[200~.timing on\nASK {};\nASK { :k1 a :k1 };\x1b[201~")
    assert [line.split(":")[0] for line in pasted[-5:-1]] == ["true", "time", "false", "time"], pasted
    shell.run(".timing off")


def completion(shell):
    lines = shell.run("sele\t ?animal { ?an\t :kindO\t/rdfs:l\t 'bird' };")
    assert "".join(lines).startswith("sparpath> SELECT ?animal { ?animal :kindOf/rdfs:label 'bird'"), lines
    assert "robin (:k7)" in lines
    shell.type("ASK { ?x sk\t")
    shell.until(lambda lines: lines[0].endswith("skos:"))
    shell.process.send(CTRL_C)
    shell.until_prompt()
    assert any(line.startswith(".quit") for line in shell.run(".he\t"))


def tables(shell):
    wide = shell.run("SELECT ?p ?q { MATCH ANY { ?p = :k1 :kindOf+ :k9 } BIND(?p AS ?q) };")
    rule = next(place for place, line in enumerate(wide) if "─" in line)
    assert len(wide) - rule > 4 and "─" not in wide[rule + 1] and "".join(wide).count("animal") == 2, wide
    text = "'the quick brown fox jumps over the lazy dog'"
    numbers = shell.run(
        f"SELECT ({text} AS ?a) (-76.6682971234567 AS ?b) ({text} AS ?c) (39.1754001234567 AS ?d) {{}};"
    )
    assert any("-76.6682971234567" in line and "39.1754001234567" in line for line in numbers), numbers
    error = shell.run(f"ASK {{ ?x :kindOf {text} ; :kindOf{{3,2}} {text} }};")
    mark = next(place for place, line in enumerate(error) if "^^^^^" in line)
    assert error[mark - 1].index("{3,2}") == error[mark].index("^"), error
    many = "SELECT ?s { ?s a ?c . ?t a ?c };"
    assert shell.run(many)[-2].startswith("(40 of 81 rows")
    shell.run(".rows all")
    assert shell.run(many)[-2] == "(81 rows)"


def interrupts(shell):
    shell.run(".explain on")
    sum_of_lengths = "+".join(f"STRLEN(STR(?o{number}))" for number in range(9))
    shell.type(f"SELECT ?s0 {{ {TRIPLES} FILTER({sum_of_lengths} < 0) }};\r")
    shell.until(lambda lines: any("about" in line for line in lines))
    shell.process.send(CTRL_C)
    assert shell.until_prompt()[-2].endswith("error: stopped by Ctrl-C")
    shell.run(".explain off")
    shell.run(".rows 3")
    shell.type(f"SELECT ?s0 {{ {TRIPLES} }};\r")
    shell.until(lambda lines: any("─" in line for line in lines))
    shell.process.send(CTRL_C)
    assert shell.until_prompt()[-2].endswith("error: stopped by Ctrl-C")
    assert shell.run("ASK { <http://example.org/zoo/k1> a ?c };")[-2] == "true"


def main(binary):
    with tempfile.TemporaryDirectory() as state:
        shell = Shell(binary, state, "-d", "fixtures/animals.nt")
        for check in statements, completion, tables, interrupts:
            check(shell)
        shell.leave()
        shell = Shell(binary, state, "-d", "fixtures/people.ttl")
        assert "false" in shell.run(UP)
        shell.leave()
    print("the shell works")


if __name__ == "__main__":
    main(*sys.argv[1:])
