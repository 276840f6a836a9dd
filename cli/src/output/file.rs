//! Writes a file whole or not at all: first in a temporary folder beside it, and then renamed into place.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::guard;

/// The extension that gives a file's format, and the one after it that says how the file is compressed.
pub fn extensions(file: &Path) -> (String, String) {
    let of = |path: &Path| path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    match of(file) {
        last if ["gz", "bz2", "xz", "zst"].contains(&&*last) => (of(&file.with_extension("")), last),
        last => (last, String::new()),
    }
}

/// Leaves an existing file as it was unless `write` succeeds. It is compressed if its extension says so.
pub fn replace<T>(file: &Path, write: impl FnOnce(&mut dyn Write) -> Result<T>) -> Result<T> {
    let write_to = |path: &Path| {
        let mut target = File::create(path).with_context(|| format!("cannot write {}", file.display()))?;
        let written = compressing(&extensions(file).1, &mut target, write)?;
        if target.metadata()?.is_file() {
            target.sync_all()?;
        }
        Ok(written)
    };
    if file.metadata().is_ok_and(|metadata| !metadata.is_file()) {
        write_to(file)
    } else {
        replace_at(file, write_to)
    }
}

/// The file to replace for this name, which may be a link to it.
pub fn target(file: &Path) -> Result<PathBuf> {
    let is_plain = file.metadata().map_or(true, |metadata| metadata.is_file());
    anyhow::ensure!(is_plain, "cannot write {}: it is not a plain file", file.display());
    Ok(if file.is_symlink() {
        file.canonicalize().unwrap_or_else(|_| file.to_owned())
    } else {
        file.to_owned()
    })
}

/// Has `write` make the file at a temporary path, and moves it into place with the old file's permissions.
fn replace_at<T>(file: &Path, write: impl FnOnce(&Path) -> Result<T>) -> Result<T> {
    let cannot_write = || format!("cannot write {}", file.display());
    let (existing, target) = (file.metadata().ok(), target(file)?);
    let folder = target.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let scratch = guard::scratch_in(folder).with_context(cannot_write)?;
    let partial: PathBuf = scratch.path().join(target.file_name().unwrap_or_default());
    let written = write(&partial)?;
    existing
        .into_iter()
        .try_for_each(|old| fs::set_permissions(&partial, old.permissions()))
        .with_context(cannot_write)?;
    guard::uninterrupted(|| fs::rename(&partial, &target)).with_context(cannot_write)?;
    // The new name is on the disk only once its folder is. Not every system can sync one.
    let _ = File::open(folder).and_then(|folder| folder.sync_all());
    Ok(written)
}

fn compressing<T>(
    method: &str,
    file: &mut File,
    write: impl FnOnce(&mut dyn Write) -> Result<T>,
) -> Result<T> {
    macro_rules! through {
        ($encoder:expr) => {{
            let mut encoder = $encoder;
            let written = buffered(&mut encoder, write)?;
            encoder.finish()?;
            Ok(written)
        }};
    }
    match method {
        "gz" => through!(flate2::write::GzEncoder::new(file, Default::default())),
        "bz2" => through!(bzip2::write::BzEncoder::new(file, Default::default())),
        "xz" => through!(liblzma::write::XzEncoder::new(file, 6)),
        "zst" => through!(zstd::Encoder::new(file, 0)?),
        _ => buffered(file, write),
    }
}

pub fn buffered<T>(target: &mut dyn Write, write: impl FnOnce(&mut dyn Write) -> Result<T>) -> Result<T> {
    let mut buffer = BufWriter::with_capacity(1 << 16, target);
    let written = write(&mut buffer)?;
    buffer.flush()?;
    Ok(written)
}
