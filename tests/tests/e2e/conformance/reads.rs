//! Ranged reads, which are pinned to the version that was opened.

use bytes::Bytes;
use futures::TryStreamExt;
use smalti_storage::AllowList;
use smalti_storage::StorageErrorKind::{Changed, NotAllowed, NotFound, TooLarge};
use smalti_tests::{K, M, block_on, noise};

use super::errors::assert_fails;
use super::stores::Store;

const FILE: &str = "maps/a.pmtiles";
/// How much opening reads. Only a read that ends later reaches the store.
const START: usize = 16 * K;

pub(super) fn opening_gives_the_size_and_the_start(store: &impl Store) {
    for size in [0, 1, START, START + 1] {
        let content = noise(1, size);
        let object = store.opened(FILE, content.clone());
        assert_eq!(object.size(), size as u64);
        assert!(object.start() == &content[..size.min(START)], "{size} bytes");
        let found = block_on(store.storage().size_of(object.location())).unwrap();
        assert_eq!(found, Some(size as u64));
    }
}

pub(super) fn a_missing_file_is_not_found(store: &impl Store) {
    let (storage, missing) = (store.storage(), store.location(FILE));
    assert_fails(storage.open(&missing), &NotFound, &missing);
    assert!(block_on(storage.open_if_present(&missing)).unwrap().is_none());
    assert_eq!(block_on(storage.size_of(&missing)).unwrap(), None);
}

pub(super) fn ranges_come_back_in_the_order_asked(store: &impl Store) {
    let content = noise(1, M);
    let object = store.opened(FILE, content.clone());
    // Far apart, close together, overlapping, empty, across the end of the start, and last.
    let ranges = [500 * K..501 * K, 0..10, 20..30, 5..25, 7..7, START - 1..START + 1, M - 1..M];
    let expected = ranges.clone().map(|range| content.slice(range));
    let ranges = ranges.map(|range| range.start as u64..range.end as u64);

    assert!(block_on(object.gather(&ranges)).unwrap() == expected.concat());
    for (range, expected) in ranges.into_iter().zip(expected) {
        assert!(block_on(object.read(range.clone())).unwrap() == expected, "{range:?}");
    }
}

pub(super) fn a_stream_yields_the_whole_range(store: &impl Store) {
    let content = noise(1, 5 * M);
    let object = store.opened(FILE, content.clone());
    let chunks: Vec<Bytes> = block_on(object.stream(3..object.size()).try_collect()).unwrap();
    assert!(chunks.len() > 1);
    assert!(chunks.concat() == content[3..]);
}

pub(super) fn a_whole_read_keeps_to_its_limit(store: &impl Store) {
    let content = noise(1, 2 * START);
    let object = store.opened(FILE, content.clone());
    assert!(block_on(object.read_whole(object.size())).unwrap() == content);
    let limit = object.size() - 1;
    assert_fails(object.read_whole(limit), &TooLarge(limit), object.location());
}

pub(super) fn a_replaced_file_fails_its_readers(store: &impl Store) {
    // The size and the start stay the same, so only the store's version can show the change.
    let content = |seed| Bytes::from([noise(0, START), noise(seed, START)].concat());
    let old = store.opened(FILE, content(1));
    block_on(old.ensure_unchanged()).unwrap();

    let new = store.opened(FILE, content(2));
    assert_ne!(old.version(), new.version());
    assert_fails(old.read(0..old.size()), &Changed, old.location());
    assert_fails(old.ensure_unchanged(), &Changed, old.location());
}

pub(super) fn a_removed_file_fails_its_readers(store: &impl Store) {
    let object = store.opened(FILE, noise(1, 2 * START));
    store.remove_file(FILE);
    assert_fails(object.read(0..object.size()), &Changed, object.location());
    assert_fails(object.ensure_unchanged(), &Changed, object.location());
}

pub(super) fn reads_are_counted(store: &impl Store) {
    store.put_file(FILE, noise(1, M));
    let storage = store.storage();
    let object = block_on(storage.open(&store.location(FILE))).unwrap();
    // The start is in memory, and the two near ranges share one read.
    block_on(object.read(0..100)).unwrap();
    block_on(object.read(20_000..20_100)).unwrap();
    block_on(object.gather(&[30_000..30_010, 30_020..30_030])).unwrap();
    let traffic = storage.traffic();
    assert_eq!((traffic.read_requests, traffic.bytes_read), (3, START as u64 + 130));
}

pub(super) fn nothing_is_read_outside_the_allow_list(store: &impl Store) {
    let [inside, outside] = [FILE, "other/a.pmtiles"].map(|name| {
        store.put_file(name, noise(1, 10));
        store.location(name)
    });
    let storage = store.storage().restricted_to(AllowList::new([inside.folder()]));
    assert_eq!(block_on(storage.open(&inside)).unwrap().size(), 10);
    assert_fails(storage.open(&outside), &NotAllowed, &outside);
    assert_fails(storage.size_of(&outside), &NotAllowed, &outside);
}
