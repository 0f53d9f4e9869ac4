//! Locations as they are typed on a command line.

use std::ffi::OsStr;
use std::path::PathBuf;

use clap::builder::TypedValueParser;
use clap::error::ErrorKind;
use smalti_engine::Location;

use crate::error::CommandError;

/// Parses a location without echoing it, as clap would: a mistyped URL can hold a secret.
#[derive(Clone)]
pub(crate) struct LocationParser;

impl TypedValueParser for LocationParser {
    type Value = Location;

    fn parse_ref(
        &self,
        command: &clap::Command,
        arg: Option<&clap::Arg>,
        value: &OsStr,
    ) -> Result<Location, clap::Error> {
        let Some(text) = value.to_str() else { return Ok(PathBuf::from(value).into()) };
        text.parse().map_err(|error| {
            let name = arg.map(ToString::to_string).unwrap_or_default();
            command
                .clone()
                .error(ErrorKind::ValueValidation, format!("invalid location for {name}: {error}"))
        })
    }
}

/// Where a manifest is to go: its own location, or a folder for it.
#[derive(Clone)]
pub(crate) struct Destination {
    location: Location,
    is_folder: bool,
}

impl Destination {
    /// The manifest. In a folder, it is named as `name` says.
    pub(crate) fn manifest(self, name: Option<String>) -> Result<Location, CommandError> {
        if !self.is_folder {
            return Ok(self.location);
        }
        let unnamed =
            format!("{}: name the manifest in this folder, such as map.mosaic.json", self.location);
        name.and_then(|name| self.location.child(&name).ok()).ok_or(CommandError::Usage(unnamed))
    }
}

#[derive(Clone)]
pub(crate) struct DestinationParser;

impl TypedValueParser for DestinationParser {
    type Value = Destination;

    fn parse_ref(
        &self,
        command: &clap::Command,
        arg: Option<&clap::Arg>,
        value: &OsStr,
    ) -> Result<Destination, clap::Error> {
        let location = LocationParser.parse_ref(command, arg, value)?;
        // A bucket's location does not keep its final slash.
        let is_folder = value.as_encoded_bytes().ends_with(b"/")
            || location.file_name().is_none()
            || location.as_path().is_some_and(std::path::Path::is_dir);
        Ok(Destination { location, is_folder })
    }
}
