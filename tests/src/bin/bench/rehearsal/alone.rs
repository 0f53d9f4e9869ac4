//! The pass with `smalti slice`.

use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use smalti_tests::Sandbox;

use super::SIZE_LIMIT;
use crate::measure::{Cost, cost_of_watched};
use crate::store::{MANIFEST, SOURCE, Store};

pub(super) struct Costs {
    /// Until the store first hears of a slice, so with the first slice's layout.
    pub(super) planning: Cost,
    pub(super) whole: Cost,
}

pub(super) fn slice(store: &Store) -> Costs {
    let sandbox = Sandbox::empty();
    let line = format!("slice {SOURCE} -o {MANIFEST} --size-limit {SIZE_LIMIT}");
    let mut command = store.attach(sandbox.smalti(&line)).command();
    let first_slice = store.traffic().hold(|request| request.path.contains("-part"));

    let (started, (sender, process)) = (Instant::now(), mpsc::channel());
    let whole = thread::spawn(move || cost_of_watched(&mut command, |id| sender.send(id).unwrap()));
    while !first_slice.is_reached() {
        assert!(!whole.is_finished(), "it ended before its first slice");
        thread::sleep(Duration::from_millis(10));
    }
    let planning = Cost::so_far(process.recv().unwrap(), started);
    first_slice.release();
    Costs { planning, whole: whole.join().unwrap() }
}
