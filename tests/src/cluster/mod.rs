//! Real coordinators and workers around a throwaway database and an S3 server.

mod api;
mod pgbouncer;
mod postgres;
mod puppet;
mod relay;

use std::ops::Deref;

pub(crate) use self::api::CLIENT;
pub use self::api::{Answer, Api};
pub use self::pgbouncer::PgBouncer;
pub use self::postgres::{Database, Postgres};
pub use self::puppet::Puppet;
pub use self::relay::Relay;
use crate::server::S3;
use crate::{Running, Sandbox, Smalti};

/// What a cluster's processes have in common. A test starts and kills them as it likes.
pub struct Cluster {
    /// The store that every process is pointed at.
    pub s3: S3,
    /// The working directory of every process.
    pub sandbox: Sandbox,
    /// The coordinators' database.
    pub database: Database,
}

impl Cluster {
    /// Empty buckets and an empty sandbox around `database`.
    pub fn on(database: Database) -> Self {
        Self { s3: S3::start(), sandbox: Sandbox::empty(), database }
    }

    /// Any command line.
    pub fn smalti(&self, line: &str) -> Smalti {
        self.sandbox.smalti(line).using(&self.s3)
    }

    /// A coordinator on a free port that, unless `options` say otherwise, allows the sandbox and
    /// the buckets `sources` and `mosaics`.
    pub fn coordinator_command(&self, options: &str) -> Smalti {
        let allowed = format!("s3://sources,s3://mosaics,{}", self.sandbox.path("").display());
        self.smalti(&format!("coordinator {options}"))
            .env("SMALTI_DATABASE_URL", self.database.url())
            .env("SMALTI_LISTEN", "127.0.0.1:0")
            .env("SMALTI_ALLOW", &allowed)
    }

    /// Starts a coordinator and waits until it listens.
    pub fn coordinator(&self, options: &str) -> Coordinator {
        Coordinator::once_listening(self.coordinator_command(options).start())
    }

    /// A command that talks to `coordinator`.
    pub fn client(&self, coordinator: &Api, line: &str) -> Smalti {
        self.smalti(line).env("SMALTI_COORDINATOR", &coordinator.url)
    }

    /// Starts a worker.
    pub fn worker(&self, coordinator: &Api, options: &str) -> Running {
        self.client(coordinator, &format!("worker {options}")).start()
    }
}

/// A live coordinator, which is killed when dropped. It dereferences to its HTTP API.
pub struct Coordinator {
    /// The process.
    pub process: Running,
    api: Api,
}

impl Coordinator {
    /// Waits for a starting coordinator to log its address.
    #[track_caller]
    pub fn once_listening(mut process: Running) -> Self {
        Self { api: Api::once_listening(&mut process), process }
    }

    /// Kills it, and returns the option that makes another take its address.
    pub fn kill(self) -> String {
        format!("--listen {}", self.url.split_once("://").unwrap().1)
    }
}

impl Deref for Coordinator {
    type Target = Api;

    fn deref(&self) -> &Api {
        &self.api
    }
}
