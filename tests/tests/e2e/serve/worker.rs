//! The Cloudflare Worker, in workerd. Its tests on R2 and on web servers are `tests/js/worker.test.mjs`.

use std::process::{Command, Stdio};

use smalti_tests::server::GitHub;

use super::maps::*;
use super::static_host::Page;
use super::*;
use crate::formats::installed;

const TAG: &str = "world";
const NAME: &str = "map.mosaic.json";
const SET_ASIDE: &str = "map.mosaic.json.smalti-old";
const CLIENTS: usize = 12;
const HOUR: u32 = 3600;

/// A Worker that serves the mosaic at [`location`] as `map`.
struct Worker {
    api: Api,
    _process: Running,
}

impl Worker {
    fn start(github: &GitHub, is_private: bool, poll: u32) -> Self {
        let mut tileset = json!({"location": location()});
        if is_private {
            tileset["tokenSecret"] = json!("GITHUB_TOKEN");
        }
        let config = json!({"tilesets": {"map": tileset}, "poll": poll});
        let variables = json!({
            "GITHUB_API_URL": github.api_url(),
            "GITHUB_SERVER_URL": github.url(),
            "GITHUB_TOKEN": GitHub::TOKEN,
        });
        // Killing Node would leave workerd running. So only a shell is killed, and Node sees its input close.
        let mut command = Command::new("/bin/sh");
        command.args(["-c", r#"node "$0" "$@"; exit"#]).arg(installed("js/start-worker.mjs"));
        command.args([config.to_string(), variables.to_string()]).stdin(Stdio::piped());
        let mut process = Running::spawn(command, "start-worker.mjs".into());
        Self { api: Api::once_listening(&mut process), _process: process }
    }

    /// Asks for tiles from many clients at once. Each must be that of one of `revisions`.
    fn assert_serves(&self, zoom: u8, revisions: &[u8]) {
        let worlds: Vec<_> = revisions.iter().copied().map(world_at).collect();
        let ids: Vec<_> = worlds[0].filtered(|at| at.z() == zoom).tiles.into_keys().collect();
        let api = &self.api;
        let read = |id: &TileId| {
            let answer = api.get(&format!("/map/{}.mvt", zxy(*id)));
            assert_eq!(answer.status, 200, "{}: {}", zxy(*id), answer.text);
            let is_expected = worlds.iter().any(|world| world.tiles[id] == answer.bytes);
            assert!(is_expected, "{} has other bytes", zxy(*id));
        };
        std::thread::scope(|scope| {
            for share in ids.chunks(ids.len().div_ceil(CLIENTS)) {
                scope.spawn(move || share.iter().for_each(read));
            }
        });
    }
}

fn location() -> String {
    format!("github://{}/{TAG}/{NAME}", GitHub::REPOSITORY)
}

fn publish(sandbox: &Sandbox, github: &GitHub, tileset: &Tileset) {
    sandbox.write(SOURCE, tileset.encode());
    let line = format!("slice {SOURCE} -o {} --size-limit 64K --keep 0", location());
    sandbox.smalti(&line).using(github).succeeds();
}

/// A public and a private repository, one after the other, each with the first revision.
fn on_each_repository(check: impl Fn(&Sandbox, &GitHub, bool)) {
    for (github, is_private) in [(GitHub::start(), false), (GitHub::private(), true)] {
        let sandbox = Sandbox::empty();
        publish(&sandbox, &github, &world_at(0));
        check(&sandbox, &github, is_private);
        assert_eq!(github.offences(), Vec::<String>::new());
    }
}

#[test]
fn it_passes_its_tests_on_r2_and_on_web_servers() {
    let mut command = Command::new("node");
    command.args(["--test-reporter", "tap"]).arg(installed("js/worker.test.mjs"));
    command.env("SMALTI_BIN", Smalti::binary());
    // Not as `Running`, whose patience is meant for one step and not for a suite.
    let output = command.output().unwrap();
    let [report, errors] =
        [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    assert!(output.status.success() && report.contains("\nok 1 "), "{report}{errors}");
}

#[test]
fn no_request_fails_while_a_release_is_rebuilt() {
    on_each_repository(|sandbox, github, is_private| {
        let worker = Worker::start(github, is_private, 0);
        worker.assert_serves(2, &[0]);

        std::thread::scope(|scope| {
            let rebuild = scope.spawn(|| publish(sandbox, github, &world_at(1)));
            while !rebuild.is_finished() {
                worker.assert_serves(3, &[0, 1]);
            }
        });

        worker.assert_serves(2, &[1]);
        worker.assert_serves(3, &[1]);
    });
}

#[test]
fn expired_urls_and_deleted_slices_do_not_wait_for_the_poll() {
    on_each_repository(|sandbox, github, is_private| {
        let worker = Worker::start(github, is_private, HOUR);
        worker.assert_serves(1, &[0]);

        github.expire_signed_urls();
        worker.assert_serves(2, &[0]);

        publish(sandbox, github, &world_at(1));
        worker.assert_serves(3, &[1]);
    });
}

#[test]
fn a_manifest_that_a_killed_publisher_left_aside_is_served() {
    on_each_repository(|_, github, is_private| {
        github.rename(TAG, NAME, SET_ASIDE);
        Worker::start(github, is_private, HOUR).assert_serves(3, &[0]);
    });
}

#[test]
fn maplibre_draws_a_release_through_it_from_another_origin() {
    let (sandbox, github) = (sandbox_with_example(), GitHub::private());
    let line = format!("slice {SOURCE} -o {} --size-limit 256K", location());
    sandbox.smalti(&line).using(&github).succeeds();
    let worker = Worker::start(&github, true, HOUR);
    let mut page = Page::beside(&sandbox.mosaic());

    let url = format!("{}/map/tiles.json", worker.api.url);
    page.browser.run(&format!("show({url:?}, 'countries', {{zoom: 0.2}})"));
    wait_for_map(&mut page.browser);

    for (place, country) in PLACES {
        go_to(&mut page.browser, place, 5.0);
        assert_eq!(drawn_at(&mut page.browser, "tiles", place), json!([country]));
    }
    assert_eq!(page.browser.run("errors"), json!([]));
    assert_eq!(page.host.traffic().count(is_for_slice), 0);
    assert_eq!(github.offences(), Vec::<String>::new());
}
