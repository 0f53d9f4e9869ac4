//! One attempt at a task: doing it, keeping its lease, and reporting how it ended.

use std::time::Duration;

use smalti_engine::Progress;
use smalti_proto::v1::{
    CompleteTaskRequest, FailTaskRequest, FailureKind, Lease, RenewLeaseRequest, Task,
};
use smalti_proto::{Backoff, OUTCOME_CHUNK_BYTES, Work, is_unreachable};
use tokio_util::task::AbortOnDropHandle;
use tonic::{Code, Status};
use tracing::Instrument;

use crate::execute::TaskError;
use crate::worker::Worker;

/// Renewing at least this often keeps progress fresh and a cancelled job's work short.
const MAX_RENEWAL_INTERVAL: Duration = Duration::from_secs(2);
/// How long a worker that must exit keeps trying to report. After that the lease just runs out.
const FINAL_REPORT_TIMEOUT: Duration = Duration::from_secs(5);

impl Worker {
    pub(crate) async fn attempt(&self, task: Task) {
        let lease = task.lease.unwrap_or_default();
        let span = match serde_json::from_str::<Work>(&task.work) {
            Ok(work) => work.span(&task.job_id, lease, &task.traceparent),
            Err(_) => tracing::Span::none(),
        };
        let (progress, duration) =
            (Progress::default(), Duration::from_millis(task.lease_milliseconds));
        let work_and_report = async {
            let result = self.work(task, &progress).await;
            let give_up = async {
                self.drained.cancelled().await;
                tokio::time::sleep(FINAL_REPORT_TIMEOUT).await;
            };
            tokio::select! {
                () = self.report(lease, result) => {}
                () = give_up => tracing::warn!("exiting without having reported"),
            }
        };
        async {
            tokio::select! {
                () = work_and_report => {}
                () = self.keep(lease, duration, &progress) => tracing::info!("the lease is gone; dropping the task"),
            }
        }
        .instrument(span)
        .await;
    }

    /// On a task of its own, so that it neither delays renewals nor takes the worker down with a panic.
    async fn work(&self, task: Task, progress: &Progress) -> Result<Vec<u8>, TaskError> {
        let (executor, progress) = (self.executor.clone(), progress.clone());
        let tracked =
            self.executor.storage.track(async move { executor.execute(task, &progress).await });
        match self
            .drained
            .run_until_cancelled(AbortOnDropHandle::new(tokio::spawn(tracked.in_current_span())))
            .await
        {
            Some(Ok(result)) => result,
            Some(Err(crash)) => {
                Err(TaskError { kind: FailureKind::Transient, message: crash.to_string() })
            }
            None => Err(TaskError {
                kind: FailureKind::HandedBack,
                message: "the worker is shutting down".into(),
            }),
        }
    }

    /// Returns when the lease is lost. While no coordinator answers, it may well still be ours.
    async fn keep(&self, lease: Lease, duration: Duration, progress: &Progress) {
        loop {
            tokio::time::sleep((duration / 3).min(MAX_RENEWAL_INTERVAL)).await;
            let request =
                RenewLeaseRequest { lease: Some(lease), bytes_done: progress.status().bytes_done };
            if self
                .connection
                .workers()
                .renew_lease(request)
                .await
                .is_err_and(|status| !is_unreachable(&status))
            {
                return;
            }
        }
    }

    async fn report(&self, lease: Lease, mut result: Result<Vec<u8>, TaskError>) {
        match &result {
            Ok(_) => tracing::info!("task done"),
            Err(TaskError { kind, message }) => {
                smalti_telemetry::mark_failed(message);
                tracing::warn!(?kind, cause = message, "task not done");
            }
        }
        let mut backoff = Backoff::default();
        while let Err(status) = self.send(lease, result.as_deref()).await {
            if is_unreachable(&status) {
                backoff.pause().await;
            } else if result.is_ok() && status.code() == Code::InvalidArgument {
                result =
                    Err(TaskError { kind: FailureKind::Input, message: status.message().into() });
            } else {
                return tracing::info!(cause = status.message(), "the report changed nothing");
            }
        }
    }

    async fn send(&self, lease: Lease, result: Result<&[u8], &TaskError>) -> Result<(), Status> {
        let (lease, mut client) = (Some(lease), self.connection.workers());
        match result {
            Ok(outcome) => {
                let chunks = outcome
                    .chunks(OUTCOME_CHUNK_BYTES)
                    .map(|chunk| CompleteTaskRequest { lease, outcome: chunk.into() });
                client
                    .complete_task(futures::stream::iter(chunks.collect::<Vec<_>>()))
                    .await
                    .map(drop)
            }
            Err(TaskError { kind, message }) => client
                .fail_task(FailTaskRequest {
                    lease,
                    kind: (*kind).into(),
                    message: message.clone(),
                })
                .await
                .map(drop),
        }
    }
}
