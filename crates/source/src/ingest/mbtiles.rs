//! Reading MBTiles.

use std::path::{Path, PathBuf};

use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use rusqlite::config::DbConfig;
use rusqlite::hooks::{AuthAction, AuthContext, Authorization};
use rusqlite::limits::Limit;
use rusqlite::types::ValueRef;
use rusqlite::{Connection, OpenFlags};
use smalti_archive::limits::MAX_METADATA_BYTES;
use smalti_archive::{Face, FormatError};
use smalti_manifest::{Metadata, Scheme, decode_text};
use smalti_storage::{Cancellation, Object, Storage};

use super::address::address;
use super::batch::{BatchSender, Batcher};
use super::context::IngestContext;
use super::diagnostics::{Diagnostics, Skip};
use super::rows::{Rows, broken_json, mentions};
use crate::fetch::download;
use crate::tileset::warn_of_encoding;
use crate::{MAX_TILE_BYTES, Source, SourceError, TilesetError};

/// Where SQLite keeps what is committed but not yet in the file, and what must be undone.
const JOURNALS: [&str; 2] = ["-wal", "-journal"];
/// How many steps SQLite takes between asking whether to go on.
const STEPS_BETWEEN_CHECKS: i32 = 10_000;

pub(crate) struct Mbtiles {
    database: Object,
    journals: Vec<(&'static str, Object)>,
}

impl Mbtiles {
    /// Looks for the journals that belong to a database.
    pub(crate) async fn find(storage: &Storage, database: Object) -> Result<Self, SourceError> {
        // SQLite keeps them beside the file itself, not beside a link to it.
        let location = database.location().resolved().filter(|location| !location.is_read_only());
        let mut journals = Vec::new();
        for suffix in JOURNALS {
            let beside = location
                .as_ref()
                .and_then(|location| location.sibling(&(location.file_name()? + suffix)).ok());
            match if let Some(beside) = beside {
                storage.open_if_present(&beside).await
            } else {
                Ok(None)
            } {
                Ok(journal) => journals.extend(
                    journal.filter(|journal| journal.size() > 0).map(|journal| (suffix, journal)),
                ),
                // A bucket that may not be listed says "forbidden" for "not found".
                Err(error)
                    if database.location().as_path().is_none() && !error.fault.is_transient() => {}
                Err(error) => return Err(error.into()),
            }
        }
        Ok(Self { database, journals })
    }

    fn files(&self) -> impl Iterator<Item = (&str, &Object)> {
        [("", &self.database)]
            .into_iter()
            .chain(self.journals.iter().map(|(suffix, journal)| (*suffix, journal)))
    }

    pub(crate) fn version(&self) -> Option<String> {
        Some(self.files().map(|(_, file)| file.version()).collect::<Option<Vec<_>>>()?.join(" "))
    }

    pub(crate) async fn ingest(
        self,
        chosen: Option<Scheme>,
        context: IngestContext,
    ) -> Result<Source, SourceError> {
        let origin = self.database.location().clone();
        self.ensure_whole().map_err(|problem| problem.at(&origin))?;
        // A journal can only be applied by writing, which is done to a copy.
        let in_place = origin.as_path().filter(|_| self.journals.is_empty());
        let (path, is_copy) = (
            in_place.map_or_else(|| context.scratch.new_path(), Path::to_owned),
            in_place.is_none(),
        );
        for (suffix, file) in self.files().filter(|_| is_copy) {
            let mut name = path.clone().into_os_string();
            name.push(suffix);
            download(file, &PathBuf::from(name)).await?;
        }

        // No real table has more rows than its file has bytes, but a view can have any number.
        let max_rows = self.files().map(|(_, file)| file.size()).sum();
        let database = Database { path, is_copy, context: context.clone() };
        let opening = database.query(move |connection| {
            let mut diagnostics = Diagnostics::default();
            Ok((read_metadata(connection, max_rows, &mut diagnostics)?, diagnostics))
        });
        let (mut metadata, mut diagnostics) = opening.await?;
        let may_say_xyz = broken_json(&metadata).is_some_and(|json| mentions(json, "xyz"));
        metadata.unpack(&mut diagnostics.warner());
        let rows = Rows::of_mbtiles(chosen, may_say_xyz || metadata.has_scheme("xyz"));

        let (this, database) = (&self, &database);
        let read = |scheme, batches| async move {
            let read = database
                .query(move |connection| read_tiles(connection, max_rows, scheme, &batches))
                .await;
            // If the file changed while it was read, that is the error to report.
            for (_, file) in this.files() {
                file.ensure_unchanged().await?;
            }
            read
        };
        context.ingest(metadata, diagnostics, rows, read).await
    }

    /// SQLite would call a short file "malformed", and only on reaching the missing part.
    fn ensure_whole(&self) -> Result<(), TilesetError> {
        let (start, size) = (self.database.start(), self.database.size());
        let number = |at: usize, width: usize| {
            start
                .get(at..at + width)
                .map(|bytes| bytes.iter().fold(0, |all, &byte| all << 8 | u64::from(byte)))
        };
        let end = match (number(16, 2), number(28, 4), number(92, 4)) {
            (Some(page), Some(pages), valid_for @ Some(_)) if valid_for == number(24, 4) => {
                pages * if page == 1 { 1 << 16 } else { page }
            }
            (.., Some(_)) => 0,
            _ => 100,
        };
        if end > size && self.journals.is_empty() {
            Err(TilesetError::Truncated { part: "the database".into(), end, size })
        } else {
            Ok(())
        }
    }
}

/// The file that SQLite reads: the source itself, or a copy in scratch space.
struct Database {
    path: PathBuf,
    is_copy: bool,
    context: IngestContext,
}

impl Database {
    async fn query<T: Send + 'static>(
        &self,
        query: impl FnOnce(&Connection) -> Result<T, TilesetError> + Send + 'static,
    ) -> Result<T, SourceError> {
        let (path, is_copy, origin) =
            (self.path.clone(), self.is_copy, self.context.origin.clone());
        let in_scratch = self.context.scratch.new_path();
        let work = self.context.blocking(move |cancellation| {
            let connection = connect(&path, is_copy)
                .and_then(|connection| spill_near(&in_scratch, connection))
                .and_then(|connection| stop_on(cancellation, connection));
            connection
                .map_err(TilesetError::from)
                .and_then(|connection| query(&connection))
                .map_err(|problem| problem.at(&origin))
        });
        work.await
    }
}

fn connect(path: &Path, is_copy: bool) -> rusqlite::Result<Connection> {
    let mut connection = if is_copy {
        Connection::open_with_flags(
            path,
            OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX,
        )?
    } else {
        // "Immutable" takes no lock and leaves no file behind, so read-only media work too.
        let uri = format!(
            "file:{}?immutable=1",
            percent_encode(path.as_os_str().as_encoded_bytes(), NON_ALPHANUMERIC)
        );
        Connection::open_with_flags(
            uri,
            OpenFlags::SQLITE_OPEN_READ_ONLY
                | OpenFlags::SQLITE_OPEN_URI
                | OpenFlags::SQLITE_OPEN_NO_MUTEX,
        )?
    };
    // A view runs SQL that came with the file, so it is not trusted.
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_TRUSTED_SCHEMA, false)?;
    connection
        .set_limit(Limit::SQLITE_LIMIT_LENGTH, MAX_TILE_BYTES.try_into().unwrap_or(i32::MAX))?;
    connection.authorizer(Some(|context: AuthContext| {
        if context.action == AuthAction::Recursive {
            Authorization::Deny
        } else {
            Authorization::Allow
        }
    }))?;
    Ok(connection)
}

/// Keeps SQLite's temporary files, such as the index that a view lacks, in scratch space.
///
/// The setting is the whole process's, so it names the folder that holds each ingest's own. SQLite
/// unlinks its files as it opens them, which leaves nothing there.
fn spill_near(in_scratch: &Path, connection: Connection) -> rusqlite::Result<Connection> {
    if let Some(folder) = in_scratch.ancestors().nth(2).and_then(Path::to_str) {
        connection.pragma_update(None, "temp_store_directory", folder)?;
    }
    Ok(connection)
}

/// Makes queries fail on cancellation, because a view can take any time to give its next row.
fn stop_on(
    cancellation: &Cancellation,
    mut connection: Connection,
) -> rusqlite::Result<Connection> {
    let cancellation = cancellation.clone();
    connection.progress_handler(STEPS_BETWEEN_CHECKS, Some(move || cancellation.is_requested()))?;
    Ok(connection)
}

fn has_table(connection: &Connection, name: &str) -> rusqlite::Result<bool> {
    connection.prepare("SELECT 1 FROM sqlite_master WHERE name = ? COLLATE NOCASE AND type IN ('table', 'view')")?.exists([name])
}

fn read_metadata(
    connection: &Connection,
    max_rows: u64,
    diagnostics: &mut Diagnostics,
) -> Result<Metadata, TilesetError> {
    if !has_table(connection, "tiles")? {
        return Err(TilesetError::Unrecognized(
            "it is an SQLite database with no tiles table, so not MBTiles",
        ));
    }
    let grids = connection.prepare("SELECT 1 FROM grids").and_then(|mut grids| grids.exists([]));
    let left_out = "its UTFGrids are left out, since only tiles are carried over";
    diagnostics.remark(grids.is_ok_and(|has_any| has_any).then(|| left_out.into()));
    let Ok(mut statement) = connection.prepare("SELECT name, value FROM metadata") else {
        diagnostics.warner()("there is no metadata table that can be read".into());
        return Ok(Metadata::default());
    };
    let (mut rows, mut found, mut bytes) = (statement.query([])?, Vec::new(), 0);
    for _ in 0..max_rows {
        let Some(row) = rows.next()? else { break };
        let Some((name, value)) = text(row.get_ref(0)?).zip(text(row.get_ref(1)?)) else {
            continue;
        };
        if let Ok(stored) = row.get_ref(1)?.as_bytes() {
            warn_of_encoding(
                &format!("the metadata's {name:?}"),
                stored,
                &mut diagnostics.warner(),
            );
        }
        bytes += name.len() + value.len() + size_of::<(String, String)>();
        if bytes > MAX_METADATA_BYTES {
            return Err(TilesetError::Format {
                part: "the metadata".into(),
                cause: FormatError::TooLarge(MAX_METADATA_BYTES),
            });
        }
        found.push((name, value));
    }
    Ok(Metadata::from_rows(found, &mut diagnostics.warner()))
}

fn read_tiles(
    connection: &Connection,
    max_rows: u64,
    scheme: Scheme,
    batches: &BatchSender,
) -> Result<Diagnostics, TilesetError> {
    let mut statement =
        connection.prepare("SELECT zoom_level, tile_column, tile_row, tile_data FROM tiles")?;
    let (mut rows, mut batcher, mut diagnostics) =
        (statement.query([])?, Batcher::default(), Diagnostics::default());
    for _ in 0..=max_rows {
        let Some(row) = rows.next()?.filter(|_| !batches.is_closed()) else {
            let _ = batches.blocking_send(batcher.take(Face::MERCATOR));
            return Ok(diagnostics);
        };
        let place = [row.get_ref(0)?, row.get_ref(1)?, row.get_ref(2)?];
        let tile = if let [Some(zoom), Some(x), Some(y)] = place.map(integer) {
            address([zoom, x, y], scheme)
        } else {
            None
        };
        match (tile, row.get_ref(3)?) {
            (Some(tile), ValueRef::Blob(bytes) | ValueRef::Text(bytes)) if !bytes.is_empty() => {
                batcher.push(tile.id(), bytes)
            }
            (Some(tile), _) => diagnostics.skip(Skip::Empty, tile),
            (None, _) => diagnostics.skip(
                Skip::RowOffGrid,
                place.map(|value| text(value).unwrap_or_else(|| "null".into())).join("/"),
            ),
        }
        if batcher.is_full() {
            let _ = batches.blocking_send(batcher.take(Face::MERCATOR));
        }
    }
    Err(TilesetError::Unrecognized("its tiles view gives more rows than the file could hold"))
}

/// SQLite keeps whatever type a writer bound, so a zoom can be `3`, `3.0` or `'3'`.
#[inline]
#[expect(clippy::cast_possible_truncation, reason = "whole, and saturating off the grid")]
fn integer(value: ValueRef) -> Option<i64> {
    match value {
        ValueRef::Integer(number) => Some(number),
        other => text(other)?
            .trim()
            .parse()
            .ok()
            .filter(|number: &f64| number.fract() == 0.0)
            .map(|number| number as i64),
    }
}

fn text(value: ValueRef) -> Option<String> {
    match value {
        ValueRef::Null => None,
        ValueRef::Integer(number) => Some(number.to_string()),
        ValueRef::Real(number) => Some(number.to_string()),
        // C programs sometimes store the terminator too.
        ValueRef::Text(bytes) | ValueRef::Blob(bytes) => {
            Some(decode_text(bytes).trim_end_matches('\0').to_owned())
        }
    }
}
