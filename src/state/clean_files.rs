//! When a clean verdict may be remembered, and when it still stands.

use std::fs::{File, Metadata};
use std::path::Path;
use std::time::Duration;

use super::entry::{self, Entry, Key, hash};
use super::writer::State;
use crate::load::Digest;
use crate::os::filesystem::Volume;
use crate::os::stamp::{Stamp, Unchanged};
use crate::scan::{self, EntryKind, Report, ScanOptions, Verdict};

/// How many entries of a walk are looked up together.
const BATCH: usize = 256;
/// If a rule reads the clock, the signatures count as changed this often, in milliseconds.
const CLOCK_PERIOD: u64 = 86_400_000;

/// The state, as scans with one set of signatures and options use it.
pub struct CleanFiles {
    state: State,
    signatures: Digest,
    /// A hash of the options that can change a verdict. Without one, nothing is remembered.
    options: Option<u64>,
    trust_for: Duration,
}

/// A file that is about to be scanned.
pub struct Candidate {
    subject: Subject,
    /// None if it cannot be remembered, whatever its verdict.
    unchanged: Option<Unchanged>,
    started: u64,
}

/// All that a verdict holds for, but the signatures.
#[derive(Clone, Copy, Hash)]
struct Subject {
    stamp: Stamp,
    /// A hash of the options, and of the path if a rule reads it.
    variant: u64,
    program: u128,
}

impl Subject {
    fn key(&self) -> Key {
        Key::new(self.stamp, self.variant)
    }
}

impl CleanFiles {
    /// A verdict from other signatures is accepted while it is younger than `trust_for`.
    pub fn new(state: &State, signatures: Digest, options: &ScanOptions, trust_for: Duration) -> Self {
        // What is not named here counts, so a new option cannot be forgotten.
        let deciding = ScanOptions {
            all_matches: false,
            chunk_size: 0,
            sha256: false,
            spool_dir: None,
            ..options.clone()
        };
        let options = postcard::to_allocvec(&deciding).ok().map(hash);
        Self { state: state.clone(), signatures, options, trust_for }
    }

    /// Gives the files of a walk that are known to be clean their reports, so that they are never opened.
    pub fn answer<'a>(
        &'a self,
        mut entries: impl Iterator<Item = scan::Entry> + Send + 'a,
    ) -> impl Iterator<Item = scan::Entry> + Send + 'a {
        let batches = std::iter::from_fn(move || {
            let mut batch = Vec::with_capacity(BATCH);
            batch.extend(entries.by_ref().take(BATCH));
            self.answer_batch(&mut batch);
            (!batch.is_empty()).then_some(batch)
        });
        batches.flatten()
    }

    fn answer_batch(&self, batch: &mut [scan::Entry]) {
        let subject = |entry: &scan::Entry| {
            let listing = entry.listing?;
            self.subject(listing.volume, listing.stamp, &entry.path)
        };
        let files: Vec<_> = batch.iter_mut().filter_map(|entry| Some((subject(entry)?, entry))).collect();
        let keys: Vec<_> = files.iter().map(|(subject, _)| subject.key()).collect();
        let now = entry::now();
        for ((subject, file), found) in files.into_iter().zip(self.state.get(&keys)) {
            if found.is_some_and(|found| self.stands(found, subject, now)) {
                file.kind = EntryKind::Known(Report::remembered(subject.stamp.size).into());
            }
        }
    }

    /// The report on an open file that is known to be clean.
    pub fn recall(&self, file: &File, metadata: &Metadata, path: &Path) -> Option<Report> {
        let subject = self.subject(Volume::of_file(file), Stamp::of(metadata), path)?;
        let found = self.state.get(&[subject.key()]).pop()??;
        self.stands(found, subject, entry::now()).then(|| Report::remembered(metadata.len()))
    }

    /// To be called before the first byte is read.
    pub fn begin(&self, file: &File, metadata: &Metadata, path: &Path) -> Option<Candidate> {
        let subject = self.subject(Volume::of_file(file), Stamp::of(metadata), path)?;
        Some(Candidate { subject, unchanged: Unchanged::from_now(file, metadata), started: entry::now() })
    }

    /// Remembers a clean file that held still. An infected one loses what older signatures said of it.
    pub fn finish(&self, candidate: Candidate, file: &File, report: &Report) {
        let Candidate { subject, unchanged, started } = candidate;
        if report.verdict == Verdict::Infected {
            self.state.remove(Key::whole_file(subject.stamp));
        } else if report.verdict == Verdict::Clean && unchanged.is_some_and(|unchanged| unchanged.holds(file))
        {
            self.state.insert(subject.key(), Entry::new(subject, started, self.signatures_at(started)));
        }
    }

    fn subject(&self, volume: Volume, stamp: Stamp, path: &Path) -> Option<Subject> {
        let variant = match self.options? {
            options if self.signatures.reads_path => {
                hash((options, std::path::absolute(path).ok()?.into_os_string()))
            }
            options => options,
        };
        Some(Subject { stamp: volume.lasting(stamp)?, variant, program: crate::os::program_id()? })
    }

    fn stands(&self, entry: Entry, subject: Subject, now: u64) -> bool {
        entry.is_about(subject)
            && (entry.signatures == self.signatures_at(now)
                || entry.is_trusted(subject.key(), now, self.trust_for))
    }

    fn signatures_at(&self, time: u64) -> u64 {
        let Digest { image, reads_clock, .. } = self.signatures;
        if reads_clock { hash((image, time / CLOCK_PERIOD)) } else { image }
    }
}

impl State {
    /// Forgets a file that may have changed although its stamp has not.
    pub fn forget(&self, file: &File, metadata: &Metadata) {
        if let Some(stamp) = Volume::of_file(file).lasting(Stamp::of(metadata)) {
            self.remove(Key::whole_file(stamp));
        }
    }
}
