use serde::Serialize;
use smalti_archive::DirectoryOptions;
use smalti_manifest::{MetadataEdits, Mosaic, ReadOptions, Selection};
use smalti_storage::Location;

use crate::error::EngineError;
use crate::published::{Names, OwnFiles};
use crate::validate::{require, validate_directories, validate_selection};
use crate::{ByteSize, Dialect, Error, Export, SizeLimit};

const MAX_HEADROOM: u8 = 90;

/// What to slice, where to, and how.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[expect(clippy::struct_excessive_bools, reason = "they are independent flags")]
pub struct SliceRequest {
    /// The tilesets to read. The first that has a tile wins.
    pub sources: Vec<Location>,
    /// The manifest to publish. The slices go beside it.
    pub output: Location,
    /// Whether to read the sources without signing, as public buckets allow.
    pub anonymous: bool,
    /// Which way the sources' rows count, and what becomes of their vector layers.
    pub reading: ReadOptions,
    /// A GeoJSON file of polygons. Only the sources' tiles that they overlap are taken.
    pub region: Option<Location>,
    /// Changes to the metadata.
    pub metadata: MetadataEdits,
    /// If set, the sources are laid over the mosaic at the output, which keeps its own options.
    pub update: Option<Update>,
    /// What the slices will be like.
    pub options: SliceOptions,
    /// Whether to cut afresh, rather than follow the cuts of the mosaic at the output.
    pub replan: bool,
    /// How many earlier revisions keep their slices. The default is 1.
    pub keep: u16,
    /// The documents to publish beside the manifest, as `NAME.tilejson.json` and so on.
    pub emit: Vec<Export>,
    /// The key names of an S2-TileJSON among them.
    pub dialect: Dialect,
    /// Whether nothing may be changed at the output.
    pub(crate) is_dry_run: bool,
    /// Whether the files get the names that `pmtiles-mosaic` gives them.
    pub(crate) is_drop_in: bool,
    /// Whether the size limit is known to be a choice, even if it is the default.
    pub(crate) is_limit_chosen: bool,
}

/// What an update takes out of a mosaic, before its sources are laid over it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Update {
    /// A GeoJSON file of polygons. The tiles that lie wholly in them are removed.
    pub remove: Option<Location>,
    /// A file of `z/x/y` lines, which name tiles to remove.
    pub remove_tiles: Option<Location>,
}

/// Everything but the sources that decides the slices' bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct SliceOptions {
    /// The size that no slice exceeds.
    pub size_limit: SizeLimit,
    /// Which tiles to take.
    pub selection: Selection,
    /// The shape of each slice's directories.
    pub directories: DirectoryOptions,
    /// Whether to drop fully transparent PNG and WebP tiles.
    pub exclude_transparent: bool,
    /// The percentage of the limit that new cuts leave free for growth.
    pub headroom: u8,
}

impl SliceRequest {
    /// A request with the default options.
    pub fn new(sources: Vec<Location>, output: Location) -> Self {
        Self {
            sources,
            output,
            anonymous: false,
            reading: ReadOptions::default(),
            region: None,
            metadata: MetadataEdits::default(),
            update: None,
            options: SliceOptions::default(),
            replan: false,
            keep: 1,
            emit: Vec::new(),
            dialect: Dialect::default(),
            is_dry_run: false,
            is_drop_in: false,
            is_limit_chosen: false,
        }
    }

    /// The same request, for a run that must change nothing at the output.
    #[doc(hidden)]
    #[must_use]
    pub fn into_dry_run(self) -> Self {
        Self { is_dry_run: true, ..self }
    }

    /// Sets a size limit that the user has asked for by name.
    #[doc(hidden)]
    pub fn choose_size_limit(&mut self, limit: SizeLimit) {
        (self.options.size_limit, self.is_limit_chosen) = (limit, true);
    }

    /// Whether the size limit is left to the mosaic that is updated.
    #[doc(hidden)]
    pub fn inherits_size_limit(&self) -> bool {
        self.update.is_some()
            && !self.is_limit_chosen
            && self.options.size_limit == SizeLimit::default()
    }

    /// The sources, and the files that choose tiles.
    #[doc(hidden)]
    pub fn inputs(&self) -> impl Iterator<Item = &Location> {
        let removals =
            self.update.iter().flat_map(|update| update.remove.iter().chain(&update.remove_tiles));
        self.sources.iter().chain(&self.region).chain(removals)
    }

    /// The files that this request writes.
    pub(crate) fn own_files(&self) -> OwnFiles<'_> {
        if self.is_drop_in {
            OwnFiles::of_drop_in(&self.output)
        } else {
            OwnFiles::of_manifest(&self.output)
        }
    }

    /// A warning if the default size limit is about to replace the one that `published` was cut to.
    pub(crate) fn forgotten_limit(&self, published: &Mosaic) -> Option<String> {
        let (earlier, limit) =
            (published.provenance.as_ref()?.size_limit?, self.options.size_limit);
        (!self.is_limit_chosen && limit == SizeLimit::default() && earlier != limit.bytes()).then(|| {
            format!(
                "{}: the default size limit of {} replaces its earlier limit of {}; to keep that, \
                 give --size-limit {earlier}",
                self.output,
                ByteSize(limit.bytes()),
                ByteSize(earlier)
            )
        })
    }

    /// The source that errors name.
    pub(crate) fn origin(&self) -> &Location {
        self.sources.first().unwrap_or(&self.output)
    }

    /// A warning if the output's name is that of an archive or a folder, but a manifest is written there.
    pub(crate) fn misleading_name(&self) -> Option<String> {
        let name = self.output.file_name()?.to_ascii_lowercase();
        let advice = match name.rsplit_once('.') {
            Some((_, "pmtiles" | "s2pmtiles" | "mbtiles")) => "`smalti join` makes one archive",
            Some(_) => return None,
            None => "its slices lie beside it, and a folder's name ends in a slash",
        };
        Some(format!("{}: this is a JSON manifest, whatever its name; {advice}", self.output))
    }

    /// Checks all that can be checked without reading anything.
    pub fn validate(&self) -> Result<(), Error> {
        if let Some(update) = &self.update {
            let is_idle = *update == Update::default() && self.metadata == MetadataEdits::default();
            require(
                !(is_idle && self.sources.is_empty()),
                "give a patch, tiles to remove or metadata to change",
            )?;
            let is_narrowed =
                self.region.is_some() || self.options.selection != Selection::default();
            require(
                !(is_narrowed && self.sources.is_empty()),
                "zooms, a bbox and a region choose among a patch's tiles, but there is no patch",
            )?;
        } else {
            require(!self.sources.is_empty(), "give at least one source")?;
        }
        self.metadata.validate().map_err(EngineError::Usage)?;
        self.validate_options()
    }

    pub(crate) fn validate_options(&self) -> Result<(), Error> {
        require(
            self.options.headroom <= MAX_HEADROOM,
            &format!("the headroom is at most {MAX_HEADROOM}%"),
        )?;
        require(
            !Names(&self.output).base().is_empty(),
            "the output must name a file, such as map.mosaic.json",
        )?;
        if let Some(most) = self.output.max_file_size() {
            let cause = format!(
                "a release's assets must be under 2 GiB, so the size limit is at most {most}"
            );
            require(self.options.size_limit.bytes() <= most, &cause)?;
        }
        self.own_files().refuse_slices_among(&self.sources)?;
        validate_selection(&self.options.selection)?;
        validate_directories(&self.options.directories)
    }
}
