//! Trying again, with growing waits.

use std::time::Duration;

use super::error::{RequestError, Setback};
use super::hosts::MAX_OWN_PAUSE;
use super::patience::Patience;
use super::shared::Network;
use crate::error::StorageErrorKind;

const FIRST_WAIT: Duration = Duration::from_millis(100);
const MAX_WAIT: Duration = Duration::from_secs(15);
/// Shorter trouble is not worth a line.
const NOTICEABLE: Duration = Duration::from_secs(1);

/// The attempts at one operation.
pub(crate) struct Retry<'a> {
    network: &'a Network,
    patience: Patience,
    retries: usize,
    backoff: Duration,
    /// The time spent waiting and in silence. Time in which bytes moved does not count.
    lost: Duration,
}

impl<'a> Retry<'a> {
    pub(crate) fn new(network: &'a Network, patience: Patience) -> Self {
        Self { network, patience, retries: 0, backoff: FIRST_WAIT, lost: Duration::ZERO }
    }

    /// Makes attempts until one succeeds, fails for good, or patience runs out.
    pub(crate) async fn run<T, E, F>(
        &mut self,
        mut attempt: impl FnMut() -> F,
    ) -> Result<T, RequestError>
    where
        F: Future<Output = Result<T, E>>,
        E: Into<RequestError>,
    {
        loop {
            let error = match attempt().await {
                Ok(value) => return Ok(value),
                Err(error) => error.into(),
            };
            self.after(error).await?;
        }
    }

    /// Waits until it is time for the next attempt, or fails if there is to be none.
    pub(crate) async fn after(&mut self, error: RequestError) -> Result<(), RequestError> {
        let RequestError::Passing(setback) = error else { return Err(error) };
        let wait = self.next_wait(&setback).map_err(StorageErrorKind::Unavailable)?;
        if self.lost >= NOTICEABLE && self.network.may_announce() {
            let host = setback.origin.as_deref().unwrap_or("the server");
            let seconds = wait.as_secs_f64().ceil();
            let line = format!("waiting for {host}: {setback}; trying again in {seconds} s");
            self.network.announce(&line);
        }
        tokio::time::sleep(wait).await;
        Ok(())
    }

    /// Starts the time afresh, because a part of the work is done for good.
    pub(crate) fn progressed(&mut self) {
        (self.backoff, self.lost) = (FIRST_WAIT, Duration::ZERO);
    }

    /// How many attempts were sent and failed.
    pub(crate) fn retries(&self) -> usize {
        self.retries
    }

    /// How long to wait after a setback, or else why to give up.
    fn next_wait(&mut self, setback: &Setback) -> Result<Duration, String> {
        let host = setback.origin.as_deref().map(|origin| self.network.hosts.get(origin));
        let is_stranger = host.is_some_and(|host| !host.has_answered);
        let patience = if is_stranger { self.patience.brief() } else { self.patience };
        self.lost += setback.silence;
        let pause = host.map(|host| host.pause()).unwrap_or_default();
        let left = patience.retry_for.saturating_sub(self.lost);

        let has_no_retries = patience.max_retries.is_some_and(|most| self.retries >= most);
        if !setback.is_unsent && (left.is_zero() || has_no_retries) {
            return Err(match self.retries {
                0 => setback.to_string(),
                retries => format!("{setback}; gave up after {} attempts", retries + 1),
            });
        }
        // A request that only waits its turn gets one, however little patience there is.
        if self.lost + pause > patience.retry_for.saturating_add(MAX_OWN_PAUSE) {
            let seconds = pause.as_secs_f64().ceil();
            return Err(format!("{setback}; a wait of {seconds} s more is beyond --retry-for"));
        }

        // The jitter keeps requests that failed together from coming back together.
        let mut wait = pause + FIRST_WAIT.mul_f64(fastrand::f64());
        if !setback.is_unsent {
            wait = wait.max(self.backoff.mul_f64(0.5 + fastrand::f64() / 2.0).min(left));
            (self.retries, self.backoff) = (self.retries + 1, (self.backoff * 2).min(MAX_WAIT));
        }
        self.lost += wait;
        Ok(wait)
    }
}

#[cfg(test)]
mod tests {
    use super::super::hosts::Host;
    use super::*;

    const ORIGIN: &str = "http://host";

    /// The waits of an operation whose every attempt fails alike.
    fn waits(network: &Network, setback: &Setback) -> Vec<Duration> {
        let (mut retry, setback) = (Retry::new(network, Patience::default()), setback.clone());
        let setback = setback.at(ORIGIN);
        std::iter::from_fn(|| retry.next_wait(&setback).ok()).collect()
    }

    fn network_with(change: impl FnOnce(&mut Host)) -> Network {
        let network = Network::default();
        network.hosts.update(ORIGIN, change);
        network
    }

    #[test]
    fn waits_grow_to_a_limit_and_add_up_to_ten_minutes() {
        let waits = waits(&network_with(Host::answered), &Setback::new("503"));
        assert!(waits[0] <= FIRST_WAIT && waits[2..8].is_sorted() && waits[9] >= MAX_WAIT / 2);
        assert!(waits.iter().all(|wait| *wait <= MAX_WAIT));
        assert_eq!(waits.iter().sum::<Duration>().as_secs(), 600);
    }

    #[test]
    fn a_host_that_never_answered_gets_three_seconds() {
        let network = Network::default();
        assert_eq!(waits(&network, &Setback::new("refused")).iter().sum::<Duration>().as_secs(), 3);
        assert_eq!(waits(&network, &Setback::stalled(Duration::from_secs(15))), []);
    }

    #[test]
    fn silence_uses_up_patience() {
        let stalled = Setback::stalled(Duration::from_mins(1));
        assert_eq!(waits(&network_with(Host::answered), &stalled).len(), 9);
    }

    #[test]
    fn a_pause_is_waited_out_unless_it_outlasts_the_patience() {
        let paused =
            |minutes| network_with(|host| host.throttled(Some(Duration::from_mins(minutes))));
        assert!(waits(&paused(5), &Setback::new("429"))[0] > Duration::from_mins(4));
        assert_eq!(waits(&paused(20), &Setback::new("429")), []);
    }
}
