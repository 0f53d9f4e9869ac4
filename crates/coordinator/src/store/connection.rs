//! Connecting to the database, and migrating it.

use std::time::Duration;

use opentelemetry::metrics::Counter;
use smalti_telemetry::meter;

use super::pool::{Notifications, Pool};
use super::schema;
use super::url::connect_options;
use crate::error::{ApiError, StartError};
use crate::liveness::Liveness;

/// Released migrations are never edited: their checksums are in users' databases.
const MIGRATIONS: [(&str, &str); 4] = [
    ("jobs", include_str!("../../migrations/0001_jobs.sql")),
    ("schedules", include_str!("../../migrations/0002_schedules.sql")),
    ("telemetry", include_str!("../../migrations/0003_telemetry.sql")),
    ("unattended", include_str!("../../migrations/0004_unattended.sql")),
];
/// How long a start waits for a server that is starting too.
const START_TIMEOUT: Duration = Duration::from_secs(10);

pub(crate) struct Store {
    pub(super) pool: Pool,
    /// Here because every background loop has the store, and waits on little else.
    pub(crate) liveness: Liveness,
    pub(super) lease_seconds: f64,
    pub(super) max_attempts: i32,
    pub(super) retries: Counter<u64>,
    pub(super) expired_leases: Counter<u64>,
}

impl Store {
    /// Connects and migrates.
    pub(crate) async fn open(
        url: &str,
        timeout: Duration,
        lease: Duration,
        max_attempts: u16,
    ) -> Result<Self, StartError> {
        let pool = Pool::new(connect_options(url)?, timeout);
        migrate_through(&pool).await?;
        Ok(Self {
            pool,
            liveness: Liveness::new(timeout),
            lease_seconds: lease.as_secs_f64(),
            max_attempts: max_attempts.into(),
            retries: counter(
                "smalti.task.retries",
                "Failed attempts after which the task is tried again",
            ),
            expired_leases: counter("smalti.leases.expired", "Leases whose runner went silent"),
        })
    }

    /// Only migrates, and returns how many migrations were missing.
    pub(crate) async fn migrate(url: &str, timeout: Duration) -> Result<usize, StartError> {
        migrate_through(&Pool::new(connect_options(url)?, timeout)).await
    }

    /// Fails unless the database answers and can write.
    pub(crate) async fn ping(&self) -> Result<(), ApiError> {
        Ok(self.pool.check().await?)
    }

    pub(crate) async fn listen(&self) -> sqlx::Result<Notifications> {
        self.pool.listen().await
    }
}

async fn migrate_through(pool: &Pool) -> Result<usize, StartError> {
    schema::migrate(&mut *pool.acquire_within(START_TIMEOUT).await?, &MIGRATIONS).await
}

/// A counter that is reported from zero, so that `rate` sees its first event.
fn counter(name: &'static str, description: &'static str) -> Counter<u64> {
    let counter = meter().u64_counter(name).with_description(description).build();
    counter.add(0, &[]);
    counter
}
