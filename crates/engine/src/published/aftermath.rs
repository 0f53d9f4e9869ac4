use smalti_manifest::Mosaic;

use super::clean_up::clean_up;
use super::documents::emit_documents;
use super::output::Output;
use crate::Error;

/// What follows a swap. Slices are deleted only once no document names them. Returns a warning.
///
/// It fails only if readers cannot see the mosaic yet. A release may take no change once they can.
pub(crate) async fn after_swap(
    output: &Output,
    published: &Mosaic,
    spared: &[String],
) -> Result<Option<String>, Error> {
    let warning = match emit_documents(output, published).await {
        None => clean_up(output, published, spared).await,
        warning => warning,
    };
    output.storage.unveil(&output.location).await?;
    Ok(warning)
}
