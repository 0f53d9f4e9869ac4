//! Whether some sources can be read as one, and what a stack of them hides.

use std::collections::{BTreeMap, BTreeSet};

use smalti_archive::{Blob, Cover, Extent, Face, TileType};
use smalti_storage::Location;

use crate::merge::{Entries, archive_of};
use crate::sniff::unwrap;
use crate::{Source, SourceError, TilesetError, mvt};

/// How many hidden tiles of one source are looked into, at most.
const HIDDEN_SAMPLE: usize = 32;
const MAX_HIDDEN_WARNINGS: usize = 10;

/// Fails unless the sources have one kind of tile on one grid. Returns warnings about lesser differences.
pub(crate) fn ensure_stackable(sources: &[Source]) -> Result<Vec<String>, SourceError> {
    let Some(first) = sources.first() else { return Ok(Vec::new()) };
    let are_pictures = sources.iter().all(|source| source.tileset().tile_type.is_raster());
    ensure_same(sources, "tile type", |source| {
        (!are_pictures).then(|| source.tileset().tile_type.to_string())
    })?;
    ensure_same(sources, "grid", |source| {
        Some(if source.tileset().is_s2 { "S2" } else { "Web Mercator" }.into())
    })?;
    let encoding =
        |source: &Source| source.tileset().metadata.terrain_encoding().filter(|_| are_pictures);
    ensure_same(sources, "terrain encoding", encoding)?;

    let (pictures, mut warnings) = (Source::tiles_by_type(sources), Vec::new());
    let mix = pictures.commonest().and_then(|commonest| pictures.mix_warning(commonest));
    warnings.extend(mix.map(|mix| format!("{}: in its stack, {mix}", first.origin())));
    let silent = sources.iter().find(|source| encoding(source).is_none());
    if let Some((silent, stated)) = silent.zip(sources.iter().find_map(encoding)) {
        warnings.push(format!("{}: it states no terrain encoding, and is taken to be {stated:?} like the rest of its stack", silent.origin()));
    }
    Ok(warnings)
}

fn ensure_same(
    sources: &[Source],
    what: &'static str,
    value_of: impl Fn(&Source) -> Option<String>,
) -> Result<(), SourceError> {
    let mut values = sources.iter().filter_map(|source| Some((source.origin(), value_of(source)?)));
    let Some((first, expected)) = values.next() else { return Ok(()) };
    match values.find(|(_, found)| *found != expected) {
        None => Ok(()),
        Some((other, found)) => {
            Err(TilesetError::Mismatch { what, found, first: first.clone(), expected }.at(other))
        }
    }
}

/// The vector layers that each source of a stack lists.
pub(crate) struct Themes {
    sources: Vec<(Location, BTreeSet<String>)>,
    /// For each archive of the stack, the source that it belongs to.
    owners: Vec<usize>,
}

/// The tiles of one source that lie under those of a source with other layers.
#[derive(Default)]
struct Hidden {
    tiles: u64,
    /// The layers that the covering sources do not list.
    suspects: BTreeSet<String>,
    piles: usize,
    /// Pairs of a covering tile and a hidden one, at even steps.
    sample: Vec<[Blob; 2]>,
    /// The step is two to the power of this.
    thinnings: u32,
}

impl Themes {
    pub(crate) fn of(sources: &[Source]) -> Self {
        let theme = |source: &Source| {
            (
                source.origin().clone(),
                source.tileset().metadata.layer_ids().map(String::from).collect(),
            )
        };
        let owners = sources
            .iter()
            .enumerate()
            .flat_map(|(at, source)| source.archives().iter().map(move |_| at));
        Self { sources: sources.iter().map(theme).collect(), owners: owners.collect() }
    }

    /// Warnings about layers that are lost where a source's tile lies under another's.
    ///
    /// It costs nothing if each source lists all the layers of those below it, as a patch does.
    pub(crate) async fn hidden_in(&self, stack: &Source) -> Result<Vec<String>, SourceError> {
        let are_alike = self.sources.windows(2).all(|pair| pair[1].1.is_subset(&pair[0].1));
        if are_alike || stack.tileset().tile_type != TileType::MVT {
            return Ok(Vec::new());
        }
        let mut hidden = BTreeMap::new();
        for &face in stack.faces() {
            let mut piles = stack.entries(&self.upper_cover(stack, face).await?);
            while let Some(pile) = piles.next_pile().await? {
                for &lower in &pile.blobs[1..] {
                    self.note(&mut hidden, [pile.blobs[0], lower], pile.ids.end - pile.ids.start);
                }
            }
        }
        let mut warnings = Vec::new();
        for (at, hidden) in hidden.into_iter().take(MAX_HIDDEN_WARNINGS) {
            warnings.extend(hidden.warning(stack, &self.sources[at].0).await?);
        }
        Ok(warnings)
    }

    /// The area of all sources but the lowest, outside which nothing can be hidden.
    async fn upper_cover(&self, stack: &Source, face: Face) -> Result<Cover, SourceError> {
        let upper = self.owners.partition_point(|&owner| owner + 1 < self.sources.len());
        let (mut extent, cover) = (Extent::default(), Cover::everything(face));
        let mut entries = Entries::new(stack.archives(), 0..upper, &cover);
        while let Some(runs) = entries.next().await? {
            extent.include(&runs);
        }
        Ok(Cover::new(face, extent.rects().iter().copied()))
    }

    fn note(&self, all: &mut BTreeMap<usize, Hidden>, pair: [Blob; 2], tiles: u64) {
        let [upper, lower] = pair.map(|blob| self.owners[archive_of(blob)]);
        let mut unlisted = self.sources[lower].1.difference(&self.sources[upper].1).peekable();
        if unlisted.peek().is_none() {
            return;
        }
        let hidden = all.entry(lower).or_default();
        hidden.tiles += tiles;
        if hidden.piles.trailing_zeros() >= hidden.thinnings {
            hidden.suspects.extend(unlisted.cloned());
            hidden.sample.push(pair);
        }
        hidden.piles += 1;
        if hidden.sample.len() > HIDDEN_SAMPLE {
            hidden.sample = hidden.sample.iter().copied().step_by(2).collect();
            hidden.thinnings += 1;
        }
    }
}

impl Hidden {
    async fn warning(
        self,
        stack: &Source,
        origin: &Location,
    ) -> Result<Option<String>, SourceError> {
        // If every hidden tile was looked into, a listed layer that none of them has is no loss.
        let mut lost = if self.thinnings > 0 { self.suspects.clone() } else { BTreeSet::new() };
        for pair in &self.sample {
            let mut bytes = stack.gather(&pair.map(Blob::range)).await?;
            match pair.map(|blob| layer_names(&bytes.split_to(blob.length as usize))) {
                [Some(upper), Some(lower)] => lost.extend(lower.difference(&upper).cloned()),
                _ => lost.extend(self.suspects.clone()),
            }
        }
        let names: Vec<_> = lost.iter().map(|name| format!("{name:?}")).collect();
        Ok((!names.is_empty()).then(|| {
            format!(
                "{origin}: tiles that are hidden under an earlier source's: {}, with the layers {}; --merge-layers would keep them",
                self.tiles,
                names.join(", ")
            )
        }))
    }
}

fn layer_names(tile: &[u8]) -> Option<BTreeSet<String>> {
    Some(mvt::layers(&unwrap(tile).ok()?)?.iter().map(|layer| layer.name.to_owned()).collect())
}
