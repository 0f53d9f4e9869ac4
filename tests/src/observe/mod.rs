//! What an operator watches a cluster with.

mod browser;
mod collector;
mod prometheus;

pub use self::browser::Browser;
pub use self::collector::{Collector, Span};
pub use self::prometheus::Prometheus;
