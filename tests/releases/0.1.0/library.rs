//! A program that uses all that `smalti-engine` documented in this release.
//!
//! [`run`] does what a user would. The rest only has to compile.

#![allow(dead_code, deprecated, reason = "what is checked is that it compiles")]

use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::ops::RangeInclusive;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;
use smalti_engine::{
    Bounds, ByteSize, Compression, Dialect, DirectoryOptions, Engine, Error, ErrorKind, Export,
    ExportOptions, JoinRequest, Joined, Location, LocationError, Phase, Progress, Report,
    Selection, SizeError, SizeLimit, Slice, SliceOptions, SliceRequest, Status, Storage, Verdict,
};

type Outcome = Result<(), Box<dyn std::error::Error>>;

/// Slices, verifies, exports, joins and rolls back `source` in `folder`.
pub(crate) async fn run(source: &Path, folder: &Path) -> Outcome {
    let sources = vec![Location::from(source.to_owned())];
    let output: Location = folder.join("map.mosaic.json").into();
    let (storage, progress) = (Storage::new(Vec::<(String, String)>::new()), Progress::default());
    let engine = Engine::new(storage.clone())
        .with_memory(Engine::DEFAULT_MEMORY)
        .with_scratch(folder.to_owned());
    let mut request = SliceRequest::new(sources.clone(), output.clone());
    request.options.size_limit = "64K".parse()?;
    request.validate()?;

    let plan: Report = send(engine.dry_run(request.clone(), &Progress::default())).await?;
    let report: Report = send(engine.slice(request.clone(), &progress)).await?;
    assert_eq!(plan.slices.len(), report.slices.len());
    let status: Status = progress.status();
    assert_eq!(status.bytes_done, report.slices.iter().map(|slice| slice.size).sum::<u64>());

    let verdict: Verdict = send(engine.verify(&output, &sources)).await?;
    assert!(verdict.faults.is_empty(), "{verdict:?}");
    let options = ExportOptions::default();
    let document: String = send(engine.export(&output, Export::TileJson, &options)).await?;
    assert!(document.contains("tilejson"), "{document}");
    let join = JoinRequest::new(vec![output.clone()], output.sibling("whole.pmtiles")?);
    let joined: Joined = send(engine.join(join, &progress)).await?;
    assert_eq!(joined.tiles, verdict.tiles);

    request.options.selection.max_zoom = Some(1);
    engine.slice(request, &progress).await?;
    let restored: Report = send(engine.rollback(&output)).await?;
    assert_eq!(restored.slices.len(), report.slices.len());
    let error: Error = engine.rollback(&output.sibling("none.json")?).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Input);
    send(storage.settle()).await;
    Ok(())
}

/// Callers may spawn these futures.
fn send<F: Future + Send>(future: F) -> F {
    future
}

/// Requires each type to have all the traits.
macro_rules! implements {
    ($traits:tt for $($type:ty),+) => { $(implements!(@one $traits $type);)+ };
    (@one [$($traits:tt)+] $type:ty) => {
        const _: fn() = || {
            fn check<T: $($traits)+>() {}
            check::<$type>();
        };
    };
}

implements!([Send + Sync + Unpin + 'static] for
    Bounds, ByteSize, Compression, Dialect, DirectoryOptions, Engine, Error, ErrorKind, Export,
    ExportOptions, JoinRequest, Joined, Location, LocationError, Phase, Progress, Report, Selection,
    SizeError, SizeLimit, Slice, SliceOptions, SliceRequest, Status, Storage, Verdict);
implements!([UnwindSafe + RefUnwindSafe] for
    Bounds, ByteSize, Compression, Dialect, DirectoryOptions, ErrorKind, Export, ExportOptions,
    JoinRequest, Joined, Location, LocationError, Phase, Progress, Report, Selection, SizeError,
    SizeLimit, Slice, SliceOptions, SliceRequest, Status, Verdict);
implements!([Copy + Debug + Eq] for
    Bounds, ByteSize, Compression, Dialect, DirectoryOptions, ErrorKind, Export, Phase, Selection,
    SizeLimit, SliceOptions, Status);
implements!([Clone + Debug + Eq] for Location, Slice, SliceRequest);
implements!([Clone + Debug] for ExportOptions, JoinRequest, Joined, Progress, Report, Verdict);
implements!([Clone] for Engine, Storage);
implements!([Default] for
    Bounds, Compression, Dialect, DirectoryOptions, ExportOptions, Phase, Progress, Selection,
    SizeLimit, SliceOptions, Status, Verdict);
implements!([Display] for Bounds, ByteSize, Compression, Location);
implements!([std::error::Error] for Error, LocationError, SizeError);
implements!([Serialize] for Export, SliceOptions);
implements!([Serialize + DeserializeOwned] for
    Bounds, Compression, Dialect, DirectoryOptions, Location, Selection, SizeLimit, Slice);
implements!([Ord + FromStr<Err = SizeError>] for ByteSize);
implements!([FromStr<Err = SizeError> + TryFrom<u64, Error = SizeError>] for SizeLimit);
implements!([Hash + FromStr<Err = LocationError> + From<PathBuf>] for Location);

/// Requires a struct to have these fields, of these types.
macro_rules! fields {
    ($struct:ty: $($field:ident: $type:ty),+) => {
        const _: fn(&mut $struct) = |value| { $(let _: &mut $type = &mut value.$field;)+ };
    };
}

fields!(SliceRequest: sources: Vec<Location>, output: Location, anonymous: bool,
    options: SliceOptions, replan: bool, keep: u16, emit: Vec<Export>, dialect: Dialect);
fields!(SliceOptions: size_limit: SizeLimit, selection: Selection, directories: DirectoryOptions,
    exclude_transparent: bool, headroom: u8);
fields!(Selection: min_zoom: Option<u8>, max_zoom: Option<u8>, bbox: Option<Bounds>);
fields!(DirectoryOptions: leaf_size: usize, root_size: usize, max_depth: u8, compression: Compression);
fields!(JoinRequest: sources: Vec<Location>, output: Location, force: bool, anonymous: bool,
    exclude_transparent: bool, selection: Selection, directories: DirectoryOptions);
fields!(ExportOptions: dialect: Dialect, tiles: Option<String>);
fields!(Report: slices: Vec<Slice>, warnings: Vec<String>);
fields!(Slice: name: String, number: u32, size: u64, tiles: u64, bounds: Bounds, face: Option<u8>,
    tile_bounds: [u32; 4], min_zoom: u8, max_zoom: u8, blake3: Option<String>, reused: bool);
fields!(Joined: tiles: u64, bytes: u64, warnings: Vec<String>);
fields!(Verdict: faults: Vec<String>, warnings: Vec<String>, archives: usize, tiles: u64);
fields!(Status: phase: Phase, bytes_done: u64, bytes_total: u64);

// Only these two structs are exhaustive, so they may gain no field.
const _: fn(i32) -> Bounds = |e7| Bounds { west: e7, south: e7, east: e7, north: e7 };
const _: fn(u64) -> ByteSize = ByteSize;

// Every enum is non-exhaustive, so each may gain variants.
const _: [ErrorKind; 4] =
    [ErrorKind::Usage, ErrorKind::Input, ErrorKind::Stale, ErrorKind::Transient];
const _: [Phase; 3] = [Phase::Surveying, Phase::Building, Phase::Publishing];
const _: [Export; 3] = [Export::TileJson, Export::S2TileJson, Export::MosaicJson];
const _: [Dialect; 2] = [Dialect::Spec, Dialect::Current];
const _: [SizeError; 4] =
    [SizeError::NotASize, SizeError::NotALimit, SizeError::Ambiguous, SizeError::TooSmall];
const _: &[LocationError] =
    &[LocationError::Empty, LocationError::Credentials, LocationError::NotRelative];
const _: [fn(String) -> LocationError; 2] = [LocationError::Scheme, LocationError::Invalid];
const _: () = assert!(matches!(
    [
        Compression::Unknown as u8,
        Compression::None as u8,
        Compression::Gzip as u8,
        Compression::Brotli as u8,
        Compression::Zstd as u8,
    ],
    [0, 1, 2, 3, 4]
));

const _: (Bounds, usize, u64, u64) =
    (Bounds::GLOBE, DirectoryOptions::MAX_LEAF_SIZE, Engine::DEFAULT_MEMORY, SizeLimit::MIN);

const _: fn(SizeLimit) -> u64 = SizeLimit::bytes;
const _: fn(Export) -> &'static str = Export::name;
const _: fn(&str) -> Option<Export> = Export::from_name;
const _: fn(Dialect, Compression) -> &'static str = Dialect::encoding;
const _: fn(&Selection) -> RangeInclusive<u8> = Selection::zooms;
const _: fn(&Selection) -> Vec<Bounds> = Selection::boxes;

const _: fn([f64; 4]) -> Bounds = Bounds::from_degrees;
const _: fn(&str) -> Option<Bounds> = Bounds::parse;
const _: fn(Bounds) -> [f64; 4] = Bounds::degrees;
const _: fn(Bounds) -> bool = Bounds::is_valid;
const _: fn(Bounds, Bounds) -> Option<Bounds> = Bounds::intersection;
const _: fn(Bounds, Bounds) -> bool = Bounds::touches;
const _: fn(Bounds, Bounds) -> Bounds = Bounds::union;
const _: fn(Bounds, i32, i32) -> bool = Bounds::contains;
const _: fn(Bounds) -> (i32, i32) = Bounds::middle;

const _: fn(&str) -> Option<Compression> = Compression::from_name;
const _: fn(&[u8]) -> bool = Compression::is_gzip;
const _: fn(Compression) -> u8 = Compression::code;

const _: fn(&Location) -> Option<&Path> = Location::as_path;
const _: [fn(&Location) -> Location; 2] = [Location::absolute, Location::folder];
const _: [fn(&Location) -> bool; 2] = [Location::has_secret, Location::is_read_only];
const _: fn(&Location) -> String = Location::as_asset;
const _: fn(&Location) -> Option<String> = Location::file_name;
const _: fn(&Location) -> Option<Location> = Location::resolved;
const _: fn(&Location, &str) -> Result<Location, LocationError> = Location::child;

const _: fn() -> Storage = Storage::from_env;
const _: fn(&Storage, bool) -> Storage = Storage::anonymous;
const _: fn(&Storage, Duration, usize) -> Storage = Storage::with_http_patience;

/// These take or return types that the crate does not name, so a caller can only pass them on.
async fn unnamed_types(storage: &Storage, at: &Location, selection: Selection) -> Outcome {
    let _: Bounds = Bounds::for_routing(Bounds::GLOBE.tiles(1));
    let _: Vec<Bounds> = selection.rects().into_iter().map(Bounds::for_routing).collect();
    let _ = (Bounds::on_face, Storage::upload, Storage::copy);

    let compression: Compression = Compression::from_code(2)?;
    let packed: Vec<u8> = compression.compress(b"tile")?;
    let _: Vec<u8> = compression.decompress(&packed, usize::MAX)?;

    let traffic = storage.traffic();
    let _: [u64; 3] = [traffic.read_requests, traffic.bytes_read, traffic.bytes_written];
    let _: [u64; 2] = [traffic.requests, traffic.errors];
    let _: Option<u64> = send(storage.size_of(at)).await?;
    let _ = [Some(send(storage.open(at)).await?), send(storage.open_if_present(at)).await?];
    let _: Vec<bytes::Bytes> = send(storage.read_all(vec![at.clone()])).await?;
    let _: futures::stream::BoxStream<'static, Result<_, _>> = storage.list(at, usize::MAX);
    let document = send(storage.read_document(at, u64::MAX)).await?;
    send(storage.swap(at, document.as_ref(), bytes::Bytes::new())).await?;
    send(storage.delete(at)).await?;
    send(storage.sweep_beside(at)).await;
    Ok(())
}
