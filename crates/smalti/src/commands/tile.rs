use smalti_archive::TileCoord;
use smalti_engine::Storage;
use smalti_source::Target;

use crate::args::TargetArgs;
use crate::failure::Failure;
use crate::output;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    target: TargetArgs,
    /// The zoom
    z: u8,
    /// The column, from the west
    x: u32,
    /// The row, from the north
    y: u32,
}

pub(crate) async fn run(Args { target, z, x, y }: Args, storage: &Storage) -> Result<(), Failure> {
    let tile = TileCoord::new(z, x, y)
        .ok_or_else(|| Failure::Usage(format!("tile {z}/{x}/{y} is off the grid")))?;
    match Target::open(&storage.anonymous(target.anonymous), &target.location)
        .await?
        .tile(tile)
        .await?
    {
        Some(bytes) => output::bytes(&bytes),
        None => Err(Failure::Failed(format!("{}: there is no tile {tile}", target.location))),
    }
}
