//! MBTiles, in all that SQLite and tile writers make of it.

use std::fs::{self, Permissions};
use std::io::Write;
use std::os::unix::fs::PermissionsExt;

use flate2::write::ZlibEncoder;
use smalti_tests::fixture::{Compression, mbtiles};
use smalti_tests::server::{FileServer, Quirks, S3};
use smalti_tests::shapes::{picture_world, vector_patch, vector_world};
use smalti_tests::{K, tile};

use super::*;

const FILE: &str = "in/map.mbtiles";

/// A sandbox with `tileset` at [`FILE`], after `sql` has had its way with it.
fn sandbox_with(tileset: &Tileset, sql: &str) -> Sandbox {
    let sandbox = Sandbox::empty();
    sandbox.write(FILE, "");
    mbtiles::write(&sandbox.path(FILE), tileset).execute_batch(sql).unwrap();
    sandbox
}

/// Copies an open database as a crash would leave it, to [`FILE`] in a new sandbox.
fn crashed(live: &Sandbox, journal: &str) -> Sandbox {
    let sandbox = Sandbox::empty();
    for name in [FILE.to_owned(), format!("{FILE}{journal}")] {
        sandbox.write(&name, live.read(&name));
    }
    sandbox
}

/// As [`assert_gives`], and the source's folder is left exactly as it was.
#[track_caller]
fn assert_only_read(sandbox: &Sandbox, expected: &Tileset) {
    let read = |name: String| (sandbox.read(&format!("in/{name}")), name);
    let contents = || sandbox.files_in("in").into_iter().map(read).collect::<Vec<_>>();
    let before = contents();
    assert_gives(sandbox, FILE, expected);
    assert!(contents() == before, "the source was written to");
}

#[test]
fn every_schema_and_column_type_gives_the_same_slices() {
    let slices = |sql: &str| {
        let sandbox = sandbox_with(&vector_world(), sql);
        assert_no_warning(&assert_gives(&sandbox, FILE, &vector_world()));
        sandbox.mosaic().slices.into_iter().map(|slice| slice.bytes).collect::<Vec<_>>()
    };
    let clean = slices("CREATE UNIQUE INDEX place ON tiles (zoom_level, tile_column, tile_row)");
    for sql in [
        "-- no index",
        "CREATE TABLE images AS SELECT rowid AS id, tile_data FROM tiles;
         CREATE TABLE map AS SELECT rowid AS id, zoom_level, tile_column, tile_row FROM tiles;
         DROP TABLE tiles;
         CREATE VIEW tiles AS SELECT * FROM map JOIN images USING (id)",
        "UPDATE tiles SET zoom_level = zoom_level || '', tile_column = tile_column + 0.0,
                          tile_row = ' ' || tile_row, tile_data = CAST(tile_data AS text)",
        "INSERT INTO tiles SELECT * FROM tiles; INSERT INTO metadata SELECT * FROM metadata",
        "ALTER TABLE tiles RENAME TO old; ALTER TABLE old RENAME TO TILES",
        "PRAGMA page_size = 65536; VACUUM",
        "UPDATE metadata SET value = CAST(value || char(0) AS blob)",
    ] {
        assert!(slices(sql) == clean, "{sql}");
    }
}

#[test]
fn a_database_is_known_by_its_content_whatever_it_is_called() {
    for name in ["map.pmtiles", "no-extension", "50%#1?é.db"] {
        let sandbox = Sandbox::empty();
        mbtiles::write(&sandbox.path(name), &vector_world());
        assert_gives(&sandbox, name, &vector_world());
    }
}

#[test]
fn commits_that_are_only_in_the_write_ahead_log_are_read() {
    let live = sandbox_with(&vector_world(), "PRAGMA journal_mode = WAL");
    let writer = rusqlite::Connection::open(live.path(FILE)).unwrap();
    let added = vector_patch().filtered(|at| at.z() == 4);
    added.tiles.iter().for_each(|(&id, bytes)| mbtiles::insert(&writer, id, bytes));

    assert_only_read(&crashed(&live, "-wal"), &added.over(&vector_world()));
}

#[test]
fn a_transaction_that_a_crash_cut_short_is_not_read() {
    let live = sandbox_with(&vector_world(), "");
    let (committed, writer) =
        (live.read(FILE), rusqlite::Connection::open(live.path(FILE)).unwrap());
    writer.execute_batch("BEGIN; DELETE FROM tiles WHERE zoom_level = 2").unwrap();
    writer.cache_flush().unwrap();
    assert!(live.read(FILE) != committed, "the journal is not hot");

    assert_only_read(&crashed(&live, "-journal"), &vector_world());
}

#[test]
fn a_database_in_wal_mode_is_read_from_a_read_only_folder() {
    let sandbox = sandbox_with(&vector_world(), "PRAGMA journal_mode = WAL");
    let chmod = |name, mode| fs::set_permissions(sandbox.path(name), Permissions::from_mode(mode));
    chmod(FILE, 0o444).and_then(|()| chmod("in", 0o555)).unwrap();

    assert_only_read(&sandbox, &vector_world());
    chmod("in", 0o755).unwrap();
}

#[test]
fn a_database_is_read_from_s3_and_from_the_web() {
    let database = sandbox_with(&vector_world(), "").read(FILE);
    let (s3, web) = (S3::start(), FileServer::start(Quirks::default()));
    s3.put("sources/map.mbtiles", database.clone());

    for source in ["s3://sources/map.mbtiles".into(), web.put("map.mbtiles", database)] {
        let sandbox = Sandbox::empty();
        sandbox.slice_from(&source, "--size-limit 64K").using(&s3).succeeds();
        sandbox.mosaic().assert_holds(&vector_world(), LEAST);
        assert_eq!(sandbox.output_files().len(), sandbox.mosaic().slices.len() + 1);
    }
}

#[test]
fn scratch_files_go_at_ctrl_c_or_else_at_the_next_run() {
    let (web, sandbox) = (FileServer::start(Quirks::default()), Sandbox::empty());
    let url = web.put("map.mbtiles", sandbox_with(&vector_world(), "").read(FILE));
    let gate = web.traffic().hold(|request| request.reads(&(100_000..100_001)));
    let start = || {
        let mut running = sandbox.slice_from(&url, "").start();
        running.wait_until(|| !sandbox.output_files().is_empty());
        running
    };

    let interrupted = start();
    interrupted.signal("INT");
    interrupted.exits_with(1).reports(&["interrupted"]);
    assert_eq!(sandbox.output_files(), [""; 0]);

    drop(start());
    gate.discard();
    assert_gives(&sandbox, &url, &vector_world());
}

#[test]
fn vector_tiles_in_any_mix_of_compressions_come_out_gzipped() {
    let plain = vector_world().gunzipped();
    let mixed = plain.mapped(|tile| match tile[1] % 5 {
        0 => tile.to_vec(),
        1 => Compression::Gzip.apply(tile),
        2 => Compression::Zstd.apply(tile),
        3 => Compression::Brotli.apply(tile),
        _ => {
            let mut zlib = ZlibEncoder::new(Vec::new(), flate2::Compression::fast());
            zlib.write_all(tile).and_then(|()| zlib.finish()).unwrap()
        }
    });
    assert_gives_gzipped(&sandbox_with(&mixed, ""), FILE, &plain);
}

#[test]
fn records_that_cannot_be_tiles_are_counted_in_one_warning_for_each_kind() {
    let sql = "INSERT INTO tiles VALUES
        (1, 2, 0, x'89'), (1, 0, -1, x'89'), (40, 0, 0, x'89'), (NULL, 0, 0, x'89'), (4, 0.5, 0, x'89'),
        (4, 0, 0, NULL), (4, 0, 1, x''),
        (4, 1, 0, '<html>404</html>'), (4, 1, 1, '<html>404</html>'), (4, 1, 2, 'timeout')";

    let outcome = assert_gives(&sandbox_with(&picture_world(), sql), FILE, &picture_world());

    outcome.warns(&["off the grid: 5"]).warns(&["empty tiles: 2"]).warns(&["no tile: 3"]);
    assert_eq!(outcome.stderr.matches("warning: ").count(), 3, "{outcome}");
}

#[test]
fn the_tiles_overrule_metadata_that_is_wrong() {
    let sql = "INSERT INTO metadata VALUES
        ('format', 'pbf'), ('minzoom', '2'), ('maxzoom', 14), ('json', '{\"vector_layers\": ['),
        ('bounds', '-20037508,-20037508,20037508,20037508')";
    let sandbox = sandbox_with(&picture_world(), sql);

    let outcome = assert_gives(&sandbox, FILE, &picture_world());

    for words in ["tiles are png", "minzoom is 2", "maxzoom is 14", "bounds", "json is broken"] {
        outcome.warns(&[FILE, words]);
    }
    assert_eq!(sandbox.mosaic().manifest["header"]["max_lon_e7"], 1_800_000_000);
}

#[test]
fn a_database_needs_no_metadata() {
    for sql in ["DELETE FROM metadata", "DROP TABLE metadata", "UPDATE metadata SET value = NULL"] {
        assert_gives(&sandbox_with(&vector_world(), sql), FILE, &vector_world());
    }
}

#[test]
fn metadata_in_other_encodings_is_decoded_with_a_warning_where_that_takes_a_guess() {
    // "Café" in Windows-1252, and in UTF-16 after a byte-order mark.
    for (value, is_guess) in
        [("CAST(x'436166e9' AS text)", true), ("x'fffe430061006600e900'", false)]
    {
        let sql = format!("UPDATE metadata SET value = {value} WHERE name = 'name'");
        let sandbox = sandbox_with(&vector_world(), &sql);
        assert_eq!(slice(&sandbox, FILE).stderr.contains("Windows-1252"), is_guess, "{value}");
        assert_eq!(metadata(&sandbox)["name"], "Café", "{value}");
    }
}

#[test]
fn a_database_whose_text_is_utf16_is_read() {
    let sandbox = sandbox_with(&vector_world(), "");
    let utf16 = rusqlite::Connection::open(sandbox.path("utf16.mbtiles")).unwrap();
    utf16
        .execute_batch(
            "PRAGMA encoding = 'UTF-16le';
             CREATE TABLE metadata AS SELECT 'name' AS name, 'Café' AS value;
             CREATE TABLE tiles (zoom_level, tile_column, tile_row, tile_data)",
        )
        .unwrap();
    vector_patch().tiles.iter().for_each(|(&id, bytes)| mbtiles::insert(&utf16, id, bytes));

    assert_gives(&sandbox, "utf16.mbtiles", &vector_patch());
    assert_eq!(metadata(&sandbox)["name"], "Café");
}

#[test]
fn what_is_ambiguous_or_broken_is_refused_with_its_cause() {
    let endless = "DROP TABLE tiles; CREATE VIEW tiles AS
        WITH RECURSIVE n(i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM n)
        SELECT 20 AS zoom_level, i AS tile_column, 0 AS tile_row, x'1a00' AS tile_data FROM n";
    for (sql, words) in [
        ("INSERT INTO tiles VALUES (1, 0, 1, x'89504e4700')", &["1/0/0", "more than once"][..]),
        ("INSERT INTO tiles VALUES (4, 0, 15, x'1a030a0161')", &["4/0/0", "mvt", "png"]),
        ("DELETE FROM tiles", &[FILE, "no tiles"]),
        ("DROP TABLE tiles", &[FILE, "no tiles table"]),
        ("ALTER TABLE tiles DROP COLUMN tile_row", &[FILE, "tile_row"]),
        (endless, &[FILE, "not authorized"]),
    ] {
        assert_refused(&sandbox_with(&picture_world(), sql), FILE, words);
    }
}

#[test]
fn a_database_that_is_cut_short_is_called_truncated() {
    let sandbox = sandbox_with(&vector_world().with_tile(tile(4, 0, 0), K), "");
    let whole = sandbox.read(FILE);
    for length in [50, 4 * K, whole.len() - 1] {
        sandbox.write(FILE, &whole[..length]);
        assert_refused(&sandbox, FILE, &[FILE, "truncated"]);
    }
}

#[test]
fn the_index_that_a_view_lacks_is_built_in_scratch_space() {
    let tileset = smalti_tests::shapes::heavy_pictures();
    let sandbox = sandbox_with(&tileset, mbtiles::UNINDEXED_VIEW);
    // Root may write anywhere, so it is the folder's time that shows whether it was used.
    let system = sandbox.path("system");
    fs::create_dir(&system).unwrap();
    fs::File::open(&system).unwrap().set_modified(std::time::UNIX_EPOCH).unwrap();

    let slice = sandbox.slice_from(FILE, "--size-limit 2M --scratch scratch");
    slice.env("TMPDIR", system.to_str().unwrap()).succeeds();

    assert_eq!(system.metadata().unwrap().modified().unwrap(), std::time::UNIX_EPOCH);
    assert!(sandbox.mosaic().tileset().tiles == tileset.tiles);
    assert_eq!(sandbox.files_in("scratch"), [""; 0]);
}
