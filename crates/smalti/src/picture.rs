//! The file that `--svg` draws a plan into.

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};

use smalti_engine::stages::picture;
use smalti_engine::{Location, SizeLimit, Storage};
use smalti_proto::v1::Slice;
use smalti_source::OutputKind;
use smalti_storage::Scratch;

use crate::error::CommandError;
use crate::output;

const STDOUT: &str = "/dev/stdout";

/// A place where a picture may be saved.
pub(crate) struct PictureFile {
    storage: Storage,
    path: PathBuf,
}

impl PictureFile {
    /// Fails if a picture could not or must not be saved at `path`, before anything is published.
    pub(crate) async fn claim(path: Option<PathBuf>) -> Result<Option<Self>, CommandError> {
        let Some(path) = path else { return Ok(None) };
        let (storage, location) = (Storage::new([]), Location::from(path.clone()));
        if !is_stream(&path) {
            OutputKind::Plan.find(&storage, &location).await?;
            location.folder().as_path().map(Scratch::create).transpose()?;
        }
        Ok(Some(Self { storage, path }))
    }

    /// Draws the slices. Once they are published, failing at this is only worth a warning.
    pub(crate) async fn save(
        &self,
        slices: &[Slice],
        size_limit: Option<SizeLimit>,
        is_published: bool,
    ) -> Result<(), CommandError> {
        let svg = picture(&slices.iter().map(Slice::shape).collect::<Vec<_>>(), size_limit);
        match self.write(svg).await {
            Err(CommandError::Failed(cause)) if is_published => {
                output::warn(&format!(
                    "the mosaic was published, but its picture was not saved: {cause}"
                ));
                Ok(())
            }
            outcome => outcome,
        }
    }

    async fn write(&self, svg: String) -> Result<(), CommandError> {
        let Self { storage, path } = self;
        if path == Path::new(STDOUT) {
            return output::bytes(svg.as_bytes());
        }
        if is_stream(path) {
            // It may be redirected to a log, which must not be emptied.
            let stream = File::options().append(true).open(path);
            let written = stream.and_then(|mut stream| stream.write_all(svg.as_bytes()));
            return written.map_err(|error| CommandError::of_file(path, &error));
        }
        Ok(OutputKind::Plan.write(storage, &path.clone().into(), svg.into()).await?)
    }
}

/// Whether this is a pipe, a device or an open descriptor, which is written to and not replaced.
fn is_stream(path: &Path) -> bool {
    use std::os::unix::fs::FileTypeExt;
    [STDOUT, "/dev/stderr", "/dev/fd"].iter().any(|stream| path.starts_with(stream))
        || path
            .metadata()
            .is_ok_and(|found| found.file_type().is_char_device() || found.file_type().is_fifo())
}
