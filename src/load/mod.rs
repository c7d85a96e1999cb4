//! From the paths a user names to a [`Database`], through a compiled cache.

mod audit;
mod builtin;
mod cache;
mod compile;
mod counts;
mod coverage;
mod digest;
mod discover;
mod error;
mod feed;
mod format;
mod freshness;
mod hash;
mod memory;
mod scramble;
mod tally;

use std::path::PathBuf;
use std::time::SystemTime;

pub use self::audit::{Audit, audit};
pub use self::builtin::BUILTIN;
pub use self::cache::default_cache_dir;
pub use self::compile::Examples;
pub use self::counts::Counts;
pub use self::coverage::Coverage;
pub use self::digest::Digest;
pub use self::error::LoadError;
pub use self::feed::{Feed, FeedLocation};
pub use self::freshness::{DEFAULT_MAX_AGE, SourceAge, SourceDate, is_awaited, try_reading};
pub use self::memory::{compile_clamav, compile_toml, compile_yara};

use self::cache::Slot;
use self::compile::{Compiler, general_error};
use self::coverage::Shortfall;
use self::discover::{Found, discover};
use self::hash::hash_of;
use self::tally::Depth;
use crate::engine::{Database, Rejected};
use crate::os;
use crate::os::stamp::{Stamp, settle};
use crate::signature::{Level, Problem};

/// How often sources that change while they are read are read again.
const MAX_ATTEMPTS: usize = 3;

/// What to load. Start from the default and set fields.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct LoadOptions {
    /// Files and directories of any supported format. With none, or for `builtin:`, the built-in set is loaded.
    pub sources: Vec<PathBuf>,
    /// Where compiled images are kept. With none, every load compiles.
    pub cache_dir: Option<PathBuf>,
    /// Whether to load ClamAV's signatures for potentially unwanted applications.
    pub detect_pua: bool,
    /// Values for YARA's external variables, by name.
    pub defines: Vec<(String, String)>,
    /// Whether a file in a directory that cannot be loaded whole is an error, rather than a warning.
    pub strict: bool,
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
    pub(crate) included: Vec<PathBuf>,
    /// Which files were loaded whole.
    pub(crate) coverage: Coverage,
    /// What [`fingerprint`] gave for the sources as they were read.
    pub(crate) fingerprint: Fingerprint,
    /// Names the compiled signatures.
    pub(crate) digest: Digest,
    /// When the newest source file was written. The built-in set has no such time.
    pub newest_source: Option<SystemTime>,
    /// Whether a cached image spared the compile.
    pub from_cache: bool,
}

/// A value that changes when any source does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Fingerprint(u128);

/// What a compile has to say besides its image. It is cached with the image.
#[derive(serde::Serialize, serde::Deserialize)]
struct Summary {
    problems: Vec<Problem>,
    counts: Counts,
    included: Vec<PathBuf>,
    shortfalls: Vec<Option<Shortfall>>,
    fingerprint: Fingerprint,
    image_hash: u64,
}

/// Loads signatures, from the cache if it is current.
///
/// # Errors
/// If a source is missing, empty or wrong, or if there are no signatures at all. In a directory, a blank
/// file, a stray text file and YARA rules that do not compile are only warnings, unless the load is strict.
pub fn load(options: &LoadOptions) -> Result<Loaded, LoadError> {
    let loaded = load_leniently(options)?;
    match loaded.coverage.shortfalls() {
        errors if options.strict && !errors.is_empty() => Err(LoadError::new(errors, 0, loaded.included)),
        _ => Ok(loaded),
    }
}

/// Loads signatures to replace those that had this coverage. It fails if a fault in a file would lose some.
pub fn reload(options: &LoadOptions, before: &Coverage) -> Result<Loaded, LoadError> {
    let loaded = load(options)?;
    match loaded.coverage.losses_since(before) {
        errors if !errors.is_empty() => Err(LoadError::new(errors, 0, loaded.included)),
        _ => Ok(loaded),
    }
}

fn load_leniently(options: &LoadOptions) -> Result<Loaded, LoadError> {
    let found = discover(&options.sources);
    if found.problems.iter().any(|problem| problem.level == Level::Error) {
        return Err(LoadError::new(found.problems, 0, Vec::new()));
    }
    // The built-in set compiles in an instant, and would find its own patterns in the cache.
    let cacheable = !found.files.is_empty() && found.can_be_read_again();
    let slot = Slot::new(options).filter(|_| cacheable);
    let cached = || slot.as_ref()?.open(|included| found.fingerprint(options, included));
    if let Some((database, summary)) = cached() {
        return Ok(Loaded::new(database, summary, found, true));
    }
    // Of several processes that start together, one compiles and the others find its image.
    let _lock = slot.as_ref().and_then(Slot::lock);
    if let Some((database, summary)) = cached() {
        return Ok(Loaded::new(database, summary, found, true));
    }
    let loaded = compile(options, found, slot.as_ref());
    os::release_free_memory();
    loaded
}

/// The files in `directory` that a load would warn about and pass over.
pub fn strays(directory: &std::path::Path) -> Vec<PathBuf> {
    discover(&[directory.to_owned()]).strays.into_iter().map(|(path, _)| path).collect()
}

/// The state of the sources, and of the files that the last load `included`, at a `stat` each.
pub fn fingerprint(options: &LoadOptions, included: &[PathBuf]) -> Fingerprint {
    discover(&options.sources).fingerprint(options, included)
}

fn compile(options: &LoadOptions, mut found: Found, slot: Option<&Slot>) -> Result<Loaded, LoadError> {
    let mut attempts = 1..MAX_ATTEMPTS;
    let (mut compiler, fingerprint, steady) = loop {
        settle(found.files.iter().filter_map(|file| file.stamp));
        let started = SystemTime::now();
        let compiler = Compiler::read(options, &found.files, Depth::Load);
        // Included files are known only now, so only their times can show that they held still.
        let fingerprint = found.fingerprint(options, &compiler.included);
        let included: Vec<_> = compiler.included.iter().filter_map(|path| Stamp::of_path(path)).collect();
        let now = discover(&options.sources);
        let steady = included.iter().all(|stamp| stamp.unsettled_for(started).is_zero())
            && now.fingerprint(options, &compiler.included) == fingerprint;
        let usable =
            now.can_be_read_again() && now.problems.iter().all(|problem| problem.level != Level::Error);
        if steady || !usable || attempts.next().is_none() {
            break (compiler, fingerprint, steady);
        }
        settle(included);
        found = now;
    };
    let image = (compiler.tally.counts.errors == 0).then(|| compiler.take_image()).flatten();
    let Compiler { tally, included, shortfalls, .. } = compiler;
    let Some(image) = image else {
        return Err(LoadError::new(tally.problems, tally.counts.errors, included));
    };
    let (problems, counts, image_hash) = (tally.problems, tally.counts, image.checksum as u64);
    let summary = Summary { problems, counts, included, shortfalls, fingerprint, image_hash };
    // A mapped image is shared between processes, and only the pages in use take memory.
    let database = match slot.filter(|_| steady).and_then(|slot| slot.store(&image, &summary).ok()) {
        Some(file) => Database::from_file(file),
        None => image.into_bytes().and_then(Database::from_image),
    };
    match database {
        Ok(database) => Ok(Loaded::new(database, summary, found, false)),
        Err(Rejected(cause)) => Err(LoadError::new(vec![general_error(cause)], 1, summary.included)),
    }
}

impl Loaded {
    fn new(database: Database, summary: Summary, found: Found, from_cache: bool) -> Self {
        let Summary { mut problems, mut counts, included, shortfalls, fingerprint, image_hash } = summary;
        let digest = Digest {
            image: image_hash,
            reads_path: database.reads_path(),
            reads_clock: database.reads_clock(),
        };
        let coverage = Coverage::new(&found, shortfalls);
        counts.warnings += found.problems.len() as u64;
        problems.splice(..0, found.problems.into_iter().take(tally::MAX_LISTED as usize));
        let newest_source = found.files.iter().filter_map(|file| file.stamp?.modified()).max();
        Self {
            database,
            problems,
            counts,
            included,
            coverage,
            fingerprint,
            digest,
            newest_source,
            from_cache,
        }
    }
}

impl Found {
    fn can_be_read_again(&self) -> bool {
        self.files.iter().all(|file| file.stamp.is_some())
    }

    fn fingerprint(&self, options: &LoadOptions, included: &[PathBuf]) -> Fingerprint {
        let files: Vec<_> =
            self.files.iter().map(|file| (file.path.file_name(), file.stamp, file.named)).collect();
        let included: Vec<_> = included.iter().map(|path| Stamp::of_path(path)).collect();
        let errors = self.problems.iter().filter(|problem| problem.level == Level::Error);
        let errors: Vec<_> = errors.map(|problem| (&problem.file, &problem.cause)).collect();
        Fingerprint(hash_of((files, included, errors, options.detect_pua, &options.defines)))
    }
}
