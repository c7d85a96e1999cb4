//! Keeps the cache within its bounds, dropping the images that were used longest ago.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use super::{IMAGE_ENDING, PARTIAL_ENDING, STATE_ENDING};

/// An unfinished file this old was left by a process that was killed.
const ABANDONED_AFTER: Duration = Duration::from_secs(10 * 60);

#[derive(Clone, Copy)]
pub(super) struct Bounds {
    slots: usize,
    bytes: u64,
}

/// The image being stored is kept even if it alone is larger.
pub(super) const BOUNDS: Bounds = Bounds { slots: 16, bytes: 1 << 30 };

#[derive(Default)]
struct Usage {
    files: Vec<PathBuf>,
    bytes: u64,
    last_used: Option<SystemTime>,
}

/// Removes other slots until `size` more bytes for the slot `keep` fit.
pub(super) fn make_room(directory: &Path, keep: &str, size: u64, bounds: Bounds) {
    let mut slots: HashMap<String, Usage> = HashMap::new();
    for entry in directory.read_dir().into_iter().flatten().flatten() {
        let name = entry.file_name().to_string_lossy().into_owned();
        let (Some(slot), Ok(metadata)) = (slot_of(&name), entry.metadata()) else { continue };
        let modified = metadata.modified().ok();
        let age = modified.and_then(|time| time.elapsed().ok());
        if name.ends_with(PARTIAL_ENDING) && (slot == keep || age.is_some_and(|age| age > ABANDONED_AFTER)) {
            fs::remove_file(entry.path()).ok();
        } else if slot != keep {
            let usage = slots.entry(slot.to_owned()).or_default();
            usage.files.push(entry.path());
            usage.bytes += metadata.len();
            usage.last_used = usage.last_used.max(modified);
        }
    }
    let mut slots: Vec<_> = slots.into_values().collect();
    slots.sort_by_key(|usage| std::cmp::Reverse(usage.last_used));
    let mut bytes = size;
    for (newer, usage) in slots.into_iter().enumerate() {
        bytes = bytes.saturating_add(usage.bytes);
        if newer + 1 >= bounds.slots || bytes > bounds.bytes {
            usage.files.iter().for_each(|path| drop(fs::remove_file(path)));
        }
    }
}

/// The slot that a file belongs to. The directory may hold other things, which are left alone.
fn slot_of(name: &str) -> Option<&str> {
    let ((slot, _), (_, ending)) = (name.split_once('.')?, name.rsplit_once('.')?);
    let ours = slot.len() == 32 && slot.bytes().all(|byte| byte.is_ascii_hexdigit());
    (ours && [IMAGE_ENDING, STATE_ENDING, PARTIAL_ENDING].contains(&ending)).then_some(slot)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Which files survive, out of `(slot digit, ending, age in hours)`, each of 10 bytes.
    fn survivors(files: &[(char, &str, u64)], size: u64, bounds: Bounds) -> Vec<usize> {
        let directory = tempfile::tempdir().unwrap();
        let slot = |digit: char| digit.to_string().repeat(32);
        let path = |digit, ending| directory.path().join(format!("{}.{ending}", slot(digit)));
        for &(digit, ending, hours) in files {
            let file = fs::File::create(path(digit, ending)).unwrap();
            file.set_len(10).unwrap();
            file.set_modified(SystemTime::now() - Duration::from_secs(hours * 3600)).unwrap();
        }
        make_room(directory.path(), &slot('0'), size, bounds);
        (0..files.len()).filter(|&index| path(files[index].0, files[index].1).exists()).collect()
    }

    #[test]
    fn the_slots_used_longest_ago_go_first() {
        let files =
            [('1', "image", 9), ('1', "state", 1), ('2', "image", 2), ('3', "image", 3), ('0', "image", 9)];
        assert_eq!(survivors(&files, 10, Bounds { slots: 9, bytes: 40 }), [0, 1, 2, 4]);
        assert_eq!(survivors(&files, 10, Bounds { slots: 2, bytes: 999 }), [0, 1, 4]);
        assert_eq!(survivors(&files, 999, Bounds { slots: 9, bytes: 40 }), [4]);
    }

    #[test]
    fn abandoned_files_go_and_strangers_stay() {
        let files = [('1', "x.partial", 1), ('2', "x.partial", 0), ('3', "txt", 9), ('z', "image", 9)];
        assert_eq!(survivors(&files, 0, Bounds { slots: 2, bytes: 999 }), [1, 2, 3]);
    }
}
