//! What `slice` tells people and scripts: the summary, `--json`, `--dry-run` and `--svg`.

use serde_json::{Value, json};
use smalti_tests::fixture::Header;
use smalti_tests::observe::Browser;
use smalti_tests::server::{Exchange, S3};
use smalti_tests::{K, MANIFEST, SOURCE, Sandbox, Tileset, shapes, tile};

use crate::LEAST;
use crate::formats::s2::sandbox_with_folder;

#[test]
fn the_summary_names_the_manifest_and_counts_tiles_and_slices() {
    let sandbox = Sandbox::with_source(shapes::small_world().encode());
    let outcome = sandbox.slice("--size-limit 64K").succeeds();
    let slices = format!("{} slices", sandbox.mosaic().slices.len());
    outcome.prints(&[MANIFEST]).prints(&["341 tiles"]).prints(&[&slices]);
}

#[test]
fn progress_is_plain_lines_when_there_is_no_terminal() {
    let sandbox = Sandbox::with_source(shapes::small_world().encode());
    let s3 = S3::start();
    let gate = s3.traffic().hold(|request| request.writes("-part0000-"));
    let slice = sandbox.smalti("slice source.pmtiles -o s3://mosaics/ --size-limit 64K").using(&s3);
    let mut running = slice.env("TERM", "xterm-256color").start();
    running.wait_for_log("building: ");
    gate.release();
    let outcome = running.exits_with(0);
    assert!(outcome.stderr.ends_with('\n'), "{outcome}");
    outcome.hides("\r").hides("\x1b");
}

#[test]
#[cfg(target_os = "linux")]
fn a_terminal_gets_a_bar_with_bytes_rate_and_time_left() {
    let (s3, sandbox) = (S3::start(), Sandbox::with_source(shapes::small_world().encode()));
    let gate = s3.traffic().hold(|request| request.writes("-part0000-"));
    let line = "slice source.pmtiles -o s3://mosaics/map.mosaic.json --size-limit 64K";

    let mut running = sandbox.smalti(line).using(&s3).in_terminal().start();
    running.wait_for_line(&["KiB", "/s", "left"]);
    gate.release();

    running.exits_with(0).prints(&["341 tiles"]);
}

#[test]
fn the_json_report_describes_what_was_written() {
    let sandbox = Sandbox::with_source(shapes::small_world().encode());
    let report = sandbox.slice("--size-limit 64K --json").succeeds().json();
    let mosaic = sandbox.mosaic();

    assert!(report["manifest"].as_str().unwrap().ends_with(MANIFEST));
    assert!(report["seconds"].is_number());
    let totals = json!({
        "dry_run": false,
        "size_limit": LEAST,
        "tiles": 341,
        "bytes": mosaic.bytes(),
        "slices_written": mosaic.slices.len(),
        "slices_reused": 0,
        "bytes_written": mosaic.bytes(),
        "bytes_reused": 0,
        "warnings": [],
    });
    assert_includes(&report, &totals);

    let listed = report["slices"].as_array().unwrap();
    assert_eq!(listed.len(), mosaic.slices.len());
    for (listed, slice) in listed.iter().zip(&mosaic.slices) {
        let expected = json!({
            "name": slice.name,
            "size": slice.bytes.len(),
            "tiles": slice.header().addressed_tiles,
            "min_zoom": slice.extent.min_zoom,
            "max_zoom": slice.extent.max_zoom,
            "bounds": slice.extent.bounds().map(|e7| f64::from(e7) / 1e7),
            "reused": false,
        });
        assert_includes(listed, &expected);
    }
}

#[track_caller]
fn assert_includes(actual: &Value, expected: &Value) {
    for (key, value) in expected.as_object().unwrap() {
        assert_eq!(&actual[key], value, "{key}");
    }
}

#[test]
fn the_json_report_counts_reads_as_the_store_does() {
    let (s3, sandbox) = (S3::start(), Sandbox::empty());
    s3.put("sources/world.pmtiles", shapes::small_world().encode());
    let command = sandbox.slice_from("s3://sources/world.pmtiles", "--size-limit 64K --json");
    let report = command.using(&s3).succeeds().json();

    let reads = s3.traffic().matching(Exchange::is_read);
    assert_eq!(report["read_requests"], reads.len());
    assert_eq!(report["bytes_read"], reads.iter().map(|read| read.bytes_out).sum::<u64>());
}

#[test]
fn a_dry_run_writes_nothing_and_foretells_every_name_and_size() {
    let sandbox = Sandbox::with_source(shapes::repeated_blobs().encode());
    let table = sandbox.slice("--size-limit 64K --dry-run").succeeds();
    let plan = sandbox.slice("--size-limit 64K --dry-run --json").succeeds().json();
    assert_includes(&plan, &json!({"dry_run": true, "slices_written": 0, "bytes_written": 0}));
    assert!(!sandbox.path("out").exists());

    let report = sandbox.slice("--size-limit 64K --json").succeeds().json();
    assert_eq!(plan["slices"], report["slices"]);
    for slice in sandbox.mosaic().slices {
        table.prints(&[&slice.name]);
    }
}

#[test]
fn a_dry_run_reads_only_a_few_tiles() {
    let (s3, sandbox) = (S3::start(), Sandbox::empty());
    let archive = shapes::land_and_ocean().encode();
    // The first read takes 16 KiB before it can know where the tiles begin.
    let tile_data = Header::of(&archive).tiles.range();
    let tile_data = tile_data.start.max(16 * K as u64)..tile_data.end;
    s3.put("sources/world.pmtiles", archive);
    let line = "slice s3://sources/world.pmtiles -o s3://mosaics/map.mosaic.json --size-limit 64K";
    let touches_tiles =
        |request: &Exchange| request.path.starts_with("/sources") && request.reads(&tile_data);

    sandbox.smalti(line).arg("--dry-run").using(&s3).succeeds();
    let read =
        || s3.traffic().matching(touches_tiles).iter().map(|read| read.bytes_out).sum::<u64>();
    assert!(read() <= 4 * 200, "{} bytes", read());
    assert_eq!(s3.traffic().count(|request| !request.is_read()), 0);

    sandbox.smalti(line).using(&s3).succeeds();
    assert!(read() >= tile_data.end - tile_data.start);
}

#[test]
fn the_svg_shows_every_slice_with_or_without_a_dry_run() {
    let sandbox = Sandbox::with_source(shapes::dense_city().encode());
    sandbox.slice("--size-limit 64K --svg plan.svg --dry-run").succeeds();
    sandbox.slice("--size-limit 64K --svg built.svg").succeeds();

    let svg = String::from_utf8(sandbox.read("plan.svg")).unwrap();
    assert!(
        svg.contains("<svg xmlns=\"http://www.w3.org/2000/svg\"")
            && svg.trim_end().ends_with("</svg>")
    );
    assert!(!svg.contains("NaN"));
    for slice in sandbox.mosaic().slices {
        let (_, after) = svg.split_once(&slice.name).expect(&slice.name);
        let (title, _) = after.split_once("</title>").unwrap();
        let percent = slice.bytes.len() * 100 / 65536;
        assert!(title.ends_with(&format!(", {percent}% full")), "{}{title}", slice.name);
    }
    assert!(sandbox.read("built.svg") == svg.as_bytes());
}

#[test]
fn the_svg_tells_how_full_a_slice_is_only_if_it_knows_the_limit() {
    let sandbox =
        Sandbox::with_source(Tileset::default().with_tile(tile(0, 0, 0), 40_000).encode());
    sandbox.slice("--size-limit 64K --svg sliced.svg").succeeds();
    let bytes = sandbox.mosaic().slices[0].bytes.len();
    let (size, percent) = (format!(">{:.1} KiB<", bytes as f64 / 1024.0), bytes * 100 / 65536);
    sandbox.smalti(&format!("update {MANIFEST} {SOURCE} --svg updated.svg")).succeeds();

    let [sliced, updated] =
        ["sliced.svg", "updated.svg"].map(|name| String::from_utf8(sandbox.read(name)).unwrap());
    assert!(sliced.contains(&size) && sliced.contains(&format!(">{percent}%<")));
    assert!(sliced.contains("limit, 64.0 KiB"));
    assert!(updated.contains(" KiB<") && !updated.contains("% full") && !updated.contains("limit"));
}

#[test]
fn the_svg_has_land_where_the_world_has_and_only_marks_the_place_of_a_city() {
    let is_over_land = |selector: &str| {
        format!(
            "(box => document.elementsFromPoint(box.x + box.width / 2, box.y + box.height / 2))
                (document.querySelector('{selector}').getBoundingClientRect())
                .some(found => found.tagName === 'use')"
        )
    };
    let mut browser = Browser::start();
    for (place, id, on_land, marks) in [
        ("Chad", tile(5, 17, 14), true, 0),
        ("the Atlantic", tile(5, 12, 14), false, 0),
        ("Australia", tile(5, 27, 18), true, 0),
        ("Madrid", tile(14, 8023, 6177), false, 1),
    ] {
        let sandbox = Sandbox::with_source(Tileset::default().with_tile(id, 100).encode());
        sandbox.slice("--dry-run --svg plan.svg").succeeds();
        let url = format!("file://{}", sandbox.path("plan.svg").display());
        browser.open(&url);
        browser.wait_until(&format!("location.href === {url:?}"));

        assert_eq!(browser.run(&is_over_land("title + rect")), on_land, "{place}");
        assert_eq!(browser.count("circle"), marks, "{place}");
        assert!(marks == 0 || browser.run(&is_over_land("circle")) == true, "{place}");
        assert_eq!(browser.run("document.rootElement.textContent.includes('Natural Earth')"), true);
    }
}

#[test]
fn the_svg_has_no_coastlines_on_the_s2_cube() {
    let sandbox = sandbox_with_folder("fzxy");
    sandbox.slice_from("folder", "--dry-run --svg plan.svg").succeeds();
    let svg = String::from_utf8(sandbox.read("plan.svg")).unwrap();
    assert!(svg.contains("of face") && !svg.contains("<use") && !svg.contains("Natural Earth"));
}

#[test]
fn the_svg_escapes_the_name_of_the_mosaic() {
    let sandbox = Sandbox::with_source(shapes::small_world().encode());
    sandbox
        .smalti("slice source.pmtiles -o R&D<b>.mosaic.json --svg plan.svg --dry-run")
        .succeeds();
    let svg = String::from_utf8(sandbox.read("plan.svg")).unwrap();
    assert!(svg.contains("R&amp;D&lt;b") && !svg.contains("R&D"), "{svg}");
}

#[test]
fn a_missing_argument_is_wrong_usage() {
    let sandbox = Sandbox::empty();
    sandbox.smalti("slice source.pmtiles").is_wrong_usage().reports(&["--output"]);
    sandbox.smalti("slice -o map.mosaic.json").is_wrong_usage().reports(&["source"]);
}
