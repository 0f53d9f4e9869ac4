//! Driving the four stages in one process.

use std::collections::VecDeque;
use std::sync::Arc;

use futures::{StreamExt, TryStreamExt, stream};
use smalti_storage::Storage;

use super::build::Lanes;
use super::job::{Built, Job, Plan, Start};
use super::partition::Partition;
use super::request::SliceRequest;
use super::survey::Summary;
use crate::published::{Report, Slice};
use crate::resources::Resources;
use crate::tasks::{cores, joined, spawn};
use crate::{Error, Phase, Progress};

/// What one slice needs in flight to keep a distant store busy.
const MEMORY_PER_SLICE: u64 = 32 << 20;
const MAX_CONCURRENT_SLICES: u64 = 32;

/// What the first two stages found.
pub(super) enum Planned {
    /// The mosaic at the output needs no work.
    Unchanged(Report),
    Work(Arc<Job>, Plan),
}

/// Builds and publishes a mosaic.
pub(crate) async fn run(
    resources: &Resources,
    request: SliceRequest,
    progress: &Progress,
) -> Result<Report, Error> {
    let (job, Plan { partitions, mut warnings }) = match plan(resources, request).await? {
        Planned::Work(job, plan) => (job, plan),
        Planned::Unchanged(report) => return Ok(report),
    };
    let (concurrency, lanes) = pace(&job, resources.memory, partitions.len());
    let build = |partition| {
        let (job, lanes, progress) = (job.clone(), lanes.clone(), progress.clone());
        async move { job.build(&partition, &lanes, &progress).await }
    };
    let mut slices =
        build_all(&resources.storage, partitions, concurrency, progress, build).await?;
    progress.update(|status| status.phase = Phase::Publishing);
    warnings.extend(job.publish(&mut slices).await?);
    Ok(Report { slices, warnings })
}

/// Lays out the slices that [`run`] would make, and writes nothing.
pub(crate) async fn dry_run(
    resources: &Resources,
    request: SliceRequest,
    progress: &Progress,
) -> Result<Report, Error> {
    let (job, Plan { partitions, warnings }) = match plan(resources, request.into_dry_run()).await?
    {
        Planned::Work(job, plan) => (job, plan),
        Planned::Unchanged(report) => return Ok(report),
    };
    let build = |partition| {
        let (job, progress) = (job.clone(), progress.clone());
        async move { job.dry_build(&partition, &progress).await }
    };
    let mut slices =
        build_all(&resources.storage, partitions, 2 * cores(), progress, build).await?;
    job.complete(&mut slices);
    Ok(Report { slices, warnings })
}

/// Opens the sources, surveys their shards in parallel, and plans.
pub(super) async fn plan(resources: &Resources, request: SliceRequest) -> Result<Planned, Error> {
    let scratch = resources.scratch_for(&request.output);
    let job: Arc<Job> = match Box::pin(Job::start(&resources.storage, request, &scratch)).await? {
        Start::Job(mut job) => {
            Box::pin(job.fetch_scattered(&scratch)).await?;
            job.into()
        }
        Start::Unchanged(report) => return Ok(Planned::Unchanged(report)),
    };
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
    Ok(Planned::Work(job, plan))
}

/// How many slices to build at a time, and the lanes in which they copy.
///
/// Local work is bound by the cores. Remote work is bound by latency, which memory hides.
pub(super) fn pace(job: &Job, memory: u64, partitions: usize) -> (usize, Lanes) {
    let request = job.request();
    let per_slice = MEMORY_PER_SLICE.min(request.options.size_limit.bytes().saturating_mul(2));
    let affordable = (memory / per_slice).clamp(1, MAX_CONCURRENT_SLICES) as usize;
    let is_local = job.source().is_local() && request.output.as_path().is_some();
    let lanes =
        if is_local { affordable.min(2 * cores()) } else { affordable }.min(partitions).max(1);
    (if is_local { lanes } else { 2 * lanes }, Lanes::new(lanes, memory))
}

/// Builds every partition, and then the halves of those that were too large.
pub(super) async fn build_all<F>(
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
