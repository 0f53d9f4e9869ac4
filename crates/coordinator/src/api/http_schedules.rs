//! The schedule API as JSON over HTTP.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::rejection::QueryRejection;
use axum::extract::{Path, Query, State};
use axum::http::{HeaderMap, StatusCode};
use axum::routing::{get, post};
use axum::{Json, Router};
use smalti_proto::v1::{
    ApplyScheduleRequest, Job, ListSchedulesRequest, ListSchedulesResponse, Schedule,
};

use super::http::{Reply, Shared, parse, read_object};
use super::request::traceparent;
use crate::coordinator::Coordinator;
use crate::error::ApiError;

type Created<T> = Result<(StatusCode, Json<T>), ApiError>;

pub(super) fn routes() -> Router<Arc<Coordinator>> {
    Router::new()
        .route("/v1/schedules", post(create).get(list))
        .route("/v1/schedules/{name}", get(status).put(apply).delete(delete))
        .route("/v1/schedules/{name}/pause", post(pause))
        .route("/v1/schedules/{name}/resume", post(resume))
        .route("/v1/schedules/{name}/run", post(run))
}

async fn create(State(coordinator): Shared, headers: HeaderMap, body: Body) -> Created<Schedule> {
    let request = parse(read_object(&headers, body).await?.into())?;
    Ok((StatusCode::CREATED, Json(coordinator.create_schedule(request).await?)))
}

async fn apply(
    State(coordinator): Shared,
    Path(name): Path<String>,
    headers: HeaderMap,
    body: Body,
) -> Created<Schedule> {
    let request: ApplyScheduleRequest = parse(read_object(&headers, body).await?.into())?;
    if !request.name.is_empty() && request.name != name {
        return Err(ApiError::invalid("name: it differs from the name in the path"));
    }
    let applied = coordinator.apply_schedule(ApplyScheduleRequest { name, ..request }).await?;
    let status = if applied.created { StatusCode::CREATED } else { StatusCode::OK };
    Ok((status, Json(applied.schedule.unwrap_or_default())))
}

async fn list(
    State(coordinator): Shared,
    query: Result<Query<ListSchedulesRequest>, QueryRejection>,
) -> Reply<ListSchedulesResponse> {
    coordinator.list_schedules(query.map_err(ApiError::invalid)?.0).await.map(Json)
}

async fn status(State(coordinator): Shared, Path(name): Path<String>) -> Reply<Schedule> {
    coordinator.schedule(&name).await.map(Json)
}

async fn pause(State(coordinator): Shared, Path(name): Path<String>) -> Reply<Schedule> {
    coordinator.set_paused(&name, true).await.map(Json)
}

async fn resume(State(coordinator): Shared, Path(name): Path<String>) -> Reply<Schedule> {
    coordinator.set_paused(&name, false).await.map(Json)
}

async fn run(
    State(coordinator): Shared,
    Path(name): Path<String>,
    headers: HeaderMap,
) -> Created<Job> {
    Ok((StatusCode::CREATED, Json(coordinator.run_schedule(&name, traceparent(&headers)).await?)))
}

async fn delete(
    State(coordinator): Shared,
    Path(name): Path<String>,
) -> Result<StatusCode, ApiError> {
    coordinator.delete_schedule(&name).await.map(|()| StatusCode::NO_CONTENT)
}
