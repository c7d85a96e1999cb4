//! One open directory, read a buffer at a time.

use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::mem::MaybeUninit;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use rustix::fs::{AtFlags, FileType, OFlags, RawDir, Stat};

use crate::os::files::open_to_read;

/// How many bytes of names are asked for at a time.
pub const BUFFER_BYTES: usize = 256 << 10;

pub struct Directory {
    pub file: File,
    path: PathBuf,
    /// The names that were read and not yet given out, last first.
    ahead: Vec<Child>,
    ended: bool,
}

pub struct Child {
    pub path: PathBuf,
    /// `Unknown` on a filesystem that does not say.
    pub file_type: FileType,
    inode: u64,
    name_bytes: usize,
}

impl Directory {
    pub fn open(path: &Path, follow_link: bool) -> io::Result<Self> {
        let flags = if follow_link { OFlags::DIRECTORY } else { OFlags::DIRECTORY | OFlags::NOFOLLOW };
        Ok(Self { file: open_to_read(path, flags)?, path: path.to_owned(), ahead: Vec::new(), ended: false })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn next(&mut self, buffer: &mut [MaybeUninit<u8>]) -> io::Result<Option<Child>> {
        while self.ahead.is_empty() && !self.ended {
            self.read(buffer).inspect_err(|_| self.ended = true)?;
        }
        Ok(self.ahead.pop())
    }

    /// Asks by name within the directory, which spares the kernel the rest of the path.
    pub fn stat(&self, child: &Child, follow_link: bool) -> io::Result<Stat> {
        let path = child.path.as_os_str().as_bytes();
        let flags = if follow_link { AtFlags::empty() } else { AtFlags::SYMLINK_NOFOLLOW };
        Ok(rustix::fs::statat(&self.file, &path[path.len() - child.name_bytes..], flags)?)
    }

    fn read(&mut self, buffer: &mut [MaybeUninit<u8>]) -> io::Result<()> {
        let mut names = RawDir::new(&self.file, buffer);
        loop {
            let found = match names.next() {
                // A directory that has been removed has nothing more in it.
                None | Some(Err(rustix::io::Errno::NOENT)) => {
                    self.ended = true;
                    break;
                }
                Some(found) => found?,
            };
            let name = found.file_name().to_bytes();
            if name != b"." && name != b".." {
                let mut path = PathBuf::with_capacity(self.path.as_os_str().len() + 1 + name.len());
                path.push(&self.path);
                path.push(OsStr::from_bytes(name));
                let (file_type, inode) = (found.file_type(), found.ino());
                self.ahead.push(Child { path, file_type, inode, name_bytes: name.len() });
            }
            if names.is_buffer_empty() {
                break;
            }
        }
        // The order of inodes is nearly the order on disk, and is the order of the state's entries.
        self.ahead.sort_unstable_by_key(|child| std::cmp::Reverse(child.inode));
        Ok(())
    }
}
