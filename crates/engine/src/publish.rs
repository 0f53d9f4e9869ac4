//! Stage four: the manifest, last.

use serde::{Deserialize, Serialize};
use smalti_archive::Bounds;
use smalti_manifest::{Mosaic, MosaicHeader, Provenance, SliceEntry, SliceHeader};
use smalti_storage::{Location, Storage};

use crate::error::Cause;
use crate::job::{Job, Pin};
use crate::names::number_of;
use crate::output::Output;
use crate::{Engine, Error, ErrorKind, Report, SliceRequest};

/// One file of a mosaic.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Slice {
    /// The file's name, beside the manifest.
    pub name: String,
    /// Its part number.
    pub number: u32,
    /// Its size in bytes.
    pub size: u64,
    /// How many tiles it holds.
    pub tiles: u64,
    /// The box by which clients find it.
    pub bounds: Bounds,
    /// Its face, if its tiles are on the S2 cube.
    pub face: Option<u8>,
    /// The first and last column and row of its tiles' ancestors at its lowest zoom.
    pub tile_bounds: [u32; 4],
    /// Its lowest zoom.
    pub min_zoom: u8,
    /// Its highest zoom.
    pub max_zoom: u8,
    /// Its BLAKE3 digest in hex, except in a dry run.
    pub blake3: Option<String>,
    /// Whether it was there already.
    pub reused: bool,
    /// The box of its tiles at its highest zoom.
    pub(crate) detail: Bounds,
}

impl Slice {
    fn published((name, entry): (&String, &SliceEntry)) -> Self {
        let SliceHeader { bounds, min_zoom, max_zoom } = entry.header;
        let (number, size, tiles) =
            (number_of(name).unwrap_or(0), entry.size.unwrap_or(0), entry.tiles.unwrap_or(0));
        Self {
            name: name.clone(),
            number,
            size,
            tiles,
            bounds,
            min_zoom,
            max_zoom,
            blake3: entry.blake3.clone(),
            reused: true,
            face: entry.face,
            tile_bounds: entry.place().map(|(_, rect)| rect.corners()).unwrap_or_default(),
            detail: bounds,
        }
    }

    /// What the manifest says of it.
    pub(crate) fn entry(&self) -> SliceEntry {
        SliceEntry {
            header: SliceHeader::new(self.bounds, &(self.min_zoom..=self.max_zoom)),
            face: self.face,
            tile_bounds: self.face.map(|_| self.tile_bounds),
            size: Some(self.size),
            tiles: Some(self.tiles),
            blake3: self.blake3.clone(),
        }
    }
}

/// Puts slices in the manifest's order, which does not depend on who finished first.
pub(crate) fn sort(slices: &mut [Slice]) {
    slices.sort_by_key(|slice| (slice.number, slice.min_zoom, slice.tile_bounds));
}

impl Job {
    /// Swaps the manifest in, unless someone else has published meanwhile, and deletes spent files.
    ///
    /// Returns a warning if they could not be deleted.
    pub(crate) async fn publish(&self, slices: &mut [Slice]) -> Result<Option<String>, Error> {
        let mosaic = self.manifest(slices)?;
        self.source.ensure_unchanged().await?;
        match self.output.replace(&mosaic).await {
            Ok(()) => self.output.finish(&mosaic).await,
            Err(error) if error.kind() == ErrorKind::Stale => {
                // What we wrote after the winner cleared up is ours to clear.
                if let Ok(Output { mosaic: Some(winner), .. }) =
                    Output::read(&self.output.storage, &self.request.output).await
                {
                    self.output.clean_up(&winner).await;
                }
                Err(error)
            }
            Err(error) => Err(error),
        }
    }

    /// Publishes a job that was started elsewhere. It can be repeated after a crash at any point.
    pub async fn conclude(
        storage: &Storage,
        request: SliceRequest,
        pin: Pin,
        slices: &mut [Slice],
    ) -> Result<Option<String>, Error> {
        sort(slices);
        let output = Output::read(storage, &request.output).await?;
        let is_ours = |mosaic: &&Mosaic| {
            mosaic.revision() == pin.revision
                && mosaic.was_made_from(&pin.inputs)
                && mosaic.slices.keys().eq(slices.iter().map(|slice| &slice.name))
        };
        match output.mosaic.as_ref().filter(is_ours) {
            Some(published) => output.finish(published).await,
            None => Self::resume(storage, request, pin).await?.publish(slices).await,
        }
    }

    /// Deletes what a job that publishes nothing has left in storage.
    pub async fn abandon(storage: &Storage, pin: &Pin) -> Result<(), Error> {
        for layer in pin.layers.iter().filter(|layer| layer.is_ingested) {
            storage.delete(&layer.location).await?;
        }
        Ok(())
    }

    fn manifest(&self, slices: &mut [Slice]) -> Result<Mosaic, Error> {
        sort(slices);
        let (tileset, options) = (self.source.tileset(), self.options());
        let (min_zoom, max_zoom) = (
            slices.iter().map(|slice| slice.min_zoom).min(),
            slices.iter().map(|slice| slice.max_zoom).max(),
        );
        let detail = slices
            .iter()
            .filter(|slice| Some(slice.max_zoom) == max_zoom)
            .map(|slice| slice.detail)
            .reduce(Bounds::union);
        let (Some(min_zoom), Some(max_zoom), Some(detail)) = (min_zoom, max_zoom, detail) else {
            return Err(Cause::NoTiles(self.origin().clone(), "").into());
        };
        let (view, metadata) = tileset.narrowed(&options.selection, min_zoom..=max_zoom, detail);
        let header = MosaicHeader {
            coverage: SliceHeader::new(view.bounds, &view.zooms),
            center: view.center,
            tile_type: tileset.tile_type,
            tile_compression: tileset.tile_compression.code(),
        };
        let entry = |slice: &Slice| (slice.name.clone(), slice.entry());
        let provenance = Provenance {
            inputs: Some(self.pin.inputs.clone()),
            size_limit: Some(self.limit()),
            selection: options.selection,
            exclude_transparent: options.exclude_transparent,
            emit: self.request.emit.iter().map(|kind| kind.name().into()).collect(),
            dialect: self.request.dialect,
            ..Provenance::default()
        };
        let mut mosaic =
            Mosaic::new(metadata, header, slices.iter().map(entry).collect(), Some(provenance));
        mosaic.succeed(self.output.mosaic.as_ref(), self.request.keep.into());
        Ok(mosaic)
    }
}

impl Output {
    /// What follows a swap. The documents come first, so that none names a slice that is gone.
    async fn finish(&self, published: &Mosaic) -> Result<Option<String>, Error> {
        Box::pin(self.emit_for(published)).await?;
        Ok(self.clean_up(published).await)
    }

    /// The published mosaic, if a new build would change nothing. Spent files are still cleared.
    pub(crate) async fn keep_if_made_from(
        &self,
        inputs: &str,
        request: &SliceRequest,
    ) -> Result<Option<Report>, Error> {
        let is_current = |mosaic: &&Mosaic| {
            let is_ours = mosaic.slices.keys().all(|name| self.names().revision_of(name).is_some());
            !request.replan && is_ours && mosaic.was_made_from(inputs)
        };
        let Some(published) = self.mosaic.as_ref().filter(is_current) else { return Ok(None) };
        if self.first_missing(published).await?.is_some() {
            return Ok(None);
        }
        let (mut mosaic, mut warning) = (published.clone(), None);
        if !request.is_rehearsal {
            if published.earlier().len() > request.keep.into() {
                mosaic.succeed(Some(published), request.keep.into());
                self.replace(&mosaic).await?;
            }
            warning = self.finish(&mosaic).await?;
        }
        Ok(Some(Report {
            slices: mosaic.slices.iter().map(Slice::published).collect(),
            warnings: warning.into_iter().collect(),
        }))
    }
}

impl Engine {
    /// Publishes the revision before the current one again. A second rollback undoes the first.
    pub async fn rollback(&self, manifest: &Location) -> Result<Report, Error> {
        let output = Output::read(&self.storage, manifest).await?;
        let published = output
            .mosaic
            .as_ref()
            .ok_or_else(|| Cause::NoRollback(manifest.clone(), "there is no mosaic here"))?;
        let restored = published
            .rolled_back()
            .ok_or_else(|| Cause::NoRollback(manifest.clone(), "no earlier revision is kept"))?;
        output.replace(&restored).await?;
        output.emit_for(&restored).await?;
        Ok(Report {
            slices: restored.slices.iter().map(Slice::published).collect(),
            warnings: Vec::new(),
        })
    }
}
