//! A mosaic's earlier revisions. They travel inside the manifest, so that one swap changes both.

use std::collections::HashMap;

use crate::{Mosaic, Provenance, Revision, SliceEntry};

impl Mosaic {
    /// The revision, or 0 for another tool's mosaic.
    pub fn revision(&self) -> u32 {
        self.provenance.as_ref().map_or(0, |provenance| provenance.revision)
    }

    /// Whether smalti made it from inputs with this digest.
    pub fn was_made_from(&self, inputs: &str) -> bool {
        self.provenance
            .as_ref()
            .is_some_and(|provenance| provenance.inputs.as_deref() == Some(inputs))
    }

    /// The revisions that are kept, the latest first.
    pub fn earlier(&self) -> &[Revision] {
        self.provenance.as_ref().map_or(&[], |provenance| &provenance.earlier)
    }

    /// The slices of this revision and of every one that is kept.
    pub fn kept_slices(&self) -> impl Iterator<Item = (&String, &SliceEntry)> {
        self.slices.iter().chain(self.earlier().iter().flat_map(|revision| &revision.slices))
    }

    /// Makes this the revision after `previous`, keeping at most `keep` earlier ones.
    ///
    /// If a reader could not tell the two apart, `previous` does not take up one of those places.
    pub fn succeed(&mut self, previous: Option<&Self>, keep: usize) {
        let mut earlier = previous.map(|previous| previous.earlier().to_vec()).unwrap_or_default();
        if let Some(Self { metadata, header, slices, provenance, .. }) = previous
            && (metadata, header, slices) != (&self.metadata, &self.header, &self.slices)
        {
            let smalti =
                Provenance { earlier: Vec::new(), ..provenance.clone().unwrap_or_default() };
            let metadata = (*metadata != self.metadata).then(|| metadata.within_depth());
            earlier.insert(
                0,
                Revision { metadata, header: header.clone(), slices: slices.clone(), smalti },
            );
        }
        earlier.truncate(keep);
        let provenance = self.provenance.get_or_insert_default();
        (provenance.revision, provenance.earlier) =
            (previous.map_or(0, Self::revision).saturating_add(1), earlier);
    }

    /// Puts other slices in the place of lost ones, in this revision and in every one that is kept.
    pub fn substitute(&mut self, substitutes: &HashMap<&str, (&String, &SliceEntry)>) {
        let earlier = self.provenance.iter_mut().flat_map(|provenance| &mut provenance.earlier);
        for slices in earlier.map(|revision| &mut revision.slices).chain([&mut self.slices]) {
            let replace = |(name, entry): (String, SliceEntry)| match substitutes.get(&*name) {
                Some(&(name, entry)) => (name.clone(), entry.clone()),
                None => (name, entry),
            };
            *slices = std::mem::take(slices).into_iter().map(replace).collect();
        }
    }

    /// The revision before this one, as it was.
    pub fn previous(&self) -> Option<Self> {
        let (Revision { metadata, header, slices, smalti }, older) =
            self.earlier().split_first()?;
        let provenance = Provenance { earlier: older.to_vec(), ..smalti.clone() };
        Some(Self::new(
            metadata.as_ref().unwrap_or(&self.metadata).clone(),
            header.clone(),
            slices.clone(),
            Some(provenance),
        ))
    }

    /// The next revision, with the content of the one before this.
    ///
    /// This one becomes the latest earlier one, since readers may still hold it.
    pub fn rolled_back(&self) -> Option<Self> {
        let mut restored = self.previous()?;
        let mut undone = self.clone();
        let provenance = undone.provenance.get_or_insert_default();
        let skipped = provenance.earlier.remove(0);
        if let Some(older) = provenance.earlier.first_mut() {
            older.metadata = older.metadata.take().or(skipped.metadata);
        }
        restored.succeed(Some(&undone), usize::MAX);
        Some(restored)
    }
}

#[cfg(test)]
mod tests {
    use smalti_archive::{Bounds, Center, TileType};

    use super::*;
    use crate::{Metadata, MosaicHeader, SliceHeader};

    fn after(previous: Option<&Mosaic>, name: &str, slice: &str, keep: usize) -> Mosaic {
        let coverage = SliceHeader::new(Bounds::GLOBE, &(0..=0));
        let header = MosaicHeader {
            coverage,
            center: Center::default(),
            tile_type: TileType::MVT,
            tile_compression: 2,
        };
        let metadata = Metadata::from_rows([("name".into(), name.into())], &mut drop);
        let mut mosaic = Mosaic::new(
            metadata,
            header,
            [(slice.to_owned(), SliceEntry::new(coverage))].into(),
            None,
        );
        mosaic.succeed(previous, keep);
        Mosaic::parse(mosaic.to_json().as_bytes()).unwrap()
    }

    fn contents(mosaic: &Mosaic) -> Vec<String> {
        let describe = |mosaic: Mosaic| {
            format!("{} {}", mosaic.metadata.text("name").unwrap(), mosaic.slices.keys()[0])
        };
        std::iter::successors(Some(mosaic.clone()), Mosaic::previous).map(describe).collect()
    }

    #[test]
    fn a_rollback_swaps_the_latest_two_and_loses_nothing() {
        let second = after(Some(&after(None, "old", "a", 2)), "old", "b", 2);
        let third = after(Some(&second), "new", "c", 2);
        let rolled_back = third.rolled_back().unwrap();
        assert_eq!(contents(&rolled_back), ["old b", "new c", "old a"]);
        assert_eq!(rolled_back.revision(), 4);
        assert_eq!(contents(&after(Some(&third), "new", "d", 1)), ["new d", "new c"]);
    }

    #[test]
    fn a_revision_that_changes_nothing_does_not_push_out_the_one_before() {
        let second = after(Some(&after(None, "x", "a", 1)), "x", "b", 1);
        assert_eq!(contents(&after(Some(&second), "x", "b", 1)), ["x b", "x a"]);
    }
}
