//! What the repository holds.

use std::collections::VecDeque;
use std::time::Instant;

use bytes::Bytes;

/// Something that goes wrong with an upload.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mishap {
    /// It works.
    None,
    /// The answer is 502, and an empty asset holds the name.
    Starter,
    /// The answer is 502, although the asset is whole.
    LostReply,
    /// The answer is 502, and the asset has the right size but other bytes.
    Garbled,
    /// The answer is 403 with `Retry-After`.
    SecondaryLimit,
    /// The answer is 403 with the time of the limit's reset.
    PrimaryLimit,
}

pub(super) struct Release {
    pub(super) id: usize,
    pub(super) tag: String,
    pub(super) is_draft: bool,
    pub(super) body: String,
}

pub(super) struct Asset {
    pub(super) id: usize,
    pub(super) release: usize,
    pub(super) name: String,
    /// A `starter` has none.
    pub(super) content: Option<Bytes>,
    pub(super) digest: Option<String>,
}

#[derive(Default)]
pub(super) struct State {
    /// Of the API, and of the host of signed URLs.
    pub(super) origins: [String; 2],
    pub(super) is_private: bool,
    pub(super) is_immutable: bool,
    pub(super) releases: Vec<Release>,
    pub(super) assets: Vec<Asset>,
    pub(super) mishaps: VecDeque<Mishap>,
    pub(super) signing_key: usize,
    pub(super) quiet_until: Option<Instant>,
    pub(super) offences: Vec<String>,
    last_id: usize,
}

impl State {
    pub(super) fn create(&mut self, tag: &str, is_draft: bool, body: &str) -> usize {
        self.last_id += 1;
        self.releases.push(Release {
            id: self.last_id,
            tag: tag.into(),
            is_draft,
            body: body.into(),
        });
        self.last_id
    }

    pub(super) fn store(&mut self, release: usize, name: &str, content: Option<Bytes>) -> usize {
        self.last_id += 1;
        let digest = content.as_ref().map(|content| {
            let digest = ring::digest::digest(&ring::digest::SHA256, content);
            let hex: Vec<_> = digest.as_ref().iter().map(|byte| format!("{byte:02x}")).collect();
            format!("sha256:{}", hex.concat())
        });
        self.assets.push(Asset { id: self.last_id, release, name: name.into(), content, digest });
        self.last_id
    }

    pub(super) fn release_of(&self, tag: &str) -> Option<usize> {
        self.releases.iter().find(|release| release.tag == tag).map(|release| release.id)
    }

    pub(super) fn published(&self, tag: &str) -> Option<&Release> {
        self.releases.iter().find(|release| release.tag == tag && !release.is_draft)
    }

    pub(super) fn named(&self, release: usize, name: &str) -> Option<&Asset> {
        self.assets.iter().find(|asset| asset.release == release && asset.name == name)
    }

    pub(super) fn asset_of(&mut self, tag: &str, name: &str) -> &mut Asset {
        let release = self.release_of(tag);
        let found = self
            .assets
            .iter_mut()
            .find(|asset| Some(asset.release) == release && asset.name == name);
        found.unwrap_or_else(|| panic!("{tag} has no {name}"))
    }

    pub(super) fn is_frozen(&self, release: usize) -> bool {
        self.is_immutable
            && self.releases.iter().any(|other| other.id == release && !other.is_draft)
    }
}
