//! Reading and saving a MosaicJSON.

use smalti_archive::Compression;
use smalti_manifest::{Document, Mosaic, MosaicJson};
use smalti_storage::{Location, Storage};

use super::IndexError;

/// The MosaicJSON at a location.
pub async fn read(
    storage: &Storage,
    location: &Location,
    warn: &dyn Fn(&str),
) -> Result<MosaicJson, IndexError> {
    valid_mosaic(smalti_source::read_document(storage, location).await?, location, warn)
}

pub(super) fn valid_mosaic(
    document: Option<Document>,
    location: &Location,
    warn: &dyn Fn(&str),
) -> Result<MosaicJson, IndexError> {
    let Some(Document::MosaicJson(checked)) = document else {
        return Err(IndexError::NotMosaicJson(location.clone()));
    };
    checked
        .into_valid(|flaw| warn(&format!("{location}: {flaw}")))
        .map_err(|cause| IndexError::Invalid(location.clone(), cause))
}

/// A MosaicJSON that was saved.
pub struct Written {
    /// Where it is.
    pub output: Location,
    /// How many assets this run indexed.
    pub assets: u64,
    /// How many quadkeys it has in all.
    pub quadkeys: u64,
    /// Its own version.
    pub version: Option<String>,
}

impl Written {
    pub(super) async fn save(
        storage: &Storage,
        output: Location,
        found: Option<smalti_storage::Document>,
        mosaic: &MosaicJson,
        assets: usize,
    ) -> Result<Self, IndexError> {
        let json = format!("{}\n", mosaic.to_json());
        if json.len() as u64 > Mosaic::MAX_BYTES {
            return Err(smalti_storage::StorageErrorKind::TooLarge(Mosaic::MAX_BYTES)
                .at(&output)
                .into());
        }
        let was_gzipped = found.as_ref().is_some_and(|found| Compression::is_gzip(&found.bytes));
        let compression = if was_gzipped || output.to_string().rsplit('.').next() == Some("gz") {
            Compression::Gzip
        } else {
            Compression::None
        };
        let bytes = compression
            .compress(json.as_bytes())
            .map_err(|error| IndexError::Compression(output.clone(), error))?;
        storage.swap(&output, found.as_ref(), bytes.into()).await?;
        Ok(Self {
            output,
            assets: assets as u64,
            quadkeys: mosaic.tiles.len() as u64,
            version: mosaic.version.clone(),
        })
    }
}
