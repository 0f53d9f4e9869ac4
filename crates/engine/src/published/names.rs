//! The names of the files that a mosaic puts beside its manifest.
//!
//! A name ends in a fingerprint of three parts, in hex: the revision that the file was written for,
//! a digest of what decides its bytes, and a seal over the rest of the name and the manifest's own.
//! A file is ours if its name starts with the manifest's stem, has this very form and bears the seal,
//! whatever any manifest claims.

use smalti_storage::Location;

use crate::Error;
use crate::digest::digest;
use crate::error::EngineError;

const EXTENSION: &str = ".pmtiles";
const REVISION_DIGITS: usize = 6;
const DIGEST_DIGITS: usize = 12;
const SEAL_DIGITS: usize = 6;
const FINGERPRINT_DIGITS: usize = REVISION_DIGITS + DIGEST_DIGITS + SEAL_DIGITS;

/// Names files for one manifest.
#[derive(Clone, Copy)]
pub(crate) struct Names<'a>(pub(crate) &'a Location);

impl Names<'_> {
    /// The manifest's name without its extensions.
    pub(crate) fn base(self) -> String {
        let file = self.0.file_name().unwrap_or_default();
        let name = file.strip_suffix(".json").unwrap_or(&file);
        name.strip_suffix(".mosaic").unwrap_or(name).to_owned()
    }

    /// The base, without what would end a URL's path. Clients append names to a URL as they are.
    fn stem(self) -> String {
        self.base().replace(['#', '?', '%', '\\'], "_")
    }

    /// How a slice's name starts. Clients take all before a colon for a URL's scheme.
    pub(crate) fn part(self, number: u32) -> String {
        format!("{}-part{number:04}", self.slice_stem())
    }

    fn slice_stem(self) -> String {
        self.stem().replace(|c: char| c == ':' || c.is_control(), "_")
    }

    pub(crate) fn slice(self, number: u32, revision: u32, recipe: &str) -> String {
        self.sealed(&self.part(number), revision, recipe)
    }

    /// Whether a name is one that [`slice`](Self::slice) gives for this recipe, at any number and revision.
    pub(crate) fn is_made_by(self, name: &str, recipe: &str) -> bool {
        let made = number_of(name).zip(self.revision_of(name));
        made.is_some_and(|(number, revision)| self.slice(number, revision, recipe) == name)
    }

    /// The name of a document of this kind that is published beside the manifest.
    pub(crate) fn document(self, kind: &str) -> String {
        format!("{}.{kind}.json", self.stem())
    }

    /// A name for an ingested source. Each upload gets its own, so none replaces one that is in use.
    pub(crate) fn ingested(self, revision: u32) -> String {
        self.sealed(&self.ingest_stem(), revision, &fastrand::u128(..).to_string())
    }

    fn ingest_stem(self) -> String {
        format!("{}{}-ingest", if self.0.allows_hidden_names() { "." } else { "" }, self.stem())
    }

    fn sealed(self, start: &str, revision: u32, recipe: &str) -> String {
        let revision = revision.min((1 << (4 * REVISION_DIGITS)) - 1);
        let body =
            format!("{start}-{revision:0REVISION_DIGITS$x}{}", &digest(recipe)[..DIGEST_DIGITS]);
        format!("{body}{}{EXTENSION}", self.seal(&body))
    }

    fn seal(self, body: &str) -> String {
        digest(format!("{}/{body}", self.0.file_name().unwrap_or_default()))[..SEAL_DIGITS]
            .to_owned()
    }

    /// The revision that a file was written for, if we named it for this manifest.
    pub(crate) fn revision_of(self, name: &str) -> Option<u32> {
        let (start, fingerprint) = split_fingerprint(name)?;
        let is_ours = self.is_part(start) || start == self.ingest_stem();
        let (body, seal) = fingerprint.split_at(FINGERPRINT_DIGITS - SEAL_DIGITS);
        let revision = u32::from_str_radix(&body[..REVISION_DIGITS], 16).ok()?;
        (is_ours && seal == self.seal(&format!("{start}-{body}"))).then_some(revision)
    }

    /// Whether a slice is ours, and has a name that we would give today.
    pub(crate) fn may_reuse(self, name: &str) -> bool {
        self.revision_of(name).is_some() && name.starts_with(&self.slice_stem())
    }

    /// Whether this is `STEM-partNNNN.pmtiles`, as the drop-in commands and `pmtiles-mosaic` write.
    pub(crate) fn is_plain_part(self, name: &str) -> bool {
        name.strip_suffix(EXTENSION).is_some_and(|start| self.is_part(start))
    }

    /// The first release left colons in the stem.
    fn is_part(self, start: &str) -> bool {
        stem_of_part(start).is_some_and(|stem| stem == self.slice_stem() || stem == self.stem())
    }

    pub(crate) fn locate(self, name: &str) -> Result<Location, Error> {
        self.0
            .sibling(name)
            .map_err(|cause| EngineError::BadName(self.0.clone(), name.into(), cause).into())
    }
}

/// Whether a name has the form of a slice's, for whichever manifest.
pub(crate) fn is_slice_name(name: &str) -> bool {
    split_fingerprint(name).is_some_and(|(start, _)| stem_of_part(start).is_some())
}

/// The stem of the manifest that a slice seems to belong to, whether we named it or `pmtiles-mosaic` did.
pub(super) fn stem_of_slice(name: &str) -> Option<&str> {
    stem_of_part(split_fingerprint(name).map(|(start, _)| start).or(name.strip_suffix(EXTENSION))?)
}

fn split_fingerprint(name: &str) -> Option<(&str, &str)> {
    name.strip_suffix(EXTENSION)?.rsplit_once('-').filter(|(_, digits)| {
        digits.len() == FINGERPRINT_DIGITS && digits.bytes().all(|byte| byte.is_ascii_hexdigit())
    })
}

fn stem_of_part(start: &str) -> Option<&str> {
    let (stem, number) = start.rsplit_once("-part")?;
    (number.len() >= 4 && number.bytes().all(|byte| byte.is_ascii_digit())).then_some(stem)
}

/// The part number in a slice's name.
pub(crate) fn number_of(name: &str) -> Option<u32> {
    name.rsplit_once("-part")?.1.split(['-', '.']).next()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_our_own_names_carry_a_revision() {
        let [ours, theirs] =
            ["maps/map.mosaic.json", "maps/map.json"].map(|path| path.parse().unwrap());
        let name = Names(&ours).slice(7, 300, "recipe");
        assert_eq!((Names(&ours).revision_of(&name), number_of(&name)), (Some(300), Some(7)));
        assert_eq!(Names(&ours).revision_of(&Names(&ours).ingested(2)), Some(2));

        assert_eq!(Names(&theirs).revision_of(&name), None);
        for other in [
            name.replace("0007", "0008"),
            format!("copy of {name}"),
            format!("../{name}"),
            "map-part0007.pmtiles".into(),
            "é€€.pmtiles".into(),
        ] {
            assert_eq!(Names(&ours).revision_of(&other), None, "{other}");
        }
    }

    #[test]
    fn the_right_seal_on_another_stem_proves_nothing() {
        let manifest = "map.mosaic.json".parse().unwrap();
        for start in ["roads-part0001", "map-2-part0001", "map-part0001-part0002", "map-part1"] {
            let name = Names(&manifest).sealed(start, 1, "recipe");
            assert_eq!(Names(&manifest).revision_of(&name), None, "{name}");
        }
    }

    #[test]
    fn a_released_name_with_a_colon_is_ours_to_delete_but_not_to_publish_again() {
        let manifest = "./03:00.mosaic.json".parse().unwrap();
        let names = Names(&manifest);
        let (old, new) = (names.sealed("03:00-part0000", 5, "recipe"), names.slice(0, 5, "recipe"));
        assert_eq!((names.revision_of(&old), names.may_reuse(&old)), (Some(5), false));
        assert!(new.starts_with("03_00-part0000-") && names.may_reuse(&new));
    }
}
