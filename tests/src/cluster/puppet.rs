//! A worker that does no work, and makes exactly the gRPC calls that a test tells it to.

use smalti_proto::v1::worker_service_client::WorkerServiceClient;
use smalti_proto::v1::{
    CompleteTaskRequest, FailTaskRequest, FailureKind, LeaseTaskRequest, RenewLeaseRequest, Task,
};
use smalti_proto::{Connection, PROTOCOL, Transport};
use tonic::Status;

use super::Api;
use crate::RUNTIME;

/// A connection to the worker service.
pub struct Puppet(WorkerServiceClient<Transport>);

impl Puppet {
    /// The outcome of a build that found no tiles.
    pub const EMPTY_BUILD: &str = r#"{"built":{"Split":[]}}"#;

    /// A puppet with a connection of its own.
    pub fn of(coordinator: &Api) -> Self {
        let _runtime = RUNTIME.enter();
        let connection = Connection::new(&coordinator.url, coordinator.token.as_deref(), None);
        Self(connection.unwrap().workers())
    }

    /// Takes the next task, which must come within one call.
    pub async fn lease(&mut self) -> Result<Task, Status> {
        self.lease_knowing(&[]).await
    }

    /// The same, for a worker that knows some options that the first release lacks.
    pub async fn lease_knowing(&mut self, options: &[&str]) -> Result<Task, Status> {
        let options = options.iter().map(ToString::to_string).collect();
        let request = LeaseTaskRequest { worker: "puppet".into(), protocol: PROTOCOL, options };
        Ok(self.0.lease_task(request).await?.into_inner().task.expect("a task"))
    }

    /// Extends the lease of a task.
    pub async fn renew(&mut self, task: &Task) -> Result<(), Status> {
        self.0.renew_lease(RenewLeaseRequest { lease: task.lease, bytes_done: 0 }).await.map(drop)
    }

    /// Reports a task's outcome.
    pub async fn complete(&mut self, task: &Task, outcome: &str) -> Result<(), Status> {
        let request = CompleteTaskRequest { lease: task.lease, outcome: outcome.into() };
        self.0.complete_task(futures::stream::iter([request])).await.map(drop)
    }

    /// Reports that a task's input is bad.
    pub async fn reject(&mut self, task: &Task) -> Result<(), Status> {
        self.give_up(task, FailureKind::Input).await
    }

    /// Returns a task to the queue.
    pub async fn hand_back(&mut self, task: &Task) -> Result<(), Status> {
        self.give_up(task, FailureKind::HandedBack).await
    }

    async fn give_up(&mut self, task: &Task, kind: FailureKind) -> Result<(), Status> {
        let message = "the puppet gave up".into();
        let request = FailTaskRequest { lease: task.lease, kind: kind.into(), message };
        self.0.fail_task(request).await.map(drop)
    }
}
