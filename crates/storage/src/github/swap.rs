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
    let mut retry = release.api.retry();
    loop {
        // Both renames are paid for at once, so that no wait falls between them.
        turn.spend(2).await;
        let listing = release.fresh().await?;
        let live = listing.live(name).map(|asset| asset.id);
        if live == Some(staged.id) {
            break;
        }
        if live != replaces || !listing.assets.contains_key(&staged.name) {
            release.delete(turn, staged).await?;
            return Err(StorageErrorKind::Conflict);
        }
        match rename_both(release, turn, &listing, name, staged).await {
            Ok(()) => break,
            // A rival has moved meanwhile. The next listing tells who has won.
            Err(error) if is_overtaken(&error) => {
                retry.after(Setback::new("another run is changing the release").into()).await?;
            }
            Err(error) => retry.after(error).await?,
        }
    }
    // The swap stands, and the next run tidies again.
    let _ = tidy(release, turn, name).await;
    Ok(())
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
