//! Checking how a call fails.

use std::mem::discriminant;

use smalti_storage::{Location, StorageError, StorageErrorKind};
use smalti_tests::block_on;

/// Asserts that `call` fails with the variant of `kind`, and names `location`.
#[track_caller]
pub(super) fn assert_fails<T>(
    call: impl Future<Output = Result<T, StorageError>>,
    kind: &StorageErrorKind,
    location: &Location,
) {
    let Err(error) = block_on(call) else { panic!("it succeeded, but should say: {kind}") };
    assert_eq!(discriminant(&error.kind), discriminant(kind), "expected `{kind}`, got `{error}`");
    assert_eq!(&error.location, location);
}
