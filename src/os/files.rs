//! Opening and renaming in directories that other users can write to.

use std::ffi::OsStr;
use std::fs::{File, Metadata};
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::SystemTime;

use rustix::fs::{AtFlags, CWD, Mode, OFlags, RenameFlags, ResolveFlags};
use rustix::io::Errno;

/// Reading that neither waits for a FIFO's writer nor adopts a terminal.
const READ: OFlags = OFlags::RDONLY.union(OFlags::NONBLOCK).union(OFlags::NOCTTY).union(OFlags::CLOEXEC);

/// Which file something is. The time of birth tells it from a later file with the same number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Identity(u64, u64, Option<SystemTime>);

impl From<&Metadata> for Identity {
    fn from(metadata: &Metadata) -> Self {
        Self(metadata.dev(), metadata.ino(), metadata.created().ok())
    }
}

/// Opens a file or a directory for scanning, with these further flags.
pub fn open_to_read(path: &Path, flags: OFlags) -> io::Result<File> {
    keeping_access_time(READ | flags, |flags| Ok(rustix::fs::open(path, flags, Mode::empty())?.into()))
}

/// Only a file's owner and a holder of `CAP_FOWNER` may read it without setting its access time.
fn keeping_access_time(flags: OFlags, open: impl Fn(OFlags) -> io::Result<File>) -> io::Result<File> {
    match open(flags | OFlags::NOATIME) {
        Err(error) if Errno::from_io_error(&error) == Some(Errno::PERM) => open(flags),
        opened => opened,
    }
}

/// Opens a regular file for scanning, by an absolute path with no link in it.
pub fn open_regular(path: &Path) -> io::Result<(File, Metadata)> {
    let file = keeping_access_time(READ, |flags| open_without_links(path, flags))?;
    let metadata = file.metadata()?;
    if metadata.is_file() {
        Ok((file, metadata))
    } else {
        Err(io::Error::other("it is no longer a regular file"))
    }
}

/// Opens an absolute path, and fails if any part of it is a link.
pub fn open_without_links(path: &Path, flags: OFlags) -> io::Result<File> {
    let flags = flags | OFlags::CLOEXEC | OFlags::NOFOLLOW;
    match rustix::fs::openat2(CWD, path, flags, Mode::empty(), ResolveFlags::NO_SYMLINKS) {
        // Old kernels lack the call, and the filters of systemd and of containers deny it.
        Err(Errno::NOSYS | Errno::PERM | Errno::NAMETOOLONG) => open_part_by_part(path, flags),
        opened => Ok(opened?.into()),
    }
}

fn open_part_by_part(path: &Path, flags: OFlags) -> io::Result<File> {
    let through = OFlags::PATH | OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    let mut directory: OwnedFd = rustix::fs::open("/", through, Mode::empty())?;
    let mut parts = path.components();
    let last = parts.next_back().ok_or(Errno::NOENT)?;
    for part in parts {
        directory = rustix::fs::openat(&directory, part.as_os_str(), through, Mode::empty())?;
    }
    Ok(rustix::fs::openat(&directory, last.as_os_str(), flags, Mode::empty())?.into())
}

/// Whether an error means only that the path no longer leads to what it did.
pub fn is_gone(error: &io::Error) -> bool {
    matches!(Errno::from_io_error(error), Some(Errno::NOENT | Errno::NOTDIR | Errno::LOOP))
}

/// Renames within `directory`, and fails if the new name is taken.
pub fn rename_new(directory: &File, from: &OsStr, to: &OsStr) -> io::Result<()> {
    match rustix::fs::renameat_with(directory, from, directory, to, RenameFlags::NOREPLACE) {
        // NFS has no such flag, but a link refuses a taken name too.
        Err(Errno::INVAL | Errno::NOSYS) => {
            rustix::fs::linkat(directory, from, directory, to, AtFlags::empty())?;
            Ok(rustix::fs::unlinkat(directory, from, AtFlags::empty())?)
        }
        renamed => Ok(renamed?),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn neither_way_of_opening_follows_a_link() {
        let folder = tempfile::tempdir().unwrap();
        let top = folder.path().canonicalize().unwrap();
        std::fs::create_dir(top.join("real")).unwrap();
        std::fs::write(top.join("real/file"), "x").unwrap();
        std::os::unix::fs::symlink("real", top.join("folder-link")).unwrap();
        std::os::unix::fs::symlink("real/file", top.join("file-link")).unwrap();
        for open in [open_without_links, open_part_by_part] {
            assert!(open(&top.join("real/file"), READ | OFlags::NOFOLLOW).is_ok());
            for linked in ["folder-link/file", "file-link"] {
                assert!(is_gone(&open(&top.join(linked), READ | OFlags::NOFOLLOW).unwrap_err()), "{linked}");
            }
        }
    }
}
