//! A stand-in for one repository's releases, after GitHub's documentation and its users' reports.

mod api;
mod state;

use std::sync::{Arc, Mutex, MutexGuard};

use axum::body::Body;
use bytes::Bytes;
use hyper::http::request::Parts;
use hyper::{Request, Response, StatusCode};

pub use self::state::Mishap;
use self::state::State;
use super::{Listener, Traffic, bodiless};

/// The API with its download URLs, and the other host that those lead to.
pub struct GitHub {
    api: Listener,
    blobs: Listener,
    state: Arc<Mutex<State>>,
}

impl GitHub {
    /// The only token that it knows.
    pub const TOKEN: &str = "dummy-github-token";
    /// The only repository.
    pub const REPOSITORY: &str = "owner/maps";

    /// A public repository with no release.
    pub fn start() -> Self {
        let state = Arc::<Mutex<State>>::default();
        let serve = |answer: fn(&mut State, &Parts, Bytes) -> Response<Body>| {
            let state = Arc::clone(&state);
            Listener::start(move |request: Request<Body>| {
                let state = Arc::clone(&state);
                async move {
                    let (head, body) = request.into_parts();
                    match axum::body::to_bytes(body, usize::MAX).await {
                        Ok(body) => answer(&mut state.lock().unwrap(), &head, body),
                        Err(_) => bodiless(StatusCode::BAD_REQUEST),
                    }
                }
            })
        };
        let (api, blobs) = (serve(api::answer), serve(|state, head, _| api::blob(state, head)));
        let github = Self { api, blobs, state };
        github.state().origins = [&github.api, &github.blobs].map(|host| host.origin.clone());
        github
    }

    /// A repository that only the token can see.
    pub fn private() -> Self {
        let github = Self::start();
        github.state().is_private = true;
        github
    }

    /// A repository whose releases take no change once they are published.
    pub fn immutable() -> Self {
        let github = Self::start();
        github.state().is_immutable = true;
        github
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    /// The value of `GITHUB_SERVER_URL`.
    pub fn url(&self) -> String {
        self.api.origin.clone()
    }

    /// The value of `GITHUB_API_URL`.
    pub fn api_url(&self) -> String {
        format!("{}/api/v3", self.api.origin)
    }

    /// The variables that lead a client here.
    pub fn settings(&self) -> Vec<(&'static str, String)> {
        let token = ("GITHUB_TOKEN", Self::TOKEN.into());
        vec![("GITHUB_API_URL", self.api_url()), ("GITHUB_SERVER_URL", self.url()), token]
    }

    /// What clients have asked of the API and the download URLs, and the faults in store for them.
    pub fn traffic(&self) -> &Traffic {
        &self.api.traffic
    }

    /// Makes the next uploads go wrong in these ways.
    pub fn befall(&self, mishaps: &[Mishap]) {
        self.state().mishaps.extend(mishaps);
    }

    /// Makes every signed URL so far answer 618.
    pub fn expire_signed_urls(&self) {
        self.state().signing_key += 1;
    }

    /// What clients have done that GitHub forbids, or that would leak the token.
    pub fn offences(&self) -> Vec<String> {
        self.state().offences.clone()
    }

    /// Makes a draft, as a person would.
    pub fn draft(&self, tag: &str) {
        self.state().create(tag, true, "Notes");
    }

    /// Whether each release of a tag is a draft.
    pub fn drafts(&self, tag: &str) -> Vec<bool> {
        self.state()
            .releases
            .iter()
            .filter(|release| release.tag == tag)
            .map(|release| release.is_draft)
            .collect()
    }

    /// Creates or replaces an asset, and its release if need be.
    pub fn put(&self, tag: &str, name: &str, content: Bytes) {
        let mut state = self.state();
        let release = state.release_of(tag).unwrap_or_else(|| state.create(tag, false, ""));
        state.assets.retain(|asset| (asset.release, &*asset.name) != (release, name));
        state.store(release, name, Some(content));
    }

    /// The content of an asset.
    pub fn read(&self, tag: &str, name: &str) -> Bytes {
        self.state().asset_of(tag, name).content.clone().expect("a whole asset")
    }

    /// Renames an asset.
    pub fn rename(&self, tag: &str, from: &str, to: &str) {
        self.state().asset_of(tag, from).name = to.into();
    }

    /// Deletes an asset.
    pub fn remove(&self, tag: &str, name: &str) {
        let mut state = self.state();
        let id = state.asset_of(tag, name).id;
        state.assets.retain(|asset| asset.id != id);
    }

    /// The sorted names of a release's assets, stubs included.
    pub fn names(&self, tag: &str) -> Vec<String> {
        let state = self.state();
        let own = state.assets.iter().filter(|asset| Some(asset.release) == state.release_of(tag));
        let mut names: Vec<_> = own.map(|asset| asset.name.clone()).collect();
        names.sort();
        names
    }
}
