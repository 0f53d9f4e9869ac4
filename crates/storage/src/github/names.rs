//! The names that GitHub keeps as they are, and those that a swap uses on its way.

const ASIDE: &str = ".smalti-old";
const STAGED: &str = ".smalti-new-";

/// Fails if GitHub would store an asset under another name.
pub(super) fn check(name: &str) -> Result<(), String> {
    let is_kept = |c: char| c.is_ascii_alphanumeric() || "-_+@".contains(c);
    if name.split('.').all(|word| !word.is_empty() && word.chars().all(is_kept)) {
        return Ok(());
    }
    Err("GitHub would change this name; use only A-Z, a-z, 0-9, -, _, + and @, with single dots between them".into())
}

/// Where a file is while its successor takes its name. Other readers rely on this name too.
pub(super) fn aside(name: &str) -> String {
    format!("{name}{ASIDE}")
}

/// The name that an asset stands for, if it has been put aside.
pub(super) fn before_aside(name: &str) -> Option<&str> {
    name.strip_suffix(ASIDE)
}

/// A new name for the successor of the asset with the id `replaces`.
pub(super) fn staged(name: &str, replaces: Option<u64>) -> String {
    format!("{name}{STAGED}{}-{:08x}", replaces.unwrap_or(0), fastrand::u32(..))
}

/// What [`staged`] was given, if it made this name.
pub(super) fn before_staged(name: &str) -> Option<(&str, Option<u64>)> {
    let (name, rest) = name.rsplit_once(STAGED)?;
    let (replaces, random) = rest.split_once('-')?;
    let is_ours = random.len() == 8 && u32::from_str_radix(random, 16).is_ok();
    is_ours.then_some((name, Some(replaces.parse().ok()?).filter(|&id| id != 0)))
}
