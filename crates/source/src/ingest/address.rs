use smalti_archive::TileCoord;
use smalti_manifest::Scheme;

/// The tile at a zoom, column and row, unless that is off the grid. TMS counts rows from the south.
#[inline]
pub(super) fn address([zoom, x, y]: [i64; 3], scheme: Scheme) -> Option<TileCoord> {
    let tile = TileCoord::new(zoom.try_into().ok()?, x.try_into().ok()?, y.try_into().ok()?)?;
    Some(if scheme == Scheme::Tms { tile.flipped() } else { tile })
}
