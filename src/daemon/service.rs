//! What every part of a running daemon shares.

use std::sync::OnceLock;
use std::time::{Duration, Instant};

use tokio::sync::watch;

use super::alert::Alerts;
use super::config::Config;
use super::gate::Gate;
use super::metrics::Metrics;
use super::signatures::Signatures;
use super::watch::Watcher;
use super::workers::Workers;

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
    pub signatures: Signatures,
    pub alerts: Alerts,
    pub metrics: Metrics,
    pub workers: Workers,
    pub clamd_gate: Gate,
    pub http_gate: Gate,
    pub watcher: OnceLock<Watcher>,
    pub started: Instant,
    phase: watch::Sender<Phase>,
}

impl Service {
    pub fn new(config: Config, signatures: Signatures, alerts: Alerts, connections: usize) -> Self {
        Self {
            signatures,
            alerts,
            metrics: Metrics::default(),
            workers: Workers::new(config.thread_count()),
            clamd_gate: Gate::new(connections),
            http_gate: Gate::new(connections),
            watcher: OnceLock::new(),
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
}
