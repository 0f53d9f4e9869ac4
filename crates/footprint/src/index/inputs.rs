//! Finding the GeoTIFFs that a request names, and reading their footprints.

use std::io::Read;
use std::path::Path;

use futures::{StreamExt, TryStreamExt, stream};
use smalti_manifest::{Mosaic, decode_text};
use smalti_storage::{Location, Storage, StorageErrorKind};

use super::IndexError;
use crate::footprint::Footprint;

const CONCURRENT_HEADERS: usize = 64;

/// The GeoTIFFs to index.
pub struct GeoTiffs {
    /// Files or glob patterns. A name that ends in `.txt` is a list.
    pub locations: Vec<Location>,
    /// Files with one location a line. `-` is standard input.
    pub lists: Vec<Location>,
    /// Whether they are read without credentials.
    pub anonymous: bool,
}

impl GeoTiffs {
    /// Each asset's name and footprint, once and in the order given. Patterns leave out `index`.
    pub(super) async fn read(
        self,
        storage: &Storage,
        index: &Location,
    ) -> Result<Vec<(String, Footprint)>, IndexError> {
        let storage = &storage.anonymous(self.anonymous);
        let is_list = |location: &Location| {
            location.to_string().to_ascii_lowercase().rsplit('.').next() == Some("txt")
        };
        let (lists, named): (Vec<_>, Vec<_>) = self.locations.into_iter().partition(is_list);
        let (mut locations, index) = (Vec::new(), index.resolved());
        for location in named {
            let found = smalti_source::matches(storage, location.clone()).await?.into_iter();
            locations.extend(found.filter(|file| *file == location || file.resolved() != index));
        }
        for list in lists.iter().chain(&self.lists) {
            locations.extend(read_list(storage, list).await?);
        }

        let mut seen = std::collections::HashSet::new();
        locations.retain(|location| seen.insert(location.clone()));
        if let Some(signed) = locations.iter().find(|location| location.has_secret()) {
            return Err(IndexError::SecretInUrl(signed.clone()));
        }
        if let Some(own) = locations.iter().find(|file| index.is_some() && file.resolved() == index)
        {
            return Err(IndexError::OwnOutput(own.clone()));
        }
        let read = |location: Location| async move {
            let footprint = Footprint::read(storage, &location).await?;
            Ok((location.as_asset(), footprint))
        };
        stream::iter(locations).map(read).buffered(CONCURRENT_HEADERS).try_collect().await
    }
}

async fn read_list(storage: &Storage, list: &Location) -> Result<Vec<Location>, IndexError> {
    let bytes = match list.as_path().and_then(Path::to_str) {
        Some("-" | "/dev/stdin") => read_standard_input().await.map_err(|kind| kind.at(list))?,
        _ => storage.open(list).await?.read_whole(Mosaic::MAX_BYTES).await?.into(),
    };
    let text = decode_text(&bytes);
    let lines =
        text.split_terminator('\n').flat_map(|line| line.trim_end_matches('\r').split('\r'));
    let entries = (1..)
        .zip(lines.map(|line| line.trim().trim_matches('"')))
        .filter(|(_, line)| !line.is_empty() && !line.starts_with('#'));
    entries
        .map(|(number, line)| {
            line.parse().map_err(|cause| IndexError::ListEntry {
                list: list.clone(),
                line: number,
                cause,
            })
        })
        .collect()
}

/// On a thread that nothing waits for, so that Ctrl-C need not wait for the input's end.
async fn read_standard_input() -> Result<Vec<u8>, StorageErrorKind> {
    let (sender, receiver) = futures::channel::oneshot::channel();
    std::thread::spawn(move || {
        let mut bytes = Vec::new();
        let read = std::io::stdin().take(Mosaic::MAX_BYTES + 1).read_to_end(&mut bytes);
        sender.send(read.map(|_| bytes))
    });
    let bytes = receiver.await.map_err(std::io::Error::other)??;
    if bytes.len() as u64 > Mosaic::MAX_BYTES {
        Err(StorageErrorKind::TooLarge(Mosaic::MAX_BYTES))
    } else {
        Ok(bytes)
    }
}
