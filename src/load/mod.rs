//! From the paths a user names to a [`Database`], through a compiled cache.

#![allow(unused)]

mod counts;

use std::fmt;
use std::path::PathBuf;

pub use counts::Counts;

use crate::engine::Database;
use crate::signature::Problem;

/// What to load.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct LoadOptions {
    /// Files and directories of any supported format. With none, the built-in set is loaded.
    pub sources: Vec<PathBuf>,
    /// Where compiled images are kept. With none, every load compiles.
    pub cache_dir: Option<PathBuf>,
    /// Whether to load ClamAV's signatures for potentially unwanted applications.
    pub detect_pua: bool,
    /// Values for YARA's external variables, by name.
    pub defines: Vec<(String, String)>,
}

/// Signatures ready for use, and what there is to say about them.
#[derive(Clone)]
#[non_exhaustive]
pub struct Loaded {
    /// The compiled signatures.
    pub database: Database,
    /// The first warnings.
    pub problems: Vec<Problem>,
    /// What was loaded and what was left out.
    pub counts: Counts,
    /// The files that YARA rules included.
    pub included: Vec<PathBuf>,
    /// What [`fingerprint`] gave for the sources as they were read.
    pub fingerprint: Fingerprint,
    /// Whether a cached image spared the compile.
    pub from_cache: bool,
}

/// Why signatures could not be loaded. It displays as rustc's errors do, on several lines.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LoadError {
    /// The first errors; at least one.
    pub problems: Vec<Problem>,
    /// The files that YARA rules included.
    pub included: Vec<PathBuf>,
}

impl fmt::Display for LoadError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.problems.iter().try_for_each(|problem| writeln!(out, "{problem}"))
    }
}

impl std::error::Error for LoadError {}

/// A value that changes when any source does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fingerprint(u128);

/// Loads signatures, from the cache if it is current.
pub fn load(options: &LoadOptions) -> Result<Loaded, LoadError> {
    unimplemented!()
}

/// The state of the sources, and of the files that the last load `included`, at a `stat` each.
pub fn fingerprint(options: &LoadOptions, included: &[PathBuf]) -> Fingerprint {
    unimplemented!()
}

/// The service's cache directory under systemd, and otherwise the user's.
pub fn default_cache_dir() -> Option<PathBuf> {
    unimplemented!()
}
