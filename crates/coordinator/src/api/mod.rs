//! The two fronts on one address, and the doors before them.

mod door;
mod grpc_jobs;
mod grpc_schedules;
mod grpc_workers;
mod health;
mod http;
mod http_schedules;
mod openapi;

use std::sync::Arc;

use axum::Router;
use smalti_proto::v1::job_service_server::JobServiceServer;
use smalti_proto::v1::schedule_service_server::ScheduleServiceServer;
use smalti_proto::v1::worker_service_server::WorkerServiceServer;
use tonic::service::Routes;
use tonic_health::pb::health_server::HealthServer;

use self::door::Door;
use crate::error::ApiError;
use crate::{Coordinator, StartError};

/// The most bytes of a client's request, as JSON or as a gRPC message.
const MAX_BODY_BYTES: usize = 1 << 20;

/// What the gRPC services are implemented on.
#[derive(Clone)]
struct Grpc(Arc<Coordinator>);

pub(crate) fn router(
    coordinator: &Arc<Coordinator>,
    client_token: Option<&str>,
    worker_token: Option<&str>,
) -> Result<Router, StartError> {
    let grpc = Grpc(coordinator.clone());
    let routes = || Routes::from(Router::new());
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(smalti_proto::DESCRIPTORS)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };

    let clients = routes()
        .add_service(JobServiceServer::new(grpc.clone()).max_decoding_message_size(MAX_BODY_BYTES));
    let clients = clients.add_service(
        ScheduleServiceServer::new(grpc.clone()).max_decoding_message_size(MAX_BODY_BYTES),
    );
    let clients = clients
        .into_axum_router()
        .merge(http::routes().merge(http_schedules::routes()).with_state(coordinator.clone()));
    let pages = Door::new(client_token)
        .for_browsers()
        .guard(crate::page::routes().with_state(coordinator.clone()));
    let workers = routes().add_service(WorkerServiceServer::new(grpc.clone())).into_axum_router();
    let open = routes()
        .add_service(HealthServer::new(grpc))
        .add_service(reflection().build_v1()?)
        .add_service(reflection().build_v1alpha()?);
    let open = open
        .into_axum_router()
        .merge(health::routes().with_state(coordinator.clone()))
        .merge(openapi::routes());

    let all = open
        .merge(pages)
        .merge(Door::new(client_token).guard(clients))
        .merge(Door::new(worker_token).guard(workers));
    Ok(all.fallback(|| async { ApiError::NotFound("route") }))
}

/// The caller's trace context, or nothing.
fn traceparent(headers: &axum::http::HeaderMap) -> &str {
    headers.get("traceparent").and_then(|value| value.to_str().ok()).unwrap_or_default()
}
