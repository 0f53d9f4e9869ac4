//! What a soak does to its cluster.

use std::time::Duration;

use fastrand::Rng;

use super::fleet::{Fleet, PAIR};
use crate::cluster::Postgres;
use crate::server::{Exchange, Fault};

#[derive(Clone, Copy, Debug)]
pub(super) enum Disruption {
    KillWorker,
    KillCoordinator,
    FreezeWorker,
    FreezeCoordinator,
    DrainWorker,
    DrainCoordinator,
    CrashPostgres,
    SilentFailover,
    FailReads,
    FailWrites,
}

impl Disruption {
    pub(super) const ALL: [Self; 10] = [
        Self::KillWorker,
        Self::KillCoordinator,
        Self::FreezeWorker,
        Self::FreezeCoordinator,
        Self::DrainWorker,
        Self::DrainCoordinator,
        Self::CrashPostgres,
        Self::SilentFailover,
        Self::FailReads,
        Self::FailWrites,
    ];

    /// Freezes, failovers and storage faults go on while the next disruptions strike.
    pub(super) fn strike(self, fleet: &mut Fleet, postgres: &mut Postgres, random: &mut Rng) {
        let (victim, span) = (random.usize(..PAIR), Duration::from_millis(random.u64(500..4000)));
        match self {
            Self::KillWorker => fleet.replace_worker(victim, "KILL"),
            Self::DrainWorker => fleet.replace_worker(victim, "TERM"),
            Self::KillCoordinator => fleet.replace_coordinator(victim, "KILL"),
            Self::DrainCoordinator => fleet.replace_coordinator(victim, "TERM"),
            Self::FreezeWorker => fleet.freeze_worker(victim, span),
            Self::FreezeCoordinator => fleet.freeze_coordinator(victim, span),
            Self::SilentFailover => fleet.database.silence(),
            Self::CrashPostgres => {
                postgres.crash();
                std::thread::sleep(span / 4);
                postgres.resume();
            }
            Self::FailReads => fail_storage(fleet, random, Fault::CutBody, Exchange::is_read),
            Self::FailWrites => {
                fail_storage(fleet, random, Fault::DropResponse, |request| !request.is_read())
            }
        }
    }
}

fn fail_storage(fleet: &Fleet, random: &mut Rng, own: Fault, applies_to: fn(&Exchange) -> bool) {
    let mut faults = [own, Fault::Status(500), Fault::Status(503), Fault::DropRequest];
    random.shuffle(&mut faults);
    for fault in faults {
        fleet.cluster.s3.traffic().inject(fault, random.usize(1..4), applies_to);
    }
}
