//! What probes and scrapers ask, without a token.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::State;
use axum::routing::get;
use futures::stream::BoxStream;
use futures::{StreamExt, stream};
use smalti_proto::v1::{job_service_server, schedule_service_server, worker_service_server};
use tonic::{Request, Status};
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_server::Health;
use tonic_health::pb::{HealthCheckRequest, HealthCheckResponse};

use super::grpc::{Grpc, Reply};
use crate::coordinator::Coordinator;
use crate::error::ApiError;

const READY_TIMEOUT: Duration = Duration::from_secs(2);
const WATCH_INTERVAL: Duration = Duration::from_secs(2);

pub(crate) fn routes() -> Router<Arc<Coordinator>> {
    Router::new()
        .route(
            "/healthz",
            get(|State(this): State<Arc<Coordinator>>| async move {
                this.store.liveness.check().map(|()| "ok\n")
            }),
        )
        .route(
            "/readyz",
            get(|State(this): State<Arc<Coordinator>>| async move {
                this.ready().await.map(|()| "ok\n")
            }),
        )
        .route("/metrics", get(metrics))
}

impl Coordinator {
    async fn ready(&self) -> Result<(), ApiError> {
        if self.stop.is_cancelled() {
            return Err(ApiError::ShuttingDown);
        }
        tokio::time::timeout(READY_TIMEOUT, self.store.ping())
            .await
            .map_err(|_| sqlx::Error::PoolTimedOut)?
    }
}

async fn metrics(State(coordinator): State<Arc<Coordinator>>) -> String {
    coordinator.metrics.refresh(&coordinator.store).await;
    coordinator.metrics.prometheus.text()
}

impl Grpc {
    async fn health_of(&self, service: &str) -> ServingStatus {
        if ![
            "",
            job_service_server::SERVICE_NAME,
            schedule_service_server::SERVICE_NAME,
            worker_service_server::SERVICE_NAME,
        ]
        .contains(&service)
        {
            ServingStatus::ServiceUnknown
        } else if self.0.ready().await.is_ok() {
            ServingStatus::Serving
        } else {
            ServingStatus::NotServing
        }
    }
}

#[tonic::async_trait]
impl Health for Grpc {
    type WatchStream = BoxStream<'static, Result<HealthCheckResponse, Status>>;

    async fn check(&self, request: Request<HealthCheckRequest>) -> Reply<HealthCheckResponse> {
        match self.health_of(&request.get_ref().service).await {
            ServingStatus::ServiceUnknown => Err(ApiError::NotFound("service").into()),
            status => Ok(HealthCheckResponse { status: status.into() }.into()),
        }
    }

    async fn watch(&self, request: Request<HealthCheckRequest>) -> Reply<Self::WatchStream> {
        let changes = stream::unfold(
            (self.clone(), request.into_inner().service, None),
            |(this, service, sent)| async move {
                loop {
                    let status = this.health_of(&service).await;
                    if sent != Some(status) {
                        return Some((
                            Ok(HealthCheckResponse { status: status.into() }),
                            (this, service, Some(status)),
                        ));
                    }
                    this.0.stop.run_until_cancelled(tokio::time::sleep(WATCH_INTERVAL)).await?;
                }
            },
        );
        Ok(changes.boxed().into())
    }
}
