//! When a schedule is due, and what its date patterns mean then.

use chrono::{DateTime, Days, SubsecRound, Utc};
use chrono_tz::Tz;
use croner::Cron;
use croner::parser::{CronParser, FixedTimeRule};

use crate::error::ApiError;

const FIELDS: [(&str, &str); 4] = [("YYYY", "%Y"), ("MM", "%m"), ("DD", "%d"), ("HH", "%H")];

/// A cron expression in a time zone.
///
/// A fixed time that daylight saving skips is due right after the gap, and one that it repeats is
/// due once. An expression with `*` or a step in its time follows the real clock.
pub(crate) struct Timetable {
    cron: Cron,
    zone: Tz,
}

impl Timetable {
    pub(crate) fn new(cron: &str, timezone: &str) -> Result<Self, ApiError> {
        let parser = CronParser::builder().fixed_time_rule(FixedTimeRule::NoWildcard).build();
        Ok(Self {
            cron: parser
                .parse(cron)
                .map_err(|error| ApiError::Invalid(format!("cron: {error}")))?,
            zone: timezone.parse().map_err(|_| {
                ApiError::Invalid(format!(
                    "timezone: {timezone:?} is not an IANA name such as Europe/Rome"
                ))
            })?,
        })
    }

    /// The first due time after `time`.
    pub(crate) fn next_after(&self, time: DateTime<Utc>) -> Option<DateTime<Utc>> {
        let next =
            self.cron.find_next_occurrence(&time.trunc_subsecs(0).with_timezone(&self.zone), false);
        next.ok().map(|next| next.to_utc())
    }

    /// The last due time up to `now`, given that `first` is one.
    pub(crate) fn last_until(&self, first: DateTime<Utc>, now: DateTime<Utc>) -> DateTime<Utc> {
        // A bisection over `next_after`, so that both agree on daylight saving by construction.
        let (mut due, mut beyond) = (first, now);
        while let Some(next) = self.next_after(due).filter(|&next| next <= now) {
            let middle = (due + (beyond - due) / 2).max(due);
            let later = self.next_after(middle).filter(|&later| later <= now);
            (due, beyond) = later.map_or((next, middle), |later| (later, beyond));
        }
        due
    }

    /// How long it has been since the second due time after `since`, by when a run should have succeeded.
    pub(crate) fn seconds_past_second_time(&self, since: DateTime<Utc>, now: DateTime<Utc>) -> f64 {
        let second = self.next_after(since).and_then(|first| self.next_after(first));
        second.map_or(0.0, |second| (now - second).as_seconds_f64().max(0.0))
    }

    /// A location with each date pattern replaced by the local date of `time`. Other braces stay.
    pub(crate) fn expand(&self, location: &str, time: DateTime<Utc>) -> String {
        let mut parts = location.split('{');
        let mut expanded = parts.next().unwrap_or_default().to_owned();
        for part in parts {
            let filled = part
                .split_once('}')
                .and_then(|(pattern, rest)| Some(self.format(pattern, time)? + rest));
            expanded += &filled.unwrap_or_else(|| format!("{{{part}"));
        }
        expanded
    }

    /// Fails if a location has braces that hold no date pattern.
    pub(crate) fn check_patterns(
        &self,
        field: &str,
        location: &str,
        time: DateTime<Utc>,
    ) -> Result<(), ApiError> {
        if self.expand(location, time).contains('{') {
            return Err(ApiError::Invalid(format!(
                "{field}: a date pattern is made of YYYY, MM, DD and HH, as in {{YYYYMMDD}}, or {{YYYY-MM-DD-1d}} for the day before"
            )));
        }
        Ok(())
    }

    fn format(&self, pattern: &str, time: DateTime<Utc>) -> Option<String> {
        let (pattern, days) = match pattern.strip_suffix('d').and_then(|rest| rest.rsplit_once('-'))
        {
            Some((pattern, days)) => (pattern, days.parse::<u16>().ok()?),
            None => (pattern, 0),
        };
        let local = time
            .with_timezone(&self.zone)
            .naive_local()
            .checked_sub_days(Days::new(days.into()))?;
        let filled = FIELDS.iter().fold(pattern.to_owned(), |text, (field, format)| {
            text.replace(field, &local.format(format).to_string())
        });
        (filled != pattern && filled.chars().all(|c| c.is_ascii_digit() || "-_./T".contains(c)))
            .then_some(filled)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(text: &str) -> DateTime<Utc> {
        format!("2026-{text}:00Z").parse().unwrap()
    }

    fn rome(cron: &str) -> Timetable {
        Timetable::new(cron, "Europe/Rome").unwrap()
    }

    fn due_times(cron: &str, from: &str) -> Vec<DateTime<Utc>> {
        std::iter::successors(Some(at(from)), |&time| rome(cron).next_after(time))
            .skip(1)
            .take(3)
            .collect()
    }

    #[test]
    fn a_nightly_time_is_due_once_on_both_nights_that_the_clocks_change() {
        assert_eq!(
            due_times("30 2 * * *", "03-28T00:00"),
            ["03-28T01:30", "03-29T01:00", "03-30T00:30"].map(at)
        );
        assert_eq!(
            due_times("30 2 * * *", "10-24T00:00"),
            ["10-24T00:30", "10-25T00:30", "10-26T01:30"].map(at)
        );
    }

    #[test]
    fn a_coordinator_that_starts_in_the_repeated_hour_does_not_run_it_again() {
        assert_eq!(rome("30 2 * * *").next_after(at("10-25T01:10")), Some(at("10-26T01:30")));
    }

    #[test]
    fn an_hourly_time_follows_the_real_clock() {
        assert_eq!(
            due_times("0 * * * *", "10-24T23:30"),
            ["10-25T00:00", "10-25T01:00", "10-25T02:00"].map(at)
        );
    }

    #[test]
    fn after_downtime_the_latest_due_time_stands_for_all() {
        assert_eq!(
            rome("0 3 * * *").last_until(at("01-01T02:00"), at("01-01T02:01")),
            at("01-01T02:00")
        );
        assert_eq!(
            rome("0 3 * * *").last_until(at("01-01T02:00"), at("07-09T00:59")),
            at("07-08T01:00")
        );
        assert_eq!(
            rome("* * * * * *").last_until(at("01-01T02:00"), at("07-09T00:59")),
            at("07-09T00:59")
        );
    }

    #[test]
    fn date_patterns_take_the_local_date() {
        let expand = |source| rome("@daily").expand(source, at("12-31T23:30"));
        assert_eq!(expand("s3://a/{YYYYMMDD}.pmtiles"), "s3://a/20270101.pmtiles");
        assert_eq!(expand("/{YYYY}/{YYYY-MM-DD-1d}T{HH}"), "/2027/2026-12-31T00");
        for source in ["/{date}", "/{YYYY", "/{}", "/{YYYY-xd}"] {
            assert_eq!(expand(source), source);
            assert!(rome("@daily").check_patterns("sources", source, at("12-31T23:30")).is_err());
        }
    }
}
