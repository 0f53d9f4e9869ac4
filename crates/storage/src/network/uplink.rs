//! The uploads under way, which share one link.
//!
//! A byte that we have handed to a socket may sit in buffers for minutes, ours or a proxy's, and
//! nothing tells us when it leaves. So an upload is silent only once the slowest link that we support
//! could have carried everything that was ahead of it.

use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use tokio::sync::Semaphore;
use tokio::time::Instant;

/// In bytes a second. A link of 50 kB/s carries this much besides its own headers.
const SLOWEST_LINK: u64 = 40_000;

/// In KiB. The slowest link carries this in the 15 minutes for which S3 accepts a signature.
const FIRST_WINDOW: u32 = 32 << 10;
const MAX_WINDOW: u32 = 4 << 20;
const QUICK: Duration = Duration::from_mins(1);
const SLOW: Duration = Duration::from_mins(5);

#[derive(Debug)]
pub(crate) struct Uplink {
    /// Bytes handed to sockets, of requests that have not ended.
    unanswered: AtomicU64,
    /// Bytes of requests that were answered, ever.
    answered: AtomicU64,
    window: Semaphore,
    window_size: AtomicU32,
}

impl Default for Uplink {
    fn default() -> Self {
        Self {
            unanswered: AtomicU64::new(0),
            answered: AtomicU64::new(0),
            window: Semaphore::new(FIRST_WINDOW as usize),
            window_size: FIRST_WINDOW.into(),
        }
    }
}

/// The state of the link when an upload last handed over a byte.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Mark {
    ahead: u64,
    answered: u64,
}

impl Mark {
    /// The same mark, with at least `bytes` to be carried before its own are through.
    pub(super) fn behind(self, bytes: u64) -> Self {
        Self { ahead: self.ahead.max(bytes), ..self }
    }
}

impl Uplink {
    pub(super) fn unanswered(&self) -> u64 {
        self.unanswered.load(Relaxed)
    }

    /// Runs an attempt to upload `bytes` once the link has room. Quick uploads make more room.
    pub(crate) async fn admit<T, E>(
        &self,
        bytes: usize,
        attempt: impl Future<Output = Result<T, E>>,
    ) -> Result<T, E> {
        let share = u32::try_from(bytes >> 10).unwrap_or(u32::MAX).min(FIRST_WINDOW);
        let (permit, started) = (self.window.acquire_many(share).await, Instant::now());
        let outcome = attempt.await;
        let resize = |change: fn(u32, u32) -> u32| {
            let is_in_bounds = |size: &u32| (FIRST_WINDOW..=MAX_WINDOW).contains(size);
            let next = |size| Some(change(size, share)).filter(is_in_bounds);
            self.window_size.try_update(Relaxed, Relaxed, next).is_ok()
        };
        if outcome.is_ok() && started.elapsed() < QUICK && resize(u32::saturating_add) {
            self.window.add_permits(share as usize);
        } else if let Ok(permit) = permit
            && started.elapsed() > SLOW
            && resize(u32::saturating_sub)
        {
            permit.forget();
        }
        outcome
    }

    pub(super) fn hand_over(&self, bytes: u64) -> Mark {
        let ahead = self.unanswered.fetch_add(bytes, Relaxed) + bytes;
        Mark { ahead, answered: self.answered.load(Relaxed) }
    }

    pub(super) fn end(&self, bytes: u64, is_answered: bool) {
        self.unanswered.fetch_sub(bytes, Relaxed);
        self.answered.fetch_add(if is_answered { bytes } else { 0 }, Relaxed);
    }

    /// How long after `mark` its bytes may still be moving.
    pub(super) fn time_to_drain(&self, mark: Mark) -> Duration {
        // Sockets do not share a link evenly, but one that is overtaken twice over is stuck.
        let overtaken = self.answered.load(Relaxed).saturating_sub(mark.answered);
        let bytes = (2 * mark.ahead).saturating_sub(overtaken).min(self.unanswered.load(Relaxed));
        Duration::from_millis(bytes * 1000 / SLOWEST_LINK)
    }
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;

    use super::*;

    const PART: u64 = 5 << 20;

    #[test]
    fn parts_that_sit_in_buffers_get_the_time_that_50_kb_a_second_need() {
        let uplink = Uplink::default();
        let marks = [(); 6].map(|()| uplink.hand_over(PART));
        assert!(uplink.time_to_drain(marks[5]).as_secs() > 6 * PART / 50_000);
    }

    #[test]
    fn a_small_upload_gets_time_for_the_later_ones_that_share_its_link() {
        let uplink = Uplink::default();
        let small = uplink.hand_over(PART / 100);
        uplink.hand_over(PART);
        assert!(uplink.time_to_drain(small.behind(uplink.unanswered())).as_secs() > PART / 50_000);
    }

    #[test]
    fn a_part_that_others_overtake_gets_no_more_time() {
        let uplink = Uplink::default();
        let stuck = uplink.hand_over(PART);
        uplink.hand_over(3 * PART);
        uplink.end(2 * PART, true);
        assert_eq!(uplink.time_to_drain(stuck), Duration::ZERO);
    }

    #[tokio::test]
    async fn only_a_link_that_has_proved_quick_carries_more_than_the_first_window() {
        let (uplink, whole) = (Uplink::default(), (FIRST_WINDOW as usize) << 10);
        let has_room_for_two = || {
            let mut first = Box::pin(uplink.admit(whole, std::future::pending::<Result<(), ()>>()));
            assert!(first.as_mut().now_or_never().is_none());
            uplink.admit(whole, async { Err::<(), ()>(()) }).now_or_never().is_some()
        };
        assert!(!has_room_for_two());
        uplink.admit(whole, async { Ok::<(), ()>(()) }).await.unwrap();
        assert!(has_room_for_two());
    }
}
