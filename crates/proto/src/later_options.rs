//! Keeping a job's newer options from processes that would ignore them.

use serde_json::json;

use crate::spec::{SpecError, invalid};
use crate::v1::JobSpec;

/// The fields that `JobSpec` has gained since the first release, as `build.rs` finds them in `proto/`.
///
/// A process asks for tasks with this list, and gets only those of jobs that set no other.
pub const LATER_OPTIONS: &[&str] = include!(concat!(env!("OUT_DIR"), "/later_options.rs"));

impl JobSpec {
    /// Those of [`LATER_OPTIONS`] that it sets.
    pub fn later_options(&self) -> Vec<&'static str> {
        let fields = json!(self);
        LATER_OPTIONS.iter().copied().filter(|name| fields.get(name).is_some()).collect()
    }

    /// The spec as a gRPC client sends it. Protobuf drops unknown fields, so later options go as JSON.
    #[must_use]
    pub fn packed(self) -> Self {
        if self.later_options().is_empty() {
            return self;
        }
        Self { as_json: json!(self).to_string(), ..Self::default() }
    }

    /// The spec that a client meant, whether or not it was [`packed`](Self::packed).
    pub fn unpacked(mut self) -> Result<Self, SpecError> {
        let text = std::mem::take(&mut self.as_json);
        if text.is_empty() {
            return Ok(self);
        }
        if self != Self::default() {
            return Err(invalid("as_json", "it stands for the whole spec, so set no other field"));
        }
        serde_json::from_str(&text).map_err(|error| {
            // Serde quotes the value that it did not expect, which may be a signed URL.
            invalid("as_json", error.to_string().split('"').next().unwrap_or_default().trim_end())
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_spec_with_a_later_option_is_packed() {
        let plain = JobSpec { output: "/a.json".into(), ..JobSpec::default() };
        assert_eq!(plain.clone().packed(), plain);

        let later = JobSpec { merge_layers: true, timeout: "1h".into(), ..plain };
        assert_eq!(later.later_options(), ["merge_layers", "timeout"]);
        assert_eq!(later.clone().packed().output, "");
        assert_eq!(later.clone().packed().unpacked().unwrap(), later);
    }

    #[test]
    fn an_option_of_a_future_release_is_refused_by_name() {
        let spec = JobSpec { as_json: r#"{"sparkle": true}"#.into(), ..JobSpec::default() };
        assert!(spec.unpacked().unwrap_err().to_string().contains("`sparkle`"));
    }
}
