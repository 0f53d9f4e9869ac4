use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use smalti_engine::{ByteSize, Engine, Progress, Report, Slice, SliceRequest, Storage};

use crate::args::RequestArgs;
use crate::failure::Failure;
use crate::meter::Meter;
use crate::output::{self, count};
use crate::signal::interruptible;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Print the plan, with exact sizes, but read no tile and write no slice
    #[arg(long)]
    dry_run: bool,
    /// Draw the slices of each zoom band into this file
    #[arg(long, value_name = "PLAN.svg")]
    svg: Option<PathBuf>,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    /// How many bytes of tiles may be in flight; more hides more of a store's latency
    #[arg(long, value_name = "SIZE", default_value = "128M")]
    memory: ByteSize,
    #[command(flatten)]
    request: RequestArgs,
}

pub(crate) async fn run(args: Args, storage: &Storage) -> Result<(), Failure> {
    let (started, progress) = (Instant::now(), Progress::default());
    let (engine, request) =
        (Engine::new(storage.clone()).with_memory(args.memory.0), SliceRequest::from(args.request));
    request.validate()?;

    // Drawn first, so that a picture that cannot be saved fails the run before anything is published.
    let mut planned = None;
    if args.dry_run || args.svg.is_some() {
        let report =
            interruptible(Meter::follow(&progress, engine.dry_run(request.clone(), &progress)))
                .await?;
        args.svg.as_deref().map(|path| save_picture(&report, path)).transpose()?;
        planned = args.dry_run.then_some(report);
    }
    let report = match planned {
        Some(report) => report,
        None => {
            interruptible(Meter::follow(&progress, engine.slice(request.clone(), &progress)))
                .await?
        }
    };

    for warning in &report.warnings {
        output::warn(warning);
    }
    let outcome = Outcome { request, report, dry_run: args.dry_run, elapsed: started.elapsed() };
    if args.json { output::json(&outcome.json(storage)) } else { output::lines(outcome.lines()) }
}

fn save_picture(report: &Report, path: &Path) -> Result<(), Failure> {
    let saved = path
        .parent()
        .map_or(Ok(()), std::fs::create_dir_all)
        .and_then(|()| std::fs::write(path, report.svg()));
    saved.map_err(|error| Failure::Failed(format!("{}: {error}", path.display())))
}

struct Outcome {
    request: SliceRequest,
    report: Report,
    dry_run: bool,
    elapsed: Duration,
}

impl Outcome {
    /// How many slices are of a kind, and their bytes.
    fn total(&self, is_of_kind: impl Fn(&Slice) -> bool) -> (u64, u64) {
        let slices = self.report.slices.iter().filter(|slice| is_of_kind(slice));
        slices.fold((0, 0), |(slices, bytes), slice| (slices + 1, bytes + slice.size))
    }

    fn tiles(&self) -> u64 {
        self.report.slices.iter().map(|slice| slice.tiles).sum()
    }

    fn json(&self, storage: &Storage) -> Value {
        let (written, reused) =
            (self.total(|slice| !slice.reused && !self.dry_run), self.total(|slice| slice.reused));
        let slice = |slice: &Slice| {
            json!({
                "name": slice.name,
                "size": slice.size,
                "tiles": slice.tiles,
                "min_zoom": slice.min_zoom,
                "max_zoom": slice.max_zoom,
                "bounds": slice.bounds.degrees(),
                "reused": slice.reused,
            })
        };
        json!({
            "manifest": self.request.output,
            "dry_run": self.dry_run,
            "size_limit": self.request.options.size_limit,
            "tiles": self.tiles(),
            "bytes": self.total(|_| true).1,
            "slices_written": written.0,
            "slices_reused": reused.0,
            "bytes_written": written.1,
            "bytes_reused": reused.1,
            "bytes_read": storage.traffic().bytes_read,
            "read_requests": storage.traffic().read_requests,
            "seconds": self.elapsed.as_secs_f64(),
            "warnings": self.report.warnings,
            "slices": self.report.slices.iter().map(slice).collect::<Vec<_>>(),
        })
    }

    fn lines(&self) -> Vec<String> {
        let (all, written, reused) = (
            self.total(|_| true),
            self.total(|slice| !slice.reused),
            self.total(|slice| slice.reused),
        );
        let largest =
            ByteSize(self.report.slices.iter().map(|slice| slice.size).max().unwrap_or(0));
        let contents = format!(
            "{} in {} of {} in all, the largest {largest}",
            count(self.tiles(), "tile"),
            count(all.0, "slice"),
            ByteSize(all.1)
        );
        if self.dry_run {
            let rows = self.report.slices.iter().map(|slice| {
                let zooms = format!("{}-{}", slice.min_zoom, slice.max_zoom);
                [
                    slice.name.clone(),
                    zooms,
                    ByteSize(slice.size).to_string(),
                    slice.tiles.to_string(),
                    slice.bounds.to_string(),
                ]
            });
            let mut lines = output::table(
                [["slice", "zooms", "size", "tiles", "bounds"].map(String::from)]
                    .into_iter()
                    .chain(rows),
            );
            lines.push(format!("Would write {contents}"));
            return lines;
        }
        let (seconds, written_bytes, reused_bytes) =
            (self.elapsed.as_secs_f64(), ByteSize(written.1), ByteSize(reused.1));
        vec![
            format!("Published {}", self.request.output),
            format!("  {contents}"),
            format!(
                "  {} written ({written_bytes}) and {} reused ({reused_bytes}) in {seconds:.2} s",
                written.0, reused.0
            ),
        ]
    }
}
