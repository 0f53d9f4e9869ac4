//! Giving a name to another asset, with no call that does so in one step.
//!
//! The new asset is uploaded under a name of its own. Then the old one is renamed aside, and the new
//! one is renamed in. Nothing overwrites, so of two rivals only one gets the name. Between the two
//! renames our readers take the asset that is aside, and so a run that dies there has changed nothing.

use super::names;
use super::pace::Turn;
use super::release::{Asset, Listing, Release};
use crate::error::StorageErrorKind;
use crate::network::{RequestError, Setback};

/// Gives `name` to `staged`, if it is still that of the asset with the id `replaces`.
pub(super) async fn swap_in(
    release: &Release,
    turn: &mut Turn,
    name: &str,
    staged: &Asset,
    replaces: Option<u64>,
) -> Result<(), StorageErrorKind> {
    // Both renames are paid for at once, so that no wait of ours falls between them.
    turn.spend(2).await;
    match take_name(release, turn, name, staged, replaces).await {
        Ok(()) => {
            // The swap stands, and the next run tidies again.
            let _ = tidy(release, turn, name).await;
            Ok(())
        }
        Err(StorageErrorKind::Conflict) => Err(StorageErrorKind::Conflict),
        Err(error) => Err(with_what_is_left(release, name, error).await),
    }
}

/// Says so if a swap that failed has left the name with no asset.
async fn with_what_is_left(
    release: &Release,
    name: &str,
    error: StorageErrorKind,
) -> StorageErrorKind {
    let aside = names::aside(name);
    if !release
        .last_seen()
        .await
        .is_some_and(|listing| listing.whole(name).is_none() && listing.whole(&aside).is_some())
    {
        return error;
    }
    let cause = format!(
        "{error}; the earlier file is now {aside}, where only smalti and its Worker find it, \
         so run the command again"
    );
    if error.is_transient() {
        StorageErrorKind::Unavailable(cause)
    } else {
        StorageErrorKind::Refused(cause)
    }
}

async fn take_name(
    release: &Release,
    turn: &mut Turn,
    name: &str,
    staged: &Asset,
    replaces: Option<u64>,
) -> Result<(), StorageErrorKind> {
    let mut retry = release.api.retry();
    loop {
        let listing = release.fresh().await?;
        let live = listing.live(name).map(|asset| asset.id);
        if live == Some(staged.id) {
            return Ok(());
        }
        if live != replaces || !listing.assets.contains_key(&staged.name) {
            release.delete(turn, staged).await?;
            return Err(StorageErrorKind::Conflict);
        }
        match rename_both(release, turn, &listing, name, staged).await {
            Ok(()) => return Ok(()),
            // A rival has moved meanwhile. The next listing tells who has won.
            Err(error) if is_overtaken(&error) => {
                retry.after(Setback::new("another run is changing the release").into()).await?;
            }
            Err(error) => retry.after(error).await?,
        }
    }
}

async fn rename_both(
    release: &Release,
    turn: &mut Turn,
    listing: &Listing,
    name: &str,
    staged: &Asset,
) -> Result<(), RequestError> {
    match listing.assets.get(name) {
        Some(stub) if !stub.is_whole() => release.delete(turn, stub).await?,
        Some(old) => {
            if let Some(older) = listing.assets.get(&names::aside(name)) {
                release.delete(turn, older).await?;
            }
            release.rename(old, &names::aside(name)).await?;
        }
        None => {}
    }
    release.rename(staged, name).await
}

fn is_overtaken(error: &RequestError) -> bool {
    error.has_status(&[404]) || matches!(error, RequestError::Other(StorageErrorKind::Conflict))
}

/// Whether a swap of `name` has left anything that [`tidy`] would deal with.
pub(super) fn is_untidy(listing: &Listing, name: &str) -> bool {
    listing.assets.contains_key(&names::aside(name)) || losers(listing, name).next().is_some()
}

/// The staged assets that can never take `name`, because what they were to replace is gone.
fn losers<'a>(listing: &'a Listing, name: &'a str) -> impl Iterator<Item = &'a Asset> {
    let live = listing.live(name).map(|asset| asset.id);
    listing.assets.values().filter(move |asset| {
        names::before_staged(&asset.name)
            .is_some_and(|(of, replaces)| of == name && replaces != live)
    })
}

/// Puts back the asset that a killed swap left aside, and deletes what finished swaps have left.
pub(super) async fn tidy(
    release: &Release,
    turn: &mut Turn,
    name: &str,
) -> Result<(), StorageErrorKind> {
    let listing = release.recent().await?;
    match listing.assets.get(&names::aside(name)) {
        Some(aside) if listing.whole(name).is_some() => release.delete(turn, aside).await?,
        Some(aside) => {
            turn.spend(1).await;
            match release.api.retry().run(|| release.rename(aside, name)).await {
                // The swap was not dead, and has ended.
                Err(error) if is_overtaken(&error) => release.forget().await,
                other => other?,
            }
        }
        None => {}
    }
    for loser in losers(&listing, name) {
        release.delete(turn, loser).await?;
    }
    Ok(())
}
