//! Versions of the data, which give each query a stable view while updates go on.
//!
//! A query on a snapshot keeps the updates that it had at the start, so all can share one file. A database is copied
//! after each update, as links to its files, and a query keeps the copy that it started on.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use tempfile::TempDir;

use super::wire::Source;
use crate::input::args::ServeArguments;
use crate::input::data::{self, Prefixes};
use crate::input::database;
use crate::output::diagnostic::UsageError;

/// The folder for the versions of a database. It is inside that, so that files can be linked.
pub const VERSIONS: &str = "sparpath-versions";

pub struct Version {
    pub source: Source,
    /// Removes the version's files when it is dropped, after its last query.
    _folder: Option<TempDir>,
    /// The open file that the source's path stands for.
    _file: Option<File>,
}

impl Version {
    fn of(source: Source) -> Self {
        Self { source, _folder: None, _file: None }
    }

    /// A version that is still to be written, and its path.
    pub fn new_in(parent: &Path, source: impl FnOnce(PathBuf) -> Source) -> io::Result<(Self, PathBuf)> {
        let folder = tempfile::Builder::new().prefix("sparpath-").tempdir_in(parent)?;
        let path = folder.path().join("data");
        Ok((Self { source: source(path.clone()), _folder: Some(folder), _file: None }, path))
    }

    /// The snapshot that has this name now, even after it gets updates or another takes the name.
    fn holding(path: &Path, updates: u64) -> io::Result<Self> {
        #[cfg(target_os = "linux")]
        {
            let file = File::open(path)?;
            let descriptor = std::os::fd::AsRawFd::as_raw_fd(&file);
            let path = PathBuf::from(format!("/proc/{}/fd/{descriptor}", std::process::id()));
            if path.exists() {
                return Ok(Self { source: Source::Fixed(path, updates), _folder: None, _file: Some(file) });
            }
        }
        let (version, link) = Self::new_in(&std::env::temp_dir(), |link| Source::Fixed(link, updates))?;
        fs::hard_link(path.canonicalize()?, &link).or_else(|_| fs::copy(path, &link).map(drop))?;
        Ok(version)
    }
}

/// The first version, unless a worker must make it, and the prefixes of the data.
pub fn first(arguments: &ServeArguments) -> Result<(Option<Version>, Prefixes)> {
    Ok(match (&arguments.data.location, data::saved(&arguments.data)?) {
        (Some(folder), _) if arguments.allow_update => {
            // Whoever can open it is the only writer, so any versions are those of a server that was killed.
            let _store = database::to_write(folder)?;
            let _ = fs::remove_dir_all(folder.join(VERSIONS));
            fs::create_dir(folder.join(VERSIONS))?;
            (None, Prefixes::new())
        }
        (Some(folder), _) => {
            database::to_read(folder)?;
            (Some(Version::of(Source::Database(folder.clone()))), Prefixes::new())
        }
        (None, Some(snapshot)) => {
            let path = &arguments.data.data[0];
            let version = if arguments.in_place {
                File::options().write(true).open(path).with_context(|| format!("cannot write {}", path.display()))?;
                Version::of(Source::Live(path.canonicalize()?))
            } else {
                Version::holding(path, snapshot.logged_updates())?
            };
            (Some(version), data::prefixes_of(&snapshot))
        }
        (None, None) if arguments.in_place => bail!(UsageError(
            "--in-place needs one snapshot as all the data; make it with `sparpath build -d FILE -o data.sparpath`".to_owned()
        )),
        (None, None) => {
            let (snapshot, (version, path)) = (data::snapshot(&arguments.data)?, Version::new_in(&std::env::temp_dir(), Source::Live)?);
            snapshot.save(path)?;
            (Some(version), data::prefixes_of(&snapshot))
        }
    })
}
