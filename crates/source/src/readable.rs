//! The tilesets that single tiles can be read from.

use std::path::PathBuf;

use smalti_manifest::Scheme;
use smalti_storage::{Location, Storage};

use crate::combine::Contexts;
use crate::ingest::{Mbtiles, MbtilesFile};
use crate::target::is_sqlite;
use crate::{SourceError, Target};

/// What `serve`, `show` and `tile` read.
pub enum Readable {
    /// An archive or a mosaic.
    Target(Box<Target>),
    /// An MBTiles file.
    Mbtiles(Box<MbtilesFile>),
}

/// How to open an MBTiles file.
#[derive(Clone, Debug)]
pub struct MbtilesOptions {
    /// Which way its rows count, if the user has said so.
    pub scheme: Option<Scheme>,
    /// The local folder in which to make scratch space.
    pub scratch: PathBuf,
}

impl Readable {
    /// Tells the kind by the content.
    pub async fn open(
        storage: &Storage,
        location: &Location,
        options: &MbtilesOptions,
    ) -> Result<Self, SourceError> {
        let object = storage.open(location).await?;
        if !is_sqlite(object.start()) {
            return Ok(Self::Target(Target::from_object(storage, object).await?.into()));
        }
        let file = Mbtiles::find(storage, object).await?;
        let context = Contexts::new(storage, &options.scratch).of(location)?;
        Ok(Self::Mbtiles(Box::pin(MbtilesFile::open(file, options.scheme, context)).await?.into()))
    }
}
