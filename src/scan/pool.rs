//! Scans trees on several threads.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use super::{Entry, EntryKind, Report, Scanner, WalkOptions, walk};

/// How many entries are listed ahead and started largest first, so that no thread is left
/// working alone on a large file at the end.
const LOOKAHEAD: usize = 4096;

struct Queue<I> {
    entries: I,
    /// Sorted by size, the largest last.
    ahead: Vec<(u64, Entry)>,
}

impl<I: Iterator<Item = Entry>> Queue<I> {
    fn next(&mut self) -> Option<Entry> {
        if self.ahead.is_empty() {
            let size = |entry: &Entry| entry.path.metadata().map_or(u64::MAX, |metadata| metadata.len());
            self.ahead.extend(self.entries.by_ref().take(LOOKAHEAD).map(|entry| (size(&entry), entry)));
            self.ahead.sort_by_key(|(size, _)| *size);
        }
        self.ahead.pop().map(|(_, entry)| entry)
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
        mut on_report: impl FnMut(&Path, Report) -> ControlFlow<()> + Send,
    ) {
        let mut entries = paths
            .iter()
            .flat_map(|root| walk(root, options))
            .filter(|entry| !matches!(entry.kind, EntryKind::Directory));
        if threads <= 1 {
            return self.work(options, || entries.next(), &mut on_report);
        }
        let queue = Mutex::new(Queue { entries, ahead: Vec::new() });
        let listener = Mutex::new(Some(on_report));
        let next = || queue.lock().unwrap_or_else(PoisonError::into_inner).next();
        let deliver = |path: &Path, report| {
            let Ok(mut listener) = listener.lock() else { return ControlFlow::Break(()) };
            let flow = listener.as_mut().map_or(ControlFlow::Break(()), |listener| listener(path, report));
            if flow.is_break() {
                *listener = None;
            }
            flow
        };
        std::thread::scope(|scope| {
            for _ in 1..threads {
                let worker = std::thread::Builder::new().name("scan".into());
                // With fewer threads than were asked for, the scan is only slower.
                if worker.spawn_scoped(scope, || self.work(options, next, deliver)).is_err() {
                    break;
                }
            }
            self.work(options, next, deliver);
        });
    }

    fn work(
        &self,
        options: &WalkOptions,
        mut next: impl FnMut() -> Option<Entry>,
        mut deliver: impl FnMut(&Path, Report) -> ControlFlow<()>,
    ) {
        while let Some(entry) = next() {
            let Some(report) = self.scan_entry(&entry, options) else { continue };
            if deliver(&entry.path, report).is_break() || self.is_cancelled() {
                break;
            }
        }
    }
}
