//! Small files that are read whole and replaced atomically, such as manifests.

use bytes::Bytes;
use object_store::{Attribute, Attributes, ObjectStoreExt, PutMode, PutOptions, UpdateVersion};

use crate::storage::{Backend, optional};
use crate::{Location, Storage, StorageError, StorageErrorKind, local, pinned};

/// A document as it was when it was read.
#[derive(Clone, Debug)]
pub struct Document {
    /// The content.
    pub bytes: Bytes,
    /// What a remote store knows this revision by.
    revision: Option<UpdateVersion>,
}

impl Storage {
    /// Reads the document at a location that is to be replaced, if there is one.
    pub async fn read_document(
        &self,
        location: &Location,
        max_bytes: u64,
    ) -> Result<Option<Document>, StorageError> {
        optional(self.fetch_document(location, max_bytes).await).map_err(|fault| fault.at(location))
    }

    pub(crate) async fn fetch_document(
        &self,
        location: &Location,
        max_bytes: u64,
    ) -> Result<Document, StorageErrorKind> {
        let admit = move |size: u64| {
            if size > max_bytes { Err(StorageErrorKind::TooLarge(max_bytes)) } else { Ok(()) }
        };
        match self.writable_backend(location)? {
            Backend::File(path) => {
                let read = move || {
                    admit(pinned::version_of(&std::fs::metadata(&path)?)?.size)?;
                    Ok(Document { bytes: std::fs::read(path)?.into(), revision: None })
                };
                self.blocking(read).await
            }
            Backend::Remote(store, key) => {
                let response = store.get(&key).await?;
                admit(response.meta.size)?;
                let revision = UpdateVersion {
                    e_tag: response.meta.e_tag.clone(),
                    version: response.meta.version.clone(),
                };
                Ok(Document { bytes: response.bytes().await?, revision: Some(revision) })
            }
        }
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
        let outcome = match self.try_swap(location, expected.cloned(), bytes.clone()).await {
            Err(StorageErrorKind::Conflict | StorageErrorKind::NotFound) => {
                match self.fetch_document(location, bytes.len() as u64).await {
                    Ok(current) if current.bytes == bytes => Ok(()),
                    Err(fault) if fault.is_transient() => Err(fault),
                    _ => Err(StorageErrorKind::Conflict),
                }
            }
            other => other,
        };
        outcome.map_err(|fault| fault.at(location))
    }

    async fn try_swap(
        &self,
        location: &Location,
        expected: Option<Document>,
        bytes: Bytes,
    ) -> Result<(), StorageErrorKind> {
        match self.writable_backend(location)? {
            Backend::File(path) => {
                self.blocking(move || {
                    local::swap(path, expected.as_ref().map(|document| &*document.bytes), &bytes)
                })
                .await
            }
            Backend::Remote(store, key) => {
                let mode = expected
                    .and_then(|document| document.revision)
                    .map_or(PutMode::Create, PutMode::Update);
                let attributes = Attributes::from_iter([
                    (Attribute::ContentType, "application/json"),
                    (Attribute::CacheControl, "public, max-age=60"),
                ]);
                store
                    .put_opts(
                        &key,
                        bytes.into(),
                        PutOptions { mode, attributes, ..PutOptions::default() },
                    )
                    .await?;
                Ok(())
            }
        }
    }
}
