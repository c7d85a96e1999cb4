//! Which of a marked filesystem's files are guarded.

use std::fs::File;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, ensure};
use arc_swap::ArcSwap;

use crate::daemon::ignored::Ignored;
use crate::daemon::service::Service;
use crate::os::handles::{mount_id, path_of, path_through};
use crate::signature::escape_path;

/// The kernel tells no path longer than 4,095 bytes. Such a file is guarded wherever it is, under this name.
const UNKNOWN_PATH: &str = "(a path too long to tell)";

/// A guarded directory, or a mount below one.
#[derive(Clone)]
pub struct Place {
    pub path: PathBuf,
    pub device: u64,
    pub mount: Option<u64>,
}

pub struct Scope {
    /// Absolute, and without links.
    pub roots: Vec<PathBuf>,
    pub places: ArcSwap<Vec<Place>>,
    is_ignored: Box<dyn Fn(&Path) -> bool + Send + Sync>,
}

impl Scope {
    pub fn of(service: &Arc<Service>) -> anyhow::Result<Self> {
        let config = &service.config;
        let ignored = Ignored::new(service, &config.guard, &config.on_access.exclude)?;
        Self::new(&config.guard, move |path| ignored.matches(path))
    }

    fn new(
        roots: &[PathBuf],
        is_ignored: impl Fn(&Path) -> bool + Send + Sync + 'static,
    ) -> anyhow::Result<Self> {
        let resolve = |root: &PathBuf| {
            let real = root.canonicalize().with_context(|| format!("cannot find {}", escape_path(root)))?;
            ensure!(real.is_dir(), "{} is not a directory; name the one that holds it", escape_path(root));
            Ok(real)
        };
        let roots = roots.iter().map(resolve).collect::<anyhow::Result<_>>()?;
        Ok(Self { roots, places: ArcSwap::default(), is_ignored: Box::new(is_ignored) })
    }

    /// Whether a path is at or below a root, with nothing on the way that is left out.
    pub fn covers(&self, path: &Path) -> bool {
        self.roots.iter().filter(|root| path.starts_with(root)).any(|root| {
            !path
                .ancestors()
                .take_while(|above| above.starts_with(root))
                .any(|above| (self.is_ignored)(above))
        })
    }

    /// The path under which an open file is guarded, if it is.
    pub fn locate(&self, file: &File) -> Option<PathBuf> {
        let Ok(path) = path_of(file) else { return Some(UNKNOWN_PATH.into()) };
        if self.covers(&path) {
            return Some(path);
        }
        // A bind mount or a container gives the same file another path.
        let (device, mount, places) = (file.metadata().ok()?.dev(), mount_id(file), self.places.load());
        let others =
            places.iter().filter(|place| place.device == device && (mount.is_none() || place.mount != mount));
        others.filter_map(|place| path_through(file, &place.path).ok()).find(|path| self.covers(path))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_is_guarded_by_where_it_really_is() {
        let folder = tempfile::tempdir().unwrap();
        let top = folder.path().canonicalize().unwrap();
        std::fs::create_dir(top.join("in")).unwrap();
        std::os::unix::fs::symlink("in", top.join("link")).unwrap();
        let scope = Scope::new(&[top.join("link")], |path| path.ends_with("exempt")).unwrap();
        let create = |name: &str| {
            std::fs::create_dir_all(top.join(name).parent().unwrap()).unwrap();
            File::create(top.join(name)).unwrap()
        };
        assert_eq!(scope.locate(&create("link/new/deep/file")), Some(top.join("in/new/deep/file")));
        assert_eq!(scope.locate(&create("in/kept (deleted)")), Some(top.join("in/kept (deleted)")));
        for outside in ["inner/file", "file", "in/exempt/deep/file"] {
            assert_eq!(scope.locate(&create(outside)), None, "{outside}");
        }
        let unlinked = create("in/gone");
        std::fs::remove_file(top.join("in/gone")).unwrap();
        assert_eq!(scope.locate(&unlinked), Some(top.join("in/gone")));
    }

    #[test]
    fn a_root_must_be_a_directory() {
        let error = |root: &str| format!("{:#}", Scope::new(&[root.into()], |_| false).err().unwrap());
        assert!(error("/dev/null").contains("not a directory"));
        assert!(error("/dev/null/nothing").contains("cannot find /dev/null/nothing"));
    }
}
