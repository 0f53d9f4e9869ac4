//! One release: finding or making it, listing its assets, and renaming and deleting them.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use http::Method;
use serde::Deserialize;
use serde_json::json;
use tokio::sync::Mutex;
use tokio::time::Instant;

use super::api::{Api, IMMUTABLE};
use super::names;
use super::pace::{Pace, Turn};
use crate::error::{StorageErrorKind, optional};
use crate::network::RequestError;

/// Marks a draft as ours to publish. Anyone else's is left a draft.
const OUR_DRAFT: &str = "<!-- made by smalti -->";
/// How long a listing serves, where nothing hangs on its being the latest.
const RECENT: Duration = Duration::from_mins(10);
const MAX_PAGES_OF_RELEASES: usize = 10;
const MAX_PAGES_OF_ASSETS: usize = 1000;

#[derive(Clone, Deserialize)]
pub(super) struct Description {
    id: u64,
    tag_name: String,
    draft: bool,
    #[serde(default)]
    immutable: bool,
    body: Option<String>,
    pub(super) upload_url: String,
}

#[derive(Clone, Deserialize)]
pub(super) struct Asset {
    pub(super) id: u64,
    pub(super) name: String,
    pub(super) size: u64,
    state: String,
    pub(super) digest: Option<String>,
}

impl Asset {
    /// A failed upload leaves an empty asset, which holds its name.
    pub(super) fn is_whole(&self) -> bool {
        self.state == "uploaded"
    }
}

/// A release as it was found, with our own changes since.
#[derive(Clone)]
pub(super) struct Listing {
    started: Instant,
    description: Option<Description>,
    pub(super) assets: BTreeMap<String, Asset>,
}

impl Listing {
    pub(super) fn whole(&self, name: &str) -> Option<&Asset> {
        self.assets.get(name).filter(|asset| asset.is_whole())
    }

    /// The asset that readers get for a name, even in the middle of a swap.
    pub(super) fn live(&self, name: &str) -> Option<&Asset> {
        self.whole(name).or_else(|| self.whole(&names::aside(name)))
    }
}

/// What all backends of one release know of it.
#[derive(Default)]
pub(super) struct Known {
    listing: Mutex<Option<Arc<Listing>>>,
    /// Whether it has proved private or a draft, so that download URLs lead nowhere.
    pub(super) is_hidden: AtomicBool,
}

#[derive(Clone)]
pub(super) struct Release {
    pub(super) api: Api,
    pub(super) tag: String,
    pub(super) known: Arc<Known>,
    pub(super) pace: Pace,
}

impl Release {
    /// A listing that was started no earlier than this call. Callers that wait together share one.
    pub(super) async fn fresh(&self) -> Result<Arc<Listing>, StorageErrorKind> {
        self.listing(Duration::ZERO).await
    }

    pub(super) async fn recent(&self) -> Result<Arc<Listing>, StorageErrorKind> {
        self.listing(RECENT).await
    }

    pub(super) async fn last_seen(&self) -> Option<Arc<Listing>> {
        self.known.listing.lock().await.clone()
    }

    pub(super) async fn forget(&self) {
        *self.known.listing.lock().await = None;
    }

    async fn listing(&self, max_age: Duration) -> Result<Arc<Listing>, StorageErrorKind> {
        let called = Instant::now();
        let mut known = self.known.listing.lock().await;
        if let Some(listing) = known.as_ref().filter(|old| old.started + max_age > called) {
            return Ok(listing.clone());
        }
        let (started, description) = (Instant::now(), self.find().await?);
        let assets: Vec<Asset> = match &description {
            Some(Description { id, .. }) => {
                self.api.list(&[&id.to_string(), "assets"], MAX_PAGES_OF_ASSETS).await?
            }
            None => Vec::new(),
        };
        let assets = assets.into_iter().map(|asset| (asset.name.clone(), asset)).collect();
        Ok(known.insert(Arc::new(Listing { started, description, assets })).clone())
    }

    async fn find(&self) -> Result<Option<Description>, StorageErrorKind> {
        let path = ["tags", &self.tag];
        let published = self.api.retry().run(|| self.api.call(Method::GET, &path, None)).await;
        if let Some(answer) = optional(published.map_err(Into::into))? {
            return answer.json();
        }
        // Only a token sees drafts.
        let pages = if self.api.token.is_some() { MAX_PAGES_OF_RELEASES } else { 0 };
        let all = self.api.list::<Description>(&[], pages).await.map_err(Into::into);
        let unseen = "the repository does not exist, or the token may not see it";
        let all = optional(all)?.ok_or(StorageErrorKind::Refused(unseen.into()))?;
        // Two runs can each make a draft of one tag. Both then use the first.
        Ok(all.into_iter().filter(|found| found.tag_name == self.tag).min_by_key(|found| found.id))
    }

    /// Waits for the turn to change the release, or fails if there is no token to do that with.
    pub(super) async fn turn(&self) -> Result<Turn, StorageErrorKind> {
        if self.api.token.is_none() {
            let needed = "writing to GitHub needs a token in GITHUB_TOKEN or GH_TOKEN";
            return Err(StorageErrorKind::Refused(needed.into()));
        }
        Ok(self.pace.turn(self.api.client.network.clone()).await)
    }

    /// The release, which is made if there is none. Fails if it cannot be changed.
    pub(super) async fn open(
        &self,
        turn: &mut Turn,
        as_draft: bool,
    ) -> Result<Description, StorageErrorKind> {
        let (mut retry, mut listing) = (self.api.retry(), self.recent().await?);
        let body = json!({
            "tag_name": self.tag, "name": self.tag, "body": OUR_DRAFT, "draft": as_draft, "make_latest": "false",
        });
        if listing.description.is_none() {
            listing = self.fresh().await?;
        }
        loop {
            match &listing.description {
                Some(found) if found.immutable => {
                    return Err(StorageErrorKind::Refused(IMMUTABLE.into()));
                }
                Some(found) => return Ok(found.clone()),
                None => turn.spend(1).await,
            }
            let made = self.api.call(Method::POST, &[], Some(&body)).await;
            // Another run may have been first, and a call whose answer was lost may have worked.
            listing = self.fresh().await?;
            match made {
                _ if listing.description.is_some() => {}
                Ok(answer) => return self.adopt(answer.json()?).await,
                Err(error) if error.has_status(&[404]) => {
                    let cause = "the token may not make a release; it needs `contents: write`";
                    return Err(StorageErrorKind::Refused(cause.into()));
                }
                Err(error) => retry.after(error).await?,
            }
        }
    }

    /// Takes GitHub's word for a release that its lists do not show yet.
    async fn adopt(&self, made: Description) -> Result<Description, StorageErrorKind> {
        self.amend(|listing| listing.description = Some(made.clone())).await;
        Ok(made)
    }

    /// Publishes the release if it is a draft that we made.
    pub(super) async fn publish(&self) -> Result<(), StorageErrorKind> {
        let is_ours = |found: &Description| found.draft && found.body.as_deref() == Some(OUR_DRAFT);
        let Some(draft) = self.recent().await?.description.clone().filter(is_ours) else {
            return Ok(());
        };
        let mut turn = self.turn().await?;
        turn.spend(1).await;
        let (id, body) = (draft.id.to_string(), json!({"draft": false, "make_latest": "false"}));
        let path = [id.as_str()];
        self.api.retry().run(|| self.api.call(Method::PATCH, &path, Some(&body))).await?;
        self.known.is_hidden.store(false, Relaxed);
        self.forget().await;
        Ok(())
    }

    /// One attempt to rename an asset. The caller has spent the call.
    pub(super) async fn rename(&self, asset: &Asset, name: &str) -> Result<(), RequestError> {
        let (id, body) = (asset.id.to_string(), json!({"name": name}));
        self.api.call(Method::PATCH, &["assets", &id], Some(&body)).await?;
        self.note(Asset { name: name.into(), ..asset.clone() }).await;
        Ok(())
    }

    pub(super) async fn delete(
        &self,
        turn: &mut Turn,
        asset: &Asset,
    ) -> Result<(), StorageErrorKind> {
        turn.spend(1).await;
        let id = asset.id.to_string();
        let path = ["assets", &id];
        let deleted = self.api.retry().run(|| self.api.call(Method::DELETE, &path, None)).await;
        optional(deleted.map_err(Into::into))?;
        self.amend(|listing| listing.assets.retain(|_, other| other.id != asset.id)).await;
        Ok(())
    }

    /// Remembers an asset that we have uploaded or renamed.
    pub(super) async fn note(&self, asset: Asset) {
        let enter = |listing: &mut Listing| {
            listing.assets.retain(|_, other| other.id != asset.id);
            listing.assets.insert(asset.name.clone(), asset);
        };
        self.amend(enter).await;
    }

    async fn amend(&self, change: impl FnOnce(&mut Listing)) {
        if let Some(listing) = self.known.listing.lock().await.as_mut() {
            change(Arc::make_mut(listing));
        }
    }
}
