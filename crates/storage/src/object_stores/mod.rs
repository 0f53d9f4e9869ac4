//! S3, Google and Azure buckets.
//!
//! The `object_store` crate words and signs each request. Its own retries are off, and it sends
//! through our [`network`](crate::network).

mod azure;
mod backend;
mod buckets;
mod conditions;
mod connector;
mod errors;
mod listing;
mod multipart;
mod profile;
mod remote;
mod settings;
mod upload;

pub(crate) use self::backend::ObjectStoreBackend;
pub(crate) use self::buckets::Buckets;
