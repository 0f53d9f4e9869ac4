//! Postgres: the queue, and the only state.
//!
//! Two rules keep transactions from deadlocking or queueing on one row. Whatever changes a job and
//! its tasks locks the job first. Leasing, renewing and finishing a survey or a slice, which are
//! frequent, lock only their own task.

mod connection;
mod deliveries;
mod jobs;
mod outcomes;
mod queue;
mod row;
mod schedules;
mod stats;
mod tasks;
mod values;
mod views;

pub(crate) use self::connection::Store;
pub(crate) use self::deliveries::Delivery;
pub(crate) use self::jobs::NewJob;
pub(crate) use self::queue::{LeasedTask, Runner};
pub(crate) use self::schedules::DueSchedule;
pub(crate) use self::stats::{ClusterStats, ScheduleStats};
pub(crate) use self::views::Page;
