//! Several tilesets by name, each opened when it is first asked for.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex, Once, PoisonError, RwLock};
use std::time::Instant;

use futures::{StreamExt, TryStreamExt, stream};
use smalti_engine::{Error, Shelved};
use smalti_source::SourceError;
use smalti_storage::{Location, Storage, StorageError, StorageErrorKind};

use crate::cache::FileId;
use crate::error::ReadError;
use crate::limits::STORAGE_TIMEOUT;
use crate::live::{LiveTarget, Opener};
use crate::single_flight::SingleFlightCache;

const CONCURRENT_LOOKS: usize = 32;

pub(crate) type Names = Arc<BTreeMap<String, Location>>;

/// What the user has named.
#[derive(Default)]
pub(crate) struct Targets {
    files: Vec<Location>,
    folders: Vec<Location>,
}

impl Targets {
    /// Fails if a target is not there, so that a typing mistake shows at once.
    pub(crate) async fn sort(storage: &Storage, locations: &[Location]) -> Result<Self, Error> {
        let looks: Vec<_> = locations.iter().map(|location| is_folder(storage, location)).collect();
        let kinds: Vec<_> = stream::iter(looks).buffered(CONCURRENT_LOOKS).try_collect().await?;
        let mut targets = Self::default();
        for (location, is_folder) in locations.iter().zip(kinds) {
            (if is_folder { &mut targets.folders } else { &mut targets.files })
                .push(location.clone());
        }
        Ok(targets)
    }

    pub(crate) fn only(&self) -> Option<&Location> {
        self.files.first().filter(|_| self.files.len() == 1 && self.folders.is_empty())
    }

    /// The tilesets as they are now. One whose stem is taken goes by its whole file name.
    async fn names(&self, storage: &Storage) -> Result<Names, Error> {
        let mut found =
            Shelved::without_slices(self.files.iter().cloned().map(Shelved::new).collect());
        for folder in &self.folders {
            found.extend(Shelved::in_folder(storage, folder).await?);
        }
        let mut names = BTreeMap::<_, Location>::new();
        for tileset in found {
            let (choices, location) =
                ([Some(tileset.stem()), tileset.location.file_name()], tileset.location);
            let mut choices = choices.into_iter().flatten();
            if let Some(name) =
                choices.find(|name| names.get(name).is_none_or(|other| *other == location))
            {
                names.insert(name, location);
            } else if self.files.contains(&location) {
                let cause = "other tilesets have its names, so rename it or serve it by itself";
                return Err(StorageError {
                    location,
                    kind: StorageErrorKind::Refused(cause.into()),
                }
                .into());
            } else {
                tracing::warn!(%location, "not serving a tileset, because others have its names");
            }
        }
        Ok(names.into())
    }
}

async fn is_folder(storage: &Storage, location: &Location) -> Result<bool, Error> {
    // A web server lists nothing.
    if location.is_read_only() {
        return Ok(false);
    }
    let Some(name) = location.file_name().or(location.as_path().map(|_| String::new())) else {
        return Ok(true);
    };
    match storage.open(location).await {
        // Some tools mark a bucket's folder with an empty object.
        Ok(object) => Ok(object.size() == 0 && location.as_path().is_none()),
        Err(error) if matches!(error.kind, StorageErrorKind::IsFolder) => Ok(true),
        Err(error)
            if matches!(error.kind, StorageErrorKind::NotFound) && location.as_path().is_none() =>
        {
            let has_files =
                || async { matches!(storage.list(location, 1).next().await, Some(Ok(_))) };
            let may_be_empty = !name.contains('.') && location.child("a").is_ok();
            if may_be_empty || has_files().await { Ok(true) } else { Err(error.into()) }
        }
        Err(error) => Err(error.into()),
    }
}

pub(crate) struct Catalog {
    opener: Opener,
    targets: Targets,
    names: RwLock<Names>,
    /// When the folders were last listed. It is locked while they are.
    listed: tokio::sync::Mutex<Instant>,
    open: SingleFlightCache<FileId, Arc<LiveTarget>>,
    too_heavy: Once,
    /// The MBTiles files that had to be converted, which is too slow to do twice.
    converted: Mutex<HashMap<Location, Arc<LiveTarget>>>,
}

impl Catalog {
    /// Open tilesets get `memory` bytes, beyond which the one that was used longest ago is closed.
    pub(crate) async fn list(opener: Opener, targets: Targets, memory: u64) -> Result<Self, Error> {
        let (listed, names) = (Instant::now().into(), targets.names(&opener.storage).await?);
        if names.is_empty() {
            tracing::warn!("there are no tilesets here yet");
        }
        let open =
            SingleFlightCache::new(memory, |live: &Arc<LiveTarget>| live.snapshot().memory());
        let (names, too_heavy, converted) = (names.into(), Once::new(), Mutex::default());
        Ok(Self { opener, targets, names, listed, open, too_heavy, converted })
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.open.cells().bytes()
    }

    fn known_names(&self) -> Names {
        self.names.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// The tilesets, from a listing that is no older than the poll interval, if storage gives one.
    pub(crate) async fn names(&self) -> Names {
        let mut listed = self.listed.lock().await;
        if listed.elapsed() >= self.opener.poll && !self.targets.folders.is_empty() {
            let listing =
                tokio::time::timeout(STORAGE_TIMEOUT, self.targets.names(&self.opener.storage));
            match listing.await.map(|names| names.map_err(|error| error.to_string())) {
                Ok(Ok(names)) => self.replace_names(names),
                Ok(Err(cause)) => tracing::warn!(cause, "cannot list the tilesets again"),
                Err(_) => {
                    tracing::warn!(cause = %ReadError::TimedOut, "cannot list the tilesets again")
                }
            }
            *listed = Instant::now();
        }
        self.known_names()
    }

    fn replace_names(&self, names: Names) {
        let mut converted = self.converted.lock().unwrap_or_else(PoisonError::into_inner);
        converted.retain(|location, _| names.values().any(|listed| listed == location));
        *self.names.write().unwrap_or_else(PoisonError::into_inner) = names;
    }

    pub(crate) async fn get(
        self: &Arc<Self>,
        name: &str,
    ) -> Result<Option<Arc<LiveTarget>>, ReadError> {
        let location = match self.known_names().get(name) {
            Some(location) => Some(location.clone()),
            None => Box::pin(self.names()).await.get(name).cloned(),
        };
        let Some(location) = location else { return Ok(None) };
        let id = FileId::new(&location.to_string(), Some(name));
        let converted = || {
            self.converted.lock().unwrap_or_else(PoisonError::into_inner).get(&location).cloned()
        };
        if let Some(live) = self.open.get(id).or_else(converted) {
            return Ok(Some(live));
        }
        // Converting can take longer than any client waits, so it goes on by itself.
        let opening = tokio::spawn(self.clone().open(id, location));
        match tokio::time::timeout(STORAGE_TIMEOUT, opening).await {
            Ok(Ok(Err(SourceError::Storage(error))))
                if matches!(error.kind, StorageErrorKind::NotFound) =>
            {
                Ok(None)
            }
            Ok(Ok(opened)) => Ok(Some(opened?)),
            _ => Err(ReadError::TimedOut),
        }
    }

    async fn open(
        self: Arc<Self>,
        id: FileId,
        location: Location,
    ) -> Result<Arc<LiveTarget>, SourceError> {
        let live = self.open.get_or_fetch(id, || self.opener.open(&location)).await?;
        if live.snapshot().is_converted() {
            self.converted
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .insert(location, live.clone());
        } else if self.open.get(id).is_none() {
            self.too_heavy.call_once(|| {
                tracing::warn!(%location, "--cache is too small to keep this tileset open");
            });
        }
        Ok(live)
    }
}
