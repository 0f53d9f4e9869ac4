/// The most bytes in one ingested tile, compressed or not.
pub const MAX_TILE_BYTES: usize = 64 << 20;
