use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use rusqlite::{Connection, OpenFlags};
use smalti_source::Batch;
use smalti_storage::{
    Cancellation, Content, Location, Storage, StorageError, StorageErrorKind, Upload,
};

use crate::resources::DEFAULT_MEMORY;

/// What SQLite keeps beside a database. It would apply an old database's to the one that replaces it.
const JOURNALS: [&str; 3] = ["-wal", "-shm", "-journal"];

/// Nobody sees the file until it is whole, so it needs no journal.
const SCHEMA: &str = "
    PRAGMA journal_mode = OFF;
    PRAGMA synchronous = OFF;
    PRAGMA application_id = 0x4d504258;
    CREATE TABLE metadata (name text, value text);
    CREATE UNIQUE INDEX name ON metadata (name);
    CREATE TABLE tiles (zoom_level integer, tile_column integer, tile_row integer, tile_data blob);
    CREATE UNIQUE INDEX tile_index ON tiles (zoom_level, tile_column, tile_row);";

/// Writes a new database, and returns its size.
pub(super) fn write(
    path: &Path,
    metadata: &[(String, String)],
    batches: impl Iterator<Item = Batch>,
    cancellation: &Cancellation,
) -> io::Result<u64> {
    fill(path, metadata, batches, cancellation).map_err(io::Error::other)?;
    cancellation.check()?;
    Ok(path.metadata()?.len())
}

fn fill(
    path: &Path,
    metadata: &[(String, String)],
    batches: impl Iterator<Item = Batch>,
    cancellation: &Cancellation,
) -> rusqlite::Result<()> {
    let mut connection = Connection::open(path)?;
    connection.execute_batch(SCHEMA)?;
    let transaction = connection.transaction()?;
    for (name, value) in metadata {
        transaction.execute("INSERT INTO metadata VALUES (?, ?)", [name, value])?;
    }
    let mut insert = transaction.prepare("INSERT INTO tiles VALUES (?, ?, ?, ?)")?;
    for batch in batches {
        for (tile, bytes) in batch.tiles() {
            if cancellation.is_requested() {
                return Ok(());
            }
            insert.execute((tile.zoom(), tile.x(), tile.flipped().y(), bytes))?;
        }
    }
    drop(insert);
    transaction.commit()
}

/// Moves a finished database to the output, and removes the journals of the one that it replaces.
pub(super) async fn publish(
    storage: &Storage,
    finished: &Path,
    output: &Location,
) -> Result<(), StorageError> {
    let Some(destination) = output.as_path() else {
        return upload(storage, finished, output).await;
    };
    // Syncing can take long or fail, so it comes before the old database is touched.
    File::open(finished)
        .and_then(|file| file.sync_all())
        .map_err(|error| StorageErrorKind::Io(error).at(output))?;
    remove_journals(destination)?;
    smalti_storage::commit(finished, destination)
}

/// Leaves the database whole without them, in case the run is killed before it is replaced.
fn remove_journals(database: &Path) -> Result<(), StorageError> {
    let journals = JOURNALS.map(|suffix| {
        let mut name = database.as_os_str().to_owned();
        name.push(suffix);
        PathBuf::from(name)
    });
    if journals.iter().any(|journal| journal.exists()) && !database.is_symlink() {
        // A database that is damaged, or that another program has locked, is replaced all the same.
        let _ = apply_journals(database);
    }
    journals.into_iter().try_for_each(|journal| match fs::remove_file(&journal) {
        Err(error) if error.kind() != io::ErrorKind::NotFound => {
            Err(StorageErrorKind::Io(error).at(&journal.into()))
        }
        _ => Ok(()),
    })
}

/// Reading undoes an unfinished transaction, and a checkpoint moves finished ones into the file.
fn apply_journals(database: &Path) -> rusqlite::Result<()> {
    // SQLite takes a name that starts with "file:" for a URI.
    let path = Path::new(".").join(database);
    let connection = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
    connection.busy_timeout(std::time::Duration::from_secs(1))?;
    connection.query_row("SELECT count(*) FROM sqlite_master", [], |_| Ok(()))?;
    connection.query_row("PRAGMA wal_checkpoint(FULL)", [], |_| Ok(()))
}

/// A store cannot apply journals, so they go as late as possible: just before the upload appears.
async fn upload(storage: &Storage, finished: &Path, output: &Location) -> Result<(), StorageError> {
    let database = &storage.open(&finished.to_owned().into()).await?;
    // A release takes one change at a time, so there they cannot wait for the upload.
    let is_release = output.max_file_size().is_some();
    if is_release {
        delete_remote_journals(storage, output).await?;
    }
    let send = |mut upload: Upload| async move {
        upload.write_from(database, 0..database.size()).await?;
        if !is_release {
            delete_remote_journals(storage, output).await?;
        }
        upload.finish().await
    };
    storage.store(output, Content::Database, database.size(), DEFAULT_MEMORY, send).await
}

async fn delete_remote_journals(storage: &Storage, output: &Location) -> Result<(), StorageError> {
    let name = output.file_name().unwrap_or_default();
    for journal in JOURNALS.iter().flat_map(|suffix| output.sibling(&format!("{name}{suffix}"))) {
        match storage.size_of(&journal).await {
            Ok(Some(_)) => storage.delete(&journal).await?,
            Err(error) if error.kind.is_transient() => return Err(error),
            // A bucket that may not be listed says "forbidden" for "not found".
            _ => {}
        }
    }
    Ok(())
}
