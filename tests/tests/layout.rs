//! The order of the folders: each uses only those before it, so that no imports form a circle.
//!
//! The sources are read as text. Comments do not count, since a doc comment may link to anything.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};

#[test]
fn the_folders_of_the_library_are_in_order() {
    let order =
        "algo value path syntax storage load reach route plan exec bridge update translate api fixture";
    assert_eq!(violations(&sources_of("store-ext"), "lib.rs", order), [""; 0]);
}

#[test]
fn the_folders_of_the_command_are_in_order() {
    assert_eq!(
        violations(&sources_of("cli"), "main.rs", "output input explore shell serve commands"),
        [""; 0]
    );
}

#[test]
fn each_way_to_break_the_order_is_found() {
    let folder = tempfile::tempdir().unwrap();
    for (file, text) in [
        ("lib.rs", "pub use high::{Up,\n    Other as Renamed};\npub use low::Down;"),
        ("loose.rs", ""),
        ("unlisted/mod.rs", ""),
        ("high/mod.rs", "use crate::{Down, low::{a, b}};"),
        ("low/fine.rs", "/// [`Up`](crate::Up)\nuse super::high; use crate::Down;"),
        ("low/group.rs", "use crate::{low::{a, b},\n    high::c};"),
        ("low/inline.rs", "fn f() { crate::Renamed::new(\"//\"); }"),
        ("low/mod.rs", "use super::Up;"),
        ("low/relative.rs", "use super::super::high::c;"),
    ] {
        let file = folder.path().join(file);
        fs::create_dir_all(file.parent().unwrap()).unwrap();
        fs::write(file, text).unwrap();
    }
    assert_eq!(
        violations(folder.path(), "lib.rs", "low high"),
        [
            "loose.rs is in no listed folder",
            "low/group.rs uses high, of high/",
            "low/inline.rs uses Renamed, of high/",
            "low/mod.rs uses Up, of high/",
            "low/relative.rs uses high, of high/",
            "unlisted/mod.rs is in no listed folder",
        ]
    );
}

fn sources_of(package: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(package).join("src")
}

/// A line for each file that is out of place, and for each use of a later folder.
fn violations(sources: &Path, root_file: &str, order: &str) -> Vec<String> {
    let rank = |folder: &str| order.split(' ').position(|listed| listed == folder);
    // A name that the root file imports counts as the folder that it comes from.
    let root = code_of(&sources.join(root_file));
    let imports = root.split("use ").skip(1).filter_map(|rest| rest.split(';').next()?.split_once("::"));
    let origins: HashMap<_, _> = imports
        .flat_map(|(folder, names)| names.split(ends_a_name).map(move |name| (name, folder)))
        .filter(|(name, _)| !name.is_empty() && rank(name).is_none())
        .collect();

    let mut found = Vec::new();
    for file in rust_files(sources) {
        let parts: Vec<_> =
            file.strip_prefix(sources).unwrap().iter().map(|part| part.to_str().unwrap()).collect();
        let shown = parts.join("/");
        let Some(own_rank) = rank(parts[0]) else {
            found.extend((shown != root_file).then(|| format!("{shown} is in no listed folder")));
            continue;
        };
        let (code, depth) = (code_of(&file), parts.len() - usize::from(file.ends_with("mod.rs")));
        for to_root in ["crate::".to_owned(), "super::".repeat(depth)] {
            for name in code.split(&to_root).skip(1).flat_map(first_segments) {
                let folder = origins.get(name).copied().unwrap_or(name);
                if rank(folder) > Some(own_rank) {
                    found.push(format!("{shown} uses {name}, of {folder}/"));
                }
            }
        }
    }
    found.sort();
    found
}

fn rust_files(path: &Path) -> Vec<PathBuf> {
    if path.is_dir() {
        fs::read_dir(path).unwrap().flat_map(|entry| rust_files(&entry.unwrap().path())).collect()
    } else {
        Vec::from_iter(path.extension().is_some_and(|extension| extension == "rs").then(|| path.to_owned()))
    }
}

/// The text of a file without its lines of comment.
fn code_of(file: &Path) -> String {
    let text = fs::read_to_string(file).unwrap();
    text.lines().filter(|line| !line.trim_start().starts_with("//")).collect::<Vec<_>>().join("\n")
}

fn ends_a_name(c: char) -> bool {
    !c.is_alphanumeric() && c != '_'
}

/// The first name of the path at the start of the text, or of each path in a group: `{a::b, c}` gives `a` and `c`.
fn first_segments(text: &str) -> Vec<&str> {
    let name_at = |start: usize| text[start..].trim_start().split(ends_a_name).next().unwrap_or_default();
    let (mut names, mut depth) = (vec![name_at(0)], 0);
    for (at, c) in text.char_indices() {
        depth += i32::from(c == '{') - i32::from(c == '}');
        match (depth, c) {
            (..=0, _) => break,
            (1, '{' | ',') => names.push(name_at(at + 1)),
            _ => (),
        }
    }
    names
}
