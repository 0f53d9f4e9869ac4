//! Expanding glob patterns in sources.

use futures::TryStreamExt;
use glob::{MatchOptions, Pattern};
use smalti_storage::{Location, Storage};

use crate::{SourceError, TilesetError};

const WILDCARDS: [char; 3] = ['*', '?', '['];
/// How far down `**` looks.
const MAX_DEPTH: usize = 16;
/// Hidden files are matched only on purpose, which keeps out macOS's `._` companions.
const OPTIONS: MatchOptions = MatchOptions {
    case_sensitive: true,
    require_literal_separator: true,
    require_literal_leading_dot: true,
};

/// Whether a file that a pattern matches is one that the same command writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ownership {
    /// It is not.
    Foreign,
    /// It is another mosaic's slice, which may well have been cut from the other matches.
    OtherSlice,
    /// It has such a name, but so might a source.
    Likely,
    /// An earlier run of the command wrote it.
    Certain,
}

/// Takes a command's own files out of a pattern's matches. Returns a warning if it had to guess.
///
/// Likely ones stay if there is nothing else, since then they can only be meant as the source.
/// Other mosaics' slices go last, or two mosaics of one pattern would keep each other's old tiles.
pub(crate) fn leave_out_own(
    pattern: &Location,
    matches: &mut Vec<Location>,
    ownership: &(dyn Fn(&Location) -> Ownership + Sync),
) -> Result<Option<String>, SourceError> {
    let (mut likely, mut slices) = (Vec::new(), Vec::new());
    for location in std::mem::take(matches) {
        match ownership(&location) {
            Ownership::Foreign => matches.push(location),
            Ownership::OtherSlice => slices.push(location),
            Ownership::Likely => likely.push(location),
            Ownership::Certain => {}
        }
    }
    let moved = (!matches.is_empty()).then(|| first_of(&slices)).flatten().map(|slices| {
        format!(
            "put {slices} below the other matches, as slices of another mosaic, which may hold old tiles; \
             narrow the pattern, and name that mosaic's manifest if you mean to read it"
        )
    });
    matches.append(&mut slices);
    if matches.is_empty() {
        matches.append(&mut likely);
    }
    if matches.is_empty() {
        return Err(TilesetError::OnlyOwnFiles.at(pattern));
    }
    let left_out = first_of(&likely)
        .map(|files| format!("left out {files}, taken to be this command's earlier output"));
    let guesses: Vec<_> = left_out.into_iter().chain(moved).collect();
    Ok((!guesses.is_empty()).then(|| format!("{pattern}: {}", guesses.join("; "))))
}

/// "a", or "a and 2 more".
fn first_of(files: &[Location]) -> Option<String> {
    Some(match files.split_first()? {
        (first, []) => first.to_string(),
        (first, others) => format!("{first} and {} more", others.len()),
    })
}

/// The location itself if it is there or is no pattern, or else what it matches.
pub async fn matches(storage: &Storage, location: Location) -> Result<Vec<Location>, SourceError> {
    if !is_wild(&location) || location.is_read_only() || storage.size_of(&location).await?.is_some()
    {
        return Ok(vec![location]);
    }
    let Some(found) = expand(storage, &location).await? else {
        return Ok(vec![location]);
    };
    // These names are published, so `*.tif` gives what a shell would: `a.tif`, not `./a.tif`.
    let is_dotted = location.as_path().is_some_and(|path| path.starts_with("."));
    let as_typed = |found: Location| match found.as_path().map(|path| path.strip_prefix(".")) {
        Some(Ok(bare)) if !is_dotted => bare.to_owned().into(),
        _ => found,
    };
    Ok(found.into_iter().map(as_typed).collect())
}

/// What a location that does not exist matches as a pattern, in order of name.
pub(crate) async fn expand(
    storage: &Storage,
    location: &Location,
) -> Result<Option<Vec<Location>>, SourceError> {
    let (mut folder, mut parts) = (location.clone(), Vec::new());
    // The folder is the deepest one that is there under its own name.
    while is_wild(&folder) && !folder.as_path().is_some_and(std::path::Path::is_dir) {
        let Some(name) = folder
            .as_path()
            .and_then(|path| Some(path.file_name()?.to_str()?.to_owned()))
            .or_else(|| folder.file_name())
        else {
            break;
        };
        parts.insert(0, name);
        folder = folder.folder();
    }
    let text = parts.join("/");
    let Some(pattern) =
        Pattern::new(&text).ok().filter(|_| text.contains(WILDCARDS) && !location.is_read_only())
    else {
        return Ok(None);
    };

    // A local listing names the folders at its last level. A bucket has only the files in them.
    let is_local = location.as_path().is_some();
    let depth = if text.contains("**") || !is_local { MAX_DEPTH } else { parts.len() };
    let (mut listing, mut matches) =
        (storage.list(&folder, depth), std::collections::BTreeSet::new());
    while let Some(file) = listing.try_next().await? {
        let ends = file.path.match_indices('/').map(|(end, _)| end).chain([file.path.len()]);
        matches.extend(
            ends.map(|end| &file.path[..end])
                .find(|path| pattern.matches_with(path, OPTIONS))
                .map(String::from),
        );
    }
    if matches.is_empty() {
        return Err(TilesetError::NoMatch.at(location));
    }
    Ok(Some(matches.iter().filter_map(|path| folder.child(path).ok()).collect()))
}

fn is_wild(location: &Location) -> bool {
    // A bucket location prints its `?` escaped.
    let text = location.to_string();
    text.contains(WILDCARDS) || text.contains("%3F")
}
