//! Lists what is under a path. Whatever is left out is listed too, with the cause.
//!
//! A directory's files come before its subdirectories, so only one directory is open at a time.

use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use rustix::fs::{FileType, Stat};

use super::bind_mounts::SecondViews;
use super::directory::{BUFFER_BYTES, Child, Directory};
use super::entry::{Entry, EntryKind, Listing, Reuse, not_a_file};
use super::excludes::Excludes;
use crate::engine::Database;
use crate::os::filesystem::{Filesystem, Volume};
use crate::os::stamp::Stamp;
use crate::scan::Cause;

/// Which parts of a tree are scanned. Start from the default and set fields.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct WalkOptions {
    /// Files and directories to leave out.
    pub excludes: Excludes,
    /// Follow symbolic links met on the way. A link that is the root is always followed.
    pub follow_links: bool,
    /// Stay on the filesystem of the root.
    pub same_filesystem: bool,
}

/// Everything under `root`, itself included, parents first.
pub fn walk<'a>(root: &Path, options: &'a WalkOptions) -> impl Iterator<Item = Entry> + Send + use<'a> {
    Walk::new(std::iter::once(root.to_owned()), options, None)
}

/// Everything under `roots`, for a scan with these signatures. Each regular file has its [`Listing`].
pub fn walk_all<'a>(
    roots: &'a [PathBuf],
    options: &'a WalkOptions,
    database: &Database,
) -> impl Iterator<Item = Entry> + Send + use<'a> {
    let reuse = (!database.reads_path()).then_some(Reuse::Always);
    let listings = Listings { reuse, second_views: SecondViews::under(roots) };
    Walk::new(roots.iter().cloned(), options, Some(listings))
}

/// What it takes to give files their listings.
struct Listings {
    reuse: Option<Reuse>,
    second_views: SecondViews,
}

/// A directory that the walk is in.
struct Ancestor {
    device: u64,
    inode: u64,
    volume: Volume,
    is_seen_twice: bool,
}

struct Walk<'a, R> {
    options: &'a WalkOptions,
    listings: Option<Listings>,
    roots: R,
    current: Option<Directory>,
    /// From the root down to the current directory.
    ancestors: Vec<Ancestor>,
    /// The directories still to be entered, each with its depth.
    waiting: Vec<(PathBuf, usize)>,
    buffer: Vec<u8>,
    /// The last filesystem that a file was on, where that was not its directory's.
    other_volume: Option<(u64, Volume)>,
}

impl<R: Iterator<Item = PathBuf>> Iterator for Walk<'_, R> {
    type Item = Entry;

    fn next(&mut self) -> Option<Entry> {
        while let Some(directory) = &mut self.current {
            self.buffer.reserve(BUFFER_BYTES);
            match directory.next(self.buffer.spare_capacity_mut()) {
                Ok(Some(child)) => {
                    if let Some(entry) = self.visit(child) {
                        return Some(entry);
                    }
                }
                Ok(None) => self.current = None,
                Err(error) => {
                    let is_root = self.ancestors.len() == 1;
                    return Some(Entry::new(directory.path().to_owned(), EntryKind::Failed(error), is_root));
                }
            }
        }
        let Some((path, depth)) = self.waiting.pop() else {
            return self.roots.next().map(|root| self.start(root));
        };
        let kind = self.enter(&path, depth).unwrap_or_else(EntryKind::Failed);
        Some(Entry::new(path, kind, false))
    }
}

impl<'a, R> Walk<'a, R> {
    fn new(roots: R, options: &'a WalkOptions, listings: Option<Listings>) -> Self {
        Self {
            options,
            listings,
            roots,
            current: None,
            ancestors: Vec::new(),
            waiting: Vec::new(),
            buffer: Vec::new(),
            other_volume: None,
        }
    }

    fn start(&mut self, root: PathBuf) -> Entry {
        self.ancestors.clear();
        if self.options.excludes.matches(&root) {
            return Entry::new(root, EntryKind::Skipped(Cause::Excluded), true);
        }
        let kind = match rustix::fs::stat(&root).map(|stat| (file_type(&stat), stat)) {
            Ok((FileType::RegularFile, stat)) => {
                let volume = self.volume_of(&root, Stamp::of_stat(&stat).inode.0);
                let listing = self.listing(&root, &stat, volume);
                return Entry { listing, ..Entry::new(root, EntryKind::File, true) };
            }
            Ok((FileType::Directory, _)) => self.enter(&root, 0).unwrap_or_else(EntryKind::Failed),
            Ok((FileType::Socket, _)) => EntryKind::Skipped(not_a_file(FileType::Socket)),
            Ok(_) => EntryKind::Stream,
            Err(error) => EntryKind::Failed(error.into()),
        };
        Entry::new(root, kind, true)
    }

    /// The entry for a name in the current directory. A subdirectory gets its own when it is entered.
    fn visit(&mut self, child: Child) -> Option<Entry> {
        if self.options.excludes.matches(&child.path) {
            return Some(Entry::new(child.path, EntryKind::Skipped(Cause::Excluded), false));
        }
        let kind = match self.look_at(&child) {
            Ok((FileType::Directory, _)) => {
                self.waiting.push((child.path, self.ancestors.len()));
                return None;
            }
            Ok((FileType::RegularFile, Some(stat))) => return Some(self.file(child, &stat)),
            Ok((FileType::RegularFile, None)) => EntryKind::File,
            Ok((other, _)) => EntryKind::Skipped(not_a_file(other)),
            Err(error) if error.kind() == io::ErrorKind::NotFound && child.path.is_symlink() => {
                EntryKind::Skipped(Cause::NotAFile("a link to nothing"))
            }
            Err(error) => EntryKind::Failed(error),
        };
        Some(Entry::new(child.path, kind, false))
    }

    /// Makes a system call only where the directory has not said enough.
    fn look_at(&self, child: &Child) -> io::Result<(FileType, Option<Stat>)> {
        let must_ask = match child.file_type {
            FileType::RegularFile => self.listings.is_some(),
            FileType::Symlink => self.options.follow_links,
            other => other == FileType::Unknown,
        };
        let Some(directory) = self.current.as_ref().filter(|_| must_ask) else {
            return Ok((child.file_type, None));
        };
        let stat = directory.stat(child, self.options.follow_links)?;
        Ok((file_type(&stat), Some(stat)))
    }

    fn file(&mut self, child: Child, stat: &Stat) -> Entry {
        let device = Stamp::of_stat(stat).inode.0;
        let volume = match self.ancestors.last() {
            Some(parent) if parent.device == device => parent.volume,
            _ => {
                let volume = self.volume_of(&child.path, device);
                // Only a link can leave: on an overlay every file's device differs from its directory's.
                if self.would_leave_filesystem(device) && child.path.is_symlink() {
                    return Entry::new(child.path, EntryKind::Skipped(Cause::OtherFilesystem), false);
                } else if volume.filesystem() == Filesystem::Kernel {
                    return Entry::new(child.path, EntryKind::Skipped(Cause::KernelFilesystem), false);
                }
                volume
            }
        };
        let listing = self.listing(&child.path, stat, volume);
        Entry { listing, ..Entry::new(child.path, EntryKind::File, false) }
    }

    fn volume_of(&mut self, file: &Path, device: u64) -> Volume {
        let known = self.other_volume.filter(|&(known, _)| known == device);
        self.other_volume.insert(known.unwrap_or_else(|| (device, Volume::of_path(file)))).1
    }

    fn listing(&self, path: &Path, stat: &Stat, volume: Volume) -> Option<Listing> {
        let reuse = self.listings.as_ref()?.reuse.filter(|_| stat.st_nlink > 1 || self.is_seen_twice(path));
        Some(Listing { stamp: Stamp::of_stat(stat), volume, reuse })
    }

    /// Whether a bind mount shows this child of the current directory at a second path.
    fn is_seen_twice(&self, path: &Path) -> bool {
        self.ancestors.last().is_some_and(|parent| parent.is_seen_twice)
            || self.listings.as_ref().is_some_and(|listings| listings.second_views.starts_at(path))
    }

    fn would_leave_filesystem(&self, device: u64) -> bool {
        self.options.same_filesystem && self.ancestors.first().is_some_and(|root| root.device != device)
    }

    fn enter(&mut self, path: &Path, depth: usize) -> io::Result<EntryKind> {
        self.ancestors.truncate(depth);
        // This comes before the open, which would set off an automounter.
        if self.options.same_filesystem && self.would_leave_filesystem(path.metadata()?.dev()) {
            return Ok(EntryKind::Skipped(Cause::OtherFilesystem));
        }
        let directory = match Directory::open(path, depth == 0 || self.options.follow_links) {
            Err(_) if Filesystem::of(path) == Filesystem::Kernel && is_top_of_filesystem(path) => {
                return Ok(EntryKind::Skipped(Cause::KernelFilesystem));
            }
            opened => opened?,
        };
        let metadata = directory.file.metadata()?;
        let (device, inode) = (metadata.dev(), metadata.ino());
        let is_above = |above: &Ancestor| (above.device, above.inode) == (device, inode);
        if self.options.follow_links && self.ancestors.iter().any(is_above) && path.is_symlink() {
            return Ok(EntryKind::Skipped(Cause::NotAFile("a link to a directory above it")));
        }
        let volume = match self.ancestors.last() {
            Some(parent) if parent.device == device => parent.volume,
            _ => {
                let volume = Volume::of_file(&directory.file);
                // Whoever names `/proc/1234` means it. `/proc` itself is what a shell makes of `/*`.
                if volume.filesystem() == Filesystem::Kernel && (depth > 0 || is_top_of_filesystem(path)) {
                    return Ok(EntryKind::Skipped(Cause::KernelFilesystem));
                }
                volume
            }
        };
        self.ancestors.push(Ancestor { device, inode, volume, is_seen_twice: self.is_seen_twice(path) });
        self.current = Some(directory);
        Ok(EntryKind::Directory)
    }
}

fn file_type(stat: &Stat) -> FileType {
    FileType::from_raw_mode(stat.st_mode)
}

fn is_top_of_filesystem(directory: &Path) -> bool {
    let device = |path: &Path| path.metadata().ok().map(|metadata| metadata.dev());
    directory.canonicalize().is_ok_and(|path| path.parent().and_then(device) != device(&path))
}
