use serde_json::{Map, Value};
use smalti_archive::Compression;

use crate::{Checked, Flaw, Mosaic, MosaicJson, S2TileJson, decode_text, encoding_warning, fields};

/// A JSON document that describes tiles but is no manifest of slices.
#[derive(Debug)]
pub enum Document {
    /// An index of assets.
    MosaicJson(Box<Checked<MosaicJson>>),
    /// A tileset's metadata.
    S2TileJson(Box<Checked<S2TileJson>>),
}

impl Document {
    /// The deepest zoom that TileJSON and its relatives allow.
    pub const MAX_ZOOM: u8 = fields::MAX_ZOOM;

    /// Whether a file that starts with these bytes could be one.
    pub fn may_start_with(start: &[u8]) -> bool {
        Compression::is_gzip(start) || Self::starts_as_json(start)
    }

    /// Whether a file that starts with these bytes could be a JSON object, in any encoding.
    pub fn starts_as_json(start: &[u8]) -> bool {
        // Decoding the start of each archive of a large stack would take longer than opening it.
        let is_archive = start.starts_with(b"PM") || start.starts_with(b"S2");
        !is_archive && decode_text(start).trim_start().starts_with('{')
    }

    /// Reads a document, gzipped or not, by its version key or else by a key that only it has.
    pub fn recognize(bytes: &[u8]) -> Option<Self> {
        let compression =
            if Compression::is_gzip(bytes) { Compression::Gzip } else { Compression::None };
        let plain = compression.decompress(bytes, usize::try_from(Mosaic::MAX_BYTES).ok()?).ok()?;
        let object: Map<String, Value> = serde_json::from_str(&decode_text(&plain)).ok()?;
        let has = |key: &str| object.get(key).is_some_and(Value::is_object);
        let misread = encoding_warning("it", &plain).map(|cause| Flaw {
            path: "$".into(),
            cause,
            is_fatal: false,
        });
        if object.contains_key("mosaicjson") || has("tiles") {
            Some(Self::MosaicJson(Box::new(MosaicJson::read(object).with(misread))))
        } else if object.contains_key("s2tilejson")
            || (has("layers") && object.contains_key("extension"))
        {
            Some(Self::S2TileJson(Box::new(S2TileJson::read(object).with(misread))))
        } else {
            None
        }
    }

    /// All that is wrong with it.
    pub fn flaws(&self) -> &[Flaw] {
        match self {
            Self::MosaicJson(checked) => &checked.flaws,
            Self::S2TileJson(checked) => &checked.flaws,
        }
    }
}
