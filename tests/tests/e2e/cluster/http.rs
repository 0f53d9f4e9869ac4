//! The job API as JSON over HTTP.

use serde_json::json;
use smalti_proto::LATER_OPTIONS;
use smalti_tests::wait_until;

use super::*;

const JSON: (&str, &str) = ("content-type", "application/json");

#[test]
fn a_watch_streams_a_job_until_it_ends_and_its_slices_come_in_pages() {
    let cluster = small_cluster();
    let coordinator = cluster.coordinator("");
    let submitted = coordinator.offer(&spec());
    let path = submitted.headers["location"].to_str().unwrap();
    assert_eq!(coordinator.get(path).json(200), submitted.json(201));
    let _worker = cluster.worker(&coordinator, "");

    let stream = coordinator.get(&format!("{path}/watch")).text;

    let job: Value = serde_json::from_str(stream.lines().last().unwrap()).unwrap();
    assert_eq!(job["state"], "succeeded");
    let times = ["created_at", "started_at", "finished_at"].map(|key| job[key].as_str().unwrap());
    assert!(times.is_sorted(), "{times:?}");
    let mut names =
        all_pages(&coordinator, &format!("{path}/slices?page_size=2"), "slices", "name");
    names.sort();
    names.push("map.mosaic.json".into());
    assert_eq!(names, cluster.s3.list("mosaics"));
}

#[test]
fn jobs_are_listed_newest_first_in_pages_and_by_state_or_output() {
    let cluster = small_cluster();
    let coordinator = cluster.coordinator("");
    let [a, b, c, d] = ["a", "b", "c", "d"].map(|name| coordinator.submit(&spec_for(name)));
    for id in [&b, &d] {
        coordinator.order("cancel", id).json(200);
    }
    let list = |query: &str| all_pages(&coordinator, &format!("/v1/jobs?{query}"), "jobs", "id");

    assert_eq!(list("page_size=2"), [&d, &c, &b, &a].map(String::as_str));
    assert_eq!(list("page_size=1&state=cancelled"), [d, b]);
    assert_eq!(list("output=s3://mosaics/c/map.mosaic.json"), [c]);
    assert_eq!(
        coordinator.get("/v1/jobs?page_size=2").json(200)["jobs"].as_array().unwrap().len(),
        2
    );
    let metrics = coordinator.get("/metrics").text;
    for sample in [r#"smalti_jobs{state="cancelled"} 2"#, r#"smalti_tasks{state="waiting"} 2"#] {
        assert!(metrics.contains(sample), "{metrics}");
    }
    for query in ["state=asleep", "page_token=x", "page_size=-1", "colour=red"] {
        assert_eq!(coordinator.get(&format!("/v1/jobs?{query}")).status, 400, "{query}");
    }
}

#[test]
fn an_idempotency_key_gives_one_job_even_to_racing_clients() {
    let cluster = small_cluster();
    let coordinator = cluster.coordinator("");
    let keyed = spec_with(json!({"idempotency_key": "nightly"}));

    let answers = std::thread::scope(|scope| {
        [(); 4].map(|()| scope.spawn(|| coordinator.offer(&keyed))).map(|call| call.join().unwrap())
    });

    let mut statuses = answers.each_ref().map(|answer| answer.status);
    statuses.sort_unstable();
    assert_eq!(statuses, [200, 200, 200, 201]);
    let with_header = |spec: Value| {
        coordinator.send(
            "POST",
            "/v1/jobs",
            &[JSON, ("idempotency-key", "nightly")],
            &spec.to_string(),
        )
    };
    let id = with_header(spec()).json(200)["id"].take();
    assert!(answers.iter().all(|answer| answer.json(answer.status)["id"] == id));
    with_header(spec_for("other")).refuses(409, "another spec");
}

#[test]
fn one_job_at_most_is_active_for_an_output_however_it_is_spelt() {
    let cluster = small_cluster();
    let coordinator = cluster.coordinator("");
    std::os::unix::fs::symlink(".", cluster.sandbox.path("here")).unwrap();
    let [direct, linked] = ["map.json", "here/map.json"]
        .map(|name| spec_with(json!({"output": cluster.sandbox.path(name)})));

    let first = coordinator.submit(&direct);
    coordinator.offer(&linked).refuses(409, &first);
    coordinator.order("retry", &first).refuses(409, "queued");

    coordinator.order("cancel", &first).json(200);
    let second = coordinator.submit(&linked);
    coordinator.order("retry", &first).refuses(409, &second);
}

#[test]
fn ended_jobs_expire_and_active_ones_stay() {
    let cluster = small_cluster();
    let coordinator = cluster.coordinator("--retention 1h");
    let [old, recent, active] = ["a", "b", "c"].map(|name| coordinator.submit(&spec_for(name)));
    for id in [&old, &recent] {
        coordinator.order("cancel", id).json(200);
    }

    let age = format!(
        "UPDATE jobs SET created_at = now() - interval '1 day';
         UPDATE jobs SET finished_at = now() - interval '61 minutes' WHERE id = '{old}'"
    );
    cluster.database.run(&age).unwrap();

    wait_until("the job expires", || coordinator.get(&format!("/v1/jobs/{old}")).status == 404);
    assert_eq!(
        cluster.database.run("SELECT job_id FROM tasks ORDER BY id").unwrap(),
        [recent, active]
    );
}

#[test]
fn a_request_that_makes_no_sense_is_refused_with_the_reason() {
    let cluster = small_cluster();
    let coordinator = cluster.coordinator("");
    for (change, reason) in [
        (json!({"sources": []}), "sources"),
        (json!({"sources": ["relative.pmtiles"]}), "absolute"),
        (json!({"output": "s3://mosaics/a\u{0}.json"}), "control"),
        (json!({"size_limit": "huge"}), "size_limit"),
        (json!({"size_limt": "1M"}), "size_limt"),
        (json!({"min_zoom": 9, "max_zoom": 3}), "zoom"),
        (json!({"bbox": [1, 2, 3]}), "bbox"),
        (json!({"priority": "high"}), "priority"),
    ] {
        coordinator.offer(&spec_with(change)).refuses(400, reason);
    }
    coordinator.send("POST", "/v1/jobs", &[JSON], "{").refuses(400, "not JSON");
    coordinator.send("POST", "/v1/jobs", &[], &spec().to_string()).refuses(415, "Content-Type");
    coordinator.get("/v1/jobs/nonsense").refuses(404, "job");
    coordinator.order("cancel", "00000000-0000-0000-0000-000000000000").refuses(404, "job");
    coordinator.get("/v2/jobs").refuses(404, "route");

    assert_eq!(coordinator.get("/v1/jobs").json(200)["jobs"], json!([]));
}

#[test]
fn a_page_is_bounded_whatever_size_is_asked_for() {
    let cluster = small_cluster();
    let coordinator = cluster.coordinator("");
    coordinator.submit(&spec());
    let copy =
        "INSERT INTO jobs (spec, priority) SELECT spec, 0 FROM jobs, generate_series(1, 500)";
    cluster.database.run(copy).unwrap();

    for (query, size) in [("", 50), ("page_size=1000000", 500)] {
        let page = coordinator.get(&format!("/v1/jobs?{query}")).json(200);
        assert_eq!(page["jobs"].as_array().unwrap().len(), size);
        assert!(page["next_page_token"].is_string());
    }
}

#[test]
fn the_openapi_document_describes_routes_that_exist_and_every_field_of_a_job() {
    let cluster = small_cluster();
    let coordinator = cluster.coordinator("");
    let document = coordinator.get("/openapi.json").json(200);
    let id = coordinator.submit(&spec());

    let keys = |object: &Value| object.as_object().unwrap().keys().cloned().collect::<Vec<_>>();
    let (job, schemas) = (coordinator.job(&id), &document["components"]["schemas"]);
    assert_eq!(keys(&job), keys(&schemas["Job"]["properties"]));
    // A later option is shown only when it is set.
    let mut options = keys(&schemas["JobSpec"]["properties"]);
    assert!(LATER_OPTIONS.iter().all(|later| options.iter().any(|option| option == later)));
    options.retain(|option| !LATER_OPTIONS.contains(&option.as_str()));
    assert_eq!(keys(&job["spec"]), options);
    assert_eq!(keys(&tasks_of(&coordinator, &id)[0]), keys(&schemas["TaskStatus"]["properties"]));
    for reference in document.to_string().split(r##""$ref":"#"##).skip(1) {
        let pointer = reference.split('"').next().unwrap();
        assert!(document.pointer(pointer).is_some(), "{pointer} leads nowhere");
    }

    let schedule = |name: &str| json!({"name": name, "cron": "@yearly", "job": spec_for(&format!("by-{name}"))});
    let mut operations = 0;
    for (path, methods) in document["paths"].as_object().unwrap() {
        for method in keys(methods) {
            // A watch returns at once only for a job that has ended.
            coordinator.order("cancel", &id).json(200);
            let is_schedule = path.starts_with("/v1/schedules");
            let name = format!("schedule-{operations}");
            let subject = if method == "put" { name.as_str() } else { "other" };
            let body = if is_schedule { schedule(subject) } else { spec_for(subject) }.to_string();
            coordinator
                .send("POST", "/v1/schedules", &[JSON], &schedule(&name).to_string())
                .json(201);
            let answer = coordinator.send(
                &method.to_uppercase(),
                &path.replace("{id}", &id).replace("{name}", &name),
                &[JSON],
                &body,
            );
            assert!(
                methods[&method]["responses"][answer.status.to_string()].is_object(),
                "{answer:?}"
            );
            operations += 1;
        }
    }
    assert_eq!(operations, 16);
}

/// One field of every item of a list, which may span pages.
fn all_pages(coordinator: &Api, path: &str, list: &str, field: &str) -> Vec<String> {
    let next = |page: &Value| {
        let token = page["next_page_token"].as_str()?;
        Some(coordinator.get(&format!("{path}&page_token={token}")).json(200))
    };
    std::iter::successors(Some(coordinator.get(path).json(200)), next)
        .flat_map(|page| page[list].as_array().unwrap().clone())
        .map(|item| item[field].as_str().unwrap().to_owned())
        .collect()
}

#[test]
fn a_watch_of_a_job_that_does_not_move_outlasts_a_proxys_idle_timeout() {
    let cluster = small_cluster();
    let coordinator = cluster.coordinator(SHORT_LEASE);
    let idle_timeout = std::time::Duration::from_secs(5);
    let proxy = smalti_tests::cluster::Relay::to(&coordinator, idle_timeout);
    let (id, api) = (coordinator.submit(&spec()), proxy.api());
    let watcher = cluster.client(&api, &format!("job watch {id}")).start();

    let stream = std::thread::scope(|scope| {
        let stream = scope.spawn(|| api.get(&format!("/v1/jobs/{id}/watch")).text);
        std::thread::sleep(idle_timeout * 3 / 2);
        coordinator.order("cancel", &id).json(200);
        stream.join().unwrap()
    });

    let jobs: Vec<Value> = stream.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(jobs.len() > 2 && jobs.last().unwrap()["state"] == "cancelled", "{stream}");
    watcher.exits_with(1).reports(&["cancelled"]).hides("lost the coordinator");
}
