//! The documents that are published beside a manifest.

use smalti_manifest::Mosaic;
use smalti_source::{Source, Target};
use smalti_storage::{Location, Storage};

use super::output::Output;
use crate::Error;
use crate::export::{self, Export, ExportOptions, Inventory};

/// Writes the documents that a manifest says go with it.
pub(crate) async fn emit_documents(output: &Output, published: &Mosaic) -> Result<(), Error> {
    let provenance = published.provenance.clone().unwrap_or_default();
    let kinds: Vec<_> = provenance.emit.iter().filter_map(|name| Export::from_name(name)).collect();
    if kinds.is_empty() {
        return Ok(());
    }
    let (storage, names) = (&output.storage, output.names());
    let source = Source::from_target(Target::open(storage, &output.location).await?).await?;
    let inventory = Inventory::take(&source).await?;
    let options = ExportOptions { dialect: provenance.dialect, tiles: None };
    for kind in kinds {
        let location = names.locate(&format!("{}.{}.json", names.stem(), kind.name()))?;
        let document = export::write(&source, &inventory, kind, &options).await?;
        replace(storage, &location, document).await?;
    }
    Ok(())
}

async fn replace(storage: &Storage, location: &Location, document: String) -> Result<(), Error> {
    let found = storage.read_document(location, Mosaic::MAX_BYTES).await?;
    if found.as_ref().is_none_or(|found| found.bytes != document) {
        storage.swap(location, found.as_ref(), document.into()).await?;
    }
    Ok(())
}
