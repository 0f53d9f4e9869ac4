//! Reading the few headers that matter, however they are spelt.

use std::borrow::Cow;
use std::ops::Range;

use http::HeaderMap;
use http::header::{
    CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_RANGE, ETAG, HeaderName, LAST_MODIFIED,
};

use crate::backend::Version;

fn text(headers: &HeaderMap, name: HeaderName) -> Option<Cow<'_, str>> {
    Some(String::from_utf8_lossy(headers.get(name)?.as_bytes()))
}

pub(super) fn version(headers: &HeaderMap, size: u64) -> Version {
    let date = text(headers, LAST_MODIFIED).map(|date| date.replace("UTC", "GMT"));
    let modified = date.as_ref().and_then(|date| chrono::DateTime::parse_from_rfc2822(date).ok());
    let (e_tag, seconds) = (text(headers, ETAG), modified.map(|date| date.timestamp()));
    // A date in any other form is still text that changes with the file.
    let tag = e_tag.as_deref().or(date.as_deref().filter(|_| modified.is_none()));
    Version::remote(size, tag, seconds)
}

/// The bytes in a partial response, and the size of the file.
pub(super) fn content_range(headers: &HeaderMap) -> Option<(Range<u64>, u64)> {
    let value = text(headers, CONTENT_RANGE)?;
    let (range, size) = value.trim_start_matches(|c: char| !c.is_ascii_digit()).split_once('/')?;
    let (first, last) = range.split_once('-')?;
    let [first, last, size] = [first, last, size].map(|number| number.trim().parse::<u64>().ok());
    let (first, last, size) = (first?, last?, size?);
    (first <= last && last < size).then(|| (first..last + 1, size))
}

pub(super) fn content_length(headers: &HeaderMap) -> Option<u64> {
    text(headers, CONTENT_LENGTH)?.trim().parse().ok()
}

pub(super) fn is_gzipped(headers: &HeaderMap) -> bool {
    text(headers, CONTENT_ENCODING).is_some_and(|value| value.to_ascii_lowercase().contains("gzip"))
}
