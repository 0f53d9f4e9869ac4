/// Why bytes are not a valid archive. The caller adds which file, and which part of it.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum FormatError {
    /// The magic number is missing.
    #[error("not a PMTiles archive")]
    NotAnArchive,
    /// The magic number is followed by a version that does not exist yet.
    #[error("PMTiles version {0} is not supported")]
    Version(u8),
    /// The bytes end in the middle of a structure.
    #[error("it is truncated")]
    Truncated,
    /// The header names a compression that the specification does not have.
    #[error("compression {0} is not one that PMTiles defines")]
    UnknownCompression(u8),
    /// A compressor or decompressor failed.
    #[error("it is not valid {compression}: {cause}")]
    Codec {
        /// The compression that was expected.
        compression: crate::Compression,
        /// What the codec reported.
        cause: std::io::Error,
    },
    /// The bytes, once decompressed, pass one of the [`limits`](crate::limits).
    #[error("it is larger than the limit of {0} bytes")]
    TooLarge(usize),
    /// A directory declares more entries than the limit.
    #[error("it declares {0} entries, over the limit of {max}", max = crate::limits::MAX_DIRECTORY_ENTRIES)]
    TooManyEntries(u64),
    /// A directory's numbers contradict each other.
    #[error("it is corrupt: {0}")]
    Corrupt(&'static str),
}
