//! Opening connections to Postgres, and telling a slow statement from a dead connection.

use std::io;
use std::pin::pin;
use std::time::Duration;

use sqlx::postgres::PgConnectOptions;
use sqlx::{Connection, Executor, PgConnection, Row};
use tokio::sync::Mutex;
use tokio::time::timeout;

/// A queue goes from empty to 100,000 rows and back faster than statistics follow, and a plan made
/// for the empty table scans all of the full one. Bitmap scans never mark dead index entries, so
/// they slow down with every task. Without those two, one plan is right at any size.
const PLANNER_SETTINGS: &str = "SET enable_seqscan = off; SET enable_bitmapscan = off;
    SET plan_cache_mode = force_generic_plan; SET jit = off";
/// One round finds out a quiet pooler. Its other clients can spoil a round, but hardly all of them.
const POOLER_ROUNDS: usize = 8;

/// The server's process behind a connection. Another server may have one with the same id.
pub(super) struct Backend {
    pid: i32,
    /// Microseconds since 1970.
    started: i64,
}

/// Whichever server the database URL leads to at the moment.
pub(super) struct Server {
    options: PgConnectOptions,
    pub(super) timeout: Duration,
    /// Held while asking about a silent statement, so that asking takes only one more connection.
    inquiry: Mutex<()>,
}

impl Server {
    pub(super) fn new(options: PgConnectOptions, timeout: Duration) -> Self {
        Self { options, timeout, inquiry: Mutex::default() }
    }

    pub(super) fn options(&self) -> PgConnectOptions {
        self.options.clone()
    }

    /// Opens a connection that can write, with our settings.
    pub(super) async fn connect(&self) -> sqlx::Result<(PgConnection, Backend)> {
        let mut connection = PgConnection::connect_with(&self.options).await?;
        ensure_writable(&mut connection).await?;
        // A coordinator that is frozen or cut off must not keep its locks from the others.
        let setup = format!(
            "{PLANNER_SETTINGS}; SET idle_in_transaction_session_timeout = {};
             SELECT pid, (extract(epoch FROM backend_start) * 1e6)::bigint FROM pg_stat_get_activity(pg_backend_pid())",
            self.timeout.as_millis().min(i32::MAX.unsigned_abs().into())
        );
        let row = connection.fetch_one(sqlx::raw_sql(sqlx::AssertSqlSafe(setup))).await?;
        Ok((connection, Backend { pid: row.try_get(0)?, started: row.try_get(1)? }))
    }

    /// Fails if a pooler lends one session to several clients, who would then get our settings.
    ///
    /// It sets and prepares nothing. While one connection is idle, a second holds a transaction open:
    /// such a pooler gives the first one's session to the second, or else another to the first.
    pub(super) async fn ensure_own_sessions(&self) -> sqlx::Result<()> {
        let mut first = PgConnection::connect_with(&self.options).await?;
        let mut second = PgConnection::connect_with(&self.options).await?;
        let (own, mut is_shared) = (pid(&mut first, "SELECT pg_backend_pid()").await?, false);
        for _ in 0..POOLER_ROUNDS {
            is_shared = pid(&mut second, "BEGIN; SELECT pg_backend_pid()").await? == own
                || pid(&mut first, "SELECT pg_backend_pid()").await? != own;
            second.execute("ROLLBACK").await?;
            if is_shared {
                break;
            }
        }
        let _ = tokio::join!(first.close(), second.close());
        if is_shared {
            return Err(unusable(
                "a pooler shares its sessions between clients: use session mode, or connect directly",
            ));
        }
        Ok(())
    }

    /// Waits for `backend`'s answer for as long as the server says that it is working on one.
    pub(super) async fn answer_of<T>(
        &self,
        backend: &Backend,
        answer: impl Future<Output = T>,
    ) -> sqlx::Result<T> {
        let given_up = async {
            loop {
                tokio::time::sleep(self.timeout).await;
                // Boxed, because it is large and seldom needed.
                let inquiry = timeout(self.timeout, Box::pin(self.is_working(backend)));
                if !matches!(inquiry.await, Ok(Ok(true))) {
                    break;
                }
            }
        };
        tokio::select! {
            biased;
            answer = pin!(answer) => Ok(answer),
            () = given_up => Err(silence()),
        }
    }

    /// Asks over a new connection, which after a failover leads to a server that never heard of it.
    async fn is_working(&self, backend: &Backend) -> sqlx::Result<bool> {
        let _turn = self.inquiry.lock().await;
        let mut connection = PgConnection::connect_with(&self.options).await?;
        // One that has only just finished may have its answer on the way.
        let question = format!(
            "SELECT FROM pg_stat_activity
             WHERE pid = {} AND (extract(epoch FROM backend_start) * 1e6)::bigint = {}
                AND (state = 'active' AND wait_event_type IS DISTINCT FROM 'Client'
                    OR state_change > now() - make_interval(secs => {}))",
            backend.pid,
            backend.started,
            self.timeout.as_secs_f64() / 2.0
        );
        let found = connection.fetch_optional(sqlx::raw_sql(sqlx::AssertSqlSafe(question))).await?;
        let _ = connection.close().await;
        Ok(found.is_some())
    }
}

/// Fails on a standby, and on a primary that has been demoted.
pub(super) async fn ensure_writable(
    connection: impl Executor<'_, Database = sqlx::Postgres>,
) -> sqlx::Result<()> {
    let read_only = connection.fetch_one("SHOW transaction_read_only").await?;
    if read_only.try_get::<&str, _>(0)? == "on" {
        return Err(unusable("the server is read-only: the URL must lead to the primary"));
    }
    Ok(())
}

/// The error of a connection that has gone quiet.
pub(super) fn silence() -> sqlx::Error {
    io::Error::new(io::ErrorKind::TimedOut, "no answer within --database-timeout").into()
}

fn unusable(cause: &str) -> sqlx::Error {
    sqlx::Error::InvalidArgument(cause.into())
}

async fn pid(connection: &mut PgConnection, sql: &'static str) -> sqlx::Result<i32> {
    connection.fetch_one(sqlx::raw_sql(sql)).await?.try_get(0)
}
