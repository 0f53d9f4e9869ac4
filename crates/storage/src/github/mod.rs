//! The assets of GitHub's releases.
//!
//! A release is a flat folder in which nothing is overwritten and no call takes a condition. Its API
//! allows few calls, so public assets are read by their download URLs, and listings are remembered.

mod api;
mod backend;
mod names;
mod pace;
mod release;
mod settings;
mod swap;
mod transfer;
mod writer;

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use self::api::Api;
use self::backend::AssetBackend;
use self::pace::Pace;
use self::release::{Known, Release};
use self::settings::Settings;
use crate::backend::Context;
use crate::error::StorageErrorKind;
use crate::network::Patience;
use crate::web::Web;

/// The owner, repository and tag, and whether they were read without the token.
type ReleaseKey = (Vec<String>, bool);

/// Makes a backend for each asset. The backends share what they know of a release, and one pace.
pub(crate) struct GitHub {
    settings: Result<Settings, String>,
    pace: Pace,
    known: Mutex<HashMap<ReleaseKey, Arc<Known>>>,
}

impl GitHub {
    pub(crate) fn new(variables: &[(String, String)]) -> Self {
        Self { settings: Settings::new(variables), pace: Pace::default(), known: Mutex::default() }
    }

    pub(crate) fn asset(
        &self,
        parts: &[String],
        anonymous: bool,
        web: &Web,
        context: Arc<Context>,
        patience: Patience,
    ) -> Result<AssetBackend, StorageErrorKind> {
        let [owner, repository, tag, name @ ..] = parts else {
            return Err(StorageErrorKind::Refused("expected github://OWNER/REPO/TAG/NAME".into()));
        };
        let settings = self.settings.clone().map_err(StorageErrorKind::Refused)?;
        let mut known = self.known.lock().unwrap_or_else(PoisonError::into_inner);
        let releases = [owner, repository, "releases"];
        let release = Release {
            api: Api {
                client: web.client(&context, patience)?,
                patience,
                releases: api::under(&api::under(&settings.api, &["repos"]), &releases),
                token: settings.token.filter(|_| !anonymous),
            },
            tag: tag.clone(),
            known: known.entry((parts[..3].to_vec(), anonymous)).or_default().clone(),
            pace: self.pace.clone(),
        };
        let downloads = (settings.server.as_ref())
            .map(|server| api::under(&api::under(server, &releases), &["download", tag]));
        Ok(AssetBackend::new(release, name.concat(), downloads, context))
    }
}
