//! MosaicJSON and S2-TileJSON, as the commands meet them.

use serde_json::{Value, json};
use smalti_engine::Location;
use smalti_manifest::{Checked, Document, MosaicJson};

use crate::failure::Failure;
use crate::output;

/// The document, after a warning for each flaw. One that is invalid is refused with all of them.
fn valid<T>(checked: Checked<T>, location: &Location) -> Result<T, Failure> {
    let (fatal, lesser): (Vec<_>, Vec<_>) =
        checked.flaws.into_iter().partition(|flaw| flaw.is_fatal);
    output::warn_of(&lesser.iter().map(|flaw| format!("{location}: {flaw}")).collect::<Vec<_>>());
    let causes: Vec<_> = fatal.iter().map(ToString::to_string).collect();
    checked
        .document
        .ok_or_else(|| Failure::Failed(format!("{location} is not valid: {}", causes.join("; "))))
}

pub(crate) fn mosaic_json(
    document: Option<Document>,
    location: &Location,
) -> Result<MosaicJson, Failure> {
    match document {
        Some(Document::MosaicJson(checked)) => valid(*checked, location),
        _ => Err(Failure::Failed(format!("{location}: not a MosaicJSON document"))),
    }
}

/// Prints a document's keys. As text, what is too long for a line is only counted.
pub(crate) fn show(document: Document, location: &Location, as_json: bool) -> Result<(), Failure> {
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
