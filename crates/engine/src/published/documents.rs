//! The documents that are published beside a manifest.

use smalti_manifest::Mosaic;
use smalti_source::{Source, Target};

use super::output::Output;
use crate::Error;
use crate::export::{self, Export, ExportOptions, Inventory};

/// Fails if something else is where a document of one of these kinds would go.
pub(crate) async fn ensure_documents_fit(output: &Output, kinds: &[Export]) -> Result<(), Error> {
    for kind in kinds {
        let location = output.names().locate(&output.names().document(kind.name()))?;
        kind.output_kind().find(&output.storage, &location).await?;
    }
    Ok(())
}

/// Writes the documents that a manifest says go with it.
///
/// The manifest is live by now, so a failure is returned as a warning that says so.
pub(crate) async fn emit_documents(output: &Output, published: &Mosaic) -> Option<String> {
    let error = Box::pin(write_documents(output, published)).await.err()?;
    Some(format!(
        "{} was published, but a document that goes with it was not written: {error}",
        output.location
    ))
}

async fn write_documents(output: &Output, published: &Mosaic) -> Result<(), Error> {
    let provenance = published.provenance.clone().unwrap_or_default();
    let kinds: Vec<_> = provenance.emit.iter().filter_map(|name| Export::from_name(name)).collect();
    if kinds.is_empty() {
        return Ok(());
    }
    let (storage, names) = (&output.storage, output.names());
    let source = Source::as_stated(Target::open(storage, &output.location).await?).await?;
    let inventory = Inventory::take(&source).await?;
    let options = ExportOptions { dialect: provenance.dialect, ..ExportOptions::default() };
    for kind in kinds {
        let location = names.locate(&names.document(kind.name()))?;
        let document = export::write(&source, &inventory, kind, &options).await?;
        kind.output_kind().write(storage, &location, document.into()).await?;
    }
    Ok(())
}
