//! Scans trees on several threads.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::duplicates::Duplicates;
use super::queue::{LOOKAHEAD, Queue};
use super::walk::walk_all;
use crate::os::thread::{self, lock};
use crate::scan::{Entry, EntryKind, Report, Scanner, WalkOptions};

/// How many entries are listed between two visits to the queue.
const BATCH: usize = 64;

type Next<'a> = &'a mut dyn FnMut() -> Option<Entry>;
/// How many bytes one thread can take at once and leave the others their share.
type FairShare<'a> = &'a dyn Fn() -> u64;
type Deliver<'a> = &'a mut dyn FnMut(&Path, Report) -> ControlFlow<()>;

impl Scanner {
    /// Scans everything under `paths` on `threads` threads. The caller's is the one, or else lists for them.
    ///
    /// `on_report` is called once for each file and for everything skipped or unreadable, never
    /// twice at the same time. With one thread the order is the walk's. No further file is
    /// started once it breaks, or once the scan is cancelled.
    ///
    /// Kernel filesystems such as `/proc` are skipped. A file with several names is read once and
    /// reported under each, and the pages that only the scan brought into the cache are dropped.
    pub fn scan_paths(
        &self,
        paths: &[PathBuf],
        options: &WalkOptions,
        threads: usize,
        mut on_report: impl FnMut(&Path, Report) -> ControlFlow<()> + Send,
    ) {
        let on_report = |path: &Path, report| {
            on_report(path, report)?;
            if self.is_cancelled() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        let scanner = self.with_options(self.options().for_paths(paths, threads));
        share_entries(walk_all(paths, options, self.database()), threads, on_report, |next, deliver, _| {
            while let Some(entry) = next() {
                if deliver(&entry.path, scanner.scan_entry(&entry, options)).is_break() {
                    break;
                }
            }
        });
    }
}

/// Runs `work` on `threads` threads. Each takes entries other than directories from its first
/// argument until there are none, and gives their reports to its second until that breaks.
pub fn share_entries(
    entries: impl Iterator<Item = Entry> + Send,
    threads: usize,
    on_report: impl FnMut(&Path, Report) -> ControlFlow<()> + Send,
    work: impl Fn(Next<'_>, Deliver<'_>, FairShare<'_>) + Sync,
) {
    let pool = Pool {
        listener: Mutex::new(on_report),
        is_stopped: AtomicBool::new(false),
        duplicates: Mutex::default(),
    };
    let entries = entries.filter(|entry| !matches!(entry.kind, EntryKind::Directory));
    pool.run(&mut entries.filter_map(|entry| pool.admit(entry)).fuse(), threads, &work);
    let unanswered = std::mem::take(&mut lock(&pool.duplicates).unanswered);
    if !unanswered.is_empty() {
        pool.run(&mut unanswered.into_iter(), threads, &work);
    }
}

struct Pool<L> {
    listener: Mutex<L>,
    is_stopped: AtomicBool,
    duplicates: Mutex<Duplicates>,
}

impl<L: FnMut(&Path, Report) -> ControlFlow<()> + Send> Pool<L> {
    fn run(
        &self,
        entries: &mut dyn Iterator<Item = Entry>,
        threads: usize,
        work: &(impl Fn(Next<'_>, Deliver<'_>, FairShare<'_>) + Sync),
    ) {
        let queue = Queue::new(LOOKAHEAD);
        let share = |next: Next<'_>, fair_share: FairShare<'_>| {
            let next = &mut || next().filter(|_| !self.is_stopped.load(Relaxed));
            work(next, &mut |path, report| self.deliver_scanned(path, report), fair_share);
        };
        let scan = || {
            let _closing = Closing(&queue);
            // Only half is given out, since some bytes take far longer than others.
            share(&mut || queue.take(), &|| queue.bytes() / 2 / threads as u64);
        };
        std::thread::scope(|scope| {
            let _closing = Closing(&queue);
            // With fewer threads than were asked for, the scan is only slower.
            let wanted = if threads > 1 { threads } else { 0 };
            let started =
                (0..wanted).map_while(|_| thread::named("scan").spawn_scoped(scope, scan).ok()).count();
            if started == 0 {
                share(&mut || entries.next(), &|| u64::MAX)
            } else {
                self.list(entries, &queue)
            }
        });
    }

    /// Fills the queue. What needs no scan is reported from here.
    fn list(&self, entries: &mut dyn Iterator<Item = Entry>, queue: &Queue) {
        let mut batch = Vec::with_capacity(BATCH);
        loop {
            let mut listed = 0;
            for entry in entries.take(BATCH) {
                listed += 1;
                let report = match entry.kind {
                    EntryKind::Known(report) => *report,
                    EntryKind::Skipped(cause) => Report::unscanned(cause),
                    EntryKind::Failed(error) => Report::unreadable(error),
                    _ => {
                        batch.push(entry);
                        continue;
                    }
                };
                if self.deliver(&entry.path, report).is_break() {
                    return;
                }
            }
            if listed == 0 || !queue.add(batch.drain(..)) {
                return;
            }
        }
    }

    fn admit(&self, entry: Entry) -> Option<Entry> {
        let has_other_names = entry.listing.is_some_and(|listing| listing.reuse.is_some());
        if has_other_names { lock(&self.duplicates).admit(entry) } else { Some(entry) }
    }

    /// Delivers a report under every name that waited for it.
    fn deliver_scanned(&self, path: &Path, report: Report) -> ControlFlow<()> {
        let others = lock(&self.duplicates).finish(path, &report);
        if others.is_empty() {
            return self.deliver(path, report);
        }
        self.deliver(path, report.clone())?;
        others.iter().try_for_each(|other| self.deliver(&other.path, report.clone()))
    }

    fn deliver(&self, path: &Path, report: Report) -> ControlFlow<()> {
        let mut listener = self.listener.lock();
        let flow = match &mut listener {
            Ok(listener) if !self.is_stopped.load(Relaxed) => listener(path, report),
            _ => ControlFlow::Break(()),
        };
        if flow.is_break() {
            self.is_stopped.store(true, Relaxed);
        }
        flow
    }
}

/// Closes the queue when a thread is done with it, even by a panic, so that no other waits for it.
struct Closing<'a>(&'a Queue);

impl Drop for Closing<'_> {
    fn drop(&mut self) {
        self.0.close();
    }
}
