//! Locations that hold others: local folders and bucket prefixes.

use bytes::Bytes;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, stream};

use crate::backend::Listed;
use crate::error::{StorageError, StorageErrorKind, optional};
use crate::location::Location;
use crate::storage::Storage;

const CONCURRENT_REQUESTS: usize = 64;

impl Storage {
    /// The files up to `depth` levels under a folder, in a fixed order. A missing folder has none.
    pub fn list(
        &self,
        folder: &Location,
        depth: usize,
    ) -> BoxStream<'static, Result<Listed, StorageError>> {
        let listing = match self.writable_backend(folder) {
            Ok(backend) => backend.list(depth),
            Err(kind) => stream::iter([Err(kind)]).boxed(),
        };
        let folder = folder.clone();
        listing.map_err(move |kind| kind.at(&folder)).boxed()
    }

    /// How many more files can be put beside a location, if the store has a limit.
    #[doc(hidden)]
    pub async fn room_beside(&self, location: &Location) -> Result<Option<usize>, StorageError> {
        let room = async { self.writable_backend(location)?.room_beside().await };
        room.await.map_err(|kind| kind.at(location))
    }

    /// Makes [`size_of`](Self::size_of) ask the store again about the files beside a location.
    #[doc(hidden)]
    pub async fn forget_listing(&self, location: &Location) {
        if let Ok(backend) = self.backend(location) {
            backend.forget_listing().await;
        }
    }

    /// Ends what [`probe`](Self::probe) began: a release that it made as a draft is published.
    #[doc(hidden)]
    pub async fn unveil(&self, location: &Location) -> Result<(), StorageError> {
        let unveil = async { self.writable_backend(location)?.unveil().await };
        unveil.await.map_err(|kind| kind.at(location))
    }

    /// Reads many small files whole.
    pub async fn read_all(&self, locations: Vec<Location>) -> Result<Vec<Bytes>, StorageError> {
        let contents = match locations.first().cloned() {
            Some(first) if first.as_path().is_some() => {
                self.read_on_one_thread(locations, &first).await?
            }
            _ => self.read_concurrently(locations).await?,
        };
        for bytes in &contents {
            self.context.counters.count_read(bytes.len() as u64);
        }
        Ok(contents)
    }

    async fn read_concurrently(
        &self,
        locations: Vec<Location>,
    ) -> Result<Vec<Bytes>, StorageError> {
        let read = |location: Location| async move {
            let file = self.fetch_document(&location, u64::MAX).await;
            file.map(|file| file.bytes).map_err(|kind| kind.at(&location))
        };
        stream::iter(locations).map(read).buffered(CONCURRENT_REQUESTS).try_collect().await
    }

    /// A shortcut for local files: handing each to a thread would take longer than reading it.
    async fn read_on_one_thread(
        &self,
        locations: Vec<Location>,
        first: &Location,
    ) -> Result<Vec<Bytes>, StorageError> {
        let storage = self.clone();
        let read = move |location: &Location| -> Result<Bytes, StorageErrorKind> {
            storage.check_allowed(location)?;
            Ok(std::fs::read(location.as_path().ok_or(StorageErrorKind::NotFound)?)?.into())
        };
        let read_all = move || {
            locations
                .iter()
                .map(|location| read(location).map_err(|kind| kind.at(location)))
                .collect()
        };
        self.spawn_blocking(read_all)
            .await
            .map_err(|error| StorageErrorKind::from(error).at(first))?
    }

    /// Removes a file, if it is there.
    pub async fn delete(&self, location: &Location) -> Result<(), StorageError> {
        let deleted = async { self.writable_backend(location)?.delete().await };
        optional(deleted.await).map(drop).map_err(|kind| kind.at(location))
    }
}
