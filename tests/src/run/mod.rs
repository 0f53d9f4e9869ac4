//! Runs the `smalti` binary as a user would, and makes assertions about how it ended.

mod outcome;
mod running;

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

pub use self::outcome::Outcome;
pub use self::running::Running;
use crate::server::{Endpoint, S3};

/// For each cloud, the variable that keeps its client on loopback.
const ENDPOINTS: [(&str, &str); 4] = [
    ("s3://", "AWS_ENDPOINT"),
    ("gs://", "GOOGLE_BASE_URL"),
    ("az://", "AZURE_STORAGE_ENDPOINT"),
    ("github://", "GITHUB_API_URL"),
];

/// An invocation that has not started yet. It inherits none of the caller's environment.
#[must_use]
pub struct Smalti {
    binary: PathBuf,
    directory: PathBuf,
    arguments: Vec<String>,
    environment: Vec<(String, String)>,
    /// Shell commands that prepare the process before it becomes `smalti`.
    prelude: Vec<String>,
    terminal: bool,
}

impl Smalti {
    /// The binary under test: `SMALTI_BIN`, or else the one built along with this executable.
    pub fn binary() -> PathBuf {
        if let Some(path) = std::env::var_os("SMALTI_BIN") {
            return std::path::absolute(path).unwrap();
        }
        let this = std::env::current_exe().unwrap();
        let profile = this.ancestors().skip(1).find(|folder| !folder.ends_with("deps")).unwrap();
        let binary = profile.join("smalti");
        assert!(binary.exists(), "{} is not built: use scripts/test", binary.display());
        binary
    }

    /// An invocation in `directory` with the arguments of `line`, which is split at spaces.
    pub fn new(directory: &Path, line: &str) -> Self {
        Self {
            binary: Self::binary(),
            directory: directory.to_owned(),
            arguments: line.split_whitespace().map(str::to_owned).collect(),
            environment: Vec::new(),
            prelude: Vec::new(),
            terminal: false,
        }
    }

    /// Runs another build of smalti than the one under test.
    pub fn with_binary(self, binary: &Path) -> Self {
        Self { binary: binary.to_owned(), ..self }
    }

    /// Appends one argument, which may contain spaces.
    pub fn arg(mut self, argument: impl AsRef<OsStr>) -> Self {
        self.arguments.push(argument.as_ref().to_str().unwrap().to_owned());
        self
    }

    /// Sets an environment variable.
    pub fn env(mut self, name: &str, value: &str) -> Self {
        self.environment.push((name.to_owned(), value.to_owned()));
        self
    }

    /// Points the locations of its kind at `server`.
    pub fn using(self, server: &impl Endpoint) -> Self {
        self.envs(server.variables())
    }

    /// Points `s3://` locations at any server on loopback.
    pub fn using_endpoint(self, endpoint: &str) -> Self {
        self.envs(S3::settings_for(endpoint))
    }

    /// Sets several environment variables.
    pub fn envs(self, variables: Vec<(&str, String)>) -> Self {
        variables.into_iter().fold(self, |smalti, (name, value)| smalti.env(name, &value))
    }

    /// Fails any write that would take a file past `bytes`, as a full disk does.
    pub fn with_file_size_limit(mut self, bytes: usize) -> Self {
        self.prelude.push(format!("trap '' XFSZ; ulimit -f {}", bytes / 512));
        self
    }

    /// Fails any allocation that would take the process past `bytes`.
    pub fn with_memory_limit(mut self, bytes: usize) -> Self {
        self.prelude.push(format!("ulimit -d {}", bytes / 1024));
        // Stacks count towards the limit, so their number must not follow the machine's cores.
        self.env("TOKIO_WORKER_THREADS", "2").env("RAYON_NUM_THREADS", "2")
    }

    /// Runs on a pseudo-terminal, whose screen becomes standard output. Needs util-linux's `script`.
    pub fn in_terminal(mut self) -> Self {
        self.terminal = true;
        self.prelude.push("/bin/stty cols 120 rows 24".to_owned());
        self.env("TERM", "xterm")
    }

    /// The process to spawn, for callers that wait for it in their own way.
    pub fn command(&self) -> Command {
        for (scheme, endpoint) in ENDPOINTS {
            let used = self.arguments.iter().any(|argument| argument.starts_with(scheme));
            // A profile's files give an endpoint too.
            let is_set = |name: &str| name == endpoint || name == "AWS_CONFIG_FILE";
            let set = self.environment.iter().any(|(name, _)| is_set(name));
            assert!(set || !used, "without {endpoint}, a {scheme} location would leave loopback");
        }

        let mut command = if self.terminal {
            let mut script = Command::new("/usr/bin/script");
            script.args(["--quiet", "--return", "--command", &self.shell_script(), "/dev/null"]);
            script
        } else if self.prelude.is_empty() {
            let mut smalti = Command::new(&self.binary);
            smalti.args(&self.arguments);
            smalti
        } else {
            let mut shell = Command::new("/bin/sh");
            shell.args(["-c", &self.shell_script()]);
            shell
        };
        command.current_dir(&self.directory).stdin(Stdio::null());
        command.env_clear().envs(self.environment.iter().cloned());
        command
    }

    fn shell_script(&self) -> String {
        let binary = self.binary.display().to_string();
        let quoted = |word: &String| format!("'{}'", word.replace('\'', r"'\''"));
        let words: Vec<_> = std::iter::once(&binary).chain(&self.arguments).map(quoted).collect();
        format!("set -e; {}; exec {}", self.prelude.join("; "), words.join(" "))
    }

    /// Starts the process and returns at once.
    pub fn start(self) -> Running {
        Running::spawn(self.command(), self.arguments.join(" "))
    }

    /// Runs to the end and expects exit status 0.
    #[track_caller]
    pub fn succeeds(self) -> Outcome {
        self.start().exits_with(0)
    }

    /// Runs to the end and expects exit status 1.
    #[track_caller]
    pub fn fails(self) -> Outcome {
        self.start().exits_with(1)
    }

    /// Runs to the end and expects exit status 2.
    #[track_caller]
    pub fn is_wrong_usage(self) -> Outcome {
        self.start().exits_with(2)
    }
}
