//! How sources are read, where their own files do not settle it.

use std::fmt;

use serde::{Deserialize, Serialize};

/// Which way a tileset counts its rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Scheme {
    /// From the north, as PMTiles and most web maps do.
    Xyz,
    /// From the south, as MBTiles does.
    Tms,
}

impl Scheme {
    /// From `xyz` or `tms`, in any case.
    pub fn from_name(name: &str) -> Option<Self> {
        [Self::Xyz, Self::Tms]
            .into_iter()
            .find(|known| name.trim().eq_ignore_ascii_case(&known.to_string()))
    }
}

impl fmt::Display for Scheme {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Xyz => "xyz",
            Self::Tms => "tms",
        })
    }
}

/// How to read sources. The default weighs the evidence for their rows, and leaves tiles as they are.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct ReadOptions {
    /// Which way the rows of MBTiles files and folders count.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scheme: Option<Scheme>,
    /// Whether vector tiles at one address are joined. The first source that has a layer wins it.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub merge_layers: bool,
    /// The vector layers to keep, or none for all.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub layers: Vec<String>,
    /// The vector layers to drop.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub exclude_layers: Vec<String>,
}

impl ReadOptions {
    /// The layers that are named, whether to be kept or dropped.
    #[doc(hidden)]
    pub fn named_layers(&self) -> impl Iterator<Item = &String> {
        self.layers.iter().chain(&self.exclude_layers)
    }

    /// Whether the vector layer of this name is kept.
    #[doc(hidden)]
    pub fn keeps(&self, layer: &str) -> bool {
        let is_among = |names: &[String]| names.iter().any(|name| name == layer);
        (self.layers.is_empty() || is_among(&self.layers)) && !is_among(&self.exclude_layers)
    }
}
