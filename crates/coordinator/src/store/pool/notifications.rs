//! Listening for the triggers' notifications.

use std::time::Duration;

use sqlx::postgres::{PgListener, PgPoolOptions};
use tokio::time::timeout;

use super::server::{Server, ensure_writable, silence};

pub(crate) struct Notifications {
    listener: PgListener,
    timeout: Duration,
}

impl Notifications {
    pub(super) async fn open(server: &Server) -> sqlx::Result<Self> {
        // A listener can only be made from one of sqlx's pools.
        let pool = PgPoolOptions::new().max_connections(1).max_lifetime(None).idle_timeout(None);
        let mut listener =
            PgListener::connect_with(&pool.connect_lazy_with(server.options())).await?;
        listener.eager_reconnect(false);
        listener.listen("smalti").await?;
        Ok(Self { listener, timeout: server.timeout })
    }

    /// The next payload. A quiet queue and a dead connection sound the same, so it asks which it is.
    pub(crate) async fn next(&mut self) -> sqlx::Result<String> {
        loop {
            if let Ok(received) = timeout(self.timeout, self.listener.try_recv()).await {
                return Ok(received?.ok_or_else(silence)?.payload().into());
            }
            let check = ensure_writable(&mut self.listener);
            timeout(self.timeout, check).await.map_err(|_| silence())??;
        }
    }
}
