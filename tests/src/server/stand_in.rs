//! A store in memory, which stands in for Google's XML API and for S3 servers with odd habits.
//!
//! It follows their documentation and their users' reports, and checks no signature.

use std::collections::{BTreeMap, HashMap};
use std::fmt::Write;
use std::sync::{Arc, Mutex};

use axum::body::Body;
use bytes::Bytes;
use hyper::http::request::Parts;
use hyper::{Method, Request, Response};
use percent_encoding::percent_decode_str;
use reqwest::Url;

use super::{Listener, S3, Traffic, requested_range};

/// So few entries make every listing take several requests.
const PAGE: usize = 3;
const BUCKET: &str = "mosaics";

/// Which store is played.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Habit {
    /// Google Cloud Storage, whose conditions name a generation and not an `ETag`.
    Google,
    /// Answers 412 to a quoted `If-Match`.
    BareETags,
    /// Answers 501 to any conditional put.
    RefusesConditions,
    /// Takes every put, whatever its conditions.
    IgnoresConditions,
    /// Looks at conditions only where there is an object.
    ChecksOnlyExisting,
    /// S3 without `s3:ListBucket`, where a missing key is 403.
    MayNotList,
}

#[derive(Default)]
struct State {
    /// Each object with its generation.
    objects: BTreeMap<String, (Bytes, usize)>,
    uploads: HashMap<String, HashMap<String, Bytes>>,
    generation: usize,
}

/// A server with the one bucket `mosaics`. Its methods name objects by their keys.
pub struct StandIn {
    listener: Listener,
    state: Arc<Mutex<State>>,
    habit: Habit,
}

impl StandIn {
    /// Starts a server with an empty bucket.
    pub fn start(habit: Habit) -> Self {
        let state = Arc::<Mutex<State>>::default();
        let shared = Arc::clone(&state);
        let listener = Listener::start(move |request: Request<Body>| {
            let state = Arc::clone(&shared);
            async move {
                let (head, body) = request.into_parts();
                let Ok(body) = axum::body::to_bytes(body, usize::MAX).await else {
                    return error(400, "IncompleteBody");
                };
                state.lock().unwrap().answer(&head, body, habit)
            }
        });
        Self { listener, state, habit }
    }

    /// The variables that lead a client here.
    pub fn settings(&self) -> Vec<(&'static str, String)> {
        let endpoint = self.listener.origin.clone();
        if self.habit != Habit::Google {
            return S3::settings_for(&endpoint);
        }
        let key =
            r#"{"private_key":"","private_key_id":"","client_email":"","disable_oauth":true}"#;
        vec![("GOOGLE_BASE_URL", endpoint), ("GOOGLE_SERVICE_ACCOUNT_KEY", key.into())]
    }

    /// The location of an object.
    pub fn url(&self, key: &str) -> String {
        format!("{}://{BUCKET}/{key}", if self.habit == Habit::Google { "gs" } else { "s3" })
    }

    /// What clients have asked, and the faults in store for them.
    pub fn traffic(&self) -> &Traffic {
        &self.listener.traffic
    }

    /// Creates or replaces an object.
    pub fn put(&self, key: &str, content: Bytes) {
        self.state.lock().unwrap().store(key, content);
    }

    /// The content of an object.
    pub fn read(&self, key: &str) -> Bytes {
        self.state.lock().unwrap().objects[key].0.clone()
    }

    /// Deletes an object.
    pub fn remove(&self, key: &str) {
        self.state.lock().unwrap().objects.remove(key).expect("an object to remove");
    }

    /// The rest of each key that starts with `prefix`, and then the ids of unfinished uploads.
    pub fn list(&self, prefix: &str) -> Vec<String> {
        let State { objects, uploads, .. } = &*self.state.lock().unwrap();
        let keys = objects.keys().filter_map(|key| Some(key.strip_prefix(prefix)?.to_owned()));
        keys.chain(uploads.keys().cloned()).collect()
    }
}

type Query = HashMap<String, String>;

impl State {
    fn answer(&mut self, head: &Parts, body: Bytes, habit: Habit) -> Response<Body> {
        let url = Url::parse(&format!("http://host{}", head.uri)).unwrap();
        let query: Query = url.query_pairs().into_owned().collect();
        let path = percent_decode_str(&url.path()[1..]).decode_utf8_lossy();
        let (bucket, key) = path.split_once('/').unwrap_or((&path, ""));
        let is_missing = key.is_empty() || !self.objects.contains_key(key);
        match head.method {
            _ if bucket != BUCKET => error(404, "NoSuchBucket"),
            _ if query.contains_key("uploads") => {
                self.generation += 1;
                self.uploads.insert(self.generation.to_string(), HashMap::new());
                xml(format!("<Result><UploadId>{}</UploadId></Result>", self.generation))
            }
            _ if query.contains_key("uploadId") => self.multipart(&head.method, key, &query, body),
            Method::POST if habit != Habit::Google => self.delete_many(&body),
            Method::PUT => self.put(head, key, body, habit),
            _ if is_missing && habit == Habit::MayNotList => error(403, "AccessDenied"),
            Method::GET if key.is_empty() => self.list(&query),
            _ if is_missing => error(404, "NoSuchKey"),
            Method::DELETE => {
                self.objects.remove(key);
                super::bodiless(hyper::StatusCode::NO_CONTENT)
            }
            _ => self.get(head, key),
        }
    }

    fn store(&mut self, key: &str, content: Bytes) -> usize {
        self.generation += 1000;
        self.objects.insert(key.to_owned(), (content, self.generation));
        self.generation
    }

    fn get(&self, head: &Parts, key: &str) -> Response<Body> {
        let (content, generation) = &self.objects[key];
        let (response, size) = (versioned(*generation), content.len());
        let Some(range) = requested_range(&head.headers) else {
            return response.header("content-length", size).body(content.clone().into()).unwrap();
        };
        let [start, end] =
            [range.start, range.end].map(|at| usize::try_from(at).unwrap().min(size));
        if start >= end {
            return error(416, "InvalidRange");
        }
        let response =
            response.header("content-range", format!("bytes {start}-{}/{size}", end - 1));
        response.status(206).body(content.slice(start..end).into()).unwrap()
    }

    fn put(&mut self, head: &Parts, key: &str, body: Bytes, habit: Habit) -> Response<Body> {
        let [wanted, unwanted, generation] =
            ["if-match", "if-none-match", "x-goog-if-generation-match"]
                .map(|name| head.headers.get(name).map(|value| value.to_str().unwrap()));
        let current = self.objects.get(key).map(|(_, generation)| *generation);
        let quote = if habit == Habit::BareETags { "" } else { "\"" };
        let e_tag = current.map(|current| format!("{quote}e{current}{quote}"));
        let is_met = match habit {
            Habit::Google => generation.is_none_or(|it| it.parse() == Ok(current.unwrap_or(0))),
            Habit::RefusesConditions if wanted.or(unwanted).is_some() => {
                return error(501, "NotImplemented");
            }
            Habit::IgnoresConditions => true,
            Habit::ChecksOnlyExisting if current.is_none() => true,
            _ => {
                unwanted.and(current).is_none() && (wanted.is_none() || wanted == e_tag.as_deref())
            }
        };
        if !is_met {
            return error(412, "PreconditionFailed");
        }
        versioned(self.store(key, body)).body(Body::empty()).unwrap()
    }

    fn multipart(
        &mut self,
        method: &Method,
        key: &str,
        query: &Query,
        body: Bytes,
    ) -> Response<Body> {
        let id = &query["uploadId"];
        let Some(mut parts) = self.uploads.remove(id) else { return error(404, "NoSuchUpload") };
        if method == Method::PUT {
            parts.insert(query["partNumber"].clone(), body);
            self.uploads.insert(id.clone(), parts);
        } else if method == Method::POST {
            let parts: Vec<_> =
                texts(&body, "PartNumber").map(|part| parts[part].clone()).collect();
            let generation = self.store(key, parts.concat().into());
            return xml(format!("<Result><ETag>\"e{generation}\"</ETag></Result>"));
        }
        versioned(0).body(Body::empty()).unwrap()
    }

    fn delete_many(&mut self, body: &[u8]) -> Response<Body> {
        let mut rows = String::new();
        for key in texts(body, "Key") {
            self.objects.remove(key);
            write!(rows, "<Deleted><Key>{key}</Key></Deleted>").unwrap();
        }
        xml(format!("<DeleteResult>{rows}</DeleteResult>"))
    }

    fn list(&self, query: &Query) -> Response<Body> {
        let [prefix, after] =
            ["prefix", "continuation-token"].map(|name| query.get(name).map_or("", String::as_str));
        let entries = self.objects.iter().filter_map(|(key, (content, generation))| {
            let slash = key.strip_prefix(prefix)?.find('/');
            if let Some(slash) = slash.filter(|_| query.contains_key("delimiter")) {
                let folder = &key[..=prefix.len() + slash];
                return Some((
                    folder,
                    format!("<CommonPrefixes><Prefix>{folder}</Prefix></CommonPrefixes>"),
                ));
            }
            let row = format!(
                "<Contents><Key>{key}</Key><Size>{}</Size><ETag>\"e{generation}\"</ETag>\
                 <LastModified>2025-01-01T00:00:00Z</LastModified></Contents>",
                content.len()
            );
            Some((key.as_str(), row))
        });
        let entries: BTreeMap<_, _> = entries.filter(|(name, _)| *name > after).collect();
        let mut rows: Vec<_> = entries.values().take(PAGE).cloned().collect();
        rows.sort();
        if let Some(last) = entries.keys().nth(PAGE - 1).filter(|_| entries.len() > PAGE) {
            rows.push(format!("<NextContinuationToken>{last}</NextContinuationToken>"));
        }
        xml(format!("<ListBucketResult>{}</ListBucketResult>", rows.concat()))
    }
}

/// The texts of the XML elements of one name.
pub(super) fn texts<'a>(xml: &'a [u8], name: &'a str) -> impl Iterator<Item = &'a str> {
    let tags = std::str::from_utf8(xml).unwrap().split('<');
    tags.filter_map(move |tag| tag.strip_prefix(name)?.strip_prefix('>'))
}

fn versioned(generation: usize) -> hyper::http::response::Builder {
    Response::builder()
        .header("etag", format!("\"e{generation}\""))
        .header("x-goog-generation", generation)
        .header("last-modified", "Wed, 01 Jan 2025 00:00:00 GMT")
}

fn xml(text: String) -> Response<Body> {
    Response::new(text.into())
}

fn error(status: u16, code: &str) -> Response<Body> {
    let body = format!("<Error><Code>{code}</Code></Error>");
    Response::builder().status(status).body(body.into()).unwrap()
}
