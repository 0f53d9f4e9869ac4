//! A process that a test waits on and signals.

use std::fs;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, ExitStatus};
use std::time::Instant;

use tempfile::NamedTempFile;

use super::outcome::{Outcome, mentions};
use crate::server::Gate;
use crate::{PATIENCE, POLL_INTERVAL};

/// A live process, which is killed when dropped.
pub struct Running {
    child: Child,
    line: String,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
}

impl Running {
    /// Starts any program. `line` is what failures call it.
    pub fn spawn(mut command: Command, line: String) -> Self {
        // Files rather than pipes, so that the process never blocks on output that nobody reads.
        let [stdout, stderr] = [(); 2].map(|()| NamedTempFile::new().unwrap());
        command.stdout(stdout.reopen().unwrap()).stderr(stderr.reopen().unwrap());
        Self { child: command.spawn().unwrap(), line, stdout, stderr }
    }

    /// The id of the process.
    pub fn id(&self) -> u32 {
        self.child.id()
    }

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

    /// Blocks until one line of standard output contains all of `words`.
    #[track_caller]
    pub fn wait_for_line(&mut self, words: &[&str]) {
        let stdout = self.stdout.path().to_owned();
        self.wait_until(|| {
            String::from_utf8_lossy(&fs::read(&stdout).unwrap())
                .lines()
                .any(|line| mentions(line, words))
        });
    }

    /// Blocks until a whole line of standard error contains `words`, and returns what follows them.
    #[track_caller]
    pub fn wait_for_log(&mut self, words: &str) -> String {
        let stderr = self.stderr.path().to_owned();
        let rest = || {
            let log = fs::read(&stderr).unwrap();
            Some(String::from_utf8_lossy(&log).split_once(words)?.1.split_once('\n')?.0.to_owned())
        };
        self.wait_until(|| rest().is_some());
        rest().unwrap()
    }

    /// Sends SIGTERM and expects exit status 0.
    #[track_caller]
    pub fn terminate(self) -> Outcome {
        self.signal("TERM");
        self.exits_with(0)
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

    /// Waits for the end, and expects exit status 0 or death by a signal that tests send, and no panic.
    #[track_caller]
    pub fn ends(mut self) {
        let (status, outcome) = (self.poll(|| false).unwrap(), self.outcome());
        let was_ended = matches!(status.signal(), Some(libc::SIGKILL | libc::SIGTERM));
        assert!(status.success() || was_ended, "{status}: {outcome}");
        assert!(!outcome.stderr.contains("panicked"), "{outcome}");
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
        if std::thread::panicking() {
            eprintln!("{}", self.outcome());
        }
    }
}
