//! The daemon's workers: how they are set up, and what the status says about them.

use std::sync::Arc;

use super::status::WorkerStatus;
use crate::config::Config;
use crate::scan::ScanOptions;
use crate::worker::{Budget, Loss, Mechanism, Pool};

/// Starts the first worker, and says once what this machine lacks to confine it.
pub fn start(config: &Config, options: &ScanOptions) -> Arc<Pool> {
    let mut budget = Budget::new(config.thread_count(), options, config.budget.settings());
    budget.frugal = true;
    let pool = Pool::new(budget);
    if let Some(warning) = pool.confinement().warning() {
        tracing::warn!(event = "confinement_missing", "{warning}");
    }
    pool
}

pub fn status(pool: &Pool) -> WorkerStatus {
    let (usage, budget, confinement) = (pool.usage(), &pool.budget, pool.confinement());
    let mechanisms =
        Mechanism::ALL.map(|mechanism| (mechanism.as_str().to_owned(), confinement.has(mechanism)));
    WorkerStatus {
        running: usage.workers as u64,
        busy: usage.busy as u64,
        max: budget.workers() as u64,
        started: usage.started,
        lost: Loss::ALL.iter().map(|loss| loss.as_str().to_owned()).zip(usage.lost).collect(),
        memory_bytes: usage.memory,
        max_memory_bytes: budget.memory,
        spool_bytes: usage.spool,
        max_spool_bytes: budget.spool,
        confinement: mechanisms.into(),
        warning: confinement.warning(),
    }
}
