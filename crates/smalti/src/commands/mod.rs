mod show;
mod slice;
mod tile;
mod verify;

use clap::Subcommand;
use smalti_engine::Storage;

use crate::failure::Failure;

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Cut a tileset into slices under a size limit, and publish their manifest
    Slice(slice::Args),
    /// Check an archive or a mosaic, and name each fault
    Verify(verify::Args),
    /// Describe an archive or a mosaic
    Show(show::Args),
    /// Write one tile to standard output, as it is stored
    Tile(tile::Args),
}

impl Command {
    pub(crate) async fn run(self, storage: &Storage) -> Result<(), Failure> {
        match self {
            Self::Slice(args) => slice::run(args, storage).await,
            Self::Verify(args) => verify::run(args, storage).await,
            Self::Show(args) => show::run(args, storage).await,
            Self::Tile(args) => tile::run(args, storage).await,
        }
    }
}
