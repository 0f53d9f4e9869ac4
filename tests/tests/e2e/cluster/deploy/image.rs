//! The image, run as the manifests run it. `scripts/check-image` builds it and runs this.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use smalti_tests::Running;
use smalti_tests::cluster::Relay;
use smalti_tests::fixture::mbtiles;
use smalti_tests::server::S3;

use super::*;

/// Removes a container when dropped, since that outlives a `podman run` that is killed.
struct Container(String);

impl Drop for Container {
    fn drop(&mut self) {
        tools::start(&format!("podman rm --force --ignore --time 0 {}", self.0))
            .exits_with_any(&[0, 1, 125]);
    }
}

/// Starts a role with the user, the restrictions, the memory limit and the volumes of its pod.
fn start(
    manifests: &Manifests,
    role: &str,
    launch: &Launch,
    cluster: &Cluster,
) -> (Running, Container) {
    let variable = |name| std::env::var(name).expect("use scripts/check-image");
    let (pod, container) =
        (&manifests.pod(role)["spec"]["securityContext"], manifests.container(role));
    let (name, rights) =
        (format!("smalti-check-{role}-{}", std::process::id()), &container["securityContext"]);
    let mut words = vec![
        format!(
            "{} --rm --name {name} --pull never --network host --http-proxy=false",
            variable("PODMAN_RUN")
        ),
        format!("--user {}:{}", pod["runAsUser"], pod["runAsGroup"]),
        format!("--read-only={} --read-only-tmpfs=false", rights["readOnlyRootFilesystem"]),
        format!("--cap-drop {}", text(&rights["capabilities"]["drop"][0])),
        format!(
            "--memory {}",
            text(&container["resources"]["limits"]["memory"]).replace("Gi", "g")
        ),
    ];
    if rights["allowPrivilegeEscalation"] == false {
        words.push("--security-opt no-new-privileges".into());
    }
    for mount in items(&container["volumeMounts"]) {
        let folder = cluster.sandbox.path(&text(&mount["name"]));
        fs::create_dir(&folder).unwrap();
        fs::set_permissions(&folder, fs::Permissions::from_mode(0o777)).unwrap();
        words.push(format!("--volume {}:{}", folder.display(), text(&mount["mountPath"])));
    }
    let store = [
        ("AWS_ENDPOINT", cluster.s3.endpoint()),
        ("AWS_ACCESS_KEY_ID", S3::ACCESS_KEY),
        ("AWS_SECRET_ACCESS_KEY", S3::SECRET_KEY),
        ("AWS_REGION", S3::REGION),
    ];
    let own = launch.variables.iter().map(|(name, value)| (name.as_str(), value.as_str()));
    words.extend(own.chain(store).map(|(name, value)| format!("--env {name}={value}")));
    words.push(variable("SMALTI_IMAGE"));
    words.extend(launch.on_loopback());
    (tools::start(&words.join(" ")), Container(name))
}

/// Asks the kernel how the container's process runs.
fn assert_confined(Container(name): &Container) {
    let pid = tools::run(&format!("podman inspect --format {{{{.State.Pid}}}} {name}")).text();
    let read = |file: &str| fs::read_to_string(format!("/proc/{}/{file}", pid.trim())).unwrap();
    let (status, mounts, groups) = (read("status"), read("mounts"), read("cgroup"));
    for fact in ["Uid:\t65532", "CapBnd:\t0000000000000000", "NoNewPrivs:\t1"] {
        assert!(status.contains(fact), "no {fact} in {status}");
    }
    let options = |point| {
        mounts
            .lines()
            .map(|line| line.split(' ').collect::<Vec<_>>())
            .find(|mount| mount[1] == point)
            .map(|mount| mount[3])
    };
    assert!(options("/").unwrap().starts_with("ro,") && options("/tmp").is_none(), "{mounts}");
    let limit = match groups.lines().find_map(|line| line.split_once(":memory:")) {
        Some((_, group)) => format!("/sys/fs/cgroup/memory{group}/memory.limit_in_bytes"),
        None => format!("/sys/fs/cgroup{}/memory.max", groups.trim().trim_start_matches("0::")),
    };
    assert_eq!(fs::read_to_string(limit).unwrap().trim(), (1 << 30).to_string());
}

#[test]
#[ignore = "needs the image: use scripts/check-image"]
fn a_coordinator_and_a_worker_from_the_image_slice_an_mbtiles_file() {
    let (manifests, cluster) = (Manifests::build(), Cluster::on(Database::fresh()));
    let tileset = shapes::heavy_pictures();
    let database = mbtiles::write(&cluster.sandbox.path("map.mbtiles"), &tileset);
    database.execute_batch(mbtiles::UNINDEXED_VIEW).unwrap();
    cluster.s3.put("sources/map.mbtiles", cluster.sandbox.read("map.mbtiles"));
    let postgres = Relay::to_database(&cluster.database);

    let launch = manifests
        .launch("coordinator")
        .with("SMALTI_DATABASE_URL", &postgres.url_of(&cluster.database));
    let (mut coordinator, first) = start(&manifests, "coordinator", &launch, &cluster);
    let api = Api::once_listening(&mut coordinator).with_token("token");
    let launch = manifests.launch("worker").with("SMALTI_COORDINATOR", &api.url);
    let (mut worker, second) = start(&manifests, "worker", &launch, &cluster);

    manifests.assert_probes_pass("worker", &Api::once_listening(&mut worker));
    manifests.assert_probes_pass("coordinator", &probes_of(&mut coordinator));
    assert_confined(&first);
    assert_confined(&second);
    let job = spec_with(json!({"sources": ["s3://sources/map.mbtiles"], "size_limit": "1M"}));
    api.wait_until(&api.submit(&job), "succeeded");
    let mosaic = cluster.s3.mosaic(MANIFEST);
    mosaic.assert_holds(&tileset, smalti_tests::M);
    assert_eq!(cluster.s3.list("mosaics").len(), mosaic.slices.len() + 1, "stray files");
    worker.terminate();
    coordinator.terminate();
}
