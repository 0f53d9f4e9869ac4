//! Finding the GeoTIFFs that a command names, and reading their footprints.

use futures::{StreamExt, TryStreamExt, stream};
use smalti_engine::{Location, Storage};
use smalti_footprint::Footprint;
use smalti_manifest::{Mosaic, decode_text};

use crate::args::LocationParser;
use crate::failure::Failure;

const CONCURRENT_HEADERS: usize = 64;

#[derive(clap::Args)]
pub(super) struct CogArgs {
    /// GeoTIFFs or glob patterns; a name that ends in .txt is a list
    #[arg(value_name = "COG", required_unless_present = "list", value_parser = LocationParser)]
    cogs: Vec<Location>,
    /// A file with one location a line
    #[arg(long, value_name = "FILE", value_parser = LocationParser)]
    list: Vec<Location>,
    /// Read the GeoTIFFs without credentials, as public buckets allow
    #[arg(long)]
    anonymous: bool,
}

impl CogArgs {
    /// Each asset's name and footprint, once and in the order given.
    pub(super) async fn read(self, storage: &Storage) -> Result<Vec<(String, Footprint)>, Failure> {
        let storage = &storage.anonymous(self.anonymous);
        let is_list = |location: &Location| {
            location.to_string().to_ascii_lowercase().rsplit('.').next() == Some("txt")
        };
        let (lists, named): (Vec<_>, Vec<_>) = self.cogs.into_iter().partition(is_list);
        let mut locations = Vec::new();
        for location in named {
            locations.extend(smalti_source::matches(storage, location).await?);
        }
        for list in lists.iter().chain(&self.list) {
            locations.extend(read_list(storage, list).await?);
        }

        let mut seen = std::collections::HashSet::new();
        locations.retain(|location| seen.insert(location.clone()));
        if let Some(signed) = locations.iter().find(|location| location.has_secret()) {
            return Err(Failure::Usage(format!(
                "{signed}: an asset's URL takes no password or query, because it is published"
            )));
        }
        let read = |location: Location| async move {
            let footprint = Footprint::read(storage, &location)
                .await
                .map_err(|error| Failure::Failed(error.to_string()))?;
            Ok((location.as_asset(), footprint))
        };
        stream::iter(locations).map(read).buffered(CONCURRENT_HEADERS).try_collect().await
    }
}

async fn read_list(storage: &Storage, list: &Location) -> Result<Vec<Location>, Failure> {
    let bytes = storage.open(list).await?.read_whole(Mosaic::MAX_BYTES).await?;
    let text = decode_text(&bytes);
    let lines =
        text.split_terminator('\n').flat_map(|line| line.trim_end_matches('\r').split('\r'));
    let entries = (1..)
        .zip(lines.map(|line| line.trim().trim_matches('"')))
        .filter(|(_, line)| !line.is_empty() && !line.starts_with('#'));
    entries
        .map(|(number, line)| {
            line.parse().map_err(|error| Failure::Failed(format!("{list}, line {number}: {error}")))
        })
        .collect()
}
