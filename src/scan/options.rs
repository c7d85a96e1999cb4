//! How to scan, and how to call a scan off.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use serde::{Deserialize, Serialize};

use super::Limits;
use crate::formats::container::Envelope;
use crate::signature::Password;

/// One thread unpacks, and cannot keep more than this many busy.
const MAX_SPARE_THREADS: usize = 3;

/// How a [`Scanner`](super::Scanner) works. Start from the default and set fields.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ScanOptions {
    /// Report every signature that matches, not only the first.
    pub all_matches: bool,
    /// How many bytes are matched at a time. It never changes a result.
    pub chunk_size: usize,
    /// How far containers are unpacked.
    pub limits: Limits,
    /// Give the SHA-256 of an infected object in its report.
    pub sha256: bool,
    /// Where unlinked temporary files go; by default `$TMPDIR` or `/tmp`.
    #[serde(with = "any_path")]
    pub spool_dir: Option<PathBuf>,
    /// What to try on encrypted archives, before the passwords of any `.pwdb` file among the signatures.
    pub passwords: Vec<Password>,
    /// How the object is wrapped, if it is the body of a request that says so.
    pub(crate) envelope: Option<Envelope>,
    /// How many more threads may match the members of a large file, because they have nothing else to do.
    pub(crate) spare_threads: usize,
}

impl ScanOptions {
    /// Large enough to make a read's cost small, and small enough to stay in the second-level cache.
    pub const DEFAULT_CHUNK_SIZE: usize = 128 << 10;

    /// These options for a scan of `paths` on `threads` threads. One file alone leaves the others to match its members.
    pub(crate) fn for_paths(&self, paths: &[PathBuf], threads: usize) -> Self {
        let is_one_file = matches!(paths, [path] if path.is_file());
        let spare_threads = if is_one_file { threads.saturating_sub(1).min(MAX_SPARE_THREADS) } else { 0 };
        Self { spare_threads, ..self.clone() }
    }
}

impl Default for ScanOptions {
    fn default() -> Self {
        Self {
            all_matches: false,
            chunk_size: Self::DEFAULT_CHUNK_SIZE,
            limits: Limits::default(),
            sha256: false,
            spool_dir: None,
            passwords: Vec::new(),
            envelope: None,
            spare_threads: 0,
        }
    }
}

/// serde's own form of a path refuses one that is not UTF-8.
mod any_path {
    use std::ffi::OsString;
    use std::path::PathBuf;

    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    pub fn serialize<S: Serializer>(path: &Option<PathBuf>, serializer: S) -> Result<S::Ok, S::Error> {
        path.as_ref().map(|path| path.as_os_str()).serialize(serializer)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<PathBuf>, D::Error> {
        Ok(Option::<OsString>::deserialize(deserializer)?.map(PathBuf::from))
    }
}

/// Calls scans off from another thread. Clones share one switch.
#[derive(Clone, Debug, Default)]
pub struct Cancel(Arc<AtomicBool>);

impl Cancel {
    /// A switch that is off.
    pub fn new() -> Self {
        Self::default()
    }

    /// Ends every scan that uses this switch, at its next read, with the verdict `error`.
    pub fn cancel(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    /// Whether [`cancel`](Self::cancel) has been called.
    pub fn is_cancelled(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}
