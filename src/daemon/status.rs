//! The state of the daemon at one moment, for `sigsieve status`, `/healthz` and the metrics.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::service::{Phase, Service};

/// Whether an administrator has anything to look into.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Health {
    Ok,
    /// There are gaps in the watcher's cover, or the last reload failed.
    Degraded,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Status {
    pub status: Health,
    pub ready: bool,
    pub version: String,
    pub pid: u32,
    pub uptime_seconds: u64,
    pub signatures: SignatureStatus,
    /// By verdict.
    pub scans: BTreeMap<String, u64>,
    pub bytes_scanned: u64,
    pub connections: u64,
    pub queue_depth: u64,
    pub watched_directories: u64,
    pub sweeps: u64,
    pub command_failures: u64,
    pub gaps: Vec<GapStatus>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct SignatureStatus {
    pub count: u64,
    pub unsupported: u64,
    pub generation: u64,
    pub age_seconds: u64,
    pub daily_version: Option<u64>,
    pub reloads: u64,
    pub failed_reloads: u64,
    /// Why the last reload failed, if it did.
    pub error: Option<String>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct GapStatus {
    pub path: String,
    pub kind: String,
    pub cause: String,
}

impl Service {
    pub(super) fn status(&self) -> Status {
        let watcher = self.watcher.get();
        let gaps = watcher.map(|watcher| watcher.gaps()).unwrap_or_default();
        let signatures = self.signature_status();
        Status {
            status: if gaps.is_empty() && signatures.error.is_none() { Health::Ok } else { Health::Degraded },
            ready: self.phase() == Phase::Ready,
            version: env!("CARGO_PKG_VERSION").to_owned(),
            pid: std::process::id(),
            uptime_seconds: self.started.elapsed().as_secs(),
            signatures,
            scans: self.metrics.scans_by_verdict(),
            bytes_scanned: self.metrics.bytes_scanned(),
            connections: (self.clamd_gate.occupied() + self.http_gate.occupied()) as u64,
            queue_depth: (self.workers.waiting() + watcher.map_or(0, |watcher| watcher.queue_depth())) as u64,
            watched_directories: watcher.map_or(0, |watcher| watcher.directory_count()) as u64,
            sweeps: self.metrics.sweeps.get(),
            command_failures: self.alerts.hook.as_ref().map_or(0, |hook| hook.failures()),
            gaps,
        }
    }

    fn signature_status(&self) -> SignatureStatus {
        let (set, history) = (self.signatures.current(), self.signatures.history());
        SignatureStatus {
            count: set.count(),
            unsupported: set.unsupported,
            generation: set.generation,
            age_seconds: set.dated.elapsed().unwrap_or_default().as_secs(),
            daily_version: set.daily().map(|daily| daily.version),
            reloads: history.succeeded,
            failed_reloads: history.failed,
            error: history.error,
        }
    }
}
