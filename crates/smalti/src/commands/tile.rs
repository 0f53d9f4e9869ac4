use smalti_archive::{Face, TileCoord};
use smalti_engine::Storage;
use smalti_source::Target;

use crate::args::TargetArgs;
use crate::error::CommandError;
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
    /// The face, for a tileset on the S2 cube
    #[arg(long, value_name = "F")]
    face: Option<u8>,
}

pub(crate) async fn run(
    Args { target, z, x, y, face }: Args,
    storage: &Storage,
) -> Result<(), CommandError> {
    let tile = TileCoord::new(z, x, y)
        .ok_or_else(|| CommandError::Usage(format!("tile {z}/{x}/{y} is off the grid")))?;
    let opened = Target::open(&storage.anonymous(target.anonymous), &target.location).await?;
    let face = match (opened.is_s2(), face) {
        (true, face) => {
            face.and_then(Face::of_cube).ok_or("its tiles are on the S2 cube: give --face 0 to 5")
        }
        (false, None | Some(0)) => Ok(Face::MERCATOR),
        (false, Some(_)) => Err("its tiles are Web Mercator, which has no faces"),
    };
    let face =
        face.map_err(|cause| CommandError::Usage(format!("{}: {cause}", target.location)))?;
    match opened.tile(face, tile).await? {
        Some(bytes) => output::bytes(&bytes),
        None => Err(CommandError::Failed(format!(
            "{}: there is no tile {}",
            target.location,
            face.label(tile)
        ))),
    }
}
