//! What is kept for one clean file.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::RangeInclusive;
use std::time::{Duration, SystemTime};

use crate::os::stamp::Stamp;

/// The filesystem in 32 bits, the inode number in 64, and the variant in 32. So the files of a
/// directory are mostly neighbours in the store. Keys may collide: the entry's check decides.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Key(pub u128);

impl Key {
    /// `variant` keeps apart the entries of one file under different options or names.
    pub fn new(stamp: Stamp, variant: u64) -> Self {
        Self(Self::whole_file(stamp).0 | u128::from(variant as u32 | 1))
    }

    /// The key that comes before all of a file's entries, and has none itself.
    pub fn whole_file(stamp: Stamp) -> Self {
        let (device, inode) = stamp.inode;
        Self(u128::from((device ^ device >> 32) as u32) << 96 | u128::from(inode) << 32)
    }

    /// From the `whole_file` key to the last that the file can have.
    pub fn same_file(self) -> RangeInclusive<Self> {
        let variants = u128::from(u32::MAX);
        Self(self.0 & !variants)..=Self(self.0 | variants)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry {
    /// When the scan began, in milliseconds since 1970.
    pub scanned: u64,
    /// The digest of the signatures that found nothing.
    pub signatures: u64,
    /// A hash of the other two and of all that the verdict holds for, so a damaged entry fits no file.
    check: u64,
}

impl Entry {
    /// `subject` is everything but the signatures that the verdict holds for.
    pub fn new(subject: impl Hash, scanned: u64, signatures: u64) -> Self {
        Self { scanned, signatures, check: hash((subject, scanned, signatures)) }
    }

    pub fn is_about(&self, subject: impl Hash) -> bool {
        *self == Self::new(subject, self.scanned, self.signatures)
    }

    /// Whether a verdict from other signatures is still accepted at `now`.
    ///
    /// Files that were scanned together must not all be due together. So each `key` has a moment of its
    /// own in every `period`, and the verdict ends at the first of those. One that has lasted less than
    /// an eighth of the period goes on to that age, so that a second scan on the same day reads nothing.
    pub fn is_trusted(&self, key: Key, now: u64, period: Duration) -> bool {
        let period = u64::try_from(period.as_millis()).unwrap_or(u64::MAX);
        let Some(age) = now.checked_sub(self.scanned).filter(|&age| age < period) else { return false };
        let round = |time: u64| (u128::from(time) + u128::from(hash(key.0) % period)) / u128::from(period);
        age < period / 8 || round(now) == round(self.scanned)
    }

    pub fn to_words(self) -> [u64; 3] {
        [self.scanned, self.signatures, self.check]
    }

    pub fn from_words([scanned, signatures, check]: [u64; 3]) -> Self {
        Self { scanned, signatures, check }
    }
}

/// SipHash, since a file's owner chooses part of what is hashed. It is the same for one build.
pub fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

/// The time, as entries hold it.
pub fn now() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_millis() as u64)
}

#[cfg(test)]
mod tests {
    use super::*;

    const DAY: u64 = 86_400_000;
    const WEEK: Duration = Duration::from_millis(7 * DAY);

    #[test]
    fn nightly_scans_read_a_seventh_each_and_every_file_within_the_week() {
        let start = 20_000 * DAY;
        let mut entries = vec![Entry::new((), start, 0); 7000];
        for night in 1..=21 {
            let (now, mut read) = (start + night * DAY, 0);
            for (number, entry) in entries.iter_mut().enumerate() {
                if !entry.is_trusted(Key(number as u128), now, WEEK) {
                    (*entry, read) = (Entry::new((), now, night), read + 1);
                }
                assert!(now - entry.scanned < 7 * DAY);
            }
            assert!((850..1150).contains(&read), "{read} files in night {night}");
        }
    }

    #[test]
    fn trust_has_bounds_at_both_ends() {
        let entry = Entry::new((), 100 * DAY, 0);
        let trusted = |now, period| (0..500).filter(|&key| entry.is_trusted(Key(key), now, period)).count();
        assert_eq!(trusted(100 * DAY + DAY / 2, WEEK), 500);
        assert_eq!(trusted(107 * DAY, WEEK), 0);
        assert_eq!(trusted(100 * DAY - 1, WEEK), 0, "the clock was set back");
        assert_eq!(trusted(100 * DAY, Duration::ZERO), 0);
        assert_eq!(trusted(200 * DAY, Duration::MAX), 500);
    }

    #[test]
    fn an_entry_with_any_bit_changed_is_about_nothing() {
        let entry = Entry::new("file", 5, 6);
        assert!(entry.is_about("file") && !entry.is_about("other"));
        for bit in 0..192 {
            let mut words = entry.to_words();
            words[bit / 64] ^= 1 << (bit % 64);
            assert!(!Entry::from_words(words).is_about("file"), "{bit}");
        }
    }
}
