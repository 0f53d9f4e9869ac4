//! `/openapi.json`. The schemas and their descriptions come from `proto/`, so they cannot drift.

use axum::routing::get;
use axum::{Json, Router};
use schemars::generate::SchemaSettings;
use serde_json::{Value, json};
use smalti_proto::v1::{Job, JobSpec, JobState, ListJobsResponse, ListSlicesResponse};

pub(super) fn routes() -> Router {
    let document = Json(document());
    Router::new().route("/openapi.json", get(|| async { document }))
}

fn document() -> Value {
    let mut schemas = SchemaSettings::draft2020_12()
        .with(|settings| settings.definitions_path = "/components/schemas".into())
        .into_generator();
    let (job, spec, state) = (
        schemas.subschema_for::<Job>(),
        schemas.subschema_for::<JobSpec>(),
        schemas.subschema_for::<JobState>(),
    );
    let (jobs, slices) = (
        schemas.subschema_for::<ListJobsResponse>(),
        schemas.subschema_for::<ListSlicesResponse>(),
    );
    let (job, text) = (json!(job), json!({"type": "string"}));

    let id = json!({"name": "id", "in": "path", "required": true, "schema": {"type": "string", "format": "uuid"}});
    let page_size = parameter("query", "page_size", &json!({"type": "integer", "minimum": 0}));
    let page_token = parameter("query", "page_token", &text);
    let filters = [parameter("query", "state", &json!(state)), parameter("query", "output", &text)];

    let mut submit = operation(
        "submitJob",
        "Queue a job",
        &[&parameter("header", "Idempotency-Key", &text)],
        &job,
    );
    submit["requestBody"] =
        json!({"required": true, "content": {"application/json": {"schema": spec}}});
    submit["responses"]["201"] = submit["responses"]["200"].clone();
    submit["responses"]["200"]["description"] =
        "The job that this idempotency key made before".into();
    let mut watch = operation(
        "watchJob",
        "Follow a job, one JSON document a line, until it ends",
        &[&id],
        &job,
    );
    watch["responses"]["200"]["content"] = json!({"application/x-ndjson": {"schema": job}});

    let mut components = schemas.take_definitions(true);
    components["JobSpec"]["required"] = json!(["sources", "output"]);
    components.insert(
        "Error".into(),
        json!({"type": "object", "required": ["error"], "properties": {"error": text}}),
    );
    json!({
        "openapi": "3.1.0",
        "info": {"title": "smalti", "version": env!("CARGO_PKG_VERSION")},
        "security": [{"token": []}],
        "paths": {
            "/v1/jobs": {
                "post": submit,
                "get": operation("listJobs", "List jobs, the newest first", &[&page_size, &page_token, &filters[0], &filters[1]], &json!(jobs)),
            },
            "/v1/jobs/{id}": {"get": operation("getJob", "Get a job", &[&id], &job)},
            "/v1/jobs/{id}/watch": {"get": watch},
            "/v1/jobs/{id}/slices": {"get": operation("listSlices", "List a job's slices", &[&id, &page_size, &page_token], &json!(slices))},
            "/v1/jobs/{id}/cancel": {"post": operation("cancelJob", "Stop a job", &[&id], &job)},
            "/v1/jobs/{id}/retry": {"post": operation("retryJob", "Carry on a failed or cancelled job", &[&id], &job)},
        },
        "components": {"schemas": components, "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
    })
}

fn parameter(place: &str, name: &str, schema: &Value) -> Value {
    json!({"name": name, "in": place, "schema": schema})
}

fn operation(id: &str, summary: &str, parameters: &[&Value], answer: &Value) -> Value {
    let response = |description: &str, schema: &Value| json!({"description": description, "content": {"application/json": {"schema": schema}}});
    let error = json!({"$ref": "#/components/schemas/Error"});
    json!({
        "operationId": id,
        "summary": summary,
        "parameters": parameters,
        "responses": {"200": response("Done", answer), "default": response("Why it was not done", &error)},
    })
}
