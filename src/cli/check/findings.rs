//! Everything that `check` found, in the shape of its JSON output.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::Serialize;

use super::against::Trial;
use super::samples::Score;
use crate::cli::EXIT_ERROR;
use crate::load::Audit;
use crate::signature::{Level, Problem};

const EXIT_FAILED: u8 = 1;

#[derive(Serialize)]
pub struct Findings<'a> {
    pub ok: bool,
    #[serde(skip)]
    pub exit_code: u8,
    pub loaded: u64,
    pub loaded_by_kind: &'a BTreeMap<String, u64>,
    pub unsupported: u64,
    pub unsupported_by_kind: &'a BTreeMap<String, u64>,
    pub unsupported_by_reason: &'a BTreeMap<String, u64>,
    pub allowed: u64,
    pub errors: u64,
    pub warnings: u64,
    pub samples: Score,
    pub files: Vec<String>,
    /// How many of the files are in subdirectories.
    pub files_in_subdirectories: u64,
    pub ignored: Vec<String>,
    problems: Vec<ProblemRecord<'a>>,
    pub against: Option<Trial>,
}

#[derive(Serialize)]
struct ProblemRecord<'a> {
    level: &'static str,
    file: Option<&'a str>,
    line: Option<usize>,
    column: Option<usize>,
    cause: &'a str,
    remedy: Option<&'a str>,
    /// What an unsupported signature is counted under.
    reason: Option<&'a str>,
}

impl<'a> Findings<'a> {
    pub fn new(audit: &'a Audit, samples: Score, against: Option<Trial>, strict: bool) -> Self {
        let counts = &audit.counts;
        let unusable = counts.errors > 0 || against.as_ref().is_some_and(|trial| trial.unreadable.files > 0);
        let failed = samples.failed > 0
            || against.as_ref().is_some_and(|trial| !trial.fired.is_empty())
            || strict && counts.warnings + counts.total_unsupported() > 0;
        let exit_code = match (unusable, failed) {
            (true, _) => EXIT_ERROR,
            (false, true) => EXIT_FAILED,
            (false, false) => 0,
        };
        let names =
            |paths: &[PathBuf]| paths.iter().map(|path| path.to_string_lossy().into_owned()).collect();
        Self {
            ok: exit_code == 0,
            exit_code,
            loaded: counts.total_loaded(),
            loaded_by_kind: &counts.loaded,
            unsupported: counts.total_unsupported(),
            unsupported_by_kind: &counts.unsupported_kinds,
            unsupported_by_reason: &counts.unsupported,
            allowed: counts.allowed,
            errors: counts.errors + samples.failed,
            warnings: counts.warnings,
            samples,
            files: names(&audit.files),
            files_in_subdirectories: audit.nested,
            ignored: names(&audit.ignored),
            problems: audit.problems.iter().map(ProblemRecord::new).collect(),
            against,
        }
    }
}

impl<'a> ProblemRecord<'a> {
    fn new(problem: &'a Problem) -> Self {
        Self {
            level: problem.label(),
            file: Some(problem.file.as_str()).filter(|file| !file.is_empty()),
            line: Some(problem.line).filter(|&line| line > 0),
            column: problem.column(),
            cause: &problem.cause,
            remedy: problem.remedy.as_deref(),
            reason: match &problem.level {
                Level::Unsupported(reason) => Some(reason),
                _ => None,
            },
        }
    }
}
