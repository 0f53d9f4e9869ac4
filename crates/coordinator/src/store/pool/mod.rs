//! A pool of sessions that outlasts a failover.
//!
//! sqlx's own pool pings each connection that comes back, with no deadline, so one that has gone
//! silent keeps its place for good. Here every wait ends, and the loss of one session drops the idle
//! ones too, since they lead to the same server.

mod notifications;
mod server;
mod session;

use std::ops::{Deref, DerefMut};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use std::{fmt, io};

use futures::future::BoxFuture;
use futures::stream::{self, BoxStream};
use futures::{FutureExt, StreamExt, TryFutureExt, TryStreamExt};
use smalti_proto::Backoff;
use sqlx::postgres::{PgConnectOptions, PgQueryResult, PgRow, PgStatement, PgTypeInfo, Postgres};
use sqlx::{Either, Execute, Executor, SqlStr};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, timeout, timeout_at};

pub(crate) use self::notifications::Notifications;
use self::server::{Server, ensure_writable, silence};
pub(super) use self::session::Session;
use self::session::State;

/// With one that listens and one that asks about silent statements, that makes twelve.
const SESSIONS: usize = 10;
/// A session that has been idle this long may have outlived its server.
const TRUSTED_IDLE_TIME: Duration = Duration::from_millis(100);
/// Sessions are renewed, so that they follow a name that has moved and give back the server's memory.
const MAX_AGE: Duration = Duration::from_mins(30);

#[derive(Clone)]
pub(super) struct Pool(Arc<Shared>);

struct Shared {
    server: Arc<Server>,
    permits: Arc<Semaphore>,
    /// With the time that each came back, the latest last.
    idle: Mutex<Vec<(Session, Instant)>>,
    /// Whether sessions are known to be ours alone. A pooler may come back in another mode.
    is_vetted: AtomicBool,
    /// Held while finding that out, which takes two connections.
    vetting: tokio::sync::Mutex<()>,
}

impl Pool {
    /// Connects only when a session is wanted.
    pub(super) fn new(options: PgConnectOptions, timeout: Duration) -> Self {
        Self(Arc::new(Shared {
            server: Arc::new(Server::new(options, timeout)),
            permits: Arc::new(Semaphore::new(SESSIONS)),
            idle: Mutex::default(),
            is_vetted: AtomicBool::new(false),
            vetting: tokio::sync::Mutex::default(),
        }))
    }

    pub(super) async fn acquire(&self) -> sqlx::Result<Pooled> {
        self.acquire_within(self.0.server.timeout).await
    }

    pub(super) async fn acquire_within(&self, patience: Duration) -> sqlx::Result<Pooled> {
        let deadline = Instant::now() + patience;
        let permit = timeout_at(deadline, self.0.permits.clone().acquire_owned()).await;
        let permit = permit.ok().and_then(Result::ok).ok_or(sqlx::Error::PoolTimedOut)?;
        let session = match self.take_idle().await {
            Some(session) => session,
            // Boxed, because it is large and seldom needed.
            None => Box::pin(self.open(deadline)).await?,
        };
        Ok(Pooled { held: Some((session, permit)), pool: self.clone(), in_transaction: false })
    }

    /// Starts a transaction, which is rolled back unless it is committed.
    pub(super) async fn begin(&self) -> sqlx::Result<Pooled> {
        let mut session = self.acquire().await?;
        session.in_transaction = true;
        session.execute("BEGIN").await?;
        Ok(session)
    }

    /// Fails unless the server answers and can write.
    pub(super) async fn check(&self) -> sqlx::Result<()> {
        ensure_writable(self).await.inspect_err(|_| self.forget_server())
    }

    pub(super) async fn listen(&self) -> sqlx::Result<Notifications> {
        // A pooler that shares sessions must not be left listening either.
        self.check().await?;
        let opening = timeout(self.0.server.timeout, Notifications::open(&self.0.server));
        opening.await.map_err(|_| silence())?
    }

    async fn take_idle(&self) -> Option<Session> {
        let (mut session, since) = self.idle().pop()?;
        // Under load, a check before every call would be a round trip wasted.
        if since.elapsed() >= TRUSTED_IDLE_TIME {
            let check = timeout(self.0.server.timeout / 2, ensure_writable(&mut session));
            if !matches!(check.await, Ok(Ok(()))) {
                self.forget_server();
                return None;
            }
        }
        Some(session)
    }

    /// Waits for a server that is starting, until `deadline`.
    async fn open(&self, deadline: Instant) -> sqlx::Result<Session> {
        let attempt = || async {
            let turn = self.0.vetting.lock().await;
            if !self.0.is_vetted.load(Relaxed) {
                self.0.server.ensure_own_sessions().await?;
                self.0.is_vetted.store(true, Relaxed);
            }
            drop(turn);
            Session::open(self.0.server.clone()).await
        };
        let (mut backoff, mut cause) = (Backoff::default(), silence());
        while let Ok(opened) = timeout_at(deadline, attempt()).await {
            match opened {
                Err(error) if may_pass(&error) => cause = error,
                other => return other,
            }
            self.0.is_vetted.store(false, Relaxed);
            if timeout_at(deadline, backoff.pause()).await.is_err() {
                break;
            }
        }
        Err(cause)
    }

    fn put_back(&self, session: Session) {
        if session.state() == State::Ready {
            let mut idle = self.idle();
            idle.push((session, Instant::now()));
            idle.retain(|(session, _)| session.opened.elapsed() < MAX_AGE);
        } else {
            self.forget_server();
        }
    }

    fn forget_server(&self) {
        self.0.is_vetted.store(false, Relaxed);
        self.idle().clear();
    }

    fn idle(&self) -> MutexGuard<'_, Vec<(Session, Instant)>> {
        self.0.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn may_pass(error: &sqlx::Error) -> bool {
    match error {
        sqlx::Error::Io(error) => error.kind() == io::ErrorKind::ConnectionRefused,
        sqlx::Error::Database(error) => error.is_transient_in_connect_phase(),
        _ => false,
    }
}

/// A session that goes back to its pool when dropped.
pub(super) struct Pooled {
    /// Taken out only on drop.
    held: Option<(Session, OwnedSemaphorePermit)>,
    pool: Pool,
    in_transaction: bool,
}

impl Pooled {
    pub(super) async fn commit(self) -> sqlx::Result<()> {
        self.end("COMMIT").await
    }

    pub(super) async fn rollback(self) -> sqlx::Result<()> {
        self.end("ROLLBACK").await
    }

    async fn end(mut self, statement: &'static str) -> sqlx::Result<()> {
        self.execute(statement).await?;
        self.in_transaction = false;
        Ok(())
    }
}

impl Deref for Pooled {
    type Target = Session;

    fn deref(&self) -> &Session {
        self.held.as_ref().map_or_else(|| unreachable!("held until dropped"), |held| &held.0)
    }
}

impl DerefMut for Pooled {
    fn deref_mut(&mut self) -> &mut Session {
        self.held.as_mut().map_or_else(|| unreachable!("held until dropped"), |held| &mut held.0)
    }
}

impl Drop for Pooled {
    fn drop(&mut self) {
        let Some((mut session, permit)) = self.held.take() else { return };
        let tidy_up = match (session.state(), self.in_transaction) {
            (State::Lost, _) | (State::Ready, false) => return self.pool.put_back(session),
            (_, true) => "ROLLBACK",
            (State::Busy, false) => "SELECT",
        };
        // The permit stays with it, or statements that wait on a lock would pile up on the server.
        let pool = self.pool.clone();
        tokio::spawn(async move {
            match session.execute(tidy_up).await {
                Ok(_) => pool.put_back(session),
                Err(_) => pool.forget_server(),
            }
            drop(permit);
        });
    }
}

impl fmt::Debug for Pool {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("Pool")
    }
}

/// Runs one statement on any session. It gathers the rows, so stream many from a session of your own.
impl<'c> Executor<'c> for &'c Pool {
    type Database = Postgres;

    fn fetch_many<'e, 'q: 'e, E>(
        self,
        query: E,
    ) -> BoxStream<'e, sqlx::Result<Either<PgQueryResult, PgRow>>>
    where
        'c: 'e,
        E: 'q + Execute<'q, Postgres>,
    {
        let rows = async move {
            let rows: Vec<_> = self.acquire().await?.fetch_many(query).try_collect().await?;
            Ok(stream::iter(rows).map(Ok))
        };
        rows.try_flatten_stream().boxed()
    }

    fn fetch_optional<'e, 'q: 'e, E>(self, query: E) -> BoxFuture<'e, sqlx::Result<Option<PgRow>>>
    where
        'c: 'e,
        E: 'q + Execute<'q, Postgres>,
    {
        async move { self.acquire().await?.fetch_optional(query).await }.boxed()
    }

    fn prepare_with<'e>(
        self,
        sql: SqlStr,
        parameters: &'e [PgTypeInfo],
    ) -> BoxFuture<'e, sqlx::Result<PgStatement>>
    where
        'c: 'e,
    {
        async move { self.acquire().await?.prepare_with(sql, parameters).await }.boxed()
    }
}
