//! The handle through which objects are scanned.

use std::fs::File;
use std::os::fd::AsFd;
use std::path::Path;
use std::time::Duration;

use crate::engine::Database;
use crate::scan::{Cancel, Detection, Report, ScanOptions, Scanner};
pub use crate::scan::{Resume, ScanStream as Upload};

/// Signatures, options, and the workers that scan with them. It is cheap to clone, and every scan blocks.
#[derive(Clone)]
pub struct Supervisor {
    pub(super) scanner: Scanner,
}

impl Supervisor {
    pub fn new(database: Database, options: ScanOptions) -> Self {
        Self { scanner: Scanner::new(database, options) }
    }

    pub fn database(&self) -> &Database {
        self.scanner.database()
    }

    pub fn options(&self) -> &ScanOptions {
        self.scanner.options()
    }

    /// The same workers, with other options.
    pub fn with_options(&self, options: ScanOptions) -> Self {
        Self { scanner: self.scanner.with_options(options) }
    }

    /// The same workers, with scans that `cancel` can call off.
    pub fn with_cancel(&self, cancel: Cancel) -> Self {
        Self { scanner: self.scanner.with_cancel(cancel) }
    }

    /// The same workers, for a caller who cannot wait. Each scan returns within `limit`, the wait for a
    /// worker included, and is `incomplete` if it was cut short.
    #[allow(dead_code)]
    pub fn with_deadline(&self, limit: Duration) -> Self {
        let mut options = self.options().clone();
        options.limits.max_time = limit;
        self.with_options(options)
    }

    /// Scans an open file from its first byte. `path` is only for signatures that test the name.
    pub fn scan_file(&self, file: &File, path: &Path) -> Report {
        self.scanner.scan_file(file, path)
    }

    /// Scans what was appended to a file since `resume` was last used, and gives the verdict on all of it.
    pub fn scan_appended(&self, resume: &mut Resume, file: &File, path: &Path) -> Report {
        resume.scan(&self.scanner, file, path)
    }

    /// Scans a pipe that may never end, as [`Scanner::scan_pipe`] does.
    pub fn scan_pipe(&self, pipe: impl AsFd, name: &Path, on_detection: impl FnMut(&Detection)) -> Report {
        self.scanner.scan_pipe(pipe, name, on_detection)
    }

    /// Scans an upload that is wholly in memory.
    pub fn scan_bytes(&self, bytes: &[u8]) -> Report {
        self.scanner.scan_bytes(bytes)
    }

    /// Starts an upload whose bytes will be pushed.
    pub fn upload(&self, name: &Path) -> Upload {
        self.scanner.stream(name)
    }
}
