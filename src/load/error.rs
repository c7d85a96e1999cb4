//! Why a load failed.

use std::fmt;
use std::path::PathBuf;

use crate::signature::{Level, Problem};

/// Why signatures could not be loaded. It displays as rustc's errors do, on several lines.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LoadError {
    /// The first errors; at least one.
    pub problems: Vec<Problem>,
    /// How many more errors there were.
    pub unlisted: u64,
    /// The files that YARA rules included.
    pub(crate) included: Vec<PathBuf>,
}

impl LoadError {
    /// The errors among `problems`, out of `total`.
    pub(super) fn new(mut problems: Vec<Problem>, total: u64, included: Vec<PathBuf>) -> Self {
        problems.retain(|problem| problem.level == Level::Error);
        Self { unlisted: total.saturating_sub(problems.len() as u64), problems, included }
    }
}

impl fmt::Display for LoadError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown: Vec<_> = self.problems.iter().map(Problem::to_string).collect();
        out.write_str(&shown.join("\n\n"))?;
        match self.unlisted {
            0 => Ok(()),
            more => write!(out, "\n\nand {more} more; `sigsieve check` lists them all"),
        }
    }
}

impl std::error::Error for LoadError {}
