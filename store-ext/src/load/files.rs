//! Files and folders: their IRIs, their extensions, and which files of a folder are loaded.

use std::path::{Path, PathBuf};

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use walkdir::{DirEntry, WalkDir};

use super::{LoadError, compression};

/// The `file:` IRI of a path.
pub(super) fn file_iri(path: &Path) -> Option<String> {
    let absolute = path.canonicalize().or_else(|_| std::path::absolute(path)).ok()?;
    let text = absolute.to_string_lossy().replace(std::path::MAIN_SEPARATOR, "/");
    Some(format!("file:///{}", escaped(text.trim_start_matches("//?").trim_start_matches('/'))))
}

/// A path with `/`, as a part of an IRI.
pub(super) fn escaped(path: &str) -> impl std::fmt::Display {
    const ESCAPED: &AsciiSet =
        &CONTROLS.add(b' ').add(b'"').add(b'#').add(b'%').add(b'<').add(b'>').add(b'?');
    const ALL_ESCAPED: &AsciiSet =
        &ESCAPED.add(b'[').add(b']').add(b'^').add(b'`').add(b'{').add(b'|').add(b'}').add(b'\\');
    utf8_percent_encode(path, ALL_ESCAPED)
}

/// Whether a member of a zip archive is a file that is not hidden. macOS keeps its own data under `__MACOSX`.
pub(super) fn is_shown_member(name: &str) -> bool {
    let is_hidden = |part: &str| part == "__MACOSX" || part.starts_with('.') && !matches!(part, "." | "..");
    !name.ends_with(['/', '\\']) && !name.split(['/', '\\']).any(is_hidden)
}

/// The extension that gives a file's format, in lower case: `ttl` for `data.TTL.gz`.
pub(super) fn extension(path: &Path) -> String {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let extensions = name.split_once('.').into_iter().flat_map(|(_, extensions)| extensions.rsplit('.'));
    extensions
        .into_iter()
        .find(|extension| !compression::EXTENSIONS.contains(extension))
        .unwrap_or_default()
        .to_owned()
}

/// The files in a folder and below it that are not hidden, in the order of their names.
pub(super) fn under(folder: &Path) -> Result<Vec<PathBuf>, LoadError> {
    let is_shown =
        |entry: &DirEntry| entry.depth() == 0 || !entry.file_name().as_encoded_bytes().starts_with(b".");
    let entries =
        WalkDir::new(folder).follow_links(true).sort_by_file_name().into_iter().filter_entry(is_shown);
    let files = entries.filter(|entry| entry.as_ref().map_or(true, |entry| entry.file_type().is_file()));
    let files = files.map(|entry| entry.map(DirEntry::into_path)).collect::<Result<_, _>>();
    files.map_err(|cause| LoadError::new(&folder.display().to_string(), cause.to_string()))
}
