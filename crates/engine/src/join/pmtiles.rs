use futures::TryStreamExt;
use smalti_archive::{Header, Section};
use smalti_source::Source;
use smalti_storage::{Content, Location, Storage};

use crate::{Engine, Error};

/// From this size on, an archive's 16 KiB of room for the root is not worth a second copy.
const MIN_RENAMED_BYTES: u64 = 64 << 20;

/// Moves a rewritten source's one archive to the output. Returns its tiles and its bytes.
///
/// It was written in one pass, with its metadata and leaves last. If it has to be copied anyway,
/// they get their usual place.
pub(super) async fn publish(
    storage: &Storage,
    joined: &Source,
    output: &Location,
) -> Result<(u64, u64), Error> {
    let scratch = &joined.layers()[0].location;
    let object = storage.open(scratch).await?;
    let header = Header::decode(object.start())?;
    if let Some((from, to)) =
        scratch.as_path().zip(output.as_path()).filter(|_| object.size() >= MIN_RENAMED_BYTES)
    {
        smalti_storage::commit(from, to)?;
        return Ok((header.counts.tiles, object.size()));
    }

    let directories =
        object.gather(&[header.root, header.metadata, header.leaves].map(Section::range)).await?;
    let [root, metadata, leaves, data] = Header::sections(
        [header.root, header.metadata, header.leaves, header.data].map(|section| section.length),
    );
    let mut upload =
        storage.upload(output, Content::Archive, data.range().end, Engine::DEFAULT_MEMORY).await?;
    upload.write(Header { root, metadata, leaves, data, ..header }.encode().into()).await?;
    upload.write(directories).await?;
    let mut chunks = object.stream(header.data.range());
    while let Some(chunk) = chunks.try_next().await? {
        upload.write(chunk).await?;
    }
    upload.finish().await?;
    Ok((header.counts.tiles, data.range().end))
}
