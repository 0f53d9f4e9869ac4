//! The jobs page, in a real browser.

use smalti_tests::cluster::Coordinator;
use smalti_tests::observe::Browser;

use super::monitoring::{add_schedule, hold_after_slices};
use super::*;

const TOKEN: &str = "page-token";

fn guarded_coordinator(cluster: &Cluster) -> Coordinator {
    Coordinator::once_listening(cluster.coordinator_command("").env("SMALTI_TOKEN", TOKEN).start())
}

/// A browser at the overview, whose user has typed the token into its dialog.
fn visit(coordinator: &Api) -> Browser {
    let mut browser = Browser::start();
    browser.resize(1000, 930);
    browser.open(&coordinator.url.replace("://", &format!("://anyone:{TOKEN}@")));
    browser
}

#[track_caller]
fn assert_loaded_only_pages(browser: &Browser, coordinator: &Api) {
    let address = coordinator.url.trim_start_matches("http://");
    assert!(!browser.requests().is_empty());
    for url in browser.requests().iter().filter(|url| !url.starts_with("data:")) {
        let path = url.split_once(address).map(|(_, path)| path);
        assert!(path.is_some_and(|path| path == "/" || path.starts_with("/jobs/")), "{url}");
    }
}

#[test]
fn the_page_follows_a_job_from_the_queue_to_its_end_without_being_touched() {
    let cluster = cluster_with(&shapes::land_and_ocean());
    let coordinator = guarded_coordinator(&cluster);
    let api = coordinator.with_token(TOKEN);
    add_schedule(&api, "leap-day", &spec_for("leap"));
    api.submit(&spec_with(json!({"name": "The world"})));
    let gate = hold_after_slices(&cluster, 3);
    let mut browser = visit(&coordinator);
    browser.wait_for(&["The world", "queued", "leap-day", "No worker"]);

    let mut worker = cluster.worker(&coordinator, "--name mosaicist --concurrency 1");
    worker.wait_at(&gate);
    browser.wait_for(&["building", "mosaicist"]);
    browser.screenshot("overview");

    browser.follow("The world");
    browser.wait_for(&["Plan", "building", "done 3", "running 1", "build slice", "mosaicist"]);
    let [waiting, running, done] =
        ["#8a93a0", "#3b75af", "#3d8f5c"].map(|colour| format!("svg rect[fill='{colour}']"));
    assert!([&waiting, &running, &done].iter().all(|slices| browser.count(slices) > 0));
    browser.wait_for(&["of the limit, 64.0 KiB", "Natural Earth"]);
    browser.wait_until("document.querySelector('svg use').getBBox().width > 0");
    browser.screenshot("job");

    gate.release();
    browser.wait_for(&["succeeded", "written"]);
    assert_eq!((browser.count(&waiting), browser.count(&running)), (0, 0));
    assert_eq!(browser.count("meta[http-equiv=refresh]"), 0);
    assert_loaded_only_pages(&browser, &coordinator);
}

#[test]
fn html_in_a_name_or_an_error_is_shown_as_text() {
    let name = "</title><script>document.body.remove()</script><img src=/name>";
    let markup = "<img src=/error><marquee>";
    let cluster = small_cluster();
    let coordinator = guarded_coordinator(&cluster);
    let api = coordinator.with_token(TOKEN);
    let _worker = cluster.client(&coordinator, "worker --name").arg("<marquee>worker").start();
    let id =
        api.submit(&spec_with(json!({"name": name, "sources": [cluster.sandbox.path(markup)]})));
    assert!(api.wait_until(&id, "failed")["error"].as_str().unwrap().contains(markup));

    let mut browser = visit(&coordinator);
    browser.wait_for(&[name, markup, "<marquee>worker"]);
    assert_eq!(browser.count("script, img, marquee"), 0);
    browser.follow(name);
    browser.wait_for(&["Size limit", name, markup]);
    assert_eq!(browser.count("script, img, marquee"), 0);
    assert_loaded_only_pages(&browser, &coordinator);
}

#[test]
fn pages_need_the_token_and_a_browsers_password_opens_nothing_else() {
    let cluster = small_cluster();
    let coordinator = guarded_coordinator(&cluster);
    let api = coordinator.with_token(TOKEN);
    let job = format!("/jobs/{}", api.submit(&spec()));
    // "a:page-token" and "a:wrong".
    let [right, wrong] = ["Basic YTpwYWdlLXRva2Vu", "Basic YTp3cm9uZw=="];
    let status =
        |path, password| coordinator.send("GET", path, &[("authorization", password)], "").status;

    for page in ["/", &job] {
        let refusal = coordinator.get(page);
        assert_eq!(refusal.status, 401);
        assert!(refusal.headers["www-authenticate"].to_str().unwrap().starts_with("Basic"));
        assert_eq!(
            (status(page, wrong), status(page, right), api.get(page).status),
            (401, 200, 200)
        );
    }
    assert_eq!(status("/v1/jobs", right), 401);
    assert_eq!(api.get("/jobs/none").status, 404);
}
