//! What the `object_store` crate reaches: S3, Google and Azure buckets, and http(s) URLs.

mod backend;
mod buckets;
mod client;
mod counting;
mod errors;
mod multipart;
mod upload;
mod web;

pub(crate) use self::backend::ObjectStoreBackend;
pub(crate) use self::buckets::Buckets;
pub use self::client::crypto_provider;
pub(crate) use self::web::Web;
