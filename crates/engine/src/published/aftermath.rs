use smalti_manifest::Mosaic;

use super::clean_up::clean_up;
use super::documents::emit_documents;
use super::output::Output;

/// What follows a swap. Slices are deleted only once no document names them. Returns a warning.
pub(crate) async fn after_swap(
    output: &Output,
    published: &Mosaic,
    spared: &[String],
) -> Option<String> {
    match emit_documents(output, published).await {
        None => clean_up(output, published, spared).await,
        warning => warning,
    }
}
