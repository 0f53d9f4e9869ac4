//! What another process needs to open one source of a stack again.

use serde::{Deserialize, Serialize};
use smalti_storage::Location;

/// An archive or a mosaic in a stack.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Layer {
    /// Where it is read from.
    pub location: Location,
    /// Whether it is an archive that we made by ingest.
    pub is_ingested: bool,
    /// The places in a mosaic's manifest of the slices that are open, unless all are.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub slices: Option<Vec<usize>>,
    /// Which of its tiles count.
    #[serde(default)]
    pub role: Role,
}

/// Which tiles of a [`Layer`] count.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Role {
    /// Those in the scope.
    #[default]
    Selected,
    /// Those that are not removed, since it is the mosaic that is being patched.
    Base,
    /// All, since it was made of a patch and its base.
    Patched,
}
