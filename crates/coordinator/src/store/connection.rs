//! Connecting to the database, and migrating it.

use std::time::Duration;

use opentelemetry::metrics::Counter;
use smalti_telemetry::meter;
use sqlx::migrate::{Migration, MigrationType, Migrator};
use sqlx::postgres::{PgConnectOptions, PgListener, PgPool, PgPoolOptions};
use sqlx::{Connection, Executor, SqlSafeStr};

use crate::error::{ApiError, StartError};

/// Released migrations are never edited: their checksums are in users' databases.
const MIGRATIONS: [(&str, &str); 4] = [
    ("jobs", include_str!("../../migrations/0001_jobs.sql")),
    ("schedules", include_str!("../../migrations/0002_schedules.sql")),
    ("telemetry", include_str!("../../migrations/0003_telemetry.sql")),
    ("unattended", include_str!("../../migrations/0004_unattended.sql")),
];
const CONNECTIONS: u32 = 12;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// A connection that has been idle this long may have outlived its server.
const TRUSTED_IDLE_TIME: Duration = Duration::from_millis(100);

/// A queue goes from empty to 100,000 rows and back faster than statistics follow, and a plan made
/// for the empty table scans all of the full one. Bitmap scans never mark dead index entries, so
/// they slow down with every task. Without those two, one plan is right at any size.
const PLANNER_SETTINGS: &str = "SET enable_seqscan = off; SET enable_bitmapscan = off;
    SET plan_cache_mode = force_generic_plan; SET jit = off";

pub(crate) struct Store {
    pub(super) pool: PgPool,
    pub(super) lease_seconds: f64,
    pub(super) max_attempts: i32,
    pub(super) retries: Counter<u64>,
    pub(super) expired_leases: Counter<u64>,
}

impl Store {
    /// Connects and migrates. An advisory lock makes coordinators that start together take turns.
    pub(crate) async fn open(
        url: &str,
        lease: Duration,
        max_attempts: u16,
    ) -> Result<Self, StartError> {
        let is_postgres = url.starts_with("postgres://") || url.starts_with("postgresql://");
        let options: PgConnectOptions =
            url.parse().ok().filter(|_| is_postgres).ok_or(StartError::DatabaseUrl)?;
        let pool =
            match pool_options().connect_with(options.clone().application_name("smalti")).await {
                // The pool tries until it times out, and forgets why it failed.
                Err(sqlx::Error::PoolTimedOut) => Err(sqlx::ConnectOptions::connect(&options)
                    .await
                    .err()
                    .unwrap_or(sqlx::Error::PoolTimedOut)),
                other => other,
            }?;

        let migration = |(version, (name, sql)): (i64, (&'static str, &'static str))| {
            Migration::new(version, name.into(), MigrationType::Simple, sql.into_sql_str(), false)
        };
        let mut migrator =
            Migrator::with_migrations((1..).zip(MIGRATIONS).map(migration).collect());
        // During a rolling upgrade, an old coordinator may restart on the new schema.
        migrator.set_ignore_missing(true).run(&pool).await?;
        Ok(Self {
            pool,
            lease_seconds: lease.as_secs_f64(),
            max_attempts: max_attempts.into(),
            retries: counter(
                "smalti.task.retries",
                "Failed attempts after which the task is tried again",
            ),
            expired_leases: counter("smalti.leases.expired", "Leases whose runner went silent"),
        })
    }

    pub(crate) async fn ping(&self) -> Result<(), ApiError> {
        sqlx::query("SELECT 1").execute(&self.pool).await?;
        Ok(())
    }

    pub(crate) async fn listen(&self) -> sqlx::Result<PgListener> {
        let mut listener = PgListener::connect_with(&self.pool).await?;
        listener.listen("smalti").await?;
        Ok(listener)
    }
}

fn pool_options() -> PgPoolOptions {
    PgPoolOptions::new()
        .max_connections(CONNECTIONS)
        .acquire_timeout(CONNECT_TIMEOUT)
        .after_connect(|connection, _| {
            Box::pin(async move { connection.execute(PLANNER_SETTINGS).await.map(drop) })
        })
        // Under load, a check before every call would be a round trip wasted.
        .test_before_acquire(false)
        .before_acquire(|connection, metadata| {
            Box::pin(async move {
                Ok(metadata.idle_for < TRUSTED_IDLE_TIME || connection.ping().await.is_ok())
            })
        })
}

/// A counter that is reported from zero, so that `rate` sees its first event.
fn counter(name: &'static str, description: &'static str) -> Counter<u64> {
    let counter = meter().u64_counter(name).with_description(description).build();
    counter.add(0, &[]);
    counter
}
