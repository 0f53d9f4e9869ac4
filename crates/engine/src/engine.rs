//! Driving the four stages in one process.

use std::collections::VecDeque;
use std::num::NonZero;
use std::panic::resume_unwind;
use std::sync::Arc;

use futures::{StreamExt, TryStreamExt, stream};
use smalti_storage::Storage;
use tokio_util::task::AbortOnDropHandle;

use crate::build::Built;
use crate::job::Job;
use crate::plan::Plan;
use crate::region::Partition;
use crate::survey::Summary;
use crate::{Error, Phase, Progress, Slice, SliceRequest, publish};

/// What one slice needs in flight to keep a distant store busy.
const MEMORY_PER_SLICE: u64 = 32 << 20;
const MAX_CONCURRENT_SLICES: u64 = 32;

/// What a run made, or would make.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    /// The slices, in the manifest's order.
    pub slices: Vec<Slice>,
    /// What was skipped or overruled.
    pub warnings: Vec<String>,
}

/// Slices and verifies tilesets in this process. It needs a Tokio runtime.
#[derive(Clone)]
pub struct Engine {
    pub(crate) storage: Storage,
    memory: u64,
}

impl Engine {
    /// The default for [`with_memory`](Self::with_memory).
    pub const DEFAULT_MEMORY: u64 = 128 << 20;

    /// An engine that reads and writes through `storage`.
    pub fn new(storage: Storage) -> Self {
        Self { storage, memory: Self::DEFAULT_MEMORY }
    }

    /// Sets how many bytes of tiles may be in flight. More hides more of a store's latency.
    #[must_use]
    pub fn with_memory(self, bytes: u64) -> Self {
        Self { memory: bytes, ..self }
    }

    /// Writes the slices and then publishes the manifest. Slices that are there already are kept.
    pub async fn slice(&self, request: SliceRequest, progress: &Progress) -> Result<Report, Error> {
        let (job, plan) = self.plan(request).await?;
        let concurrency = self.concurrency(&job, plan.partitions.len());
        let memory = self.memory / concurrency as u64;
        let build = |partition| {
            let (job, progress) = (job.clone(), progress.clone());
            async move { job.build(&partition, memory, &progress).await }
        };
        let mut slices =
            build_all(&self.storage, plan.partitions, concurrency, progress, build).await?;
        progress.update(|status| status.phase = Phase::Publishing);
        job.publish(&mut slices).await?;
        Ok(Report { slices, warnings: plan.warnings })
    }

    /// Finds the exact names and sizes that [`slice`](Self::slice) would give, from directories alone.
    pub async fn dry_run(
        &self,
        request: SliceRequest,
        progress: &Progress,
    ) -> Result<Report, Error> {
        let (job, plan) = self.plan(request).await?;
        let rehearse = |partition| {
            let (job, progress) = (job.clone(), progress.clone());
            async move { job.rehearse(&partition, &progress).await }
        };
        let mut slices =
            build_all(&self.storage, plan.partitions, 2 * cores(), progress, rehearse).await?;
        publish::sort(&mut slices);
        Ok(Report { slices, warnings: plan.warnings })
    }

    async fn plan(&self, request: SliceRequest) -> Result<(Arc<Job>, Plan), Error> {
        let job = Arc::new(Job::open(&self.storage, request).await?);
        let survey = |shard| {
            let job = job.clone();
            spawn(async move { job.survey(&shard).await })
        };
        let mut summaries = stream::iter(job.shards()).map(survey).buffered(4 * cores());
        let mut summary = Summary::default();
        while let Some(later) = summaries.try_next().await? {
            job.absorb(&mut summary, later)?;
        }
        drop(summaries);
        let plan = job.plan(summary).await?;
        Ok((job, plan))
    }

    /// Local work is bound by the cores. Remote work is bound by latency, which memory hides.
    fn concurrency(&self, job: &Job, partitions: usize) -> usize {
        let affordable = (self.memory / MEMORY_PER_SLICE.min(2 * job.limit()))
            .clamp(1, MAX_CONCURRENT_SLICES) as usize;
        let is_local = job.source.is_local() && job.request.output.as_path().is_some();
        if is_local { affordable.min(2 * cores()) } else { affordable }.min(partitions).max(1)
    }
}

async fn build_all<F>(
    storage: &Storage,
    partitions: Vec<Partition>,
    concurrency: usize,
    progress: &Progress,
    build: impl Fn(Partition) -> F,
) -> Result<Vec<Slice>, Error>
where
    F: Future<Output = Result<Built, Error>> + Send + 'static,
{
    progress.update(|status| {
        status.phase = Phase::Building;
        status.bytes_total = partitions.iter().map(|partition| partition.estimate).sum();
    });
    let (mut waiting, mut running, mut slices) =
        (VecDeque::from(partitions), tokio::task::JoinSet::new(), Vec::new());
    loop {
        while running.len() < concurrency
            && let Some(partition) = waiting.pop_front()
        {
            running.spawn(storage.track(build(partition)));
        }
        match running.join_next().await.map(joined).transpose()? {
            None => return Ok(slices),
            Some(Built::Slice(slice)) => slices.push(slice),
            Some(Built::Split(others)) => waiting.extend(others),
        }
    }
}

pub(crate) fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, NonZero::get)
}

/// Starts a task that ends when its result is no longer awaited.
pub(crate) fn spawn<T: Send + 'static>(
    task: impl Future<Output = T> + Send + 'static,
) -> impl Future<Output = T> {
    let handle = AbortOnDropHandle::new(tokio::spawn(task));
    async { joined(handle.await) }
}

/// A task is aborted only when its handle is dropped, so what is left is a panic to pass on.
fn joined<T>(result: Result<T, tokio::task::JoinError>) -> T {
    result.unwrap_or_else(|error| {
        resume_unwind(error.try_into_panic().unwrap_or_else(|error| Box::new(error)))
    })
}
