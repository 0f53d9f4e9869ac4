//! Taking in an upload, of which little is kept.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use axum::body::Body;
use bytes::Bytes;
use futures::StreamExt;
use smalti_tests::fixture::Header;
use tokio::sync::watch;

/// What is left of an upload.
#[derive(Clone, Default)]
pub(crate) struct Remains {
    pub(crate) size: u64,
    /// All of a manifest, and at least the header of a slice.
    pub(crate) start: Bytes,
}

/// Looks at slices on their way to being discarded.
pub(crate) trait Inspector: Send + Sync {
    /// Is given all of a slice that lies before its tiles.
    fn watch(self: Arc<Self>, name: &str, head: &[u8]) -> Arc<dyn Watch>;
}

/// Looks at one slice.
pub(crate) trait Watch: Send + Sync {
    /// Is given each of its bytes once, in any order.
    fn see(&self, position: u64, bytes: &[u8]);

    /// Whether all of it must be kept.
    fn keeps_all(&self) -> bool;
}

pub(super) struct Upload {
    name: String,
    inspector: Option<Arc<dyn Inspector>>,
    size: AtomicU64,
    /// The parts that were kept, by number.
    kept: Mutex<BTreeMap<u64, Vec<u8>>>,
    progress: watch::Sender<Progress>,
}

/// Parts that hold directories are taken in turn, because the later ones cannot be understood without them.
#[derive(Clone, Default)]
struct Progress {
    parts_read: u64,
    watch: Option<Arc<dyn Watch>>,
    part_size: u64,
}

impl Upload {
    pub(super) fn new(name: &str, inspector: Option<Arc<dyn Inspector>>) -> Self {
        let (size, kept, progress) = Default::default();
        Self {
            name: name.into(),
            inspector: inspector.filter(|_| is_slice(name)),
            size,
            kept,
            progress,
        }
    }

    pub(super) async fn receive(&self, number: u64, body: Body) {
        let is_due = |now: &Progress| {
            self.inspector.is_none() || now.watch.is_some() || now.parts_read + 1 == number
        };
        let Progress { watch, part_size, .. } =
            self.progress.subscribe().wait_for(is_due).await.unwrap().clone();
        let keeps_all = watch
            .as_ref()
            .map_or(self.inspector.is_some() || !is_slice(&self.name), |watch| watch.keeps_all());
        let limit = if keeps_all {
            usize::MAX
        } else if number == 1 {
            Header::LENGTH
        } else {
            0
        };

        let (mut chunks, mut kept, mut position) =
            (body.into_data_stream(), Vec::new(), (number - 1) * part_size);
        while let Some(chunk) = chunks.next().await {
            let chunk = chunk.unwrap();
            watch.as_ref().inspect(|watch| watch.see(position, &chunk));
            kept.extend_from_slice(&chunk[..chunk.len().min(limit - kept.len())]);
            position += chunk.len() as u64;
            self.size.fetch_add(chunk.len() as u64, Relaxed);
        }
        self.kept.lock().unwrap().insert(number, kept);
        if let (Some(inspector), None) = (&self.inspector, watch) {
            self.inspect_start(inspector.clone(), number);
        }
    }

    fn inspect_start(&self, inspector: Arc<dyn Inspector>, parts_read: u64) {
        let (start, part_size) = (self.start(), self.kept.lock().unwrap()[&1].len() as u64);
        let head = start.get(..usize::try_from(Header::of(&start).tiles.offset).unwrap());
        let watch = head.map(|head| inspector.watch(&self.name, head));
        if let Some(watch) = &watch {
            watch.see(0, &start);
            if !watch.keeps_all() {
                *self.kept.lock().unwrap() = [(1, start[..Header::LENGTH].to_vec())].into();
            }
        }
        self.progress.send_replace(Progress { parts_read, watch, part_size });
    }

    fn start(&self) -> Vec<u8> {
        self.kept.lock().unwrap().values().map(Vec::as_slice).collect::<Vec<_>>().concat()
    }

    pub(super) fn finish(&self) -> Remains {
        Remains { size: self.size.load(Relaxed), start: self.start().into() }
    }
}

fn is_slice(name: &str) -> bool {
    name.contains("-part")
}
