//! `/openapi.json`. The schemas and their descriptions come from `proto/`, so they cannot drift.

use axum::routing::get;
use axum::{Json, Router};
use schemars::SchemaGenerator;
use schemars::generate::SchemaSettings;
use serde_json::{Value, json};
use smalti_proto::v1::{
    ApplyScheduleRequest, CreateScheduleRequest, Job, JobSpec, JobState, ListJobsResponse,
    ListSchedulesResponse, ListSlicesResponse, ListTasksResponse, Schedule,
};

pub(super) fn routes() -> Router {
    let document = Json(document());
    Router::new().route("/openapi.json", get(|| async { document }))
}

fn document() -> Value {
    let settings = SchemaSettings::draft2020_12()
        .with(|settings| settings.definitions_path = "/components/schemas".into());
    let mut schemas = settings.into_generator();
    let paths: serde_json::Map<_, _> = job_paths(&mut schemas)
        .into_iter()
        .chain(schedule_paths(&mut schemas))
        .map(|(path, item)| (path.into(), item))
        .collect();

    let mut components = schemas.take_definitions(true);
    components["JobSpec"]["required"] = json!(["output"]);
    components["CreateScheduleRequest"]["required"] = json!(["name", "cron", "job"]);
    components["ApplyScheduleRequest"]["required"] = json!(["cron", "job"]);
    components.insert(
        "Error".into(),
        json!({"type": "object", "required": ["error"], "properties": {"error": text()}}),
    );
    json!({
        "openapi": "3.1.0",
        "info": {"title": "smalti", "version": env!("CARGO_PKG_VERSION")},
        "security": [{"token": []}],
        "paths": paths,
        "components": {"schemas": components, "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
    })
}

fn job_paths(schemas: &mut SchemaGenerator) -> [(&'static str, Value); 7] {
    let (job, id, [size, token]) = (json!(schemas.subschema_for::<Job>()), in_path("id"), paging());
    let (state, output) = (
        parameter("query", "state", &json!(schemas.subschema_for::<JobState>())),
        parameter("query", "output", &text()),
    );
    let list = operation(
        "listJobs",
        "List jobs, the newest first",
        &[&size, &token, &state, &output, &parameter("query", "schedule", &text())],
        &json!(schemas.subschema_for::<ListJobsResponse>()),
    );
    let slices = operation(
        "listSlices",
        "List a job's slices",
        &[&id, &size, &token],
        &json!(schemas.subschema_for::<ListSlicesResponse>()),
    );
    let task_states = json!({"type": "string", "enum": ["waiting", "running", "done", "failed"]});
    let tasks = operation(
        "listTasks",
        "List a job's tasks",
        &[&id, &size, &token, &parameter("query", "state", &task_states)],
        &json!(schemas.subschema_for::<ListTasksResponse>()),
    );
    let force = parameter("query", "force", &json!({"type": "boolean"}));

    let mut submit = creating(operation(
        "submitJob",
        "Queue a job",
        &[&parameter("header", "Idempotency-Key", &text())],
        &job,
    ));
    submit["requestBody"] = body(&json!(schemas.subschema_for::<JobSpec>()));
    submit["responses"]["200"] = response("The job that this idempotency key made before", &job);
    let mut watch = operation(
        "watchJob",
        "Follow a job, one JSON document a line, until it ends",
        &[&id],
        &job,
    );
    watch["responses"]["200"]["content"] = json!({"application/x-ndjson": {"schema": job}});
    [
        ("/v1/jobs", json!({"post": submit, "get": list})),
        ("/v1/jobs/{id}", json!({"get": operation("getJob", "Get a job", &[&id], &job)})),
        ("/v1/jobs/{id}/watch", json!({"get": watch})),
        ("/v1/jobs/{id}/slices", json!({"get": slices})),
        ("/v1/jobs/{id}/tasks", json!({"get": tasks})),
        (
            "/v1/jobs/{id}/cancel",
            json!({"post": operation("cancelJob", "Stop a job", &[&id], &job)}),
        ),
        (
            "/v1/jobs/{id}/retry",
            json!({"post": operation("retryJob", "Carry on a failed or cancelled job", &[&id, &force], &job)}),
        ),
    ]
}

fn schedule_paths(schemas: &mut SchemaGenerator) -> [(&'static str, Value); 5] {
    let (schedule, name, [size, token]) =
        (json!(schemas.subschema_for::<Schedule>()), in_path("name"), paging());
    let on_one = |id, summary| operation(id, summary, &[&name], &schedule);
    let list = operation(
        "listSchedules",
        "List schedules",
        &[&size, &token],
        &json!(schemas.subschema_for::<ListSchedulesResponse>()),
    );
    let run = creating(operation(
        "runSchedule",
        "Start a run now",
        &[&name],
        &json!(schemas.subschema_for::<Job>()),
    ));

    let mut create = creating(operation("createSchedule", "Add a schedule", &[], &schedule));
    create["requestBody"] = body(&json!(schemas.subschema_for::<CreateScheduleRequest>()));
    let mut apply = on_one("applySchedule", "Add or replace a schedule");
    apply["requestBody"] = body(&json!(schemas.subschema_for::<ApplyScheduleRequest>()));
    apply["responses"]["201"] = response("It is new", &schedule);
    let mut delete = on_one("deleteSchedule", "Remove a schedule");
    delete["responses"] = json!({"204": {"description": "Done"}, "default": failure()});
    [
        ("/v1/schedules", json!({"post": create, "get": list})),
        (
            "/v1/schedules/{name}",
            json!({"get": on_one("getSchedule", "Get a schedule and its history"), "put": apply, "delete": delete}),
        ),
        (
            "/v1/schedules/{name}/pause",
            json!({"post": on_one("pauseSchedule", "Start no more runs")}),
        ),
        (
            "/v1/schedules/{name}/resume",
            json!({"post": on_one("resumeSchedule", "Go on from the next due time")}),
        ),
        ("/v1/schedules/{name}/run", json!({"post": run})),
    ]
}

fn text() -> Value {
    json!({"type": "string"})
}

fn in_path(name: &str) -> Value {
    json!({"name": name, "in": "path", "required": true, "schema": text()})
}

fn paging() -> [Value; 2] {
    [
        parameter("query", "page_size", &json!({"type": "integer", "minimum": 0})),
        parameter("query", "page_token", &text()),
    ]
}

fn parameter(place: &str, name: &str, schema: &Value) -> Value {
    json!({"name": name, "in": place, "schema": schema})
}

fn body(schema: &Value) -> Value {
    json!({"required": true, "content": {"application/json": {"schema": schema}}})
}

fn response(description: &str, schema: &Value) -> Value {
    json!({"description": description, "content": {"application/json": {"schema": schema}}})
}

fn failure() -> Value {
    response("Why it was not done", &json!({"$ref": "#/components/schemas/Error"}))
}

fn operation(id: &str, summary: &str, parameters: &[&Value], answer: &Value) -> Value {
    let responses = json!({"200": response("Done", answer), "default": failure()});
    json!({"operationId": id, "summary": summary, "parameters": parameters, "responses": responses})
}

/// The same operation, answering 201.
fn creating(mut operation: Value) -> Value {
    operation["responses"] = json!({"201": operation["responses"]["200"], "default": failure()});
    operation
}
