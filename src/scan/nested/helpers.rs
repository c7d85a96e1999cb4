//! Matches an archive's members on other threads, while the first goes on unpacking.
//!
//! A helper says only whether it found anything, which is rare. If it did, the archive is scanned
//! again on one thread, so the report never depends on which thread was quicker.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::thread::JoinHandle;

use crossbeam_channel::{Receiver, Sender, unbounded};

use crate::os::thread;
use crate::scan::Scanner;
use crate::scan::matching::object_scan::ObjectScan;
use crate::scan::panics::catching;

/// Once this much waits for the helpers, the first thread matches members itself.
const MAX_WAITING_BYTES: u64 = 16 << 20;
/// What a waiting member counts for, besides its bytes.
const JOB_BYTES: u64 = 4 << 10;

/// A member that has been read, and its bytes if it has no spool.
struct Job(ObjectScan, Vec<u8>);

struct Shared {
    scanner: Scanner,
    jobs: Receiver<Job>,
    waiting_bytes: AtomicU64,
    has_found: AtomicBool,
}

pub struct Helpers {
    shared: Arc<Shared>,
    sender: Sender<Job>,
    threads: Vec<JoinHandle<()>>,
}

impl Helpers {
    pub fn start(scanner: &Scanner, count: usize) -> Self {
        let (sender, jobs) = unbounded();
        let shared = Arc::new(Shared {
            scanner: scanner.clone(),
            jobs,
            waiting_bytes: 0.into(),
            has_found: false.into(),
        });
        // With fewer threads than were asked for, the scan is only slower.
        let start = |shared: Arc<Shared>| thread::named("match").spawn(move || shared.work()).ok();
        let threads = std::iter::repeat_n(shared.clone(), count).map_while(start).collect();
        Self { shared, sender, threads }
    }

    /// Takes over the matching of `scan`, unless too much is waiting. `bytes` are its own, if it has no spool.
    pub fn take(&self, scan: &mut ObjectScan, bytes: &[u8]) -> bool {
        if self.shared.waiting_bytes.load(Relaxed) > MAX_WAITING_BYTES {
            return false;
        }
        self.shared.waiting_bytes.fetch_add(scan.position() + JOB_BYTES, Relaxed);
        let bytes = if scan.spool().is_some() { Vec::new() } else { bytes.to_vec() };
        // `shared` holds a receiver, so sending cannot fail.
        let _ = self.sender.send(Job(scan.split_off_matching(), bytes));
        true
    }

    /// Whether the scan will have to be repeated.
    pub fn have_found(&self) -> bool {
        self.shared.has_found.load(Relaxed)
    }

    /// Waits for the members that were taken, and says whether there was nothing to report in any.
    pub fn finish(self) -> bool {
        drop(self.sender);
        self.shared.work();
        let joined = self.threads.into_iter().filter_map(|thread| thread.join().err()).count() == 0;
        joined && !self.shared.has_found.load(Relaxed)
    }
}

impl Shared {
    fn work(&self) {
        for Job(mut scan, bytes) in &self.jobs {
            let is_uneventful = !self.has_found.load(Relaxed)
                && catching(|| scan.finish(&self.scanner, &&bytes[..], None)).is_ok_and(|own| own.is_empty());
            self.has_found.fetch_or(!is_uneventful, Relaxed);
            self.waiting_bytes.fetch_sub(scan.position() + JOB_BYTES, Relaxed);
        }
    }
}
