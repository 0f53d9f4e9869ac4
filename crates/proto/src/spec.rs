//! Between a job's spec and the engine's request.

use std::fmt::Display;

use smalti_engine::{
    Bounds, Compression, Dialect, DirectoryOptions, Export, Location, ReadOptions, Scheme,
    Selection, SliceRequest, Update,
};

use crate::v1::JobSpec;

const MAX_SOURCES: usize = 1000;
const MAX_EDIT_BYTES: usize = 64 << 10;
const MAX_LAYERS: usize = 1000;
const MAX_LAYER_BYTES: usize = 200;
const MAX_LOCATION_BYTES: usize = 1024;

/// Why a spec is not a request that a cluster can run.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct SpecError(String);

pub(crate) fn invalid(field: &str, cause: impl Display) -> SpecError {
    SpecError(format!("{field}: {cause}"))
}

impl JobSpec {
    /// The spec of a request, with every option spelt out.
    pub fn from_request(request: &SliceRequest) -> Result<Self, SpecError> {
        let text = |field, location: &Location| {
            refuse_secret(field, location).map(|()| location.absolute().to_string())
        };
        let (selection, directories) = (request.options.selection, request.options.directories);
        let optional = |field, location: Option<&Location>| {
            location.map_or(Ok(String::new()), |location| text(field, location))
        };
        let update = request.update.clone().unwrap_or_default();
        let size_limit = (!request.inherits_size_limit())
            .then(|| request.options.size_limit.bytes().to_string());
        let narrow = |value: usize| Some(u32::try_from(value).unwrap_or(u32::MAX));
        Ok(Self {
            sources: request
                .sources
                .iter()
                .map(|source| text("sources", source))
                .collect::<Result<_, _>>()?,
            output: text("output", &request.output)?,
            size_limit: size_limit.unwrap_or_default(),
            min_zoom: selection.min_zoom.map(u32::from),
            max_zoom: selection.max_zoom.map(u32::from),
            bbox: selection.bbox.into_iter().flat_map(Bounds::degrees).collect(),
            anonymous: request.anonymous,
            leaf_size: narrow(directories.leaf_size),
            root_size: narrow(directories.root_size),
            max_depth: Some(directories.max_depth.into()),
            directory_compression: directories.compression.to_string(),
            exclude_transparent: request.options.exclude_transparent,
            replan: request.replan,
            headroom: request.options.headroom.into(),
            emit: request.emit.iter().map(|kind| kind.name().into()).collect(),
            dialect: if request.dialect == Dialect::Current { "current" } else { "spec" }.into(),
            keep: Some(request.keep.into()),
            scheme: request.reading.scheme.map(|scheme| scheme.to_string()).unwrap_or_default(),
            region: optional("region", request.region.as_ref())?,
            set: request.metadata.set.iter().map(|(key, value)| format!("{key}={value}")).collect(),
            unset: request.metadata.unset.clone(),
            update: request.update.is_some(),
            remove: optional("remove", update.remove.as_ref())?,
            remove_tiles: optional("remove_tiles", update.remove_tiles.as_ref())?,
            merge_layers: request.reading.merge_layers,
            layers: request.reading.layers.clone(),
            exclude_layers: request.reading.exclude_layers.clone(),
            ..Self::default()
        })
    }

    /// The valid request that this asks for.
    pub fn to_request(&self) -> Result<SliceRequest, SpecError> {
        if !(usize::from(!self.update)..=MAX_SOURCES).contains(&self.sources.len()) {
            return Err(invalid("sources", format!("give 1 to {MAX_SOURCES} locations")));
        }
        let sources = self
            .sources
            .iter()
            .map(|source| parse_location("sources", source))
            .collect::<Result<_, _>>()?;
        let mut request = SliceRequest::new(sources, parse_location("output", &self.output)?);
        if request.output.is_read_only() {
            return Err(invalid("output", "an http(s) URL cannot be written to"));
        }
        (request.anonymous, request.replan) = (self.anonymous, self.replan);
        (request.options.exclude_transparent, request.options.headroom) =
            (self.exclude_transparent, saturate(self.headroom));
        request.keep = self
            .keep
            .map_or(Ok(request.keep), u16::try_from)
            .map_err(|_| invalid("keep", "at most 65535"))?;
        if !self.size_limit.is_empty() {
            request.options.size_limit =
                self.size_limit.parse().map_err(|error| invalid("size_limit", error))?;
        }
        let emit = self
            .emit
            .iter()
            .map(|name| Export::from_name(name))
            .collect::<Option<Vec<_>>>()
            .filter(|kinds| kinds.len() <= 3);
        request.emit = emit.ok_or_else(|| {
            invalid("emit", "expected some of tilejson, s2tilejson and mosaicjson")
        })?;
        request.dialect = match self.dialect.as_str() {
            "" | "spec" => Dialect::Spec,
            "current" => Dialect::Current,
            _ => return Err(invalid("dialect", "expected spec or current")),
        };
        self.add_changes(&mut request)?;
        request.reading = self.reading()?;
        request.options.selection = self.selection()?;
        request.options.directories = self.directories()?;
        request.validate().map_err(|error| SpecError(error.to_string()))?;
        Ok(if self.dry_run { request.into_dry_run() } else { request })
    }

    /// Adds the region, the changes to the metadata, and what makes it an update.
    fn add_changes(&self, request: &mut SliceRequest) -> Result<(), SpecError> {
        let optional =
            |field, text: &str| (!text.is_empty()).then(|| parse_location(field, text)).transpose();
        request.region = optional("region", &self.region)?;
        let edits = || self.set.iter().chain(&self.unset);
        if edits().map(String::len).sum::<usize>() > MAX_EDIT_BYTES
            || edits().any(|text| text.contains('\0'))
        {
            return Err(invalid(
                "set",
                format!("at most {MAX_EDIT_BYTES} bytes with unset, and no NUL"),
            ));
        }
        let pairs = self
            .set
            .iter()
            .map(|pair| pair.split_once('=').map(|(key, value)| (key.into(), value.into())));
        request.metadata.set =
            pairs.collect::<Option<_>>().ok_or_else(|| invalid("set", "expected KEY=VALUE"))?;
        request.metadata.unset.clone_from(&self.unset);

        let mut update = Update::default();
        (update.remove, update.remove_tiles) =
            (optional("remove", &self.remove)?, optional("remove_tiles", &self.remove_tiles)?);
        if !self.update && update != Update::default() {
            return Err(invalid("update", "only an update can remove tiles"));
        }
        request.update = self.update.then_some(update);
        if self.update && !self.size_limit.is_empty() {
            request.choose_size_limit(request.options.size_limit);
        }
        Ok(())
    }

    fn reading(&self) -> Result<ReadOptions, SpecError> {
        let mut reading = ReadOptions::default();
        if !self.scheme.is_empty() {
            let scheme = Scheme::from_name(&self.scheme);
            reading.scheme = Some(scheme.ok_or_else(|| invalid("scheme", "expected xyz or tms"))?);
        }
        (reading.merge_layers, reading.layers, reading.exclude_layers) =
            (self.merge_layers, self.layers.clone(), self.exclude_layers.clone());
        let is_storable =
            |name: &String| name.len() <= MAX_LAYER_BYTES && !name.contains(char::is_control);
        if reading.named_layers().count() > MAX_LAYERS || !reading.named_layers().all(is_storable) {
            let limits = format!(
                "at most {MAX_LAYERS} names, each of at most {MAX_LAYER_BYTES} bytes and no control characters"
            );
            return Err(invalid("layers", limits));
        }
        Ok(reading)
    }

    fn selection(&self) -> Result<Selection, SpecError> {
        let mut selection = Selection::default();
        (selection.min_zoom, selection.max_zoom) =
            (self.min_zoom.map(saturate), self.max_zoom.map(saturate));
        selection.bbox = match self.bbox[..] {
            [] => None,
            [w, s, e, n] if self.bbox.iter().all(|edge| edge.is_finite()) => {
                Some(Bounds::from_degrees([w, s, e, n]))
            }
            _ => return Err(invalid("bbox", "expected four numbers: west, south, east and north")),
        };
        Ok(selection)
    }

    fn directories(&self) -> Result<DirectoryOptions, SpecError> {
        let mut options = DirectoryOptions::default();
        options.leaf_size = self.leaf_size.map_or(options.leaf_size, |size| size as usize);
        options.root_size = self.root_size.map_or(options.root_size, |size| size as usize);
        options.max_depth = self.max_depth.map_or(options.max_depth, saturate);
        if !self.directory_compression.is_empty() {
            options.compression =
                Compression::from_name(&self.directory_compression).ok_or_else(|| {
                    invalid("directory_compression", "expected none, gzip, brotli or zstd")
                })?;
        }
        Ok(options)
    }
}

/// A number too large for its field then fails the engine's own check, with its message.
pub(crate) fn saturate(value: u32) -> u8 {
    u8::try_from(value).unwrap_or(u8::MAX)
}

fn parse_location(field: &str, text: &str) -> Result<Location, SpecError> {
    check_text(field, text)?;
    let location: Location = text.parse().map_err(|error| invalid(field, error))?;
    // A job keeps the location as it prints, with other escapes, and workers check that text again.
    check_text(field, &location.to_string())?;
    refuse_secret(field, &location)?;
    if location.as_path().is_some_and(std::path::Path::is_relative) {
        return Err(invalid(field, format!("{location} must be an absolute path or a URL")));
    }
    Ok(location)
}

fn check_text(field: &str, text: &str) -> Result<(), SpecError> {
    if text.len() > MAX_LOCATION_BYTES || text.contains(char::is_control) {
        return Err(invalid(
            field,
            format!("a location has at most {MAX_LOCATION_BYTES} bytes and no control characters"),
        ));
    }
    Ok(())
}

fn refuse_secret(field: &str, location: &Location) -> Result<(), SpecError> {
    let cause = "a job's URL takes no password or query, because jobs are stored; give the workers credentials instead";
    if location.has_secret() { Err(invalid(field, cause)) } else { Ok(()) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_request_survives_the_trip_through_a_spec_and_json() {
        let mut request = SliceRequest::new(
            vec!["s3://a/città 100%.pmtiles".parse().unwrap()],
            "/b/c.json".parse().unwrap(),
        );
        request.anonymous = true;
        (request.reading.scheme, request.reading.layers) =
            (Some(Scheme::Tms), vec!["roads".into()]);
        request.options.size_limit = "1.5M".parse().unwrap();
        request.options.selection.max_zoom = Some(9);
        request.options.selection.bbox = Bounds::parse("170.1234567,-3,-179.9999999,4");
        request.options.directories.compression = Compression::Zstd;
        let json = serde_json::to_string(&JobSpec::from_request(&request).unwrap()).unwrap();
        assert_eq!(serde_json::from_str::<JobSpec>(&json).unwrap().to_request().unwrap(), request);
    }
}
