//! `sparpath serve`, and `SERVICE` against it.

use crate::server::{Server, form, until};
use crate::{Folder, PEOPLE, endless_count, endless_sort, query, run};

const FORM: &str = "Content-Type: application/x-www-form-urlencoded";
const QUERY: &str = "Content-Type: application/sparql-query";
const UPDATE: &str = "Content-Type: application/sparql-update";
const CSV: &str = "Accept: text/csv";

#[test]
fn the_three_forms_of_a_query_give_one_answer() {
    let (server, text) =
        (Server::start(&["-d", PEOPLE]), "SELECT ?n { :bob :knows{2}/:name ?n FILTER(?n != 'é+') }");
    let encoded = form(&[("query", text)]);
    for path in ["/query", "/sparql"] {
        for reply in [
            server.send(&format!("GET {path}?{encoded}"), &[CSV], ""),
            server.send(&format!("POST {path}"), &[FORM, CSV], &encoded),
            server.send(&format!("POST {path}"), &[&format!("{QUERY}; charset=UTF-8"), CSV], text),
        ] {
            assert!(
                reply.status == 200 && reply.body == "n\r\nDan\r\n" && reply.head.contains("type: text/csv"),
                "{reply:?}"
            );
        }
    }
    let graph = server.send(
        "POST /query",
        &[QUERY, "Accept: text/turtle;q=0.5, application/n-triples"],
        "CONSTRUCT WHERE { :bob :name ?n }",
    );
    assert_eq!(graph.body, "<http://example.org/bob> <http://example.org/name> \"Bob\" .\n");
    assert!(server.query("ASK { ?x :knwos+ ?y }").head.contains("sparpath-warning: the predicate"));
    let description = server.send("GET /sparql", &["Accept: application/n-triples"], "").body;
    assert!(
        description.contains("#SPARQL11Query") && !description.contains("#SPARQL11Update"),
        "{description}"
    );
}

#[test]
fn a_bad_request_gets_its_status() {
    let server = Server::start(&["-d", PEOPLE, "--max-body", "1000"]);
    let bad = "SELECT * { ?x :knows[a :Person]+ ?y }";
    let reply = server.query(bad);
    assert_eq!((reply.status, reply.body), (400, query(&[bad]).2));
    for (status, start, headers, body) in [
        (400, "GET /query?query=ASK%7B%7D&query=ASK%7B%7D", &[][..], ""),
        (400, "GET /query?query=ASK%7B%7D%23%FF", &[], ""),
        (400, "GET /query?query=ASK%7B%7D&default-graph-uri=relative", &[], ""),
        (400, "POST /query", &[UPDATE], "CLEAR ALL"),
        (400, "POST /query", &[QUERY], "SELECT * { MATCH ALL { ?p = :ann (:knows|^:knows)+ :bob } }"),
        (403, "POST /update", &[UPDATE], "CLEAR ALL"),
        (403, "POST /query", &[QUERY], "ASK { SERVICE <urn:elsewhere> { ?s ?p ?o } }"),
        (404, "GET /stores", &[], ""),
        (405, "GET /update?update=CLEAR+ALL", &[], ""),
        (405, "PUT /query", &[], ""),
        (406, "POST /query", &[QUERY, "Accept: text/turtle"], "ASK {}"),
        (413, "POST /query", &[QUERY, "Content-Length: 1001", "Expect: 100-continue"], ""),
        (413, "POST /query", &[QUERY], &" ".repeat(20 << 20)),
        (415, "POST /query", &["Content-Type: text/plain"], "ASK {}"),
    ] {
        let reply = server.send(start, headers, body);
        assert_eq!(reply.status, status, "{start} {body:.80}: {reply:?}");
    }
}

#[test]
fn the_request_may_name_its_graphs() {
    let folder = Folder::new();
    let data = folder.with("d.trig", "PREFIX : <urn:> :g { :a :p :b } :h { :b :p :c } :i { :c :p :d }");
    let server = Server::start(&["-d", &data, "--allow-update"]);
    let ask = |text: &str, name: &str| {
        server
            .send(
                &format!("GET /query?{}", form(&[("query", text), (name, "urn:g"), (name, "urn:h")])),
                &[CSV],
                "",
            )
            .body
    };
    assert_eq!(ask("SELECT ?y FROM :i { :a :p{2,} ?y }", "default-graph-uri"), "y\r\nurn:c\r\n");
    assert_eq!(
        ask("SELECT ?g { GRAPH ?g { ?s :p ?o } } ORDER BY ?g", "named-graph-uri"),
        "g\r\nurn:g\r\nurn:h\r\n"
    );
    let using = "POST /update?using-graph-uri=urn:h&using-graph-uri=urn:i";
    assert_eq!(server.send(using, &[UPDATE], "WITH :g DELETE { ?s ?p ?o } WHERE { ?s ?p ?o }").status, 400);
    assert_eq!(server.send(using, &[UPDATE], "INSERT { ?x :far ?y } WHERE { ?x :p{2} ?y }").status, 204);
    assert_eq!(server.query("SELECT * { ?x :far ?y }").body, "x,y\r\nurn:b,urn:d\r\n");
    assert_eq!(server.update("CLEAR ALL ; LOAD <urn:elsewhere>").status, 403);
    assert_eq!(server.query("ASK { :b :far :d }").body.trim(), "true");
}

#[test]
fn clients_of_other_servers_are_understood() {
    let folder = Folder::new();
    let data = folder.with("data.trig", "<urn:a> <urn:p> 1 . <urn:g> { <urn:a> <urn:p> 2 }");
    let (server, total) =
        (Server::start(&["-d", &data]), form(&[("query", "SELECT (SUM(?o) AS ?n) { ?s ?p ?o }")]));
    let latin = ["Content-Type: application/x-www-form-urlencoded; charset=ISO-8859-1", "Accept: text/csv"];
    assert_eq!(server.send("POST /query", &latin, &total).body, "n\r\n1\r\n");
    assert_eq!(server.send("POST /query?union-default-graph", &latin, &total).body, "n\r\n3\r\n");
    assert_eq!(
        server.send("POST /query?union-default-graph&default-graph-uri=urn:g", &latin, &total).status,
        400
    );
    assert!(server.send("POST /", &[], "").head.contains("allow: get, head, options"));
    assert!(server.send("PUT /query", &[], "").head.contains("allow: get, head, post, options"));
}

#[test]
fn a_served_snapshot_outlasts_its_file() {
    let folder = Folder::new();
    let build = |text: &str| {
        assert_eq!(crate::run_with(text, &["build", "-d", "-", "-o", &folder.path("data.sparpath")]).0, 0)
    };
    build("<urn:a> <urn:p> 1 .");
    let server = Server::start(&["-d", &folder.path("data.sparpath")]);
    build("<urn:a> <urn:p> 2 .");
    assert_eq!(server.query("SELECT ?o { ?s ?p ?o }").body, "o\r\n1\r\n");
}

#[test]
fn other_sites_are_kept_out() {
    let status = |server: &Server, header: &[&str]| {
        let replies = [("/query", "query=ASK{}"), ("/update", "update=CLEAR+ALL")]
            .map(|(path, body)| server.send(&format!("POST {path}"), &[&[FORM], header].concat(), body));
        (replies[0].status, replies[1].status, replies[0].head.contains("access-control-allow-origin"))
    };
    let closed = Server::start(&["--allow-update", "--allow-host", "data.example"]);
    assert_eq!(status(&closed, &[&format!("Origin: http://{}", closed.address)]), (200, 204, false));
    assert_eq!(status(&closed, &["Host: data.example:80"]), (200, 204, false));
    assert_eq!(status(&closed, &["Host: [::1]:7878"]), (200, 204, false));
    for headers in [
        &["Origin: http://other.example"][..],
        &["Origin: null"],
        &["Host: other.example", "Origin: http://other.example"],
        &["Host: localhost.other.example"],
        &["Sec-Fetch-Site: cross-site", "Sec-Fetch-Dest: script"],
    ] {
        assert_eq!(status(&closed, headers), (403, 403, false), "{headers:?}");
    }
    let open = Server::start(&["--allow-update", "--cors", "--cors", "https://editor.example"]);
    assert_eq!(status(&open, &["Origin: http://other.example"]), (200, 403, true));
    assert_eq!(status(&open, &["Origin: https://editor.example"]), (200, 204, true));
}

#[test]
fn a_limit_stops_a_request_and_the_server_goes_on() {
    let server = Server::start(&["-d", PEOPLE, "--timeout-s", "1.5"]);
    let reply = server.query(&endless_count());
    assert!(reply.status == 503 && reply.body.contains("--timeout-s"), "{reply:?}");
    let rows = endless_count().replace("(COUNT(*) AS ?n)", "?a");
    let broken = server.query(&rows);
    assert!(
        broken.status == 200 && broken.head.contains("chunked") && !broken.body.ends_with("\r\n0\r\n\r\n")
    );
    assert!(server.query(&format!("{rows} LIMIT 10000")).body.ends_with("\r\n0\r\n\r\n"));
    assert_eq!(server.send("POST /query HTTP/1.0", &[QUERY], &rows).status, 503);

    let server = Server::start(&["-d", PEOPLE, "--max-memory", "100M"]);
    let reply = server.query(&endless_sort());
    assert!(reply.status == 503 && reply.body.contains("--max-memory"), "{reply:?}");
    assert_eq!(server.query("ASK {}").status, 200);
}

#[test]
fn a_query_ends_when_its_client_leaves() {
    let server = Server::start(&["-d", PEOPLE, "--max-queries", "1", "--timeout-s", "3600"]);
    for text in [endless_count(), endless_count().replace("(COUNT(*) AS ?n)", "?a")] {
        let mut clients = Vec::new();
        until("the one slot to be taken", || {
            clients.push(server.begin("POST /query", &[QUERY], &text));
            server.query("ASK {}").status == 503
        });
        drop(clients);
        until("the slot to be free", || server.query("ASK {}").status == 200);
    }
}

#[test]
fn each_query_sees_one_version() {
    Server::start(&["--allow-update"]).check_that_queries_see_one_version();
}

#[cfg(unix)]
#[test]
fn sigterm_ends_it_cleanly() {
    let mut server = Server::start(&["-d", PEOPLE, "--allow-update"]);
    assert_eq!(server.update("INSERT DATA { :a :b :c }").status, 204);
    let _running = server.begin("POST /query", &[QUERY], &endless_count());
    assert_eq!(server.scratch.names().len(), 1);
    crate::server::signal(&server.process, "TERM");
    assert_eq!((server.process.wait().unwrap().code(), server.scratch.names()), (Some(0), Vec::new()));
}

#[test]
fn service_and_load_reach_another_server() {
    let server = Server::start(&["-d", PEOPLE]);
    let endpoint = format!("http://{}/query", server.address);
    let text = format!("SELECT ?n {{ :bob :knows{{2}} ?y SERVICE <{endpoint}> {{ ?y :name ?n }} }}");
    assert_eq!(query(&[&text]).1, "?n\n\"Dan\"\n");
    assert_eq!(Server::start(&["-d", PEOPLE, "--allow-service"]).query(&text).body, "n\r\nDan\r\n");
    let (code, _, message) = query(&[&format!("ASK {{ SERVICE <{endpoint}> {{ ?x :knows{{2}} ?y }} }}")]);
    assert!(code == 1 && message.contains("a SERVICE is sent plain SPARQL"), "{message}");
    assert_eq!(
        query(&[&format!("SELECT ?x {{ SERVICE <{endpoint}> {{ BIND((1 + 2) * 3 AS ?x) }} }}")]).1,
        "?x\n9\n"
    );
    let failing = format!("SERVICE <http://{}/none> {{ ?x ?p ?o }}", server.address);
    for pattern in
        [failing.clone(), format!("FILTER NOT EXISTS {{ {failing} }}"), format!("MINUS {{ {failing} }}")]
    {
        let (code, _, message) = query(&[&format!("SELECT * {{ ?x :name ?n {pattern} }}")]);
        assert!(code == 1 && message.contains("404"), "{pattern}: {message}");
    }
    assert_eq!(query(&[&format!("ASK {{ {} }}", failing.replace("SERVICE", "SERVICE SILENT"))]).1, "true\n");

    let load = format!("LOAD <{endpoint}?{}>", form(&[("query", "CONSTRUCT WHERE { :bob :name ?n }")]));
    assert!(run(&["update", &load]).1.contains("\"Bob\""));
    let loading = Server::start(&["--allow-update", "--allow-load"]);
    assert_eq!(
        (loading.update(&load).status, &*loading.query("SELECT ?o { ?s ?p ?o }").body),
        (204, "o\r\nBob\r\n")
    );
    let folder = Folder::new();
    assert_eq!(
        loading
            .update(&format!("LOAD <file://{}>", folder.with("own.nt", "<urn:a> <urn:p> <urn:b> .")))
            .status,
        403
    );
}
