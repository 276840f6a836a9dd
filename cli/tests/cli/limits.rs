//! Time, memory, Ctrl-C and a full disk.

use std::fs;

use crate::{Folder, PEOPLE, endless_count, endless_sort, query, run};

#[test]
fn a_limit_stops_joins_and_sorts_and_leaves_the_results_file() {
    let folder = Folder::new();
    let file = folder.with("results.tsv", "old");
    for (text, flag, message) in [
        (endless_count(), "--timeout-s=0.2", "--timeout-s"),
        (endless_sort(), "--max-memory=100M", "--max-memory"),
    ] {
        let (code, _, errors) = query(&[&text, flag, "-r", &file]);
        assert!(code == 1 && errors.contains(message), "{errors}");
        assert_eq!(
            (fs::read_to_string(&file).unwrap(), folder.names()),
            ("old".to_owned(), vec!["results.tsv".to_owned()])
        );
    }
}

#[test]
fn the_memory_limit_stops_loading() {
    let folder = Folder::new();
    let file = folder.with(
        "big.nt",
        (0..400_000).map(|n| format!("<urn:{n}> <urn:p> \"{n:0100}\" .\n")).collect::<String>(),
    );
    let (code, _, errors) =
        run(&["update", "-d", &file, "", "-o", &folder.path("big.sparpath"), "--max-memory=20M"]);
    assert!(code == 1 && errors.contains("--max-memory"), "{errors}");
    assert_eq!(folder.names(), ["big.nt"]);
}

#[cfg(unix)]
#[test]
fn ctrl_c_leaves_no_partial_file() {
    use std::os::unix::process::ExitStatusExt;
    let folder = Folder::new();
    let text = endless_count().replace("(COUNT(*) AS ?n)", "?a");
    let mut command = std::process::Command::new(crate::BINARY);
    let mut child = command
        .args(["query", "-d", PEOPLE, &text, "-r", &folder.path("out.tsv")])
        .current_dir(crate::root())
        .spawn()
        .unwrap();
    crate::server::until("a partial file", || !folder.names().is_empty());
    crate::server::signal(&child, "INT");
    assert_eq!((child.wait().unwrap().signal(), folder.names()), (Some(2), Vec::new()));
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_is_an_error() {
    let (code, _, errors) = query(&["SELECT * { ?s ?p ?o }", "-r", "/dev/full"]);
    assert!(code == 1 && errors.contains("No space"), "{errors}");
}
