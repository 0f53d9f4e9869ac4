//! The [`Backend`] of an asset, or of a release as a folder.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock, PoisonError};

use async_trait::async_trait;
use bytes::Bytes;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, stream};
use http::HeaderMap;
use url::Url;

use super::api::{MAX_ASSETS, under};
use super::release::{Asset, Listing, Release};
use super::transfer::Transfer;
use super::writer::{AssetWriter, Attempts, swap_to_the_end};
use super::{names, swap};
use crate::backend::{
    Backend, Content, Context, Document, Listed, Revision, Swaps, Version, Writer,
};
use crate::error::{StorageErrorKind, check_size, optional};
use crate::network::{RequestError, Setback};
use crate::web::WebBackend;

/// A listing can be overtaken by a swap, and so can the next.
const LISTINGS_TRIED: usize = 3;

pub(crate) struct AssetBackend {
    release: Release,
    /// Empty for the release itself.
    name: String,
    /// Where the release's assets can be had with no call to the API, if it is public.
    downloads: Option<Url>,
    context: Arc<Context>,
    /// The file that was opened.
    pinned: OnceLock<WebBackend>,
    attempts: Arc<Attempts>,
}

type Opened = (WebBackend, Version, Bytes);

impl AssetBackend {
    pub(super) fn new(
        release: Release,
        name: String,
        downloads: Option<Url>,
        context: Arc<Context>,
    ) -> Self {
        let (pinned, attempts) = Default::default();
        Self { release, name, downloads, context, pinned, attempts }
    }

    async fn open_at(
        &self,
        url: Url,
        headers: HeaderMap,
        length: u64,
    ) -> Result<Option<Opened>, StorageErrorKind> {
        let (api, context) = (&self.release.api, self.context.clone());
        let file =
            WebBackend::with_headers(api.client.clone(), url, headers, context, api.patience);
        Ok(optional(file.read_start(length).await)?.map(|(version, start)| (file, version, start)))
    }

    async fn open_public(&self, length: u64) -> Result<Option<Opened>, StorageErrorKind> {
        let Some(downloads) = self.downloads.as_ref() else { return Ok(None) };
        // A swap may be under way, and may end between two requests.
        for name in [&self.name, &names::aside(&self.name), &self.name] {
            if let Some(opened) =
                self.open_at(under(downloads, &[name]), HeaderMap::new(), length).await?
            {
                return Ok(Some(opened));
            }
        }
        Ok(None)
    }

    /// Opens the asset through the API, as `listing` or else a later one names it.
    async fn open_listed(
        &self,
        mut listing: Arc<Listing>,
        length: u64,
    ) -> Result<(u64, Opened), StorageErrorKind> {
        let api = &self.release.api;
        for _ in 0..LISTINGS_TRIED {
            let id = listing.live(&self.name).ok_or(StorageErrorKind::NotFound)?.id;
            let url = under(&api.releases, &["assets", &id.to_string()]);
            if let Some(opened) =
                self.open_at(url, api.headers("application/octet-stream"), length).await?
            {
                return Ok((id, opened));
            }
            listing = self.release.fresh().await?;
        }
        Err(StorageErrorKind::Unavailable("GitHub lists the asset, but does not send it".into()))
    }

    async fn open(&self, length: u64) -> Result<Opened, StorageErrorKind> {
        if self.name.is_empty() {
            return Err(StorageErrorKind::IsFolder);
        }
        let is_hidden = &self.release.known.is_hidden;
        if !is_hidden.load(Relaxed)
            && let Some(opened) = self.open_public(length).await?
        {
            return Ok(opened);
        }
        if !self.uses_api() {
            return Err(StorageErrorKind::NotFound);
        }
        let (_, opened) = self.open_listed(self.listing_with_name().await?, length).await?;
        is_hidden.store(true, Relaxed);
        Ok(opened)
    }

    /// Without a token the API knows no more than the download URLs, and allows 60 calls an hour.
    fn uses_api(&self) -> bool {
        self.release.api.token.is_some() || self.downloads.is_none()
    }

    /// A recent listing if it has the name, and else the latest.
    async fn listing_with_name(&self) -> Result<Arc<Listing>, StorageErrorKind> {
        let recent = self.release.recent().await?;
        if recent.assets.contains_key(&self.name) { Ok(recent) } else { self.release.fresh().await }
    }

    async fn tidy(&self) -> Result<(), StorageErrorKind> {
        if swap::is_untidy(&*self.release.recent().await?, &self.name) {
            swap::tidy(&self.release, &mut self.release.turn().await?, &self.name).await?;
        }
        Ok(())
    }
}

#[async_trait]
impl Backend for AssetBackend {
    async fn size(&self) -> Result<u64, StorageErrorKind> {
        if !self.uses_api() {
            return Ok(self.open(1).await?.1.size);
        }
        Ok(self.release.recent().await?.live(&self.name).ok_or(StorageErrorKind::NotFound)?.size)
    }

    async fn read_start(&self, length: u64) -> Result<(Version, Bytes), StorageErrorKind> {
        let (file, version, start) = self.open(length).await?;
        self.pinned.get_or_init(|| file);
        Ok((version, start))
    }

    async fn read_ranges(
        &self,
        version: &Arc<Version>,
        ranges: &[Range<u64>],
    ) -> Result<Bytes, StorageErrorKind> {
        self.pinned.get().ok_or(StorageErrorKind::Changed)?.read_ranges(version, ranges).await
    }

    async fn read_document(&self, max_bytes: u64) -> Result<Document, StorageErrorKind> {
        let listing = self.release.fresh().await?;
        listing.live(&self.name).map_or(Ok(()), |asset| check_size(asset.size, max_bytes))?;
        let (id, (_, version, bytes)) =
            self.open_listed(listing, max_bytes.clamp(1, 1 << 31)).await?;
        check_size(version.size, max_bytes)?;
        Ok(Document { bytes, revision: Some(Revision { e_tag: None, id: Some(id.to_string()) }) })
    }

    async fn swap(
        &self,
        expected: Option<&Document>,
        bytes: Bytes,
    ) -> Result<(), StorageErrorKind> {
        let Self { release, name, context, .. } = self;
        names::check(name).map_err(StorageErrorKind::Refused)?;
        let replaces = expected.and_then(|old| old.revision.as_ref()?.id.as_ref()?.parse().ok());
        let (mut turn, mut retry) = (release.turn().await?, release.api.retry());
        let staged = loop {
            let (name, size) = (names::staged(name, replaces), bytes.len() as u64);
            let mut transfer =
                Transfer::prepare(release, &mut turn, &name, size, "application/json").await?;
            let sent: Result<_, RequestError> = async {
                transfer.write(bytes.clone()).await?;
                transfer.finish().await
            }
            .await;
            match sent {
                Ok(staged) => break staged,
                Err(error) => retry.after(error).await?,
            }
        };
        swap_to_the_end(context, release.clone(), turn, name.clone(), staged, replaces).await
    }

    async fn upload(
        &self,
        content: Content,
        size: u64,
        _: u64,
    ) -> Result<Box<dyn Writer>, StorageErrorKind> {
        let (release, context, attempts) =
            (self.release.clone(), self.context.clone(), self.attempts.clone());
        Ok(Box::new(
            AssetWriter::start(release, context, &self.name, (content, size), attempts).await?,
        ))
    }

    fn take_setback(&self) -> Option<Setback> {
        self.attempts.setback.lock().unwrap_or_else(PoisonError::into_inner).take()
    }

    fn list(&self, _: usize) -> BoxStream<'static, Result<Listed, StorageErrorKind>> {
        let (release, is_folder) = (self.release.clone(), self.name.is_empty());
        let files = async move {
            let files = if is_folder { files_in(&*release.fresh().await?) } else { Vec::new() };
            Ok::<_, StorageErrorKind>(stream::iter(files).map(Ok))
        };
        stream::once(files).try_flatten().boxed()
    }

    async fn delete(&self) -> Result<(), StorageErrorKind> {
        let mut turn = self.release.turn().await?;
        let listing = self.listing_with_name().await?;
        self.release
            .delete(&mut turn, listing.assets.get(&self.name).ok_or(StorageErrorKind::NotFound)?)
            .await
    }

    /// A new release starts as a draft, because it may be immutable once it is published.
    async fn probe(&self) -> Result<Swaps, StorageErrorKind> {
        names::check(&self.name).map_err(StorageErrorKind::Refused)?;
        self.release.open(&mut self.release.turn().await?, true).await?;
        self.tidy().await.map(|()| Swaps::Atomic)
    }

    async fn sweep_beside(&self) -> Result<(), StorageErrorKind> {
        self.tidy().await
    }

    async fn room_beside(&self) -> Result<Option<usize>, StorageErrorKind> {
        names::check(&self.name).map_err(StorageErrorKind::Refused)?;
        Ok(Some(MAX_ASSETS.saturating_sub(self.release.recent().await?.assets.len())))
    }

    async fn forget_listing(&self) {
        self.release.forget().await;
    }

    async fn unveil(&self) -> Result<(), StorageErrorKind> {
        self.release.publish().await
    }
}

/// The assets under the names that readers know. Stubs are among them, so that clean-up finds them.
fn files_in(listing: &Listing) -> Vec<Listed> {
    let file = |asset: &Asset| {
        let name = match names::before_aside(&asset.name) {
            Some(name) if listing.assets.contains_key(name) => return None,
            Some(name) => name,
            None => &asset.name,
        };
        let version = Version { size: asset.size, tag: Some(asset.id.to_string()), inode: None };
        names::before_staged(name).is_none().then(|| Listed::new(name.into(), Some(version)))
    };
    listing.assets.values().filter_map(file).collect()
}
