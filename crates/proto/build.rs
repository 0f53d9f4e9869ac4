//! Generates the gRPC code with protox, so that no `protoc` is needed.

use std::error::Error;
use std::path::PathBuf;

/// The messages that also travel as JSON.
const JSON_MESSAGES: [&str; 18] = [
    "JobSpec",
    "Job",
    "TaskCounts",
    "JobResult",
    "Slice",
    "ListJobsRequest",
    "ListJobsResponse",
    "ListSlicesRequest",
    "ListSlicesResponse",
    "TaskStatus",
    "ListTasksRequest",
    "ListTasksResponse",
    "Schedule",
    "ScheduledRun",
    "CreateScheduleRequest",
    "ApplyScheduleRequest",
    "ListSchedulesRequest",
    "ListSchedulesResponse",
];
/// The number of the last field that `JobSpec` had in the first release.
const LAST_FIRST_OPTION: i32 = 21;
const JSON: &str = "#[derive(serde::Serialize, serde::Deserialize, schemars::JsonSchema)]";
const STATE: &str = r#"#[serde(with = "crate::json::job_state")] #[schemars(with = "JobState")]"#;
const TEXT_OR_NUMBER: &str = r#"#[serde(deserialize_with = "crate::json::text_or_number")] #[schemars(extend("type" = ["string", "integer"]))]"#;

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=proto");
    let mut compiler = protox::Compiler::new(["proto"])?;
    compiler.include_source_info(true).include_imports(true).open_files([
        "smalti/v1/jobs.proto",
        "smalti/v1/schedules.proto",
        "smalti/v1/workers.proto",
    ])?;
    let folder = PathBuf::from(std::env::var("OUT_DIR")?);
    std::fs::write(folder.join("descriptors.bin"), compiler.encode_file_descriptor_set())?;

    let descriptors = compiler.file_descriptor_set();
    let later_options: Vec<_> = (descriptors.file.iter())
        .flat_map(|file| &file.message_type)
        .filter(|message| message.name() == "JobSpec")
        .flat_map(|spec| &spec.field)
        .filter(|field| field.number() > LAST_FIRST_OPTION && field.name() != "as_json")
        .map(|field| field.name().to_owned())
        .collect();
    std::fs::write(folder.join("later_options.rs"), format!("&{later_options:?}"))?;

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
        .field_attribute(".smalti.v1.JobSpec.size_limit", TEXT_OR_NUMBER)
        .field_attribute(".smalti.v1.JobSpec.wait_for_sources", TEXT_OR_NUMBER)
        .field_attribute(".smalti.v1.JobSpec.timeout", TEXT_OR_NUMBER)
        .field_attribute(".smalti.v1.JobSpec.as_json", "#[serde(skip)]");
    // A stored spec names them only when they are set, which is how the database knows what a job needs.
    for option in later_options {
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
    Ok(builder.compile_fds(descriptors)?)
}
