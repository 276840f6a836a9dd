//! `SERVICE` and `LOAD`, against servers as they are.

use oxigraph::io::RdfFormat;
use oxigraph::sparql::results::{QueryResultsFormat, QueryResultsSerializer};
use oxigraph::sparql::{QueryResults, SparqlEvaluator};
use oxigraph::store::Store;

use crate::endpoint::{Endpoint, Request, response};
use crate::{Folder, run, run_in, run_with};

const JSON: &str = "Content-Type: application/sparql-results+json\r\n";
const XML: &str = "Content-Type: application/sparql-results+xml\r\n";
const TSV: &str = "Content-Type: text/tab-separated-values\r\n";
const ONE_ROW: &str =
    r#"{"head": {"vars": ["x"]}, "results": {"bindings": [{"x": {"type": "literal", "value": "v"}}]}}"#;

/// Answers each query with oxigraph alone.
fn evaluating(turtle: &str) -> impl FnMut(&Request) -> Vec<u8> + use<> {
    let store = Store::new().unwrap();
    store.load_from_slice(RdfFormat::Turtle, turtle).unwrap();
    move |request| {
        let results = SparqlEvaluator::new().parse_query(&request.query).unwrap().on_store(&store).execute();
        let Ok(QueryResults::Solutions(rows)) = results else { return response(400, "", "") };
        let serializer = QueryResultsSerializer::from_format(QueryResultsFormat::Json);
        let mut writer =
            serializer.serialize_solutions_to_writer(Vec::new(), rows.variables().to_vec()).unwrap();
        rows.for_each(|row| writer.serialize(&row.unwrap()).unwrap());
        response(200, JSON, writer.finish().unwrap())
    }
}

/// The rows without their header, or the error.
fn outcome((code, rows, message): (i32, String, String)) -> Result<String, String> {
    assert!(code <= 1, "{message}");
    if code == 0 { Ok(rows.lines().skip(1).collect::<Vec<_>>().join(", ")) } else { Err(message) }
}

fn on(data: &str, query: &str) -> Result<String, String> {
    outcome(run_with(data, &["query", "-d", "-", &format!("PREFIX : <urn:> {query}")]))
}

fn service(iri: &str, environment: &[(&str, &str)]) -> Result<String, String> {
    outcome(run_in(environment, "", &["query", &format!("SELECT ?x {{ SERVICE <{iri}> {{ ?s ?p ?x }} }}")]))
}

fn canned(headers: &str, body: &str) -> Endpoint {
    let response = response(200, headers, body);
    Endpoint::start(move |_| response.clone())
}

fn json(term: &str) -> String {
    format!(
        r#"{{"results": {{"distinct": false, "bindings": [{{"other": null, "x": {term}}}]}}, "head": {{"vars": ["x"]}}}}"#
    )
}

fn xml(term: &str) -> String {
    format!(
        "<?xml version='1.0'?><sparql><head><variable name='x'/></head>\n<results><result><binding name='x'>{term}</binding></result></results></sparql>"
    )
}

#[test]
fn each_kind_of_term_is_read() {
    let uri = r#"{"type": "uri", "value": "urn:a"}"#;
    for (headers, body, expected) in [
        (JSON, json(r#"{"value": "01", "type": "typed-literal", "datatype": "urn:t"}"#), r#""01"^^<urn:t>"#),
        (
            JSON,
            json(r#"{"type": "literal", "value": "a", "xml:lang": "EN", "its:dir": "rtl"}"#),
            r#""a"@en--rtl"#,
        ),
        (JSON, json(r#"{"type": "uri", "value": "urn:a[1]"}"#), "<urn:a[1]>"),
        (
            JSON,
            json(&format!(
                r#"{{"type": "triple", "value": {{"object": {uri}, "predicate": {uri}, "subject": {uri}}}}}"#
            )),
            "<<( <urn:a> <urn:a> <urn:a> )>>",
        ),
        (XML, xml("<literal xml:lang='en'> a&amp;<![CDATA[<]]><!-- -->\r\n</literal>"), r#"" a&<\n"@en"#),
        (XML, xml("<literal/>"), r#""""#),
        (
            XML,
            xml(
                "<triple><subject><uri>urn:a</uri></subject><predicate><uri>urn:p</uri></predicate><object><literal>b</literal></object></triple>",
            ),
            r#"<<( <urn:a> <urn:p> "b" )>>"#,
        ),
        (TSV, "?p\t?x\n\t<urn:a>\n".to_owned(), "<urn:a>"),
    ] {
        assert_eq!(service(&canned(headers, &body).iri, &[]).as_deref(), Ok(expected), "{body}");
    }
}

#[test]
fn a_reply_that_is_not_whole_fails_the_query() {
    let fails = |reply: Vec<u8>| {
        let shown = format!("{:.300}", String::from_utf8_lossy(&reply));
        let message = service(&Endpoint::start(move |_| reply.clone()).iri, &[]).expect_err(&shown);
        assert!(message.contains("SERVICE <http://127.0.0.1:"), "{message}");
    };
    for (headers, body) in [(JSON, ONE_ROW.to_owned()), (XML, xml("<uri>urn:a</uri>"))] {
        (0..body.len()).rev().step_by(9).for_each(|length| fails(response(200, headers, &body[..length])));
    }
    for marked in ["X-SQL-State: S1TAT\r\n", "X-SPARQL-MaxRows: 1\r\n"] {
        fails(response(200, &format!("{JSON}{marked}"), ONE_ROW));
    }
    fails(response(206, JSON, ONE_ROW));
    fails(response(200, JSON, format!("{ONE_ROW} java.util.concurrent.TimeoutException")));
    fails(response(200, JSON, r#"{"head": {}, "boolean": true}"#));
    fails(response(200, JSON, json(r#"{"type": "uri"}"#)));
    fails(response(200, JSON, json(&r#"{"type": "triple", "value": {"object": "#.repeat(20_000))));
    fails(response(200, XML, xml(&"<triple><object>".repeat(20_000))));
    fails(response(200, TSV, format!("?x\n{}\n", "<<( <urn:a> <urn:p> ".repeat(20_000))));
    fails(response(200, TSV, "?x\n12"));
    fails(response(200, "Content-Type: text/html\r\n", "<html/>"));
    fails(format!("HTTP/1.1 200 OK\r\n{TSV}Content-Length: 99\r\n\r\n?x\n1\n").into());
    fails(format!("HTTP/1.1 200 OK\r\n{TSV}Transfer-Encoding: chunked\r\n\r\n5\r\n?x\n1\n\r\n").into());
}

#[test]
fn blank_nodes_of_different_replies_stay_apart() {
    let row = r#"{"x": {"type": "bnode", "value": "nodeID://b0"}}"#;
    for (headers, body) in [
        (JSON, format!(r#"{{"results": {{"bindings": [{row}, {row}]}}}}"#)),
        (TSV, "?x\n_:b0\n_:b0\n".to_owned()),
    ] {
        let remote = format!("SERVICE <{}> {{ ?x :q ?o }}", canned(headers, &body).iri);
        let query = format!(
            "SELECT (COUNT(?x) AS ?a) (COUNT(DISTINCT ?x) AS ?b) {{ {{ ?x :p 1 }} UNION {{ {remote} }} UNION {{ {remote} }} }}"
        );
        assert_eq!(on("_:b0 <urn:p> 1 .", &query).as_deref(), Ok("5\t3"));
    }
}

#[test]
fn bound_values_are_sent_in_batches() {
    let subjects = |count: usize, predicate: &str| {
        (0..count).map(|n| format!("<urn:s{n}> <urn:{predicate}> {n} .\n")).collect::<String>()
    };
    let (endpoint, local) = (
        Endpoint::start(evaluating(&subjects(2000, "q"))),
        subjects(50, "p") + "<urn:none> <urn:p> 0 . [] <urn:p> 0 .",
    );
    for (pattern, count) in [
        ("$", "50"),
        ("OPTIONAL { $ }", "52"),
        ("FILTER EXISTS { $ }", "50"),
        ("FILTER NOT EXISTS { $ }", "2"),
        ("MINUS { $ }", "2"),
    ] {
        let pattern = pattern.replace('$', &format!("SERVICE <{}> {{ ?s :q ?v }}", endpoint.iri));
        assert_eq!(
            on(&local, &format!("SELECT (COUNT(*) AS ?n) {{ ?s :p ?o {pattern} }}")).as_deref(),
            Ok(count),
            "{pattern}"
        );
        let requests = endpoint.take_requests();
        assert!(
            requests.len() <= 5 && requests.iter().all(|request| request.query.contains("VALUES")),
            "{pattern}: {requests:?}"
        );
    }
    let mut evaluate = evaluating(&subjects(60, "q"));
    let old = Endpoint::start(move |request| {
        if request.query.contains("VALUES") { response(400, "", "") } else { evaluate(request) }
    });
    assert_eq!(
        on(&local, &format!("SELECT (COUNT(*) AS ?n) {{ ?s :p ?o SERVICE <{}> {{ ?s :q ?v }} }}", old.iri))
            .as_deref(),
        Ok("50")
    );
}

#[test]
fn a_service_keeps_its_meaning() {
    let [one, two] =
        ["<urn:a> <urn:p> 1, 2 .", "<urn:a> <urn:p> 3 ."].map(|data| Endpoint::start(evaluating(data)).iri);
    let (data, broken) =
        (format!("<urn:d> <urn:at> <{one}>, <{two}> ."), Endpoint::start(|_| response(500, "", "")).iri);
    for (query, expected) in [
        ("SELECT ?x { :d :at ?e SERVICE ?e { :a :p ?x } } ORDER BY ?x".to_owned(), Some("1, 2, 3")),
        ("SELECT ?x { SERVICE ?e { :a :p ?x } :d :at ?e } ORDER BY ?x".to_owned(), Some("1, 2, 3")),
        (
            format!("SELECT (COUNT(*) AS ?n) {{ SERVICE <{one}> {{ SELECT DISTINCT * {{ :a :p [] }} }} }}"),
            Some("1"),
        ),
        (format!("SELECT (COUNT(*) AS ?n) {{ SERVICE <{one}> {{ :a :p [] }} }}"), Some("2")),
        (
            format!("SELECT (COUNT(*) AS ?n) {{ ?d :at ?e SERVICE SILENT <{broken}> {{ ?d :p ?x }} }}"),
            Some("2"),
        ),
        (
            format!(
                "SELECT ?d {{ ?d :at ?e SERVICE SILENT <{broken}> {{ ?d :p ?x }} FILTER NOT EXISTS {{ SERVICE <{broken}> {{ ?d :q ?y }} }} }}"
            ),
            None,
        ),
    ] {
        assert_eq!(on(&data, &query).ok().as_deref(), expected, "{query}");
    }
}

#[test]
fn redirects_and_waits_are_followed_within_limits() {
    let mut is_busy = true;
    let endpoint = Endpoint::start(move |request| match request.target.trim_start_matches('/') {
        "new" if request.query.is_empty() => response(400, "", ""),
        "busy" if std::mem::take(&mut is_busy) => {
            response(429, "Retry-After: Thu, 01 Jan 1970 00:00:00 GMT\r\n", "")
        }
        "new" | "busy" | "result" => response(200, JSON, ONE_ROW),
        "always-busy" => response(503, "Retry-After: 0\r\n", ""),
        "closed" => response(503, "Retry-After: 86400\r\n", ""),
        "loop" => response(302, "Location: loop\r\n", ""),
        "file" => response(302, "Location: file:///data.ttl\r\n", ""),
        "303" => response(303, "Location: result\r\n", ""),
        status => response(status.parse().unwrap(), "Location: new\r\n", ""),
    });
    for path in ["301", "302", "303", "307", "308", "busy"] {
        assert_eq!(service(&format!("{}/{path}", endpoint.iri), &[]).as_deref(), Ok("\"v\""), "{path}");
        assert_eq!(endpoint.take_requests().len(), 2);
    }
    for (path, words, requests) in [
        ("loop", "more than 10", 11),
        ("file", "only http:", 1),
        ("always-busy", "503", 6),
        ("closed", "503", 1),
    ] {
        assert!(service(&format!("{}/{path}", endpoint.iri), &[]).unwrap_err().contains(words), "{path}");
        assert_eq!(endpoint.take_requests().len(), requests);
    }
}

#[test]
fn proxies_are_chosen_as_curl_does() {
    let (direct, proxy) = (canned(JSON, ONE_ROW), canned(JSON, ONE_ROW));
    let (target, through) =
        (format!("{}/sparql?a=b", direct.iri), &*proxy.iri.replace("//", "//user:secret@"));
    for (environment, is_proxied) in [
        (&[("http_proxy", through)][..], true),
        (&[("ALL_PROXY", through), ("no_proxy", "localhost")], true),
        (&[("https_proxy", through)], false),
        (&[("http_proxy", "")], false),
        (&[("http_proxy", through), ("no_proxy", "localhost, 127.0.0.1")], false),
        (&[("http_proxy", through), ("NO_PROXY", "127.0.0.0/8")], false),
        (&[("http_proxy", through), ("no_proxy", "*")], false),
    ] {
        assert_eq!(service(&target, environment).as_deref(), Ok("\"v\""));
        let (directly, by_proxy) = (direct.take_requests(), proxy.take_requests());
        assert_eq!(
            (directly.len(), by_proxy.len()),
            (usize::from(!is_proxied), usize::from(is_proxied)),
            "{environment:?}"
        );
        assert!(by_proxy.iter().all(|request| request.target == target
            && request.head.contains("Basic dXNlcjpzZWNyZXQ=")
            && !request.query.is_empty()));
    }
    assert!(service(&target.replace("http:", "https:"), &[("HTTPS_PROXY", through)]).is_err());
    assert!(proxy.take_requests()[0].head.starts_with("CONNECT 127.0.0.1:"));
    assert!(
        service(&target, &[("all_proxy", &proxy.iri.replace("http", "socks5"))])
            .unwrap_err()
            .contains("no_proxy")
    );
}

#[test]
fn https_trusts_the_authorities_that_are_named() {
    let ((endpoint, certificate), folder) =
        (Endpoint::start_secure(|_| response(200, JSON, ONE_ROW)), Folder::new());
    assert!(service(&endpoint.iri, &[]).unwrap_err().contains("SSL_CERT_FILE"));
    assert!(
        service(&endpoint.iri, &[("SSL_CERT_FILE", &folder.with("none.pem", ""))])
            .unwrap_err()
            .contains("no certificate")
    );
    assert_eq!(
        service(&endpoint.iri, &[("SSL_CERT_FILE", &folder.with("site.pem", certificate))]).as_deref(),
        Ok("\"v\"")
    );
}

#[test]
fn load_reads_a_document_as_its_address_and_headers_say() {
    let endpoint = Endpoint::start(|request| {
        match &*request.target {
        "/old/data" => response(301, "Location: /caf%C3%A9/data\r\n", ""),
        "/caf%C3%A9/data" => response(200, "Content-Type: text/turtle; charset=ISO-8859-1\r\n", "<a> <urn:p> 'é' ."),
        "/cut" => b"HTTP/1.1 200 OK\r\nContent-Length: 99\r\n\r\n<urn:a> <urn:p> <urn:b> .\n".to_vec(),
        _ => response(
            200,
            "Content-Type: application/rdf+xml; charset=\"ISO-8859-1\"\r\n",
            b"<r:RDF xmlns:r='http://www.w3.org/1999/02/22-rdf-syntax-ns#' xmlns:u='urn:'><r:Description r:about='urn:a' u:p='\xE9'/></r:RDF>",
        ),
    }
    });
    let (folder, site) = (Folder::new(), &endpoint.iri);
    let file = folder.with("my data.ttl", "<urn:a> <urn:p> 'é' .").replace(' ', "%20");
    let load = |iri: &str| run(&["update", "--output-format", "nt", &format!("LOAD <{iri}>")]);
    for (iri, subject) in [
        (format!("{site}/old/data"), format!("{site}/caf%C3%A9/a")),
        (format!("{site}/café/data#part"), format!("{site}/café/a")),
        (format!("{site}/xml"), "urn:a".to_owned()),
        (format!("file:{file}"), "urn:a".to_owned()),
        (format!("FILE://localhost{file}"), "urn:a".to_owned()),
    ] {
        assert_eq!(load(&iri), (0, format!("<{subject}> <urn:p> \"é\" .\n"), String::new()));
    }
    assert_eq!(load(&format!("{site}/cut")).0, 1);
}
