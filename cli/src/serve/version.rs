//! Versions of the data, which give each query a stable view while updates go on.
//!
//! A version never changes: it is a snapshot file, or a copy of a database made of links to its files. An update
//! makes the next version, and a query keeps the one that it started on.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use anyhow::Result;
use tempfile::TempDir;

use crate::input::args::ServeArguments;
use crate::input::data::{self, Prefixes};
use crate::input::database;

/// The folder for the versions of a database. It is inside that, so that files can be linked.
pub const VERSIONS: &str = "sparpath-versions";

pub struct Version {
    pub path: PathBuf,
    /// Removes the version's files when it is dropped, after its last query.
    _folder: Option<TempDir>,
    /// The open file that `path` stands for.
    _file: Option<File>,
}

impl Version {
    pub fn new_in(parent: &Path) -> io::Result<Self> {
        let folder = tempfile::Builder::new().prefix("sparpath-").tempdir_in(parent)?;
        Ok(Self { path: folder.path().join("data"), _folder: Some(folder), _file: None })
    }

    /// The file that has this name now, even after another has taken the name.
    fn holding(path: &Path) -> io::Result<Self> {
        #[cfg(target_os = "linux")]
        {
            let file = File::open(path)?;
            let descriptor = std::os::fd::AsRawFd::as_raw_fd(&file);
            let path = PathBuf::from(format!("/proc/{}/fd/{descriptor}", std::process::id()));
            if path.exists() {
                return Ok(Self { path, _folder: None, _file: Some(file) });
            }
        }
        let (version, path) = (Self::new_in(&std::env::temp_dir())?, path.canonicalize()?);
        fs::hard_link(&path, &version.path).or_else(|_| fs::copy(&path, &version.path).map(drop))?;
        Ok(version)
    }
}

/// The first version, unless a worker must make it, and the prefixes of the data.
pub fn first(arguments: &ServeArguments) -> Result<(Option<Version>, Prefixes)> {
    let given = |path: &PathBuf| Some(Version { path: path.clone(), _folder: None, _file: None });
    Ok(match (&arguments.data.location, data::saved(&arguments.data)?) {
        (Some(folder), _) if arguments.allow_update => {
            // Whoever can open it is the only writer, so any versions are those of a server that was killed.
            let _store = database::to_write(folder)?;
            let _ = fs::remove_dir_all(folder.join(VERSIONS));
            fs::create_dir(folder.join(VERSIONS))?;
            (None, Prefixes::new())
        }
        (Some(folder), _) => database::to_read(folder).map(|_| (given(folder), Prefixes::new()))?,
        (None, Some(snapshot)) => {
            (Some(Version::holding(&arguments.data.data[0])?), data::prefixes_of(&snapshot))
        }
        (None, None) => {
            let (snapshot, version) =
                (data::snapshot(&arguments.data)?, Version::new_in(&std::env::temp_dir())?);
            snapshot.save(&version.path)?;
            (Some(version), data::prefixes_of(&snapshot))
        }
    })
}
