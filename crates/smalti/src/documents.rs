//! Printing MosaicJSON and S2-TileJSON.

use serde_json::{Value, json};
use smalti_engine::Location;
use smalti_manifest::{Checked, Document};

use crate::error::CommandError;
use crate::output;

/// The document, after a warning for each flaw. One that is invalid is refused with all of them.
fn valid<T>(checked: Checked<T>, location: &Location) -> Result<T, CommandError> {
    checked
        .into_valid(|flaw| output::warn(&format!("{location}: {flaw}")))
        .map_err(|cause| CommandError::Failed(format!("{location} is not valid: {cause}")))
}

/// Prints a document's keys. As text, what is too long for a line is only counted.
pub(crate) fn show(
    document: Document,
    location: &Location,
    as_json: bool,
) -> Result<(), CommandError> {
    let (kind, keys) = match document {
        Document::MosaicJson(checked) => ("mosaicjson", valid(*checked, location)?.to_json()),
        Document::S2TileJson(checked) => ("s2tilejson", valid(*checked, location)?.to_json()),
    };
    if as_json {
        return output::json(&json!({"kind": kind, "document": keys}));
    }
    let brief = |value: &Value| match (value, value.to_string()) {
        (Value::String(text), _) => text.clone(),
        (Value::Object(entries), text) if text.len() > 100 => {
            output::count(entries.len() as u64, "key")
        }
        (Value::Array(items), text) if text.len() > 100 => {
            output::count(items.len() as u64, "item")
        }
        (_, text) => text,
    };
    let facts =
        keys.as_object().into_iter().flatten().map(|(key, value)| (key.as_str(), brief(value)));
    output::lines(output::facts([("kind", kind.into())].into_iter().chain(facts)))
}
