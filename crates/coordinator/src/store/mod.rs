//! Postgres: the queue, and the only state.
//!
//! Two rules keep transactions from deadlocking or queueing on one row. Whatever changes a job and
//! its tasks locks the job first. Leasing, renewing and finishing a survey or a slice, which are
//! frequent, lock only their own task.

mod attempts;
mod connection;
mod deliveries;
mod jobs;
mod outcomes;
mod pool;
mod queue;
mod row;
mod runners;
mod schedules;
mod schema;
mod stats;
mod tasks;
mod time_limits;
mod url;
mod values;
mod views;

pub(crate) use self::connection::Store;
pub(crate) use self::deliveries::Delivery;
pub(crate) use self::jobs::NewJob;
pub(crate) use self::queue::LeasedTask;
pub(crate) use self::runners::Runner;
pub(crate) use self::schedules::DueSchedule;
pub(crate) use self::stats::{ClusterStats, ScheduleStats};
pub(crate) use self::time_limits::AwaitingJob;
pub(crate) use self::views::{JobFilter, Page};
