//! Recognising a command's own output among its sources.
//!
//! If a run read what the last one wrote, those tiles could win the stack, and the map would never
//! change again.

use smalti_source::{Inputs, Ownership};
use smalti_storage::{Location, Storage};

use super::names::{Names, is_slice_name};
use crate::error::EngineError;
use crate::{Error, Export};

/// The files that a command writes at and beside its output.
pub(crate) struct OwnFiles<'a> {
    output: &'a Location,
    kind: Kind,
    resolved: Option<Location>,
    folder: Option<Location>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    /// One archive, database or folder, which could also be a source.
    Tileset,
    /// A document, or a manifest with its slices and documents.
    Manifest,
    /// A manifest, or else one archive of the same name.
    DropIn,
}

impl<'a> OwnFiles<'a> {
    pub(crate) fn of_tileset(output: &'a Location) -> Self {
        Self::new(output, Kind::Tileset)
    }

    pub(crate) fn of_manifest(output: &'a Location) -> Self {
        Self::new(output, Kind::Manifest)
    }

    pub(crate) fn of_drop_in(manifest: &'a Location) -> Self {
        Self::new(manifest, Kind::DropIn)
    }

    fn new(output: &'a Location, kind: Kind) -> Self {
        Self { output, kind, resolved: output.resolved(), folder: output.folder().resolved() }
    }

    /// Looks at the sources, with these files left out of what their patterns match.
    pub(crate) async fn probe(
        &self,
        storage: &Storage,
        sources: &[Location],
    ) -> Result<Inputs, Error> {
        self.refuse_slices_among(sources)?;
        Ok(Inputs::probe_except(storage, sources, &|file| self.ownership(file)).await?)
    }

    /// Fails if a slice is named as a source, which happens when a shell expands a pattern.
    pub(crate) fn refuse_slices_among(&self, sources: &[Location]) -> Result<(), Error> {
        let Some(slice) = sources.iter().find(|source| self.slice_name(source).is_some()) else {
            return Ok(());
        };
        Err(EngineError::Usage(format!(
            "{slice} is a slice of {}, so its old tiles would hide the sources' new ones; \
             if a shell expanded a pattern, put the pattern in quotes, and smalti will leave out its own output",
            self.output
        ))
        .into())
    }

    /// The names of the slices that other inputs than the output itself are read from.
    pub(crate) fn slices_read_by(&self, inputs: &Inputs) -> Vec<String> {
        inputs.files(Some(self.output)).iter().filter_map(|file| self.slice_name(file)).collect()
    }

    fn ownership(&self, file: &Location) -> Ownership {
        if file.resolved() == self.resolved {
            return if self.kind == Kind::Tileset { Ownership::Likely } else { Ownership::Certain };
        }
        let names = Names(self.output);
        let is_plain = |name: &String| match self.kind {
            Kind::Tileset => false,
            Kind::Manifest => names.is_plain_part(name),
            Kind::DropIn => names.is_plain_part(name) || *name == names.base() + ".pmtiles",
        };
        let found = self.names_beside(file);
        if found.iter().any(|name| self.is_slice_or_document(name)) || self.is_own_folder(file) {
            Ownership::Certain
        } else if found.iter().any(is_plain) {
            Ownership::Likely
        } else if file.file_name().is_some_and(|name| is_slice_name(&name)) {
            Ownership::OtherSlice
        } else {
            Ownership::Foreign
        }
    }

    fn is_slice_or_document(&self, name: &str) -> bool {
        let names = Names(self.output);
        names.revision_of(name).is_some()
            || Export::ALL.iter().any(|kind| names.document(kind.name()) == name)
    }

    /// Whether this is the output's local folder, and holds no folder that could have tiles.
    fn is_own_folder(&self, file: &Location) -> bool {
        let may_be_zoom = |entry: std::fs::DirEntry| {
            entry.file_name().to_str().is_some_and(|name| name.parse::<u8>().is_ok())
        };
        let entries =
            file.as_path().filter(|_| file.resolved() == self.folder).map(std::fs::read_dir);
        entries.and_then(Result::ok).is_some_and(|entries| !entries.flatten().any(may_be_zoom))
    }

    fn slice_name(&self, file: &Location) -> Option<String> {
        let is_ours = |name: &String| Names(self.output).revision_of(name).is_some();
        self.names_beside(file).into_iter().find(is_ours)
    }

    /// The names that a file, and the one that it links to, have in the output's folder.
    fn names_beside(&self, file: &Location) -> Vec<String> {
        let forms = [Some(file.clone()), file.resolved()].into_iter().flatten();
        let beside = forms.filter(|form| form.folder().resolved() == self.folder);
        beside.filter_map(|form| form.file_name()).collect()
    }
}
