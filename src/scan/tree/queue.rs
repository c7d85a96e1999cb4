//! The files that are listed and wait for a thread.
//!
//! Listing is many times quicker than scanning, so it runs far ahead, and the largest file that is
//! known goes first. Then no thread is left alone with a large file at the end. Small files keep
//! the walk's order, which suits the disk.

use std::collections::{BTreeMap, VecDeque};
use std::path::Path;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

use super::entry::{Entry, EntryKind};
use crate::os::thread::lock;

/// How many files may wait. Each takes the bytes of its path and about 40 more.
pub const LOOKAHEAD: usize = 1 << 18;
/// A smaller file is done too soon to hold up the end.
const LARGE_BYTES: u64 = 256 << 10;

pub struct Queue {
    capacity: usize,
    files: Mutex<Files>,
    filled: Condvar,
    drained: Condvar,
}

#[derive(Default)]
struct Files {
    /// By size, and then by a number that tells apart files of one size.
    large: BTreeMap<(u64, usize), Entry>,
    /// Each path, its size, and whether it is a root.
    small: VecDeque<(Box<Path>, u32, bool)>,
    bytes: u128,
    added: usize,
    is_closed: bool,
}

impl Files {
    fn len(&self) -> usize {
        self.large.len() + self.small.len()
    }
}

impl Queue {
    pub fn new(capacity: usize) -> Self {
        Self { capacity, files: Mutex::default(), filled: Condvar::new(), drained: Condvar::new() }
    }

    /// Adds files, once there is room. Says whether anyone will still take them.
    pub fn add(&self, entries: impl Iterator<Item = Entry>) -> bool {
        let mut files = self.wait(&self.drained, |files| files.len() >= self.capacity);
        let before = files.added;
        for entry in entries {
            files.added += 1;
            let (size, number) = (entry.listing.map_or(0, |listing| listing.stamp.size), files.added);
            files.bytes += u128::from(size);
            if size < LARGE_BYTES && matches!(entry.kind, EntryKind::File) {
                files.small.push_back((entry.path.into_boxed_path(), size as u32, entry.is_root));
            } else {
                files.large.insert((size, usize::MAX - number), entry);
            }
        }
        if files.added > before {
            self.filled.notify_all();
        }
        !files.is_closed
    }

    /// Waits for a file. There is none once the queue is closed and empty.
    pub fn take(&self) -> Option<Entry> {
        let mut files = self.wait(&self.filled, |files| files.len() == 0);
        // Waking the walk for every file would cost more than listing it.
        if files.len() == self.capacity - self.capacity / 16 {
            self.drained.notify_one();
        }
        let largest = files.large.pop_last().map(|((size, _), entry)| (size, entry));
        let (size, entry) = largest.or_else(|| {
            let (path, size, is_root) = files.small.pop_front()?;
            Some((size.into(), Entry::new(path.into(), EntryKind::File, is_root)))
        })?;
        files.bytes -= u128::from(size);
        Some(entry)
    }

    /// The sizes of the files that wait, together.
    pub fn bytes(&self) -> u64 {
        lock(&self.files).bytes.try_into().unwrap_or(u64::MAX)
    }

    /// Ends all waiting.
    pub fn close(&self) {
        lock(&self.files).is_closed = true;
        self.filled.notify_all();
        self.drained.notify_all();
    }

    fn wait(&self, signal: &Condvar, must_wait: impl Fn(&Files) -> bool) -> MutexGuard<'_, Files> {
        let waited = signal.wait_while(lock(&self.files), |files| !files.is_closed && must_wait(files));
        waited.unwrap_or_else(PoisonError::into_inner)
    }
}
