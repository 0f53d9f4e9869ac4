//! Azurite, Microsoft's emulator of Azure Blob Storage, which checks signatures.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use hyper::{HeaderMap, Method};
use reqwest::Url;
use ring::hmac;
use tempfile::TempDir;

use super::stand_in::texts;
use crate::cluster::CLIENT;
use crate::{block_on, tools};

const ACCOUNT: &str = "dummy";
const KEY: &[u8] = b"dummy-account-key";

/// It takes seconds to start, so all tests share one process.
static EMULATOR: LazyLock<(String, Child)> = LazyLock::new(|| {
    let program = tools::find("azurite-blob").expect("Azurite is not installed: use scripts/test");
    // A static is never dropped. The shell ends the emulator when this process closes its input.
    let script = r#"cd "$1"; "$0" --blobHost 127.0.0.1 --blobPort 0 --inMemoryPersistence --silent \
        --disableTelemetry --skipApiVersionCheck & exec >&-; read -r _; kill -9 $!; rm -r "$1""#;
    let mut shell = Command::new("/bin/sh")
        .args(["-c", script])
        .args([program, TempDir::new().unwrap().keep()])
        .env("AZURITE_ACCOUNTS", format!("{ACCOUNT}:{}", BASE64_STANDARD.encode(KEY)))
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut lines = BufReader::new(shell.stdout.as_mut().unwrap()).lines().map(Result::unwrap);
    let origin = lines.find_map(|line| Some(line.split_once("listens on ")?.1.trim().to_owned()));
    (format!("{}/{ACCOUNT}", origin.expect("Azurite did not start")), shell)
});

/// A container of its own in the emulator. Its methods name blobs by their keys.
pub struct Azurite {
    container: String,
}

impl Azurite {
    /// Makes an empty container.
    pub fn start() -> Self {
        static MADE: AtomicUsize = AtomicUsize::new(0);
        let this = Self { container: format!("mosaics{}", MADE.fetch_add(1, Relaxed)) };
        this.send(Method::PUT, "?restype=container", Bytes::new());
        this
    }

    /// The variables that lead a client here.
    pub fn settings(&self) -> Vec<(&'static str, String)> {
        vec![
            ("AZURE_STORAGE_ENDPOINT", EMULATOR.0.clone()),
            ("AZURE_STORAGE_ACCOUNT_NAME", ACCOUNT.into()),
            ("AZURE_STORAGE_ACCOUNT_KEY", BASE64_STANDARD.encode(KEY)),
        ]
    }

    /// The location of a blob.
    pub fn url(&self, key: &str) -> String {
        format!("az://{}/{key}", self.container)
    }

    /// The http URL of a blob, with a signature that is good for all others too.
    pub fn signed_url(&self, key: &str) -> String {
        self.signed(&format!("/{key}")).into()
    }

    /// Creates or replaces a blob.
    pub fn put(&self, key: &str, content: Bytes) {
        self.send(Method::PUT, &format!("/{key}"), content);
    }

    /// The headers and the content of a blob.
    pub fn read(&self, key: &str) -> (HeaderMap, Bytes) {
        self.send(Method::GET, &format!("/{key}"), Bytes::new())
    }

    /// Deletes a blob.
    pub fn remove(&self, key: &str) {
        self.send(Method::DELETE, &format!("/{key}"), Bytes::new());
    }

    /// The rest of each key that starts with `prefix`.
    pub fn list(&self, prefix: &str) -> Vec<String> {
        let (_, page) = self.send(Method::GET, "?restype=container&comp=list", Bytes::new());
        texts(&page, "Name").filter_map(|key| Some(key.strip_prefix(prefix)?.to_owned())).collect()
    }

    /// Adds an account's shared access signature.
    fn signed(&self, rest: &str) -> Url {
        let (allowed, expiry, version) = ("rwdlac", "2999-01-01T00:00:00Z", "2019-12-12");
        let text = format!("{ACCOUNT}\n{allowed}\nb\nsco\n\n{expiry}\n\n\n{version}\n");
        let signature = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, KEY), text.as_bytes());
        let mut url = Url::parse(&format!("{}/{}{rest}", EMULATOR.0, self.container)).unwrap();
        url.query_pairs_mut()
            .extend_pairs([("sp", allowed), ("ss", "b"), ("srt", "sco"), ("se", expiry)])
            .extend_pairs([("sv", version), ("sig", &BASE64_STANDARD.encode(signature))]);
        url
    }

    fn send(&self, method: Method, rest: &str, body: Bytes) -> (HeaderMap, Bytes) {
        let is_blob = method == Method::PUT && rest.starts_with('/');
        let mut request = CLIENT.request(method, self.signed(rest));
        if is_blob {
            request = request.header("x-ms-blob-type", "BlockBlob");
        }
        // The emulator closes idle connections, which would race with their next use.
        let request = request.header("connection", "close").header("content-length", body.len());
        block_on(async {
            let response = request.body(body).send().await.unwrap().error_for_status().unwrap();
            (response.headers().clone(), response.bytes().await.unwrap())
        })
    }
}
