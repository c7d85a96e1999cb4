//! Telling that a file is unchanged without reading it.

use std::fs::{File, Metadata};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::{Duration, SystemTime};

/// File times advance by kernel ticks of up to 10 ms, so two writes this close may share a time.
const TICK: Duration = Duration::from_millis(20);
/// The same, on a filesystem that keeps whole seconds, or only even ones as FAT does.
const COARSE_TICK: Duration = Duration::from_secs(2);

/// What changes when a file does. The change time is in it because no program can set that back.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Stamp {
    /// The device and the inode number.
    pub inode: (u64, u64),
    pub size: u64,
    modified: (i64, i64),
    changed: (i64, i64),
}

impl Stamp {
    pub fn of(metadata: &Metadata) -> Self {
        Self {
            inode: (metadata.dev(), metadata.ino()),
            size: metadata.size(),
            modified: (metadata.mtime(), metadata.mtime_nsec()),
            changed: (metadata.ctime(), metadata.ctime_nsec()),
        }
    }

    // The types of these fields differ between architectures.
    #[allow(clippy::unnecessary_cast)]
    pub fn of_stat(stat: &rustix::fs::Stat) -> Self {
        Self {
            inode: (stat.st_dev as u64, stat.st_ino as u64),
            size: stat.st_size as u64,
            modified: (stat.st_mtime as i64, stat.st_mtime_nsec as i64),
            changed: (stat.st_ctime as i64, stat.st_ctime_nsec as i64),
        }
    }

    /// This stamp, with another number for its filesystem.
    pub fn on_device(self, device: u64) -> Self {
        Self { inode: (device, self.inode.1), ..self }
    }

    /// Whether its filesystem seems to keep only whole seconds.
    pub fn is_coarse(&self) -> bool {
        self.changed.1 == 0
    }

    /// Whether only a change of name, owner or mode can lie between the two.
    pub fn differs_only_in_ctime(self, other: Self) -> bool {
        Self { changed: other.changed, ..self } == other
    }

    pub fn of_path(path: &Path) -> Option<Self> {
        path.metadata().ok().as_ref().map(Self::of)
    }

    pub fn modified(&self) -> Option<SystemTime> {
        SystemTime::UNIX_EPOCH.checked_add(Duration::from_secs(self.modified.0.try_into().ok()?))
    }

    /// How far the file's last change is from now, in either direction.
    pub fn age(&self) -> Duration {
        SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().abs_diff(self.changed())
    }

    /// Whether any write from now on must change the stamp.
    pub fn is_settled(&self) -> bool {
        self.age() > self.tick()
    }

    /// How long after `now` another write could still leave this stamp as it is.
    pub fn unsettled_for(&self, now: SystemTime) -> Duration {
        let now = now.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        // A time in the future must not make us wait for it.
        (self.changed() + self.tick()).saturating_sub(now).min(self.tick())
    }

    fn changed(&self) -> Duration {
        Duration::new(self.changed.0.max(0) as u64, self.changed.1 as u32)
    }

    fn tick(&self) -> Duration {
        if self.is_coarse() { COARSE_TICK + TICK } else { TICK }
    }
}

/// Shows afterwards that a file held still while it was read.
#[derive(Clone, Copy)]
pub struct Unchanged(Stamp);

impl Unchanged {
    /// There is none if a write could leave the stamp as it is: one in the same tick as the last, one
    /// that is under way, or one through a mapping.
    pub fn from_now(file: &File, metadata: &Metadata) -> Option<Self> {
        let stamp = Stamp::of(metadata);
        (metadata.is_file() && stamp.is_settled() && super::lease::has_writer(file) != Some(true))
            .then_some(Self(stamp))
    }

    pub fn holds(self, file: &File) -> bool {
        file.metadata().is_ok_and(|now| Stamp::of(&now) == self.0)
    }
}

/// Waits until any further write to these files must change their stamps.
pub fn settle(stamps: impl IntoIterator<Item = Stamp>) {
    let now = SystemTime::now();
    std::thread::sleep(stamps.into_iter().map(|stamp| stamp.unsettled_for(now)).max().unwrap_or_default());
}
