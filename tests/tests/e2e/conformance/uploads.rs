//! Uploads, which appear whole or not at all.

use bytes::Bytes;
use smalti_storage::StorageErrorKind::{NotAllowed, ReadOnly};
use smalti_storage::{AllowList, Content, Location, Storage, StorageErrorKind, Upload};
use smalti_tests::{K, M, block_on, noise};

use super::errors::assert_fails;
use super::stores::{Store, WritableStore};

const FILE: &str = "maps/a.pmtiles";
/// A bucket takes the first two in one request, and the last in parts.
const SIZES: [usize; 3] = [0, 100 * K, 11 * M];

/// An upload that has been given all of `content`.
fn unfinished(storage: &Storage, location: &Location, content: &Bytes) -> Upload {
    let start = storage.upload(location, Content::Slice, content.len() as u64, 16 << 20);
    let mut upload = block_on(start).unwrap();
    for chunk in content.chunks(M - 1) {
        block_on(upload.write(content.slice_ref(chunk))).unwrap();
    }
    upload
}

pub(super) fn an_upload_appears_only_when_it_is_finished(store: &impl WritableStore) {
    for size in SIZES.map(|size| size.max(store.least_size())) {
        let (storage, location, content) = (store.storage(), store.location(FILE), noise(1, size));
        let upload = unfinished(&storage, &location, &content);
        assert_eq!(block_on(storage.size_of(&location)).unwrap(), None);

        block_on(upload.finish()).unwrap();
        assert!(store.read_file(FILE) == content, "{size} bytes");
        assert_eq!(store.contents("maps"), ["a.pmtiles"]);
        assert_eq!(storage.traffic().bytes_written, size as u64);
        store.remove_file(FILE);
    }
}

pub(super) fn a_dropped_upload_leaves_the_old_file_and_nothing_else(store: &impl WritableStore) {
    store.put_file(FILE, "old".into());
    for size in SIZES.map(|size| size.max(store.least_size())) {
        let storage = store.storage();
        let upload = unfinished(&storage, &store.location(FILE), &noise(1, size));
        // An upload needs a runtime to abort itself.
        block_on(async {
            drop(upload);
            storage.settle().await;
        });
        assert_eq!(store.read_file(FILE), b"old");
        assert_eq!(store.contents("maps"), ["a.pmtiles"], "{size} bytes");
        assert_eq!(storage.traffic().bytes_written, 0);
    }
}

pub(super) fn a_copy_replaces_the_file_at_its_destination(store: &impl WritableStore) {
    let content = noise(1, 3 * M);
    let source = store.opened("maps/source.pmtiles", content.clone());
    store.put_file(FILE, "old".into());
    block_on(store.storage().copy(&source, &store.location(FILE), Content::Archive)).unwrap();
    assert!(store.read_file(FILE) == content);
}

pub(super) fn nothing_is_written_outside_the_allow_list(store: &impl WritableStore) {
    store.put_file(FILE, "old".into());
    let storage = store.storage().restricted_to(AllowList::new([store.location("other")]));
    assert_changes_fail(&storage, &store.location(FILE), &NotAllowed);
    assert_eq!(store.read_file(FILE), b"old");
}

pub(super) fn every_change_is_refused(store: &impl Store) {
    let storage = store.storage();
    assert_changes_fail(&storage, &store.location(FILE), &ReadOnly);
    assert_eq!(storage.traffic().requests, 0);
}

#[track_caller]
fn assert_changes_fail(storage: &Storage, location: &Location, kind: &StorageErrorKind) {
    assert_fails(storage.upload(location, Content::Archive, 1, 1), kind, location);
    assert_fails(storage.swap(location, None, "{}".into()), kind, location);
    assert_fails(storage.delete(location), kind, location);
}
