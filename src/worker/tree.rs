//! Scans trees. The supervisor walks and opens, so a worker never needs a file's name.

use std::fs::{File, Metadata};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use super::supervisor::Supervisor;
use crate::os::page_cache::DropBehind;
use crate::scan::{Entry, EntryKind, Report, WalkOptions, share_entries, walk_all};

/// A regular file of a tree, as it was when it was opened.
#[allow(dead_code)]
#[derive(Clone, Copy)]
pub struct OpenFile<'a> {
    pub file: &'a File,
    pub path: &'a Path,
    pub metadata: &'a Metadata,
}

/// What a caller does around the scan of each regular file. The calls come from several threads, and
/// one thread may open several files before the first of them is scanned.
pub trait FileHooks: Sync {
    /// What [`before`](Self::before) hands to [`after`](Self::after).
    type Note;

    /// A report given here stands, and the file is not opened.
    fn before_open(&self, _entry: &Entry) -> Option<Report> {
        None
    }

    /// A report given here stands: the file is not scanned, and `after` is not called.
    fn before(&self, file: OpenFile<'_>) -> ControlFlow<Report, Self::Note>;

    /// Runs while the file is still open, before the report is delivered.
    fn after(&self, file: OpenFile<'_>, note: Self::Note, report: &mut Report);
}

/// Scans every file, and leaves the page cache as it was.
pub struct NoHooks;

impl FileHooks for NoHooks {
    type Note = Option<DropBehind>;

    fn before(&self, open: OpenFile<'_>) -> ControlFlow<Report, Self::Note> {
        ControlFlow::Continue(DropBehind::start(open.file, open.metadata.len()))
    }

    fn after(&self, _: OpenFile<'_>, _: Self::Note, _: &mut Report) {}
}

impl Supervisor {
    /// Scans everything under `paths`, as [`Scanner::scan_paths`](crate::Scanner::scan_paths) does.
    pub fn scan_paths(
        &self,
        paths: &[PathBuf],
        options: &WalkOptions,
        threads: usize,
        hooks: &impl FileHooks,
        on_report: impl FnMut(&Path, Report) -> ControlFlow<()> + Send,
    ) {
        let entries = walk_all(paths, options, self.database());
        self.scan_entries(entries, options, threads, hooks, on_report);
    }

    /// Scans what a walk of the caller's own has found. With one thread the reports keep its order.
    pub fn scan_entries(
        &self,
        entries: impl Iterator<Item = Entry> + Send,
        options: &WalkOptions,
        threads: usize,
        hooks: &impl FileHooks,
        on_report: impl FnMut(&Path, Report) -> ControlFlow<()> + Send,
    ) {
        share_entries(entries, threads, on_report, |next, deliver| {
            while let Some(entry) = next() {
                if deliver(&entry.path, self.scan_entry(&entry, options, hooks)).is_break() {
                    break;
                }
            }
        });
    }

    fn scan_entry(&self, entry: &Entry, options: &WalkOptions, hooks: &impl FileHooks) -> Report {
        let is_file = matches!(entry.kind, EntryKind::File);
        if is_file && let Some(report) = hooks.before_open(entry) {
            return report;
        }
        let (file, metadata) = match entry.open(options) {
            Ok(opened) => opened,
            Err(report) => return report,
        };
        if !is_file {
            return self.scanner.scan_named(&file, &metadata, &entry.path);
        }
        let open = OpenFile { file: &file, path: &entry.path, metadata: &metadata };
        match hooks.before(open) {
            ControlFlow::Break(report) => report,
            ControlFlow::Continue(note) => {
                let mut report = self.scanner.scan_named(&file, &metadata, &entry.path);
                hooks.after(open, note, &mut report);
                report
            }
        }
    }
}
