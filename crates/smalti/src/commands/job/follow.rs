//! Following a job to its end, across restarts of coordinators.

use std::time::{Duration, Instant};

use smalti_proto::v1::{Job, JobState, ListSlicesRequest, Slice, WatchJobRequest};
use smalti_proto::{Backoff, collect_pages, is_unreachable};
use tonic::Status;

use super::Client;
use super::show::waiting_note;
use crate::error::CommandError;
use crate::meter::Meter;
use crate::picture::PictureFile;
use crate::signal::stop_requested;
use crate::{output, summary};

/// How long every coordinator may be out of reach before the wait is given up.
const MAX_OUTAGE: Duration = Duration::from_mins(10);

impl Client {
    /// Waits for a job, tells how it ended, and fails unless it succeeded.
    pub(crate) async fn follow(
        &self,
        job: Option<Job>,
        picture: Option<PictureFile>,
    ) -> Result<(), CommandError> {
        let id = job.unwrap_or_default().id;
        let interrupted = stop_requested();
        output::note(&format!("following job {id}"));
        let job = tokio::select! {
            job = self.wait(&id) => job?,
            () = interrupted => {
                return Err(CommandError::Failed(format!("interrupted; the job goes on until `smalti job cancel {id}`")));
            }
        };
        output::warn_of(&job.warnings);
        let (Some(totals), Some(spec)) = (&job.result, &job.spec) else {
            self.print(&job, |_| Vec::new())?;
            let is_cancelled = job.state() == JobState::Cancelled;
            let ending = if is_cancelled {
                "was cancelled".into()
            } else {
                format!("failed: {}", job.error())
            };
            return Err(CommandError::Failed(format!("job {id} {ending}")));
        };

        let slices =
            if spec.dry_run || picture.is_some() { self.slices(&id).await? } else { Vec::new() };
        if let Some(picture) = picture {
            picture.save(&slices, spec.size_limit.parse().ok(), !spec.dry_run).await?;
        }
        let seconds = job
            .finished_at
            .zip(job.created_at)
            .map_or(0.0, |(end, start)| end.seconds_since(start));
        self.print(&job, |_| {
            if spec.dry_run {
                summary::planned(&slices, totals)
            } else {
                summary::published(&spec.output, totals, seconds)
            }
        })
    }

    async fn wait(&self, id: &str) -> Result<Job, Status> {
        let (mut meter, mut backoff, mut reached) =
            (Meter::new(), Backoff::default(), Instant::now());
        let mut told = None;
        loop {
            let mut was_reached = false;
            let show = |job: &Job| {
                was_reached = true;
                if let Some(note) = waiting_note(job).filter(|note| told.as_ref() != Some(note)) {
                    output::note(&format!("waiting {}", told.insert(note)));
                }
                meter.show(&job.state().to_string(), job.bytes_done, job.bytes_total);
            };
            let status = match self.watch(id, show).await {
                Ok(job) => return Ok(job),
                Err(status) => status,
            };
            if was_reached {
                (backoff, reached) = (Backoff::default(), Instant::now());
            }
            if !is_unreachable(&status) || reached.elapsed() > MAX_OUTAGE {
                return Err(status);
            }
            if backoff.is_fresh() {
                output::warn("lost the coordinator; trying again");
            }
            backoff.pause().await;
        }
    }

    async fn watch(&self, id: &str, mut show: impl FnMut(&Job)) -> Result<Job, Status> {
        let mut changes =
            self.connection.jobs().watch_job(WatchJobRequest { id: id.into() }).await?.into_inner();
        while let Some(job) = changes.message().await?.and_then(|change| change.job) {
            if job.state().has_ended() {
                return Ok(job);
            }
            show(&job);
        }
        Err(Status::unavailable("the watch ended before the job did"))
    }

    async fn slices(&self, id: &str) -> Result<Vec<Slice>, Status> {
        let fetch = |page_size, page_token| async move {
            let request = ListSlicesRequest { id: id.into(), page_size, page_token };
            let page = self.connection.jobs().list_slices(request).await?.into_inner();
            Ok::<_, Status>((page.slices, page.next_page_token))
        };
        let (mut slices, _) = collect_pages(u32::MAX, fetch).await?;
        slices.sort_by_key(|slice| slice.number);
        Ok(slices)
    }
}
