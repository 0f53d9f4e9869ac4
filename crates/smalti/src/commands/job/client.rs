use serde_json::json;
use smalti_proto::Connection;
use smalti_proto::v1::Job;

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
