//! `--location`.

use std::process::Command;
use std::time::Duration;

use crate::server::{Server, until};
use crate::{BINARY, Folder, cross_product, endless_count, run};

fn count(database: &str) -> String {
    run(&["query", "-l", database, "SELECT (COUNT(*) AS ?n) { ?s ?p ?o }"])
        .1
        .replace("?n\n", "")
        .trim()
        .to_owned()
}

#[test]
fn a_database_is_updated_queried_and_built_from() {
    let folder = Folder::new();
    let (database, saved) = (folder.path("db"), folder.path("db.sparpath"));
    assert!(
        run(&["query", "-l", &database, "ASK {}"]).2.contains("not a database") && folder.names().is_empty()
    );
    let update =
        "PREFIX : <urn:> INSERT DATA { :a :p :b . :b :p :c } ; INSERT { ?x :q ?y } WHERE { ?x :p{2} ?y }";
    assert_eq!(run(&["update", "-l", &database, update]), (0, String::new(), String::new()));
    assert_eq!(run(&["update", "-l", &database, "CLEAR ALL ; DROP GRAPH <urn:none>"]).0, 1);
    assert_eq!(run(&["build", "-l", &database, "-o", &saved]).0, 0);
    let text = "SELECT ?x { ?x [<urn:q>]/<urn:p>{2} ?y }";
    for data in [["-l", &database], ["-d", &saved]] {
        assert_eq!(run(&["query", data[0], data[1], text]).1, "?x\n<urn:a>\n");
    }
    let server = Server::start(&["-l", &database]);
    assert_eq!((&*server.query(text).body, server.update("CLEAR ALL").status), ("x\r\nurn:a\r\n", 403));
}

#[test]
fn each_query_sees_one_version_and_updates_last() {
    let folder = Folder::new();
    let mut server = Server::start(&["-l", &folder.path("db"), "--allow-update"]);
    server.check_the_life_of_a_graph();
    server.check_that_queries_see_one_version();
    assert!(run(&["update", "-l", &folder.path("db"), "CLEAR ALL"]).2.contains("one program at a time"));
    server.process.kill().unwrap();
    until("the writer to end", || run(&["update", "-l", &folder.path("db"), "CLEAR NAMED"]).0 == 0);
    assert_eq!(count(&folder.path("db")), "30");
}

#[test]
fn an_update_that_passes_its_time_changes_nothing() {
    let folder = Folder::new();
    let server = Server::start(&["-l", &folder.path("db"), "--allow-update", "--timeout-s", "2"]);
    let numbers: String = (0..40).map(|number| format!("<urn:a> <urn:p> {number} .")).collect();
    assert_eq!(server.update(&format!("INSERT DATA {{ {numbers} }}")).status, 204);
    assert_eq!(
        server
            .update(&format!(
                "INSERT DATA {{ <urn:a> <urn:q> 1 }} ; INSERT {{ <urn:a> <urn:r> ?n }} WHERE {{ {} }}",
                endless_count()
            ))
            .status,
        503
    );
    assert_eq!(server.update("INSERT DATA { <urn:a> <urn:s> 1 }").status, 204);
    assert_eq!(server.query("SELECT (COUNT(*) AS ?n) { ?s ?p ?o }").body, "n\r\n41\r\n");
}

#[test]
fn after_a_kill_the_database_holds_all_of_an_update_or_none() {
    let folder = Folder::new();
    let update = format!("CLEAR ALL ; INSERT {{ [] <urn:p> ?v0, 'x' }} WHERE {{ {} }}", cross_product(2));
    let mut outcomes = Vec::new();
    // Ever later, until it is no longer cut off.
    for step in 0..60 {
        let database = folder.path(&step.to_string());
        assert_eq!(run(&["update", "-l", &database, "INSERT DATA { <urn:a> <urn:p> 1 }"]).0, 0);
        let mut child = Command::new(BINARY).args(["update", "-l", &database, &update]).spawn().unwrap();
        std::thread::sleep(Duration::from_secs_f64(0.02 * 1.25_f64.powi(step)));
        child.kill().unwrap();
        let is_done = child.wait().unwrap().success();
        outcomes.push(count(&database));
        if is_done {
            break;
        }
    }
    outcomes.sort();
    outcomes.dedup();
    assert_eq!(outcomes, ["1", "20000"]);
}
