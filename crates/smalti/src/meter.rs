//! Showing progress: a bar on a terminal, and plain lines in a log.

use std::io::IsTerminal;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use smalti_engine::{ByteSize, Phase, Progress};

use crate::output;

const REDRAW_EVERY: Duration = Duration::from_millis(100);
const LOG_EVERY: Duration = Duration::from_secs(10);
const BAR: &str =
    "{msg:10} {wide_bar} {binary_bytes}/{binary_total_bytes}  {binary_bytes_per_sec}  {eta} left";

pub(crate) enum Meter {
    Bar(ProgressBar),
    Lines { stage: String, logged: Instant },
}

impl Meter {
    pub(crate) fn new() -> Self {
        if !std::io::stderr().is_terminal() {
            return Self::Lines { stage: String::new(), logged: Instant::now() };
        }
        let style =
            ProgressStyle::with_template(BAR).unwrap_or_else(|_| ProgressStyle::default_bar());
        Self::Bar(ProgressBar::no_length().with_style(style))
    }

    pub(crate) fn show(&mut self, now: &str, done: u64, total: u64) {
        match self {
            Self::Bar(bar) => {
                bar.set_message(now.to_owned());
                bar.set_length(total.max(1));
                bar.set_position(done);
            }
            Self::Lines { stage, logged } if stage != now || logged.elapsed() >= LOG_EVERY => {
                (*stage, *logged) = (now.to_owned(), Instant::now());
                match (done * 100).checked_div(total) {
                    Some(percent) => output::note(&format!(
                        "{now}: {} of {} ({percent}%)",
                        ByteSize(done),
                        ByteSize(total)
                    )),
                    None => output::note(now),
                }
            }
            Self::Lines { .. } => {}
        }
    }

    /// Shows `progress` for as long as `work` runs.
    pub(crate) async fn follow<T>(progress: &Progress, work: impl Future<Output = T>) -> T {
        let (mut meter, mut work) = (Self::new(), std::pin::pin!(work));
        loop {
            let status = progress.status();
            let stage = match status.phase {
                Phase::Surveying => "surveying",
                Phase::Publishing => "publishing",
                _ => "building",
            };
            meter.show(stage, status.bytes_done, status.bytes_total);
            if let Ok(result) = tokio::time::timeout(REDRAW_EVERY, &mut work).await {
                return result;
            }
        }
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        if let Self::Bar(bar) = self {
            bar.finish_and_clear();
        }
    }
}
