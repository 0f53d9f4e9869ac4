//! Postgres: the queue, and the only state.
//!
//! Two rules keep transactions from deadlocking or queueing on one row. Whatever changes a job and
//! its tasks locks the job first. Leasing, renewing and finishing a survey or a slice, which are
//! frequent, lock only their own task.

mod jobs;
mod outcomes;
mod queue;
mod views;

use std::time::Duration;

use sqlx::SqlSafeStr;
use sqlx::migrate::{Migration, MigrationType, Migrator};
use sqlx::postgres::{PgConnectOptions, PgListener, PgPool, PgPoolOptions};

pub(crate) use self::jobs::NewJob;
pub(crate) use self::queue::{Leased, Runner};
pub(crate) use self::views::Page;
use crate::StartError;
use crate::error::ApiError;

/// Released migrations are never edited: their checksums are in users' databases.
const MIGRATIONS: [(&str, &str); 1] = [("jobs", include_str!("../../migrations/0001_jobs.sql"))];
const CONNECTIONS: u32 = 12;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

pub(crate) struct Store {
    pool: PgPool,
    lease_seconds: f64,
    max_attempts: i32,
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
        // A broken connection fails one call, which is retried, so checking each first would be wasted.
        let pool = PgPoolOptions::new()
            .max_connections(CONNECTIONS)
            .acquire_timeout(CONNECT_TIMEOUT)
            .test_before_acquire(false);
        let pool = match pool.connect_with(options.clone().application_name("smalti")).await {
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
        Ok(Self { pool, lease_seconds: lease.as_secs_f64(), max_attempts: max_attempts.into() })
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

/// Postgres has no unsigned integers.
fn signed(count: u64) -> i64 {
    i64::try_from(count).unwrap_or(i64::MAX)
}

/// Text from a worker or a file, as Postgres can store it and a page can show it.
fn storable(text: &str) -> String {
    const MAX_CHARS: usize = 2000;
    text.chars().take(MAX_CHARS).map(|c| if c.is_control() { ' ' } else { c }).collect()
}
