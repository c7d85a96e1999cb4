//! Telling that a file is unchanged without reading it.

use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::{Duration, SystemTime};

/// File times advance by kernel ticks of up to 10 ms, so two writes this close may share a time.
const TICK: Duration = Duration::from_millis(20);
/// The same, on a file system that keeps whole seconds.
const COARSE_TICK: Duration = Duration::from_secs(1);

/// What changes when a file does. The change time is in it because no program can set that back.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Stamp {
    inode: u64,
    size: u64,
    modified: (i64, i64),
    changed: (i64, i64),
}

impl Stamp {
    pub fn new(metadata: &Metadata) -> Self {
        Self {
            inode: metadata.ino(),
            size: metadata.size(),
            modified: (metadata.mtime(), metadata.mtime_nsec()),
            changed: (metadata.ctime(), metadata.ctime_nsec()),
        }
    }

    pub fn of(path: &Path) -> Option<Self> {
        path.metadata().ok().as_ref().map(Self::new)
    }

    pub fn modified(&self) -> Option<SystemTime> {
        SystemTime::UNIX_EPOCH.checked_add(Duration::from_secs(self.modified.0.try_into().ok()?))
    }

    /// How long after `now` another write could still leave this stamp as it is.
    pub fn unsettled_for(&self, now: SystemTime) -> Duration {
        let (seconds, nanoseconds) = self.changed;
        let tick = if nanoseconds == 0 { COARSE_TICK + TICK } else { TICK };
        let changed = Duration::new(seconds.max(0) as u64, nanoseconds as u32);
        let now = now.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        // A time in the future must not make us wait for it.
        (changed + tick).saturating_sub(now).min(tick)
    }
}

/// Waits until any further write to these files must change their stamps.
pub(super) fn settle(stamps: impl IntoIterator<Item = Stamp>) {
    let now = SystemTime::now();
    std::thread::sleep(stamps.into_iter().map(|stamp| stamp.unsettled_for(now)).max().unwrap_or_default());
}

/// A 128-bit hash of `value`, good for one build of the program.
pub(super) fn hash_of(value: impl std::hash::Hash) -> u128 {
    let mut hasher = xxhash_rust::xxh3::Xxh3::new();
    value.hash(&mut hasher);
    hasher.digest128()
}
