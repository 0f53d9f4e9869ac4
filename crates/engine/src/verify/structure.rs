//! Whether headers tell the truth about what follows them.

use std::collections::BTreeMap;

use smalti_archive::limits::{ROOT_WINDOW, S2_ROOT_WINDOW};
use smalti_archive::{Counts, Cover, Extent, Face, Header, Placement};
use smalti_manifest::{Metadata, Mosaic};
use smalti_source::{Archive, SourceError};
use smalti_storage::Location;

use super::contents::Inspector;

/// What an archive was found to hold.
pub(super) struct Contents {
    pub(super) header: Header,
    pub(super) extents: BTreeMap<Face, Extent>,
    pub(super) tiles: u64,
    /// What is odd about its tiles, but may be no fault.
    pub(super) warnings: Vec<String>,
}

/// Reads every directory of an archive and some or all of its tiles, and adds its faults to `faults`.
pub(super) async fn check(
    archive: &Archive,
    name: &Location,
    is_deep: bool,
    faults: &mut Vec<String>,
) -> Result<Contents, SourceError> {
    let header = archive.header();
    let mut fault = |fault: String| faults.push(format!("{name}: {fault}"));
    let up_front = header.faces().into_iter().map(|(_, root, _)| root).chain([header.metadata]);
    if header.cube.is_some()
        && up_front.map(|section| section.range().end).any(|end| end > S2_ROOT_WINDOW as u64)
    {
        fault(format!("a root directory or the metadata ends past byte {S2_ROOT_WINDOW}"));
    }
    if header.cube.is_none() && header.root.range().end > ROOT_WINDOW as u64 {
        fault(format!("the root directory ends past byte {ROOT_WINDOW}"));
    }
    if header.data.range().end > archive.object().size() {
        fault("the header's tile section ends past the end of the file".into());
    }
    if !header.bounds.is_valid() {
        fault(format!("the header's bounds {} have no area or are off the globe", header.bounds));
    }
    if let Err(error) = Metadata::parse(&archive.metadata().await?) {
        fault(format!("the metadata is not a JSON object: {error}"));
    }

    let (mut extents, mut placement) = (BTreeMap::<_, Extent>::new(), Placement::default());
    let (mut found, mut empty_tiles, mut data_end, mut is_clustered) =
        (Counts::default(), 0, 0, true);
    let mut inspector = Inspector::new(archive, is_deep);
    for (face, ..) in header.faces() {
        let mut walk = archive.walk(Cover::everything(face));
        while let Some(entries) = walk.next().await? {
            extents.entry(face).or_default().include(&entries);
            for entry in &entries {
                let known = placement.blobs();
                placement.place(entry.blob());
                if placement.blobs() > known {
                    inspector.note(face, *entry);
                }
                found.tiles += u64::from(entry.run);
                is_clustered &= entry.offset <= data_end;
                data_end = data_end.max(entry.blob().range().end);
            }
            inspector.catch_up().await?;
        }
        found.entries += walk.stored_entries();
        empty_tiles += walk.empty_tiles();
    }

    let tiles = found.tiles;
    count_faults(
        header.counts,
        Counts { tiles: tiles + empty_tiles, contents: placement.blobs(), ..found },
    )
    .for_each(&mut fault);
    if empty_tiles > 0 {
        fault(format!("{empty_tiles} tiles have no length"));
    }
    if header.clustered && !is_clustered {
        fault("the header says clustered, but the tiles are not in order".into());
    }
    if data_end > header.data.length {
        fault(format!(
            "the header gives {} bytes of tiles, but they take {data_end}",
            header.data.length
        ));
    }
    match Extent::outline(&extents).map(|(zooms, _)| zooms) {
        None => fault("it has no tiles".into()),
        Some(zooms) if zooms == (header.min_zoom..=header.max_zoom) => {}
        Some(zooms) => fault(format!(
            "the header gives zooms {}..={}, but the tiles are at {zooms:?}",
            header.min_zoom, header.max_zoom
        )),
    }
    let [of_tiles, warnings] = inspector.finish(name).await?;
    faults.extend(of_tiles);
    Ok(Contents { header: *header, extents, tiles, warnings })
}

fn count_faults(stated: Counts, found: Counts) -> impl Iterator<Item = String> {
    let pairs = [
        ("addressed tiles", stated.tiles, found.tiles),
        ("tile entries", stated.entries, found.entries),
        ("tile contents", stated.contents, found.contents),
    ];
    // Zero means that the writer did not count.
    let wrong = pairs.into_iter().filter(|&(_, stated, found)| stated != 0 && stated != found);
    wrong.map(|(what, stated, found)| {
        format!("the header's count of {what} is {stated}, but there are {found}")
    })
}

/// Where a manifest's header contradicts itself or the slices that could be read.
pub(super) fn manifest_faults(manifest: &Mosaic, slices: &[Option<Contents>]) -> Vec<String> {
    let (header, mut faults) = (&manifest.header, Vec::new());
    let bounds = header.coverage.bounds;
    if slices.is_empty() {
        faults.push("it has no slices".into());
    }
    if !bounds.is_valid() {
        faults.push(format!("the bounds {bounds} have no area, wrap or are off the globe"));
    } else if !bounds.contains(header.center.lon, header.center.lat) {
        faults.push("the center is outside the bounds".into());
    }
    if let Some(format) =
        header.tile_type.format().filter(|&format| manifest.metadata.text("format") != Some(format))
    {
        faults.push(format!(
            "metadata.format is not {format:?}, so some clients refuse the manifest"
        ));
    }
    for (key, slice) in manifest.slices.keys().zip(slices) {
        let Some(Contents { header: own, extents, .. }) = slice else { continue };
        if own.tile_type != header.tile_type {
            faults.push(format!(
                "the tile type is {}, but that of {key} is {}",
                header.tile_type, own.tile_type
            ));
        }
        if own.tile_compression.code() != header.tile_compression {
            let (stated, found) = (header.tile_compression, own.tile_compression.code());
            faults.push(format!("tile_compression is {stated}, but that of {key} is {found}"));
        }
        if let Some(rect) = extents
            .values()
            .flat_map(Extent::rects)
            .find(|rect| !header.coverage.zooms().contains(&rect.zoom))
        {
            faults.push(format!(
                "{key} has tiles at zoom {}, outside the zoom range of the header",
                rect.zoom
            ));
        }
    }
    faults
}
