//! Marks the filesystems of the guarded directories, and those that are mounted below them.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use anyhow::{Context, ensure};
use rustix::event::{PollFd, PollFlags, poll};
use rustix::fs::{Mode, OFlags};

use super::scope::{Place, Scope};
use crate::daemon::status::{GapKind, GapStatus};
use crate::os::fanotify::Group;
use crate::os::filesystem::Filesystem;
use crate::os::handles::mount_id;
use crate::os::mounts::{self, Mount, Mounts};
use crate::os::thread::lock;
use crate::signature::escape_path;

pub struct Marks {
    group: &'static Group,
    table: File,
    /// The mounts that have been seen. None once the marks are removed.
    seen: Mutex<Option<Mounts>>,
    /// The paths that could not be marked, and why.
    failures: Mutex<BTreeMap<PathBuf, String>>,
}

impl Marks {
    pub fn place(group: &'static Group, scope: &Scope) -> anyhow::Result<Self> {
        let table = File::open(mounts::TABLE).context("it needs /proc")?;
        let mounts = mounts::mounts().unwrap_or_default();
        let marks = Self { group, table, seen: Mutex::new(Some(mounts.clone())), failures: Mutex::default() };
        for root in &scope.roots {
            let shown = escape_path(root);
            ensure!(Filesystem::of(root) != Filesystem::Kernel, "{shown} is on a kernel filesystem");
            marks.mark(root, scope).with_context(|| format!("cannot mark the filesystem of {shown}"))?;
        }
        let below =
            mounts.iter().filter(|mount| !scope.roots.contains(&mount.point) && scope.covers(&mount.point));
        below.for_each(|mount| marks.mark_or_warn(&mount.point, scope));
        Ok(marks)
    }

    /// Marks what is mounted from now on, for ever.
    pub fn follow_mounts(&self, scope: &Scope) {
        loop {
            // After an interruption, the table is only compared once more.
            let _ = poll(&mut [PollFd::new(&self.table, PollFlags::PRI)], None);
            let (Some(now), Some(seen)) = (mounts::mounts(), &mut *lock(&self.seen)) else { continue };
            for gone in seen.difference(&now) {
                lock(&self.failures).retain(|path, _| !path.starts_with(&gone.point));
            }
            for mount in now.difference(seen) {
                affected(mount, scope).iter().for_each(|path| self.mark_or_warn(path, scope));
            }
            scope.places.rcu(|places| {
                let is_mounted =
                    |place: &&Place| now.iter().any(|mount| place.mount.is_none_or(|id| id == mount.id));
                places.iter().filter(is_mounted).cloned().collect::<Vec<_>>()
            });
            *seen = now;
        }
    }

    pub fn gaps(&self) -> Vec<GapStatus> {
        let gap = |(path, cause): (&PathBuf, &String)| GapStatus {
            path: escape_path(path),
            kind: GapKind::Unguarded.as_str().into(),
            cause: cause.clone(),
        };
        lock(&self.failures).iter().map(gap).collect()
    }

    pub fn remove(&self) {
        let mut seen = lock(&self.seen);
        *seen = None;
        // If this fails, the end of the process removes them.
        let _ = self.group.unmark_all();
    }

    fn mark(&self, path: &Path, scope: &Scope) -> io::Result<()> {
        let file = File::from(rustix::fs::open(path, OFlags::PATH | OFlags::CLOEXEC, Mode::empty())?);
        if Filesystem::of_file(&file) == Filesystem::Kernel {
            return Ok(());
        }
        let place = Place { path: path.to_owned(), device: file.metadata()?.dev(), mount: mount_id(&file) };
        let mut places = Vec::clone(&scope.places.load());
        places.retain(|old| old.path != place.path);
        places.push(place);
        scope.places.store(Arc::new(places));
        // By descriptor, so that an unmount just now cannot put the mark on the filesystem beneath.
        let descriptor = std::os::fd::AsRawFd::as_raw_fd(&file);
        self.group.mark_filesystem(Path::new(&format!("/proc/self/fd/{descriptor}")))
    }

    fn mark_or_warn(&self, path: &Path, scope: &Scope) {
        if let Err(error) = self.mark(path, scope) {
            lock(&self.failures).insert(path.to_owned(), format!("it is not guarded: {error}"));
            let shown = escape_path(path);
            tracing::error!(
                event = "guard_failed",
                path = &*path.to_string_lossy(),
                "{shown} is not guarded: {error}"
            );
        }
    }
}

/// The guarded directories that a new mount has put on another filesystem.
fn affected(mount: &Mount, scope: &Scope) -> Vec<PathBuf> {
    let is_on_it = |path: &&PathBuf| {
        let opened = rustix::fs::open(*path, OFlags::PATH | OFlags::CLOEXEC, Mode::empty());
        opened.is_ok_and(|file| mount_id(file).is_none_or(|id| id == mount.id))
    };
    let roots = scope.roots.iter().filter(|root| root.starts_with(&mount.point) && **root != mount.point);
    roots.chain(scope.covers(&mount.point).then_some(&mount.point)).filter(is_on_it).cloned().collect()
}
