//! An interface as lines of text, so that an addition is a new line and a break is a missing one.

use std::collections::BTreeSet;
use std::fmt;

use serde_json::Value;

use super::Release;

/// Release 0.1.0 recorded this although a new run has started only if a worker happens to take it
/// before the answer is read. So the key is required, and its type is not.
const RECORDED_BY_CHANCE: &str = "coordinator POST /v1/schedules/{}/run 201 $.started_at: string";

/// What has been seen of an interface.
#[derive(Default)]
pub struct Facts(BTreeSet<String>);

impl Facts {
    pub(super) fn note(&mut self, fact: impl Into<String>) {
        self.0.insert(fact.into());
    }

    /// Notes the path and type of every value in a document.
    pub(super) fn note_json(&mut self, subject: &str, document: &Value) {
        self.note_value(&format!("{subject} $"), document);
    }

    fn note_value(&mut self, path: &str, value: &Value) {
        let kind = match value {
            Value::Null => "",
            Value::Bool(_) => " boolean",
            Value::Number(_) => " number",
            Value::String(_) => " string",
            Value::Array(items) => {
                for item in items {
                    self.note_value(&format!("{path}[]"), item);
                }
                " array"
            }
            Value::Object(members) => {
                for (key, member) in members {
                    // Slices' names, quadkeys, zooms and the like are data.
                    let is_data = key.contains(".pmtiles") || key.chars().all(char::is_numeric);
                    let key = if is_data { "*" } else { key };
                    self.note_value(&format!("{path}.{key}"), member);
                }
                " object"
            }
        };
        self.note(format!("{path}:{kind}"));
    }

    /// Notes the name, type and labels of every metric in Prometheus's text format.
    pub(super) fn note_metrics(&mut self, role: &str, text: &str) {
        for line in text.lines() {
            if let Some(name_and_type) = line.strip_prefix("# TYPE ") {
                self.note(format!("{role} metric {name_and_type}"));
            } else if let Some((name, labels)) = line.split_once('{')
                && name.starts_with("smalti_")
            {
                for (label, _) in labels.split(',').filter_map(|pair| pair.split_once('=')) {
                    self.note(format!("{role} metric {name}{{{label}}}"));
                }
            }
        }
    }

    /// Fails the test unless these facts include all those in each release's `file`.
    #[track_caller]
    pub fn assert_include_released(&self, file: &str) {
        for release in Release::all() {
            let recorded = release.text(file);
            let lost: Vec<_> = recorded.lines().filter(|fact| !self.include(fact)).collect();
            assert!(lost.is_empty(), "lost since {}:\n{}", release.version, lost.join("\n"));
        }
    }

    fn include(&self, fact: &str) -> bool {
        let fact = if fact == RECORDED_BY_CHANCE { fact.trim_end_matches(" string") } else { fact };
        // A key that was null has no recorded type, so any will do.
        let is_untyped = fact.ends_with(':');
        self.0.contains(fact) || is_untyped && self.0.iter().any(|own| own.starts_with(fact))
    }
}

impl fmt::Display for Facts {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.iter().try_for_each(|fact| writeln!(f, "{fact}"))
    }
}
