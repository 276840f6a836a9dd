//! The binary, as a user runs it.

#[cfg(feature = "rocksdb")]
mod database;
mod endpoint;
mod explore;
mod files;
mod graph_store;
mod in_place;
mod limits;
mod output;
mod query;
mod remote;
mod round_trip;
mod serve;
mod server;
mod update;

use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};

const BINARY: &str = env!("CARGO_BIN_EXE_sparpath");
const PEOPLE: &str = "fixtures/people.ttl";

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// The exit code, standard output and standard error.
fn run_with(input: &str, arguments: &[&str]) -> (i32, String, String) {
    run_in(&[], input, arguments)
}

/// The same, with these environment variables, and with no others that choose a proxy or the authorities.
fn run_in(environment: &[(&str, &str)], input: &str, arguments: &[&str]) -> (i32, String, String) {
    let mut command = Command::new(BINARY);
    for name in ["http_proxy", "https_proxy", "all_proxy", "no_proxy", "ssl_cert_file"] {
        command.env_remove(name).env_remove(name.to_uppercase());
    }
    command
        .envs(environment.iter().copied())
        .args(arguments)
        .current_dir(root())
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    // The command may be over before it reads.
    let _ = child.stdin.take().unwrap().write_all(input.as_bytes());
    let output = child.wait_with_output().unwrap();
    (
        output.status.code().unwrap(),
        String::from_utf8(output.stdout).unwrap(),
        String::from_utf8(output.stderr).unwrap(),
    )
}

fn query(arguments: &[&str]) -> (i32, String, String) {
    run_with("", &[&["query", "-d", PEOPLE], arguments].concat())
}

fn run(arguments: &[&str]) -> (i32, String, String) {
    run_with("", arguments)
}

/// A folder for a test's files.
struct Folder(tempfile::TempDir);

impl Folder {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn path(&self, name: &str) -> String {
        self.0.path().join(name).to_str().unwrap().to_owned()
    }

    fn with(&self, name: &str, content: impl AsRef<[u8]>) -> String {
        std::fs::write(self.path(name), content).unwrap();
        self.path(name)
    }

    fn names(&self) -> Vec<String> {
        let entries = self.0.path().read_dir().unwrap();
        let mut names: Vec<_> =
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }
}

/// All the rows of so many tables of 100 numbers, which oxigraph joins without reading any data.
fn cross_product(tables: usize) -> String {
    let numbers: String = (0..100).map(|number| format!("{number} ")).collect();
    (0..tables).map(|table| format!("VALUES ?v{table} {{ {numbers} }} ")).collect()
}

fn endless_count() -> String {
    "SELECT (COUNT(*) AS ?n) { ?a ?b ?c . ?d ?e ?f . ?g ?h ?i . ?j ?k ?l . ?m ?o ?p . ?q ?r ?s . ?t ?u ?v . ?w ?x ?y }".to_owned()
}

fn endless_sort() -> String {
    format!("SELECT * {{ {} }} ORDER BY ?v1", cross_product(6))
}
