//! Reading a tile's address from a path.

use smalti_archive::{Face, TileCoord, TileType};
use smalti_source::Tileset;

use crate::error::HttpError;

/// The tile at `/{z}/{x}/{y}.{ext}`, or on the S2 cube at `/{face}/{z}/{x}/{y}.{ext}`.
pub(crate) fn parse(path: &str, tileset: &Tileset) -> Result<(Face, TileCoord), HttpError> {
    let segments: Vec<_> = path.split('/').skip(1).collect();
    let (face, [z, x, last]) = match (tileset.is_s2, &segments[..]) {
        (false, &[z, x, last]) => (Face::MERCATOR, [z, x, last]),
        (true, &[face, z, x, last]) => {
            let face = number(face).and_then(Face::of_cube);
            (face.ok_or(HttpError::Malformed("a face is 0 to 5"))?, [z, x, last])
        }
        (false, [_, _, _, _]) => return Err(HttpError::Malformed("expected /{z}/{x}/{y}.{ext}")),
        (true, [_, _, _]) => {
            return Err(HttpError::Malformed("expected /{face}/{z}/{x}/{y}.{ext}"));
        }
        _ => return Err(HttpError::NotFound("there is nothing at this path")),
    };
    let (y, extension) = last.split_once('.').map_or((last, None), |(y, rest)| (y, Some(rest)));
    if extension.is_some_and(|extension| !suits(extension, tileset.tile_type)) {
        return Err(HttpError::Malformed("the extension is not that of these tiles"));
    }
    let tile = || TileCoord::new(number(z)?, number(x)?, number(y)?);
    Ok((face, tile().ok_or(HttpError::Malformed("z, x and y must be numbers on the grid"))?))
}

fn number<T: std::str::FromStr>(text: &str) -> Option<T> {
    text.parse().ok().filter(|_| !text.starts_with('+'))
}

fn suits(extension: &str, tile_type: TileType) -> bool {
    let format = match extension {
        "pbf" => "mvt",
        "jpeg" => "jpg",
        other => other,
    };
    tile_type.format().is_none_or(|own| own == format)
}
