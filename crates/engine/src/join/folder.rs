use std::path::Path;
use std::{fs, io};

use smalti_archive::TileType;
use smalti_manifest::{Metadata, View};
use smalti_source::Batch;
use smalti_storage::Cancellation;

const METADATA: &str = "metadata.json";

/// Writes a new z/x/y folder, and returns the size of its tiles.
pub(super) fn write(
    folder: &Path,
    tile_type: TileType,
    view: &View,
    mut metadata: Metadata,
    batches: impl Iterator<Item = Batch>,
    cancellation: &Cancellation,
) -> io::Result<u64> {
    fs::create_dir(folder)?;
    metadata.forget_storage();
    metadata.state(view);
    fs::write(folder.join(METADATA), metadata.to_json())?;

    let (extension, mut size) = (tile_type.suffix(), 0);
    for batch in batches {
        for (tile, bytes) in batch.tiles() {
            cancellation.check()?;
            let path = folder.join(batch.face.label(tile) + &extension);
            fs::write(&path, bytes).or_else(|_| {
                fs::create_dir_all(path.parent().unwrap_or(folder))?;
                fs::write(&path, bytes)
            })?;
            size += bytes.len() as u64;
        }
    }
    Ok(size)
}
