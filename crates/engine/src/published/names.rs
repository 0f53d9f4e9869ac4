//! The names of the files that a mosaic puts beside its manifest.
//!
//! A name ends in a fingerprint of three parts, in hex: the revision that the file was written for,
//! a digest of what decides its bytes, and a seal over the rest of the name and the manifest's own.
//! The seal lets clean-up recognise our files by name alone, whatever any manifest claims.

use smalti_storage::Location;

use crate::Error;
use crate::digest::digest;
use crate::error::EngineError;

const EXTENSION: &str = ".pmtiles";
const REVISION_DIGITS: usize = 6;
const DIGEST_DIGITS: usize = 12;
const SEAL_DIGITS: usize = 6;

/// Names files for one manifest.
#[derive(Clone, Copy)]
pub(crate) struct Names<'a>(pub(crate) &'a Location);

impl Names<'_> {
    /// The manifest's name without its extensions.
    pub(crate) fn stem(self) -> String {
        let file = self.0.file_name().unwrap_or_default();
        let name = file.strip_suffix(".json").unwrap_or(&file);
        // Clients append a slice's name to a URL as it is.
        name.strip_suffix(".mosaic").unwrap_or(name).replace(['#', '?', '%', '\\'], "_")
    }

    pub(crate) fn slice(self, number: u32, revision: u32, recipe: &str) -> String {
        self.sealed(&format!("{}-part{number:04}", self.stem()), revision, recipe)
    }

    /// A name for an ingested source. Each upload gets its own, so none replaces one that is in use.
    pub(crate) fn ingested(self, revision: u32) -> String {
        self.sealed(&format!(".{}-ingest", self.stem()), revision, &fastrand::u128(..).to_string())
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
        let sealed = name.strip_suffix(EXTENSION)?;
        let (body, seal) = sealed.split_at_checked(sealed.len().checked_sub(SEAL_DIGITS)?)?;
        let revision = body.rsplit('-').next()?.get(..REVISION_DIGITS)?;
        u32::from_str_radix(revision, 16).ok().filter(|_| seal == self.seal(body))
    }

    pub(crate) fn locate(self, name: &str) -> Result<Location, Error> {
        self.0
            .sibling(name)
            .map_err(|cause| EngineError::BadName(self.0.clone(), name.into(), cause).into())
    }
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
}
