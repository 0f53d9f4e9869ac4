//! Updates and regions on a cluster.

use smalti_tests::cluster::{Cluster, Database};

use super::*;

#[test]
fn an_update_is_a_job_and_a_schedule_and_a_region_is_a_jobs_option() {
    let cluster = Cluster::on(Database::fresh());
    let (s3, mosaic) = (&cluster.s3, format!("s3://{}", s3::MANIFEST));
    s3.put(s3::SOURCE, shapes::small_world().encode());
    s3.put("sources/patch.pmtiles", one_tile().encode());
    s3.put("sources/list.txt", "4/0/0".into());
    s3.put("sources/west.json", rectangle([-179.0, -85.0, -1.0, 85.0]).to_string().into());
    let coordinator = cluster.coordinator("");
    let _worker = cluster.worker(&coordinator, "");
    let run = |line: String| cluster.client(&coordinator, &line).succeeds();

    let region = "--region s3://sources/west.json --size-limit 64K";
    run(format!("job submit s3://{} -o {mosaic} {region} --wait", s3::SOURCE));
    let west = shapes::small_world().filtered(|at| at.x() * 2 < 1 << at.z());
    s3.mosaic(s3::MANIFEST).assert_holds(&west, LEAST);

    let mut spec =
        json!({"sources": ["s3://sources/patch.pmtiles"], "output": mosaic, "update": true});
    for is_dry in [true, false] {
        spec["dry_run"] = is_dry.into();
        let mut job = Value::Null;
        let requests = slice_requests(s3, || {
            job = coordinator.wait_until(&coordinator.submit(&spec), "succeeded");
        });
        assert_eq!(read_and_written(&requests), [1, usize::from(!is_dry)]);
        assert_eq!(job["result"]["tiles"], west.tiles.len());
    }
    let patched = one_tile().over(&west);
    s3.mosaic(s3::MANIFEST).assert_holds(&patched, LEAST);

    let removal = "--update --remove-tiles s3://sources/list.txt --set name=Weekly";
    run(format!("schedule create weekly -o {mosaic} {removal} --cron @weekly"));
    run("schedule run weekly --wait".into());
    let after = s3.mosaic(s3::MANIFEST);
    after.assert_holds(&patched.filtered(|at| (at.z(), at.x(), at.y()) != (4, 0, 0)), LEAST);
    assert_eq!(after.manifest["metadata"]["name"], "Weekly");

    spec["remove"] = "s3://public/area.json".into();
    coordinator.offer(&spec).refuses(403, "s3://public/area.json");
}
