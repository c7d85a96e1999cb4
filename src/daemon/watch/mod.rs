//! Keeps every file under the watched roots scanned.
//!
//! Events make it quick, and walks make it complete. Whatever can lose an event (a new directory,
//! a full queue, a filesystem that has none) is followed by a walk, which compares each file with
//! the ledger of what has been scanned. What cannot be covered is a gap, and shows in the status.
//!
//! | Part | Thread | Job |
//! |---|---|---|
//! | `events` | notify's | Turns events into jobs and requests, and never waits |
//! | `coordinator`, `walk`, `cover` | one | Places watches, walks, and follows roots and mounts |
//! | `examine`, `growth`, `act` | several | Takes a job from the `queue`, scans, and alerts |

mod act;
mod coordinator;
mod cover;
mod events;
mod examine;
mod gaps;
mod growth;
mod ledger;
mod queue;
mod requests;
mod shared;
mod walk;

use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;

use anyhow::ensure;

use self::coordinator::Coordinator;
use self::queue::{Queue, SizeClass};
use self::shared::{Shared, Turns};
use super::ignored::Ignored;
use super::service::Service;
use crate::os::thread;
use crate::scan::Cancel;
use crate::signature::escape_path;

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
            ignored: Ignored::new(&service, &service.config.watch, &service.config.watcher.exclude)?,
            queue: Queue::new(capacity),
            requests: requests::Requests::new(capacity),
            ledger: ledger::Ledger::default(),
            growing: growth::Growing::default(),
            turns: Turns::default(),
            gaps: gaps::Gaps::default(),
            directories: Mutex::default(),
            closing: Cancel::new(),
            service,
        });
        let mut handles = Vec::new();
        for class in SizeClass::ALL {
            for _ in 0..class.threads(threads) {
                let shared = shared.clone();
                handles.push(thread::named("watch-scan").spawn(move || examine::work(&shared, class))?);
            }
        }
        let coordinator = Coordinator::place_watches(shared.clone());
        handles.push(thread::named("watch-walk").spawn(move || coordinator.run())?);
        let reporter = shared.clone();
        shared.service.watch_status.get_or_init(|| Box::new(move || reporter.status()));
        Ok(Self { shared, threads: handles })
    }

    /// Has every file scanned that is not known to be unchanged.
    pub fn sweep_all(&self) {
        self.shared.requests.sweep();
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
