//! Variables with typos, AWS profiles, and a source whose permissions change.

use std::fs::{self, File, Permissions};
use std::os::unix::fs::PermissionsExt;

use smalti_storage::Storage;
use smalti_tests::server::{Habit, S3, StandIn};
use smalti_tests::{K, Sandbox, Smalti, block_on, noise, shapes};

use crate::s3::{Cloud, SOURCE};
use crate::sandbox_with_mosaic;

#[test]
fn stray_white_space_is_trimmed() {
    let cloud = Cloud::with_source(&shapes::small_world());
    let settings = S3::settings_for(cloud.s3.endpoint()).into_iter();
    let untidy = settings.map(|(name, value)| (name, format!(" {value}\r\n"))).collect();
    cloud.sandbox.smalti(&format!("show s3://{SOURCE}")).envs(untidy).succeeds();
}

#[test]
fn a_bad_value_is_named_by_its_variable_and_not_shown() {
    let (s3, google) = (S3::start(), StandIn::start(Habit::Google));
    let address = s3.endpoint().trim_start_matches("http://");
    for (scheme, name, value) in [
        ("s3", "AWS_ENDPOINT", address),
        ("s3", "AWS_ENDPOINT", &format!("{}/a hush", s3.endpoint())),
        ("s3", "AWS_ACCESS_KEY_ID", "hush\nhush"),
        ("s3", "AWS_SESSION_TOKEN", "hush\u{2026}"),
        ("s3", "AWS_REGION", "us hush"),
        ("s3", "AWS_SECRET_ACCESS_KEY", " "),
        ("s3", "AWS_UNSIGNED_PAYLOAD", "hush"),
        ("s3", "AWS_CONNECT_TIMEOUT", "hush"),
        ("gs", "GOOGLE_BASE_URL", address),
        ("gs", "GOOGLE_SERVICE_ACCOUNT_KEY", "{hush"),
        ("az", "AZURE_STORAGE_ENDPOINT", address),
        ("az", "AZURE_STORAGE_ACCOUNT_KEY", "hush!"),
    ] {
        let sandbox = Sandbox::empty();
        let command = (sandbox.smalti(&format!("show {scheme}://mosaics/a")))
            .using(&s3)
            .envs(google.settings())
            .env("AZURE_STORAGE_ENDPOINT", s3.endpoint())
            .env("AZURE_STORAGE_ACCOUNT_NAME", "dummy")
            .env("AZURE_STORAGE_ACCOUNT_KEY", "ZHVtbXk=");
        command.env(name, value).fails().reports(&[name]).hides("hush");
    }
    assert_eq!(s3.traffic().count(|_| true) + google.traffic().count(|_| true), 0);
}

/// Shows the source with a profile from files of the test's own.
fn show_with_profile(cloud: &Cloud, profile: &str) -> Smalti {
    let (endpoint, id, secret) = (cloud.s3.endpoint(), S3::ACCESS_KEY, S3::SECRET_KEY);
    let config = format!(
        "[default]\nregion = wrong region\n\n[profile maps]\n# Ours.\nregion=eu-west-3\n\
         endpoint_url = {endpoint}\n[profile nested]\r\nservices = own\r\n\
         [services own]\ns3 =\n  endpoint_url = {endpoint}\n\
         [profile typo]\nregion = eu west\nendpoint_url = {endpoint}\n\
         [profile sso]\nsso_session = work\nendpoint_url = {endpoint}\n"
    );
    let keys = format!("aws_access_key_id = {id}\naws_secret_access_key = {secret}\n");
    cloud.sandbox.write("config", config);
    cloud.sandbox.write("credentials", format!("[maps]\n{keys}[nested]\n{keys}[typo]\n{keys}"));
    (cloud.sandbox.smalti(&format!("show s3://{SOURCE}")))
        .env("AWS_PROFILE", profile)
        .env("AWS_CONFIG_FILE", "config")
        .env("AWS_SHARED_CREDENTIALS_FILE", "credentials")
        // Should the profile be ignored, the client still stays on loopback.
        .env("AWS_METADATA_ENDPOINT", endpoint)
}

#[test]
fn a_profile_gives_keys_region_and_endpoint() {
    let cloud = Cloud::with_source(&shapes::small_world());
    for profile in ["maps", "nested"] {
        show_with_profile(&cloud, profile).succeeds();
    }
    show_with_profile(&cloud, "typo").fails().reports(&["region", "AWS_PROFILE"]);
    show_with_profile(&cloud, "absent").fails().reports(&["AWS_PROFILE", "absent"]);
    show_with_profile(&cloud, "sso").fails().reports(&["sso_session", "export-credentials"]);
}

#[test]
fn variables_overrule_a_profile() {
    let cloud = Cloud::with_source(&shapes::small_world());
    show_with_profile(&cloud, "typo").env("AWS_REGION", S3::REGION).succeeds();
    show_with_profile(&cloud, "absent").using(&cloud.s3).succeeds();
}

#[test]
fn chmod_is_no_change_to_an_open_file_but_another_file_in_its_place_is() {
    let sandbox = Sandbox::with_source(noise(1, 100 * K));
    let path = sandbox.path(smalti_tests::SOURCE);
    let open = || block_on(Storage::new([]).open(&path.clone().into())).unwrap();
    let object = open();
    smalti_tests::wait_until("the change time moves", || {
        fs::set_permissions(&path, Permissions::from_mode(0o400)).unwrap();
        open().version() != object.version()
    });

    block_on(object.read(50_000..60_000)).unwrap();
    block_on(object.ensure_unchanged()).unwrap();
    assert_eq!(open().pinned_version(), object.pinned_version());

    sandbox.write("twin", noise(2, 100 * K));
    let modified = fs::metadata(&path).unwrap().modified().unwrap();
    File::open(sandbox.path("twin")).unwrap().set_modified(modified).unwrap();
    fs::rename(sandbox.path("twin"), &path).unwrap();
    assert!(block_on(object.read(50_000..60_000)).is_err());
}

#[test]
fn chmod_between_runs_rewrites_no_slice() {
    let sandbox = sandbox_with_mosaic(&shapes::small_world());
    fs::set_permissions(sandbox.path(smalti_tests::SOURCE), Permissions::from_mode(0o400)).unwrap();
    assert_eq!(sandbox.slice("--size-limit 64K --json").succeeds().json()["slices_written"], 0);
}
