"""Loading, saving, querying and updating."""

import copy
import gzip
import pickle
import subprocess
import sys
from datetime import UTC, date, datetime
from decimal import Decimal

import pandas
import polars
import pyarrow
import pyoxigraph
import pytest
import rdflib
import sparpath
from sparpath import Literal, NamedNode, Route, Snapshot

EX = "http://example.org/"


def values(rows):
    return [tuple(None if term is None else term.value for term in row) for row in rows]


def test_rows_are_read_by_place_by_name_and_again(people):
    rows = people.query("SELECT ?count ?born { ?x :age ?count OPTIONAL { ?x :bornIn ?born } } ORDER BY ?count")
    assert (rows.variables, len(rows), bool(rows)) == (["count", "born"], 5, True)
    assert values(rows) == values(rows) == [(17, None), (29, None), (34, EX + "oslo"), (41, EX + "rome"), (52, None)]
    first = next(iter(rows))
    assert first[0] == first["count"] == first.count == sparpath.term(17)
    assert pickle.loads(pickle.dumps(first)).count.value == 17
    assert not people.query("SELECT * { ?x :age 0 }")


def test_each_form_of_query(people):
    assert people.query("ASK { :ann :knows{3} :dan }") is True
    assert people.query("ASK { :ann :knows{1} :dan }") is False
    triples = people.query("CONSTRUCT { :bob :near ?y } { :bob :knows{2} ?y }")
    assert values(triples) == [(EX + "bob", EX + "near", EX + "dan")]
    assert "search from :ann" in people.explain("SELECT * { :ann :knows+ ?y }")


def test_substitutions(people):
    text = "SELECT ?name { ?who (:knows[:age > ?min])+/:name ?name }"
    for who in NamedNode(EX + "ann"), rdflib.URIRef(EX + "ann"), pyoxigraph.NamedNode(EX + "ann"):
        assert values(people.query(text, {"min": 30, "who": who})) == [("Bob",)]
    with pytest.raises(TypeError, match="no RDF term"):
        people.query(text, {"min": object()})


@pytest.mark.parametrize(
    "value",
    [0, -(10**30), 1.5, float("inf"), True, Decimal("0.10"), "a\n\0é", date(2020, 2, 29)]
    + [datetime(2020, 1, 1, 1, 2, 3, 4), datetime(2020, 1, 1, tzinfo=UTC)],
)
def test_a_value_comes_back_as_it_went(value):
    ((term,),) = Snapshot().query("SELECT ?y { BIND(?x AS ?y) }", {"x": value})
    assert (term.value, type(term.value)) == (value, type(value))
    assert bool(term) == bool(value)
    assert pickle.loads(pickle.dumps(term)) == term == eval(repr(term), vars(sparpath))


@pytest.mark.parametrize(
    ("text", "datatype"), [("2020-01-01T00:00:00.1234567", "dateTime"), ("2020-01-01+02:00", "date"), ("x", "integer")]
)
def test_a_value_that_python_cannot_hold_stays_text(text, datatype):
    assert Literal(text, NamedNode(f"http://www.w3.org/2001/XMLSchema#{datatype}")).value == text


def test_a_route(people):
    ((route,),) = people.query("SELECT ?p { MATCH SHORTEST { ?p = :ann :knows/^:knows/:worksAt :acme } } LIMIT 1")
    assert isinstance(route, Route) and route.length == len(route) == 3
    assert [route.nodes[0].value, route.nodes[-1].value] == [EX + "ann", EX + "acme"]
    assert [step.is_backward for step in route.steps] == [False, True, False]
    assert [step.reifier is None for step in route.steps] == [False, False, True]
    assert Route(route.value) == route == pickle.loads(pickle.dumps(route))
    assert len(people.query("SELECT * { VALUES ?x { 1 } BIND(?p AS ?q) UNNEST ?q AS (?i) }", {"p": route})) == 3


def test_files_and_folders(tmp_path):
    (tmp_path / "a.ttl").write_text("PREFIX e: <urn:> e:a e:p e:b .")
    (tmp_path / "b.nt.gz").write_bytes(gzip.compress(b"<urn:b> <urn:p> <urn:c> ."))
    for graph in Snapshot.load(tmp_path), Snapshot.load(tmp_path.iterdir()):
        assert graph.query("ASK { e:a e:p{2} e:c }") and graph.prefixes == {"e": "urn:"}
    named = Snapshot.load(named_graphs={"urn:g": tmp_path / "a.ttl"})
    assert values(named.query("SELECT ?g { GRAPH ?g { ?s ?p ?o } }")) == [("urn:g",)]
    assert named.query("ASK { ?s ?p ?o }", union_default_graph=True)


def test_saving_and_updating(people, tmp_path):
    file, before, old_rows = tmp_path / "p.sparpath", copy.copy(people), people.query("SELECT * { ?x :name ?n }")
    people.update("DELETE WHERE { ?x :name ?n }")
    assert len(people) == len(before) - 5 and len(old_rows) == 5
    people.save(file)
    Snapshot.open(file).update("CLEAR ALL")
    assert len(Snapshot.open(file)) == len(Snapshot.load(file)) == len(people)
    reader = Snapshot.open(file, in_place=True)
    Snapshot.open(file, in_place=True).update("INSERT DATA { :zoe :knows :ann }")
    assert reader.query("ASK { :zoe :knows+ :dan }")
    with pytest.raises(sparpath.QueryError):
        reader.update("CLEAR ALL ; DROP GRAPH <urn:none>")
    assert len(reader) == len(people) + 1


def test_a_build(root, people, tmp_path):
    built = Snapshot.build(root / "fixtures/people.ttl", output=tmp_path / "p.sparpath", max_memory=1 << 28)
    assert len(built) == len(Snapshot.open(tmp_path / "p.sparpath")) == len(people)


def test_errors(people, root):
    with pytest.raises(sparpath.ParseError, match=r"(?s)query:2:10.*help: write \{2,3\}") as caught:
        people.query("ASK {\n?x :knows{3,2} ?y }")
    assert pickle.loads(pickle.dumps(caught.value)).line == 2
    with pytest.raises(sparpath.LoadError, match="final"):
        Snapshot.load(root / "fixtures/inputs/refused/missing-final-dot.ttl")
    with pytest.raises(sparpath.QueryError, match="substitutions names"):
        people.query("ASK {}", {"typo": 1})
    with pytest.raises(ValueError, match="not an RDF file"):
        people.save("people.ttl")
    with pytest.raises(TypeError):
        sparpath.term(pandas.NaT)
    with pytest.raises(FileNotFoundError):
        Snapshot.load("no such file")
    with pytest.raises(sparpath.SnapshotError):
        Snapshot.open(root / "fixtures/people.ttl")
    with pytest.raises(sparpath.QueryError, match="infinite"):
        people.query("SELECT * { MATCH ALL { ?p = :ann :knows+ :dan } }")
    with pytest.raises(sparpath.QueryError, match="memory"):
        people.query("SELECT * { ?a ?b ?c . ?d ?e ?f . ?g ?h ?i . ?j ?k ?l } ORDER BY ?l", max_memory=1 << 20)


def test_a_warning_points_at_the_caller(people):
    with pytest.warns(sparpath.SparpathWarning, match="nearest that does is <http://example.org/knows>") as caught:
        people.query("ASK { ?x :knwos+ ?y }")
    assert [warning.filename for warning in caught] == [__file__]
    with pytest.warns(sparpath.SparpathWarning, match="skipped"):
        assert len(Snapshot.parse("<urn:a> <urn:p> <urn:b> .\n<urn:a> oops .\n", format="nt", lenient=True)) == 1


TRIG = """PREFIX e: <urn:> e:a e:p _:b . _:b e:p "x\\n\\"y"@en, 1.5 . e:g { e:a e:q e:b }"""
ASKED = """ASK { <urn:a> <urn:p>{2} 1.5, "x\\n\\"y"@en GRAPH <urn:g> { <urn:a> <urn:q> <urn:b> } }"""


def test_data_of_other_libraries():
    store = pyoxigraph.Store()
    store.load(TRIG, pyoxigraph.RdfFormat.TRIG)
    dataset = rdflib.Dataset()
    dataset.parse(data=TRIG, format="trig")
    for graph in Snapshot.from_pyoxigraph(store), Snapshot.from_rdflib(dataset):
        assert len(graph) == 4 and graph.query(ASKED)
    assert Snapshot.from_rdflib(rdflib.Graph().parse(data="@prefix e: <urn:e:> . e:a e:p 1 .")).query(
        "ASK { e:a e:p 1 }"
    )


@pytest.mark.parametrize("make", [dict, pandas.DataFrame, polars.DataFrame, pyarrow.table])
def test_a_frame_of_edges(make):
    frame = make({"source": ["a", "b c", "a", "a"], "target": ["b c", "d", "d", "d"], "km": [1, 2, 9, 7]})
    text = "SELECT ?km { MATCH BEST 3 { ?p = :a :edge+ :d MINIMIZE(SUM(?p, {| :km |}) AS ?km) } } ORDER BY ?km"
    assert values(Snapshot.from_edges(frame).query(text)) == [(3,), (7,), (9,)]
    with pytest.raises(ValueError, match="no column 'from'"):
        Snapshot.from_edges(frame, "from")


def test_results_show_as_tables():
    rows = Snapshot.parse("PREFIX : <urn:> :a :p '<b>' .").query("SELECT ?s ?o { ?s ?p ?o }")
    assert repr(rows).splitlines() == ["?s  ?o", "──  ─────", ':a  "<b>"', "(1 row)"]
    assert "&lt;b&gt;" in rows._repr_html_() and "<b>" not in rows._repr_html_()


def test_the_stubs_match_the_native_module(tmp_path):
    subprocess.run([sys.executable, "-m", "mypy.stubtest", "sparpath._native"], cwd=tmp_path, check=True)
