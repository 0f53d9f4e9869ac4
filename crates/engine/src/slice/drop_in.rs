//! Slicing under the names that `pmtiles-mosaic` gives its files.

use smalti_source::OutputKind;
use smalti_storage::{Content, Location};

use super::partition::Partition;
use super::request::SliceRequest;
use super::run::{Planned, build_all, pace, plan};
use crate::error::EngineError;
use crate::published::{Names, Report, Slice};
use crate::resources::Resources;
use crate::{Error, Progress};

/// Writes `NAME-part0000.pmtiles` and so on, or just `NAME.pmtiles` and no manifest if all fits.
pub(crate) async fn run_as_drop_in(
    resources: &Resources,
    request: SliceRequest,
    progress: &Progress,
) -> Result<Report, Error> {
    let request = SliceRequest { replan: true, keep: 0, is_drop_in: true, ..request };
    let reader = resources.storage.anonymous(request.anonymous);
    let sources = request.own_files().probe(&reader, &request.sources).await?.files(None);
    let sources: Vec<_> = sources.iter().filter_map(Location::resolved).collect();
    let (job, plan) = match plan(resources, request).await? {
        Planned::Work(job, plan) => (job, plan),
        Planned::Unchanged(report) => return Ok(report),
    };
    // Numbers cannot be shared here, so every split is made before the first is given out.
    let exact = job.fitter().make_exact(plan.partitions).await?;
    let partitions: Vec<_> =
        (0..).zip(exact).map(|(number, partition)| Partition { number, ..partition }).collect();
    let (names, is_single) = (Names(&job.request().output), partitions.len() == 1);
    let name_of = |partition: &Partition| {
        (if is_single { names.base() } else { names.part(partition.number) }) + ".pmtiles"
    };
    for partition in &partitions {
        let location = names.locate(&name_of(partition))?;
        if location.resolved().is_some_and(|location: Location| sources.contains(&location)) {
            return Err(EngineError::WouldReplaceSource(location).into());
        }
        OutputKind::Archive.find(&resources.storage, &location).await?;
    }

    let (concurrency, lanes) = pace(&job, resources.memory, partitions.len());
    let build = |partition: Partition| {
        let (job, progress, name) = (job.clone(), progress.clone(), name_of(&partition));
        let lanes = lanes.clone();
        async move {
            let builder = job.builder(&lanes, &progress);
            // This name may mean other bytes another day, so caches must not keep it for good.
            let write =
                |slice, layout| builder.write(Slice { name, ..slice }, layout, Content::Archive);
            job.lay_out(&partition, &progress, write).await
        }
    };
    let mut report = Report {
        slices: build_all(&resources.storage, partitions, concurrency, progress, build).await?,
        warnings: plan.warnings,
    };
    if is_single {
        resources.storage.unveil(names.0).await?;
    } else {
        report.warnings.extend(job.publish(&mut report.slices).await?);
    }
    let other =
        if is_single { names.0.clone() } else { names.locate(&(names.base() + ".pmtiles"))? };
    let is_source = other.resolved().is_some_and(|other| sources.contains(&other));
    if !is_source && resources.storage.size_of(&other).await.is_ok_and(|size| size.is_some()) {
        report.warnings.push(format!(
            "{other}: it may be left from an earlier run, and does not have these tiles"
        ));
    }
    Ok(report)
}
