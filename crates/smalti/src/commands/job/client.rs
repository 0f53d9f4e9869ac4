use serde_json::json;
use smalti_proto::Connection;
use smalti_proto::v1::{Job, JobSpec};
use tonic::{Code, Status};

use crate::error::CommandError;
use crate::output;
use crate::service::CoordinatorArgs;

/// A connection to a coordinator, and how its answers are printed.
pub(crate) struct Client {
    pub(crate) connection: Connection,
    pub(super) json: bool,
}

impl Client {
    pub(crate) fn new(coordinator: &CoordinatorArgs, json: bool) -> Result<Self, CommandError> {
        Ok(Self { connection: coordinator.connect("SMALTI_TOKEN")?, json })
    }

    pub(crate) fn print_id(&self, job: Option<Job>) -> Result<(), CommandError> {
        self.print(&job.unwrap_or_default(), |job| vec![job.id.clone()])
    }

    pub(super) fn print(
        &self,
        job: &Job,
        lines: impl FnOnce(&Job) -> Vec<String>,
    ) -> Result<(), CommandError> {
        if self.json { output::json(&json!(job)) } else { output::lines(lines(job)) }
    }
}

/// Explains how the first release refuses a spec with later options: it sees no spec, or no such method.
pub(crate) fn explain_refusal(status: Status, spec: &JobSpec) -> CommandError {
    let options = spec.later_options();
    let saw_no_spec = status.code() == Code::InvalidArgument
        && status.message().starts_with("sources: give 1 to");
    if saw_no_spec && !options.is_empty() && spec.to_request().is_ok() {
        CommandError::Failed(format!(
            "the coordinator is too old for {}; upgrade it",
            options.join(" and ")
        ))
    } else if status.code() == Code::Unimplemented {
        CommandError::Failed("the coordinator is too old for this command; upgrade it".into())
    } else {
        status.into()
    }
}
