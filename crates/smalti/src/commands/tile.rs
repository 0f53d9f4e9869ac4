use std::io::IsTerminal;

use smalti_archive::{Face, TileCoord};
use smalti_engine::{ByteSize, Location, Storage};
use smalti_source::{OutputKind, Readable};

use crate::args::{MbtilesArgs, TargetArgs};
use crate::error::CommandError;
use crate::locations::LocationParser;
use crate::{output, target};

#[derive(clap::Args)]
#[command(mut_args(TargetArgs::described_as(
    "A mosaic or its folder, an archive or an MBTiles file"
)))]
pub(crate) struct Args {
    #[command(flatten)]
    target: TargetArgs,
    /// The zoom, the column from the west and the row from the north, as 3/4/2 or 3 4 2
    #[arg(value_name = "Z/X/Y", required = true, num_args = 1..=3)]
    address: Vec<String>,
    /// The file to write, in place of standard output
    #[arg(short, long, value_name = "FILE", value_parser = LocationParser)]
    output: Option<Location>,
    /// The face, for a tileset on the S2 cube
    #[arg(long, value_name = "F")]
    face: Option<u8>,
    #[command(flatten)]
    mbtiles: MbtilesArgs,
}

pub(crate) async fn run(mut args: Args, storage: &Storage) -> Result<(), CommandError> {
    let tile = parse_address(&args.address.join("/")).map_err(CommandError::Usage)?;
    let opened = target::open(&mut args.target, args.mbtiles, storage).await??;
    let location = &args.target.location;
    let face = match (matches!(&opened, Readable::Target(target) if target.is_s2()), args.face) {
        (true, face) => {
            face.and_then(Face::of_cube).ok_or("its tiles are on the S2 cube: give --face 0 to 5")
        }
        (false, None | Some(0)) => Ok(Face::MERCATOR),
        (false, Some(_)) => Err("its tiles are Web Mercator, which has no faces"),
    };
    let face = face.map_err(|cause| CommandError::Usage(format!("{location}: {cause}")))?;
    let (bytes, label) = match opened {
        Readable::Target(target) => (target.tile(face, tile).await?, face.label(tile)),
        Readable::Mbtiles(file) => {
            output::warn_of(&file.warnings);
            (file.tile(tile).await?, face.label(tile))
        }
    };
    let bytes = bytes
        .ok_or_else(|| CommandError::Failed(format!("{location}: there is no tile {label}")))?;
    let size = ByteSize(bytes.len() as u64);
    match args.output {
        Some(file) if file.to_string() != "-" => {
            Ok(OutputKind::Tile.write(storage, &file, bytes).await?)
        }
        None if std::io::stdout().is_terminal() => output::lines([format!(
            "Tile {label} has {size}. To save it, give -o FILE or redirect the output."
        )]),
        _ => output::bytes(&bytes),
    }
}

/// A leading slash and an extension, as in a URL, do no harm.
fn parse_address(text: &str) -> Result<TileCoord, String> {
    let parts = text.trim_start_matches('/').split('/');
    let number = |(at, part): (usize, &str)| {
        let is_extension = |ending: &str| at == 2 && ending.starts_with(char::is_alphabetic);
        part.split_once('.')
            .filter(|(_, ending)| is_extension(ending))
            .map_or(part, |(y, _)| y)
            .parse()
            .ok()
    };
    let numbers: Option<Vec<u32>> = parts.enumerate().map(number).collect();
    let Some(&[z, x, y]) = numbers.as_deref() else {
        return Err(format!("{text:?} is no tile's address; expected Z/X/Y, such as 3/4/2"));
    };
    let tile = z.try_into().ok().and_then(|z| TileCoord::new(z, x, y));
    tile.ok_or_else(|| format!("tile {z}/{x}/{y} is off the grid"))
}
