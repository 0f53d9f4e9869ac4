//! Assertions about output. They ignore case, and show the whole output when they fail.

use std::fmt;

use serde_json::Value;

/// What a process printed.
pub struct Outcome {
    pub(super) line: String,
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

pub(super) fn mentions(text: &str, words: &[&str]) -> bool {
    let text = text.to_lowercase();
    words.iter().all(|word| text.contains(&word.to_lowercase()))
}
