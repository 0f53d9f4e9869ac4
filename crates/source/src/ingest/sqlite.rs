//! The SQL that reads an MBTiles file, whose schema and values are not to be trusted.

use std::path::Path;

use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use rusqlite::config::DbConfig;
use rusqlite::hooks::{AuthAction, AuthContext, Authorization};
use rusqlite::limits::Limit;
use rusqlite::types::ValueRef;
use rusqlite::{Connection, OpenFlags};
use smalti_archive::limits::MAX_METADATA_BYTES;
use smalti_archive::{Face, FormatError, TileRect};
use smalti_manifest::{Metadata, Scheme, decode_text};
use smalti_storage::Cancellation;

use super::address::address;
use super::batch::{BatchSender, Batcher};
use super::diagnostics::{Diagnostics, Skip};
use super::sqlite_index::IN_RECT;
use crate::tileset::warn_of_encoding;
use crate::{MAX_TILE_BYTES, TilesetError};

/// How many steps SQLite takes between asking whether to go on.
const STEPS_BETWEEN_CHECKS: i32 = 10_000;

pub(super) fn connect(path: &Path, is_copy: bool) -> rusqlite::Result<Connection> {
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
pub(super) fn spill_near(
    in_scratch: &Path,
    connection: Connection,
) -> rusqlite::Result<Connection> {
    if let Some(folder) = in_scratch.ancestors().nth(2).and_then(Path::to_str) {
        connection.pragma_update(None, "temp_store_directory", folder)?;
    }
    Ok(connection)
}

/// Makes queries fail on cancellation, because a view can take any time to give its next row.
pub(super) fn stop_on(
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

pub(super) fn read_metadata(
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

/// Sends the rows in `rects`, or all.
pub(super) fn read_tiles(
    connection: &Connection,
    max_rows: u64,
    scheme: Scheme,
    rects: Option<Vec<TileRect>>,
    batches: &BatchSender,
) -> Result<Diagnostics, TilesetError> {
    let mut diagnostics = Diagnostics::default();
    let Some(rects) = rects else {
        let mut all =
            connection.prepare("SELECT zoom_level, tile_column, tile_row, tile_data FROM tiles")?;
        send_rows(all.query([])?, max_rows, scheme, batches, &mut diagnostics)?;
        return Ok(diagnostics);
    };
    let mut in_rect = connection.prepare(IN_RECT)?;
    for rect in rects {
        let [west, north, east, south] = rect.corners();
        let rows = in_rect.query([rect.zoom.into(), west, north, east, south])?;
        send_rows(rows, max_rows, scheme, batches, &mut diagnostics)?;
    }
    Ok(diagnostics)
}

/// The bytes of one tile, at an address by the file's own numbers. Of two rows, the later counts.
pub(super) fn read_tile(
    connection: &Connection,
    place: TileRect,
) -> rusqlite::Result<Option<Vec<u8>>> {
    let ([x, y, ..], mut found) = (place.corners(), None);
    let mut statement = connection.prepare(IN_RECT)?;
    let mut rows = statement.query([place.zoom.into(), x, y, x, y])?;
    while let Some(row) = rows.next()? {
        let bytes = row.get_ref(3)?.as_bytes().ok().filter(|bytes| !bytes.is_empty());
        found = bytes.map(<[u8]>::to_vec).or(found);
    }
    Ok(found)
}

fn send_rows(
    mut rows: rusqlite::Rows,
    max_rows: u64,
    scheme: Scheme,
    batches: &BatchSender,
    diagnostics: &mut Diagnostics,
) -> Result<(), TilesetError> {
    let mut batcher = Batcher::default();
    for _ in 0..=max_rows {
        let Some(row) = rows.next()?.filter(|_| !batches.is_closed()) else {
            let _ = batches.blocking_send(batcher.take(Face::MERCATOR));
            return Ok(());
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
