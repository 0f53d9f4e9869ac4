use smalti_archive::{Header, Section};
use smalti_source::Source;
use smalti_storage::{Content, Location, Storage, Upload};

use crate::resources::DEFAULT_MEMORY;
use crate::{Error, Phase, Progress};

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
    progress: &Progress,
) -> Result<(u64, u64), Error> {
    let scratch = &joined.layers()[0].location;
    let object = storage.open(scratch).await?;
    let header = Header::decode(object.start())?;
    // An S2 client expects the metadata among the first bytes.
    let may_stay = object.size() >= MIN_RENAMED_BYTES && header.cube.is_none();
    if let Some((from, to)) = scratch.as_path().zip(output.as_path()).filter(|_| may_stay) {
        smalti_storage::commit(from, to)?;
        return Ok((header.counts.tiles, object.size()));
    }

    let roots: Vec<_> = header.faces().into_iter().map(|(_, root, _)| root).collect();
    let sections: Vec<_> =
        roots.iter().copied().chain([header.metadata, header.leaves]).map(Section::range).collect();
    let (directories, mut moved) = (object.gather(&sections).await?, header);
    let lengths = [header.metadata, header.leaves, header.data].map(|section| section.length);
    moved.lay_out(&roots.iter().map(|root| root.length).collect::<Vec<_>>(), lengths);

    let size = moved.data.range().end;
    progress.update(|status| {
        (status.phase, status.bytes_done, status.bytes_total) = (Phase::Publishing, 0, size)
    });
    let (object, head) = (&object, [moved.encode().into(), directories]);
    let send = |mut upload: Upload| {
        let (head, progress) = (head.clone(), progress.clone());
        upload.report_to(move |bytes| progress.advance(bytes));
        async move {
            for bytes in head {
                upload.write(bytes).await?;
            }
            upload.write_from(object, header.data.range()).await?;
            upload.finish().await
        }
    };
    storage.store(output, Content::Archive, size, DEFAULT_MEMORY, send).await?;
    Ok((header.counts.tiles, size))
}
