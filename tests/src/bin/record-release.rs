//! Records the binary under test in `tests/releases/VERSION/`. Run it with `scripts/record-release`.

use clap::Parser;
use smalti_tests::release::{Release, api, command_line, database, documents, mosaics, variables};

#[derive(Parser)]
struct Args {
    /// The release's version
    version: String,
}

fn main() {
    let release = Release { version: Args::parse().version };
    database::record(&release);
    mosaics::record(&release);
    release.write("command-lines.txt", command_line::lines().to_string());
    release.write("flag-variables.txt", command_line::variables().to_string());
    release.write("documents.txt", documents::observe().to_string());
    release.write("api.txt", api::observe().to_string());
    release.write("variables.txt", variables::observe().to_string());
}
