//! Opens, changes and copies oxigraph's databases on disk. Without the feature `rocksdb`, opening one says how to
//! get it.

use std::path::Path;

use anyhow::{Context, Result, ensure};
pub use engine::copy;
use oxigraph::store::Store;
use sparpath::{PreparedPathUpdate, Report};

use crate::output::guard;

fn exists(folder: &Path) -> bool {
    folder.join("CURRENT").is_file()
}

/// Opens a database to read it.
pub fn to_read(folder: &Path) -> Result<Store> {
    let () = engine::check()?;
    ensure!(
        exists(folder),
        "{} is not a database of oxigraph; name RDF files and their folders with --data",
        folder.display()
    );
    engine::open(folder, false).with_context(|| format!("cannot open the database {}", folder.display()))
}

/// Opens a database to write it. Makes one if the folder is missing or empty.
pub fn to_write(folder: &Path) -> Result<Store> {
    let () = engine::check()?;
    let holds_other_files =
        !exists(folder) && folder.read_dir().is_ok_and(|mut entries| entries.next().is_some());
    ensure!(!holds_other_files, "{} is not a database of oxigraph, and is not empty", folder.display());
    engine::open(folder, true).with_context(|| {
        format!("cannot open the database {} to write, which one program at a time can do", folder.display())
    })
}

/// Runs an update in one transaction. The limits are lifted before the commit, so an update that is reported as
/// failed has changed nothing.
pub fn commit(update: PreparedPathUpdate, store: &Store) -> Result<Report> {
    let mut transaction = store.start_transaction()?;
    let bound = update.on_transaction(&mut transaction);
    let report = bound.report();
    bound.execute()?;
    guard::lift_limits();
    guard::uninterrupted(|| transaction.commit())?;
    Ok(report)
}

#[cfg(feature = "rocksdb")]
mod engine {
    use super::{Path, Result, Store};

    pub fn check() -> Result<()> {
        Ok(())
    }

    pub fn open(folder: &Path, writes: bool) -> Result<Store> {
        Ok(if writes { Store::open(folder) } else { Store::open_read_only(folder) }?)
    }

    /// The database as it is now, in a new folder. On the same file system its files are linked, not copied.
    pub fn copy(store: &Store, folder: &Path) -> Result<()> {
        Ok(store.backup(folder)?)
    }
}

#[cfg(not(feature = "rocksdb"))]
mod engine {
    use super::{Path, Result, Store};
    use crate::output::diagnostic::UsageError;

    pub fn check<T>() -> Result<T> {
        anyhow::bail!(UsageError(
            "--location needs the feature rocksdb: install libclang and a C++ compiler, then run `cargo install sparpath-cli --features rocksdb`, or in a checkout `cargo install --path cli --features rocksdb`".to_owned()
        ))
    }

    pub fn open(_: &Path, _: bool) -> Result<Store> {
        check()
    }

    pub fn copy(_: &Store, _: &Path) -> Result<()> {
        check()
    }
}
