//! Remote archives whose tiles are not stored in order.

use smalti_tests::fixture::{Archive, Layout};
use smalti_tests::server::{FileServer, Quirks};
use smalti_tests::{M, MANIFEST, Sandbox, Tileset};

fn world() -> Tileset {
    Tileset::default().with_zooms(0..=5, 7000)
}

fn shuffled(tileset: &Tileset) -> Vec<u8> {
    Archive::new(tileset, &Layout { clustered: false, ..Layout::default() }).to_bytes()
}

/// Runs a command, and asserts that it reads under `tenths` of `size` bytes, in few requests.
#[track_caller]
fn assert_reads(sandbox: &Sandbox, line: &str, server: &FileServer, size: usize, tenths: usize) {
    let before = server.traffic().count(|_| true);
    sandbox.smalti(line).succeeds();
    let reads = server.traffic().matching(|_| true).split_off(before);
    let bytes: u64 = reads.iter().map(|read| read.bytes_out).sum();
    let is_cheap = reads.len() < 40 && bytes < (size * tenths / 10) as u64;
    assert!(is_cheap, "{line}: {bytes} of {size} bytes in {} requests", reads.len());
}

#[test]
fn each_command_reads_one_once_at_most() {
    let (server, sandbox) = (FileServer::start(Quirks::default()), Sandbox::empty());
    let archive = shuffled(&world());
    let (size, url) = (archive.len(), server.put("shuffled.pmtiles", archive));
    for (line, tenths) in [
        (format!("slice {url} -o {MANIFEST} --size-limit 1M --max-zoom 5"), 11),
        (format!("verify {MANIFEST} --against {url}"), 11),
        (format!("extract {url} third.pmtiles --bbox=-180,-85,-60,85"), 11),
        (format!("extract {url} top.pmtiles --max-zoom 1"), 1),
    ] {
        assert_reads(&sandbox, &line, &server, size, tenths);
    }
    sandbox.mosaic().assert_holds(&world(), M);
    assert_eq!(sandbox.output_files().len(), sandbox.mosaic().slices.len() + 1);
}

#[test]
fn several_small_ones_are_read_once_too() {
    let (server, sandbox) = (FileServer::start(Quirks::default()), Sandbox::empty());
    let mut parts = [(); 3].map(|()| Tileset::default());
    for (at, (id, bytes)) in world().tiles.into_iter().enumerate() {
        parts[at % 3].tiles.insert(id, bytes);
    }
    let archives = parts.each_ref().map(shuffled);
    let size = archives.iter().map(Vec::len).sum();
    let put = |(at, archive)| server.put(&format!("{at}.pmtiles"), archive);
    let urls: Vec<_> = archives.into_iter().enumerate().map(put).collect();
    let line = format!("slice {} -o {MANIFEST} --size-limit 256K", urls.join(" "));
    assert_reads(&sandbox, &line, &server, size, 12);
    sandbox.mosaic().assert_holds(&world(), M / 4);
}

#[test]
fn damage_is_blamed_on_the_original_and_not_its_copy() {
    let (server, sandbox) = (FileServer::start(Quirks::default()), Sandbox::empty());
    let mut archive = shuffled(&world());
    archive.truncate(archive.len() - 1);
    let url = server.put("cut.pmtiles", archive);
    for line in [format!("slice {url} -o {MANIFEST}"), format!("join {url} -o all.pmtiles")] {
        sandbox.smalti(&line).fails().reports(&[&url, "truncated"]).hides("staging");
    }
}

#[test]
fn without_scratch_space_one_is_read_in_place() {
    let (server, sandbox) = (FileServer::start(Quirks::default()), Sandbox::empty());
    let url = server.put("shuffled.pmtiles", shuffled(&world()));
    sandbox.write("notes", b"");
    let join = |options: &str| sandbox.smalti(&format!("join {url} {options}")).succeeds();
    join("-o a.pmtiles --scratch notes").warns(&["not stored in order", "notes", "not a folder"]);
    join("-o b.pmtiles --scratch notes/room").warns(&["not stored in order", "notes/room"]);
}
