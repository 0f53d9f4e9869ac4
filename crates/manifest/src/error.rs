/// Why bytes are not a manifest. The caller adds which file.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ManifestError {
    /// The text is not JSON, or a key is missing or mistyped.
    #[error("not a valid mosaic manifest: {0}")]
    Invalid(#[from] serde_path_to_error::Error<serde_json::Error>),
    /// It describes a tileset, but names no slices.
    #[error("not a mosaic manifest: it is TileJSON, which smalti writes but does not read")]
    TileJson,
    /// A version that this release does not know.
    #[error("mosaic manifest version {0} is not supported")]
    Version(u64),
}
