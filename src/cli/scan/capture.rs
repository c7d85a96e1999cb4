//! `scan --quarantine`.

use std::path::{Path, PathBuf};
use std::sync::Mutex;

use anyhow::{Context, ensure};
use serde::Serialize;

use crate::os::thread::lock;
use crate::quarantine::{Captured, Quarantine, Scanned};
use crate::signature::escape_message;
use crate::worker::OpenFile;

/// What became of an infected file, in the words of the daemon's alerts.
#[derive(Serialize)]
#[serde(tag = "action", rename_all = "snake_case")]
pub enum Outcome {
    Quarantined { quarantine_id: String },
    Restored,
    QuarantineFailed { quarantine_error: String },
}

impl std::fmt::Display for Outcome {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Quarantined { quarantine_id } => write!(f, "quarantined as {quarantine_id}"),
            Self::Restored => f.write_str("not quarantined: it was restored from the quarantine"),
            Self::QuarantineFailed { quarantine_error } => {
                write!(f, "not quarantined: {}", escape_message(quarantine_error))
            }
        }
    }
}

pub struct Capturer {
    quarantine: Quarantine,
    /// The signatures, their cache and the quarantine itself, which hold the patterns and names that are looked for.
    own: Vec<PathBuf>,
    /// Those that have not been printed yet.
    outcomes: Mutex<Vec<(PathBuf, Outcome)>>,
}

impl Capturer {
    /// One of the `own` directories that holds a root is meant to be scanned, and is not spared.
    pub fn new<'a>(
        directory: &'a Path,
        own: impl Iterator<Item = &'a PathBuf>,
        roots: &[PathBuf],
    ) -> anyhow::Result<Self> {
        let quarantine = Quarantine::prepare(directory)?;
        let roots: Vec<_> = roots.iter().filter_map(|root| root.canonicalize().ok()).collect();
        let holds_a_root = |path: &PathBuf| path.is_dir() && roots.iter().any(|root| root.starts_with(path));
        let own = own.map(PathBuf::as_path).chain([directory]).filter_map(|path| path.canonicalize().ok());
        Ok(Self {
            quarantine,
            own: own.filter(|path| !holds_a_root(path)).collect(),
            outcomes: Mutex::default(),
        })
    }

    pub fn capture(&self, open: OpenFile<'_>, signature: &str) {
        let outcome = match self.try_capture(open, signature) {
            Ok(Captured::Stored(quarantine_id)) => Outcome::Quarantined { quarantine_id },
            Ok(Captured::Restored) => Outcome::Restored,
            Err(error) => Outcome::QuarantineFailed { quarantine_error: format!("{error:#}") },
        };
        lock(&self.outcomes).push((open.path.to_owned(), outcome));
    }

    fn try_capture(&self, open: OpenFile<'_>, signature: &str) -> anyhow::Result<Captured> {
        let path = open.path.canonicalize().context("cannot find it again")?;
        ensure!(!self.own.iter().any(|own| path.starts_with(own)), "it is one of this scan's own files");
        self.quarantine.capture(Scanned { file: open.file, path: &path, metadata: open.metadata }, signature)
    }

    /// What became of the infected object at `path`.
    pub fn take_outcome(&self, path: &Path) -> Outcome {
        let mut outcomes = lock(&self.outcomes);
        match outcomes.iter().position(|(captured, _)| captured == path) {
            Some(index) => outcomes.remove(index).1,
            None => Outcome::QuarantineFailed { quarantine_error: "it is not a regular file".into() },
        }
    }
}
