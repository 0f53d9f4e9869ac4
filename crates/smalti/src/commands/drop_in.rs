//! The three commands of PyPI's `pmtiles-mosaic` 0.2.0, as fronts on the engine.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, ValueEnum};
use smalti_engine::{
    Engine, Error, JoinRequest, Location, Progress, SizeLimit, SliceRequest, Storage,
};
use smalti_proto::v1::JobResult;

use crate::args::SchemeArgs;
use crate::error::CommandError;
use crate::locations::LocationParser;
use crate::meter::Meter;
use crate::signal::interruptible;
use crate::{output, summary};

#[derive(Clone, Copy, PartialEq, PartialOrd, ValueEnum)]
#[value(rename_all = "UPPER")]
enum Level {
    Debug,
    Info,
    Warning,
    Error,
}

#[derive(Args)]
struct Verbosity {
    /// From WARNING up, progress is not shown; at ERROR, neither are warnings
    #[arg(short, long, value_name = "LEVEL", default_value = "INFO", ignore_case = true)]
    log_level: Level,
}

impl Verbosity {
    async fn follow<T>(
        &self,
        storage: &Storage,
        progress: &Progress,
        work: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, CommandError> {
        let work = Box::pin(work);
        if self.log_level <= Level::Info {
            Meter::follow(storage, progress, work).await
        } else {
            interruptible(work).await
        }
    }

    fn report(&self, warnings: &[String], summary: String) -> Result<(), CommandError> {
        if self.log_level <= Level::Warning {
            output::warn_of(warnings);
        }
        output::lines((self.log_level <= Level::Info).then_some(summary))
    }
}

#[derive(Args)]
struct Common {
    /// A tileset or a glob pattern; repeat it for a stack
    #[arg(long, value_name = "SOURCE", required = true, value_parser = LocationParser)]
    from_source: Vec<Location>,
    /// NAME.pmtiles, which becomes NAME-part0000.pmtiles and so on unless all fits in it
    #[arg(long, value_name = "OUT", value_parser = LocationParser)]
    to_pmtiles: Location,
    /// The size that no file exceeds, as for `slice`; the default is `github_release`
    #[arg(long, value_name = "SIZE")]
    size_limit: Option<SizeLimit>,
    #[command(flatten)]
    rows: SchemeArgs,
    #[command(flatten)]
    verbosity: Verbosity,
}

impl Common {
    async fn run(self, exclude_transparent: bool, storage: &Storage) -> Result<(), CommandError> {
        let name = self.to_pmtiles.file_name().unwrap_or_default();
        let manifest = name
            .strip_suffix(".pmtiles")
            .and_then(|name| self.to_pmtiles.sibling(&format!("{name}.mosaic.json")).ok());
        let manifest = manifest
            .ok_or_else(|| CommandError::Usage("--to-pmtiles must end with .pmtiles".into()))?;
        let mut request = SliceRequest::new(self.from_source, manifest.clone());
        self.size_limit.into_iter().for_each(|limit| request.choose_size_limit(limit));
        request.options.exclude_transparent = exclude_transparent;
        request.reading.scheme = self.rows.scheme;

        let (engine, progress) = (Engine::new(storage.clone()), Progress::default());
        let report =
            self.verbosity.follow(storage, &progress, engine.partition(request, &progress)).await?;
        let written = if report.slices.len() == 1 { self.to_pmtiles } else { manifest };
        self.verbosity.report(
            &report.warnings,
            format!(
                "Wrote {written}: {}",
                summary::contents(&JobResult::of(&report.slices, false))
            ),
        )
    }
}

#[derive(Args)]
pub(crate) struct Partition {
    #[command(flatten)]
    common: Common,
    /// Drop fully transparent PNG and WebP tiles
    #[arg(long)]
    exclude_transparent: bool,
    /// Has no effect, as there is no cache
    #[arg(long)]
    no_cache: bool,
}

impl Partition {
    pub(crate) async fn run(self, storage: &Storage) -> Result<(), CommandError> {
        self.common.run(self.exclude_transparent, storage).await
    }
}

#[derive(Args)]
pub(crate) struct PartitionBasic {
    #[command(flatten)]
    common: Common,
    /// Has no effect, as each file's size is exact
    #[arg(long, value_name = "BYTES")]
    delta_estimate: Option<u64>,
}

impl PartitionBasic {
    pub(crate) async fn run(self, storage: &Storage) -> Result<(), CommandError> {
        self.common.run(false, storage).await
    }
}

#[derive(Args)]
pub(crate) struct DownloadMosaic {
    /// The manifest's URL or path
    #[arg(short = 'u', long, value_name = "MANIFEST", value_parser = LocationParser)]
    mosaic_url: Location,
    /// OUT.pmtiles or OUT.mbtiles; with --archive-type, the default is the manifest's name, in the working directory
    #[arg(short, long, value_name = "OUT", value_parser = LocationParser, required_unless_present = "archive_type")]
    output_file: Option<Location>,
    /// What to make
    #[arg(short, long, value_name = "TYPE", value_parser = ["mbtiles", "pmtiles"])]
    archive_type: Option<String>,
    /// How long a request may go without a byte moving
    #[arg(short = 't', long, value_name = "SECONDS", default_value_t = 60, value_parser = clap::value_parser!(u32).range(1..))]
    request_timeout_secs: u32,
    /// How often a failed request is made again
    #[arg(short = 'r', long, value_name = "N", default_value_t = 3)]
    num_http_retries: usize,
    /// Replace the output if it exists
    #[arg(short, long)]
    force: bool,
    #[command(flatten)]
    verbosity: Verbosity,
}

impl DownloadMosaic {
    pub(crate) async fn run(self, storage: &Storage) -> Result<(), CommandError> {
        let output = self.output().map_err(|message| CommandError::Usage(message.into()))?;
        let mut request = JoinRequest::new(vec![self.mosaic_url], output.clone());
        request.force = self.force;

        let storage = storage.with_http_patience(
            Duration::from_secs(self.request_timeout_secs.into()),
            self.num_http_retries,
        );
        let (engine, progress) = (Engine::new(storage.clone()), Progress::default());
        let joined =
            self.verbosity.follow(&storage, &progress, engine.join(request, &progress)).await?;
        self.verbosity.report(&joined.warnings, super::join::summary(&output, &joined))
    }

    fn output(&self) -> Result<Location, &'static str> {
        let Some(output) = &self.output_file else {
            let manifest =
                self.mosaic_url.file_name().filter(|name| !name.contains('/')).unwrap_or_default();
            let name = manifest
                .strip_suffix(".mosaic.json")
                .ok_or("without --output-file, the manifest's name must end with .mosaic.json")?;
            return Ok(PathBuf::from(format!(
                "{name}.{}",
                self.archive_type.as_deref().unwrap_or_default()
            ))
            .into());
        };
        match (output.file_name().unwrap_or_default().rsplit_once('.'), &self.archive_type) {
            (Some((_, extension)), Some(wanted)) if extension != wanted => {
                Err("--output-file and --archive-type disagree")
            }
            (Some((_, "mbtiles" | "pmtiles")), _) => Ok(output.clone()),
            _ => Err("--output-file must end with .mbtiles or .pmtiles"),
        }
    }
}
