//! The sink that feeds the engine's builder and keeps the score.

use super::counts::{Counts, increment};
use super::format::Format;
use crate::engine::{self, Builder, Rejected};
use crate::signature::{Entry, Level, Place, Problem, Signature, Sink};

/// How many errors, and how many warnings, a load lists. The rest are only counted.
pub(super) const MAX_LISTED: u64 = 20;

/// How much a compile keeps besides the image.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Depth {
    /// The first errors and warnings.
    Load,
    /// Every problem, advice on patterns, and the samples.
    Check,
    /// All that, and the signatures themselves.
    Profile,
}

pub(super) struct Tally {
    pub builder: Builder,
    pub counts: Counts,
    pub problems: Vec<Problem>,
    pub signatures: Vec<Signature>,
    pub depth: Depth,
    /// The format of the file being read.
    pub format: Format,
    /// How many entries and problems there have been, to tell a file that holds nothing.
    pub events: u64,
    /// While this is there, errors are put in it, for the reader of the file to judge.
    pub held_errors: Option<Vec<Problem>>,
    /// Whether a signature that would be left out is an error.
    pub refuses_unsupported: bool,
}

impl Tally {
    pub fn new(depth: Depth) -> Self {
        Self {
            builder: Builder::default(),
            counts: Counts::default(),
            problems: Vec::new(),
            signatures: Vec::new(),
            depth,
            format: Format::Toml,
            events: 0,
            held_errors: None,
            refuses_unsupported: false,
        }
    }

    /// What the engine has to say about `entry`'s patterns, if anyone is asking.
    pub fn advice(&self, entry: &Entry) -> Vec<(usize, String)> {
        match entry {
            Entry::Signature(signature) if self.depth >= Depth::Check => engine::advise(signature),
            _ => Vec::new(),
        }
    }

    pub fn add(&mut self, file: &str, entry: Entry) -> Result<(), Rejected> {
        self.events += 1;
        let is_allow = matches!(entry, Entry::Allow(_));
        let is_signature = matches!(entry, Entry::Signature(_) | Entry::Retype(..) | Entry::Hash(_));
        let kept = match &entry {
            Entry::Signature(signature) if self.depth == Depth::Profile => Some(signature.clone()),
            _ => None,
        };
        self.builder.add(entry)?;
        self.signatures.extend(kept);
        self.counts.allowed += u64::from(is_allow);
        if is_signature {
            increment(&mut self.counts.loaded, kind(self.format, file));
        }
        Ok(())
    }
}

impl Sink for Tally {
    fn entry(&mut self, place: Place<'_>, entry: Entry) {
        let name = match &entry {
            Entry::Signature(signature) | Entry::Retype(signature, _) => {
                ["`", &signature.info.name, "`: "].concat()
            }
            _ => String::new(),
        };
        let advice = self.advice(&entry);
        if let Err(Rejected(cause)) = self.add(place.file, entry) {
            let level = match self.format {
                Format::Toml | Format::HashList => Level::Error,
                Format::ClamAv | Format::Yara => Level::Unsupported("beyond the engine's limits".to_owned()),
            };
            return self.problem(Problem::new(level, place, name + &cause));
        }
        for (pattern, sentence) in advice {
            let cause = format!("{name}pattern {}: {sentence}", pattern + 1);
            self.problem(Problem::new(Level::Warning, place, cause));
        }
    }

    fn problem(&mut self, mut problem: Problem) {
        self.events += 1;
        match (&problem.level, &mut self.held_errors) {
            (Level::Error, Some(held)) => return held.push(problem),
            (Level::Unsupported(_), _) if self.refuses_unsupported => problem.level = Level::Error,
            _ => {}
        }
        let count_and_list = |count: &mut u64| {
            *count += 1;
            *count <= MAX_LISTED
        };
        let listed = match &problem.level {
            Level::Error => count_and_list(&mut self.counts.errors),
            Level::Warning => count_and_list(&mut self.counts.warnings),
            Level::Unsupported(reason) => {
                increment(&mut self.counts.unsupported, reason);
                increment(&mut self.counts.unsupported_kinds, kind(self.format, &problem.file));
                false
            }
        };
        if listed || self.depth >= Depth::Check {
            self.problems.push(problem);
        }
    }
}

/// What signatures from `file` are counted as. A container's members have endings of their own.
fn kind(format: Format, file: &str) -> &'static str {
    let ending = file.rsplit_once('.').map_or("", |(_, ending)| ending);
    let is_one_of = |endings: &[&str]| endings.iter().any(|known| ending.eq_ignore_ascii_case(known));
    match format {
        Format::Toml => "toml",
        Format::HashList => "hash list",
        Format::Yara => "yara",
        Format::ClamAv if is_one_of(&["mdb", "hsb", "hdb", "msb", "imp", "mdu", "hsu", "hdu", "msu"]) => {
            "clamav hash"
        }
        Format::ClamAv if is_one_of(&["ldb", "ldu"]) => "clamav logical",
        Format::ClamAv if is_one_of(&["ndb", "ndu", "db", "sdb"]) => "clamav body",
        Format::ClamAv => "clamav other",
    }
}
