//! The Hilbert curve that orders the tiles of one zoom.

/// How the curve is mirrored inside a square. The two mirrorings commute, so they compose by XOR.
pub(crate) type Turn = u8;
const TRANSPOSED: Turn = 1;
const REVERSED: Turn = 2;

/// The quadrants in the order of the unmirrored curve, and how it turns inside each.
pub(crate) const QUADRANTS: [(u32, u32, Turn); 4] =
    [(0, 0, TRANSPOSED), (0, 1, 0), (1, 1, 0), (1, 0, TRANSPOSED | REVERSED)];

#[inline]
pub(crate) fn mirror(turn: Turn, x: u32, y: u32) -> (u32, u32) {
    let (x, y) = if turn & TRANSPOSED == 0 { (x, y) } else { (y, x) };
    if turn & REVERSED == 0 { (x, y) } else { (x ^ 1, y ^ 1) }
}

/// How far along the curve a column and row are.
#[inline]
pub(crate) fn index(zoom: u8, x: u32, y: u32) -> u64 {
    let (mut index, mut turn) = (0, 0);
    for level in (0..zoom).rev() {
        let (x, y) = mirror(turn, x >> level & 1, y >> level & 1);
        let step = (3 * x) ^ y;
        index = index << 2 | u64::from(step);
        turn ^= QUADRANTS[step as usize].2;
    }
    index
}

/// The column and row that are `index` steps along the curve.
pub(crate) fn position(zoom: u8, index: u64) -> (u32, u32) {
    let (mut column, mut row, mut turn) = (0, 0, 0);
    for level in (0..zoom).rev() {
        let (x, y, inner_turn) = QUADRANTS[(index >> (2 * level) & 3) as usize];
        let (x, y) = mirror(turn, x, y);
        (column, row, turn) = (column << 1 | x, row << 1 | y, turn ^ inner_turn);
    }
    (column, row)
}
