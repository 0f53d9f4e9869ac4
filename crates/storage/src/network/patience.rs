use std::time::Duration;

/// How long requests are waited for and tried again.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Patience {
    /// How much time one operation may lose to setbacks.
    pub(crate) retry_for: Duration,
    pub(crate) max_retries: Option<usize>,
    /// How long no byte may move, if the user has said so.
    pub(crate) stall_timeout: Option<Duration>,
}

impl Default for Patience {
    fn default() -> Self {
        let retry_for = Duration::from_mins(10);
        Self { retry_for, max_retries: None, stall_timeout: None }
    }
}

impl Patience {
    /// How long a host is tried that has never answered. Most likely its address is wrong.
    pub(crate) const BRIEF: Duration = Duration::from_secs(3);

    /// For work that an exit waits for.
    pub(crate) fn brief(self) -> Self {
        Self { retry_for: self.retry_for.min(Self::BRIEF), ..self }
    }
}

/// How long no byte may move between us and a host.
pub(super) fn silence_limit(stall_timeout: Option<Duration>, has_answered: bool) -> Duration {
    let usual = Duration::from_secs(if has_answered { 60 } else { 15 });
    // The cap keeps any setting from overflowing a clock.
    stall_timeout.unwrap_or(usual).min(Duration::from_hours(24))
}
