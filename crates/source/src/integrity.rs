//! Holding a mosaic's slices to the sizes and digests in its manifest.
//!
//! Whatever is made of a source gets digests of its own, so damage that is not caught here would
//! look sound ever after.

use futures::{StreamExt, TryStreamExt, stream};
use smalti_archive::{Cover, Filter, Shard};

use crate::fetch::digest_of;
use crate::{Archive, Source, SourceError, TilesetError};

const CONCURRENT_SLICES: usize = 4;

impl Source {
    /// Checks the digest of every slice that has one.
    ///
    /// A slice that is selected only in part is passed over, since its digest takes all of it.
    pub async fn check_digests(&self) -> Result<(), SourceError> {
        self.check_each(self.archives().iter()).await
    }

    /// Checks one shard's share of the digests, so that all shards together check each once.
    pub async fn check_digests_for(&self, shard: &Shard) -> Result<(), SourceError> {
        if self.archives().iter().all(|archive| archive.stated.is_none()) {
            return Ok(());
        }
        let shards = self.shards();
        let position = shards.iter().position(|other| other == shard).unwrap_or(0);
        self.check_each(self.archives().iter().skip(position).step_by(shards.len())).await
    }

    async fn check_each(&self, slices: impl Iterator<Item = &Archive>) -> Result<(), SourceError> {
        let checks: Vec<_> = slices.map(|slice| self.check(slice)).collect();
        stream::iter(checks).buffered(CONCURRENT_SLICES).try_collect().await
    }

    async fn check(&self, slice: &Archive) -> Result<(), SourceError> {
        let Some(digest) = slice.stated.as_ref().and_then(|stated| stated.blake3.as_ref()) else {
            return Ok(());
        };
        if self.takes_whole(slice).await?
            && !digest_of(slice.object()).await?.eq_ignore_ascii_case(digest)
        {
            return Err(TilesetError::WrongDigest.at(slice.location()));
        }
        Ok(())
    }

    /// Whether all tiles of a slice are selected. Those that are then removed count as selected.
    pub(crate) async fn takes_whole(&self, slice: &Archive) -> Result<bool, SourceError> {
        if slice.filters.iter().all(|filter| matches!(filter, Filter::Except(_))) {
            return Ok(true);
        }
        let mut tiles = 0;
        for &face in self.faces() {
            let mut walk = slice.walk(Cover::everything(face));
            while let Some(runs) = walk.next().await? {
                tiles += runs.iter().map(|run| u64::from(run.run)).sum::<u64>();
            }
        }
        Ok(Some(tiles) == slice.stated.as_ref().and_then(|stated| stated.tiles))
    }
}
