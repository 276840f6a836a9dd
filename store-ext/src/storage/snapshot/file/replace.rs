//! Replaces a file whole or not at all, and makes its writers take turns.
//!
//! A [`NewFile`] is written in the folder of its target, and renamed once it is on the disk. On Linux it has no name
//! until then. Where it has one, it is locked, so that a later writer can tell what a crash has left and remove it.

use std::error::Error;
use std::fs::{self, File, OpenOptions, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use same_file::Handle;
use tempfile::{Builder, TempPath};

use super::io_error;
use crate::storage::{Snapshot, SnapshotError};

const PREFIX: &str = ".sparpath-partial-";

/// The right to change or replace the file that has a name. It is an advisory lock, which ends with its process.
pub(crate) struct WriteLock(pub(super) Handle);

impl WriteLock {
    /// Waits for the lock, to append to the file. `None` if `gives_up` said so first.
    pub fn acquire(path: &Path, gives_up: impl Fn() -> bool) -> Result<Option<Self>, SnapshotError> {
        Self::with(OpenOptions::new().read(true).write(true), path, gives_up).map_err(io_error(path))
    }

    fn with(options: &OpenOptions, path: &Path, gives_up: impl Fn() -> bool) -> io::Result<Option<Self>> {
        while !gives_up() {
            let handle = Handle::from_file(options.open(path)?)?;
            match handle.as_file().try_lock() {
                // The last holder may have replaced the file.
                Ok(()) if handle == Handle::from_path(path)? => return Ok(Some(Self(handle))),
                Ok(()) => (),
                Err(TryLockError::WouldBlock) => std::thread::sleep(Duration::from_millis(1)),
                Err(TryLockError::Error(cause)) => return Err(cause),
            }
        }
        Ok(None)
    }
}

impl Drop for WriteLock {
    /// Closing the file is not enough while a child process that is starting has a copy of its descriptor.
    fn drop(&mut self) {
        let _ = self.0.as_file().unlock();
    }
}

/// The file that will replace another.
pub(crate) struct NewFile {
    file: File,
    name: Option<TempPath>,
    pub target: PathBuf,
    pub is_written: bool,
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Removes the new files in a folder whose writers have ended.
fn remove_abandoned(folder: &Path) {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    for entry in entries.filter(|entry| entry.file_name().as_encoded_bytes().starts_with(PREFIX.as_bytes())) {
        let is_file = entry.file_type().is_ok_and(|kind| kind.is_file());
        if is_file && File::open(entry.path()).is_ok_and(|file| file.try_lock().is_ok()) {
            let _ = fs::remove_file(entry.path());
        }
    }
}

impl NewFile {
    pub fn create(target: &Path) -> Result<Self, SnapshotError> {
        let folder = folder_of(target);
        remove_abandoned(folder);
        let named = || Builder::new().prefix(PREFIX).make_in(folder, |name| File::create_new(name));
        let (file, name) = match unnamed::create(folder) {
            Some(file) => (file, None),
            None => named()
                .map(|named| named.into_parts())
                .map(|(file, name)| (file, Some(name)))
                .map_err(io_error(target))?,
        };
        // Where no lock can be had, nobody else gets one to remove the file by.
        let _ = file.try_lock();
        Ok(Self { file, name, target: target.to_owned(), is_written: false })
    }

    pub fn folder(&self) -> &Path {
        folder_of(&self.target)
    }

    pub fn as_file(&self) -> &File {
        &self.file
    }

    pub fn io_error(&self, cause: io::Error) -> SnapshotError {
        io_error(&self.target)(cause)
    }

    pub fn error(&self, cause: impl Error + Send + Sync + 'static) -> SnapshotError {
        self.io_error(io::Error::other(cause))
    }

    /// The snapshot that has been written.
    pub fn map(&self) -> Result<Snapshot, SnapshotError> {
        super::map(&self.file, &self.target).map(|(snapshot, ..)| snapshot)
    }

    /// Gives it the name and the permissions of its target. It waits for that file's lock, unless the caller has it.
    ///
    /// With that lock it is made from that file. So if another has been renamed over that one since, the other stays.
    pub fn persist(self, held: Option<&WriteLock>) -> Result<(), SnapshotError> {
        let (Self { file, name, target, .. }, mut lock) = (self, None);
        let persist = || {
            let old = target.metadata().ok().filter(fs::Metadata::is_file);
            old.iter().try_for_each(|old| inherit(&file, old))?;
            file.sync_all()?;
            if old.is_some() && held.is_none() {
                lock = WriteLock::with(OpenOptions::new().read(true), &target, || false).ok();
            }
            let link = || {
                Builder::new().prefix(PREFIX).make_in(folder_of(&target), |name| unnamed::link(&file, name))
            };
            let name = name.map_or_else(|| link().map(|named| named.into_temp_path()), Ok)?;
            if held.is_some_and(|held| !Handle::from_path(&target).is_ok_and(|named| named == held.0)) {
                return Ok(());
            }
            name.persist(&target).map_err(|failure| failure.error)
        };
        persist().map_err(io_error(&target))?;
        // The new name is on the disk only once its folder is. Not every system can sync one.
        let _ = File::open(folder_of(&target)).and_then(|folder| folder.sync_all());
        // A map of the file would keep it locked.
        let _ = file.unlock();
        Ok(())
    }
}

/// Gives a file the permissions of another, and its owner and group as far as this user may.
fn inherit(file: &File, old: &fs::Metadata) -> io::Result<()> {
    #[cfg(unix)]
    {
        use std::os::unix::fs::{MetadataExt, fchown};
        let _ =
            fchown(file, Some(old.uid()), Some(old.gid())).or_else(|_| fchown(file, None, Some(old.gid())));
    }
    file.set_permissions(old.permissions())
}

#[test]
fn a_merge_does_not_replace_a_file_that_was_renamed_over_its_source() {
    let folder = tempfile::tempdir().unwrap();
    let [target, other] = ["target", "other"].map(|name| folder.path().join(name));
    fs::write(&target, "old").and(fs::write(&other, "new")).unwrap();
    let (lock, merged) = (WriteLock::acquire(&target, || false).unwrap(), NewFile::create(&target).unwrap());
    fs::rename(&other, &target).unwrap();
    merged.persist(lock.as_ref()).unwrap();
    assert_eq!(fs::read(&target).unwrap(), b"new");
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
}

#[cfg(target_os = "linux")]
mod unnamed {
    use std::os::fd::AsRawFd;

    use rustix::fs::{AtFlags, CWD, Mode, OFlags};

    use super::{File, Path, PathBuf, io};

    fn path_of(file: &File) -> PathBuf {
        format!("/proc/self/fd/{}", file.as_raw_fd()).into()
    }

    /// A file with no name, if the file system has those and it can be given one later.
    pub fn create(folder: &Path) -> Option<File> {
        let flags = OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC;
        let file = File::from(rustix::fs::open(folder, flags, Mode::from_raw_mode(0o666)).ok()?);
        path_of(&file).exists().then_some(file)
    }

    pub fn link(file: &File, name: &Path) -> io::Result<()> {
        Ok(rustix::fs::linkat(CWD, path_of(file), CWD, name, AtFlags::SYMLINK_FOLLOW)?)
    }
}

#[cfg(not(target_os = "linux"))]
mod unnamed {
    use super::{File, Path, io};

    pub fn create(_: &Path) -> Option<File> {
        None
    }

    pub fn link(_: &File, _: &Path) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}
