//! A connection on which no statement can wait for ever on a server that has gone.

use std::fmt;
use std::sync::Arc;

use futures::future::BoxFuture;
use futures::stream::{self, BoxStream};
use futures::{FutureExt, StreamExt, TryStreamExt};
use sqlx::postgres::{
    PgDatabaseError, PgQueryResult, PgRow, PgSeverity, PgStatement, PgTypeInfo, Postgres,
};
use sqlx::{Either, Execute, Executor, PgConnection, SqlStr};
use tokio::time::Instant;

use super::server::{Backend, Server};

const READ_ONLY_TRANSACTION: &str = "25006";

#[derive(Clone, Copy, PartialEq)]
pub(super) enum State {
    Ready,
    /// A statement is under way, or its caller stopped waiting for it.
    Busy,
    /// The server has gone, or can no longer write.
    Lost,
}

pub(in crate::store) struct Session {
    connection: PgConnection,
    watch: Watch,
    pub(super) opened: Instant,
}

/// Follows a session's statements. It is apart from the connection, which they borrow.
struct Watch {
    server: Arc<Server>,
    backend: Backend,
    state: State,
}

impl Session {
    pub(super) async fn open(server: Arc<Server>) -> sqlx::Result<Self> {
        let (connection, backend) = server.connect().await?;
        let watch = Watch { server, backend, state: State::Ready };
        Ok(Self { connection, watch, opened: Instant::now() })
    }

    pub(super) fn state(&self) -> State {
        self.watch.state
    }

    /// Lends the bare connection to code that takes nothing else, and watches it meanwhile.
    pub(in crate::store) async fn lend<T>(
        &mut self,
        work: impl AsyncFnOnce(&mut PgConnection) -> T,
    ) -> sqlx::Result<T> {
        self.watch.wait(work(&mut self.connection).map(Ok)).await
    }
}

impl Watch {
    async fn wait<T>(&mut self, answer: impl Future<Output = sqlx::Result<T>>) -> sqlx::Result<T> {
        self.state = State::Busy;
        let answer = self.server.answer_of(&self.backend, answer).await.flatten();
        self.state = if answer.as_ref().is_err_and(is_loss) { State::Lost } else { State::Ready };
        answer
    }
}

/// Whether an error is the connection's, and not only the statement's.
fn is_loss(error: &sqlx::Error) -> bool {
    let refusal = error.as_database_error().and_then(|it| it.try_downcast_ref::<PgDatabaseError>());
    refusal.is_none_or(|refusal| {
        refusal.severity() != PgSeverity::Error || refusal.code() == READ_ONLY_TRANSACTION
    })
}

impl fmt::Debug for Session {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("Session")
    }
}

impl<'c> Executor<'c> for &'c mut Session {
    type Database = Postgres;

    fn fetch_many<'e, 'q: 'e, E>(
        self,
        query: E,
    ) -> BoxStream<'e, sqlx::Result<Either<PgQueryResult, PgRow>>>
    where
        'c: 'e,
        E: 'q + Execute<'q, Postgres>,
    {
        let rows = self.connection.fetch_many(query);
        let watched = stream::try_unfold((rows, &mut self.watch), |(mut rows, watch)| async move {
            let Some(row) = watch.wait(rows.try_next()).await? else { return Ok(None) };
            watch.state = State::Busy;
            Ok(Some((row, (rows, watch))))
        });
        watched.boxed()
    }

    fn fetch_optional<'e, 'q: 'e, E>(self, query: E) -> BoxFuture<'e, sqlx::Result<Option<PgRow>>>
    where
        'c: 'e,
        E: 'q + Execute<'q, Postgres>,
    {
        self.watch.wait(self.connection.fetch_optional(query)).boxed()
    }

    fn prepare_with<'e>(
        self,
        sql: SqlStr,
        parameters: &'e [PgTypeInfo],
    ) -> BoxFuture<'e, sqlx::Result<PgStatement>>
    where
        'c: 'e,
    {
        self.watch.wait(self.connection.prepare_with(sql, parameters)).boxed()
    }
}
