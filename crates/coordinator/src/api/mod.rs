//! The gRPC and HTTP APIs on one address, and the authentication in front of them.

mod auth;
mod grpc;
mod grpc_jobs;
mod grpc_schedules;
mod grpc_workers;
mod health;
mod http;
mod http_schedules;
mod openapi;
mod request;
mod tokens;

use std::sync::Arc;

use axum::Router;
use smalti_proto::v1::job_service_server::JobServiceServer;
use smalti_proto::v1::schedule_service_server::ScheduleServiceServer;
use smalti_proto::v1::worker_service_server::WorkerServiceServer;
use tonic::service::Routes;
use tonic_health::pb::health_server::HealthServer;

use self::auth::Auth;
use self::grpc::Grpc;
pub(crate) use self::health::routes as probes;
use self::request::MAX_BODY_BYTES;
pub use self::tokens::Tokens;
use crate::coordinator::Coordinator;
use crate::error::{ApiError, StartError};

pub(crate) fn router(
    coordinator: &Arc<Coordinator>,
    tokens: &Tokens,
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
    let pages = Auth::new(&tokens.clients, &tokens.readers)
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
        .merge(Auth::new(&tokens.clients, &tokens.readers).guard(clients))
        .merge(Auth::new(&tokens.workers, &[]).guard(workers));
    Ok(all.fallback(|| async { ApiError::NotFound("route") }))
}
