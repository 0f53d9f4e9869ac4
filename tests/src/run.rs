//! Runs the `smalti` binary as a user would, and makes assertions about how it ended.

use std::ffi::OsStr;
use std::fmt;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::NamedTempFile;

use crate::server::{Gate, S3};

/// Turns a hang into a failure. No test depends on how long anything takes.
const PATIENCE: Duration = Duration::from_mins(2);
const POLL_INTERVAL: Duration = Duration::from_millis(2);

/// An invocation that has not started yet. It inherits none of the caller's environment.
#[must_use]
pub struct Smalti {
    directory: PathBuf,
    arguments: Vec<String>,
    environment: Vec<(String, String)>,
    /// Shell commands that prepare the process before it becomes `smalti`.
    prelude: Vec<String>,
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
            directory: directory.to_owned(),
            arguments: line.split_whitespace().map(str::to_owned).collect(),
            environment: Vec::new(),
            prelude: Vec::new(),
        }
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

    /// Points `s3://` locations at `server`.
    pub fn using(self, server: &S3) -> Self {
        self.env("AWS_ENDPOINT", server.endpoint())
            .env("AWS_ACCESS_KEY_ID", S3::ACCESS_KEY)
            .env("AWS_SECRET_ACCESS_KEY", S3::SECRET_KEY)
            .env("AWS_REGION", S3::REGION)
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

    /// The process to spawn, for callers that wait for it in their own way.
    pub fn command(&self) -> Command {
        let names_s3 = self.arguments.iter().any(|argument| argument.starts_with("s3://"));
        let has_server = self.environment.iter().any(|(name, _)| name == "AWS_ENDPOINT");
        assert!(has_server || !names_s3, "without `using`, an s3:// location would leave loopback");

        let mut command = if self.prelude.is_empty() {
            Command::new(Self::binary())
        } else {
            let script = format!("set -e; {}; exec \"$0\" \"$@\"", self.prelude.join("; "));
            let mut shell = Command::new("/bin/sh");
            shell.arg("-c").arg(script).arg(Self::binary());
            shell
        };
        command.args(&self.arguments).current_dir(&self.directory).stdin(Stdio::null());
        command.env_clear().envs(self.environment.iter().cloned());
        command
    }

    /// Starts the process and returns at once.
    pub fn start(self) -> Running {
        // Files rather than pipes, so that the process never blocks on output that nobody reads.
        let [stdout, stderr] = [(); 2].map(|()| NamedTempFile::new().unwrap());
        let mut command = self.command();
        command.stdout(stdout.reopen().unwrap()).stderr(stderr.reopen().unwrap());
        Running { child: command.spawn().unwrap(), line: self.arguments.join(" "), stdout, stderr }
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

/// A live process, which is killed when dropped.
pub struct Running {
    child: Child,
    line: String,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
}

impl Running {
    /// Blocks until `event` is true. The process must stay alive meanwhile.
    #[track_caller]
    pub fn wait_until(&mut self, event: impl Fn() -> bool) {
        let ended = self.poll(event);
        assert!(ended.is_none(), "ended before the awaited event: {}", self.outcome());
    }

    /// Blocks until a request is held at `gate`.
    #[track_caller]
    pub fn wait_at(&mut self, gate: &Gate) {
        self.wait_until(|| gate.is_reached());
    }

    /// Sends a signal by name, such as `INT` for Ctrl-C.
    pub fn signal(&self, name: &str) {
        let script = format!("kill -s {name} {}", self.child.id());
        assert!(Command::new("/bin/sh").args(["-c", &script]).status().unwrap().success());
    }

    /// Waits for the end and expects exit status `code`, and no panic on any thread.
    #[track_caller]
    pub fn exits_with(self, code: i32) -> Outcome {
        self.exits_with_any(&[code])
    }

    /// Like [`Running::exits_with`], where more than one ending is right.
    #[track_caller]
    pub fn exits_with_any(mut self, codes: &[i32]) -> Outcome {
        let status = self.poll(|| false).unwrap();
        let outcome = self.outcome();
        let expected = status.code().is_some_and(|code| codes.contains(&code));
        assert!(expected, "{status}, not {codes:?}: {outcome}");
        assert!(!outcome.stderr.contains("panicked"), "{outcome}");
        outcome
    }

    /// Waits for `event`, or for the process to end, in which case its status is returned.
    #[track_caller]
    fn poll(&mut self, event: impl Fn() -> bool) -> Option<ExitStatus> {
        let started = Instant::now();
        while !event() {
            if let Some(status) = self.child.try_wait().unwrap() {
                return Some(status);
            }
            assert!(started.elapsed() < PATIENCE, "hangs: {}", self.outcome());
            std::thread::sleep(POLL_INTERVAL);
        }
        None
    }

    fn outcome(&self) -> Outcome {
        Outcome {
            line: self.line.clone(),
            stdout: fs::read(&self.stdout).unwrap(),
            stderr: String::from_utf8_lossy(&fs::read(&self.stderr).unwrap()).into_owned(),
        }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        // Either call fails only if the process is gone already.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// What a process printed.
pub struct Outcome {
    line: String,
    /// Results.
    pub stdout: Vec<u8>,
    /// Progress, warnings and errors.
    pub stderr: String,
}

impl Outcome {
    /// Standard output as text.
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.stdout).into_owned()
    }

    /// Standard output as one JSON document.
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.stdout).unwrap_or_else(|error| panic!("{error}: {self}"))
    }

    /// Expects one line of standard output to contain all of `words`.
    #[track_caller]
    pub fn prints(&self, words: &[&str]) -> &Self {
        let found = self.text().lines().any(|line| mentions(line, words));
        assert!(found, "no line of output has {words:?}: {self}");
        self
    }

    /// Expects an error message that contains all of `words`.
    #[track_caller]
    pub fn reports(&self, words: &[&str]) -> &Self {
        let message = self.stderr.find("error: ").map(|start| &self.stderr[start..]);
        assert!(
            message.is_some_and(|text| mentions(text, words)),
            "no error has {words:?}: {self}"
        );
        self
    }

    /// Expects a warning that contains all of `words`.
    #[track_caller]
    pub fn warns(&self, words: &[&str]) -> &Self {
        let mut warnings = self.stderr.lines().filter(|line| line.starts_with("warning: "));
        assert!(warnings.any(|line| mentions(line, words)), "no warning has {words:?}: {self}");
        self
    }

    /// Expects `secret` in neither stream.
    #[track_caller]
    pub fn hides(&self, secret: &str) -> &Self {
        let leaked = self.text().contains(secret) || self.stderr.contains(secret);
        assert!(!leaked, "{secret} was printed: {self}");
        self
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(
            f,
            "smalti {}\n-- stdout\n{:.4000}\n-- stderr\n{}",
            self.line,
            self.text(),
            self.stderr
        )
    }
}

fn mentions(text: &str, words: &[&str]) -> bool {
    let text = text.to_lowercase();
    words.iter().all(|word| text.contains(&word.to_lowercase()))
}
