//! Signals, kills and other runs that come at the worst time.

use std::fs::{self, File};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use smalti_tests::fixture::{Archive, Entry, Layout, mbtiles};
use smalti_tests::server::{FileServer, Quirks, S3};
use smalti_tests::shapes::{self, vector_patch, vector_world};
use smalti_tests::{M, MANIFEST, Running, SOURCE, Sandbox, tile};

use crate::join::assert_joined;
use crate::s3::Cloud;

/// A small archive of one run of a billion tiles, which would take hours to write one by one.
fn endless_run() -> Vec<u8> {
    let run = Entry { id: tile(15, 0, 0).value(), offset: 0, length: 4, run: 1 << 30 };
    let mut archive = Archive::from_entries(vec![run], b"\x89PNG".to_vec(), &Layout::default());
    archive.header.tile_type = 2;
    archive.to_bytes()
}

fn scratch_folders(sandbox: &Sandbox) -> Vec<PathBuf> {
    let hidden = sandbox.output_files().into_iter().filter(|name| name.ends_with(".staging"));
    hidden.map(|name| sandbox.path("out").join(name)).filter(|path| path.is_dir()).collect()
}

/// Expects the run to stop of its own accord, and not because its time to do so ran out.
#[track_caller]
fn assert_stops_cleanly(running: Running, signal: &str, sandbox: &Sandbox) {
    running.signal(signal);
    let outcome = running.exits_with(1);
    outcome.reports(&["interrupted"]);
    assert!(!outcome.stderr.contains("gave up"), "{outcome}");
    assert_eq!(sandbox.output_files(), [""; 0]);
}

#[test]
fn a_join_stops_inside_one_long_run_and_leaves_nothing() {
    let sandbox = Sandbox::with_source(endless_run());
    for (output, signal) in [("map.mbtiles", "INT"), ("map/", "TERM")] {
        let mut running = sandbox.smalti(&format!("join {SOURCE} -o out/{output}")).start();
        running.wait_until(|| {
            scratch_folders(&sandbox).iter().map(|scratch| scratch.join("0")).any(|result| {
                result.join("15/9").exists()
                    || result.metadata().is_ok_and(|file| file.len() > M as u64)
            })
        });
        assert_stops_cleanly(running, signal, &sandbox);
    }
}

#[test]
fn an_ingest_stops_inside_a_query_that_never_gives_a_row() {
    for (table, columns) in
        [("tiles", "zoom_level, tile_column, tile_row, tile_data"), ("metadata", "name, value")]
    {
        let sandbox = Sandbox::empty();
        let database = mbtiles::write(&sandbox.path("slow.mbtiles"), &vector_world());
        let endless = format!(
            "CREATE TABLE numbers AS SELECT tile_row AS n FROM tiles;
             ALTER TABLE {table} RENAME TO stored;
             CREATE VIEW {table} AS SELECT {columns}
             FROM stored, numbers a, numbers b, numbers c, numbers d, numbers e, numbers f
             WHERE stored.rowid + a.n + b.n + c.n + d.n + e.n + f.n < 0"
        );
        database.execute_batch(&endless).unwrap();
        drop(database);

        let mut running = sandbox.slice_from("slow.mbtiles", "").start();
        running.wait_until(|| !scratch_folders(&sandbox).is_empty());
        // The outcome must be the same if the query has not begun by then.
        std::thread::sleep(std::time::Duration::from_millis(300));
        assert_stops_cleanly(running, "TERM", &sandbox);
    }
}

#[test]
fn a_store_that_never_answers_the_abort_does_not_hold_up_the_exit() {
    let cloud = Cloud::with_source(&shapes::heavy_world());
    let gate = cloud.s3.traffic().hold(|request| request.query.contains("uploadId"));
    let mut running = cloud.slice("").start();
    running.wait_at(&gate);

    running.signal("TERM");

    running.exits_with(1).reports(&["interrupted"]).warns(&["gave up", "uploads"]);
}

#[test]
fn a_thread_that_waits_for_a_lock_does_not_hold_up_the_exit() {
    let sandbox = Sandbox::with_source(vector_patch().encode());
    fs::create_dir(sandbox.path("out")).unwrap();
    let folder = File::open(sandbox.path("out")).unwrap();
    folder.lock().unwrap();
    let mut running = sandbox.slice("").start();
    running.wait_until(|| {
        let read = |name| fs::read(sandbox.path("out").join(name)).unwrap_or_default();
        sandbox.output_files().into_iter().any(|name| read(name).starts_with(b"{"))
    });

    running.signal("INT");

    running.exits_with(1).warns(&["gave up"]);
    assert!(!sandbox.path(MANIFEST).exists());
}

#[test]
fn a_server_stops_while_it_waits_for_its_tileset() {
    let (server, sandbox) = (FileServer::start(Quirks::default()), Sandbox::empty());
    let url = server.put("map.pmtiles", vector_patch().encode());
    let gate = server.traffic().hold(|_| true);
    let mut running = sandbox.smalti(&format!("serve {url} --listen 127.0.0.1:0")).start();
    running.wait_at(&gate);

    running.terminate();
}

#[test]
fn joins_and_builds_side_by_side_in_one_folder_all_succeed() {
    let sandbox = Sandbox::with_source(vector_patch().encode());
    let lines = |n| {
        ["pmtiles", "mbtiles", "d/"]
            .map(|kind| format!("join {SOURCE} -o out/{n}.{kind} --force"))
            .into_iter()
            .chain([format!("slice out/source.mbtiles -o out/{n}.mosaic.json")])
    };
    sandbox.smalti(&format!("join {SOURCE} -o out/source.mbtiles")).succeeds();
    for _ in 0..10 {
        let runs: Vec<_> =
            (0..3).flat_map(lines).map(|line| sandbox.smalti(&line).start()).collect();
        for run in runs {
            run.exits_with(0);
        }
    }
    assert_joined(&sandbox, "out/2.mbtiles", &vector_patch());
}

#[test]
fn a_scratch_folder_stays_while_either_it_or_its_lock_file_is_locked() {
    let sandbox = Sandbox::with_source(vector_patch().encode());
    // Another host's run as NFS shows it, a run of version 0.1.0, and the same two once dead.
    for file in ["a.staging/lock", "b.staging/0", "c.staging/lock", "d.staging/0"] {
        sandbox.write(&format!("out/.smalti-{file}"), "");
    }
    let _locks = ["a.staging/lock", "b.staging"].map(|name| {
        let file = File::open(sandbox.path(&format!("out/.smalti-{name}"))).unwrap();
        file.lock().unwrap();
        file
    });

    sandbox.smalti(&format!("join {SOURCE} -o out/map.pmtiles")).succeeds();

    assert_eq!(sandbox.output_files(), [".smalti-a.staging", ".smalti-b.staging", "map.pmtiles"]);
}

#[test]
fn a_live_run_locks_both_and_a_killed_ones_scratch_goes_with_the_next() {
    let sandbox = Sandbox::with_source(endless_run());
    let mut running = sandbox.smalti(&format!("join {SOURCE} -o out/map.mbtiles")).start();
    running.wait_until(|| scratch_folders(&sandbox).iter().any(|folder| folder.join("0").exists()));
    let scratch = scratch_folders(&sandbox).remove(0);
    for locked in [scratch.join("lock"), scratch] {
        assert!(File::open(locked).unwrap().try_lock().is_err());
    }
    drop(running);

    sandbox.write(SOURCE, vector_patch().encode());
    sandbox.smalti(&format!("join {SOURCE} -o out/map.mbtiles")).succeeds();

    assert_eq!(sandbox.output_files(), ["map.mbtiles"]);
}

#[test]
fn a_folder_is_there_at_every_moment_while_it_is_replaced() {
    let sandbox = Sandbox::with_source(vector_patch().encode());
    let join = || sandbox.smalti(&format!("join {SOURCE} -o out/map/ --force")).succeeds();
    join();
    let (folder, is_done) = (sandbox.path("out/map"), AtomicBool::new(false));

    let was_missing = std::thread::scope(|scope| {
        let joins = scope.spawn(|| {
            for _ in (0..20).take_while(|_| !is_done.load(Relaxed)) {
                join();
            }
        });
        while !joins.is_finished() && folder.exists() {}
        is_done.store(true, Relaxed);
        !joins.is_finished()
    });

    assert!(!was_missing);
    assert_eq!(sandbox.output_files(), ["map"]);
}

#[test]
fn a_folder_that_a_killed_join_had_set_aside_is_put_back() {
    let sandbox = Sandbox::with_source(vector_world().encode());
    let aside = "out/.smalti-killed.staging/set-aside/map/";
    sandbox.smalti(&format!("join {SOURCE} -o {aside}")).succeeds();
    sandbox.write(SOURCE, vector_patch().encode());

    sandbox.smalti(&format!("join {SOURCE} -o out/map/")).fails().reports(&["--force"]);

    assert_joined(&sandbox, "out/map/", &vector_world());
    assert_eq!(sandbox.output_files(), ["map"]);
}

/// Leaves `map.mbtiles` as a killed writer would: its deletion of zoom 3 is only in the log.
fn write_database_with_a_log(sandbox: &Sandbox) {
    let database = mbtiles::write(&sandbox.path("live.mbtiles"), &vector_world());
    database
        .execute_batch("PRAGMA journal_mode = WAL; DELETE FROM tiles WHERE zoom_level = 3")
        .unwrap();
    for suffix in ["", "-wal", "-shm"] {
        let bytes = sandbox.read(&format!("live.mbtiles{suffix}"));
        sandbox.write(&format!("out/map.mbtiles{suffix}"), bytes);
    }
}

#[test]
fn a_replaced_database_is_whole_without_its_log_which_is_not_applied_to_the_new_one() {
    let sandbox = Sandbox::with_source(vector_patch().encode());
    write_database_with_a_log(&sandbox);
    // A second name shows what a kill just before the rename would leave.
    fs::hard_link(sandbox.path("out/map.mbtiles"), sandbox.path("old.mbtiles")).unwrap();

    sandbox.smalti(&format!("join {SOURCE} -o out/map.mbtiles --force")).succeeds();

    assert_eq!(sandbox.output_files(), ["map.mbtiles"]);
    assert_joined(&sandbox, "out/map.mbtiles", &vector_patch());
    assert_joined(&sandbox, "old.mbtiles", &vector_world().filtered(|at| at.z() < 3));
}

#[test]
fn a_replaced_database_in_a_bucket_takes_its_log_with_it() {
    let (s3, sandbox) = (S3::start(), Sandbox::with_source(vector_patch().encode()));
    write_database_with_a_log(&sandbox);
    for name in sandbox.output_files() {
        s3.put(&format!("sources/{name}"), sandbox.read(&format!("out/{name}")));
    }
    let run = |line: &str| sandbox.smalti(line).using(&s3).succeeds();

    run(&format!("join {SOURCE} -o s3://sources/map.mbtiles --force"));

    assert_eq!(s3.list("sources").len(), 1);
    run("join s3://sources/map.mbtiles -o back.pmtiles");
    assert_joined(&sandbox, "back.pmtiles", &vector_patch());
}
