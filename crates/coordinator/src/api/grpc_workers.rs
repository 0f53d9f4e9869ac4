use std::time::Duration;

use smalti_proto::v1::worker_service_server::WorkerService;
use smalti_proto::v1::{
    CompleteTaskRequest, CompleteTaskResponse, FailTaskRequest, FailTaskResponse, FailureKind,
    LeaseTaskRequest, LeaseTaskResponse, RenewLeaseRequest, RenewLeaseResponse, Task,
};
use smalti_proto::{MAX_OUTCOME_BYTES, PROTOCOL};
use tonic::{Request, Streaming};

use super::grpc::{Grpc, Reply};
use crate::error::ApiError;
use crate::jobs::check_label;
use crate::store::Runner;

/// Shorter than the idle timeout of common proxies.
const LONG_POLL: Duration = Duration::from_secs(20);

#[tonic::async_trait]
impl WorkerService for Grpc {
    async fn lease_task(&self, request: Request<LeaseTaskRequest>) -> Reply<LeaseTaskResponse> {
        let (coordinator, LeaseTaskRequest { worker, protocol, options }) =
            (&self.0, request.into_inner());
        check_label("worker", &worker)?;
        if protocol != PROTOCOL {
            return Err(ApiError::WrongState(format!(
                "the worker speaks protocol {protocol}, and the coordinator {PROTOCOL}"
            ))
            .into());
        }
        if coordinator.stop.is_cancelled() {
            return Err(ApiError::ShuttingDown.into());
        }
        let worker = Runner::worker(worker, &options);
        coordinator.metrics.saw_worker(&worker);
        let give_up = tokio::time::timeout(LONG_POLL, coordinator.stop.cancelled());
        let task = coordinator.dispatcher.lease(&coordinator.store, &worker, give_up).await?.map(
            |leased| Task {
                lease: Some(leased.lease),
                lease_milliseconds: coordinator.lease.as_millis().try_into().unwrap_or(u64::MAX),
                job_id: leased.job_id.to_string(),
                spec: Some(leased.spec),
                pin: leased.pin,
                work: leased.work,
                traceparent: leased.traceparent,
                allowed_prefixes: coordinator
                    .allowed
                    .prefixes()
                    .iter()
                    .map(ToString::to_string)
                    .collect(),
            },
        );
        Ok(LeaseTaskResponse { task }.into())
    }

    async fn renew_lease(&self, request: Request<RenewLeaseRequest>) -> Reply<RenewLeaseResponse> {
        let RenewLeaseRequest { lease, bytes_done } = request.into_inner();
        self.0.store.renew(lease.unwrap_or_default(), bytes_done).await?;
        Ok(RenewLeaseResponse {}.into())
    }

    async fn complete_task(
        &self,
        request: Request<Streaming<CompleteTaskRequest>>,
    ) -> Reply<CompleteTaskResponse> {
        let (mut chunks, mut lease, mut outcome) = (request.into_inner(), None, Vec::new());
        while let Some(chunk) = chunks.message().await? {
            if outcome.len() + chunk.outcome.len() > MAX_OUTCOME_BYTES {
                return Err(ApiError::TooLarge(MAX_OUTCOME_BYTES).into());
            }
            lease = lease.or(chunk.lease);
            outcome.extend(chunk.outcome);
        }
        let outcome = serde_json::from_slice(&outcome)
            .map_err(|error| ApiError::Invalid(format!("outcome: {error}")))?;
        self.0.store.complete(lease.unwrap_or_default(), &outcome).await?;
        Ok(CompleteTaskResponse {}.into())
    }

    async fn fail_task(&self, request: Request<FailTaskRequest>) -> Reply<FailTaskResponse> {
        let request = request.into_inner();
        if request.kind() == FailureKind::Refused {
            // A worker that has only just called may be the one to take over.
            self.0.metrics.note_callers(&self.0.store).await?;
        }
        self.0
            .store
            .fail(request.lease.unwrap_or_default(), request.kind(), &request.message)
            .await?;
        Ok(FailTaskResponse {}.into())
    }
}
