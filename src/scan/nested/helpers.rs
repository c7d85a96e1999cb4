//! Matches an archive's members on other threads, while the first goes on unpacking. They also compute
//! the MD5s of the file and of its largest members, which take as long as matching those does.
//!
//! A helper says only whether it found anything, which is rare. If it did, the archive is scanned
//! again on one thread, so the report never depends on which thread was quicker.

use std::cell::OnceCell;
use std::fs::File;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::thread::JoinHandle;

use crossbeam_channel::{Receiver, Sender, unbounded};

use crate::object::{Kind, Source, View};
use crate::os::thread;
use crate::scan::Scanner;
use crate::scan::matching::object_scan::ObjectScan;
use crate::scan::matching::partial_md5::PartialMd5;
use crate::scan::matching::source::OwnedFileSource;
use crate::scan::panics::catching;

/// Once this much waits for the helpers, the first thread matches members itself.
const MAX_WAITING_BYTES: u64 = 16 << 20;
/// What a waiting member counts for, besides its bytes.
const JOB_BYTES: u64 = 4 << 10;
/// How often idle helpers are given the new bytes of an object to hash.
const HASH_AHEAD_BYTES: u64 = 2 << 20;
/// How far the file's MD5 may fall behind its scan. Bytes further back may have left the page cache.
const MAX_HASH_LAG: u64 = 16 << 20;

enum Job {
    /// A member that has been read, and its bytes if it has no spool.
    Match(Box<ObjectScan>, Vec<u8>),
    /// The raw bytes of an object of this kind, whose MD5 has been taken to be unlisted.
    Md5(Kind, Box<dyn Source + Send>, PartialMd5),
    /// The start of an object that is still being read, to hash while there is nothing else to do.
    HashAhead(Box<dyn Source + Send>, PartialMd5),
}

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
    /// The file, if its MD5 has been taken over.
    file: OnceCell<(Arc<File>, PartialMd5)>,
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
        Self { shared, sender, threads, file: OnceCell::new() }
    }

    /// Takes over the matching of `scan`, unless too much is waiting. `bytes` are its own, if it has no spool.
    pub fn take(&self, scan: &mut ObjectScan, bytes: &[u8]) -> bool {
        if let Some((spool, md5)) = scan.give_up_md5_of_spool(&self.shared.scanner) {
            self.send(Job::Md5(scan.object().kind, Box::new(spool), md5));
        }
        if self.shared.waiting_bytes.load(Relaxed) > MAX_WAITING_BYTES {
            return false;
        }
        self.shared.waiting_bytes.fetch_add(scan.position() + JOB_BYTES, Relaxed);
        let bytes = if scan.spool().is_some() { Vec::new() } else { bytes.to_vec() };
        self.send(Job::Match(Box::new(scan.split_off_matching()), bytes));
        true
    }

    /// Takes over the MD5 of the file, which `scan` is about to be fed.
    pub fn take_md5_of_file(&self, scan: &mut ObjectScan, file: &File) {
        if let Ok(file) = file.try_clone()
            && scan.give_up_md5(&self.shared.scanner)
        {
            self.file.get_or_init(|| (file.into(), PartialMd5::default()));
        }
    }

    /// Notes that the file has been fed `count` more bytes.
    pub fn file_grew(&self, scan: &ObjectScan, count: usize) {
        let Some((source, md5)) = is_due(scan, count).then(|| self.file_so_far(scan)).flatten() else {
            return;
        };
        if source.size - md5.hashed() > MAX_HASH_LAG {
            self.shared.has_found.fetch_or(md5.advance(&source, || true).is_err(), Relaxed);
        } else if self.sender.is_empty() {
            self.send(Job::HashAhead(Box::new(source), md5));
        }
    }

    /// The same for a member. Idle helpers begin the MD5 of a long one.
    pub fn member_grew(&self, scan: &mut ObjectScan, count: usize) {
        let is_wanted = || self.sender.is_empty() && self.shared.scanner.database().has_sizeless_md5();
        if is_due(scan, count)
            && is_wanted()
            && let Some((spool, md5)) = scan.spool_to_hash()
        {
            self.send(Job::HashAhead(Box::new(spool), md5));
        }
    }

    /// Notes that the file has been read to its end.
    pub fn file_ended(&self, scan: &ObjectScan) {
        if let Some((source, md5)) = self.file_so_far(scan) {
            self.send(Job::Md5(scan.object().kind, Box::new(source), md5));
        }
    }

    fn file_so_far(&self, scan: &ObjectScan) -> Option<(OwnedFileSource, PartialMd5)> {
        let (file, md5) = self.file.get()?.clone();
        Some((OwnedFileSource { scanner: self.shared.scanner.clone(), file, size: scan.position() }, md5))
    }

    fn send(&self, job: Job) {
        // `shared` holds a receiver, so sending cannot fail.
        let _ = self.sender.send(job);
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

fn is_due(scan: &ObjectScan, new_bytes: usize) -> bool {
    scan.position() % HASH_AHEAD_BYTES < new_bytes as u64
}

impl Shared {
    fn work(&self) {
        for job in &self.jobs {
            let is_uneventful = match job {
                Job::Match(mut scan, bytes) => {
                    let finish = || scan.finish(&self.scanner, &&bytes[..], None);
                    let is_empty =
                        !self.has_found.load(Relaxed) && catching(finish).is_ok_and(|own| own.is_empty());
                    self.waiting_bytes.fetch_sub(scan.position() + JOB_BYTES, Relaxed);
                    is_empty
                }
                Job::Md5(kind, source, md5) => self.is_unlisted(kind, &*source, &md5),
                Job::HashAhead(source, md5) => md5.advance(&*source, || self.jobs.is_empty()).is_ok(),
            };
            self.has_found.fetch_or(!is_uneventful, Relaxed);
        }
    }

    /// Gives up once the scan has to be repeated anyway.
    fn is_unlisted(&self, kind: Kind, source: &dyn Source, md5: &PartialMd5) -> bool {
        let is_listed = |md5| self.scanner.database().lists_md5(kind, View::Raw, source.size(), md5);
        md5.advance(source, || !self.has_found.load(Relaxed))
            .is_ok_and(|md5| md5.is_some_and(|md5| !is_listed(md5)))
    }
}
