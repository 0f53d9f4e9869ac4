use std::fmt;

use serde::{Deserialize, Serialize};

/// How directories, metadata or tiles are compressed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Compression {
    /// The writer did not say. Such bytes are taken as they are.
    #[default]
    Unknown = 0,
    /// Not compressed.
    None = 1,
    /// Gzip, which every reader decodes.
    Gzip = 2,
    /// Brotli.
    Brotli = 3,
    /// Zstandard.
    Zstd = 4,
}

impl Compression {
    /// From the name that it prints as.
    pub fn from_name(name: &str) -> Option<Self> {
        [Self::None, Self::Gzip, Self::Brotli, Self::Zstd]
            .into_iter()
            .find(|known| known.to_string() == name)
    }

    /// Whether bytes start with gzip's magic number.
    pub fn is_gzip(start: &[u8]) -> bool {
        start.starts_with(&[0x1f, 0x8b])
    }

    /// Its number in a header.
    pub fn code(self) -> u8 {
        self as u8
    }
}

impl fmt::Display for Compression {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Unknown => "unknown",
            Self::None => "none",
            Self::Gzip => "gzip",
            Self::Brotli => "brotli",
            Self::Zstd => "zstd",
        })
    }
}
