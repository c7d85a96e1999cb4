//! What a walk gives for each thing that it meets.

use std::io;
use std::path::PathBuf;

use rustix::fs::FileType;

use crate::os::filesystem::Volume;
use crate::os::stamp::Stamp;
use crate::scan::{Cause, Report};

/// One thing met on a walk.
#[derive(Debug)]
pub struct Entry {
    /// The root, joined with the way from it.
    pub path: PathBuf,
    /// What is there.
    pub kind: EntryKind,
    /// Whether this is the path that the walk was given.
    pub is_root: bool,
    /// A regular file as it was when it was listed, if the walk asked.
    pub listing: Option<Listing>,
}

impl Entry {
    pub fn new(path: PathBuf, kind: EntryKind, is_root: bool) -> Self {
        Self { path, kind, is_root, listing: None }
    }
}

/// What a walk found at a path.
#[derive(Debug)]
pub enum EntryKind {
    /// A regular file.
    File,
    /// A regular file that need not be read, because this is its report.
    Known(Box<Report>),
    /// A FIFO or device that is the root, and so was asked for by name.
    Stream,
    /// A directory. Its entries follow.
    Directory,
    /// Something left out.
    Skipped(Cause),
    /// Something that could not be looked at or listed.
    Failed(io::Error),
}

/// What is known of a regular file before it is opened.
#[derive(Clone, Copy, Debug)]
pub struct Listing {
    pub stamp: Stamp,
    pub volume: Volume,
    /// Set if a hard link or a bind mount may give the file another name.
    pub reuse: Option<Reuse>,
}

/// Which reports on a file also stand for its other names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reuse {
    Always,
    /// Each name of an infected file is opened, so that it can be acted on.
    UnlessInfected,
}

pub fn not_a_file(file_type: FileType) -> Cause {
    Cause::NotAFile(match file_type {
        FileType::Symlink => "a symbolic link",
        FileType::Fifo => "a FIFO",
        FileType::Socket => "a socket",
        FileType::Directory => "a directory",
        _ => "a device",
    })
}
