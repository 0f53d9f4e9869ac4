//! What an archive may ask of a reader. Anything larger is refused before it is held in memory.

/// The deepest zoom whose tile ids fit in 64 bits.
pub const MAX_ZOOM: u8 = 31;

/// Bytes in one directory, compressed or not.
pub const MAX_DIRECTORY_BYTES: usize = 32 << 20;

/// Entries in one directory.
pub const MAX_DIRECTORY_ENTRIES: usize = 1 << 22;

/// Levels of directories, the root included.
pub const MAX_DEPTH: usize = 16;

/// Bytes of JSON metadata, compressed or not.
pub const MAX_METADATA_BYTES: usize = 16 << 20;

/// Clients fetch this many bytes first, and expect the header and the root among them.
pub const ROOT_WINDOW: usize = 16_384;

/// Clients of S2-PMTiles fetch this many, and expect all six roots and the metadata among them.
pub const S2_ROOT_WINDOW: usize = 98_304;
