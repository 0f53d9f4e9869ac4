//! The JSON that the commands print and write without a cluster.

use super::Facts;
use super::mosaics::{self, FIRST, SECOND};
use crate::{MANIFEST, Sandbox};

/// Made by `tests/python/geotiffs.py sample.tif:3857:11.2:43.8:palette`.
const GEOTIFF: &[u8] = include_bytes!("sample.tif");

/// Runs every command that has JSON, and notes the keys.
pub fn observe() -> Facts {
    let mut facts = Facts::default();
    let (mercator, cube) = (mosaics::mercator(), mosaics::cube());
    let every_option = "--min-zoom 0 --max-zoom 4 --bbox=-170,-84,170,80 --exclude-transparent \
                        --emit tilejson,s2tilejson,mosaicjson --dialect current";
    tileset(&mut facts, "mercator", &mercator, every_option);
    tileset(&mut facts, "s2", &cube, "--emit s2tilejson");
    for kind in ["tilejson", "mosaicjson"] {
        let line = format!("export {kind} {MANIFEST}");
        printed(&mut facts, &format!("export {kind}"), &mercator, &line);
        written(&mut facts, &format!("emit {kind}"), &mercator, &format!("out/map.{kind}.json"));
    }
    mercator.smalti(&format!("join {FIRST} -o folder/")).succeeds();
    written(&mut facts, "join metadata.json", &mercator, "folder/metadata.json");
    let drop_in =
        format!("partition --from-source {FIRST} --to-pmtiles p.pmtiles --size-limit 64K");
    mercator.smalti(&drop_in).succeeds();
    written(&mut facts, "partition manifest", &mercator, "p.mosaic.json");
    geotiffs(&mut facts);
    facts
}

fn tileset(facts: &mut Facts, grid: &str, sandbox: &Sandbox, options: &str) {
    let slice = |source| format!("slice {source} -o {MANIFEST} --size-limit 64K {options} --json");
    for (subject, line) in [
        ("slice --dry-run", slice(FIRST) + " --dry-run"),
        ("slice", slice(FIRST)),
        ("slice", slice(SECOND)),
        ("rollback", format!("rollback {MANIFEST} --json")),
        ("verify", format!("verify {MANIFEST} --against {FIRST} --json")),
        ("join", format!("join {MANIFEST} -o joined.pmtiles --json")),
        ("show mosaic", format!("show {MANIFEST} --json")),
        ("show archive", format!("show {FIRST} --json")),
        ("show s2tilejson", "show out/map.s2tilejson.json --json".into()),
        ("verify s2tilejson", "verify out/map.s2tilejson.json --json".into()),
        ("export s2tilejson", format!("export s2tilejson {MANIFEST}")),
        ("export s2tilejson current", format!("export s2tilejson {MANIFEST} --dialect current")),
    ] {
        printed(facts, &format!("{grid} {subject}"), sandbox, &line);
    }
    let faulty = sandbox.smalti(&format!("verify {FIRST} --against {SECOND} --json")).fails();
    facts.note_json(&format!("{grid} verify"), &faulty.json());
    written(facts, &format!("{grid} manifest"), sandbox, MANIFEST);
}

fn geotiffs(facts: &mut Facts) {
    let sandbox = Sandbox::empty();
    sandbox.write("x-a.tif", GEOTIFF);
    sandbox.write("x-b.tif", GEOTIFF);
    let described = "--asset-prefix x- --name a --description b --attribution c --quadkey-zoom 1";
    for (subject, line) in [
        ("cog create", format!("cog create x-a.tif -o cog.json {described}")),
        ("cog update", "cog update cog.json x-b.tif".into()),
        ("cog assets", "cog assets cog.json 1 1 0".into()),
        ("show mosaicjson", "show cog.json".into()),
        ("verify mosaicjson", "verify cog.json".into()),
    ] {
        printed(facts, subject, &sandbox, &format!("{line} --json"));
    }
    written(facts, "cog mosaicjson", &sandbox, "cog.json");
}

fn printed(facts: &mut Facts, subject: &str, sandbox: &Sandbox, line: &str) {
    facts.note_json(subject, &sandbox.smalti(line).succeeds().json());
}

fn written(facts: &mut Facts, subject: &str, sandbox: &Sandbox, file: &str) {
    facts.note_json(subject, &serde_json::from_slice(&sandbox.read(file)).unwrap());
}
