//! Scans stored files for the watcher and the socket: it consults the state, and spares the page cache.

use std::fs::{File, Metadata};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::alert::{Source, Subject};
use super::service::Service;
use super::signatures::Set;
use crate::os::page_cache::DropBehind;
use crate::quarantine::Scanned;
use crate::scan::{Report, Verdict};
use crate::state::{Candidate, CleanFiles};
use crate::worker::Supervisor;

#[derive(Clone)]
pub struct FileScanner {
    supervisor: Supervisor,
    clean_files: Option<Arc<CleanFiles>>,
}

impl Service {
    /// The state, for scans with this set.
    pub fn clean_files(&self, set: &Set) -> Option<CleanFiles> {
        Some(CleanFiles::new(self.state.as_ref()?, set.digest, set.scanner.options(), Duration::ZERO))
    }

    /// `supervisor` is that of `set`, changed in no way that could change a verdict.
    pub fn file_scanner(&self, set: &Set, supervisor: Supervisor) -> FileScanner {
        FileScanner { supervisor, clean_files: self.clean_files(set).map(Arc::new) }
    }
}

impl FileScanner {
    /// Does what may block before the scan of a client's regular file.
    pub fn prepare(&self, file: File, metadata: Metadata, path: PathBuf) -> Prepared {
        let known = self.recall(&file, &metadata, &path);
        let reading = if known.is_some() { Reading::default() } else { self.begin(&file, &metadata, &path) };
        Prepared { file, metadata, path, known, reading }
    }

    /// Scans a client's file unless it is known to be clean, and announces the verdict. No thread waits for it.
    pub async fn scan(&self, service: &Arc<Service>, prepared: Prepared, may_quarantine: bool) -> Report {
        let (started, Prepared { file, metadata, path, known, reading }) = (Instant::now(), prepared);
        let report = match known {
            Some(report) => report,
            None => self.supervisor.scan_open(&service.threads, &file, &metadata, &path).await,
        };
        let is_copied = may_quarantine && report.verdict == Verdict::Infected;
        let has_work = is_copied || reading.candidate.is_some() || reading.drop_behind.is_some();
        let file_work = has_work.then_some(if is_copied { metadata.len() } else { 0 });
        let conclude = move |service: &Service, report: &Report| {
            reading.finish(&file, report);
            let file = may_quarantine.then_some(Scanned { file: &file, path: &path, metadata: &metadata });
            service.conclude(Subject { source: Source::Socket, path: &path, file }, report, started);
        };
        service.conclude_aside(file_work, report, conclude).await
    }

    pub fn recall(&self, file: &File, metadata: &Metadata, path: &Path) -> Option<Report> {
        self.clean_files.as_ref()?.recall(file, metadata, path)
    }

    /// Has `scan` read the whole file, and remembers it if it is clean.
    pub fn read(
        &self,
        file: &File,
        metadata: &Metadata,
        path: &Path,
        scan: impl FnOnce(&Supervisor) -> Report,
    ) -> Report {
        let reading = self.begin(file, metadata, path);
        let report = scan(&self.supervisor);
        reading.finish(file, &report);
        report
    }

    fn begin(&self, file: &File, metadata: &Metadata, path: &Path) -> Reading {
        let candidate = |files: &Arc<CleanFiles>| Some((files.clone(), files.begin(file, metadata, path)?));
        let candidate = self.clean_files.as_ref().and_then(candidate);
        Reading { candidate, drop_behind: DropBehind::start(file, metadata.len()) }
    }
}

/// A client's file, ready to be scanned.
pub struct Prepared {
    file: File,
    metadata: Metadata,
    path: PathBuf,
    known: Option<Report>,
    reading: Reading,
}

/// What is left to do once a file has been read.
#[derive(Default)]
struct Reading {
    candidate: Option<(Arc<CleanFiles>, Candidate)>,
    drop_behind: Option<DropBehind>,
}

impl Reading {
    fn finish(self, file: &File, report: &Report) {
        if let Some((clean_files, candidate)) = self.candidate {
            clean_files.finish(candidate, file, report);
        }
    }
}
