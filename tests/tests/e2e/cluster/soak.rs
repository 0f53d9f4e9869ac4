//! A few seeds of the soak. `scripts/soak` runs any number.

use smalti_tests::cluster::Postgres;
use smalti_tests::soak;

#[test]
fn concurrent_jobs_come_through_a_mix_of_faults_with_the_bytes_of_a_local_run() {
    let mut postgres = Postgres::start();

    let lost: u64 = (0..3).map(|seed| soak::run(seed, &mut postgres).lost_attempts).sum();

    assert!(lost > 0, "no fault met a running task");
}
