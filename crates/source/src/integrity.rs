//! Holding a mosaic's slices to the sizes and digests in its manifest.
//!
//! Whatever is made of a source gets digests of its own, so damage that is not caught here would
//! look sound ever after.

use futures::{StreamExt, TryStreamExt, stream};
use smalti_archive::{Cover, Shard};
use smalti_manifest::Selection;

use crate::fetch::digest_of;
use crate::{Archive, Entries, Source, SourceError, TilesetError};

const CONCURRENT_SLICES: usize = 4;

impl Source {
    /// Checks the digest of every slice that has one and is wholly selected.
    pub(crate) async fn check_digests(&self, selection: &Selection) -> Result<(), SourceError> {
        self.check_each(self.archives().iter(), selection).await
    }

    /// Checks one shard's share of the digests, so that all shards together check each once.
    ///
    /// A slice that is selected only in part is passed over, since its digest takes all of it.
    pub async fn check_digests_for(
        &self,
        shard: &Shard,
        selection: &Selection,
    ) -> Result<(), SourceError> {
        if self.archives().iter().all(|archive| archive.stated.is_none()) {
            return Ok(());
        }
        let shards = self.shards();
        let position = shards.iter().position(|other| other == shard).unwrap_or(0);
        self.check_each(self.archives().iter().skip(position).step_by(shards.len()), selection)
            .await
    }

    async fn check_each(
        &self,
        slices: impl Iterator<Item = &Archive>,
        selection: &Selection,
    ) -> Result<(), SourceError> {
        let checks: Vec<_> = slices.map(|slice| self.check(slice, selection)).collect();
        stream::iter(checks).buffered(CONCURRENT_SLICES).try_collect().await
    }

    async fn check(&self, slice: &Archive, selection: &Selection) -> Result<(), SourceError> {
        let Some(stated) = &slice.stated else { return Ok(()) };
        let Some(digest) = &stated.blake3 else { return Ok(()) };
        let is_needed = *selection == Selection::default()
            || Some(self.count_selected(slice, selection).await?) == stated.tiles;
        if is_needed && !digest_of(slice.object()).await?.eq_ignore_ascii_case(digest) {
            return Err(TilesetError::WrongDigest.at(slice.location()));
        }
        Ok(())
    }

    async fn count_selected(
        &self,
        slice: &Archive,
        selection: &Selection,
    ) -> Result<u64, SourceError> {
        let mut tiles = 0;
        for &face in self.faces() {
            let cover = Cover::new(face, selection.rects());
            let mut entries = Entries::new(std::slice::from_ref(slice), &cover);
            while let Some(runs) = entries.next().await? {
                tiles += runs.iter().map(|run| u64::from(run.run)).sum::<u64>();
            }
        }
        Ok(tiles)
    }
}
