//! Reading a JSON object by the rules that TileJSON's relatives share.
//!
//! Unknown keys are kept. An invalid optional value counts as absent, and stays among the unknown
//! keys so that saving loses nothing. An invalid required one makes the document invalid.

use std::fmt;

use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

/// The deepest zoom that TileJSON and its relatives allow.
pub(crate) const MAX_ZOOM: u8 = 30;

/// Something wrong at one place in a document.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Flaw {
    /// Where, such as `$.tiles.0123[0]`.
    pub path: String,
    /// What.
    pub cause: String,
    /// Whether it makes the whole document invalid.
    pub is_fatal: bool,
}

impl fmt::Display for Flaw {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.path, self.cause)
    }
}

/// A document, unless one of its flaws is fatal.
#[derive(Debug)]
pub struct Checked<T> {
    /// The document, if it is valid.
    pub document: Option<T>,
    /// All that is wrong with it.
    pub flaws: Vec<Flaw>,
}

/// The fatal flaws of a document. The caller adds which file.
#[derive(Debug, thiserror::Error)]
#[error("{}", .0.iter().map(ToString::to_string).collect::<Vec<_>>().join("; "))]
pub struct ValidationError(Vec<Flaw>);

impl<T> Checked<T> {
    /// The document, unless it is invalid. Either way, `warn` is told of each flaw that is not fatal.
    pub fn into_valid(self, warn: impl FnMut(Flaw)) -> Result<T, ValidationError> {
        let (fatal, lesser): (Vec<_>, Vec<_>) =
            self.flaws.into_iter().partition(|flaw| flaw.is_fatal);
        lesser.into_iter().for_each(warn);
        self.document.ok_or(ValidationError(fatal))
    }

    pub(crate) fn with(mut self, warning: Option<Flaw>) -> Self {
        self.flaws.extend(warning);
        self
    }
}

/// What a value must be beyond its type, or else why it is invalid.
pub(crate) type Rule<'a, T> = &'a dyn Fn(&T) -> Result<(), &'static str>;

#[expect(clippy::unnecessary_wraps, reason = "it is a `Rule`")]
pub(crate) fn anything<T>(_: &T) -> Result<(), &'static str> {
    Ok(())
}

pub(crate) fn holds(condition: bool, otherwise: &'static str) -> Result<(), &'static str> {
    if condition { Ok(()) } else { Err(otherwise) }
}

#[expect(clippy::trivially_copy_pass_by_ref, reason = "it is a `Rule`")]
pub(crate) fn zoom(zoom: &u8) -> Result<(), &'static str> {
    holds(*zoom <= MAX_ZOOM, "a zoom is at most 30")
}

#[expect(clippy::ptr_arg, reason = "it is a `Rule`")]
pub(crate) fn version(text: &String) -> Result<(), &'static str> {
    holds(parse_version(text).is_some(), "expected a version such as 1.0.0")
}

/// The three numbers that a version starts with.
pub(crate) fn parse_version(text: &str) -> Option<[u64; 3]> {
    let numbers = text.split(|c: char| !c.is_ascii_digit() && c != '.').next()?;
    numbers
        .split('.')
        .map(|number| number.parse().ok())
        .collect::<Option<Vec<_>>>()?
        .try_into()
        .ok()
}

pub(crate) struct Fields {
    rest: Map<String, Value>,
    path: String,
    pub(crate) flaws: Vec<Flaw>,
}

impl Fields {
    pub(crate) fn new(object: Map<String, Value>, path: impl Into<String>) -> Self {
        Self { rest: object, path: path.into(), flaws: Vec::new() }
    }

    pub(crate) fn peek(&self, key: &str) -> Option<&Value> {
        self.rest.get(key)
    }

    pub(crate) fn optional<T: DeserializeOwned>(&mut self, key: &str, rule: Rule<T>) -> Option<T> {
        self.peek(key).filter(|value| !value.is_null())?;
        self.take(key, rule, false)
    }

    pub(crate) fn required<T: DeserializeOwned>(&mut self, key: &str, rule: Rule<T>) -> Option<T> {
        if self.peek(key).is_none() {
            self.flaw(key, "it is required", true);
        }
        self.take(key, rule, true)
    }

    fn take<T: DeserializeOwned>(&mut self, key: &str, rule: Rule<T>, is_fatal: bool) -> Option<T> {
        let stated = self.peek(key)?;
        let read = serde_path_to_error::deserialize(stated)
            .or_else(|_| serde_path_to_error::deserialize(with_integers(stated.clone())));
        let (within, cause) = match read {
            Ok(value) => match rule(&value) {
                Ok(()) => return self.rest.shift_remove(key).map(|_| value),
                Err(cause) => (String::new(), cause.to_owned()),
            },
            Err(error) => (error.path().iter().map(step).collect(), error.into_inner().to_string()),
        };
        self.flaw(&format!("{key}{within}"), &cause, is_fatal);
        None
    }

    pub(crate) fn flaw(&mut self, place: &str, cause: &str, is_fatal: bool) {
        self.flaws.push(Flaw {
            path: format!("{}.{place}", self.path),
            cause: if is_fatal { cause.into() } else { format!("{cause}; it counts as absent") },
            is_fatal,
        });
    }

    /// The keys that were not taken.
    pub(crate) fn unknown(&mut self) -> Map<String, Value> {
        std::mem::take(&mut self.rest)
    }

    pub(crate) fn finish<T>(self, document: Option<T>) -> Checked<T> {
        Checked {
            document: document.filter(|_| !self.flaws.iter().any(|flaw| flaw.is_fatal)),
            flaws: self.flaws,
        }
    }
}

/// JSON has one kind of number, so `7.0` is as good a zoom as `7`.
fn with_integers(value: Value) -> Value {
    match value {
        Value::Array(items) => items.into_iter().map(with_integers).collect(),
        Value::Object(members) => {
            members.into_iter().map(|(key, member)| (key, with_integers(member))).collect()
        }
        other => {
            let whole = other.as_f64().and_then(|number| number.to_string().parse::<u32>().ok());
            whole.map_or(other, Value::from)
        }
    }
}

fn step(segment: &serde_path_to_error::Segment) -> String {
    match segment {
        serde_path_to_error::Segment::Seq { index } => format!("[{index}]"),
        other => format!(".{other}"),
    }
}

/// An object of the known keys that have a value, and then the unknown ones.
pub(crate) fn object<'a>(
    known: impl IntoIterator<Item = (&'a str, Value)>,
    unknown: &Map<String, Value>,
) -> Value {
    let mut all: Map<_, _> = known
        .into_iter()
        .filter(|(_, value)| !value.is_null())
        .map(|(key, value)| (key.to_owned(), value))
        .collect();
    for (key, value) in unknown {
        all.entry(key).or_insert_with(|| value.clone());
    }
    all.into()
}
