//! What each host has told us: that it exists, and when it wants to hear from us again.

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use chrono::{DateTime, Utc};
use http::HeaderMap;
use tokio::time::Instant;

const FIRST_PAUSE: Duration = Duration::from_millis(50);
/// The longest pause for a host that throttles without naming a time.
pub(super) const MAX_OWN_PAUSE: Duration = Duration::from_secs(5);
/// A service must not be shut out for good by one answer.
const MAX_RETRY_AFTER: Duration = Duration::from_hours(1);

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Host {
    pub(super) has_answered: bool,
    not_before: Option<Instant>,
    /// Pauses since the last answer that was no throttling.
    pauses: u32,
}

impl Host {
    /// How long no request may be sent yet.
    pub(super) fn pause(&self) -> Duration {
        self.not_before.map_or(Duration::ZERO, |end| end.saturating_duration_since(Instant::now()))
    }

    pub(super) fn answered(&mut self) {
        (self.has_answered, self.pauses) = (true, 0);
    }

    pub(super) fn throttled(&mut self, retry_after: Option<Duration>) {
        self.has_answered = true;
        // Requests that were sent together are refused together, which counts once.
        let own = if self.pause().is_zero() {
            self.pauses = self.pauses.saturating_add(1);
            FIRST_PAUSE.saturating_mul(2_u32.saturating_pow(self.pauses - 1)).min(MAX_OWN_PAUSE)
        } else {
            Duration::ZERO
        };
        let pause = retry_after.unwrap_or_default().min(MAX_RETRY_AFTER).max(own);
        self.not_before = self.not_before.max(Some(Instant::now() + pause));
    }
}

/// The hosts by their origin.
#[derive(Debug, Default)]
pub(super) struct Hosts(Mutex<HashMap<String, Host>>);

impl Hosts {
    pub(super) fn get(&self, origin: &str) -> Host {
        let hosts = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        hosts.get(origin).copied().unwrap_or_default()
    }

    pub(super) fn update(&self, origin: &str, change: impl FnOnce(&mut Host)) {
        let mut hosts = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        change(hosts.entry(origin.to_owned()).or_default());
    }
}

/// Reads a `Retry-After` header, which holds seconds or a date.
pub(super) fn retry_after(value: &str, now: DateTime<Utc>) -> Option<Duration> {
    let date = value.replace("UTC", "GMT");
    let until_date = || (DateTime::parse_from_rfc2822(&date).ok()?.to_utc() - now).to_std().ok();
    value.trim().parse().map(Duration::from_secs).ok().or_else(until_date)
}

/// How long GitHub wants to be left alone, if a refusal is for one of its rate limits.
pub(super) fn rate_limit(headers: &HeaderMap, body: &str, now: DateTime<Utc>) -> Option<Duration> {
    let number = |name| headers.get(name)?.to_str().ok()?.parse::<i64>().ok();
    let reset = number("x-ratelimit-reset").filter(|_| number("x-ratelimit-remaining") == Some(0));
    let until_reset =
        reset.map(|reset| reset.saturating_sub(now.timestamp()).max(0).unsigned_abs() + 1);
    until_reset.or(body.contains("rate limit").then_some(60)).map(Duration::from_secs)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retry_after_is_seconds_or_a_date() {
        let now = "2026-12-21T10:00:00Z".parse().unwrap();
        for (value, seconds) in [
            ("20", Some(20)),
            ("Mon, 21 Dec 2026 10:01:30 GMT", Some(90)),
            ("Mon, 21 Dec 2026 09:00:00 GMT", None),
            ("Mon, 21 Dec 2026 10:00:05 UTC", Some(5)),
            ("-1", None),
            ("soon", None),
        ] {
            assert_eq!(retry_after(value, now), seconds.map(Duration::from_secs), "{value}");
        }
    }

    #[test]
    fn a_rate_limit_lasts_until_its_reset_or_else_for_a_minute() {
        let now = DateTime::from_timestamp(1000, 0).unwrap();
        let wait = |remaining: &str, body| {
            let pairs = [("x-ratelimit-remaining", remaining), ("x-ratelimit-reset", "1300")];
            let headers =
                pairs.map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap()));
            rate_limit(&HeaderMap::from_iter(headers), body, now).map(|wait| wait.as_secs())
        };
        assert_eq!(wait("0", ""), Some(301));
        assert_eq!(wait("7", "You have exceeded a secondary rate limit."), Some(60));
        assert_eq!(wait("7", "Resource not accessible"), None);
    }

    #[test]
    fn a_pause_is_bounded_and_never_shortened() {
        let mut host = Host::default();
        host.throttled(Some(Duration::MAX));
        host.throttled(Some(Duration::from_secs(1)));
        host.answered();
        assert!((MAX_RETRY_AFTER / 2..=MAX_RETRY_AFTER).contains(&host.pause()));
    }
}
