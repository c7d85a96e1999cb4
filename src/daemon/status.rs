//! The state of the daemon at one moment, for `sigsieve status`, `/healthz` and the metrics.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::load::SourceAge;

/// Whether an administrator has anything to look into.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Health {
    Ok,
    /// There are gaps in the cover, signatures are stale or awaited, or the last reload failed.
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
    /// How many of the clean verdicts came from the state.
    #[serde(default)]
    pub cached: u64,
    pub connections: u64,
    pub queue_depth: u64,
    pub watched_directories: u64,
    #[serde(default)]
    pub guarded: Vec<String>,
    pub sweeps: u64,
    pub command_failures: u64,
    pub gaps: Vec<GapStatus>,
    /// By reason. Like the other fields with a default, a daemon from before an upgrade lacks it.
    #[serde(default)]
    pub refused_commands: BTreeMap<String, u64>,
    #[serde(default)]
    pub config: ConfigStatus,
    /// A daemon of an older release has none.
    pub workers: Option<WorkerStatus>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct WorkerStatus {
    pub running: u64,
    pub busy: u64,
    pub max: u64,
    pub started: u64,
    /// By cause.
    pub lost: BTreeMap<String, u64>,
    pub memory_bytes: u64,
    pub max_memory_bytes: u64,
    pub spool_bytes: u64,
    pub max_spool_bytes: u64,
    /// Whether each mechanism is in force.
    pub confinement: BTreeMap<String, bool>,
    /// Why some are not.
    pub warning: Option<String>,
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
    #[serde(default)]
    pub sources: Vec<SourceAge>,
    /// The folders that an updater has yet to fill.
    #[serde(default)]
    pub awaited: Vec<String>,
}

impl SignatureStatus {
    pub fn is_sound(&self) -> bool {
        self.error.is_none() && self.awaited.is_empty() && !self.sources.iter().any(|source| source.stale)
    }
}

/// What came of reading the config file again.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct ConfigStatus {
    /// The keys that were edited, and that a reload does not apply.
    pub restart_needed: Vec<String>,
    pub error: Option<String>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct GapStatus {
    pub path: String,
    pub kind: String,
    pub cause: String,
}

/// The watcher's part of the status.
#[derive(Default)]
pub(crate) struct WatchStatus {
    pub gaps: Vec<GapStatus>,
    pub queue_depth: usize,
    pub directories: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GapKind {
    /// A root that is not there.
    Missing,
    Unreadable,
    /// A directory without a watch. It is polled.
    WatchLimit,
    /// A filesystem that other machines change. It is polled.
    Remote,
    /// A mount below a guarded directory that could not be marked.
    Unguarded,
}

impl GapKind {
    pub const ALL: [Self; 5] =
        [Self::Missing, Self::Unreadable, Self::WatchLimit, Self::Remote, Self::Unguarded];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Missing => "missing",
            Self::Unreadable => "unreadable",
            Self::WatchLimit => "watch_limit",
            Self::Remote => "remote",
            Self::Unguarded => "unguarded",
        }
    }
}
