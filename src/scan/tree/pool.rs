//! Scans trees on several threads.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::iter::FusedIterator;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use super::walk::walk;
use crate::os::thread::{self, lock};
use crate::scan::{Entry, EntryKind, Report, Scanner, WalkOptions};

/// How many entries are listed ahead. The first so many are started largest first, so that no thread
/// is left alone with a large file. In a larger tree, asking for sizes costs more than it saves.
const LOOKAHEAD: usize = 512;
/// How many are listed at a time, while the other threads go on scanning.
const BATCH: usize = 64;

struct Queue<I> {
    /// Each with its number, which tells apart files of one size.
    entries: Mutex<I>,
    ahead: Mutex<BTreeMap<(u64, Reverse<usize>), Entry>>,
}

impl<I: FusedIterator<Item = (usize, Entry)>> Queue<I> {
    fn next(&self) -> Option<Entry> {
        while lock(&self.ahead).len() < LOOKAHEAD
            && self.entries.try_lock().is_ok_and(|mut entries| self.list(&mut entries))
        {}
        let largest = || lock(&self.ahead).pop_last().map(|(_, entry)| entry);
        loop {
            if let Some(entry) = largest() {
                return Some(entry);
            }
            if !self.list(&mut lock(&self.entries)) {
                return largest();
            }
        }
    }

    /// Says whether there was anything left to list.
    fn list(&self, entries: &mut I) -> bool {
        let size = |entry: &Entry| entry.path.metadata().map_or(u64::MAX, |metadata| metadata.len());
        let ranked =
            |(number, entry)| ((if number < LOOKAHEAD { size(&entry) } else { 0 }, Reverse(number)), entry);
        let batch: Vec<_> = entries.take(BATCH).map(ranked).collect();
        let listed = !batch.is_empty();
        lock(&self.ahead).extend(batch);
        listed
    }
}

impl Scanner {
    /// Scans everything under `paths` on `threads` threads, the caller's among them.
    ///
    /// `on_report` is called once for each file and for everything skipped or unreadable, never
    /// twice at the same time. With one thread the order is the walk's. No further file is
    /// started once it breaks, or once the scan is cancelled.
    pub fn scan_paths(
        &self,
        paths: &[PathBuf],
        options: &WalkOptions,
        threads: usize,
        on_report: impl FnMut(&Path, Report) -> ControlFlow<()> + Send,
    ) {
        let entries = paths.iter().flat_map(|root| walk(root, options));
        share_entries(entries, threads, on_report, |next, deliver| {
            while let Some(entry) = next() {
                if deliver(&entry.path, self.scan_entry(&entry, options)).is_break() || self.is_cancelled() {
                    break;
                }
            }
        });
    }
}

/// Runs `work` on `threads` threads, the caller's among them. Each takes entries other than
/// directories from its first argument, and gives their reports to its second.
pub fn share_entries(
    entries: impl Iterator<Item = Entry> + Send,
    threads: usize,
    mut on_report: impl FnMut(&Path, Report) -> ControlFlow<()> + Send,
    work: impl Fn(&mut dyn FnMut() -> Option<Entry>, &mut dyn FnMut(&Path, Report) -> ControlFlow<()>) + Sync,
) {
    let mut entries = entries.filter(|entry| !matches!(entry.kind, EntryKind::Directory)).fuse();
    if threads <= 1 {
        return work(&mut || entries.next(), &mut on_report);
    }
    let queue = Queue { entries: Mutex::new(entries.enumerate()), ahead: Mutex::default() };
    let listener = Mutex::new(Some(on_report));
    let deliver = |path: &Path, report| {
        let Ok(mut listener) = listener.lock() else { return ControlFlow::Break(()) };
        let flow = listener.as_mut().map_or(ControlFlow::Break(()), |listener| listener(path, report));
        if flow.is_break() {
            *listener = None;
        }
        flow
    };
    let share = || work(&mut || queue.next(), &mut |path, report| deliver(path, report));
    std::thread::scope(|scope| {
        for _ in 1..threads {
            // With fewer threads than were asked for, the scan is only slower.
            if thread::named("scan").spawn_scoped(scope, share).is_err() {
                break;
            }
        }
        share();
    });
}
