//! A sample that stays spread over all tiles, however many more arrive.

use foldhash::HashSet;
use smalti_archive::{Compression, TileType};

use super::batch::{Batch, Hint};
use super::format::{Evidence, TileFormat};
use crate::majority::{Declared, Pictures, recognize};
use crate::sniff::{Appearance, Content, Wrapping, type_of};

/// The sample has between half this many distinct tiles and this many.
const SAMPLE: usize = 256;

#[derive(Default)]
pub(super) struct Census {
    sample: Vec<Appearance>,
    sampled: HashSet<Hint>,
    /// One record is sampled in two to the power of this.
    thinnings: u32,
    records_to_pass: usize,
    has_pictures: bool,
    /// Every picture, and not only those in the sample.
    pictures: Pictures,
}

impl Census {
    pub(super) fn observe(&mut self, batch: &Batch) {
        let mut at = self.records_to_pass;
        while let Some(record) = batch.records.get(at) {
            let is_new = self.sampled.insert(batch.hints[at]);
            if is_new {
                self.add(Appearance::of(batch.bytes_of(record)));
            }
            at += if is_new { 1 << self.thinnings } else { 1 };
        }
        self.records_to_pass = at - batch.records.len();

        for record in if self.has_pictures { &batch.records[..] } else { &[] } {
            if let Some(found) = type_of(batch.bytes_of(record)).filter(|found| found.is_raster()) {
                self.pictures.add(found, record.run.into());
            }
        }
    }

    fn add(&mut self, tile: Appearance) {
        self.has_pictures |= matches!(tile.content, Content::Picture(_));
        self.sample.push(tile);
        if self.sample.len() > SAMPLE {
            self.sample = self.sample.iter().copied().step_by(2).collect();
            self.thinnings += 1;
        }
    }

    /// What the tiles so far are, and how they are to be stored.
    pub(super) fn format(&self, declared: Declared) -> TileFormat {
        let found = recognize(&self.sample, declared)
            .map(|found| self.pictures.commonest().filter(|_| found.is_raster()).unwrap_or(found));
        let tile_type = found.unwrap_or(declared.tile_type());
        let is_wrapped =
            |tile: &Appearance| tile.wrapping.is_some_and(|found| found != Wrapping::Brotli);
        let is_gzipped = tile_type == TileType::MVT
            || !tile_type.is_raster() && self.sample.iter().any(is_wrapped);
        TileFormat {
            tile_type,
            compression: if is_gzipped { Compression::Gzip } else { Compression::None },
            source: if found.is_some() { Evidence::Recognized } else { Evidence::Opaque },
            exclude_transparent: false,
        }
    }

    /// A warning if pictures of several types are to be published as `format`.
    pub(super) fn mix_warning(&self, format: TileFormat) -> Option<String> {
        self.pictures.mix_warning(format.tile_type).filter(|_| format.tile_type.is_raster())
    }

    /// A warning if the tiles lack the signature of the type that was declared for them.
    pub(super) fn doubt(&self, format: TileFormat) -> Option<String> {
        let has_signature = format.tile_type.is_raster() || format.tile_type == TileType::MVT;
        let is_unlike = self.sample.iter().any(|tile| tile.content == Content::Other);
        (format.source == Evidence::Opaque && has_signature && is_unlike).then(|| {
            format!(
                "the metadata says {}, but the tiles do not start as such tiles do",
                format.tile_type
            )
        })
    }
}
