//! What the four stages share: the pinned source, the output as it was found, and slices' names.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::json;
use smalti_manifest::{ManifestError, Mosaic, decode_text};
use smalti_source::Source;
use smalti_storage::{Document, Fault, Location, Storage};

use crate::error::Cause;
use crate::layout::Template;
use crate::region::Partition;
use crate::{Error, SliceOptions, SliceRequest};

/// Raise this whenever the same head could be followed by other tile bytes than before.
const LAYOUT_VERSION: u32 = 1;

/// What a job started from. With it, another process carries on the very same job.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Pin {
    /// A digest of the sources' locations and versions.
    sources: String,
    /// Random if a source has no version, so that its slices' names are never used again.
    salt: u64,
    /// A digest of the manifest that is to be replaced.
    replaces: Option<String>,
}

/// A request whose source is open.
pub struct Job {
    pub(crate) storage: Storage,
    pub(crate) request: SliceRequest,
    pub(crate) source: Arc<Source>,
    pub(crate) template: Template,
    pub(crate) warnings: Vec<String>,
    /// What was at the output when this was opened.
    pub(crate) found: Option<Document>,
    published: Option<Mosaic>,
    pin: Pin,
}

impl Job {
    /// Starts a job, pinning the source and the manifest that it will replace.
    pub async fn open(storage: &Storage, request: SliceRequest) -> Result<Self, Error> {
        request.validate()?;
        let found = storage.read_document(&request.output, Mosaic::MAX_BYTES).await?;
        let source =
            Source::open(&storage.anonymous(request.anonymous), &request.sources[0]).await?;
        let mut warnings = source.warnings().to_vec();
        let published = parse_published(found.as_ref(), &request.output, &mut warnings)?;

        let options = request.options;
        let (template, shortened) = Template::new(
            source.tileset(),
            options.directories.compression,
            options.size_limit.bytes(),
        )?;
        if shortened {
            warnings.push("the metadata is large for this size limit: slices get the essential keys, the manifest all".into());
        }

        let unversioned = source.files().find(|file| file.version().is_none());
        warnings.extend(unversioned.map(|file| {
            format!("{}: the server sends no ETag or date, so a change may go unnoticed and no slice is reused", file.location())
        }));
        let versions: Vec<_> = source
            .files()
            .map(|file| (file.location().absolute(), file.size(), file.version()))
            .collect();
        let pin = Pin {
            sources: digest(json!(versions).to_string().as_bytes()),
            salt: unversioned.map_or(0, |_| fastrand::u64(1..)),
            replaces: found.as_ref().map(|document| digest(&document.bytes)),
        };
        Ok(Self {
            storage: storage.clone(),
            request,
            source: Arc::new(source),
            template,
            warnings,
            found,
            published,
            pin,
        })
    }

    /// Carries on a job that was started elsewhere. Fails if its source has changed since.
    pub async fn resume(storage: &Storage, request: SliceRequest, pin: Pin) -> Result<Self, Error> {
        let job = Self::open(storage, request).await?;
        if job.pin.sources == pin.sources {
            Ok(Self { pin, ..job })
        } else {
            Err(Error::storage(Fault::Changed, job.origin()))
        }
    }

    /// What [`resume`](Self::resume) needs.
    pub fn pin(&self) -> &Pin {
        &self.pin
    }

    /// The size of the source in bytes.
    pub fn source_size(&self) -> u64 {
        self.source.size()
    }

    pub(crate) fn options(&self) -> &SliceOptions {
        &self.request.options
    }

    pub(crate) fn limit(&self) -> u64 {
        self.options().size_limit.bytes()
    }

    /// The source that errors name.
    pub(crate) fn origin(&self) -> &Location {
        &self.request.sources[0]
    }

    pub(crate) fn published(&self) -> Option<&Mosaic> {
        self.published.as_ref()
    }

    /// Whether the output still held what the job started from when this was opened.
    pub(crate) fn found_what_it_replaces(&self) -> bool {
        self.found.as_ref().map(|document| digest(&document.bytes)) == self.pin.replaces
    }

    /// A name that can only ever mean these bytes.
    ///
    /// The head is hashed too, so that a compressor's next release cannot break that promise.
    pub(crate) fn slice_name(&self, partition: &Partition, head: &[u8]) -> String {
        let Pin { sources, salt, .. } = &self.pin;
        let manifest = self.request.output.file_name();
        let recipe = json!([
            LAYOUT_VERSION,
            sources,
            salt,
            manifest,
            self.options(),
            partition.region,
            digest(head)
        ]);
        let fingerprint = digest(recipe.to_string().as_bytes());
        format!(
            "{}-part{:04}-{}.pmtiles",
            self.request.name(),
            partition.number,
            &fingerprint[..16]
        )
    }

    pub(crate) fn slice_location(&self, name: &str) -> Result<Location, Error> {
        let invalid =
            |cause| Cause::Usage(format!("{name:?} cannot be a slice's name: {cause}")).into();
        self.request.output.sibling(name).map_err(invalid)
    }
}

fn digest(bytes: &[u8]) -> String {
    blake3::hash(bytes).to_string()
}

/// The mosaic that is at the output. Any other file there is not ours to replace.
fn parse_published(
    found: Option<&Document>,
    output: &Location,
    warnings: &mut Vec<String>,
) -> Result<Option<Mosaic>, Error> {
    let Some(found) = found.filter(|document| !document.bytes.is_empty()) else { return Ok(None) };
    // A manifest that was damaged in an editor is still ours; an archive under that name is not.
    let was_a_manifest = output.file_name().is_some_and(|name| name.ends_with(".mosaic.json"))
        && !decode_text(&found.bytes).contains('\0');
    match Mosaic::parse(&found.bytes) {
        Ok(mosaic) => Ok(Some(mosaic)),
        Err(error @ ManifestError::Invalid(_)) if was_a_manifest => {
            warnings.push(format!("{output}: replacing a file that is {error}"));
            Ok(None)
        }
        Err(error) => Err(Cause::OutputOccupied(output.clone(), error).into()),
    }
}
