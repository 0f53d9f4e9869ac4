//! Showing progress: a bar on a terminal, and plain lines in a log.

use std::io::IsTerminal;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use indicatif::{HumanDuration, ProgressBar, ProgressState, ProgressStyle, WeakProgressBar};
use smalti_engine::{ByteSize, Error, Phase, Progress, Storage};

use crate::error::CommandError;
use crate::output;
use crate::signal::interruptible;

const REDRAW_EVERY: Duration = Duration::from_millis(100);
const LOG_EVERY: Duration = Duration::from_secs(10);
const SPINNER: &str = "{msg:10} {spinner} {binary_bytes} read";
/// The least columns for each way to draw the bar, the fullest first.
const BARS: [(u16, &str); 3] = [
    (76, "{msg:10} {wide_bar} {binary_bytes}/{binary_total_bytes}  {binary_bytes_per_sec}{left}"),
    (52, "{msg:10} {wide_bar} {binary_bytes}/{binary_total_bytes}{left}"),
    (0, "{msg:10} {wide_bar} {percent}%"),
];
/// A shorter stage is not worth a line in a log, and its speed says nothing yet.
const WARM_UP: Duration = Duration::from_secs(1);

/// The bar that is on the terminal, if there is one.
static SHOWN: Mutex<Option<WeakProgressBar>> = Mutex::new(None);

/// Prints a line above the bar.
pub(crate) fn interject(line: &str) {
    let shown = SHOWN.lock().unwrap_or_else(PoisonError::into_inner);
    match shown.as_ref().and_then(WeakProgressBar::upgrade) {
        Some(bar) => bar.suspend(|| output::note(line)),
        None => output::note(line),
    }
}

pub(crate) enum Meter {
    Bar(ProgressBar),
    Lines { stage: String, started: Instant, logged: Instant },
}

impl Meter {
    pub(crate) fn new() -> Self {
        if !std::io::stderr().is_terminal() {
            return Self::Lines {
                stage: String::new(),
                started: Instant::now(),
                logged: Instant::now(),
            };
        }
        let bar = ProgressBar::no_length();
        *SHOWN.lock().unwrap_or_else(PoisonError::into_inner) = Some(bar.downgrade());
        Self::Bar(bar)
    }

    pub(crate) fn show(&mut self, now: &str, done: u64, total: u64) {
        match self {
            Self::Bar(bar) => {
                // A new message draws at once, and must not show the last stage's share.
                bar.set_length(total);
                bar.set_position(done);
                if bar.message() != now {
                    bar.set_style(style(total));
                    bar.set_message(now.to_owned());
                    bar.reset_eta();
                }
            }
            Self::Lines { started, .. } if started.elapsed() < WARM_UP => {}
            Self::Lines { stage, logged, .. } if stage != now || logged.elapsed() >= LOG_EVERY => {
                (*stage, *logged) = (now.to_owned(), Instant::now());
                match (done * 100).checked_div(total) {
                    Some(percent) => output::note(&format!(
                        "{now}: {} of {} ({percent}%)",
                        ByteSize(done),
                        ByteSize(total)
                    )),
                    None if done > 0 => output::note(&format!("{now}: {} read", ByteSize(done))),
                    None => output::note(&format!("{now}...")),
                }
            }
            Self::Lines { .. } => {}
        }
    }

    /// Shows `progress` until `work` ends or the user stops it.
    pub(crate) async fn follow<T>(
        storage: &Storage,
        progress: &Progress,
        work: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, CommandError> {
        let (mut meter, mut work) = (Self::new(), Box::pin(interruptible(work)));
        loop {
            let status = progress.status();
            match status.phase {
                // There is no total yet, but ingest and downloads can take a while.
                Phase::Surveying => meter.show("surveying", storage.traffic().bytes_read, 0),
                Phase::Publishing => {
                    meter.show("publishing", status.bytes_done, status.bytes_total)
                }
                _ => meter.show("building", status.bytes_done, status.bytes_total),
            }
            if let Ok(result) = tokio::time::timeout(REDRAW_EVERY, &mut work).await {
                return result;
            }
        }
    }
}

fn style(total: u64) -> ProgressStyle {
    let (_, columns) = console::Term::stderr().size();
    let bar = BARS.into_iter().find(|(least, _)| columns >= *least).filter(|_| total > 0);
    let time_left = |state: &ProgressState, line: &mut dyn std::fmt::Write| {
        if state.elapsed() >= WARM_UP && state.eta() >= WARM_UP {
            let _ = write!(line, "  {:#} left", HumanDuration(state.eta()));
        }
    };
    let style = ProgressStyle::with_template(bar.map_or(SPINNER, |(_, template)| template));
    style.unwrap_or_else(|_| ProgressStyle::default_bar()).with_key("left", time_left)
}

impl Drop for Meter {
    fn drop(&mut self) {
        if let Self::Bar(bar) = self {
            bar.finish_and_clear();
        }
    }
}
