//! A link of 50 kB/s in front of a server.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Mutex;
use tokio::task::{JoinHandle, JoinSet};

use crate::RUNTIME;

const TIME_PER_BYTE: Duration = Duration::from_micros(20);

/// All connections share the link, and the kernel buffers what waits for it.
pub struct SlowLink {
    /// The scheme and address that lead to the server.
    pub origin: String,
    task: JoinHandle<()>,
}

impl SlowLink {
    /// Starts in front of the server at `origin`.
    pub fn to(origin: &str) -> Self {
        let server = origin.trim_start_matches("http://").to_owned();
        let socket = RUNTIME.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let origin = format!("http://{}", socket.local_addr().unwrap());
        let task = RUNTIME.spawn(async move {
            let (link, mut connections) = (Arc::new(Mutex::new(())), JoinSet::new());
            loop {
                let (mut near, _) = socket.accept().await.unwrap();
                let (mut far, link) = (TcpStream::connect(&server).await.unwrap(), link.clone());
                connections.spawn(async move {
                    let ((from_near, to_near), (from_far, to_far)) = (near.split(), far.split());
                    tokio::join!(carry(from_near, to_far, &link), carry(from_far, to_near, &link))
                });
            }
        });
        Self { origin, task }
    }
}

async fn carry(mut from: ReadHalf<'_>, mut to: WriteHalf<'_>, link: &Mutex<()>) -> io::Result<()> {
    let mut packet = [0; 1500];
    while let length @ 1.. = from.read(&mut packet).await? {
        let _turn = link.lock().await;
        tokio::time::sleep(TIME_PER_BYTE * u32::try_from(length).unwrap()).await;
        to.write_all(&packet[..length]).await?;
    }
    to.shutdown().await
}

impl Drop for SlowLink {
    fn drop(&mut self) {
        self.task.abort();
    }
}
