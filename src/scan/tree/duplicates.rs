//! Reads a file once, however many names hard links and bind mounts give it. Every name is reported.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::path::{Path, PathBuf};

use super::entry::{Entry, EntryKind, Listing, Reuse};
use crate::os::stamp::Stamp;
use crate::scan::{Report, Verdict};

/// How many files are tracked, at about 50 bytes each. Past that, a file is read under each name.
const MAX_FILES: usize = 1 << 21;
/// How many names may wait for the scan of another.
const MAX_WAITING: usize = 1 << 18;

#[derive(Default)]
pub struct Duplicates {
    keys: [RandomState; 2],
    files: HashMap<[u64; 2], Progress>,
    /// The names under which files are being scanned.
    first_names: HashMap<PathBuf, (Stamp, Reuse)>,
    waiting: usize,
    /// Names that waited for a report that turned out not to stand for them.
    pub unanswered: Vec<Entry>,
}

enum Progress {
    /// With the other names that were met meanwhile.
    Scanning(Vec<Entry>),
    /// Nearly every report is this one, and takes no more room.
    Clean,
    Other(Box<Report>),
}

impl Duplicates {
    /// Gives back the entry, with its report if that is known, unless it has to wait for another name's scan.
    pub fn admit(&mut self, entry: Entry) -> Option<Entry> {
        let (EntryKind::File, Some(Listing { stamp, reuse: Some(reuse), .. })) = (&entry.kind, entry.listing)
        else {
            return Some(entry);
        };
        let (key, has_room) = (self.key(stamp), self.files.len() < MAX_FILES);
        let report = match self.files.get_mut(&key) {
            Some(Progress::Clean) => Box::new(Report::new(stamp.size, Vec::new(), Vec::new())),
            Some(Progress::Other(report)) => report.clone(),
            Some(Progress::Scanning(others)) if self.waiting < MAX_WAITING => {
                others.push(entry);
                self.waiting += 1;
                return None;
            }
            None if has_room && !self.first_names.contains_key(&entry.path) => {
                self.files.insert(key, Progress::Scanning(Vec::new()));
                self.first_names.insert(entry.path.clone(), (stamp, reuse));
                return Some(entry);
            }
            _ => return Some(entry),
        };
        Some(Entry { kind: EntryKind::Known(report), ..entry })
    }

    /// Takes the report on a scanned file, and gives the other names that it stands for.
    pub fn finish(&mut self, path: &Path, report: &Report) -> Vec<Entry> {
        // Most scans have no such file, and hashing each path would show in their time.
        if self.first_names.is_empty() {
            return Vec::new();
        }
        let Some((stamp, reuse)) = self.first_names.remove(path) else { return Vec::new() };
        let key = self.key(stamp);
        let Some(Progress::Scanning(others)) = self.files.remove(&key) else { return Vec::new() };
        let is_reusable = match report.verdict {
            Verdict::Clean | Verdict::Incomplete => true,
            Verdict::Infected => reuse == Reuse::Always,
            Verdict::Error | Verdict::Skipped => false,
        };
        // The name may have been given to another file between its listing and its scan.
        if !is_reusable || Stamp::of_path(path) != Some(stamp) {
            self.unanswered.extend(others);
            return Vec::new();
        }
        let is_plain = report.verdict == Verdict::Clean && report.bytes == stamp.size;
        self.files
            .insert(key, if is_plain { Progress::Clean } else { Progress::Other(report.clone().into()) });
        self.waiting -= others.len();
        others
    }

    /// The keys are secret, so nobody can make two stamps collide.
    fn key(&self, stamp: Stamp) -> [u64; 2] {
        self.keys.each_ref().map(|keys| keys.hash_one(stamp))
    }
}
