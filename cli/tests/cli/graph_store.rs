//! The Graph Store Protocol of `sparpath serve`, and its bearer token.

use crate::server::Server;
use crate::{Folder, PEOPLE, run};

const TURTLE: &str = "Content-Type: text/turtle";
const N_QUADS: &str = "Content-Type: application/n-quads";

impl Server {
    /// The status of a `GET`, and the sorted lines of the graph.
    fn graph(&self, target: &str) -> (u16, String) {
        let reply = self.send(&format!("GET {target}"), &["Accept: application/n-triples"], "");
        let mut lines = Vec::from_iter(reply.body.lines().filter(|_| reply.status == 200));
        lines.sort_unstable();
        (reply.status, lines.concat())
    }

    /// Puts, extends, replaces and deletes a graph that is not there yet.
    pub fn check_the_life_of_a_graph(&self) {
        let (target, line) = ("/store?graph=http://g.example/a", |name| {
            format!("<urn:s> <urn:p> <http://g.example/{name}> .")
        });
        let send =
            |method: &str, body: &str| self.send(&format!("{method} {target}"), &[TURTLE], body).status;
        assert_eq!([send("GET", ""), send("HEAD", ""), send("DELETE", "")], [404; 3]);
        assert_eq!([send("PUT", "<urn:s> <urn:p> <x> ."), send("POST", "<urn:s> <urn:p> <y> .")], [201, 204]);
        assert_eq!(self.graph(target), (200, line("x") + &line("y")));
        // A body that fails halfway changes nothing.
        assert_eq!(
            [send("PUT", "<urn:s> <urn:p> <z> . <urn:s>"), send("POST", "<urn:s> <urn:p> <z> . <")],
            [400; 2]
        );
        assert_eq!(self.graph(target), (200, line("x") + &line("y")));
        assert_eq!((send("PUT", "<urn:s> <urn:p> <z> ."), self.graph(target)), (204, (200, line("z"))));
        assert_eq!((send("PUT", ""), self.graph(target)), (204, (200, String::new())));
        assert_eq!([send("HEAD", ""), send("DELETE", ""), send("GET", "")], [200, 204, 404]);
    }
}

#[test]
fn a_graph_is_put_extended_replaced_and_deleted() {
    Server::start(&["-d", PEOPLE, "--allow-update"]).check_the_life_of_a_graph();
}

#[test]
fn the_default_graph_is_never_the_union() {
    let folder = Folder::new();
    let data = folder.with("d.trig", "<urn:a> <urn:p> <urn:b> . <urn:g> { <urn:c> <urn:p> <urn:d> }");
    let server = Server::start(&["-d", &data, "--allow-update", "--union-default-graph"]);
    assert_eq!(server.graph("/store?default"), (200, "<urn:a> <urn:p> <urn:b> .".to_owned()));
    assert_eq!(server.send("DELETE /store?default", &[], "").status, 204);
    assert_eq!(server.graph("/store?default"), (200, String::new()));
    assert_eq!(server.graph("/store?graph=urn:g"), (200, "<urn:c> <urn:p> <urn:d> .".to_owned()));
}

#[test]
fn a_post_with_no_graph_makes_one_or_adds_a_dataset() {
    let (server, triple) = (Server::start(&["-d", PEOPLE, "--allow-update"]), "<urn:a> <urn:p> <urn:b> .");
    let reply = server.send("POST /store", &[TURTLE], triple);
    let location = reply
        .head
        .lines()
        .find_map(|line| line.strip_prefix(&format!("location: http://{}", server.address)));
    assert_eq!((reply.status, server.graph(location.unwrap())), (201, (200, triple.to_owned())));
    assert_eq!(server.send("POST /store", &[N_QUADS], "<urn:a> <urn:p> <urn:b> <urn:g> .").status, 204);
    assert_eq!(server.graph("/store?graph=urn:g"), (200, triple.to_owned()));
}

#[test]
fn the_parts_of_a_form_are_one_write_and_share_no_blank_nodes() {
    let server = Server::start(&["-d", PEOPLE, "--allow-update"]);
    let post = |second: &str| {
        let part =
            |text: &str| format!("--cut\r\nContent-Disposition: form-data; name=\"file\"\r\n\r\n{text}\r\n");
        let body = part("_:x <urn:p> 1 .") + &part(second) + "--cut--\r\n";
        server
            .send("POST /store?graph=urn:g", &["Content-Type: multipart/form-data; boundary=cut"], &body)
            .status
    };
    assert_eq!((post("_:x <urn:p>"), server.graph("/store?graph=urn:g").0), (400, 404));
    assert_eq!(post("_:x <urn:p> 1 ."), 201);
    assert_eq!(server.query("SELECT (COUNT(*) AS ?n) { GRAPH <urn:g> { ?s ?p ?o } }").body, "n\r\n2\r\n");
}

#[test]
fn a_bad_request_changes_nothing() {
    let (server, quad) =
        (Server::start(&["-d", PEOPLE, "--allow-update"]), "<urn:a> <urn:p> <urn:b> <urn:h> .");
    let before = server.graph("/store?default");
    for (status, start, headers, body) in [
        (400, "DELETE /store", &[][..], ""),
        (400, "GET /store", &[], ""),
        (400, "DELETE /store?default&graph=urn:g", &[], ""),
        (400, "PUT /store?graph=relative", &[TURTLE], ""),
        (400, "PUT /store?graph=urn:g%3E%3BCLEAR+ALL", &[TURTLE], ""),
        (400, "PUT /store?default", &[N_QUADS], quad),
        (400, "PUT /store?default", &[], quad),
        (400, "PUT /store?default", &[TURTLE], "<urn:h> { <urn:a> <urn:p> 1 }"),
        (400, "PUT /store?default", &["Content-Type: application/n-triples"], quad),
        (400, "PUT /store?default", &["Content-Type: multipart/form-data; boundary=cut"], "--cut--\r\n"),
        (403, "DELETE /store?default", &["Origin: http://elsewhere.example"], ""),
        (405, "PATCH /store?default", &[], ""),
        (406, "GET /store?default", &["Accept: text/csv"], ""),
        (415, "PUT /store?default", &["Content-Type: image/png"], ""),
    ] {
        let reply = server.send(start, headers, body);
        assert_eq!(reply.status, status, "{start} {body}: {reply:?}");
    }
    assert_eq!((server.graph("/store?default"), server.graph("/store?graph=urn:h").0), (before, 404));
    assert_eq!(Server::start(&["-d", PEOPLE]).send("DELETE /store?default", &[], "").status, 403);
}

#[test]
fn with_a_token_anyone_reads_and_only_its_bearer_writes() {
    let folder = Folder::new();
    let server = Server::start(&[
        "-d",
        PEOPLE,
        "--allow-update",
        "--update-token-file",
        &folder.with("token", "s3cret\n"),
    ]);
    let write = |header: &str| {
        let update = ["Content-Type: application/sparql-update", header];
        [
            server.send("POST /sparql", &update, "CLEAR ALL"),
            server.send("DELETE /store?default", &[header], ""),
        ]
    };
    for wrong in
        ["X-No: token", "Authorization: Bearer s3cre", "Authorization: Bearer", "Authorization: Basic s3cret"]
    {
        assert!(
            write(wrong)
                .iter()
                .all(|reply| reply.status == 401 && reply.head.contains("www-authenticate: bearer"))
        );
    }
    assert_eq!(server.query("ASK { ?s ?p ?o }").body.trim(), "true");
    assert_eq!(write("Authorization: bearer s3cret").map(|reply| reply.status), [204; 2]);
    assert_eq!(server.graph("/store?default"), (200, String::new()));

    let empty = folder.with("empty", " \n");
    let refused = run(&[
        "serve",
        "--bind",
        "127.0.0.1:0",
        "-d",
        PEOPLE,
        "--allow-update",
        "--update-token-file",
        &empty,
    ]);
    assert!(refused.2.contains("must hold one token"), "{refused:?}");
}
