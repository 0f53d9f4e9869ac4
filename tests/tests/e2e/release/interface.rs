//! Whatever a script or a client could use in a release is still there. Additions pass.

use smalti_tests::release::{Release, api, command_line, documents, variables};
use smalti_tests::{Sandbox, tools};

#[test]
fn every_command_flag_and_value_is_still_accepted() {
    for wrong in ["no-such-command", "slice --no-such-flag", "slice --dialect no", "export no"] {
        assert!(!command_line::accepts(wrong), "the check lets `{wrong}` through");
    }
    for release in Release::all() {
        let lines = release.text("command-lines.txt");
        let refused: Vec<_> = lines.lines().filter(|line| !command_line::accepts(line)).collect();
        assert!(refused.is_empty(), "refused since {}: {refused:#?}", release.version);
    }
}

#[test]
fn every_variable_of_a_flag_is_still_tied_to_one() {
    let sandbox = Sandbox::empty();
    for release in Release::all() {
        for line in release.text("flag-variables.txt").lines() {
            let (command, variable) = line.rsplit_once(' ').unwrap();
            let help = sandbox.smalti(&format!("{command} --help")).succeeds().text();
            let is_read = command_line::variables_in(&help).iter().any(|name| name == variable);
            assert!(is_read, "`{command}` has lost {variable} since {}", release.version);
        }
    }
}

#[test]
fn every_other_variable_still_takes_effect() {
    variables::observe().assert_include_released("variables.txt");
}

#[test]
fn every_key_that_commands_print_or_write_is_still_there() {
    documents::observe().assert_include_released("documents.txt");
}

#[test]
fn every_route_metric_and_key_of_the_servers_is_still_there() {
    api::observe().assert_include_released("api.txt");
}

#[test]
fn the_protos_have_no_breaking_change() {
    for Release { version } in Release::all() {
        tools::run(&format!("buf breaking proto --against tests/releases/{version}/proto"));
    }
}
