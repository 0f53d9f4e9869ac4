//! Locations that hold others: local folders and bucket prefixes.

use std::fs;
use std::path::Path;

use bytes::Bytes;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, stream};
use object_store::ObjectStoreExt;
use object_store::path::Path as Key;
use tokio::sync::mpsc;

use crate::object::Version;
use crate::storage::{Backend, optional};
use crate::{Location, Storage, StorageError, StorageErrorKind, local, pinned};

const CONCURRENT_REQUESTS: usize = 64;
const FILES_PER_MESSAGE: usize = 256;

/// A file under a folder.
#[derive(Clone, Debug)]
pub struct Listed {
    /// Its path from the folder, with `/` between the parts.
    pub path: String,
    /// Its size in bytes. A local entry that is not a readable file has none.
    pub size: Option<u64>,
    /// Text that differs whenever its bytes do.
    pub version: String,
}

impl Listed {
    fn new(path: String, version: Option<Version>) -> Self {
        let (size, version) =
            version.map(|version| (version.size, version.tag.unwrap_or_default())).unzip();
        Self { path, size, version: version.unwrap_or_default() }
    }
}

impl Storage {
    /// The files up to `depth` levels under a folder, in a fixed order. A missing folder has none.
    pub fn list(
        &self,
        folder: &Location,
        depth: usize,
    ) -> BoxStream<'static, Result<Listed, StorageError>> {
        let listing = match self.writable_backend(folder) {
            Ok(Backend::File(root)) => {
                let (sender, mut receiver) = mpsc::channel(4);
                self.shared.background.spawn_blocking(move || {
                    let mut walker = Walker { sender, found: Vec::new() };
                    let walked = optional(walker.walk(&root, "", depth)).map(|_| walker.found);
                    let _ = walker.sender.blocking_send(walked);
                });
                let messages = stream::poll_fn(move |context| receiver.poll_recv(context));
                messages.map_ok(|files| stream::iter(files).map(Ok)).try_flatten().boxed()
            }
            Ok(Backend::Remote(store, key)) => {
                let prefix = key.clone();
                let objects = if depth > 1 {
                    store.list(Some(&key))
                } else {
                    let listing = async move { store.list_with_delimiter(Some(&key)).await };
                    stream::once(listing)
                        .map_ok(|found| stream::iter(found.objects).map(Ok))
                        .try_flatten()
                        .boxed()
                };
                objects
                    .map_ok(move |meta| {
                        Listed::new(relative(&meta.location, &prefix), Some(Version::of(&meta)))
                    })
                    .err_into()
                    .boxed()
            }
            Err(fault) => stream::iter([Err(fault)]).boxed(),
        };
        let folder = folder.clone();
        listing.map_err(move |fault| fault.at(&folder)).boxed()
    }

    /// Reads many small files whole.
    pub async fn read_all(&self, locations: Vec<Location>) -> Result<Vec<Bytes>, StorageError> {
        let storage = self.clone();
        let contents: Vec<Bytes> = if let Some(first) =
            locations.first().filter(|first| first.as_path().is_some()).cloned()
        {
            // One thread for all of them: handing over each would take longer than reading it.
            let read = move |location: &Location| match storage.backend(location)? {
                Backend::File(path) => Ok(fs::read(path)?.into()),
                Backend::Remote(..) => Err(StorageErrorKind::NotFound),
            };
            let read_all = move || {
                Ok(locations
                    .iter()
                    .map(|location| read(location).map_err(|fault| fault.at(location)))
                    .collect())
            };
            self.blocking(read_all).await.unwrap_or_else(|fault| Err(fault.at(&first)))?
        } else {
            let read = |location: Location| {
                let storage = storage.clone();
                async move {
                    storage
                        .fetch_document(&location, u64::MAX)
                        .await
                        .map(|file| file.bytes)
                        .map_err(|fault| fault.at(&location))
                }
            };
            stream::iter(locations).map(read).buffered(CONCURRENT_REQUESTS).try_collect().await?
        };
        for bytes in &contents {
            self.count_read(bytes.len() as u64);
        }
        Ok(contents)
    }

    /// Removes a file, if it is there.
    pub async fn delete(&self, location: &Location) -> Result<(), StorageError> {
        let deleted = async {
            match self.writable_backend(location)? {
                Backend::File(path) => self.blocking(move || Ok(fs::remove_file(path)?)).await,
                Backend::Remote(store, key) => Ok(store.delete(&key).await?),
            }
        };
        optional(deleted.await).map(drop).map_err(|fault| fault.at(location))
    }
}

fn relative(key: &Key, folder: &Key) -> String {
    key.as_ref()
        .strip_prefix(folder.as_ref())
        .unwrap_or_default()
        .trim_start_matches('/')
        .to_owned()
}

struct Walker {
    sender: mpsc::Sender<Result<Vec<Listed>, StorageErrorKind>>,
    found: Vec<Listed>,
}

impl Walker {
    /// Follows links, which tile writers use for repeated tiles. The depth bounds any loop.
    fn walk(&mut self, folder: &Path, prefix: &str, depth: usize) -> Result<(), StorageErrorKind> {
        let mut names = fs::read_dir(folder)?
            .map(|entry| Ok(entry?.file_name()))
            .collect::<Result<Vec<_>, StorageErrorKind>>()?;
        names.retain(|name| !local::is_staging(name));
        names.sort_unstable();
        for name in names {
            let (path, listed) =
                (folder.join(&name), format!("{prefix}{}", name.to_string_lossy()));
            let metadata = fs::metadata(&path).ok();
            // Such folders belong to the system, and often may not be read.
            let is_foreign = listed.starts_with(['.', '$', '@'])
                || ["lost+found", "System Volume Information"].contains(&&*listed);
            if depth > 1 && !is_foreign && metadata.as_ref().is_some_and(fs::Metadata::is_dir) {
                self.walk(&path, &format!("{listed}/"), depth - 1)?;
                continue;
            }
            self.found.push(Listed::new(
                listed,
                metadata.and_then(|metadata| pinned::version_of(&metadata).ok()),
            ));
            if self.found.len() == FILES_PER_MESSAGE {
                self.sender
                    .blocking_send(Ok(std::mem::take(&mut self.found)))
                    .map_err(|_| StorageErrorKind::NotFound)?;
            }
        }
        Ok(())
    }
}
