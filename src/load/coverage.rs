//! Which source files were loaded whole, so that a reload can tell that it would lose signatures.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::discover::Found;
use crate::signature::{Level, Problem};

/// Why a file in a directory was not loaded whole.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Shortfall {
    /// The first thing that is wrong with it.
    pub problem: Problem,
    /// How many of its signatures loaded all the same.
    pub loaded: u64,
}

/// The files of one load, each with its shortfall if it has one.
#[derive(Clone, Debug, Default)]
pub struct Coverage {
    files: BTreeMap<PathBuf, Option<Shortfall>>,
    ignored: Vec<PathBuf>,
}

impl Coverage {
    /// `shortfalls` has one item for each of the files that were found.
    pub(super) fn new(found: &Found, shortfalls: Vec<Option<Shortfall>>) -> Self {
        let read = found.files.iter().map(|file| file.path.clone()).zip(shortfalls);
        let strays = found
            .strays
            .iter()
            .map(|(path, problem)| (path.clone(), Some(Shortfall { problem: problem.clone(), loaded: 0 })));
        Self { files: read.chain(strays).collect(), ignored: found.ignored.clone() }
    }

    /// An error for each file that was not loaded whole.
    pub(super) fn shortfalls(&self) -> Vec<Problem> {
        self.files.values().flatten().map(|shortfall| as_error(&shortfall.problem)).collect()
    }

    /// An error for each file that is still there and gives less than it did `before`, because of a fault.
    pub fn losses_since(&self, before: &Self) -> Vec<Problem> {
        let had_more = |path: &PathBuf, loaded: u64| match before.files.get(path) {
            Some(Some(earlier)) => earlier.loaded > loaded,
            Some(None) => true,
            None => false,
        };
        let mut losses = Vec::new();
        for (path, shortfall) in &self.files {
            if let Some(shortfall) = shortfall.as_ref().filter(|now| had_more(path, now.loaded)) {
                losses.push(as_error(&shortfall.problem));
            }
        }
        for path in self.ignored.iter().filter(|path| had_more(path, 0)) {
            let problem =
                super::discover::file_problem(Level::Error, path, "this file has lost its signatures");
            losses.push(problem.with_remedy("restore its content, or remove it"));
        }
        losses
    }
}

fn as_error(problem: &Problem) -> Problem {
    Problem { level: Level::Error, ..problem.clone() }
}
