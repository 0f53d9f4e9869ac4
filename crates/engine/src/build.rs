//! Stage three: making one slice.

use std::pin::pin;

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};
use smalti_source::compute;
use smalti_storage::Upload;

use crate::copy::{Pace, read_pieces};
use crate::job::Job;
use crate::layout::{Fit, Layout};
use crate::region::Partition;
use crate::{Error, Progress, Slice};

/// What became of a partition.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Built {
    /// It is in storage.
    Slice(Slice),
    /// These are to be built instead: two if it was too large, none if it had no tiles.
    Split(Vec<Partition>),
}

impl Job {
    /// Writes a partition's slice with about `memory` bytes in flight, unless it is there already.
    pub async fn build(
        &self,
        partition: &Partition,
        memory: u64,
        progress: &Progress,
    ) -> Result<Built, Error> {
        let layout = match self.fit_and_report(partition, progress).await? {
            Fit::Fits(layout) => layout,
            Fit::Split(others) => return Ok(Built::Split(others)),
        };
        let mut slice = self.describe(partition, &layout);
        let location = self.slice_location(&slice.name)?;
        // One name always means the same bytes, and a file appears only when it is whole.
        slice.reused = self.storage.size_of(&location).await? == Some(slice.size);

        let published =
            self.published().and_then(|mosaic| mosaic.slices.get(&slice.name)?.blake3.clone());
        slice.blake3 = Some(match published {
            Some(digest) if slice.reused => {
                progress.advance(slice.size);
                digest
            }
            _ if slice.reused => self.stream(layout, None, memory, progress).await?,
            _ => {
                let upload = self.storage.upload(&location, slice.size, memory / 2).await?;
                self.stream(layout, Some(upload), memory / 2, progress).await?
            }
        });
        Ok(Built::Slice(slice))
    }

    /// As [`build`](Self::build), but reads no tile and writes nothing.
    pub async fn rehearse(
        &self,
        partition: &Partition,
        progress: &Progress,
    ) -> Result<Built, Error> {
        Ok(match self.fit_and_report(partition, progress).await? {
            Fit::Fits(layout) => Built::Slice(self.describe(partition, &layout)),
            Fit::Split(others) => Built::Split(others),
        })
    }

    async fn fit_and_report(
        &self,
        partition: &Partition,
        progress: &Progress,
    ) -> Result<Fit, Error> {
        let fit = self.fit(partition).await?;
        let bytes = match &fit {
            Fit::Fits(layout) => layout.size,
            Fit::Split(others) => others.iter().map(|other| other.estimate).sum(),
        };
        progress.revise(partition.estimate, bytes);
        Ok(fit)
    }

    fn describe(&self, partition: &Partition, layout: &Layout) -> Slice {
        Slice {
            name: self.slice_name(partition, &layout.head),
            size: layout.size,
            tiles: layout.counts.tiles,
            bounds: layout.coverage.bounds,
            min_zoom: layout.coverage.min_zoom,
            max_zoom: layout.coverage.max_zoom,
            blake3: None,
            reused: false,
            partition: *partition,
            detail: layout.detail,
        }
    }

    /// Passes a slice's bytes to the upload, if there is one, and returns their digest.
    async fn stream(
        &self,
        layout: Layout,
        mut upload: Option<Upload>,
        memory: u64,
        progress: &Progress,
    ) -> Result<String, Error> {
        let tiles = read_pieces(
            &self.source,
            layout.pieces,
            layout.head.len() as u64,
            Pace::new(&self.source, memory),
        );
        let mut chunks = pin!(stream::iter([Ok(layout.head)]).chain(tiles));
        let mut hasher = Box::new(blake3::Hasher::new());
        while let Some(chunk) = chunks.try_next().await? {
            let (length, hashing) = (chunk.len() as u64, hash(hasher, chunk.clone()));
            let write = async {
                if let Some(upload) = &mut upload { upload.write(chunk).await } else { Ok(()) }
            };
            let written;
            (hasher, written) = tokio::join!(hashing, write);
            written?;
            progress.advance(length);
        }
        if let Some(upload) = upload {
            upload.finish().await?;
        }
        Ok(hasher.finalize().to_string())
    }
}

/// Adds bytes to a digest on another thread.
pub(crate) async fn hash(mut hasher: Box<blake3::Hasher>, bytes: Bytes) -> Box<blake3::Hasher> {
    compute(move || {
        hasher.update(&bytes);
        hasher
    })
    .await
}
