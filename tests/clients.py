#!/usr/bin/env python3
"""Use the server from curl, SPARQLWrapper and rdflib, on a database that pyoxigraph wrote. It needs `rocksdb`."""

import subprocess
import sys
import tempfile

import pyoxigraph
import SPARQLWrapper
from rdflib import Graph, Literal, Namespace
from rdflib.plugins.stores.sparqlstore import SPARQLStore, SPARQLUpdateStore
from serving import serving

EX = Namespace("http://example.org/")
PREFIX = f"PREFIX : <{EX}> "
NESTED = PREFIX + "SELECT ?name { :ann (:knows[:worksAt]){1,3}/:name ?name } ORDER BY ?name"


def output(*command):
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def with_curl(address):
    curl = ["curl", "--silent", "--fail", "--noproxy", "*", "-H", "Accept: text/csv", f"{address}/query"]
    for form in (
        ["--get", "--data-urlencode", f"query={NESTED}"],
        ["--data-urlencode", f"query={NESTED}"],
        ["-H", "Content-Type: application/sparql-query", "--data-binary", NESTED],
    ):
        assert output(*curl, *form).split() == ["name", "Bob", "Cat"]


def with_sparqlwrapper(address):
    client = SPARQLWrapper.SPARQLWrapper(f"{address}/sparql")
    for method in (SPARQLWrapper.GET, SPARQLWrapper.POST):
        client.setMethod(method)
        client.setQuery(NESTED)
        client.setReturnFormat(SPARQLWrapper.JSON)
        assert [row["name"]["value"] for row in client.queryAndConvert()["results"]["bindings"]] == ["Bob", "Cat"]
        client.setReturnFormat(SPARQLWrapper.XML)
        assert len(client.queryAndConvert().getElementsByTagName("result")) == 2
    client.setQuery(PREFIX + "INSERT { :bob :near ?y } WHERE { :bob :knows{2} ?y }")
    client.query()
    client.setQuery(PREFIX + "CONSTRUCT WHERE { ?x :near ?y }")
    assert list(client.queryAndConvert()) == [(EX.bob, EX.near, EX.dan)]


def with_rdflib(address):
    assert [str(row.name) for row in SPARQLStore(f"{address}/query").query(NESTED)] == ["Bob", "Cat"]
    graph = Graph(SPARQLUpdateStore(f"{address}/query", f"{address}/update", autocommit=False), identifier=EX.notes)
    graph.add((EX.a, EX.says, Literal("grüß", lang="de")))
    graph.add((EX.a, EX.next, EX.a))
    graph.update(PREFIX + "INSERT { ?x :loops true } WHERE { ?x :next+ ?x }")
    graph.commit()
    assert set(graph.objects(EX.a)) == {Literal("grüß", lang="de"), EX.a, Literal(True)}
    graph.remove((None, EX.says, None))
    graph.commit()
    assert len(graph) == 2


def main(binary):
    with tempfile.TemporaryDirectory() as database:
        store = pyoxigraph.Store(database)
        store.load(path="fixtures/people.ttl")
        del store
        assert output(binary, "query", "--location", database, NESTED).split() == ["?name", '"Bob"', '"Cat"']
        with serving(binary, "--location", database, "--allow-update") as (address, _):
            for client in (with_curl, with_sparqlwrapper, with_rdflib):
                client(address)
        assert pyoxigraph.Store(database).query(PREFIX + "ASK { :bob :near :dan GRAPH :notes { :a :loops true } }")
    print("curl, SPARQLWrapper, rdflib and pyoxigraph agree")


if __name__ == "__main__":
    main(sys.argv[1])
