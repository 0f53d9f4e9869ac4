//! A real S3 server, `s3s-fs`, which checks signatures and keeps its objects as files.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use axum::body::Body;
use hyper::header::{CONTENT_LENGTH, ETAG, IF_MATCH};
use hyper::{Method, Request, Response, StatusCode};
use object_store::aws::AmazonS3Builder;
use object_store::signer::Signer;
use s3s::access::{S3Access, S3AccessContext};
use s3s::auth::SimpleAuth;
use s3s::service::{S3Service, S3ServiceBuilder};
use s3s::{S3Result, s3_error};
use tempfile::TempDir;

use super::{Listener, Traffic, bodiless};
use crate::sandbox::file_names;
use crate::{Mosaic, RUNTIME, install_crypto};

/// A server with the buckets `sources` and `mosaics`, and `public`, which anyone may read.
///
/// Its methods name objects as `bucket/key`, and none of them shows in its [`Traffic`].
pub struct S3 {
    listener: Listener,
    service: S3Service,
    root: TempDir,
}

impl S3 {
    /// The only access key that the server knows.
    pub const ACCESS_KEY: &str = "dummy-access-key";
    /// The secret of [`S3::ACCESS_KEY`].
    pub const SECRET_KEY: &str = "dummy-secret-key";
    /// The region to sign for.
    pub const REGION: &str = "us-east-1";

    /// Starts a server with empty buckets.
    pub fn start() -> Self {
        let root = TempDir::new().unwrap();
        for bucket in ["sources", "mosaics", "public"] {
            fs::create_dir(root.path().join(bucket)).unwrap();
        }
        let mut builder = S3ServiceBuilder::new(s3s_fs::FileSystem::new(&root).unwrap());
        builder.set_auth(SimpleAuth::from_single(Self::ACCESS_KEY, Self::SECRET_KEY));
        builder.set_access(Policy);
        let service = builder.build();
        let listener = Listener::start({
            let (service, root) = (service.clone(), root.path().to_owned());
            move |request: Request<Body>| {
                let path = request.uri().path().trim_matches('/');
                let is_prefix = path.contains('/') && root.join(path).is_dir();
                answer(service.clone(), request, is_prefix)
            }
        });
        Self { listener, service, root }
    }

    /// The variables that lead a client to an S3 server at `endpoint`.
    pub fn settings_for(endpoint: &str) -> Vec<(&'static str, String)> {
        vec![
            ("AWS_ENDPOINT", endpoint.into()),
            ("AWS_ACCESS_KEY_ID", Self::ACCESS_KEY.into()),
            ("AWS_SECRET_ACCESS_KEY", Self::SECRET_KEY.into()),
            ("AWS_REGION", Self::REGION.into()),
        ]
    }

    /// The server's URL.
    pub fn endpoint(&self) -> &str {
        &self.listener.origin
    }

    /// What clients have asked, and the faults in store for them.
    pub fn traffic(&self) -> &Traffic {
        &self.listener.traffic
    }

    /// Creates or replaces an object.
    ///
    /// This is a real `PUT` because `s3s-fs` records an `ETag` only then. A file that is merely placed
    /// in a bucket is hashed whole on every ranged read.
    pub fn put(&self, object: &str, content: Vec<u8>) {
        let request = Request::put(format!("/{object}"))
            .header(CONTENT_LENGTH, content.len())
            .extension(FromHarness)
            .body(content.into())
            .unwrap();
        let response = RUNTIME.block_on(self.service.call(request)).unwrap();
        assert_eq!(response.status(), StatusCode::OK);
    }

    /// The content of an object.
    pub fn read(&self, object: &str) -> Vec<u8> {
        fs::read(self.path(object)).unwrap()
    }

    /// Deletes an object.
    pub fn remove(&self, object: &str) {
        fs::remove_file(self.path(object)).unwrap();
    }

    /// Serves a large file as an object, without copying or hashing it.
    pub fn link(&self, object: &str, file: &Path) {
        let file = file.canonicalize().unwrap();
        self.put(object, file.as_os_str().as_encoded_bytes().to_vec());
        self.remove(object);
        std::os::unix::fs::symlink(file, self.path(object)).unwrap();
    }

    /// A URL that lets its holder `GET` one object.
    pub fn presign(&self, object: &str) -> String {
        install_crypto();
        let (bucket, key) = object.split_once('/').unwrap();
        let client = AmazonS3Builder::new()
            .with_endpoint(self.endpoint())
            .with_allow_http(true)
            .with_access_key_id(Self::ACCESS_KEY)
            .with_secret_access_key(Self::SECRET_KEY)
            .with_region(Self::REGION)
            .with_bucket_name(bucket)
            .build()
            .unwrap();
        let (key, lifetime) = (key.into(), Duration::from_hours(1));
        RUNTIME.block_on(client.signed_url(Method::GET, &key, lifetime)).unwrap().into()
    }

    /// The mosaic whose manifest is `object`.
    pub fn mosaic(&self, object: &str) -> Mosaic {
        Mosaic::open(&self.path(object))
    }

    /// The names of the objects directly under `bucket` or `bucket/prefix`.
    pub fn list(&self, folder: &str) -> Vec<String> {
        file_names(&self.path(folder))
    }

    /// The ids of multipart uploads that were neither completed nor aborted.
    pub fn unfinished_uploads(&self) -> Vec<String> {
        // `s3s-fs` lacks ListMultipartUploads, but keeps one such file for each upload.
        let id =
            |name: &str| Some(name.strip_prefix(".upload-")?.strip_suffix(".json")?.to_owned());
        file_names(self.root.path()).iter().filter_map(|name| id(name)).collect()
    }

    fn path(&self, object: &str) -> PathBuf {
        self.root.path().join(object)
    }
}

/// Adds what S3 has and `s3s-fs` lacks: `If-Match` on reads, and no object at a mere prefix.
async fn answer(service: S3Service, request: Request<Body>, is_prefix: bool) -> Response<Body> {
    if is_prefix && request.method().is_safe() {
        return bodiless(StatusCode::NOT_FOUND);
    }
    let wanted = request.headers().get(IF_MATCH).filter(|_| request.method().is_safe()).cloned();
    let response = service.call(request.map(s3s::Body::http_body_unsync)).await.unwrap();
    match (wanted, response.headers().get(ETAG)) {
        (Some(wanted), Some(actual)) if wanted != actual => {
            bodiless(StatusCode::PRECONDITION_FAILED)
        }
        _ => response.map(Body::new),
    }
}

/// Marks a request that did not come over the network.
#[derive(Clone)]
struct FromHarness;

struct Policy;

#[async_trait::async_trait]
impl S3Access for Policy {
    async fn check(&self, request: &mut S3AccessContext<'_>) -> S3Result<()> {
        let public = request.method().is_safe() && request.uri().path().starts_with("/public/");
        let own = request.extensions_mut().get::<FromHarness>().is_some();
        if public || own || request.credentials().is_some() {
            Ok(())
        } else {
            Err(s3_error!(AccessDenied))
        }
    }
}
