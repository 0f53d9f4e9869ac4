//! Replacing a document on stores that honour conditional puts, and on those that do not.

use std::sync::PoisonError;

use bytes::Bytes;
use object_store::path::Path as Key;
use object_store::{
    Attribute, Attributes, ObjectStoreExt, PutMode, PutOptions, PutPayload, UpdateVersion,
};

use super::remote::{Action, Remote};
use crate::backend::{Document, Revision, Swaps};
use crate::error::{StorageErrorKind, check_size};
use crate::location::Cloud;
use crate::network::RequestError;

/// How stores say that they have no conditional puts.
const UNSUPPORTED: [u16; 2] = [400, 501];

/// One attempt to read a document.
pub(super) async fn read(remote: &Remote, max_bytes: u64) -> Result<Document, RequestError> {
    let response = remote.store().get(&remote.key).await?;
    check_size(response.meta.size, max_bytes)?;
    let revision =
        Revision { e_tag: response.meta.e_tag.clone(), id: response.meta.version.clone() };
    Ok(Document { bytes: response.bytes().await?, revision: Some(revision) })
}

pub(super) fn known_swaps(remote: &Remote) -> Option<Swaps> {
    *remote.bucket.swaps.lock().unwrap_or_else(PoisonError::into_inner)
}

fn remember(remote: &Remote, swaps: Swaps) -> Swaps {
    *remote.bucket.swaps.lock().unwrap_or_else(PoisonError::into_inner).insert(swaps)
}

/// Puts a file beside a key, on a condition that cannot hold. A sound store writes nothing.
pub(super) async fn probe(beside: &Remote) -> Result<Swaps, StorageErrorKind> {
    // The name starts as our others do, for a policy that allows only those. It is always the same,
    // so that the next probe removes what a killed one left.
    let (key, name) = (beside.key.as_ref(), beside.key.filename().unwrap_or_default());
    let stem = &key[..key.len() - name.len() + name.find('.').unwrap_or(name.len())];
    let key = Key::parse(format!("{stem}.smalti-probe"))
        .map_err(|error| StorageErrorKind::Refused(error.to_string()))?;
    let probe = Remote { key, ..beside.clone() };
    // The task deletes its file even if the caller is dropped.
    let task = beside.context.background.spawn(async move {
        try_conditions(&probe).await.map_err(|error| probe.failed(Action::Write, error))
    });
    Ok(remember(beside, task.await??))
}

async fn try_conditions(probe: &Remote) -> Result<Swaps, RequestError> {
    let put = async |mode: PutMode| {
        let attempt = || probe.put_once(PutPayload::from_static(b"smalti"), mode.clone().into());
        probe.retry().run(attempt).await
    };
    let e_tag = Some(format!("\"{}\"", "0".repeat(32)));
    let impossible = PutMode::Update(UpdateVersion { e_tag, version: Some("1".into()) });
    let swaps = match put(impossible.clone()).await {
        Err(error) if is_unmet(&error) => return Ok(Swaps::Atomic),
        Err(error) if error.has_status(&UNSUPPORTED) => {
            put(PutMode::Overwrite).await?;
            Swaps::Checked
        }
        Err(error) => return Err(error),
        // Some stores look at a condition only where there is an object, as there is now.
        Ok(()) => match (put(impossible).await, put(PutMode::Create).await) {
            (Err(update), Err(create)) if is_unmet(&update) && is_unmet(&create) => Swaps::Atomic,
            _ => Swaps::Checked,
        },
    };
    // Publishing needs no permission to delete.
    if probe.delete().await.is_err() {
        let (network, key) = (&probe.context.network, &probe.key);
        network
            .announce(&format!("warning: {key}: this small test file could not be deleted again"));
    }
    Ok(swaps)
}

fn is_not_implemented(error: &RequestError) -> bool {
    matches!(error, RequestError::Refused(refusal) if refusal.status == 501 || refusal.code.as_deref() == Some("NotImplemented"))
}

/// Whether a put failed because its condition did not hold.
fn is_unmet(error: &RequestError) -> bool {
    let RequestError::Refused(refusal) = error else { return false };
    match refusal.status {
        304 | 412 => true,
        404 => refusal.missing_bucket().is_none(),
        409 => refusal.code.as_deref().is_none_or(|code| code == "BlobAlreadyExists"),
        _ => false,
    }
}

pub(super) async fn swap(
    remote: &Remote,
    expected: Option<&Document>,
    bytes: Bytes,
) -> Result<(), StorageErrorKind> {
    let swaps = match known_swaps(remote) {
        Some(swaps) => swaps,
        None => probe(remote).await?,
    };
    let swap = Swap { remote, expected, bytes };
    let outcome = match swaps {
        Swaps::Atomic => match remote.retry().run(|| swap.conditional()).await {
            // It has one of the two conditions, and lacks the other.
            Err(error) if is_not_implemented(&error) => {
                remember(remote, Swaps::Checked);
                remote.retry().run(|| swap.checked()).await
            }
            other => other,
        },
        Swaps::Checked => remote.retry().run(|| swap.checked()).await,
    };
    outcome.map_err(|error| {
        if is_unmet(&error) {
            StorageErrorKind::Conflict
        } else {
            remote.failed(Action::Write, error)
        }
    })
}

struct Swap<'a> {
    remote: &'a Remote,
    expected: Option<&'a Document>,
    bytes: Bytes,
}

impl Swap<'_> {
    async fn conditional(&self) -> Result<(), RequestError> {
        let Some(Revision { e_tag, id }) = self.expected.and_then(|old| old.revision.as_ref())
        else {
            return self.put(PutMode::Create).await;
        };
        let update = |e_tag: Option<&str>| {
            let (e_tag, version) = (e_tag.map(str::to_owned), id.clone());
            self.put(PutMode::Update(UpdateVersion { e_tag, version }))
        };
        let bare = e_tag.as_deref().map(|tag| tag.trim_start_matches("W/").trim_matches('"'));
        let may_want_bare = self.remote.bucket.cloud == Cloud::S3 && bare != e_tag.as_deref();
        match update(e_tag.as_deref()).await {
            // Some stores match only a bare ETag. It names the same revision, so trying it is safe.
            Err(error) if may_want_bare && error.has_status(&[412]) => match update(bare).await {
                Err(RequestError::Refused(_)) => Err(error),
                other => other,
            },
            other => other,
        }
    }

    /// Every attempt compares again, so that a rival has only the time of one request.
    async fn checked(&self) -> Result<(), RequestError> {
        let expected = self.expected.map(|document| &document.bytes);
        let is_unchanged = match read(self.remote, expected.map_or(0, Bytes::len) as u64).await {
            Ok(found) => Some(&found.bytes) == expected,
            Err(error) if error.has_status(&[404]) => expected.is_none(),
            Err(RequestError::Other(StorageErrorKind::TooLarge(_))) => false,
            Err(error) => return Err(error),
        };
        if !is_unchanged {
            return Err(StorageErrorKind::Conflict.into());
        }
        self.put(PutMode::Overwrite).await
    }

    async fn put(&self, mode: PutMode) -> Result<(), RequestError> {
        let attributes = Attributes::from_iter([
            (Attribute::ContentType, "application/json"),
            (Attribute::CacheControl, "public, max-age=60"),
        ]);
        let options = PutOptions { mode, attributes, ..PutOptions::default() };
        self.remote.put_once(self.bytes.clone().into(), options).await
    }
}
