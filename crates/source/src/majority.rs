//! Deciding a tileset's type from what most of its tiles look like.

use std::collections::BTreeMap;

use smalti_archive::TileType;
use smalti_manifest::Metadata;

use crate::sniff::{Appearance, Content};

/// What a header or the metadata says that the tiles are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Declared {
    Nothing,
    Known(TileType),
    /// A format that PMTiles has no number for, such as a terrain mesh.
    Foreign,
}

impl Declared {
    pub(crate) fn in_metadata(metadata: &Metadata) -> Self {
        match (metadata.declared_type(), metadata.text("format").map(str::trim)) {
            (Some(known), _) => Self::Known(known),
            (None, None | Some("")) => Self::Nothing,
            (None, Some(_)) => Self::Foreign,
        }
    }

    pub(crate) fn tile_type(self) -> TileType {
        if let Self::Known(known) = self { known } else { TileType::UNKNOWN }
    }

    /// Whether such tiles can start with any bytes. An MLT starts with a length.
    fn is_opaque(self) -> bool {
        let has_signature = |known: TileType| known.is_raster() || known == TileType::MVT;
        self != Self::Nothing && !has_signature(self.tile_type())
    }
}

/// The type that a sample's bytes show, or `None` if the tiles are opaque.
pub(crate) fn recognize(sample: &[Appearance], declared: Declared) -> Option<TileType> {
    let count = |wanted| sample.iter().filter(|tile| tile.content == wanted).count();
    let (pictures, certain) = (Pictures::in_sample(sample), count(Content::Vector));
    let alike = if declared.is_opaque() { 0 } else { count(Content::VectorLike) };
    let text = count(Content::Text);
    // Error pages have no vote, unless text could be what the tiles are.
    let voters =
        sample.len() - count(Content::Unseen) - if declared.is_opaque() { 0 } else { text };

    let (found, votes, is_borne_out) = match pictures.commonest() {
        Some(picture) if pictures.total() >= (certain + alike) as u64 => {
            (picture, pictures.total(), true)
        }
        _ => {
            let is_borne_out = 2 * certain > alike || declared == Declared::Known(TileType::MVT);
            (TileType::MVT, (certain + alike) as u64, is_borne_out)
        }
    };
    let is_majority = 3 * votes > 2 * voters as u64 && (is_borne_out || votes > 2);
    // Then the others are damage, which is reported rather than passed through.
    let is_fair_share =
        votes > 0 && 10 * votes >= voters as u64 && is_borne_out && !declared.is_opaque();
    if is_majority || is_fair_share {
        return Some(found);
    }
    let is_only_pages = text > voters && !declared.is_opaque() && declared != Declared::Nothing;
    is_only_pages.then(|| declared.tile_type())
}

/// How many pictures there are of each type.
#[derive(Clone, Default)]
pub(crate) struct Pictures(BTreeMap<u8, u64>);

impl Pictures {
    pub(crate) fn in_sample(sample: &[Appearance]) -> Self {
        let mut pictures = Self::default();
        for tile in sample {
            if let Content::Picture(found) = tile.content {
                pictures.add(found, 1);
            }
        }
        pictures
    }

    pub(crate) fn add(&mut self, found: TileType, count: u64) {
        let known = self.0.entry(found.0).or_default();
        *known = known.saturating_add(count);
    }

    pub(crate) fn of_type(&self, wanted: TileType) -> u64 {
        self.0.get(&wanted.0).copied().unwrap_or(0)
    }

    fn total(&self) -> u64 {
        self.0.values().sum()
    }

    pub(crate) fn commonest(&self) -> Option<TileType> {
        self.0.iter().rev().max_by_key(|(_, count)| **count).map(|(&code, _)| TileType(code))
    }

    /// A warning if there are several types, which are to be published as `chosen`.
    pub(crate) fn mix_warning(&self, chosen: TileType) -> Option<String> {
        let names: Vec<_> = self.0.keys().map(|&code| TileType(code).to_string()).collect();
        (names.len() > 1).then(|| {
            format!(
                "the tiles are a mix of {}; each is kept as it is, under the type {chosen}",
                names.join(" and ")
            )
        })
    }
}
