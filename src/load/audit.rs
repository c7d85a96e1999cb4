//! A load that goes on after errors and keeps everything there is to tell.

use std::path::PathBuf;

use super::compile::{Compiler, Examples};
use super::discover::discover;
use super::tally::Depth;
use super::{Counts, LoadOptions};
use crate::engine::Database;
use crate::signature::{Problem, Signature, Sink};

/// Everything that reading the sources showed.
pub struct Audit {
    /// The signatures that are sound, if any are.
    pub database: Option<Database>,
    /// Every error, warning and unsupported signature.
    pub problems: Vec<Problem>,
    /// What was loaded and what was left out.
    pub counts: Counts,
    /// The files that were read.
    pub files: Vec<PathBuf>,
    /// How many of them are in subdirectories of those that were named.
    pub nested: u64,
    /// The files that were passed over as not being signatures.
    pub ignored: Vec<PathBuf>,
    /// The signatures that have samples.
    pub examples: Vec<Examples>,
    /// The signatures that have patterns, if they were asked for.
    pub signatures: Vec<Signature>,
}

/// Reads the sources afresh, whatever is cached.
pub fn audit(options: &LoadOptions, keep_signatures: bool) -> Audit {
    let found = discover(&options.sources);
    let depth = if keep_signatures { Depth::Profile } else { Depth::Check };
    let mut compiler = Compiler::read(options, &found.files, depth);
    found.problems.into_iter().for_each(|problem| compiler.tally.problem(problem));
    let database = compiler.take_database();
    Audit {
        database,
        problems: compiler.tally.problems,
        counts: compiler.tally.counts,
        nested: found.files.iter().filter(|file| file.nested).count() as u64,
        files: found.files.into_iter().map(|file| file.path).collect(),
        ignored: found.ignored,
        examples: compiler.examples,
        signatures: compiler.tally.signatures,
    }
}
