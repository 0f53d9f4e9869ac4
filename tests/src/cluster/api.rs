//! A coordinator's HTTP front, as `curl` sees it.

use std::sync::LazyLock;
use std::time::Instant;

use bytes::Bytes;
use reqwest::header::HeaderMap;
use reqwest::{Client, Method};
use serde_json::Value;

use crate::{PATIENCE, POLL_INTERVAL, RUNTIME, Running, install_crypto};

pub(crate) static CLIENT: LazyLock<Client> = LazyLock::new(|| {
    install_crypto();
    // A pooled connection could outlive a coordinator that a test kills.
    Client::builder().no_proxy().pool_max_idle_per_host(0).timeout(PATIENCE).build().unwrap()
});

/// Where a coordinator is, and the token to show it.
pub struct Api {
    /// Its scheme and address.
    pub url: String,
    pub(super) token: Option<String>,
}

/// A whole response.
#[derive(Debug)]
pub struct Answer {
    /// The HTTP status.
    pub status: u16,
    /// The headers.
    pub headers: HeaderMap,
    /// The body.
    pub bytes: Bytes,
    /// The body as text.
    pub text: String,
}

impl Api {
    /// Whatever listens at `url`.
    pub fn at(url: &str) -> Self {
        Self { url: url.into(), token: None }
    }

    /// Waits for any role to log its address, as text or as JSON.
    #[track_caller]
    pub fn once_listening(process: &mut Running) -> Self {
        Self::at(process.wait_for_log("listening on ").split('"').next().unwrap())
    }

    /// The same API, called with a bearer token.
    #[must_use]
    pub fn with_token(&self, token: &str) -> Self {
        Self { url: self.url.clone(), token: Some(token.into()) }
    }

    /// Any request.
    pub fn send(&self, method: &str, path: &str, headers: &[(&str, &str)], body: &str) -> Answer {
        let method: Method = method.parse().unwrap();
        let mut request = CLIENT.request(method, format!("{}{path}", self.url));
        for &(name, value) in headers {
            request = request.header(name, value);
        }
        if let Some(token) = &self.token {
            request = request.bearer_auth(token);
        }
        RUNTIME.block_on(async {
            let response = request.body(body.to_owned()).send().await.unwrap();
            let (status, headers) = (response.status().as_u16(), response.headers().clone());
            let bytes = response.bytes().await.unwrap();
            Answer { status, headers, text: String::from_utf8_lossy(&bytes).into(), bytes }
        })
    }

    /// A `GET`.
    pub fn get(&self, path: &str) -> Answer {
        self.send("GET", path, &[], "")
    }

    /// Posts `cancel` or `retry` for a job.
    pub fn order(&self, action: &str, id: &str) -> Answer {
        self.send("POST", &format!("/v1/jobs/{id}/{action}"), &[], "")
    }

    /// Posts a job's spec.
    pub fn offer(&self, spec: &Value) -> Answer {
        self.send("POST", "/v1/jobs", &[("content-type", "application/json")], &spec.to_string())
    }

    /// Queues a new job, and returns its id.
    #[track_caller]
    pub fn submit(&self, spec: &Value) -> String {
        self.offer(spec).json(201)["id"].as_str().unwrap().to_owned()
    }

    /// A job as it is now.
    #[track_caller]
    pub fn job(&self, id: &str) -> Value {
        self.get(&format!("/v1/jobs/{id}")).json(200)
    }

    /// Blocks until a job is as `wanted`, and returns it. It must not end before that.
    #[track_caller]
    pub fn wait_for(&self, id: &str, wanted: impl Fn(&Value) -> bool) -> Value {
        let started = Instant::now();
        loop {
            let answer = self.get(&format!("/v1/jobs/{id}"));
            // A test may have taken the database away.
            if answer.status != 503 {
                let job = answer.json(200);
                if wanted(&job) {
                    return job;
                }
                assert!(job["finished_at"].is_null(), "ended before the awaited event: {job:#}");
            }
            assert!(started.elapsed() < PATIENCE, "hangs: {}", answer.text);
            std::thread::sleep(10 * POLL_INTERVAL);
        }
    }

    /// Blocks until a job is in `state`, and returns it.
    #[track_caller]
    pub fn wait_until(&self, id: &str, state: &str) -> Value {
        self.wait_for(id, |job| job["state"] == state)
    }
}

impl Answer {
    /// A header's values as one list, which is empty if there is none.
    pub fn header(&self, name: &str) -> String {
        let values = self.headers.get_all(name).iter().map(|value| value.to_str().unwrap());
        values.collect::<Vec<_>>().join(", ")
    }

    /// Expects `status`, and returns the body as JSON.
    #[track_caller]
    pub fn json(&self, status: u16) -> Value {
        assert_eq!(self.status, status, "{}", self.text);
        serde_json::from_str(&self.text).unwrap_or_else(|error| panic!("{error}: {}", self.text))
    }

    /// Expects `status`, and an error that contains `words`.
    #[track_caller]
    pub fn refuses(&self, status: u16, words: &str) {
        let body = self.json(status);
        assert!(body["error"].as_str().unwrap().contains(words), "no {words:?} in {body}");
    }
}
