//! How long a job may wait and work.

use std::time::Duration;

use crate::spec::{SpecError, invalid};
use crate::v1::JobSpec;

const LONGEST: Duration = Duration::from_hours(366 * 24);

/// The times in a spec.
#[derive(Clone, Copy, Debug, Default)]
pub struct TimeLimits {
    /// How long it waits for a missing source.
    pub wait_for_sources: Option<Duration>,
    /// How long it may take.
    pub timeout: Option<Duration>,
}

impl JobSpec {
    /// Its valid times.
    pub fn time_limits(&self) -> Result<TimeLimits, SpecError> {
        Ok(TimeLimits {
            wait_for_sources: parse("wait_for_sources", &self.wait_for_sources)?,
            timeout: parse("timeout", &self.timeout)?,
        })
    }
}

fn parse(field: &str, text: &str) -> Result<Option<Duration>, SpecError> {
    if text.is_empty() {
        return Ok(None);
    }
    let time = text.parse().map(Duration::from_secs).or_else(|_| humantime::parse_duration(text));
    let is_plain = text.len() <= 50 && !text.contains(char::is_control);
    let time =
        time.ok().filter(|time| is_plain && (Duration::from_secs(1)..=LONGEST).contains(time));
    time.map(Some).ok_or_else(|| {
        invalid(field, "expected a time such as 90s, 45m or 6h, from a second to a year")
    })
}
