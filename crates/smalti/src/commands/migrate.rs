use smalti_engine::Storage;
use tokio_util::sync::CancellationToken;

use super::coordinator::DatabaseArgs;
use crate::error::CommandError;
use crate::output;
use crate::service::LogArgs;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    database: DatabaseArgs,
    #[command(flatten)]
    log: LogArgs,
}

pub(crate) async fn run(args: Args, storage: &Storage) -> Result<(), CommandError> {
    let DatabaseArgs { database_url, database_timeout } = args.database;
    let role = async |_, stop: CancellationToken| {
        let migrating = smalti_coordinator::migrate(&database_url, database_timeout);
        let interrupted = || CommandError::Failed("interrupted; run again to carry on".into());
        let applied = stop.run_until_cancelled(migrating).await.ok_or_else(interrupted)??;
        output::lines(vec![format!("the database is up to date; migrations applied: {applied}")])
    };
    args.log.serve("smalti-migrate", storage, role).await
}
