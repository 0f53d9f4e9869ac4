//! The job API as JSON over HTTP.

use std::convert::Infallible;
use std::sync::Arc;

use axum::body::Body;
use axum::extract::rejection::QueryRejection;
use axum::extract::{Path, Query, State};
use axum::http::header::{CONTENT_TYPE, LOCATION};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use futures::StreamExt;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value, json};
use smalti_proto::v1::{
    Job, ListJobsRequest, ListJobsResponse, ListSlicesRequest, ListSlicesResponse,
    ListTasksRequest, ListTasksResponse,
};

use super::request::{MAX_BODY_BYTES, traceparent};
use crate::coordinator::Coordinator;
use crate::error::ApiError;

pub(super) type Shared = State<Arc<Coordinator>>;
pub(super) type Reply<T> = Result<Json<T>, ApiError>;

pub(super) fn routes() -> Router<Arc<Coordinator>> {
    Router::new()
        .route("/v1/jobs", post(submit).get(list))
        .route("/v1/jobs/{id}", get(status))
        .route("/v1/jobs/{id}/watch", get(watch))
        .route("/v1/jobs/{id}/slices", get(slices))
        .route("/v1/jobs/{id}/tasks", get(tasks))
        .route("/v1/jobs/{id}/cancel", post(cancel))
        .route("/v1/jobs/{id}/retry", post(retry))
}

async fn submit(
    State(coordinator): Shared,
    headers: HeaderMap,
    body: Body,
) -> Result<Response, ApiError> {
    let mut fields = read_object(&headers, body).await?;
    let in_header = headers
        .get("idempotency-key")
        .map(|key| String::from_utf8_lossy(key.as_bytes()).into_owned());
    let in_body: Option<String> = parse(fields.remove("idempotency_key").unwrap_or_default())
        .map_err(|_| ApiError::invalid("idempotency_key: expected a string"))?;
    let submitted = coordinator
        .submit(
            parse(fields.into())?,
            &in_body.or(in_header).unwrap_or_default(),
            traceparent(&headers),
        )
        .await?;

    let (status, job) = (
        if submitted.created { StatusCode::CREATED } else { StatusCode::OK },
        submitted.job.unwrap_or_default(),
    );
    Ok((status, [(LOCATION, format!("/v1/jobs/{}", job.id))], Json(job)).into_response())
}

async fn list(
    State(coordinator): Shared,
    query: Result<Query<ListJobsRequest>, QueryRejection>,
) -> Reply<ListJobsResponse> {
    coordinator.list_jobs(query.map_err(ApiError::invalid)?.0).await.map(Json)
}

async fn status(State(coordinator): Shared, Path(id): Path<String>) -> Reply<Job> {
    coordinator.job(&id).await.map(Json)
}

/// One JSON document a line. A failure midway can only be the last of them.
async fn watch(State(coordinator): Shared, Path(id): Path<String>) -> Result<Response, ApiError> {
    let line = |job: Result<Job, ApiError>| {
        Ok::<_, Infallible>(format!(
            "{}\n",
            job.map_or_else(|error| json!({"error": error.to_string()}), |job| json!(job))
        ))
    };
    Ok((
        // The second keeps nginx from holding lines back.
        [("content-type", "application/x-ndjson"), ("x-accel-buffering", "no")],
        Body::from_stream(coordinator.watch(&id).await?.map(line)),
    )
        .into_response())
}

async fn slices(
    State(coordinator): Shared,
    Path(id): Path<String>,
    query: Result<Query<ListSlicesRequest>, QueryRejection>,
) -> Reply<ListSlicesResponse> {
    coordinator
        .list_slices(ListSlicesRequest { id, ..query.map_err(ApiError::invalid)?.0 })
        .await
        .map(Json)
}

async fn tasks(
    State(coordinator): Shared,
    Path(id): Path<String>,
    query: Result<Query<ListTasksRequest>, QueryRejection>,
) -> Reply<ListTasksResponse> {
    coordinator
        .list_tasks(ListTasksRequest { id, ..query.map_err(ApiError::invalid)?.0 })
        .await
        .map(Json)
}

async fn cancel(State(coordinator): Shared, Path(id): Path<String>) -> Reply<Job> {
    coordinator.cancel(&id).await.map(Json)
}

#[derive(serde::Deserialize)]
struct RetryOptions {
    #[serde(default)]
    force: bool,
}

/// `force` may be in the query or in a JSON body. Any other body is ignored.
async fn retry(
    State(coordinator): Shared,
    Path(id): Path<String>,
    query: Result<Query<RetryOptions>, QueryRejection>,
    headers: HeaderMap,
    body: Body,
) -> Reply<Job> {
    let in_body: RetryOptions =
        parse(read_object(&headers, body).await.unwrap_or_default().into())?;
    coordinator.retry(&id, query.map_err(ApiError::invalid)?.force || in_body.force).await.map(Json)
}

/// Insisting on the media type keeps out forms that a web page posts across origins.
pub(super) async fn read_object(
    headers: &HeaderMap,
    body: Body,
) -> Result<Map<String, Value>, ApiError> {
    if !headers
        .get(CONTENT_TYPE)
        .is_some_and(|value| value.as_bytes().to_ascii_lowercase().starts_with(b"application/json"))
    {
        return Err(ApiError::NotJson);
    }
    let bytes = axum::body::to_bytes(body, MAX_BODY_BYTES)
        .await
        .map_err(|_| ApiError::TooLarge(MAX_BODY_BYTES))?;
    // `curl -d @job.json` sends the file as an editor saved it.
    match serde_json::from_str(&smalti_manifest::decode_text(&bytes)) {
        Ok(Value::Object(fields)) => Ok(fields),
        Ok(_) => Err(ApiError::invalid("the body must be a JSON object")),
        Err(error) => Err(ApiError::Invalid(format!("the body is not JSON: {error}"))),
    }
}

pub(super) fn parse<T: DeserializeOwned>(value: Value) -> Result<T, ApiError> {
    serde_path_to_error::deserialize(value).map_err(|error| {
        // Serde quotes the value that it did not expect, which may be a signed URL.
        let message = error.to_string();
        let unquoted = message.split_once('"').zip(message.rsplit_once('"'));
        ApiError::Invalid(unquoted.map_or(message.clone(), |((before, _), (_, after))| {
            format!("{}{after}", before.trim_end())
        }))
    })
}
