//! Bringing the database's tables up to date.

use sqlx::migrate::{MigrateError, Migration, MigrationType, Migrator};
use sqlx::{PgConnection, SqlSafeStr};

use super::pool::Session;
use crate::error::StartError;

const INSUFFICIENT_PRIVILEGE: &str = "42501";
const UNDEFINED_TABLE: &str = "42P01";

/// Applies those of `scripts`, each a name and its SQL, that are missing, and returns how many were.
///
/// If none is, it only reads, so that a role with no right to change tables can start. An advisory
/// lock makes coordinators that start together take turns.
pub(super) async fn migrate(
    session: &mut Session,
    scripts: &[(&'static str, &'static str)],
) -> Result<usize, StartError> {
    let migration = |(version, &(name, sql)): (i64, &(&'static str, &'static str))| {
        Migration::new(version, name.into(), MigrationType::Simple, sql.into_sql_str(), false)
    };
    let migrations: Vec<_> = (1..).zip(scripts).map(migration).collect();
    let applied = applied(session).await?;
    let is_missing = |it: &&Migration| !applied.contains(&(it.version, it.checksum.to_vec()));
    let missing = migrations.iter().filter(is_missing).count();
    if missing == 0 {
        return Ok(0);
    }

    tracing::info!(missing, "migrating; this waits for open transactions, such as a backup");
    // Then the server stops waiting once we are gone. Postgres 13 has no such setting.
    let _ = sqlx::query("SET client_connection_check_interval = '1s'").execute(&mut *session).await;
    let mut migrator = Migrator::with_migrations(migrations);
    // During a rolling upgrade, an old coordinator may restart on the new schema.
    migrator.set_ignore_missing(true);
    match session.lend(async |connection: &mut PgConnection| migrator.run(connection).await).await?
    {
        Ok(()) => Ok(missing),
        Err(MigrateError::Execute(error) | MigrateError::ExecuteMigration(error, _))
            if has_code(&error, INSUFFICIENT_PRIVILEGE) =>
        {
            Err(StartError::MayNotMigrate(error))
        }
        Err(error) => Err(error.into()),
    }
}

/// The version and checksum of each migration that the database has.
async fn applied(session: &mut Session) -> sqlx::Result<Vec<(i64, Vec<u8>)>> {
    let query = sqlx::query_as("SELECT version, checksum FROM _sqlx_migrations WHERE success");
    match query.fetch_all(session).await {
        Err(error) if has_code(&error, UNDEFINED_TABLE) => Ok(Vec::new()),
        other => other,
    }
}

fn has_code(error: &sqlx::Error, code: &str) -> bool {
    error.as_database_error().is_some_and(|error| error.code().is_some_and(|found| found == code))
}
