//! Changes that a user makes to metadata.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use smalti_archive::Bounds;

use crate::metadata::{TEXT_KEYS, check_depth};
use crate::{Metadata, View};

/// The tiles alone decide these.
const DERIVED_KEYS: [&str; 3] = ["format", "minzoom", "maxzoom"];

/// Keys to set in a tileset's metadata, and keys to remove.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct MetadataEdits {
    /// Keys and their values. A value that is JSON is stored as such, unless its key must be text.
    pub set: Vec<(String, String)>,
    /// The keys to remove.
    pub unset: Vec<String>,
}

impl MetadataEdits {
    /// Says what is wrong with them, if anything is.
    #[doc(hidden)]
    pub fn validate(&self) -> Result<(), String> {
        let mut keys = self.set.iter().map(|(key, _)| key).chain(&self.unset);
        if let Some(key) = keys.find(|key| key.is_empty() || DERIVED_KEYS.contains(&key.as_str())) {
            return Err(format!(
                "the metadata key {key:?} cannot be set or unset; the tiles decide format, minzoom and maxzoom"
            ));
        }
        let mut edited = Metadata::default();
        edited.edit(self);
        for (key, value) in &edited.0 {
            let expected = match key.as_str() {
                _ if self.unset.contains(key) => "either set or unset",
                "bounds" if !edited.bounds().is_some_and(Bounds::is_valid) => {
                    "west,south,east,north in degrees"
                }
                "center"
                    if !edited
                        .center()
                        .is_some_and(|at| Bounds::GLOBE.contains(at.lon, at.lat)) =>
                {
                    "longitude,latitude,zoom"
                }
                "vector_layers" if !value.is_array() => "a JSON array",
                _ if check_depth(value).is_err() => "less deeply nested",
                _ => continue,
            };
            return Err(format!("the metadata key {key:?} must be {expected}"));
        }
        Ok(())
    }

    /// A warning if they set a centre that a tileset with this view cannot have.
    #[doc(hidden)]
    pub fn overruled_in(&self, view: &View) -> Option<String> {
        let mut edited = Metadata::default();
        edited.edit(self);
        let ([lon, lat], zoom) =
            ([view.center.lon, view.center.lat].map(|e7| f64::from(e7) / 1e7), view.center.zoom);
        (edited.center()? != view.center).then(|| {
            format!("the center that was set is off the tiles or their zooms, so it is {lon},{lat},{zoom}")
        })
    }
}

impl Metadata {
    /// Removes and sets keys.
    pub fn edit(&mut self, edits: &MetadataEdits) {
        self.0.retain(|key, _| !edits.unset.contains(key));
        for (key, text) in &edits.set {
            let json =
                serde_json::from_str(text).ok().filter(|_| !TEXT_KEYS.contains(&key.as_str()));
            self.set(key, json.unwrap_or_else(|| Value::from(text.as_str())));
        }
    }
}
