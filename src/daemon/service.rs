//! What every part of a running daemon shares.

use std::sync::{Mutex, OnceLock};
use std::time::{Duration, Instant};

use tokio::sync::watch;

use super::alert::Alerts;
use super::gate::Gate;
use super::metrics::Metrics;
use super::signatures::Signatures;
use super::status::{ConfigStatus, GapStatus, Health, SignatureStatus, Status, WatchStatus};
use super::threads::Threads;
use crate::config::Config;
use crate::signature::escape_path;
use crate::state::State;

/// How long a draining daemon waits for a request from a client that has connected.
const LAST_CALL: Duration = Duration::from_secs(1);

/// Where the daemon is in its life. It only moves forward.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Phase {
    /// Clients are served, and watches are being placed.
    Starting,
    Ready,
    /// Asked to stop. Clients are still accepted, while load balancers notice.
    Leaving,
    /// Only the work in hand is finished.
    Draining,
}

pub struct Service {
    pub config: Config,
    pub config_status: Mutex<ConfigStatus>,
    pub signatures: Signatures,
    pub alerts: Alerts,
    pub state: Option<State>,
    pub metrics: Metrics,
    pub threads: Threads,
    pub clamd_gate: Gate,
    pub http_gate: Gate,
    /// Set by the watcher, if there is one.
    pub watch_status: OnceLock<Box<dyn Fn() -> WatchStatus + Send + Sync>>,
    /// Set by the guard, if there is one.
    pub guard_gaps: OnceLock<Box<dyn Fn() -> Vec<GapStatus> + Send + Sync>>,
    pub started: Instant,
    phase: watch::Sender<Phase>,
}

impl Service {
    pub fn new(config: Config, signatures: Signatures, alerts: Alerts, connections: usize) -> Self {
        let warn = |warning: &str| tracing::warn!(event = "state_failed", "{warning}");
        Self {
            signatures,
            alerts,
            config_status: Mutex::default(),
            state: config.state_dir.as_deref().map(|directory| State::open(directory, warn)),
            metrics: Metrics::default(),
            threads: Threads::new(config.thread_count()),
            clamd_gate: Gate::new(connections),
            http_gate: Gate::new(connections),
            watch_status: OnceLock::new(),
            guard_gaps: OnceLock::new(),
            started: Instant::now(),
            phase: watch::Sender::new(Phase::Starting),
            config,
        }
    }

    pub fn phase(&self) -> Phase {
        *self.phase.borrow()
    }

    pub fn advance(&self, phase: Phase) {
        self.phase.send_modify(|current| *current = phase.max(*current));
    }

    pub async fn reached(&self, phase: Phase) {
        // The sender lives as long as `self`, so waiting cannot fail.
        let _ = self.phase.subscribe().wait_for(|current| *current >= phase).await;
    }

    /// Ends when a client that is idle from now on has had its last chance to ask something.
    pub async fn last_call(&self) {
        self.reached(Phase::Draining).await;
        tokio::time::sleep(LAST_CALL).await;
    }

    /// Ends spare workers, repairs the signatures' cache and completes quarantine entries. This may block.
    pub fn maintain(&self) {
        self.signatures.current().scanner.maintain();
        if let Some(quarantine) = &self.alerts.quarantine {
            quarantine.settle();
        }
    }

    pub fn status(&self) -> Status {
        let WatchStatus { mut gaps, queue_depth, directories } =
            self.watch_status.get().map(|status| status()).unwrap_or_default();
        gaps.extend(self.guard_gaps.get().into_iter().flat_map(|gaps| gaps()));
        let signatures = self.signature_status();
        let config = crate::os::thread::lock(&self.config_status).clone();
        Status {
            status: if gaps.is_empty() && signatures.is_sound() && config.error.is_none() {
                Health::Ok
            } else {
                Health::Degraded
            },
            ready: self.phase() == Phase::Ready,
            version: env!("CARGO_PKG_VERSION").to_owned(),
            pid: std::process::id(),
            uptime_seconds: self.started.elapsed().as_secs(),
            signatures,
            scans: self.metrics.scans_by_verdict(),
            bytes_scanned: self.metrics.bytes_scanned(),
            cached: self.metrics.cached.get(),
            connections: (self.clamd_gate.occupied() + self.http_gate.occupied()) as u64,
            queue_depth: (self.threads.waiting() + self.signatures.pool.usage().waiting + queue_depth) as u64,
            watched_directories: directories as u64,
            guarded: self.config.guard.iter().map(|root| escape_path(root)).collect(),
            sweeps: self.metrics.sweeps.get(),
            command_failures: self.alerts.hook.as_ref().map_or(0, |hook| hook.failures()),
            gaps,
            refused_commands: self.metrics.refusals_by_reason(),
            config,
            workers: Some(super::containment::status(&self.signatures.pool)),
        }
    }

    fn signature_status(&self) -> SignatureStatus {
        let (set, history) = (self.signatures.current(), self.signatures.history());
        let sources = self.signatures.sources();
        let dates = sources.with_feeds(&set.dates);
        // One new file must not hide that an updater has stopped.
        let renewed = dates.iter().filter(|date| date.expires).map(|date| sources.age(date).age_seconds);
        SignatureStatus {
            count: set.count(),
            unsupported: set.unsupported,
            generation: set.generation,
            age_seconds: renewed.max().unwrap_or_else(|| set.dated.elapsed().unwrap_or_default().as_secs()),
            daily_version: set.daily().map(|daily| daily.version),
            reloads: history.succeeded,
            failed_reloads: history.failed,
            error: history.error,
            sources: dates.iter().map(|date| sources.age(date)).collect(),
            awaited: sources.awaited(),
        }
    }
}
