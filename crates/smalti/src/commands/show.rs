use serde_json::{Value, json};
use smalti_archive::{Bounds, Center, Compression, TileType};
use smalti_engine::{ByteSize, Storage};
use smalti_manifest::{Metadata, Mosaic, SliceEntry, SliceHeader};
use smalti_source::{Archive, MbtilesFile, Readable, Target};

use crate::args::{MbtilesArgs, TargetArgs};
use crate::error::CommandError;
use crate::{output, target};

#[derive(clap::Args)]
#[command(mut_args(TargetArgs::described_as(
    "A mosaic or its folder, an archive, an MBTiles file or a document"
)))]
pub(crate) struct Args {
    #[command(flatten)]
    target: TargetArgs,
    /// Print the result as JSON, with all of the metadata
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    mbtiles: MbtilesArgs,
}

pub(crate) async fn run(mut args: Args, storage: &Storage) -> Result<(), CommandError> {
    let description = match target::open(&mut args.target, args.mbtiles, storage).await? {
        Ok(Readable::Mbtiles(file)) => Description::of_mbtiles(*file),
        Ok(Readable::Target(target)) => match *target {
            Target::Archive(archive) => Description::of_archive(&archive).await?,
            Target::Mosaic(mosaic) => {
                output::warn_of(mosaic.warnings());
                Description::of_mosaic(mosaic.manifest())
            }
        },
        Err(error) => {
            let location = &args.target.location;
            return crate::documents::show(error.into_document(location)?, location, args.json);
        }
    };
    if args.json { output::json(&description.json()) } else { output::lines(description.lines()) }
}

struct Description {
    kind: &'static str,
    size: Option<u64>,
    tile_type: TileType,
    tile_compression: Compression,
    coverage: SliceHeader,
    center: Center,
    metadata: Metadata,
    /// What only this kind of target has, by JSON key.
    details: Vec<(&'static str, Value)>,
    slices: Option<Vec<(String, SliceEntry)>>,
}

impl Description {
    async fn of_archive(archive: &Archive) -> Result<Self, CommandError> {
        let (header, mut warnings) = (archive.header(), Vec::new());
        let tileset = archive.tileset(&mut warnings).await?;
        if header.data.range().end > archive.object().size() {
            warnings.push(format!(
                "{}: the file is shorter than its header says, and may be truncated",
                archive.location()
            ));
        }
        output::warn_of(&warnings);
        Ok(Self {
            kind: if header.cube.is_some() { "s2pmtiles" } else { "pmtiles" },
            size: Some(archive.object().size()),
            tile_type: tileset.tile_type,
            tile_compression: tileset.tile_compression,
            coverage: SliceHeader::new(header.bounds, &(header.min_zoom..=header.max_zoom)),
            center: header.center,
            metadata: tileset.metadata,
            details: vec![
                ("addressed_tiles", json!(header.counts.tiles)),
                ("tile_entries", json!(header.counts.entries)),
                ("tile_contents", json!(header.counts.contents)),
                ("clustered", json!(header.clustered)),
                ("directory_compression", json!(header.directory_compression)),
            ],
            slices: None,
        })
    }

    fn of_mbtiles(MbtilesFile { object, tileset, zooms, warnings, .. }: MbtilesFile) -> Self {
        output::warn_of(&warnings);
        Self {
            kind: "mbtiles",
            size: Some(object.size()),
            tile_type: tileset.tile_type,
            tile_compression: tileset.tile_compression,
            coverage: SliceHeader::new(tileset.bounds.unwrap_or(Bounds::GLOBE), &zooms),
            center: tileset.center,
            metadata: tileset.metadata,
            details: Vec::new(),
            slices: None,
        }
    }

    fn of_mosaic(mosaic: &Mosaic) -> Self {
        let limit = mosaic.provenance.as_ref().and_then(|provenance| provenance.size_limit);
        Self {
            kind: "mosaic",
            size: mosaic.slices.values().try_fold(0u64, |sum, slice| sum.checked_add(slice.size?)),
            tile_type: mosaic.header.tile_type,
            tile_compression: Compression::from_code(mosaic.header.tile_compression)
                .unwrap_or(Compression::Unknown),
            coverage: mosaic.header.coverage,
            center: mosaic.header.center,
            metadata: mosaic.metadata.clone(),
            details: limit.map(|limit| ("size_limit", json!(limit))).into_iter().collect(),
            slices: Some(mosaic.slices.clone().into_iter().collect()),
        }
    }

    fn json(self) -> Value {
        let [lon, lat] = self.center.degrees();
        let mut all = json!({
            "kind": self.kind,
            "size": self.size,
            "tile_type": self.tile_type.to_string(),
            "tile_compression": self.tile_compression,
            "min_zoom": self.coverage.min_zoom,
            "max_zoom": self.coverage.max_zoom,
            "bounds": self.coverage.bounds.degrees(),
            "center": [lon, lat, self.center.zoom],
            "metadata": self.metadata,
        });
        for (key, value) in self.details {
            all[key] = value;
        }
        if let Some(slices) = self.slices {
            let slice = |(name, SliceEntry { header, size, blake3, face, tile_bounds, .. })| {
                let (SliceHeader { min_zoom, max_zoom, .. }, bounds) =
                    (header, header.bounds.degrees());
                json!({"name": name, "size": size, "min_zoom": min_zoom, "max_zoom": max_zoom, "bounds": bounds, "blake3": blake3, "face": face, "tile_bounds": tile_bounds})
            };
            all["slices"] = slices.into_iter().map(slice).collect();
        }
        all
    }

    fn lines(self) -> Vec<String> {
        let size =
            |size: Option<u64>| size.map(|size| ByteSize(size).to_string()).unwrap_or_default();
        let zooms = |header: &SliceHeader| format!("{}-{}", header.min_zoom, header.max_zoom);
        let text = |key| self.metadata.text(key).unwrap_or_default().to_owned();
        let [lon, lat] = self.center.degrees();
        let mut facts = vec![
            ("kind", self.kind.to_owned()),
            ("name", text("name")),
            ("attribution", text("attribution")),
            ("size", size(self.size)),
            ("tile_type", self.tile_type.to_string()),
            ("tile_compression", self.tile_compression.to_string()),
            ("zooms", zooms(&self.coverage)),
            ("bounds", self.coverage.bounds.to_string()),
            ("center", format!("{lon},{lat} at zoom {}", self.center.zoom)),
            ("layers", self.metadata.layer_ids().collect::<Vec<_>>().join(", ")),
        ];
        facts.extend(self.details.iter().map(|(key, value)| {
            (*key, value.as_str().map_or_else(|| value.to_string(), String::from))
        }));
        facts.extend(self.slices.as_ref().map(|slices| ("slices", slices.len().to_string())));

        let mut lines = output::facts(facts);
        let row = |(name, slice): (String, SliceEntry)| {
            [
                format!("  {name}"),
                zooms(&slice.header),
                size(slice.size),
                slice.face.zip(slice.tile_bounds).map_or_else(
                    || slice.header.bounds.to_string(),
                    |(face, tiles)| format!("face {face}, tiles {tiles:?}"),
                ),
            ]
        };
        lines.extend(output::table(self.slices.into_iter().flatten().map(row)));
        lines
    }
}
