//! Listing a local folder on a thread of its own.

use std::fs;
use std::path::{Path, PathBuf};

use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, stream};
use tokio::sync::mpsc;
use tokio_util::task::TaskTracker;

use super::claim::is_staging;
use super::pinned::version_of;
use crate::backend::Listed;
use crate::error::{StorageErrorKind, optional};

const FILES_PER_MESSAGE: usize = 256;

pub(super) fn list(
    root: PathBuf,
    depth: usize,
    background: &TaskTracker,
) -> BoxStream<'static, Result<Listed, StorageErrorKind>> {
    let (sender, mut receiver) = mpsc::channel(4);
    background.spawn_blocking(move || {
        let mut walker = Walker { sender, found: Vec::new() };
        let walked = optional(walker.walk(&root, "", depth)).map(|_| walker.found);
        let _ = walker.sender.blocking_send(walked);
    });
    let messages = stream::poll_fn(move |context| receiver.poll_recv(context));
    messages.map_ok(|files| stream::iter(files).map(Ok)).try_flatten().boxed()
}

struct Walker {
    sender: mpsc::Sender<Result<Vec<Listed>, StorageErrorKind>>,
    found: Vec<Listed>,
}

impl Walker {
    /// Follows links, which tile writers use for repeated tiles. The depth bounds any loop.
    fn walk(&mut self, folder: &Path, prefix: &str, depth: usize) -> Result<(), StorageErrorKind> {
        if self.sender.is_closed() {
            return Ok(());
        }
        let mut names = fs::read_dir(folder)?
            .map(|entry| Ok(entry?.file_name()))
            .collect::<Result<Vec<_>, StorageErrorKind>>()?;
        names.retain(|name| !is_staging(name));
        names.sort_unstable();
        for name in names {
            let (path, listed) =
                (folder.join(&name), format!("{prefix}{}", name.to_string_lossy()));
            let metadata = fs::metadata(&path).ok();
            // Hidden and system folders are not entered, because they are often unreadable.
            let is_foreign = listed.starts_with(['.', '$', '@'])
                || ["lost+found", "System Volume Information"].contains(&&*listed);
            if depth > 1 && !is_foreign && metadata.as_ref().is_some_and(fs::Metadata::is_dir) {
                self.walk(&path, &format!("{listed}/"), depth - 1)?;
                continue;
            }
            self.found.push(Listed::new(
                listed,
                metadata.and_then(|metadata| version_of(&metadata).ok()),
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
