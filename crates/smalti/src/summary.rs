//! How a finished run is told, whether it ran here or on a cluster.

use std::time::Instant;

use serde_json::json;
use smalti_engine::{ByteSize, Location, Report, SizeLimit, Storage};
use smalti_proto::v1::{JobResult, Slice};

use crate::error::CommandError;
use crate::output::{self, count};

/// A run in this process that has made or planned a mosaic.
pub(crate) struct Run<'a> {
    pub(crate) manifest: &'a Location,
    /// Absent if the mosaic brought its own.
    pub(crate) size_limit: Option<SizeLimit>,
    pub(crate) is_dry: bool,
    pub(crate) started: Instant,
}

impl Run<'_> {
    pub(crate) fn tell(
        self,
        report: &Report,
        as_json: bool,
        storage: &Storage,
    ) -> Result<(), CommandError> {
        output::warn_of(&report.warnings);
        let slices: Vec<_> = report.slices.iter().map(Slice::built).collect();
        let (totals, seconds) =
            (JobResult::of(&report.slices, self.is_dry), self.started.elapsed().as_secs_f64());
        if !as_json {
            let manifest = self.manifest.to_string();
            return output::lines(if self.is_dry {
                planned(&slices, &totals)
            } else {
                published(&manifest, &totals, seconds)
            });
        }
        let describe = |slice: Slice| {
            json!({
                "name": slice.name, "size": slice.size, "tiles": slice.tiles,
                "min_zoom": slice.min_zoom, "max_zoom": slice.max_zoom, "bounds": slice.bounds,
                "reused": slice.reused, "face": slice.face, "tile_bounds": slice.tile_bounds,
            })
        };
        output::json(&json!({
            "manifest": self.manifest,
            "dry_run": self.is_dry,
            "size_limit": self.size_limit,
            "tiles": totals.tiles,
            "bytes": totals.bytes,
            "slices_written": totals.slices_written,
            "slices_reused": totals.slices_reused,
            "bytes_written": totals.bytes_written,
            "bytes_reused": totals.bytes_reused,
            "bytes_read": storage.traffic().bytes_read,
            "read_requests": storage.traffic().read_requests,
            "seconds": seconds,
            "warnings": report.warnings,
            "slices": slices.into_iter().map(describe).collect::<Vec<_>>(),
        }))
    }
}

pub(crate) fn contents(totals: &JobResult) -> String {
    format!(
        "{} in {} of {} in all",
        count(totals.tiles, "tile"),
        count(totals.slices, "slice"),
        ByteSize(totals.bytes)
    )
}

pub(crate) fn published(manifest: &str, totals: &JobResult, seconds: f64) -> Vec<String> {
    let written = format!("{} written ({})", totals.slices_written, ByteSize(totals.bytes_written));
    let reused = format!("{} reused ({})", totals.slices_reused, ByteSize(totals.bytes_reused));
    vec![
        format!("Published {manifest}"),
        format!("  {}", contents(totals)),
        format!("  {written} and {reused} in {seconds:.2} s"),
    ]
}

pub(crate) fn planned(slices: &[Slice], totals: &JobResult) -> Vec<String> {
    let row = |slice: &Slice| {
        let bounds: Vec<_> = slice.bounds.iter().map(f64::to_string).collect();
        let zooms = format!("{}-{}", slice.min_zoom, slice.max_zoom);
        [
            slice.name.clone(),
            zooms,
            ByteSize(slice.size).to_string(),
            slice.tiles.to_string(),
            slice.face.map_or_else(
                || bounds.join(","),
                |face| format!("face {face}, tiles {:?}", slice.tile_bounds),
            ),
        ]
    };
    let heading = ["slice", "zooms", "size", "tiles", "bounds"].map(String::from);
    let (kept, new): (Vec<_>, Vec<_>) = slices.iter().partition(|slice| slice.reused);
    let heading = (!new.is_empty()).then_some(heading);
    let mut lines = output::table(heading.into_iter().chain(new.iter().copied().map(row)));
    lines.push(if kept.is_empty() {
        format!("Would write {}", contents(totals))
    } else {
        let (written, bytes) =
            (count(new.len() as u64, "slice"), ByteSize(new.iter().map(|slice| slice.size).sum()));
        format!(
            "Would write {written} of {bytes} and keep {}, for {}",
            kept.len(),
            contents(totals)
        )
    });
    lines
}
