//! Logs, traces and metrics for smalti's long-running roles.
//!
//! Code logs and opens spans through `tracing`, and makes instruments from [`meter`]. Exporting is
//! set by the standard `OTEL_*` variables and runs on threads of its own, behind bounded queues, so a
//! dead collector slows nothing.
//!
//! This crate is internal to smalti.

mod context;
mod export;
mod instruments;
mod probes;
mod reported;
mod throttle;

use std::io::IsTerminal;
use std::time::Duration;

use opentelemetry::trace::TracerProvider;
use opentelemetry_sdk::metrics::SdkMeterProvider;
use opentelemetry_sdk::trace::SdkTracerProvider;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::Layer;
use tracing_subscriber::filter::filter_fn;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;

pub use self::context::{continue_trace, mark_failed, traceparent_of};
pub use self::export::SetupError;
pub use self::instruments::{Attempts, meter, observe_storage};
pub use self::probes::{Prometheus, probes};
pub use self::throttle::Throttle;

/// How long an exit waits for a collector to take what is left.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(3);

/// A process's logging and exporting.
pub struct Telemetry {
    traces: SdkTracerProvider,
    metrics: SdkMeterProvider,
    prometheus: Prometheus,
}

impl Telemetry {
    /// Starts logging to stderr, and exporting as `service` if an endpoint is set.
    pub fn start(
        service: &'static str,
        level: LevelFilter,
        as_json: bool,
    ) -> Result<Self, SetupError> {
        let (resource, prometheus) = (export::resource(service), Prometheus::default());
        let traces = export::traces(resource.clone())?;
        let metrics = export::metrics(resource, prometheus.0.clone())?;
        opentelemetry::global::set_meter_provider(metrics.clone());

        let lines =
            tracing_subscriber::fmt::layer().with_writer(std::io::stderr).with_target(false);
        let lines = if as_json {
            lines.json().flatten_event(true).with_span_list(false).boxed()
        } else {
            lines.with_ansi(std::io::stderr().is_terminal()).boxed()
        };
        // Other crates' messages can quote signed URLs and response bodies.
        // Spans pass at any level, or a warning would lose the ids that they carry.
        let ours = |level: LevelFilter| {
            filter_fn(move |item| {
                item.target().starts_with("smalti") && (item.is_span() || *item.level() <= level)
            })
        };
        let spans = tracing_opentelemetry::layer()
            .with_tracer(traces.tracer("smalti"))
            .with_location(false)
            .with_threads(false);
        tracing_subscriber::registry()
            .with(lines.with_filter(ours(level)))
            .with(spans.with_filter(ours(LevelFilter::INFO)))
            .try_init()?;
        Ok(Self { traces, metrics, prometheus })
    }

    /// What answers `/metrics`.
    pub fn prometheus(&self) -> Prometheus {
        self.prometheus.clone()
    }

    /// Sends what is left, if a collector takes it soon.
    pub async fn flush(self) {
        // Plain threads, because the runtime would wait for its own at exit.
        fn detach(work: impl FnOnce() + Send + 'static) -> tokio::sync::oneshot::Receiver<()> {
            let (done, waiting) = tokio::sync::oneshot::channel();
            std::thread::spawn(move || {
                work();
                done.send(())
            });
            waiting
        }
        let Self { traces, metrics, .. } = self;
        let both =
            (detach(move || drop(traces.shutdown())), detach(move || drop(metrics.shutdown())));
        let _ = tokio::time::timeout(FLUSH_TIMEOUT, async { tokio::join!(both.0, both.1) }).await;
    }
}
