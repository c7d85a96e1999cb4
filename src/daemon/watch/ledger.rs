//! What has been scanned, so that a walk passes over unchanged files and an alert is raised once.
//!
//! Paths and stamps are kept as keyed hashes, which makes an entry a few words.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::path::Path;
use std::sync::Mutex;
use std::time::Instant;

use super::queue::Origin;
use crate::os::files::Identity;
use crate::os::stamp::Stamp;
use crate::os::thread::lock;

/// Whether an unchanged stamp shows that the last verdict stands.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Trust {
    /// The last scan failed, or left something to do.
    #[default]
    None,
    /// A write in the same tick would have left the stamp alone, but raised an event.
    WithEvents,
    Full,
}

impl Trust {
    /// How far a scan that starts now can rely on this stamp.
    pub fn of(stamp: Stamp) -> Self {
        if stamp.is_settled() { Self::Full } else { Self::WithEvents }
    }
}

/// What has been said about a file.
#[derive(Default)]
pub struct Reported {
    /// The hash of the last reasons.
    pub complaint: Option<u64>,
    /// The file, its size and its digest at the last infected verdict.
    pub infected: Option<(Identity, u64, Option<[u8; 32]>)>,
    pub detections: Vec<u64>,
}

#[derive(Default)]
pub struct Entry {
    stamp: u64,
    pub size: u64,
    generation: u64,
    trust: Trust,
    seen: bool,
    /// How many scans in a row have failed.
    pub failures: u8,
    /// Whether the last scan followed a close.
    pub was_closed: bool,
    /// Until when a file that keeps changing is left alone.
    pub rest: Option<Instant>,
    pub reported: Option<Box<Reported>>,
}

#[derive(Default)]
pub struct Ledger {
    keys: RandomState,
    entries: Mutex<HashMap<u64, Entry>>,
}

impl Ledger {
    /// Whether the file needs no scan. Only a sweep asks for the signatures to be the current ones.
    pub fn is_current(&self, path: &Path, stamp: Stamp, origin: Origin, generation: u64) -> bool {
        let stamp = self.keys.hash_one(stamp);
        let current = self.peek(path, |entry| {
            entry.seen = true;
            entry.stamp == stamp
                && match origin {
                    Origin::Sweep => entry.trust != Trust::None && entry.generation == generation,
                    _ => entry.trust == Trust::Full,
                }
        });
        current.unwrap_or(false)
    }

    /// Notes a scan of the file as it was at `stamp`.
    pub fn note(&self, path: &Path, stamp: Stamp, trust: Trust, generation: u64) {
        let hashed = self.keys.hash_one(stamp);
        self.edit(path, |entry| {
            (entry.stamp, entry.size, entry.trust, entry.generation) =
                (hashed, stamp.size, trust, generation);
        });
    }

    /// Notes that the file could not be scanned.
    pub fn distrust(&self, path: &Path) {
        self.peek(path, |entry| entry.trust = Trust::None);
    }

    /// Works on the file's entry, if it has one.
    pub fn peek<T>(&self, path: &Path, work: impl FnOnce(&mut Entry) -> T) -> Option<T> {
        let key = self.keys.hash_one(path);
        lock(&self.entries).get_mut(&key).map(work)
    }

    /// Works on the file's entry, and makes one if need be.
    pub fn edit<T>(&self, path: &Path, work: impl FnOnce(&mut Entry) -> T) -> T {
        let key = self.keys.hash_one(path);
        let mut entries = lock(&self.entries);
        let entry = entries.entry(key).or_default();
        entry.seen = true;
        work(entry)
    }

    pub fn forget(&self, path: &Path) {
        let key = self.keys.hash_one(path);
        lock(&self.entries).remove(&key);
    }

    /// Drops the files that nothing has met since the last call. It follows a walk of everything.
    pub fn prune(&self) {
        let mut entries = lock(&self.entries);
        entries.retain(|_, entry| std::mem::take(&mut entry.seen));
        entries.shrink_to_fit();
    }
}
