//! Checking an archive or a mosaic, and naming every fault.

mod compare;
mod contents;
mod routing;
mod structure;

use futures::future::OptionFuture;
use futures::{StreamExt, stream};
use smalti_manifest::{Document, Provenance, ReadOptions, Selection, SliceEntry};
use smalti_source::{
    Archive, AreaFiles, Inputs, MosaicFile, OpenOptions, Scope, Source, SourceError, Target,
    digest_of,
};
use smalti_storage::{Location, StorageErrorKind};

use self::structure::Contents;
use crate::Error;
use crate::published::OwnFiles;
use crate::resources::Resources;
use crate::tasks::cores;
use crate::validate::{require, validate_selection};

const DAMAGED_SLICES: &str = "delete the slices that are named, and run the same `smalti slice` again \
    from the original sources; it writes only the missing slices, and the rollback is kept";
const BAD_TILES: &str =
    "mend the sources if they have the same faults, and run `smalti slice` again with --replan";
const DAMAGED_MANIFEST: &str =
    "run `smalti slice` again with --replan, which writes a new manifest";

/// What [`Engine::verify`](crate::Engine::verify) found.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Verdict {
    /// One line for each fault, starting with the file that has it.
    pub faults: Vec<String>,
    /// How many more faults there are than lines. One line can stand for many tiles.
    pub unlisted_faults: u64,
    /// One line for each lesser matter, such as a document's value that is invalid but optional.
    pub warnings: Vec<String>,
    /// How many archives were read to the end.
    pub archives: usize,
    /// How many tiles they hold.
    pub tiles: u64,
    /// How to repair the faults, if there are any.
    pub repair: Option<String>,
}

/// How to verify.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct VerifyOptions {
    /// Whether to look inside every tile, rather than a sample.
    pub deep: bool,
    /// How to read the sources. A mosaic's default is the way that it records.
    pub reading: ReadOptions,
    /// The tiles to check. Only the slices and directories that hold them are opened.
    pub selection: Selection,
    /// A GeoJSON file of polygons. Only the tiles that they overlap are checked.
    pub region: Option<Location>,
}

/// Checks a target by itself, and then against sources if there are any.
pub(crate) async fn verify(
    resources: &Resources,
    target: &Location,
    against: &[Location],
    VerifyOptions { deep, reading, selection, region }: &VerifyOptions,
) -> Result<Verdict, Error> {
    validate_selection(selection)?;
    let own_files = OwnFiles::of_manifest(target);
    own_files.refuse_slices_among(against)?;
    let inputs = match Inputs::probe(&resources.storage, std::slice::from_ref(target)).await {
        Ok(inputs) => inputs,
        Err(error) => {
            let document = error.into_document(target)?;
            require(
                against.is_empty(),
                "a MosaicJSON or S2-TileJSON document has no tiles to compare",
            )?;
            return Ok(Verdict::of_document(&document, target));
        }
    };
    let (mut verdict, scratch) = (Verdict::default(), resources.scratch_or_temp());
    let mut files = AreaFiles::new(&resources.storage);
    let scope = Scope { selection: *selection, region: files.area(region.as_ref()).await? };
    verdict.warnings.append(&mut files.warnings);
    let mut options = OpenOptions { scratch, scope: scope.clone(), ..OpenOptions::default() };
    let (target_or_inputs, mut made) = (inputs.into_target(), Provenance::default());
    if let Ok(Target::Mosaic(mosaic)) = &target_or_inputs {
        made = mosaic.manifest().provenance.clone().unwrap_or_default();
    }
    // A file that cannot be read is named already, and would only make the comparison fail.
    let held = match target_or_inputs {
        Ok(opened) if !scope.is_whole() => verdict.check_part(opened, &scope, *deep).await?,
        Ok(Target::Archive(archive)) => {
            let contents = structure::check(&archive, target, *deep, &mut verdict.faults).await;
            let is_wanted = verdict.record(contents)?.is_some() && !against.is_empty();
            OptionFuture::from(is_wanted.then(|| Source::as_stated(Target::Archive(archive))))
                .await
                .transpose()?
        }
        Ok(Target::Mosaic(mosaic)) => {
            let is_wanted =
                verdict.check_mosaic(&mosaic, target, *deep).await? && !against.is_empty();
            OptionFuture::from(is_wanted.then(|| Source::from_unchecked(mosaic)))
                .await
                .transpose()?
        }
        Err(inputs) => {
            // With sources to compare, the scheme is theirs.
            options.reading.scheme = reading.scheme.filter(|_| against.is_empty());
            let source = inputs.open(&options).await?;
            verdict.check_ingested(&source, *deep).await?;
            Some(source)
        }
    };
    if let Some(held) = held.filter(|_| !against.is_empty()) {
        options.reading =
            if *reading == ReadOptions::default() { made.reading } else { reading.clone() };
        options.exclude_transparent = made.exclude_transparent;
        let recorded = Scope { selection: made.selection, region: None };
        if scope.is_whole() {
            options.scope = recorded.clone();
        }
        let wanted = own_files
            .probe(&resources.storage, against)
            .await?
            .open(&options)
            .await?
            .restricted_to(&recorded);
        let fetched = |source: Source| {
            Box::pin(source.with_scattered_fetched(&resources.storage, &options.scratch))
        };
        let (held, wanted) = (fetched(held).await?, fetched(wanted).await?);
        verdict.warnings.extend_from_slice(wanted.warnings());
        let may_lack_tiles = made.region.is_some() && made.region.as_ref() != files.digests.first();
        verdict.warnings.extend(may_lack_tiles.then(|| {
            format!("{target}: it was cut to a region, so give the same --region to find missing tiles too")
        }));
        let (differences, count) = compare::differences(held, wanted, may_lack_tiles).await?;
        verdict.unlisted_faults = count - differences.len() as u64;
        if !differences.is_empty() {
            verdict.repair.get_or_insert_with(|| {
                "if the sources are right, make it from them again with the same options".into()
            });
        }
        verdict
            .faults
            .extend(differences.into_iter().map(|difference| format!("{target}: {difference}")));
    }
    if !verdict.faults.is_empty() {
        verdict.repair.get_or_insert_with(|| {
            "make it again from its sources; if it can still be read, `smalti join` writes a tidy copy".into()
        });
    }
    Ok(verdict)
}

impl Verdict {
    fn of_document(document: &Document, location: &Location) -> Self {
        let lines = |is_fatal| {
            let flaws = document.flaws().iter().filter(|flaw| flaw.is_fatal == is_fatal);
            flaws.map(|flaw| format!("{location}: {flaw}")).collect()
        };
        Self { faults: lines(true), warnings: lines(false), ..Self::default() }
    }

    /// Counts a readable archive. An unreadable one is a fault, unless storage is to blame.
    fn record(
        &mut self,
        outcome: Result<Contents, SourceError>,
    ) -> Result<Option<Contents>, Error> {
        match outcome {
            Ok(contents) => {
                self.archives += 1;
                self.tiles += contents.tiles;
                self.warnings.extend_from_slice(&contents.warnings);
                Ok(Some(contents))
            }
            Err(SourceError::Storage(error))
                if error.kind.is_transient()
                    || matches!(error.kind, StorageErrorKind::Refused(_)) =>
            {
                Err(error.into())
            }
            Err(error) => {
                self.faults.push(error.to_string());
                Ok(None)
            }
        }
    }

    /// Checks the selected tiles, and the digests of the slices that have no others.
    async fn check_part(
        &mut self,
        target: Target,
        scope: &Scope,
        is_deep: bool,
    ) -> Result<Option<Source>, Error> {
        let check = async {
            let source = Source::part_as_stated(target, scope).await?;
            source.check_digests().await?;
            for archive in source.archives() {
                let [faults, warnings] =
                    contents::inspect_selected(archive, archive.location(), is_deep).await?;
                self.faults.extend(faults);
                self.warnings.extend(warnings);
            }
            (self.archives, self.tiles) = (source.archives().len(), source.measure().await?.0);
            Ok(source)
        };
        match check.await {
            Ok(source) if self.tiles == 0 => Err(source.nothing_selected().await.into()),
            Ok(source) => Ok(Some(source)),
            Err(error) => self.record(Err(error)).map(|_| None),
        }
    }

    /// Whatever ingest had to repair or skip is a fault of such a target.
    async fn check_ingested(&mut self, source: &Source, is_deep: bool) -> Result<(), Error> {
        self.faults.extend_from_slice(source.repairs());
        self.warnings.extend(
            source.warnings().iter().filter(|line| !source.repairs().contains(line)).cloned(),
        );
        let is_one = source.archives().len() == 1;
        for archive in source.archives() {
            let name = if is_one { source.origin() } else { archive.location() };
            let [faults, warnings] = contents::inspect_selected(archive, name, is_deep).await?;
            self.faults.extend(faults);
            self.warnings.extend(warnings);
        }
        // In a stack, archives share tiles.
        (self.archives, self.tiles) = (1, source.measure().await?.0);
        Ok(())
    }

    /// Returns whether every slice could be read.
    async fn check_mosaic(
        &mut self,
        mosaic: &MosaicFile,
        location: &Location,
        is_deep: bool,
    ) -> Result<bool, Error> {
        let manifest = mosaic.manifest();
        self.warnings.extend_from_slice(mosaic.warnings());
        let checks: Vec<_> = manifest
            .slices
            .iter()
            .map(|(key, entry)| check_slice(mosaic, key, entry, is_deep))
            .collect();
        let mut checks = stream::iter(checks).buffered(2 * cores());
        let mut slices = Vec::new();
        while let Some((is_as_written, faults, outcome)) = checks.next().await {
            if !is_as_written {
                self.repair = Some(DAMAGED_SLICES.into());
            } else if !faults.is_empty() || outcome.is_err() {
                self.repair.get_or_insert_with(|| BAD_TILES.into());
            }
            self.faults.extend(faults);
            slices.push(self.record(outcome)?);
        }
        let is_whole = slices.iter().all(Option::is_some);
        let of_manifest = structure::manifest_faults(manifest, &slices)
            .into_iter()
            .chain(routing::faults(mosaic, &slices).await?);
        self.faults.extend(of_manifest.map(|fault| format!("{location}: {fault}")));
        if !self.faults.is_empty() {
            self.repair.get_or_insert_with(|| DAMAGED_MANIFEST.into());
        }
        Ok(is_whole && !slices.is_empty())
    }
}

/// Whether the file is the one that the manifest names, its faults, and what it holds.
async fn check_slice(
    mosaic: &MosaicFile,
    key: &str,
    entry: &SliceEntry,
    is_deep: bool,
) -> (bool, Vec<String>, Result<Contents, SourceError>) {
    let (mut is_as_written, mut faults) = (false, Vec::new());
    let outcome = async {
        let archive = mosaic.open_slice(key).await?;
        let limit =
            mosaic.manifest().provenance.as_ref().and_then(|provenance| provenance.size_limit);
        check_file(&archive, entry, limit, &mut faults).await?;
        is_as_written = faults.is_empty();
        structure::check(&archive, archive.location(), is_deep, &mut faults).await
    }
    .await;
    (is_as_written, faults, outcome)
}

async fn check_file(
    archive: &Archive,
    entry: &SliceEntry,
    limit: Option<u64>,
    faults: &mut Vec<String>,
) -> Result<(), SourceError> {
    let (location, size) = (archive.location(), archive.object().size());
    if let Some(stated) = entry.size.filter(|&stated| stated != size) {
        faults
            .push(format!("{location}: its size is {size} bytes, but the manifest says {stated}"));
    }
    if let Some(limit) = limit.filter(|&limit| size > limit) {
        faults.push(format!("{location}: its size of {size} bytes is over the limit of {limit}"));
    }
    if let Some(stated) = &entry.blake3
        && !digest_of(archive.object()).await?.eq_ignore_ascii_case(stated)
    {
        faults.push(format!("{location}: its blake3 digest is not the one in the manifest"));
    }
    Ok(())
}
