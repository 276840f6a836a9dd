"""Spark against the Rust engine. `SPARPATH_SEEDS=10` runs ten times as many random cases."""

import os
from random import Random

import pytest
import sparpath
from pyspark.errors import PySparkException
from pyspark.sql import functions as F
from sparpath.spark import pairs, read_ntriples
from sparpath.spark.comparisons import compare

PREFIXES = {"": "urn:", "xsd": "http://www.w3.org/2001/XMLSchema#"}
NODES = [f":n{number}" for number in range(6)]
VALUES = ["1", "2", "2.0", "3e0", "'a'"]
SIGNS = ["=", "!=", "<", "<=", ">", ">="]


def snapshot(turtle):
    return sparpath.Snapshot.parse("".join(f"PREFIX {name}: <{iri}> " for name, iri in PREFIXES.items()) + turtle)


def spelled(rows):
    return sorted(tuple(map(str, row)) for row in rows)


def frame(spark, graph):
    return spark.createDataFrame(graph.query("CONSTRUCT WHERE { ?s ?p ?o }").to_arrow(typed=False))


def random_test(rng, size):
    if size <= 0:
        compared = f":v {rng.choice(SIGNS)} {rng.choice(VALUES)}"
        return rng.choice([compared, compared, f". != {rng.choice(NODES)}", ":q", ":p IN (:n0, :n1, :n2)", "true"])
    one, other, leads = random_test(rng, size - 1), random_test(rng, size // 2), f"./({random_path(rng, size - 1)})"
    return rng.choice([f"NOT ({one})", f"({one}) AND ({other})", f"({one}) OR ({other})", leads, f"NOT {leads}"])


def random_path(rng, size):
    if size <= 0:
        return rng.choice([":p", ":p", ":p", ":q", "^:p", "^:q", "_", "!(:v|^:p)", "(.)"])
    one, other = random_path(rng, size - 1), random_path(rng, size // 2)
    repeat = rng.choice(["*", "+", "+", "?", "{2}", "{2,3}", "{2,}", "{,2}", "{19}", "{17,40}"])
    shapes = [f"({one})/({other})", f"({one})|({other})", f"^({one})", f"({one}){repeat}", f"({one}){repeat}"]
    shapes += [f"({one})[{random_test(rng, size - 1)}]", f"({one}/[{random_test(rng, size // 2)}]){repeat}"]
    return rng.choice([*shapes, f"({one}) INTERSECT ({other})*", f"({one})* EXCEPT ({other})"])


@pytest.mark.filterwarnings("ignore::sparpath.SparpathWarning")
@pytest.mark.parametrize("seed", range(48 * int(os.environ.get("SPARPATH_SEEDS", 1))))
def test_random_paths(spark, seed, monkeypatch):
    monkeypatch.setattr("sparpath.spark.evaluation.MOST_BROADCAST_ROWS", [0, 0, 0, 3, 1000][seed % 5])
    rng = Random(seed)
    edges = [f"{rng.choice(NODES)} {rng.choice([':p', ':p', ':q'])} {rng.choice(NODES)} ." for _ in range(11)]
    graph = snapshot(" ".join([*edges, *(f"{node} :v {rng.choice(VALUES)} ." for node in NODES[1:])]))
    path, given = random_path(rng, 1 + seed // 4 % 3), [*rng.sample(NODES, 3), ":absent"]
    starts, ends = given if seed & 1 else None, given[1:] + [":n0"] if seed & 2 else None
    expected = set()
    for start in starts or ["?x"]:
        for end in ends or ["?y"]:
            text = f"SELECT ({start} AS ?s) ({end} AS ?o) {{ {start} DISTINCT({path}) {end} }}"
            expected.update(spelled(graph.query(text)))
    assert spelled(pairs(frame(spark, graph), path, PREFIXES, starts, ends).collect()) == sorted(expected), path


TERMS = """1, 01, 1.0, 1e0, "1"^^xsd:float, "1"^^xsd:int, "300"^^xsd:byte, -1, -2.5, 0.1, 1e-1, "0.1"^^xsd:float, 0,
    "-0"^^xsd:double, 16777217, "16777216"^^xsd:float, 9007199254740993, 9007199254740992e0, "NaN"^^xsd:double,
    123456789012345678901234567890123456789012, "INF"^^xsd:double, "-INF"^^xsd:float, "x"^^xsd:integer,
    "", "1", "a", "a\\n", "a b", "\\uFF5E", "\\U0001F600", "a"@en, "b"@en, "a"@fr, "a"@en--ltr, true, "0"^^xsd:boolean,
    "a"^^:type, :a, "2020-01-01T12:00:00Z"^^xsd:dateTime, "2020-01-01T13:00:00+01:00"^^xsd:dateTime,
    "2020-01-01T12:00:00.5"^^xsd:dateTime, "2021-01-01T00:00:00"^^xsd:dateTime, "2020-01-01"^^xsd:date,
    "2020-01-01-05:00"^^xsd:date, "1500-03-01"^^xsd:date, "2020-02-30"^^xsd:date"""
NO_CONSTANTS = '_:one, "12:00:00"^^xsd:time, "2020"^^xsd:gYear, "P1M"^^xsd:duration, "P"^^xsd:duration, <<( :a :p 1 )>>'


@pytest.mark.parametrize("sign", ["=", "!=", "<", ">="])
def test_comparisons_of_each_pair_of_terms(spark, sign):
    graph = snapshot(f":all :v {TERMS}, {NO_CONSTANTS} ; :constant {TERMS} .")
    terms = spark.createDataFrame(graph.query("SELECT ?x { :all :v ?x }").to_arrow(typed=False))
    constants = [row.x for row in graph.query("SELECT ?x { :all :constant ?x }")]
    # Each sign takes every fourth constant, unless more cases are asked for.
    for constant in constants if "SPARPATH_SEEDS" in os.environ else constants[SIGNS.index(sign) % 4 :: 4]:
        expected = spelled(graph.query(f"SELECT ?x {{ :all :v[. {sign} {constant}] ?x }}"))
        assert spelled(terms.where(compare(F.col("x"), sign, str(constant))).collect()) == expected, constant


def test_a_huge_counter_on_a_cycle(spark):
    ring = frame(spark, snapshot(" ".join(f":n{number} :p :n{(number + 1) % 7} ." for number in range(7))))
    found = pairs(ring, f":p{{{10**12}}}", PREFIXES, starts=":n0").collect()
    assert spelled(found) == [("<urn:n0>", f"<urn:n{10**12 % 7}>")]


def test_a_long_chain_with_reliable_checkpoints_and_no_python_in_its_plan(spark, tmp_path):
    chain = frame(spark, snapshot(" ".join(f":n{number} :p :n{number + 1} ." for number in range(20))))
    starts = spark.sql("SELECT '<urn:n1>' AS anything")
    spark.sparkContext.setCheckpointDir(str(tmp_path))
    try:
        found = pairs(chain, ":p+", PREFIXES, starts=starts)
        assert found.count() == 19 and list(tmp_path.rglob("part-*"))
        assert "Python" not in found._jdf.queryExecution().executedPlan().toString()
    finally:
        spark.sparkContext._jsc.sc().setCheckpointDir(None)


@pytest.mark.parametrize(
    ("path", "name"),
    [
        ("COMPLEMENT(:p)", "COMPLEMENT"),
        (":p/GOTO(:q)", "GOTO"),
        ("VIA(:q)", "VIA"),
        ("SAME(:p, :v)", "SAME"),
        ("DIFFERENT(:p)", "DIFFERENT"),
        ("LET(?v := :v, :p[:v > ?v])", "LET"),
        (":p[FILTER(true)]", "FILTER"),
        (":p[COUNT(:q) > 1]", "COUNT"),
        (":p[:v = ./:w]", "two paths"),
        (":p{| :v > 1 |}", "edge"),
        (":p[:v = ?x]", "variable"),
        (":p[:v > 'P1D'^^xsd:duration]", "xsd:duration"),
    ],
)
def test_what_is_refused(spark, path, name):
    with pytest.raises(sparpath.UnsupportedError, match=name):
        pairs(spark.sql("SELECT '' subject, '' predicate, '' object"), path, PREFIXES)


DOCUMENT = r"""# a comment

<urn:a><urn:p><urn:\u00E9>.
  _:b.1	<urn:p> "tab	\u0041\U0001F600\'\\n \" . # no comment"@EN-gb . # a comment
<urn:a> <urn:p> "s"^^<http://www.w3.org/2001/XMLSchema#string> .
<urn:a> <urn:p> "\u0001\b$1" ^^ <urn:\u0074> .
<urn:a> <urn:p> <<(_:b.1<urn:p>"x)>>"@AR--rtl)>> .
<urn:a> <urn:p> _:c.
_:c <urn:p> "plain é 😀 . "@en-gb .
_:c <urn:p> "upper"@en-GB .
_:c <urn:p> "a b"^^<urn:t> .
_:c <urn:p> "a	tab" .
"""


def test_n_triples_gets_one_spelling(spark, tmp_path):
    (tmp_path / "a.nt").write_bytes(DOCUMENT.replace("\n", "\r\n").encode())
    expected = spelled(sparpath.Snapshot.parse(DOCUMENT).query("CONSTRUCT WHERE { ?s ?p ?o }"))
    assert spelled(read_ntriples(spark, tmp_path / "a.nt").collect()) == expected and len(expected) == 10


@pytest.mark.parametrize(
    "line", ["<urn:a> <urn:p> <urn:b>", "<urn:a> <urn:p> 1 .", "<a> <urn:p> <urn:b> .", '<urn:a> <urn:p> "é" .']
)
def test_a_bad_line_fails_the_job(spark, tmp_path, line):
    (tmp_path / "bad.nt").write_text(f"<urn:a> <urn:q> <urn:b> .\n{line}\n", "latin-1")
    with pytest.raises(PySparkException, match="bad.nt: this line is not N-Triples"):
        read_ntriples(spark, tmp_path / "bad.nt").count()


def test_an_iri_with_no_brackets_fails_the_job(spark):
    good, bare = (
        spark.sql(f"SELECT '{iri}' subject, '{iri}' predicate, '{iri}' object") for iri in ("<urn:a>", "urn:a")
    )
    for triples, starts in (bare, None), (good, bare.select("subject")):
        with pytest.raises(PySparkException, match="spelled as in N-Triples"):
            pairs(triples, "<urn:a>", starts=starts).collect()


def test_a_comparison_compiles_with_the_default_settings(spark, tmp_path):
    (tmp_path / "a.nt").write_text(f'<urn:a> <urn:p> <urn:b> .\n<urn:b> <urn:v> "6"^^<{PREFIXES["xsd"]}int> .')
    session = spark.newSession()
    for key in "adaptive.enabled", "codegen.wholeStage":
        session.conf.set(f"spark.sql.{key}", "true")
    session.conf.set("spark.sql.codegen.fallback", "false")
    session.conf.set("spark.sql.codegen.factoryMode", "CODEGEN_ONLY")
    assert pairs(read_ntriples(session, tmp_path / "a.nt"), "(:p[:v > 5 AND :v != 7.5])+", PREFIXES).count() == 1
