//! Making one archive, database or folder of any sources.

mod estimate;
mod folder;
mod mbtiles;
mod pmtiles;

use std::path::Path;
use std::sync::Arc;

use futures::TryStreamExt;
use smalti_archive::DirectoryOptions;
use smalti_manifest::{MetadataEdits, ReadOptions, Selection};
use smalti_source::{
    AreaFiles, Batch, Description, Inputs, OpenOptions, OutputKind, Rewrite, Scope, Source,
    find_tile_folder,
};
use smalti_storage::{Location, Scratch, Storage, StorageErrorKind};
use tokio::sync::mpsc;

use crate::digest::digest;
use crate::error::EngineError;
use crate::overhead::stays_readable;
use crate::published::{OwnFiles, is_slice_name};
use crate::resources::Resources;
use crate::validate::{require, validate_directories, validate_selection};
use crate::{Error, Phase, Progress};

/// What to join, and where to.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[expect(clippy::struct_excessive_bools, reason = "they are independent flags")]
pub struct JoinRequest {
    /// The tilesets to read. The first that has a tile wins.
    pub sources: Vec<Location>,
    /// A name that ends in `.pmtiles` or `.mbtiles`, or a local folder, which ends in `/`.
    pub output: Location,
    /// Whether to replace a tileset of the same format at the output. Nothing else is ever replaced.
    pub force: bool,
    /// Whether to read the sources without signing, as public buckets allow.
    pub anonymous: bool,
    /// Which way the sources' rows count, and what becomes of their vector layers.
    pub reading: ReadOptions,
    /// Whether to drop fully transparent PNG and WebP tiles.
    pub exclude_transparent: bool,
    /// Which tiles to take.
    pub selection: Selection,
    /// A GeoJSON file of polygons. Only the tiles that they overlap are taken.
    pub region: Option<Location>,
    /// Changes to the metadata.
    pub metadata: MetadataEdits,
    /// Whether only to count the tiles and estimate the size.
    pub dry_run: bool,
    /// The shape of a PMTiles output's directories.
    pub directories: DirectoryOptions,
}

impl JoinRequest {
    /// A request with the default options.
    pub fn new(sources: Vec<Location>, output: Location) -> Self {
        let (selection, directories) = Default::default();
        Self {
            sources,
            output,
            force: false,
            anonymous: false,
            reading: ReadOptions::default(),
            exclude_transparent: false,
            selection,
            region: None,
            metadata: MetadataEdits::default(),
            dry_run: false,
            directories,
        }
    }
}

/// What [`Engine::join`](crate::Engine::join) made.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Joined {
    /// How many tiles it holds.
    pub tiles: u64,
    /// Its size in bytes.
    pub bytes: u64,
    /// What was skipped or overruled.
    pub warnings: Vec<String>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Format<'a> {
    Pmtiles,
    Mbtiles,
    Folder(&'a Path),
}

impl<'a> Format<'a> {
    fn of(output: &'a Location) -> Result<Self, Error> {
        let name = output.file_name().unwrap_or_default().to_ascii_lowercase();
        match (name.rsplit_once('.').map(|(_, extension)| extension), output.as_path()) {
            (Some("pmtiles" | "s2pmtiles"), _) => Ok(Self::Pmtiles),
            (Some("mbtiles"), _) => Ok(Self::Mbtiles),
            (extension, Some(path))
                if (extension.is_none() || path.is_dir()) && path.file_name().is_some() =>
            {
                Ok(Self::Folder(path))
            }
            _ => Err(EngineError::Usage(
                "the output must end in .pmtiles or .mbtiles, or be a local folder such as tiles/"
                    .into(),
            )
            .into()),
        }
    }
}

/// Writes the sources' tiles as one tileset, which appears whole or not at all.
pub(crate) async fn join(
    resources: &Resources,
    request: JoinRequest,
    progress: &Progress,
) -> Result<Joined, Error> {
    let storage = &resources.storage;
    require(!request.sources.is_empty(), "give at least one source")?;
    validate_selection(&request.selection)?;
    validate_directories(&request.directories)?;
    request.metadata.validate().map_err(EngineError::Usage)?;
    let (output, format) = (&request.output, Format::of(&request.output)?);
    // This also puts back a folder that a killed run had set aside.
    if !request.dry_run {
        storage.sweep_beside(output).await;
    }
    ensure_free(storage, output, format, request.force).await?;
    if !request.dry_run {
        storage.probe(output).await?;
    }

    let scratch = resources.scratch_for(output);
    let downloads =
        scratch.join(format!(".smalti-download-{}", &digest(output.absolute().to_string())[..16]));
    let source = Box::pin(open(storage, &request, format, &scratch, &downloads)).await?;
    if !stays_readable(&source.tileset().metadata) {
        return Err(EngineError::MetadataTooLarge(source.origin().clone()).into());
    }
    if source.tileset().is_s2 && format == Format::Mbtiles {
        return Err(EngineError::NotForS2(source.origin().clone(), "MBTiles").into());
    }
    if request.dry_run {
        source.ensure_any_selected().await?;
        let (tiles, bytes) = match format {
            Format::Pmtiles => estimate::as_archive(&source, request.directories).await?,
            _ => estimate::tile_by_tile(&source).await?,
        };
        return Ok(Joined { tiles, bytes, warnings: source.warnings().to_vec() });
    }
    let source = source.with_scattered_fetched(storage, &scratch).await?;
    let is_whole = request.region.is_none() && request.selection == Selection::default();
    let total = if is_whole {
        source.size()
    } else {
        estimate::as_archive(&source, request.directories).await?.1
    };
    progress.update(|status| (status.phase, status.bytes_total) = (Phase::Building, total));

    // A rename cannot cross file systems, so a local result is made beside its place.
    let staging = output.folder().as_path().map_or(scratch, Path::to_owned);
    let joined = if format == Format::Pmtiles {
        let rule = Rewrite {
            directories: request.directories,
            ..Rewrite::to(source.tileset().tile_compression)
        };
        // Damage may break the rewriting too, but its digest names the cause.
        let advance = |bytes| progress.advance(bytes);
        let (checked, joined) =
            tokio::join!(source.check_digests(), source.rewrite(storage, rule, &staging, &advance));
        let joined = checked.and(joined)?;
        ensure_free(storage, output, format, request.force).await?;
        let (tiles, bytes) = pmtiles::publish(storage, &joined, output, progress).await?;
        Joined { tiles, bytes, warnings: joined.warnings().to_vec() }
    } else {
        source.check_digests().await?;
        join_tile_by_tile(
            storage,
            &source,
            &request,
            format,
            Scratch::create(&staging)?.into(),
            progress,
        )
        .await?
    };
    storage.unveil(output).await?;
    let _ = std::fs::remove_dir_all(downloads);
    Ok(joined)
}

async fn open(
    storage: &Storage,
    request: &JoinRequest,
    format: Format<'_>,
    scratch: &Path,
    downloads: &Path,
) -> Result<Source, Error> {
    let reader = storage.anonymous(request.anonymous);
    let mut files = AreaFiles::new(&reader);
    let options = OpenOptions {
        scratch: scratch.into(),
        reading: request.reading.clone(),
        scope: Scope {
            selection: request.selection,
            region: files.area(request.region.as_ref()).await?,
        },
        exclude_transparent: request.exclude_transparent,
        gzip_vectors: format == Format::Mbtiles,
        downloads: (!request.dry_run).then(|| downloads.into()),
    };
    let inputs = OwnFiles::of_tileset(&request.output).probe(&reader, &request.sources).await?;
    ensure_not_read(&request.output, &inputs)?;
    let mut source = inputs.open(&options).await?.with_warnings(files.warnings);
    source.edit_metadata(&request.metadata);
    source.ensure_sliceable()?;
    Ok(source)
}

async fn ensure_free(
    storage: &Storage,
    output: &Location,
    format: Format<'_>,
    force: bool,
) -> Result<(), Error> {
    let is_taken = match format {
        _ if output.is_read_only() => {
            return Err(Error::storage(StorageErrorKind::ReadOnly, output));
        }
        Format::Folder(path) => find_tile_folder(storage, path).await?,
        Format::Mbtiles => OutputKind::Mbtiles.find(storage, output).await?,
        Format::Pmtiles if output.file_name().is_some_and(|name| is_slice_name(&name)) => {
            return Err(EngineError::WouldReplaceSlice(output.clone()).into());
        }
        Format::Pmtiles => OutputKind::Archive.find(storage, output).await?,
    };
    if is_taken && !force { Err(EngineError::OutputExists(output.clone()).into()) } else { Ok(()) }
}

/// Fails if the output is, holds or lies among a part of a source. Replacing a whole source is a fair request.
fn ensure_not_read(output: &Location, inputs: &Inputs) -> Result<(), Error> {
    let Some(replaced) = output.resolved() else { return Ok(()) };
    let is_replaced = |file: Location| match file.as_path().zip(replaced.as_path()) {
        Some((file, replaced)) => {
            let first =
                replaced.strip_prefix(file).ok().and_then(|inside| inside.iter().next()?.to_str());
            file.starts_with(replaced) || first.is_some_and(|zoom| zoom.parse::<u8>().is_ok())
        }
        None => file == replaced,
    };
    if inputs.files(Some(output)).iter().filter_map(Location::resolved).any(is_replaced) {
        return Err(EngineError::WouldReplaceSource(output.clone()).into());
    }
    Ok(())
}

async fn join_tile_by_tile(
    storage: &Storage,
    source: &Source,
    request: &JoinRequest,
    format: Format<'_>,
    scratch: Arc<Scratch>,
    progress: &Progress,
) -> Result<Joined, Error> {
    let (output, (tiles, extents)) = (&request.output, source.measure().await?);
    let Description { view, mut metadata, warning } = source.describe(&extents).await?;
    if source.tileset().is_s2 {
        metadata.state_cube();
    }
    let (path, name, tile_type) =
        (scratch.new_path(), output.file_name().unwrap_or_default(), source.tileset().tile_type);

    let (sender, mut receiver) = mpsc::channel::<Batch>(4);
    let (staged, is_folder) = (path.clone(), matches!(format, Format::Folder(_)));
    let in_use = scratch.clone();
    let writing = storage.spawn_cancellable(move |cancellation| {
        // If the join is cancelled, the scratch folder is removed only once the writing has stopped.
        let _in_use = in_use;
        let batches = std::iter::from_fn(|| receiver.blocking_recv());
        if is_folder {
            folder::write(&staged, tile_type, &view, metadata, batches, cancellation)
        } else {
            mbtiles::write(
                &staged,
                &metadata.to_rows(&view, name.trim_end_matches(".mbtiles")),
                batches,
                cancellation,
            )
        }
    });
    let mut batches = std::pin::pin!(source.batches());
    // The writer hangs up only when it has failed, and then says why below.
    while let Some(batch) = batches.try_next().await?.filter(|_| !sender.is_closed()) {
        progress.advance(batch.bytes.len() as u64);
        let _ = sender.send(batch).await;
    }
    drop(sender);
    let bytes = writing
        .await
        .unwrap_or_else(|error| Err(error.into()))
        .map_err(|error| Error::storage(StorageErrorKind::Io(error), output))?;

    source.ensure_unchanged().await?;
    ensure_free(storage, output, format, request.force).await?;
    match output.as_path() {
        Some(destination) if is_folder => scratch.commit_folder(&path, destination)?,
        _ => mbtiles::publish(storage, &path, output).await?,
    }
    Ok(Joined {
        tiles,
        bytes,
        warnings: source.warnings().iter().cloned().chain(warning).collect(),
    })
}
