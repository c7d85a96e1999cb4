//! Matches an archive's members on other threads, while the first goes on unpacking. They also compute
//! the MD5s of the file and of its largest members, which take as long as matching those does.
//!
//! A helper says only whether it found anything, which is rare. If it did, the archive is scanned
//! again on one thread, so the report never depends on which thread was quicker.

use std::cell::Cell;
use std::fs::File;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::thread::JoinHandle;

use crossbeam_channel::{Receiver, Sender, unbounded};

use crate::object::{Kind, Source, View};
use crate::os::thread;
use crate::scan::Scanner;
use crate::scan::matching::md5s::MAX_REREAD;
use crate::scan::matching::object_scan::ObjectScan;
use crate::scan::matching::partial_md5::PartialMd5;
use crate::scan::matching::source::OwnedFileSource;
use crate::scan::matching::spool::Spool;
use crate::scan::panics::catching;

/// Once this much waits for the helpers, the first thread matches members itself.
const MAX_WAITING_BYTES: u64 = 16 << 20;
/// What a waiting member counts for, besides its bytes.
const JOB_BYTES: u64 = 4 << 10;
/// How often idle helpers are given the new bytes of a member to hash.
const HASH_AHEAD_BYTES: u64 = 2 << 20;

enum Job {
    /// A member that has been read, and its bytes if it has no spool.
    Match(Box<ObjectScan>, Vec<u8>),
    /// The raw bytes of an object of this kind, whose MD5 has been taken to be unlisted.
    Md5 { kind: Kind, source: Box<dyn Source + Send>, md5: PartialMd5, is_file: bool },
    /// The start of a member that is still being read, to hash while there is nothing else to do.
    HashAhead(Spool, PartialMd5),
}

struct Shared {
    scanner: Scanner,
    jobs: Receiver<Job>,
    waiting_bytes: AtomicU64,
    has_found: AtomicBool,
    file_is_cut_short: AtomicBool,
}

pub struct Helpers {
    shared: Arc<Shared>,
    sender: Sender<Job>,
    threads: Vec<JoinHandle<()>>,
    /// How much of the file a helper is hashing, until the file has ended.
    hashed_size: Cell<Option<u64>>,
}

impl Helpers {
    pub fn start(scanner: &Scanner, count: usize) -> Self {
        let (sender, jobs) = unbounded();
        let shared = Arc::new(Shared {
            scanner: scanner.clone(),
            jobs,
            waiting_bytes: 0.into(),
            has_found: false.into(),
            file_is_cut_short: false.into(),
        });
        // With fewer threads than were asked for, the scan is only slower.
        let start = |shared: Arc<Shared>| thread::named("match").spawn(move || shared.work()).ok();
        let threads = std::iter::repeat_n(shared.clone(), count).map_while(start).collect();
        Self { shared, sender, threads, hashed_size: Cell::new(None) }
    }

    /// Takes over the matching of `scan`, unless too much is waiting. `bytes` are its own, if it has no spool.
    pub fn take(&self, scan: &mut ObjectScan, bytes: &[u8]) -> bool {
        if let Some((spool, md5)) = scan.give_up_md5_of_spool(&self.shared.scanner) {
            self.send(Job::Md5 { kind: scan.object().kind, source: Box::new(spool), md5, is_file: false });
        }
        if self.shared.waiting_bytes.load(Relaxed) > MAX_WAITING_BYTES {
            return false;
        }
        self.shared.waiting_bytes.fetch_add(scan.position() + JOB_BYTES, Relaxed);
        let bytes = if scan.spool().is_some() { Vec::new() } else { bytes.to_vec() };
        self.send(Job::Match(Box::new(scan.split_off_matching()), bytes));
        true
    }

    /// Takes over the MD5 of the file, which `scan` is about to be fed, unless it might come from the disk twice.
    pub fn take_md5_of_file(&self, scan: &mut ObjectScan, file: &File) {
        let scanner = &self.shared.scanner;
        if scan.object().expected_size.is_some_and(|size| size <= MAX_REREAD)
            && let Ok(file) = file.try_clone()
            && let Some(size) = scan.give_up_md5(scanner)
        {
            self.hashed_size.set(Some(size));
            let source = Box::new(OwnedFileSource { scanner: scanner.clone(), file: file.into(), size });
            self.send(Job::Md5 {
                kind: scan.object().kind,
                source,
                md5: PartialMd5::default(),
                is_file: true,
            });
        }
    }

    /// Notes that a member has been fed `count` more bytes. Idle helpers begin the MD5 of a long one.
    pub fn member_grew(&self, scan: &mut ObjectScan, count: usize) {
        let is_due = scan.position() % HASH_AHEAD_BYTES < count as u64 && self.sender.is_empty();
        if is_due
            && self.shared.scanner.database().has_sizeless_md5()
            && let Some((spool, md5)) = scan.spool_to_hash()
        {
            self.send(Job::HashAhead(spool, md5));
        }
    }

    fn send(&self, job: Job) {
        // `shared` holds a receiver, so sending cannot fail.
        let _ = self.sender.send(job);
    }

    /// Notes that the file has been read to its end, and how long it turned out to be.
    pub fn file_ended(&self, size: u64) {
        self.shared.has_found.fetch_or(self.hashed_size.take().is_some_and(|hashed| hashed != size), Relaxed);
    }

    /// Whether the scan will have to be repeated.
    pub fn have_found(&self) -> bool {
        self.shared.has_found.load(Relaxed)
    }

    /// Waits for the members that were taken, and says whether there was nothing to report in any.
    pub fn finish(self) -> bool {
        // A file that was not read to its end is not judged by its digest.
        self.shared.file_is_cut_short.store(self.hashed_size.get().is_some(), Relaxed);
        drop(self.sender);
        self.shared.work();
        let joined = self.threads.into_iter().filter_map(|thread| thread.join().err()).count() == 0;
        joined && !self.shared.has_found.load(Relaxed)
    }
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
                Job::Md5 { kind, source, md5, is_file } => self.is_unlisted(kind, &*source, &md5, is_file),
                Job::HashAhead(spool, md5) => md5.advance(&spool, || self.jobs.is_empty()).is_ok(),
            };
            self.has_found.fetch_or(!is_uneventful, Relaxed);
        }
    }

    /// Gives up once the answer no longer matters.
    fn is_unlisted(&self, kind: Kind, source: &dyn Source, md5: &PartialMd5, is_file: bool) -> bool {
        let matters = || !(self.has_found.load(Relaxed) || is_file && self.file_is_cut_short.load(Relaxed));
        let is_listed = |md5| self.scanner.database().lists_md5(kind, View::Raw, source.size(), md5);
        md5.advance(source, matters).is_ok_and(|md5| md5.is_some_and(|md5| !is_listed(md5))) || !matters()
    }
}
