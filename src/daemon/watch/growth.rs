//! The files that grow, and the matching state at the end of each.
//!
//! An event does not say where a file was written. A file that has grown is taken to have been
//! appended to, and is scanned from where its last scan ended. That would miss an overwrite among
//! the appends, so an *audit* follows, which reads it all. Audits are paced by the file's size.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use crate::os::stamp::Stamp;
use crate::os::thread::lock;
use crate::worker::Resume;

/// How many files are followed. The one that has been still longest makes room.
const MAX_FOLLOWED: usize = 256;
/// A file that has been still for this long is no longer followed.
const EXPIRY: Duration = Duration::from_secs(3600);
/// A writer is taken to have finished once it has been silent for this long.
pub const QUIET: Duration = Duration::from_secs(2);
/// The audits of one file read no more than this, on average.
const AUDIT_BYTES_PER_SECOND: u64 = 4 << 20;
const MIN_AUDIT_PERIOD: Duration = Duration::from_secs(5);

struct Followed {
    /// The file when its last scan began.
    stamp: Stamp,
    /// Empty while a scan has it.
    resume: Resume,
    generation: u64,
    changed: Instant,
    /// When a writer last closed it, if one has since the last audit.
    closed: Option<Instant>,
    /// When the first scan that no audit has checked was made.
    unaudited: Option<Instant>,
    audited: Option<Instant>,
}

impl Followed {
    /// Soon after a writer has finished, but at least and at most once a period.
    fn audit_due(&self) -> Option<Instant> {
        let period = Duration::from_secs(self.stamp.size / AUDIT_BYTES_PER_SECOND).max(MIN_AUDIT_PERIOD);
        let finished = self.closed.unwrap_or(self.changed) + QUIET;
        let due = finished.min(self.unaudited? + period);
        Some(self.audited.map_or(due, |audited| due.max(audited + period)))
    }
}

/// What a followed file has done since its last scan.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Growth {
    /// It has at most grown, and the saved state covers this many bytes.
    Appended(u64),
    /// It has changed, and kept its size.
    Overwritten,
}

#[derive(Default)]
pub struct Growing(Mutex<HashMap<PathBuf, Followed>>);

impl Growing {
    /// None for a file that is not followed, as one that has shrunk or been replaced no longer is.
    pub fn compare(&self, path: &Path, now: Stamp, generation: u64) -> Option<Growth> {
        let mut files = lock(&self.0);
        let file = files.get(path)?;
        if now.inode != file.stamp.inode || now.size < file.stamp.size {
            files.remove(path);
            return None;
        }
        let saved = if file.generation == generation { file.resume.position() } else { 0 };
        let appended = now.size > file.stamp.size || now == file.stamp;
        Some(if appended { Growth::Appended(saved) } else { Growth::Overwritten })
    }

    /// Whether there is a saved state, as there never is for a container.
    pub fn can_resume(&self, path: &Path) -> bool {
        lock(&self.0).get(path).is_some_and(|file| file.resume.position() > 0)
    }

    /// Lends the saved state, until [`Self::save`].
    pub fn take(&self, path: &Path) -> Resume {
        lock(&self.0).get_mut(path).map(|file| std::mem::take(&mut file.resume)).unwrap_or_default()
    }

    /// Keeps the state after a scan that began at `stamp`.
    pub fn save(&self, path: &Path, stamp: Stamp, resume: Resume, generation: u64) {
        let mut files = lock(&self.0);
        if files.len() >= MAX_FOLLOWED && !files.contains_key(path) {
            let stillest = files.iter().min_by_key(|(_, file)| file.changed).map(|(path, _)| path.clone());
            stillest.and_then(|path| files.remove(&path));
        }
        let (closed, unaudited, audited) =
            files.get(path).map_or((None, None, None), |file| (file.closed, file.unaudited, file.audited));
        let file =
            Followed { stamp, resume, generation, changed: Instant::now(), closed, unaudited, audited };
        files.insert(path.to_owned(), file);
    }

    /// Notes that the last scan read only the end, and says when the audit is due.
    pub fn owe_audit(&self, path: &Path, closed: bool) -> Instant {
        let now = Instant::now();
        let due = lock(&self.0).get_mut(path).and_then(|file| {
            file.unaudited.get_or_insert(now);
            file.closed = closed.then_some(now).or(file.closed);
            file.audit_due()
        });
        due.unwrap_or(now)
    }

    /// When the audit is due, if one is owed. A file that is no longer followed may owe one.
    pub fn audit_due(&self, path: &Path) -> Option<Instant> {
        lock(&self.0).get(path).map_or(Some(Instant::now()), Followed::audit_due)
    }

    /// Notes that the file is about to be read in full.
    pub fn clear_debt(&self, path: &Path, is_audit: bool) {
        if let Some(file) = lock(&self.0).get_mut(path) {
            (file.closed, file.unaudited) = (None, None);
            file.audited = is_audit.then(Instant::now).or(file.audited);
        }
    }

    pub fn forget(&self, path: &Path) {
        lock(&self.0).remove(path);
    }

    /// Drops still files, and the states that would keep old signatures in memory.
    pub fn expire(&self, generation: u64) {
        lock(&self.0).retain(|_, file| {
            if file.generation != generation {
                file.resume = Resume::default();
            }
            file.changed.elapsed() < EXPIRY
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn audits_follow_a_finished_writer_and_are_paced_by_size() {
        let start = Instant::now();
        let at = |seconds| start + Duration::from_secs(seconds);
        let mut stamp = Stamp::of(&std::env::temp_dir().metadata().unwrap());
        stamp.size = 100 * AUDIT_BYTES_PER_SECOND;
        // The last change, the last close, the last audit, and when the next is due.
        let cases = [
            (10, None, None, 12),
            (500, None, None, 100),
            (50, Some(20), None, 22),
            (50, Some(20), Some(0), 100),
            (500, Some(500), Some(0), 100),
        ];
        for (changed, closed, audited, due) in cases {
            let (changed, closed, audited) = (at(changed), closed.map(at), audited.map(at));
            let (resume, unaudited) = (Resume::default(), Some(start));
            let file = Followed { stamp, resume, generation: 1, changed, closed, unaudited, audited };
            assert_eq!(file.audit_due(), Some(at(due)));
        }
    }
}
