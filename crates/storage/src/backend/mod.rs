//! The trait that every kind of place implements, and the types that the kinds share.
//!
//! A kind does only what differs between stores. [`Storage`](crate::Storage) does the rest for all
//! of them: it checks the allow list, names the location in errors and makes swaps repeatable.

mod buffers;
mod content;
mod context;
mod gather;
mod ranges;
mod version;

use std::fs::File;
use std::ops::Range;
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use futures::stream::BoxStream;

pub use self::content::Content;
pub(crate) use self::context::Context;
pub(crate) use self::gather::{Gather, Merging};
pub(crate) use self::ranges::{RangeReader, Ranges, Reply};
pub use self::version::{Document, Listed, Swaps};
pub(crate) use self::version::{Inode, Revision, Version};
use crate::error::StorageErrorKind;
use crate::network::Setback;

/// One location, as its kind of place reads and writes it.
///
/// Where nothing is stored, a method may fail with [`StorageErrorKind::NotFound`], and callers
/// decide whether that is an error. The methods that have a default are optional.
#[async_trait]
pub(crate) trait Backend: Send + Sync {
    /// The size in bytes.
    async fn size(&self) -> Result<u64, StorageErrorKind>;

    /// Reads the current version and its first `length` bytes, or all of a shorter file.
    async fn read_start(&self, length: u64) -> Result<(Version, Bytes), StorageErrorKind>;

    /// Reads ranges of `version` and returns them end to end.
    ///
    /// Fails with [`StorageErrorKind::Changed`] if another version is there.
    async fn read_ranges(
        &self,
        version: &Arc<Version>,
        ranges: &[Range<u64>],
    ) -> Result<Bytes, StorageErrorKind>;

    /// Reads a small file whole, with what [`swap`](Self::swap) needs to recognise it.
    async fn read_document(&self, max_bytes: u64) -> Result<Document, StorageErrorKind>;

    /// Replaces `expected` with a JSON document, or creates one if nothing is expected.
    ///
    /// Fails with [`StorageErrorKind::Conflict`] if something else is there. `expected` has both
    /// the bytes and the revision, so a kind can compare whichever its store allows.
    async fn swap(&self, expected: Option<&Document>, bytes: Bytes)
    -> Result<(), StorageErrorKind>;

    /// Starts writing exactly `size` bytes, with about `memory` bytes in flight.
    async fn upload(
        &self,
        content: Content,
        size: u64,
        memory: u64,
    ) -> Result<Box<dyn Writer>, StorageErrorKind>;

    /// Why the last upload failed, if it may work when it is given all its bytes again.
    ///
    /// A store that takes parts sends a failed one again by itself, and so has none to tell.
    fn take_setback(&self) -> Option<Setback> {
        None
    }

    /// Takes the location as a folder, and lists the files in it in a fixed order.
    ///
    /// A `depth` of 1 leaves out the files of subfolders. A missing folder has no files.
    fn list(&self, depth: usize) -> BoxStream<'static, Result<Listed, StorageErrorKind>>;

    /// Removes the file.
    async fn delete(&self) -> Result<(), StorageErrorKind>;

    /// Fails if nothing can be written here, and finds out how safe a [`swap`](Self::swap) is.
    async fn probe(&self) -> Result<Swaps, StorageErrorKind> {
        Ok(Swaps::Atomic)
    }

    /// What the last probe of this store found, if there was one.
    fn known_swaps(&self) -> Option<Swaps> {
        Some(Swaps::Atomic)
    }

    /// Removes what killed writers left in the same folder.
    async fn sweep_beside(&self) -> Result<(), StorageErrorKind> {
        Ok(())
    }

    /// How many more files the same folder can take, if there is a limit.
    async fn room_beside(&self) -> Result<Option<usize>, StorageErrorKind> {
        Ok(None)
    }

    /// Makes the next [`size`](Self::size) in the same folder ask the store, if sizes are remembered.
    async fn forget_listing(&self) {}

    /// Shows the folder to readers, if a [`probe`](Self::probe) made it out of their sight.
    async fn unveil(&self) -> Result<(), StorageErrorKind> {
        Ok(())
    }

    /// Reads a range of `version` only if that needs no waiting.
    fn read_cached(&self, _version: &Version, _range: &Range<u64>) -> Option<Bytes> {
        None
    }

    /// How many chunks of a long range to read at once. The default hides a network's latency.
    fn read_ahead(&self) -> usize {
        8
    }
}

/// Is told of bytes that a store has taken.
pub(crate) type OnStored = Arc<dyn Fn(u64) + Send + Sync>;

/// An upload under way. Readers see none of it until it is finished, and dropping it removes it.
#[async_trait]
pub(crate) trait Writer: Send {
    /// Appends bytes, and waits while too many are in flight.
    async fn write(&mut self, bytes: Bytes) -> Result<(), StorageErrorKind>;

    /// Makes the file durable and visible, in place of any other of its name.
    async fn finish(self: Box<Self>) -> Result<(), StorageErrorKind>;

    /// Asks to be told of bytes once the store has them. A writer that holds nothing back returns
    /// `false`, and tells nobody.
    fn report_to(&mut self, _listener: OnStored) -> bool {
        false
    }

    /// The local file that is being written, if there is one, for writes at any position.
    fn local_file(&self) -> Option<File> {
        None
    }
}
