//! Rust's values as Postgres can store them.

/// Postgres has no unsigned integers.
pub(super) fn signed(count: u64) -> i64 {
    i64::try_from(count).unwrap_or(i64::MAX)
}

/// Text from a worker or a file, as Postgres can store it and a page can show it.
pub(super) fn storable(text: &str) -> String {
    const MAX_CHARS: usize = 2000;
    text.chars().take(MAX_CHARS).map(|c| if c.is_control() { ' ' } else { c }).collect()
}
