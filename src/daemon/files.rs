//! Scans stored files for the watcher and the socket: it consults the state, and spares the page cache.

use std::fs::{File, Metadata};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use super::service::Service;
use super::signatures::Set;
use crate::os::page_cache::DropBehind;
use crate::scan::Report;
use crate::state::CleanFiles;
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
    /// Reads a regular file, unless it is known to be clean.
    pub fn scan_file(&self, file: &File, path: &Path) -> Report {
        match file.metadata() {
            Ok(metadata) => self.recall(file, &metadata, path).unwrap_or_else(|| {
                self.read(file, &metadata, path, |supervisor| supervisor.scan_file(file, path))
            }),
            Err(error) => Report::unreadable(error),
        }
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
        let candidate =
            self.clean_files.as_ref().and_then(|clean_files| clean_files.begin(file, metadata, path));
        let _drop_behind = DropBehind::start(file, metadata.len());
        let report = scan(&self.supervisor);
        if let Some((clean_files, candidate)) = self.clean_files.as_ref().zip(candidate) {
            clean_files.finish(candidate, file, &report);
        }
        report
    }
}
