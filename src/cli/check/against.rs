//! Scanning known-good files to see which signatures fire.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use serde::Serialize;

use super::cost::{self, Cost, Specimens};
use crate::cli::every_core;
use crate::engine::Database;
use crate::scan::{Report, ScanOptions, Scanner, Verdict, WalkOptions};
use crate::signature::{Signature, escape_path};

/// How many paths are named for each signature that fires, and for what could not be examined.
const MAX_EXAMPLES: usize = 3;

#[derive(Default, Serialize)]
pub struct Trial {
    pub files: u64,
    pub bytes: u64,
    pub incomplete: Files,
    pub unreadable: Files,
    /// Those that fire on most files come first.
    pub fired: Vec<Fired>,
    pub costliest: Vec<Cost>,
}

#[derive(Serialize)]
pub struct Fired {
    pub name: String,
    #[serde(flatten)]
    pub on: Files,
}

/// How many files, and the first few by name.
#[derive(Default, Serialize)]
pub struct Files {
    pub files: u64,
    pub examples: BTreeSet<String>,
}

impl Files {
    fn add(&mut self, path: &Path) {
        self.files += 1;
        self.examples.insert(path.to_string_lossy().into_owned());
        if self.examples.len() > MAX_EXAMPLES {
            self.examples.pop_last();
        }
    }
}

pub fn run(database: Database, signatures: &[Signature], paths: &[PathBuf]) -> anyhow::Result<Trial> {
    for path in paths {
        path.metadata().with_context(|| format!("--against: cannot read {}", escape_path(path)))?;
    }
    let scanner = Scanner::new(database, ScanOptions { all_matches: true, ..ScanOptions::default() });
    let (mut trial, mut specimens) = (Trial::default(), Specimens::default());
    let mut fired: BTreeMap<String, Files> = BTreeMap::new();
    scanner.scan_paths(paths, &WalkOptions::default(), every_core(), |path, report| {
        if trial.add(path, &report) {
            specimens.offer(path);
        }
        let names: BTreeSet<_> = report.detections.into_iter().map(|detection| detection.info.name).collect();
        names.into_iter().for_each(|name| fired.entry(name).or_default().add(path));
        ControlFlow::Continue(())
    });
    ensure!(trial.files + trial.unreadable.files > 0, "--against: there are no files to scan");
    trial.fired = fired.into_iter().map(|(name, on)| Fired { name, on }).collect();
    trial.fired.sort_by_key(|fired| std::cmp::Reverse(fired.on.files));
    trial.costliest = cost::costliest(signatures, &specimens.read());
    Ok(trial)
}

impl Trial {
    /// Counts a file, and says whether it was read.
    fn add(&mut self, path: &Path, report: &Report) -> bool {
        match report.verdict {
            Verdict::Skipped => return false,
            Verdict::Error => {
                self.unreadable.add(path);
                return false;
            }
            Verdict::Incomplete => self.incomplete.add(path),
            Verdict::Clean | Verdict::Infected => {}
        }
        self.files += 1;
        self.bytes = self.bytes.saturating_add(report.bytes);
        true
    }
}
