//! The metrics that coordinators and workers both have.

use std::time::Duration;

use opentelemetry::KeyValue;
use opentelemetry::metrics::{Counter, Histogram, Meter};
use smalti_storage::{Storage, Traffic};

/// The source of every instrument. Those made before [`Telemetry::start`](crate::Telemetry::start) record nothing.
pub fn meter() -> Meter {
    opentelemetry::global::meter("smalti")
}

/// Reports what moves between this process and storage.
pub fn observe_storage(storage: &Storage) {
    let observe = |name: &'static str,
                   unit: &'static str,
                   description: &'static str,
                   read: fn(Traffic) -> u64| {
        let (storage, meter) = (storage.clone(), meter());
        let counter = meter
            .u64_observable_counter(name)
            .with_unit(unit)
            .with_description(description)
            .with_callback(move |observer| observer.observe(read(storage.traffic()), &[]));
        counter.build();
    };
    observe("smalti.read", "By", "Bytes read from storage", |traffic| traffic.bytes_read);
    observe("smalti.written", "By", "Bytes of finished uploads", |traffic| traffic.bytes_written);
    observe(
        "smalti.storage.requests",
        "",
        "Requests to object stores and web servers, retries included",
        |traffic| traffic.requests,
    );
    observe("smalti.storage.errors", "", "Those of them that failed or were refused", |traffic| {
        traffic.errors
    });
}

/// What attempts at tasks took and gave.
pub struct Attempts {
    duration: Histogram<f64>,
    reused: Counter<u64>,
}

impl Default for Attempts {
    fn default() -> Self {
        let seconds = vec![0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 300.0, 1000.0, 3000.0];
        let meter = meter();
        let duration = meter
            .f64_histogram("smalti.task.duration")
            .with_unit("s")
            .with_description("How long attempts at tasks took");
        let reused = meter
            .u64_counter("smalti.reused")
            .with_unit("By")
            .with_description("Bytes of slices that were kept rather than written")
            .build();
        // A series that starts at its first event hides that event from `rate`.
        reused.add(0, &[]);
        Self { duration: duration.with_boundaries(seconds).build(), reused }
    }
}

impl Attempts {
    /// Counts an attempt at a task of some kind.
    pub fn record(&self, kind: &'static str, succeeded: bool, took: Duration) {
        let outcome = if succeeded { "done" } else { "failed" };
        self.duration.record(
            took.as_secs_f64(),
            &[KeyValue::new("kind", kind), KeyValue::new("outcome", outcome)],
        );
    }

    /// Counts bytes that did not have to be written.
    pub fn reused(&self, bytes: u64) {
        self.reused.add(bytes, &[]);
    }
}
