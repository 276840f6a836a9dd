#!/usr/bin/env python3
"""Run the W3C's cases of the Graph Store Protocol: graph_store.py BINARY FOLDER. Each gets a new server."""

import http.client
import sys
import tempfile
from pathlib import Path

from rdflib import RDF, Graph, Namespace
from rdflib.compare import isomorphic
from serving import serving

MF = Namespace("http://www.w3.org/2001/sw/DataAccess/tests/test-manifest#")
HT = Namespace("http://www.w3.org/2011/http#")
CHARS = Namespace("http://www.w3.org/2011/content#").chars
STATUS = {"OK": 200, "Created": 201, "NoContent": 204, "NotFound": 404}


def message(manifest, node, variables):
    """The headers and the body of a request or a response."""
    fields = manifest.items(first) if (first := manifest.value(node, HT.headers)) else []
    headers = {str(manifest.value(one, HT.fieldName)): str(manifest.value(one, HT.fieldValue)) for one in fields}
    body = next(manifest.objects(node, HT.body / CHARS), None)
    return headers, body and filled(body, variables)


def filled(text, variables):
    for name, value in variables.items():
        text = text.replace(name, value)
    return str(text)


def run(manifest, case, address):
    action, variables = manifest.value(case, MF.action), {}
    for request in manifest.items(manifest.value(action, HT.requests)):
        method, expected = str(manifest.value(request, HT.methodName)), manifest.value(request, HT.resp)
        path = filled(manifest.value(request, HT.absolutePath).replace("/gsp", "/store", 1), variables)
        headers, body = message(manifest, request, variables)
        connection = http.client.HTTPConnection(address.removeprefix("http://"))
        connection.request(method, path, body and body.encode(), headers)
        reply = connection.getresponse()
        content = reply.read().decode()
        connection.close()
        statuses = [STATUS[status.fragment] for status in manifest.objects(expected, MF.expectedStatus)]
        assert reply.status in statuses, (case, method, path, reply.status, content)
        if name := manifest.value(expected, MF.expectedLocation):
            variables[str(name)] = reply.headers["Location"]
        headers, body = message(manifest, expected, variables)
        assert all(reply.headers[name] == value for name, value in headers.items()), (case, reply.headers)
        if body:
            assert isomorphic(*(Graph().parse(data=text, format="turtle") for text in (content, body))), (case, content)


def main(binary, folder):
    manifest = Graph()
    for file in Path(folder).glob("manifest-*.ttl"):
        manifest.parse(file)
    cases = sorted(manifest.subjects(RDF.type, MF.GraphStoreProtocolTest))
    assert cases, f"no cases in {folder}"
    with tempfile.NamedTemporaryFile("w", suffix=".trig") as data:
        print("<urn:other> { <urn:a> <urn:b> <urn:c> }", file=data, flush=True)
        for case in cases:
            with serving(binary, "-d", data.name, "--allow-update") as (address, _):
                run(manifest, case, address)
    print(f"{len(cases)} cases of the Graph Store Protocol pass")


if __name__ == "__main__":
    main(*sys.argv[1:])
