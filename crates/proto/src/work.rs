//! The engine's JSON that tasks carry. It is stored too, so a release must read what earlier ones wrote.

use serde::{Deserialize, Serialize};
use smalti_engine::stages::{Built, Partition, Pin, Shard, Summary};

/// The version of this JSON. A coordinator leases only to workers that speak its own.
pub const PROTOCOL: u32 = 1;
/// The most bytes of an outcome in one message.
pub const OUTCOME_CHUNK_BYTES: usize = 1 << 20;
/// The most bytes of an outcome.
pub const MAX_OUTCOME_BYTES: usize = 64 << 20;

/// What a task does. Workers read and write tiles; coordinators plan and publish.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Work {
    /// Open and pin the sources, and ingest those that need it.
    Prepare,
    /// Summarise some directories.
    Survey(Shard),
    /// Turn the summaries into partitions.
    Plan,
    /// Make one slice.
    Build(Partition),
    /// Write the manifest.
    Publish,
}

impl Work {
    /// The span of one attempt at this, as part of its job's trace.
    pub fn span(&self, job: &str, lease: crate::v1::Lease, traceparent: &str) -> tracing::Span {
        let (kind, task, attempt, trace_id) =
            (self.kind(), lease.task_id, lease.attempt, tracing::field::Empty);
        let span = tracing::info_span!(parent: None, "attempt", otel.name = kind, job, task, attempt, trace_id);
        smalti_telemetry::continue_trace(span, traceparent)
    }

    /// Its name in logs and in the database.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Prepare => "prepare",
            Self::Survey(_) => "survey",
            Self::Plan => "plan",
            Self::Build(_) => "build",
            Self::Publish => "publish",
        }
    }
}

/// What a task made.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    /// Of [`Work::Prepare`].
    Prepared {
        /// What later tasks resume from.
        pin: Pin,
        /// What to survey.
        shards: Vec<Shard>,
        /// The size of the sources in bytes.
        size: u64,
    },
    /// Of [`Work::Prepare`], when the mosaic at the output was made from the same inputs.
    Unchanged {
        /// The totals of that mosaic.
        #[serde(flatten)]
        result: crate::v1::JobResult,
        /// What could not be put right around it.
        #[serde(default)]
        warnings: Vec<String>,
    },
    /// Of [`Work::Survey`].
    Surveyed(Summary),
    /// Of [`Work::Plan`].
    Planned {
        /// What to build.
        partitions: Vec<Partition>,
        /// What was skipped or overruled.
        warnings: Vec<String>,
    },
    /// Of [`Work::Build`].
    Built(Built),
    /// Of [`Work::Publish`].
    Published(crate::v1::JobResult),
}

impl Outcome {
    /// The bytes of slices that this found in storage already.
    pub fn bytes_reused(&self) -> u64 {
        match self {
            Self::Unchanged { result, .. } => result.bytes_reused,
            Self::Built(Built::Slice(slice)) if slice.reused => slice.size,
            _ => 0,
        }
    }

    /// The [`Work::kind`] that makes this.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Prepared { .. } | Self::Unchanged { .. } => "prepare",
            Self::Surveyed(_) => "survey",
            Self::Planned { .. } => "plan",
            Self::Built(_) => "build",
            Self::Published(_) => "publish",
        }
    }
}

impl From<&smalti_engine::Error> for crate::v1::FailureKind {
    fn from(error: &smalti_engine::Error) -> Self {
        match error.kind() {
            smalti_engine::ErrorKind::Transient => Self::Transient,
            smalti_engine::ErrorKind::Stale => Self::Stale,
            _ if error.is_refusal() => Self::Refused,
            _ => Self::Input,
        }
    }
}
