//! Results go to stdout, and everything else to stderr.

use std::io::{self, Write};

use crate::error::CommandError;

pub(crate) fn bytes(bytes: &[u8]) -> Result<(), CommandError> {
    let mut stdout = io::stdout().lock();
    stdout
        .write_all(bytes)
        .and_then(|()| stdout.flush())
        .map_err(|error| CommandError::of_stdout(&error))
}

pub(crate) fn lines(lines: impl IntoIterator<Item = String>) -> Result<(), CommandError> {
    bytes(lines.into_iter().map(|line| printable(&line) + "\n").collect::<String>().as_bytes())
}

pub(crate) fn json(value: &serde_json::Value) -> Result<(), CommandError> {
    bytes(format!("{value:#}\n").as_bytes())
}

pub(crate) fn warn(message: &str) {
    note(&format!("warning: {message}"));
}

pub(crate) fn warn_of(warnings: &[String]) {
    for warning in warnings {
        warn(warning);
    }
}

pub(crate) fn note(line: &str) {
    // With stderr gone there is nobody left to tell.
    let _ = writeln!(io::stderr(), "{}", printable(line));
}

/// Names and metadata come from files, and must not be able to drive a terminal or forge a line.
fn printable(text: &str) -> String {
    text.chars()
        .map(|c| if c.is_control() { c.escape_default().to_string() } else { c.to_string() })
        .collect()
}

/// A count with its noun: "1 slice", "1,024 slices".
pub(crate) fn count(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", indicatif::HumanCount(number), if number == 1 { "" } else { "s" })
}

/// Names and their values in two columns, without those that have none.
pub(crate) fn facts<'a>(facts: impl IntoIterator<Item = (&'a str, String)>) -> Vec<String> {
    table(
        facts
            .into_iter()
            .filter(|(_, value)| !value.is_empty())
            .map(|(name, value)| [name.replace('_', " "), value]),
    )
}

/// Rows as lines, with each column as wide as its widest cell.
pub(crate) fn table<const N: usize>(rows: impl IntoIterator<Item = [String; N]>) -> Vec<String> {
    let rows: Vec<_> = rows.into_iter().collect();
    let widths: [usize; N] = std::array::from_fn(|column| {
        rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0)
    });
    let line = |row: &[String; N]| {
        let cells: Vec<_> = row
            .iter()
            .zip(widths)
            .map(|(cell, width)| cell.clone() + &" ".repeat(width - cell.chars().count()))
            .collect();
        cells.join("  ").trim_end().to_owned()
    };
    rows.iter().map(line).collect()
}
