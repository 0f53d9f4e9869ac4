//! Making one location hold another's mosaic.

use futures::{StreamExt, TryStreamExt, stream};
use smalti_manifest::{Mosaic, Provenance, SliceEntry};
use smalti_source::{MosaicFile, Target, digest_of, hash};
use smalti_storage::{Content, Location, Object, StorageErrorKind, Upload};

use crate::digest::digest;
use crate::error::EngineError;
use crate::published::{
    Output, Report, Slice, after_swap, ensure_documents_fit, number_of, succeed,
};
use crate::resources::Resources;
use crate::validate::require;
use crate::{Error, Export, Phase, Progress};

const CONCURRENT_SLICES: usize = 4;

/// Which mosaic to copy, and where to.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SyncRequest {
    /// The manifest to read.
    pub from: Location,
    /// The manifest to publish. The slices go beside it.
    pub to: Location,
    /// Whether to read without signing, as public buckets allow.
    pub anonymous: bool,
    /// How many earlier revisions keep their slices at the target. The default is 1.
    pub keep: u16,
    /// Whether only to find out which slices would be moved.
    pub dry_run: bool,
}

impl SyncRequest {
    /// A request with the default options.
    pub fn new(from: Location, to: Location) -> Self {
        Self { from, to, anonymous: false, keep: 1, dry_run: false }
    }
}

/// Copies the slices that the target lacks, and publishes them as a rebuild does.
pub(crate) async fn sync(
    resources: &Resources,
    request: SyncRequest,
    progress: &Progress,
) -> Result<Report, Error> {
    let SyncRequest { from, to, anonymous, keep, dry_run } = request;
    require(from.resolved() != to.resolved(), "a mosaic cannot be copied onto itself")?;
    require(to.file_name().is_some(), "the target must name a file, such as map.mosaic.json")?;
    let Target::Mosaic(source) =
        Target::open(&resources.storage.anonymous(anonymous), &from).await?
    else {
        return Err(EngineError::NoMosaic(from).into());
    };
    let (output, mut mosaic) =
        (Output::read(&resources.storage, &to).await?, source.manifest().clone());
    let Some(first) = mosaic.slices.keys().next() else {
        return Err(EngineError::NoMosaic(from).into());
    };
    if mosaic.provenance.is_none() {
        // Other tools disagree on this number, and spell `format` in ways that clients refuse.
        mosaic.header.tile_compression =
            source.open_slice(first).await?.header().tile_compression.code();
        mosaic.metadata.normalize(mosaic.header.tile_type);
    }
    let made = Provenance {
        keep: Some(keep).filter(|&keep| keep != 1),
        ..mosaic.provenance.take().unwrap_or_default()
    };
    let emit: Vec<_> = made.emit.iter().filter_map(|name| Export::from_name(name)).collect();
    ensure_documents_fit(&output, &emit).await?;

    let total = mosaic.slices.values().filter_map(|slice| slice.size).fold(0, u64::saturating_add);
    progress.update(|status| (status.phase, status.bytes_total) = (Phase::Building, total));
    let copier = Copier {
        source: &source,
        output: &output,
        memory: resources.memory / (2 * CONCURRENT_SLICES as u64),
        dry_run: false,
        progress,
    };
    // An upload that is bound to fail halfway is not started.
    let lacking = Copier { dry_run: true, progress: &Progress::default(), ..copier }
        .provide_all(&mosaic)
        .await?;
    let new: Vec<_> = lacking.iter().filter(|(.., is_there)| !is_there).collect();
    if let Some(most) = to.max_file_size()
        && let Some((name, ..)) = new.iter().find(|(_, entry, _)| entry.size > Some(most))
    {
        return Err(Error::storage(
            StorageErrorKind::TooLarge(most),
            &output.names().locate(name)?,
        ));
    }
    if !dry_run && !new.is_empty() {
        output.storage.probe(&to).await?;
        copier.ensure_room(&new, emit.len()).await?;
    }
    let copies = if dry_run { lacking } else { copier.provide_all(&mosaic).await? };
    let describe = |(name, entry, reused): &Provided| Slice {
        reused: *reused,
        ..Slice::published((name, entry))
    };
    let mut report = Report {
        slices: copies.iter().map(describe).collect(),
        warnings: source.warnings().to_vec(),
    };
    report.warnings.extend(output.warning.clone().into_iter().chain(output.race_warning()));
    if dry_run {
        return Ok(report);
    }

    progress.update(|status| status.phase = Phase::Publishing);
    let inputs = made.inputs.clone().unwrap_or_default();
    (mosaic.slices, mosaic.provenance) =
        (copies.into_iter().map(|(name, entry, _)| (name, entry)).collect(), Some(made));
    report.warnings.extend(succeed(&output, &mut mosaic, &inputs, keep.into()).await?);
    let published =
        match output.mosaic.as_ref().filter(|old| is_same_but_for_revision(old, &mosaic)) {
            Some(old) => old,
            None => output.replace(&mosaic).await.map(|()| &mosaic)?,
        };
    // The source may lie in the same folder, and name slices that were once the target's.
    let spared: Vec<_> = source
        .manifest()
        .slices
        .keys()
        .filter(|_| from.folder().resolved() == to.folder().resolved())
        .cloned()
        .collect();
    report.warnings.extend(after_swap(&output, published, &spared).await?);
    Ok(report)
}

fn is_same_but_for_revision(old: &Mosaic, new: &Mosaic) -> bool {
    let mut renumbered = new.clone();
    renumbered.provenance.get_or_insert_default().revision = old.revision();
    renumbered == *old
}

/// A slice's name at the target, its entry, and whether it was there already.
type Provided = (String, SliceEntry, bool);

#[derive(Clone, Copy)]
struct Copier<'a> {
    source: &'a MosaicFile,
    output: &'a Output,
    /// The bytes that one upload may have in flight.
    memory: u64,
    dry_run: bool,
    progress: &'a Progress,
}

impl Copier<'_> {
    async fn provide_all(&self, mosaic: &Mosaic) -> Result<Vec<Provided>, Error> {
        let copies: Vec<_> = (0..)
            .zip(&mosaic.slices)
            .map(|(at, (key, entry))| self.provide(at, key, entry))
            .collect();
        stream::iter(copies).buffered(CONCURRENT_SLICES).try_collect().await
    }

    /// Fails if the target cannot take those of some slices that an interrupted run has not left there.
    async fn ensure_room(&self, slices: &[&Provided], documents: usize) -> Result<(), Error> {
        let Err(_) = self.output.ensure_room(slices.len(), documents).await else { return Ok(()) };
        let missing =
            self.output.missing(slices.iter().map(|(name, entry, _)| (name, entry)).collect());
        self.output.ensure_room(missing.await?.len(), documents).await
    }

    /// Sees that the target has a slice.
    async fn provide(&self, at: u32, key: &str, entry: &SliceEntry) -> Result<Provided, Error> {
        let (names, open) = (self.output.names(), || self.source.open_whole_slice(key, entry));
        // A slice with no digest is known by its version instead, which then goes into its new name.
        let (recipe, opened) = if let Some(digest) = &entry.blake3 {
            (digest.to_ascii_lowercase(), None)
        } else {
            let slice = open().await?;
            let version =
                slice.object().version().unwrap_or_else(|| fastrand::u128(..).to_string());
            (digest(format!("{} {version}", slice.location().absolute())), Some(slice))
        };
        let counted = opened.as_ref().map(|slice| slice.header().counts.tiles);
        let tiles = entry.tiles.or(counted.filter(|&tiles| tiles > 0));
        let complete =
            |size, blake3| SliceEntry { size: Some(size), tiles, blake3, ..entry.clone() };
        for (name, held) in self.output.mosaic.iter().flat_map(Mosaic::kept_slices) {
            let is_same = held.blake3.as_ref() == Some(&recipe)
                || opened.is_some() && names.is_made_by(name, &recipe);
            if let Some(size) = held.size.filter(|_| is_same && names.may_reuse(name))
                && self.output.storage.size_of(&names.locate(name)?).await? == Some(size)
            {
                self.progress.advance(entry.size.unwrap_or(0));
                return Ok((name.clone(), complete(size, held.blake3.clone()), true));
            }
        }

        let revision = self.output.mosaic.as_ref().map_or(0, Mosaic::revision).saturating_add(1);
        let name = names.slice(number_of(key).unwrap_or(at), revision, &recipe);
        let slice = match opened {
            None if self.dry_run && entry.size.is_some() => {
                return Ok((name, entry.clone(), false));
            }
            None => open().await?,
            Some(slice) => slice,
        };
        let size = slice.object().size();
        self.progress.revise(entry.size.unwrap_or(0), size);
        if self.dry_run {
            return Ok((name, complete(size, entry.blake3.clone()), false));
        }
        let location = names.locate(&name)?;
        let (blake3, reused) = match self.leftover(&location, slice.object(), entry).await? {
            Some(digest) => (digest, true),
            None => (self.copy(slice.object(), &location, entry).await?, false),
        };
        Ok((name, complete(size, Some(blake3)), reused))
    }

    /// The digest of what an interrupted run left at a location, if that is the right slice.
    async fn leftover(
        &self,
        location: &Location,
        slice: &Object,
        entry: &SliceEntry,
    ) -> Result<Option<String>, Error> {
        let storage = &self.output.storage;
        if storage.size_of(location).await? != Some(slice.size()) {
            return Ok(None);
        }
        let wanted = match &entry.blake3 {
            Some(digest) => digest.to_ascii_lowercase(),
            None => digest_of(slice).await?,
        };
        let found = async { digest_of(&storage.open(location).await?).await }.await;
        Ok(found
            .ok()
            .filter(|found| *found == wanted)
            .inspect(|_| self.progress.advance(slice.size())))
    }

    /// Copies a slice, and returns its digest. A damaged one never appears at the target.
    async fn copy(
        &self,
        slice: &Object,
        to: &Location,
        entry: &SliceEntry,
    ) -> Result<String, Error> {
        let send = |upload| self.send(slice, upload, entry);
        self.output.storage.store(to, Content::Slice, slice.size(), self.memory, send).await
    }

    async fn send(
        &self,
        slice: &Object,
        mut upload: Upload,
        entry: &SliceEntry,
    ) -> Result<String, Error> {
        let progress = self.progress.clone();
        upload.report_to(move |bytes| progress.advance(bytes));
        let (mut chunks, mut hasher) =
            (slice.stream(0..slice.size()), Box::new(blake3::Hasher::new()));
        while let Some(chunk) = chunks.try_next().await? {
            let written;
            (hasher, written) = tokio::join!(hash(hasher, chunk.clone()), upload.write(chunk));
            written?;
        }
        let found = hasher.finalize().to_string();
        if entry.blake3.as_ref().is_some_and(|stated| !stated.eq_ignore_ascii_case(&found)) {
            return Err(EngineError::Damaged(slice.location().clone()).into());
        }
        upload.finish().await?;
        Ok(found)
    }
}
