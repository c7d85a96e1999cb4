//! Finds the parts of a scan that bind mounts show twice. Only their files have to be remembered.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use rustc_hash::FxHashSet;

use crate::os::mounts::{Mount, Mounts, mounts};

/// A longer list of roots is a list of files, and resolving each would cost more than it can save.
const MAX_ROOTS: usize = 256;

/// The tops of those parts, spelled as the walk will spell them.
#[derive(Debug, Default)]
pub struct SecondViews(FxHashSet<OsString>);

impl SecondViews {
    pub fn under(roots: &[PathBuf]) -> Self {
        if roots.len() > MAX_ROOTS || matches!(roots, [only] if !only.is_dir()) {
            return Self::default();
        }
        let roots = roots.iter().filter_map(|root| Some((root.as_path(), root.canonicalize().ok()?)));
        Self::among(&mounts().unwrap_or_default(), &roots.collect::<Vec<_>>())
    }

    /// Each root comes as it was given, and without links.
    fn among(mounts: &Mounts, roots: &[(&Path, PathBuf)]) -> Self {
        let mut tops = FxHashSet::default();
        for pair in same_places(mounts) {
            let [first, second] = pair.map(|place| tops_within(&place, roots));
            if !first.is_empty() && !second.is_empty() {
                tops.extend(first.into_iter().chain(second).map(PathBuf::into_os_string));
            }
        }
        Self(tops)
    }

    pub fn starts_at(&self, path: &Path) -> bool {
        !self.0.is_empty() && self.0.contains(path.as_os_str())
    }
}

/// The pairs of paths that lead to one file or directory.
fn same_places(mounts: &Mounts) -> Vec<[PathBuf; 2]> {
    let mut by_device = BTreeMap::<&str, Vec<&Mount>>::new();
    for mount in mounts {
        by_device.entry(&mount.device).or_default().push(mount);
    }
    let mut pairs = Vec::new();
    for group in by_device.values() {
        for (inner, outer) in group.iter().flat_map(|inner| group.iter().map(move |outer| (inner, outer))) {
            if let Ok(below) = inner.root.strip_prefix(&outer.root)
                && outer.point.join(below) != inner.point
            {
                pairs.push([inner.point.clone(), outer.point.join(below)]);
            }
        }
    }
    pairs
}

/// Where the walks of `roots` come into `place`.
fn tops_within(place: &Path, roots: &[(&Path, PathBuf)]) -> Vec<PathBuf> {
    let top = |(given, real): &(&Path, PathBuf)| match place.strip_prefix(real) {
        _ if real.starts_with(place) => Some(given.to_path_buf()),
        Ok(below) => Some(given.join(below)),
        Err(_) => None,
    };
    roots.iter().filter_map(top).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_a_scan_meets_twice_is_listed() {
        let mounts = crate::os::mounts::parse(
            b"1 0 8:1 / / rw\n2 1 8:1 /srv/www /var/www rw\n3 1 8:1 /etc /etc ro\n4 1 8:2 / /home rw\n5 1 8:2 / /mnt rw\n",
        );
        let tops = |roots: &[(&str, &str)]| {
            let roots: Vec<_> = roots.iter().map(|&(given, real)| (Path::new(given), real.into())).collect();
            let mut tops = Vec::from_iter(SecondViews::among(&mounts, &roots).0);
            tops.sort();
            tops
        };
        assert_eq!(tops(&[("/", "/")]), ["/home", "/mnt", "/srv/www", "/var/www"]);
        assert_eq!(tops(&[(".", "/srv"), ("../var/www/a", "/var/www/a")]), ["../var/www/a", "./www"]);
        assert!(tops(&[("/var", "/var"), ("/etc", "/etc"), ("/home", "/home")]).is_empty());
    }
}
