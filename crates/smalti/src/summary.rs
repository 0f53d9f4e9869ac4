//! How a finished run is told, whether it ran here or on a cluster.

use smalti_engine::ByteSize;
use smalti_proto::v1::{JobResult, Slice};

use crate::output::{self, count};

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
    let mut lines = output::table([heading].into_iter().chain(slices.iter().map(row)));
    lines.push(format!("Would write {}", contents(totals)));
    lines
}
