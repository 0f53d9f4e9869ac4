//! HTTP with patience, for every backend that is not local.
//!
//! A [`Client`] makes one attempt at a request. It gives up on silence, and tells a [`Setback`],
//! which may pass, from an answer that stands. A [`Retry`] repeats a whole operation after a setback,
//! so each attempt is signed afresh. Both share a [`Network`], which remembers what each host has said.

mod body;
mod client;
mod error;
mod hosts;
mod patience;
mod retry;
mod shared;
mod uplink;

pub(crate) use self::body::{Download, Payload};
pub(crate) use self::client::Client;
pub use self::client::crypto_provider;
pub(crate) use self::error::{Refusal, RequestError, Setback, innermost_cause};
pub(crate) use self::patience::Patience;
pub(crate) use self::retry::Retry;
pub(crate) use self::shared::Network;
