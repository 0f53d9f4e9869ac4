//! Noticing that a shell expanded a pattern, and that the pattern also matched the output.
//!
//! Naming the output as a source is a fair request, so this goes by what an expansion looks like:
//! paths in sorted order that differ in one part.

use smalti_engine::Location;

use crate::error::CommandError;
use crate::output;

/// Refuses an expansion in which the output would hide a source, and warns where that is in doubt.
pub(crate) fn check(sources: &[Location], output: &Location) -> Result<(), CommandError> {
    let resolved = output.resolved().filter(|output| output.as_path().is_some());
    let is_output = |source: &Location| resolved.is_some() && source.resolved() == resolved;
    let found = (sources.iter().position(is_output).map(|at| (at, "the output"))).or_else(|| {
        let at = sources.iter().rposition(|source| is_plain_part(source, output))?;
        Some((at, "a part of the mosaic at the output"))
    });
    let Some((at, what)) = found else { return Ok(()) };
    let typed: Vec<_> = sources.iter().map(Location::to_string).collect();
    let is_long_run = typed.len() > 2 && typed.windows(2).all(|pair| follows(&pair[0], &pair[1]));
    let is_expanded = |first: &String, second: &String| {
        is_long_run || follows(first, second) && extension(first) == extension(second)
    };
    let (own, advice) =
        (&typed[at], "put the pattern in quotes, and smalti will leave out its own output");
    let (folder, name) =
        own.split_at(own.trim_end_matches('/').rfind('/').map_or(0, |slash| slash + 1));
    if typed.get(at + 1).is_some_and(|next| is_expanded(own, next)) {
        return Err(CommandError::Usage(format!(
            "{own} is {what}, so its old tiles would hide those of the sources after it; \
             it looks as if a shell expanded a pattern, so {advice}; \
             if you do mean it as a source, write it as {folder}./{name}"
        )));
    }
    let is_meant = folder == "./" || folder.ends_with("/./");
    if at + 1 < typed.len() && !is_meant {
        output::warn(&format!(
            "{own} is {what}, so its old tiles hide those of the sources after it; \
             if a shell expanded a pattern, {advice}"
        ));
    } else if typed[..at].last().is_some_and(|previous| is_expanded(previous, own)) {
        output::warn(&format!(
            "{own} is both {what} and a source, so it keeps tiles that the others no longer have; \
             if a shell expanded a pattern, {advice}"
        ));
    }
    Ok(())
}

/// Whether this is `NAME-partNNNN.pmtiles`, as `partition` writes, beside a local `NAME.mosaic.json`.
fn is_plain_part(source: &Location, manifest: &Location) -> bool {
    let is_named_so = || {
        let (name, manifest) = (source.file_name()?, manifest.file_name()?);
        let rest = name.strip_prefix(manifest.strip_suffix(".mosaic.json")?)?;
        rest.strip_prefix("-part")?.strip_suffix(".pmtiles")?.parse::<u32>().ok()
    };
    is_named_so().is_some()
        && manifest.as_path().is_some_and(std::path::Path::is_file)
        && source.folder().resolved() == manifest.folder().resolved()
}

/// Whether one pattern could have given both paths, in this order.
fn follows(first: &str, second: &str) -> bool {
    let [first_parts, second_parts] =
        [first, second].map(|path| path.split('/').collect::<Vec<_>>());
    let differing = first_parts.iter().zip(&second_parts).filter(|(a, b)| a != b).count();
    // Most locales sort by letters and digits alone, whatever their case.
    let letters = |path: &str| path.to_lowercase().replace(|c: char| !c.is_alphanumeric(), "");
    first_parts.len() == second_parts.len()
        && differing == 1
        && (first < second || letters(first) < letters(second))
}

fn extension(path: &str) -> Option<&std::ffi::OsStr> {
    std::path::Path::new(path).extension()
}
