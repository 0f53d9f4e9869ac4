//! Ingest: turning tiles that come in any order and any form into a scratch PMTiles archive.
//!
//! A reader for each format sends [`Batch`]es to a thread that converts, deduplicates and spools
//! them. After that the rest of smalti sees an archive like any other.

mod address;
mod appender;
mod batch;
mod census;
mod context;
mod describe;
mod diagnostics;
mod folder;
mod format;
mod index;
mod indexer;
mod layers;
mod legacy;
mod mbtiles;
mod mbtiles_file;
mod pipeline;
mod rewrite;
mod rows;
mod seen;
mod sorter;
mod spool;
mod sqlite;
mod sqlite_index;
mod tile_map_resource;
mod transparent;

pub use self::batch::Batch;
pub(crate) use self::context::IngestContext;
pub(crate) use self::folder::Folder;
pub(crate) use self::layers::edit_layers;
pub(crate) use self::legacy::legacy;
pub(crate) use self::mbtiles::Mbtiles;
pub use self::mbtiles_file::MbtilesFile;
pub use self::rewrite::Rewrite;
pub(crate) use self::rewrite::rewrite;
