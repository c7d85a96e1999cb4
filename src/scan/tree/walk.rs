//! Lists what is under a path. Whatever is left out is listed too, with the cause.

use std::fs::FileType;
use std::io;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use globset::{Glob, GlobSet, GlobSetBuilder};

use crate::scan::Cause;

/// Glob patterns for paths to leave out.
///
/// A pattern that starts with `/` is matched against the absolute path, and any other against
/// the end of the path, so `*.iso` and `node_modules` apply at every depth. `*` also matches `/`.
#[derive(Clone, Debug, Default)]
pub struct Excludes {
    globs: GlobSet,
    /// What relative paths are relative to, if any pattern is absolute.
    base: Option<PathBuf>,
}

impl Excludes {
    /// Compiles patterns.
    pub fn new(patterns: &[String]) -> io::Result<Self> {
        Self::compile(patterns).map_err(|error| io::Error::new(io::ErrorKind::InvalidInput, error))
    }

    fn compile(patterns: &[String]) -> Result<Self, globset::Error> {
        let mut globs = GlobSetBuilder::new();
        for pattern in patterns {
            // Checked as it was written, so that an error quotes the user's own text.
            Glob::new(pattern)?;
            let anywhere = if pattern.starts_with('/') { "" } else { "**/" };
            let pattern = pattern.trim_start_matches("./").trim_end_matches('/');
            globs.add(Glob::new(&format!("{anywhere}{pattern}"))?);
        }
        let any_absolute = patterns.iter().any(|pattern| pattern.starts_with('/'));
        let base = if any_absolute { std::env::current_dir().ok() } else { None };
        Ok(Self { globs: globs.build()?, base })
    }

    /// Whether a pattern matches `path` itself. Its parents are not tried.
    pub fn matches(&self, path: &Path) -> bool {
        match &self.base {
            Some(base) if path.is_relative() => {
                self.globs.is_match(base.join(path).components().collect::<PathBuf>())
            }
            _ => self.globs.is_match(path),
        }
    }
}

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

/// One thing met on a walk.
#[derive(Debug)]
pub struct Entry {
    /// The root, joined with the way from it.
    pub path: PathBuf,
    /// What is there.
    pub kind: EntryKind,
    /// Whether this is the path that the walk was given.
    pub is_root: bool,
}

/// What a walk found at a path.
#[derive(Debug)]
pub enum EntryKind {
    /// A regular file.
    File,
    /// A FIFO or device that is the root, and so was asked for by name.
    Stream,
    /// A directory. Its entries follow.
    Directory,
    /// Something left out.
    Skipped(Cause),
    /// Something that could not be looked at or listed.
    Failed(io::Error),
}

/// Everything under `root`, itself included, parents first.
pub fn walk<'a>(root: &Path, options: &'a WalkOptions) -> impl Iterator<Item = Entry> + Send + use<'a> {
    let entries = walkdir::WalkDir::new(root).follow_links(options.follow_links).into_iter();
    Walk { entries, options, root: root.to_owned(), device: None }
}

struct Walk<'a> {
    entries: walkdir::IntoIter,
    options: &'a WalkOptions,
    root: PathBuf,
    device: Option<u64>,
}

impl Iterator for Walk<'_> {
    type Item = Entry;

    fn next(&mut self) -> Option<Entry> {
        let found = match self.entries.next()? {
            Ok(found) => found,
            Err(error) => return Some(self.failure(error)),
        };
        let is_root = found.depth() == 0;
        let file_type = match is_root && found.path_is_symlink() {
            true => found.path().metadata().map_or(found.file_type(), |target| target.file_type()),
            false => found.file_type(),
        };
        let kind = self.classify(&found, file_type).unwrap_or_else(EntryKind::Failed);
        if file_type.is_dir() && !matches!(kind, EntryKind::Directory) {
            self.entries.skip_current_dir();
        }
        Some(Entry { path: found.into_path(), kind, is_root })
    }
}

impl Walk<'_> {
    fn classify(&mut self, found: &walkdir::DirEntry, file_type: FileType) -> io::Result<EntryKind> {
        if self.options.excludes.matches(found.path()) {
            return Ok(EntryKind::Skipped(Cause::Excluded));
        }
        // Files are not asked: on an overlay their device differs from their directory's.
        if self.options.same_filesystem
            && (file_type.is_dir() || file_type.is_file() && found.path_is_symlink())
        {
            let device = found.path().metadata()?.dev();
            if *self.device.get_or_insert(device) != device {
                return Ok(EntryKind::Skipped(Cause::OtherFilesystem));
            }
        }
        Ok(if file_type.is_file() {
            EntryKind::File
        } else if file_type.is_dir() {
            EntryKind::Directory
        } else if found.depth() == 0 && !file_type.is_socket() {
            EntryKind::Stream
        } else {
            EntryKind::Skipped(not_a_file(file_type))
        })
    }

    fn failure(&self, error: walkdir::Error) -> Entry {
        let path = error.path().unwrap_or(&self.root).to_owned();
        let is_root = error.depth() == 0;
        let kind = match error.into_io_error() {
            _ if self.options.excludes.matches(&path) => EntryKind::Skipped(Cause::Excluded),
            None => EntryKind::Skipped(Cause::NotAFile("a link to a directory above it")),
            Some(error) if !is_root && error.kind() == io::ErrorKind::NotFound && path.is_symlink() => {
                EntryKind::Skipped(Cause::NotAFile("a link to nothing"))
            }
            Some(error) => EntryKind::Failed(error),
        };
        Entry { path, kind, is_root }
    }
}

pub fn not_a_file(file_type: FileType) -> Cause {
    Cause::NotAFile(if file_type.is_symlink() {
        "a symbolic link"
    } else if file_type.is_fifo() {
        "a FIFO"
    } else if file_type.is_socket() {
        "a socket"
    } else if file_type.is_dir() {
        "a directory"
    } else {
        "a device"
    })
}
