//! Listing, reading and deleting the files of a folder.

use futures::TryStreamExt;
use smalti_storage::Listed;
use smalti_storage::StorageErrorKind::NotFound;
use smalti_tests::{block_on, wait_until};

use super::errors::assert_fails;
use super::stores::{Store, WritableStore};

fn list(store: &impl Store, folder: &str) -> Vec<Listed> {
    let (storage, folder) = (store.storage(), store.location(folder));
    block_on(async { storage.list(&folder, 1).try_collect().await }).unwrap()
}

pub(super) fn a_listing_has_the_files_of_its_folder_only(store: &impl Store) {
    for (name, content) in [("maps/b", "22"), ("maps/a", "1"), ("maps-old/c", "333")] {
        store.put_file(name, content.into());
    }
    let files = list(store, "maps");
    let files: Vec<_> = files.iter().map(|file| (&*file.path, file.size)).collect();
    assert_eq!(files, [("a", Some(1)), ("b", Some(2))]);
    assert!(list(store, "missing").is_empty());
}

pub(super) fn a_listed_version_changes_with_the_bytes(store: &impl Store) {
    let version = || list(store, "maps").remove(0).version;
    store.put_file("maps/a", "1".into());
    let first = version();
    assert_eq!(version(), first);
    // A store that lists no ETags, as `s3s-fs` does, gives only the time in whole seconds.
    wait_until("the listed version changes", || {
        store.put_file("maps/a", "2".into());
        version() != first
    });
}

pub(super) fn many_files_are_read_in_the_order_asked(store: &impl Store) {
    let (storage, names) = (store.storage(), ["maps/c", "maps/a", "maps/b"]);
    for name in names {
        store.put_file(name, name.into());
    }
    let locations = names.map(|name| store.location(name));
    assert_eq!(block_on(storage.read_all(locations.to_vec())).unwrap(), names);

    store.remove_file(names[1]);
    assert_fails(storage.read_all(locations.to_vec()), &NotFound, &locations[1]);
}

pub(super) fn a_delete_removes_one_file_and_can_be_repeated(store: &impl WritableStore) {
    for name in ["maps/a", "maps/ab"] {
        store.put_file(name, "1".into());
    }
    for _ in 0..2 {
        block_on(store.storage().delete(&store.location("maps/a"))).unwrap();
        assert_eq!(store.contents("maps"), ["ab"]);
    }
}
