//! The signatures and options that every scan starts from. Its ways in are in `input`.

use std::sync::Arc;

use super::{Cancel, ScanOptions};
use crate::engine::Database;

/// A [`Database`] and the options to scan with. Cheap to clone, and shared freely between threads.
///
/// Scanning never fails and never panics: what went wrong is in the [`Report`](crate::Report). The same bytes
/// give the same detections whichever method they come through.
#[derive(Clone)]
pub struct Scanner {
    database: Database,
    options: Arc<ScanOptions>,
    cancel: Cancel,
}

impl Scanner {
    /// A scanner for these signatures.
    pub fn new(database: Database, options: ScanOptions) -> Self {
        Self { database, options: Arc::new(options), cancel: Cancel::new() }
    }

    /// The signatures.
    pub fn database(&self) -> &Database {
        &self.database
    }

    /// The options.
    pub fn options(&self) -> &ScanOptions {
        &self.options
    }

    /// This scanner with other options.
    pub fn with_options(&self, options: ScanOptions) -> Self {
        Self { options: Arc::new(options), ..self.clone() }
    }

    /// This scanner, with scans that `cancel` can call off.
    pub fn with_cancel(&self, cancel: Cancel) -> Self {
        Self { cancel, ..self.clone() }
    }

    pub(super) fn is_cancelled(&self) -> bool {
        self.cancel.is_cancelled()
    }
}
