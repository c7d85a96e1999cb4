//! What the watcher's threads share.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use super::gaps::Gaps;
use super::growth::Growing;
use super::ledger::Ledger;
use super::queue::Queue;
use super::requests::Requests;
use crate::daemon::ignored::Ignored;
use crate::daemon::service::Service;
use crate::daemon::status::WatchStatus;
use crate::os::files::Identity;
use crate::os::thread::lock;
use crate::scan::Cancel;

pub const TURNS: usize = 64;

pub struct Shared {
    pub service: Arc<Service>,
    pub ignored: Ignored,
    pub queue: Queue,
    pub requests: Requests,
    pub ledger: Ledger,
    pub growing: Growing,
    pub turns: Turns,
    pub gaps: Gaps,
    /// The directories that have a watch.
    pub directories: Mutex<BTreeMap<PathBuf, Identity>>,
    /// Calls off the scans that no event asked for. The next start repeats them.
    pub closing: Cancel,
}

impl Shared {
    /// Something was not queued, or not heard of. A walk of everything will find it.
    pub fn lose_events(&self) {
        self.requests.recover();
    }

    pub fn status(&self) -> WatchStatus {
        WatchStatus {
            gaps: self.gaps.list(),
            queue_depth: self.queue.depth(),
            directories: lock(&self.directories).len(),
        }
    }
}

/// Keeps two threads from acting on one file under two names. Each remembers its last capture.
pub struct Turns(pub [Mutex<Option<Identity>>; TURNS]);

impl Default for Turns {
    fn default() -> Self {
        Self(std::array::from_fn(|_| Mutex::default()))
    }
}
