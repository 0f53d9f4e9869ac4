//! Other people's programs, which `scripts/test` installs.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use crate::{Outcome, Running};

/// The root of the repository.
pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// Where a program is: under the target folder, or else on the `PATH`.
pub fn find(program: &str) -> Option<PathBuf> {
    let this = std::env::current_exe().unwrap();
    let target = this.ancestors().nth(3).unwrap();
    let path = std::env::var_os("PATH").unwrap_or_default();
    let ours =
        ["debian/usr/bin", "debian/usr/sbin", "venv/bin", "conda/bin", "azurite/node_modules/.bin"]
            .map(|folder| target.join(folder));
    let folders = ours.into_iter().chain(std::env::split_paths(&path));
    folders.map(|folder| folder.join(program)).find(|file| file.is_file())
}

/// Starts a command line, which is split at spaces, in the root of the repository.
pub fn start(line: &str) -> Running {
    let mut words = line.split_whitespace();
    let name = words.next().unwrap();
    let program = find(name).unwrap_or_else(|| panic!("{name} is not installed: use scripts/test"));
    let mut command = Command::new(program);
    command.args(words).current_dir(repository()).stdin(Stdio::null());
    Running::spawn(command, line.into())
}

/// Runs a command line to its end, and expects exit status 0.
#[track_caller]
pub fn run(line: &str) -> Outcome {
    start(line).exits_with(0)
}
