//! Describing a tileset or a mosaic in other communities' documents.

mod draw_types;
mod inventory;
mod mosaic_json;
mod s2;

use smalti_manifest::{Dialect, Scheme};
use smalti_source::{Description, Inputs, OpenOptions, OutputKind, Source};

pub(crate) use self::inventory::Inventory;
use crate::Error;
use crate::error::EngineError;
use crate::resources::Resources;

/// A kind of document.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub enum Export {
    /// TileJSON 3.0.
    TileJson,
    /// S2-TileJSON 1.0.0.
    S2TileJson,
    /// MosaicJSON 0.0.3, whose assets are the slices.
    MosaicJson,
}

impl Export {
    pub(crate) const ALL: [Self; 3] = [Self::TileJson, Self::S2TileJson, Self::MosaicJson];

    /// `tilejson`, `s2tilejson` or `mosaicjson`.
    pub fn name(self) -> &'static str {
        match self {
            Self::TileJson => "tilejson",
            Self::S2TileJson => "s2tilejson",
            Self::MosaicJson => "mosaicjson",
        }
    }

    /// The kind with this [`name`](Self::name).
    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|kind| kind.name() == name)
    }

    pub(crate) fn output_kind(self) -> OutputKind {
        match self {
            Self::TileJson => OutputKind::TileJson,
            Self::S2TileJson => OutputKind::S2TileJson,
            Self::MosaicJson => OutputKind::MosaicJson,
        }
    }

    /// Whether it can describe tiles on the S2 cube.
    pub(crate) fn suits(self, source: &Source) -> Result<(), Error> {
        let is_misfit = source.tileset().is_s2 && self != Self::S2TileJson;
        if is_misfit {
            Err(EngineError::NotForS2(source.origin().clone(), self.name()).into())
        } else {
            Ok(())
        }
    }
}

/// How a document is written.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ExportOptions {
    /// S2-TileJSON's key names.
    pub dialect: Dialect,
    /// TileJSON's URL template. The default is the relative `{z}/{x}/{y}.EXT`.
    pub tiles: Option<String>,
    /// Which way the rows of an MBTiles file or a folder count, if its own evidence is not to decide.
    pub scheme: Option<Scheme>,
}

/// A document about any source, as JSON, and the warnings about that source.
pub(crate) async fn export(
    resources: &Resources,
    inputs: Inputs,
    kind: Export,
    options: &ExportOptions,
) -> Result<(String, Vec<String>), Error> {
    let mut opening =
        OpenOptions { scratch: resources.scratch_or_temp(), ..OpenOptions::default() };
    opening.reading.scheme = options.scheme;
    let source = inputs.open(&opening).await?;
    let document = write(&source, &Inventory::take(&source).await?, kind, options).await?;
    Ok((document, source.warnings().to_vec()))
}

/// A document about a source whose directories have been read.
pub(crate) async fn write(
    source: &Source,
    inventory: &Inventory,
    kind: Export,
    options: &ExportOptions,
) -> Result<String, Error> {
    kind.suits(source)?;
    let Description { view, metadata, .. } = inventory.describe(source).await?;
    let document = match kind {
        Export::TileJson => {
            let relative = || source.tileset().tile_type.template();
            metadata.into_tile_json(&view, &options.tiles.clone().unwrap_or_else(relative))
        }
        Export::S2TileJson => {
            s2::document(source, inventory, &view, &metadata, options.dialect).await?.to_json()
        }
        Export::MosaicJson => mosaic_json::document(source, inventory, &view, &metadata)?.to_json(),
    };
    Ok(format!("{document:#}\n"))
}
