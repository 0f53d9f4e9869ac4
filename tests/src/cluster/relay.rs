//! A TCP relay on loopback, which stands for a load balancer or a virtual address.

use std::io;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use reqwest::Url;
use sqlx::postgres::PgConnectOptions;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream, UnixStream};
use tokio::sync::watch;
use tokio::task::{JoinHandle, JoinSet};

use super::{Api, Database};
use crate::RUNTIME;

trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}
impl<T: AsyncRead + AsyncWrite + Unpin + Send> Stream for T {}

/// Passes bytes both ways, and closes its connections when dropped.
pub struct Relay {
    port: u16,
    route: Arc<Route>,
    task: JoinHandle<()>,
}

struct Route {
    /// `HOST:PORT`, the path of a socket, or nothing.
    target: Mutex<Option<String>>,
    /// Changes whenever the open connections are to go quiet.
    silence: watch::Sender<()>,
    idle_timeout: Duration,
}

impl Relay {
    /// In front of a database's server.
    pub fn to_database(database: &Database) -> Self {
        let options: PgConnectOptions = database.url().parse().unwrap();
        let target = match options.get_socket() {
            Some(folder) => format!("{}/.s.PGSQL.{}", folder.display(), options.get_port()),
            None => format!("{}:{}", options.get_host(), options.get_port()),
        };
        Self::start(Some(target), Duration::from_hours(24))
    }

    /// In front of a process. It closes a connection on which that says nothing for `idle_timeout`.
    pub fn to(api: &Api, idle_timeout: Duration) -> Self {
        let relay = Self::start(None, idle_timeout);
        relay.point_at(Some(api));
        relay
    }

    fn start(target: Option<String>, idle_timeout: Duration) -> Self {
        let socket = RUNTIME.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let silence = watch::Sender::new(());
        let route = Arc::new(Route { target: Mutex::new(target), silence, idle_timeout });
        let (port, shared) = (socket.local_addr().unwrap().port(), route.clone());
        let task = RUNTIME.spawn(async move {
            let mut connections = JoinSet::new();
            loop {
                connections.spawn(shared.clone().carry(socket.accept().await.unwrap().0));
                while connections.try_join_next().is_some() {}
            }
        });
        Self { port, route, task }
    }

    /// Sends new connections to another process, or closes them at once.
    pub fn point_at(&self, api: Option<&Api>) {
        *self.route.target.lock().unwrap() = api.map(|api| api.url.replace("http://", ""));
    }

    /// The process, as it is reached through here.
    pub fn api(&self) -> Api {
        Api::at(&format!("http://127.0.0.1:{}", self.port))
    }

    /// The database's URL, as it is reached through here.
    pub fn url_of(&self, database: &Database) -> String {
        let mut url: Url = database.url().parse().unwrap();
        url.set_host(Some("127.0.0.1")).unwrap();
        url.set_port(Some(self.port)).unwrap();
        url.set_query(None);
        url.into()
    }

    /// A silent failover: the open connections carry nothing more, and neither end is ever told.
    pub fn silence(&self) {
        self.route.silence.send_replace(());
    }
}

impl Route {
    async fn carry(self: Arc<Self>, client: TcpStream) -> io::Result<()> {
        let (mut silenced, target) =
            (self.silence.subscribe(), self.target.lock().unwrap().clone());
        let server: Box<dyn Stream> = match target {
            Some(path) if path.starts_with('/') => Box::new(UnixStream::connect(path).await?),
            Some(address) => {
                let server = TcpStream::connect(address).await?;
                server.set_nodelay(true)?;
                Box::new(server)
            }
            None => return Ok(()),
        };
        client.set_nodelay(true)?;
        let (mut from_client, mut to_client) = client.into_split();
        let (mut from_server, mut to_server) = tokio::io::split(server);
        let answers = async {
            let mut buffer = vec![0; 1 << 16];
            loop {
                let read = tokio::time::timeout(self.idle_timeout, from_server.read(&mut buffer));
                match read.await?? {
                    0 => return Ok(()),
                    length => to_client.write_all(&buffer[..length]).await?,
                }
            }
        };
        tokio::select! {
            biased;
            _ = silenced.changed() => std::future::pending().await,
            ended = tokio::io::copy(&mut from_client, &mut to_server) => ended.map(drop),
            ended = answers => ended,
        }
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.task.abort();
    }
}
