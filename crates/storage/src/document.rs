//! Small files that are read whole and replaced atomically, such as manifests.

use bytes::Bytes;

use crate::backend::{Document, Swaps};
use crate::error::{StorageError, StorageErrorKind, optional};
use crate::location::Location;
use crate::storage::Storage;

impl Storage {
    /// Reads the document at a location that is to be replaced, if there is one.
    pub async fn read_document(
        &self,
        location: &Location,
        max_bytes: u64,
    ) -> Result<Option<Document>, StorageError> {
        optional(self.fetch_document(location, max_bytes).await).map_err(|kind| kind.at(location))
    }

    pub(crate) async fn fetch_document(
        &self,
        location: &Location,
        max_bytes: u64,
    ) -> Result<Document, StorageErrorKind> {
        self.writable_backend(location)?.read_document(max_bytes).await
    }

    /// Fails if nothing can be written beside a location, and finds out how safe a swap is there.
    ///
    /// A store may be sent a small file, which is deleted again.
    #[doc(hidden)]
    pub async fn probe(&self, location: &Location) -> Result<Swaps, StorageError> {
        let probe = async { self.writable_backend(location)?.probe().await };
        probe.await.map_err(|kind| kind.at(location))
    }

    /// How safe a swap is at a location, if an earlier probe or swap has found out.
    #[doc(hidden)]
    pub fn known_swaps(&self, location: &Location) -> Option<Swaps> {
        self.writable_backend(location).ok()?.known_swaps()
    }

    /// Writes a JSON document in one step, if the location still holds `expected`.
    ///
    /// Finding these very bytes there counts as success, so a swap can be repeated.
    pub async fn swap(
        &self,
        location: &Location,
        expected: Option<&Document>,
        bytes: Bytes,
    ) -> Result<(), StorageError> {
        let swap = async { self.writable_backend(location)?.swap(expected, bytes.clone()).await };
        let outcome = match swap.await {
            Err(StorageErrorKind::Conflict | StorageErrorKind::NotFound) => {
                match self.fetch_document(location, bytes.len() as u64).await {
                    Ok(current) if current.bytes == bytes => Ok(()),
                    Err(kind) if kind.is_transient() => Err(kind),
                    _ => Err(StorageErrorKind::Conflict),
                }
            }
            other => other,
        };
        outcome.map_err(|kind| kind.at(location))
    }
}
