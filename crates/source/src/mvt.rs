//! As much of a vector tile's protobuf as tells its layers apart and names their fields.

use std::collections::BTreeMap;

const LAYER: u64 = 3;
const NAME: u64 = 1;
const FEATURE: u64 = 2;
const KEY: u64 = 3;
const VALUE: u64 = 4;
const TAGS: u64 = 2;
/// A tile with more layers, or a layer with more keys or values, is taken to be no vector tile.
const MAX_ITEMS: usize = 1 << 20;

/// One layer of a vector tile.
pub(crate) struct VectorLayer<'a> {
    pub(crate) name: &'a str,
    /// Its field in the tile, with key and length. Such fields end to end are a tile again.
    pub(crate) encoded: &'a [u8],
    body: &'a [u8],
}

/// The layers of a plain tile, unless it is no well-formed vector tile.
pub(crate) fn layers(tile: &[u8]) -> Option<Vec<VectorLayer<'_>>> {
    let (mut fields, mut layers) = (Fields(tile), Vec::new());
    for Field { encoded, body, .. } in
        fields.by_ref().filter(|field| field.number == LAYER).take(MAX_ITEMS)
    {
        let name = str::from_utf8(bodies(body, NAME).next()?).ok()?;
        layers.push(VectorLayer { name, encoded, body });
    }
    fields.0.is_empty().then_some(layers)
}

impl<'a> VectorLayer<'a> {
    /// The attributes of its features, each with the type that TileJSON gives its first value.
    pub(crate) fn fields(&self) -> BTreeMap<&'a str, &'static str> {
        let [keys, values] = [KEY, VALUE]
            .map(|number| bodies(self.body, number).take(MAX_ITEMS).collect::<Vec<_>>());
        let mut found = BTreeMap::new();
        for mut tags in bodies(self.body, FEATURE).flat_map(|feature| bodies(feature, TAGS)) {
            while found.len() < keys.len()
                && let Some((key, value)) = pick(&keys, &mut tags).zip(pick(&values, &mut tags))
            {
                let kind = match Fields(value).next().map(|field| field.number) {
                    Some(2..=6) => "Number",
                    Some(7) => "Boolean",
                    _ => "String",
                };
                str::from_utf8(key).ok().map(|key| found.entry(key).or_insert(kind));
            }
        }
        found
    }
}

/// The item whose index comes next in `indices`.
fn pick<'a>(items: &[&'a [u8]], indices: &mut &[u8]) -> Option<&'a [u8]> {
    items.get(usize::try_from(varint(indices)?).ok()?).copied()
}

fn bodies(message: &[u8], number: u64) -> impl Iterator<Item = &[u8]> {
    Fields(message).filter(move |field| field.number == number).map(|field| field.body)
}

struct Field<'a> {
    number: u64,
    encoded: &'a [u8],
    body: &'a [u8],
}

/// The fields of a message. It stops at a malformed one, with that still unread.
struct Fields<'a>(&'a [u8]);

impl<'a> Iterator for Fields<'a> {
    type Item = Field<'a>;

    fn next(&mut self) -> Option<Field<'a>> {
        let mut rest = self.0;
        let key = varint(&mut rest)?;
        let length = match key & 7 {
            0 => varint(&mut rest).map(|_| 0)?,
            1 => 8,
            2 => usize::try_from(varint(&mut rest)?).ok()?,
            5 => 4,
            _ => return None,
        };
        let (body, rest) = rest.split_at_checked(length)?;
        let encoded = &self.0[..self.0.len() - rest.len()];
        self.0 = rest;
        Some(Field { number: key >> 3, encoded, body })
    }
}

fn varint(bytes: &mut &[u8]) -> Option<u64> {
    let last = bytes.iter().take(10).position(|byte| byte & 0x80 == 0)?;
    let (digits, rest) = bytes.split_at(last + 1);
    *bytes = rest;
    Some(digits.iter().rev().fold(0, |number, digit| number << 7 | u64::from(digit & 0x7f)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn whatever_is_read_of_random_bytes_lies_within_them() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut found = 0;
        for _ in 0..50_000 {
            let alphabet = [0, 1, 2, 3, 0x0a, 0x12, 0x1a, 0x22, 0xff];
            let body: Vec<_> =
                (0..random.u8(..12)).map(|_| random.choice(alphabet).unwrap()).collect();
            let tile = [&[0x1a, body.len().try_into().unwrap()], &body[..]].concat();
            for layer in layers(&tile).into_iter().flatten() {
                assert_eq!(layer.encoded, tile);
                assert!(layer.fields().len() <= body.len());
                found += 1;
            }
        }
        assert!(found > 100, "{found}");
    }
}
