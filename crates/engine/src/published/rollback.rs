use smalti_storage::{Location, Storage};

use super::documents::emit_documents;
use super::output::Output;
use super::report::Report;
use crate::Error;
use crate::error::EngineError;

/// Publishes the revision before the current one again.
pub(crate) async fn rollback(storage: &Storage, manifest: &Location) -> Result<Report, Error> {
    let output = Output::read(storage, manifest).await?;
    let refusal = |reason| EngineError::NoRollback(manifest.clone(), reason);
    let published = output.mosaic.as_ref().ok_or_else(|| refusal("there is no mosaic here"))?;
    let restored = published.rolled_back().ok_or_else(|| refusal("no earlier revision is kept"))?;
    output.replace(&restored).await?;
    let warning = emit_documents(&output, &restored).await;
    Ok(Report::of_published(&restored, warning.into_iter().chain(output.race_warning()).collect()))
}
