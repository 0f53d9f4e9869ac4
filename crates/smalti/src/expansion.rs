//! Noticing that a shell expanded a pattern, and that the pattern also matched the output.
//!
//! Naming the output as a source is a fair request, so this goes by what an expansion looks like:
//! paths in sorted order that differ in one part.

use smalti_engine::Location;

use crate::error::CommandError;
use crate::output;

/// Refuses an expansion in which the output would hide a source, and warns of any other.
pub(crate) fn check(sources: &[Location], output: &Location) -> Result<(), CommandError> {
    let resolved = output.resolved().filter(|output| output.as_path().is_some());
    let Some(at) =
        sources.iter().position(|source| resolved.is_some() && source.resolved() == resolved)
    else {
        return Ok(());
    };
    let typed: Vec<_> = sources.iter().map(Location::to_string).collect();
    let is_long_run = typed.len() > 2 && typed.windows(2).all(|pair| follows(&pair[0], &pair[1]));
    let is_expanded = |first: &String, second: &String| {
        is_long_run || follows(first, second) && extension(first) == extension(second)
    };
    let (own, advice) =
        (&typed[at], "put the pattern in quotes, and smalti will leave out its own output");
    if typed.get(at + 1).is_some_and(|next| is_expanded(own, next)) {
        let (folder, name) =
            own.split_at(own.trim_end_matches('/').rfind('/').map_or(0, |slash| slash + 1));
        return Err(CommandError::Usage(format!(
            "{own} is the output, so its old tiles would hide those of the sources after it; \
             it looks as if a shell expanded a pattern, so {advice}; \
             if you do mean it as a source, write it as {folder}./{name}"
        )));
    }
    if typed[..at].last().is_some_and(|previous| is_expanded(previous, own)) {
        output::warn(&format!(
            "{own} is both the output and a source, so it keeps tiles that the others no longer have; \
             if a shell expanded a pattern, {advice}"
        ));
    }
    Ok(())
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
