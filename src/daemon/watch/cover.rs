//! Places and removes watches: one for each directory, so that an excluded tree takes none.

use std::collections::HashMap;
use std::fs::{Metadata, ReadDir};
use std::io;
use std::ops::Bound;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use notify::{ErrorKind, INotifyWatcher, RecursiveMode, Watcher};
use rustix::fs::Access;

use super::events;
use super::shared::Shared;
use crate::daemon::status::GapKind;
use crate::os::files::{self, Identity};
use crate::os::filesystem::Filesystem;
use crate::os::thread::lock;

pub struct Cover {
    shared: Arc<Shared>,
    /// None for as long as the kernel refuses an inotify instance.
    inotify: Option<INotifyWatcher>,
    /// By device.
    filesystems: HashMap<u64, Filesystem>,
}

impl Cover {
    pub fn new(shared: Arc<Shared>) -> Self {
        Self { shared, inotify: None, filesystems: HashMap::new() }
    }

    /// Watches a directory and then lists it, so that a file is in the listing or raises an event.
    ///
    /// With `renew`, a watch that seems to be there is placed again: its removal may have gone unheard.
    pub fn enter(&mut self, path: &Path, renew: bool) -> Option<ReadDir> {
        let shared = self.shared.clone();
        match self.try_enter(path, renew) {
            Ok(listing) => return listing,
            Err(error) if files::is_gone(&error) => shared.gaps.forget(path),
            Err(error) => {
                shared.gaps.open(
                    path,
                    GapKind::Unreadable,
                    format_args!("cannot be read, so is not covered: {error}"),
                );
            }
        }
        self.leave(path);
        None
    }

    /// Removes the watches at and below `top`.
    pub fn leave(&mut self, top: &Path) {
        let below: Vec<PathBuf> = lock(&self.shared.directories)
            .range::<Path, _>((Bound::Included(top), Bound::Unbounded))
            .map(|(path, _)| path.clone())
            .take_while(|path| path.starts_with(top))
            .collect();
        below.iter().rev().for_each(|path| self.unwatch(path));
    }

    /// Removes the watches of directories that have gone without an event.
    pub fn prune(&mut self) {
        let watched = lock(&self.shared.directories).clone();
        for (path, identity) in watched {
            match path.symlink_metadata() {
                Ok(now) if Identity::from(&now) != identity => self.shared.requests.recheck(&path),
                Err(error) if files::is_gone(&error) => self.unwatch(&path),
                _ => {}
            }
        }
    }

    /// The numbers of devices are used again.
    pub fn forget_filesystems(&mut self) {
        self.filesystems.clear();
    }

    fn try_enter(&mut self, path: &Path, renew: bool) -> io::Result<Option<ReadDir>> {
        let metadata = path.symlink_metadata()?;
        if !metadata.is_dir() {
            return Err(rustix::io::Errno::NOTDIR.into());
        }
        let filesystem = *self.filesystems.entry(metadata.dev()).or_insert_with(|| Filesystem::of(path));
        if filesystem == Filesystem::Kernel {
            return Ok(None);
        }
        rustix::fs::accessat(
            rustix::fs::CWD,
            path,
            Access::READ_OK | Access::EXEC_OK,
            rustix::fs::AtFlags::EACCESS,
        )?;
        let watched = self.watch(path, &metadata, renew);
        let listing = path.read_dir()?;
        let (gaps, interval) = (&self.shared.gaps, self.shared.service.config.watcher.poll_interval);
        let instead = format_args!("polling every {interval:?} instead");
        match (filesystem, watched) {
            (Filesystem::Remote(name), _) => {
                gaps.open(
                    path,
                    GapKind::Remote,
                    format_args!("{name} does not report every change; {instead}"),
                );
            }
            (_, Err(cause)) => gaps.open(path, GapKind::WatchLimit, format_args!("{cause}; {instead}")),
            (_, Ok(())) => gaps.close(path),
        }
        Ok(Some(listing))
    }

    fn watch(&mut self, path: &Path, metadata: &Metadata, renew: bool) -> Result<(), String> {
        let (identity, known) = (Identity::from(metadata), lock(&self.shared.directories).get(path).copied());
        match known {
            Some(known) if known != identity => self.leave(path),
            Some(_) if !renew => return Ok(()),
            _ => {}
        }
        let mut directories = lock(&self.shared.directories);
        let limit = self.shared.service.config.watcher.max_watches.unwrap_or(usize::MAX);
        if directories.len() >= limit && !directories.contains_key(path) {
            return Err("the watch limit is reached (watcher.max_watches)".to_owned());
        }
        // Noted first, so that an event about its removal finds it.
        directories.insert(path.to_owned(), identity);
        drop(directories);
        self.place(path).map_err(|error| {
            self.unwatch(path);
            match error.kind {
                ErrorKind::MaxFilesWatch => {
                    "the watch limit is reached (sysctl fs.inotify.max_user_watches)".into()
                }
                ErrorKind::Io(error) if self.inotify.is_none() => {
                    format!("cannot use inotify (sysctl fs.inotify.max_user_instances): {error}")
                }
                kind => format!("cannot be watched: {}", notify::Error::new(kind)),
            }
        })
    }

    fn place(&mut self, path: &Path) -> notify::Result<()> {
        let inotify = match &mut self.inotify {
            Some(inotify) => inotify,
            none => none.insert(events::subscribe(self.shared.clone())?),
        };
        match inotify.watch(path, RecursiveMode::NonRecursive) {
            // Its parent's watch tells if it comes back.
            Err(notify::Error { kind: ErrorKind::PathNotFound, .. }) => {
                self.unwatch(path);
                Ok(())
            }
            placed => placed,
        }
    }

    fn unwatch(&mut self, path: &Path) {
        lock(&self.shared.directories).remove(path);
        if let Some(inotify) = &mut self.inotify {
            // The kernel has removed that of a deleted directory already.
            let _ = inotify.unwatch(path);
        }
    }
}
