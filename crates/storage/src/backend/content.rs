/// What an upload holds, which decides its media type and how long caches may keep it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Content {
    /// An archive whose name will never mean other bytes.
    Slice,
    /// Any other archive.
    Archive,
    /// An MBTiles file.
    Database,
}

impl Content {
    pub(crate) fn media_type(self) -> &'static str {
        match self {
            Self::Slice | Self::Archive => "application/vnd.pmtiles",
            Self::Database => "application/vnd.sqlite3",
        }
    }

    pub(crate) fn cache_control(self) -> Option<&'static str> {
        (self == Self::Slice).then_some("public, max-age=31536000, immutable")
    }
}
