//! Generates the gRPC code with protox, so that no `protoc` is needed.

use std::error::Error;
use std::path::PathBuf;

/// The messages that also travel as JSON.
const JSON_MESSAGES: [&str; 14] = [
    "JobSpec",
    "Job",
    "TaskCounts",
    "JobResult",
    "Slice",
    "ListJobsRequest",
    "ListJobsResponse",
    "ListSlicesRequest",
    "ListSlicesResponse",
    "Schedule",
    "ScheduledRun",
    "CreateScheduleRequest",
    "ListSchedulesRequest",
    "ListSchedulesResponse",
];
/// Options that the first release lacks. It refuses a stored spec that names one, even as unset.
const LATER_OPTIONS: [&str; 4] = ["scheme", "merge_layers", "layers", "exclude_layers"];
const JSON: &str = "#[derive(serde::Serialize, serde::Deserialize, schemars::JsonSchema)]";
const STATE: &str = r#"#[serde(with = "crate::json::job_state")] #[schemars(with = "JobState")]"#;
const SIZE: &str = r#"#[serde(deserialize_with = "crate::json::size")] #[schemars(extend("type" = ["string", "integer"]))]"#;

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=proto");
    let mut compiler = protox::Compiler::new(["proto"])?;
    compiler.include_source_info(true).include_imports(true).open_files([
        "smalti/v1/jobs.proto",
        "smalti/v1/schedules.proto",
        "smalti/v1/workers.proto",
    ])?;
    std::fs::write(
        PathBuf::from(std::env::var("OUT_DIR")?).join("descriptors.bin"),
        compiler.encode_file_descriptor_set(),
    )?;

    let mut builder = tonic_prost_build::configure()
        .build_transport(false)
        .extern_path(".google.protobuf.Timestamp", "crate::Timestamp")
        .enum_attribute(
            ".smalti.v1.JobState",
            format!(r#"{JSON} #[serde(rename_all = "lowercase")]"#),
        )
        .field_attribute(".smalti.v1.Job.state", STATE)
        .field_attribute(".smalti.v1.ScheduledRun.state", STATE)
        .field_attribute(".smalti.v1.ListJobsRequest.state", STATE)
        .field_attribute(".smalti.v1.JobSpec.size_limit", SIZE);
    for option in LATER_OPTIONS {
        let omitted = r#"#[serde(skip_serializing_if = "crate::json::is_unset")]"#;
        builder = builder.field_attribute(format!(".smalti.v1.JobSpec.{option}"), omitted);
    }
    for message in JSON_MESSAGES {
        // A misspelt option must not be ignored, but a client may meet a newer coordinator's answers.
        let strict = if message.ends_with("Spec") || message.ends_with("Request") {
            ", deny_unknown_fields"
        } else {
            ""
        };
        builder = builder.message_attribute(
            format!(".smalti.v1.{message}"),
            format!("{JSON} #[serde(default{strict})]"),
        );
    }
    Ok(builder.compile_fds(compiler.file_descriptor_set())?)
}
