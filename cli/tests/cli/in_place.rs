//! `update --in-place` and `serve --in-place` on a snapshot, and `build` in bounded memory.

use std::fs;
use std::io::Write;
use std::process::{Command, Stdio};
use std::sync::Mutex;

use crate::server::{Server, until};
use crate::{BINARY, Folder, run, run_with};

fn built(folder: &Folder, text: &str, flags: &[&str]) -> String {
    let file = folder.path("data.sparpath");
    let (code, _, errors) = run_with(text, &[&["build", "-d", "-", "-o", &file], flags].concat());
    assert_eq!(code, 0, "{errors}");
    file
}

fn values(file: &str, query: &str) -> Vec<String> {
    let (code, output, errors) = run(&["query", "-d", file, query]);
    assert_eq!(code, 0, "{errors}");
    output.lines().skip(1).map(str::to_owned).collect()
}

#[test]
fn an_update_is_appended_and_info_counts_it() {
    let folder = Folder::new();
    let file = built(&folder, "PREFIX : <urn:> :a :p :b ; :q :gone .", &["--index", ":p+"]);
    let before = fs::read(&file).unwrap();
    assert_eq!(
        run(&["update", "-d", &file, "--in-place", "DELETE DATA { :a :q :gone } ; INSERT DATA { :b :p :c }"]),
        (0, String::new(), String::new())
    );
    assert_eq!(fs::read(&file).unwrap()[16..before.len()], before[16..]);
    let counts = "quads: 2\nterms: 4\nnamed graphs: 0\n";
    let lists = "namespaces: 1\n  4  <urn:> as :\nclasses: 0\npredicates: 1\n  2  :p\nindexes: 1\n  3  :p+";
    assert_eq!(
        run(&["info", &file]).1,
        format!("{counts}updates since the last merge: 1\n{lists} (not used until the next merge)\n")
    );
    assert_eq!(run(&["build", "-d", &file, "-o", &folder.path("merged")]).0, 0);
    assert_eq!(run(&["info", &folder.path("merged")]).1, format!("{counts}{lists}\n"));
}

#[cfg(unix)]
#[test]
fn a_merge_keeps_a_link_and_the_permissions() {
    use std::os::unix::fs::{PermissionsExt, symlink};
    let folder = Folder::new();
    let (file, link) = (built(&folder, "<urn:a> <urn:p> 1 .", &[]), folder.path("link"));
    fs::set_permissions(&file, fs::Permissions::from_mode(0o640)).unwrap();
    symlink(&file, &link).unwrap();
    let large = format!("INSERT DATA {{ <urn:a> <urn:p> '{}' }}", "x".repeat(70_000));
    assert_eq!(run_with(&large, &["update", "-d", &link, "--in-place"]).0, 0);
    assert!(run(&["info", &file]).1.starts_with("quads: 2\nterms: 4\nnamed graphs: 0\nnamespaces"));
    assert_eq!(fs::metadata(&file).unwrap().permissions().mode() & 0o777, 0o640);
    assert_eq!(folder.names(), ["data.sparpath", "link"]);
}

#[test]
fn only_a_server_in_place_changes_its_file_and_follows_other_writers() {
    let folder = Folder::new();
    let file = built(&folder, "<urn:a> <urn:p> 1 .", &[]);
    let insert = |number: u8| format!("INSERT DATA {{ <urn:a> <urn:p> {number} }}");
    assert_eq!(run(&["update", "-d", &file, "--in-place", &insert(2)]).0, 0);
    let servers = [&[][..], &["--allow-update"], &["--allow-update", "--in-place"]]
        .map(|flags| Server::start(&[&["-d", &file], flags].concat()));
    assert_eq!(run(&["update", "-d", &file, "--in-place", &insert(3)]).0, 0);
    assert_eq!([servers[1].update(&insert(4)).status, servers[2].update(&insert(5)).status], [204; 2]);
    let all = "SELECT ?o { ?s ?p ?o } ORDER BY ?o";
    assert_eq!(
        servers.each_ref().map(|server| server.query(all).body.replace("\r\n", "")),
        ["o12", "o124", "o1235"]
    );
    assert_eq!(values(&file, all), ["1", "2", "3", "5"]);
    servers[2].check_that_queries_see_one_version();

    let (code, _, errors) =
        run(&["serve", "-d", crate::PEOPLE, "--allow-update", "--in-place", "--bind", "127.0.0.1:0"]);
    assert!(code == 2 && errors.contains("sparpath build"), "{errors}");
}

#[cfg(unix)]
#[test]
fn kill_9_under_load_loses_no_acknowledged_update_and_halves_none() {
    use std::os::unix::process::CommandExt;
    let folder = Folder::new();
    let (file, acknowledged) = (built(&folder, "<urn:a> <urn:p> 1 .", &[]), Mutex::new(Vec::new()));
    for round in 0..12 {
        let server = Server::start_with(&["-d", &file, "--allow-update", "--in-place"], |command| {
            command.process_group(0)
        });
        let enough = acknowledged.lock().unwrap().len() + 5 + 3 * round;
        std::thread::scope(|scope| {
            for client in 0..3 {
                let (server, acknowledged) = (&server, &acknowledged);
                scope.spawn(move || {
                    for name in (0..).map(|number| format!("<urn:{round}-{client}-{number}>")) {
                        // These are long, so that there is a merge after every few.
                        let text = format!("INSERT DATA {{ {name} <urn:first> '{}' }} ; INSERT DATA {{ {name} <urn:second> 2 }}", name.repeat(600));
                        if !server.try_update(&text) {
                            return;
                        }
                        acknowledged.lock().unwrap().push(name);
                    }
                });
            }
            until("updates", || acknowledged.lock().unwrap().len() >= enough);
            // The workers are in the server's process group.
            assert!(
                Command::new("sh")
                    .args(["-c", &format!("kill -9 -{}", server.process.id())])
                    .status()
                    .unwrap()
                    .success()
            );
        });
        let [first, second] = ["first", "second"]
            .map(|half| values(&file, &format!("SELECT ?s {{ ?s <urn:{half}> ?o }} ORDER BY ?s")));
        assert_eq!(first, second);
        assert!(acknowledged.lock().unwrap().iter().all(|name| first.contains(name)));
    }
    assert_eq!(run(&["build", "-d", &file, "-o", &folder.path("merged")]).0, 0);
    assert_eq!(folder.names(), ["data.sparpath", "merged"]);
}

/// More than fits in 80 MB.
fn many_lines() -> String {
    (0..400_000).map(|n| format!("<urn:{n}> <urn:p> \"{n:0100}\" .\n")).collect()
}

#[test]
fn a_build_stays_under_a_limit_that_loading_passes() {
    let (folder, scratch, text) = (Folder::new(), Folder::new(), many_lines());
    let (code, _, errors) = run_with(&text, &["query", "-d", "-", "ASK {}", "--max-memory=80M"]);
    assert!(code == 1 && errors.contains("--max-memory"), "{errors}");
    let file = built(&folder, &text, &["--max-memory=80M", "--temp-dir", &scratch.path("")]);
    assert_eq!(values(&file, "SELECT (COUNT(*) AS ?n) { ?s ?p ?o }"), ["400000"]);
    assert_eq!(values(&file, &format!("SELECT ?s {{ ?s ?p '{:0100}' }}", 399_999)), ["<urn:399999>"]);
    assert_eq!((folder.names(), scratch.names()), (vec!["data.sparpath".to_owned()], Vec::new()));
}

#[cfg(target_os = "linux")]
#[test]
fn a_signal_or_a_failed_write_leaves_the_old_file_and_no_other() {
    let (folder, text) = (Folder::new(), many_lines());
    let file = built(&folder, "<urn:a> <urn:p> 1 .", &[]);
    let (before, start) = (fs::read(&file).unwrap(), &text.as_bytes()[..12_000_000]);
    let is_as_before = || fs::read(&file).unwrap() == before && folder.names() == ["data.sparpath"];
    for signal in ["INT", "KILL"] {
        let mut build = Command::new(BINARY)
            .args(["build", "-d", "-", "-o", &file, "--max-memory=80M"])
            .stdin(Stdio::piped())
            .spawn()
            .unwrap();
        build.stdin.as_mut().unwrap().write_all(start).unwrap();
        crate::server::signal(&build, signal);
        assert!(!build.wait().unwrap().success() && is_as_before());
    }
    // A limit on the size of files fails a write, as a full disk does.
    let large = format!("INSERT DATA {{ <urn:a> <urn:p> '{}' }}", "x".repeat(2_000_000));
    let lines = &text[..=text[..12_000_000].rfind('\n').unwrap()];
    for (input, arguments, message) in [
        (lines, "build -d - -o \"$1\" --max-memory=80M", "--temp-dir"),
        (lines, "build -d - -o \"$1\"", "data.sparpath: File too large"),
        (&large, "update -d \"$1\" --in-place", "data.sparpath: File too large"),
    ] {
        let script = format!("trap '' XFSZ; ulimit -f 1000; exec \"$0\" {arguments}");
        let mut child = Command::new("sh")
            .args(["-c", &script, BINARY, &file])
            .stdin(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let _ = child.stdin.take().unwrap().write_all(input.as_bytes());
        let output = child.wait_with_output().unwrap();
        let errors = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(1) && errors.contains(message), "{errors}");
        // The update has changed the version.
        assert!(fs::read(&file).unwrap()[13..] == before[13..] && folder.names() == ["data.sparpath"]);
    }
}
