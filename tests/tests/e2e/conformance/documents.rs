//! Documents, which are replaced only if nobody else has replaced them.

use smalti_storage::Document;
use smalti_storage::StorageErrorKind::{Conflict, TooLarge};
use smalti_tests::block_on;

use super::errors::assert_fails;
use super::stores::{Store, WritableStore};

const FILE: &str = "maps/a.json";

fn current(store: &impl Store) -> Option<Document> {
    block_on(store.storage().read_document(&store.location(FILE), 100)).unwrap()
}

pub(super) fn a_swap_creates_a_document_and_then_replaces_it(store: &impl WritableStore) {
    let (storage, location) = (store.storage(), store.location(FILE));
    assert!(current(store).is_none());
    block_on(storage.swap(&location, None, "[1]".into())).unwrap();
    let first = current(store).unwrap();
    assert_eq!(first.bytes, "[1]");

    block_on(storage.swap(&location, Some(&first), "[2]".into())).unwrap();
    assert_eq!(store.read_file(FILE), b"[2]");
    assert_eq!(store.contents("maps"), ["a.json"]);
}

pub(super) fn a_swap_from_a_stale_document_changes_nothing(store: &impl WritableStore) {
    let (storage, location) = (store.storage(), store.location(FILE));
    store.put_file(FILE, "[1]".into());
    let stale = current(store).unwrap();
    store.put_file(FILE, "[2]".into());
    for expected in [None, Some(&stale)] {
        assert_fails(storage.swap(&location, expected, "[3]".into()), &Conflict, &location);
        assert_eq!(store.read_file(FILE), b"[2]");
    }

    store.remove_file(FILE);
    assert_fails(storage.swap(&location, Some(&stale), "[3]".into()), &Conflict, &location);
    assert_eq!(store.contents("maps"), [""; 0]);
}

pub(super) fn a_swap_can_be_repeated(store: &impl WritableStore) {
    let (storage, location) = (store.storage(), store.location(FILE));
    for content in ["[1]", "[2]"] {
        let expected = current(store);
        for _ in 0..2 {
            block_on(storage.swap(&location, expected.as_ref(), content.into())).unwrap();
            assert_eq!(store.read_file(FILE), content.as_bytes());
        }
    }
}

pub(super) fn a_document_over_the_limit_is_refused(store: &impl Store) {
    let (storage, location) = (store.storage(), store.location(FILE));
    store.put_file(FILE, "[1]".into());
    assert!(block_on(storage.read_document(&location, 3)).unwrap().is_some());
    assert_fails(storage.read_document(&location, 2), &TooLarge(2), &location);
}
