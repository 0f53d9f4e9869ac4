use std::io;
use std::path::Path;

use rusqlite::Connection;
use smalti_source::Batch;
use smalti_storage::StorageError;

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
) -> io::Result<u64> {
    fill(path, metadata, batches).map_err(io::Error::other)?;
    Ok(path.metadata()?.len())
}

fn fill(
    path: &Path,
    metadata: &[(String, String)],
    batches: impl Iterator<Item = Batch>,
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
            insert.execute((tile.zoom(), tile.x(), tile.flipped().y(), bytes))?;
        }
    }
    drop(insert);
    transaction.commit()
}

/// SQLite would apply the journals of the database that is replaced to the new one.
pub(super) fn commit(finished: &Path, destination: &Path) -> Result<(), StorageError> {
    for suffix in ["-wal", "-shm", "-journal"] {
        let mut journal = destination.as_os_str().to_owned();
        journal.push(suffix);
        let _ = std::fs::remove_file(journal);
    }
    smalti_storage::commit(finished, destination)
}
