//! Keeps every file under the watched roots scanned.
//!
//! Events make it quick, and walks make it complete. Whatever can lose an event (a new directory,
//! a full queue, a filesystem that has none) is followed by a walk, which compares each file with
//! the ledger of what has been scanned. What cannot be covered is a gap, and shows in the status.
//!
//! | Part | Thread | Job |
//! |---|---|---|
//! | `events` | notify's | Turns events into jobs and requests, and never waits |
//! | `keeper`, `walk`, `cover` | one | Places watches, walks, and follows roots and mounts |
//! | `examine`, `growth`, `judge` | several | Takes a job from the `queue`, scans, and alerts |

mod cover;
mod events;
mod examine;
mod filesystems;
mod gaps;
mod growth;
mod ignored;
mod judge;
mod keeper;
mod ledger;
mod queue;
mod requests;
mod walk;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;

use anyhow::ensure;

pub use self::gaps::GapKind;
use self::keeper::Keeper;
use self::queue::{Lane, Queue};
use super::files::Identity;
use super::service::Service;
use super::status::GapStatus;
use super::{SCAN_STACK_BYTES, lock};
use crate::scan::Cancel;
use crate::signature::escape_path;

/// What the watcher's threads share.
struct Shared {
    service: Arc<Service>,
    ignored: ignored::Ignored,
    queue: Queue,
    requests: requests::Requests,
    ledger: ledger::Ledger,
    growing: growth::Growing,
    turns: judge::Turns,
    gaps: gaps::Gaps,
    /// The directories that have a watch.
    directories: Mutex<BTreeMap<PathBuf, Identity>>,
    /// Calls off the scans that no event asked for. The next start repeats them.
    closing: Cancel,
}

impl Shared {
    /// Something was not queued, or not heard of. A walk of everything will find it.
    fn lose_events(&self) {
        self.requests.recover();
    }
}

pub struct Watcher {
    shared: Arc<Shared>,
    threads: Vec<JoinHandle<()>>,
}

impl Watcher {
    /// Returns once every directory is watched, or is a gap. What is in them is left to [`Self::sweep_all`].
    pub fn start(service: Arc<Service>) -> anyhow::Result<Self> {
        for root in &service.config.watch {
            let is_other = root.metadata().is_ok_and(|metadata| !metadata.is_dir());
            ensure!(!is_other, "{} is not a directory; name the one that holds it", escape_path(root));
        }
        let (capacity, threads) = (service.config.watcher.max_queue.get(), service.config.thread_count());
        let shared = Arc::new(Shared {
            ignored: ignored::Ignored::new(&service)?,
            queue: Queue::new(capacity),
            requests: requests::Requests::new(capacity),
            ledger: ledger::Ledger::default(),
            growing: growth::Growing::default(),
            turns: judge::Turns::default(),
            gaps: gaps::Gaps::default(),
            directories: Mutex::default(),
            closing: Cancel::new(),
            service,
        });
        let mut handles = Vec::new();
        for lane in Lane::ALL {
            for _ in 0..lane.threads(threads) {
                let shared = shared.clone();
                handles.push(spawn("watch-scan", move || examine::work(&shared, lane))?);
            }
        }
        let keeper = Keeper::place_watches(shared.clone());
        handles.push(spawn("watch-walk", move || keeper.run())?);
        Ok(Self { shared, threads: handles })
    }

    /// Has every file scanned that is not known to be unchanged.
    pub fn sweep_all(&self) {
        self.shared.requests.sweep();
    }

    pub fn gaps(&self) -> Vec<GapStatus> {
        self.shared.gaps.list()
    }

    pub fn queue_depth(&self) -> usize {
        self.shared.queue.depth()
    }

    pub fn directory_count(&self) -> usize {
        lock(&self.shared.directories).len()
    }

    pub fn is_alive(&self) -> bool {
        !self.threads.iter().any(JoinHandle::is_finished)
    }

    /// Takes no more events, and finishes with the files that events have named.
    pub fn close(&self) {
        self.shared.closing.cancel();
        self.shared.queue.close();
    }

    pub fn is_busy(&self) -> bool {
        !self.shared.queue.is_empty()
    }
}

fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> std::io::Result<JoinHandle<()>> {
    std::thread::Builder::new().name(name.to_owned()).stack_size(SCAN_STACK_BYTES).spawn(work)
}
