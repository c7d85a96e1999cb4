//! `--move`, `--copy` and `--remove`.
//!
//! Whoever owns a scanned folder can swap its names for links meanwhile. So a copy is made from the
//! descriptor that was scanned, and a name is touched only through its folder, opened with no link on
//! the way, and only while it still leads to that file.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::{self, Seek};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::Context;
use rustix::fs::{Access, AtFlags, Mode, OFlags, RenameFlags};
use rustix::io::Errno;

use super::command_line::CommandLine;
use super::examine::OpenFile;
use crate::os::files::open_without_links;
use crate::signature::escape_path;

const FOLDER: OFlags = OFlags::PATH.union(OFlags::DIRECTORY);
/// Room for a number within the longest name that a file can have.
const MAX_STEM_BYTES: usize = 240;

pub enum Action {
    Move(Target),
    Copy(Target),
    Remove,
}

pub struct Target {
    path: PathBuf,
    folder: File,
}

impl Action {
    /// Of several, the one that clamscan would choose.
    pub fn new(line: &CommandLine) -> anyhow::Result<Option<Self>> {
        let target = |flag, path: PathBuf| {
            Target::open(&path).with_context(|| format!("--{flag}: cannot write to {}", escape_path(&path)))
        };
        Ok(match (line.path("move"), line.path("copy")) {
            (Some(path), _) => Some(Self::Move(target("move", path)?)),
            (None, Some(path)) => Some(Self::Copy(target("copy", path)?)),
            (None, None) => line.is_on("remove").then_some(Self::Remove),
        })
    }

    pub fn verb(&self) -> &'static str {
        match self {
            Self::Move(_) => "move",
            Self::Copy(_) => "copy",
            Self::Remove => "remove",
        }
    }

    /// Gives the file's new path, if it has one.
    pub fn apply(&self, scanned: &OpenFile) -> io::Result<Option<PathBuf>> {
        match self {
            Self::Remove => remove(scanned).map(|()| None),
            Self::Copy(target) => Ok(Some(target.path.join(target.copy_in(scanned)?))),
            Self::Move(target) => Ok(Some(target.path.join(target.move_in(scanned)?))),
        }
    }
}

/// The folder and the name that still lead to the scanned file.
fn locate(scanned: &OpenFile) -> io::Result<(File, &OsStr)> {
    let (parent, name) = scanned.real.parent().zip(scanned.real.file_name()).ok_or(Errno::NOENT)?;
    let folder = open_without_links(parent, FOLDER)?;
    let now = rustix::fs::statat(&folder, name, AtFlags::SYMLINK_NOFOLLOW)?;
    if (now.st_dev, now.st_ino) != (scanned.metadata.dev(), scanned.metadata.ino()) {
        return Err(io::Error::other("another file has taken its name since the scan"));
    }
    Ok((folder, name))
}

fn remove(scanned: &OpenFile) -> io::Result<()> {
    let (folder, name) = locate(scanned)?;
    Ok(rustix::fs::unlinkat(folder, name, AtFlags::empty())?)
}

impl Target {
    fn open(path: &Path) -> io::Result<Self> {
        let path = path.canonicalize()?;
        rustix::fs::access(&path, Access::WRITE_OK)?;
        Ok(Self { folder: open_without_links(&path, FOLDER)?, path })
    }

    fn move_in(&self, scanned: &OpenFile) -> io::Result<OsString> {
        let (from, name) = locate(scanned)?;
        let rename =
            |new: &OsStr| rustix::fs::renameat_with(&from, name, &self.folder, new, RenameFlags::NOREPLACE);
        match with_free_name(name, rename) {
            Ok((new, ())) => Ok(new),
            // It is on another filesystem, or on one that cannot rename without replacing.
            Err(Errno::XDEV | Errno::INVAL | Errno::NOSYS) => {
                let new = self.copy_in(scanned)?;
                remove(scanned).inspect_err(|_| self.discard(&new))?;
                Ok(new)
            }
            Err(error) => Err(error.into()),
        }
    }

    fn copy_in(&self, scanned: &OpenFile) -> io::Result<OsString> {
        let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
        let create = |new: &OsStr| rustix::fs::openat(&self.folder, new, flags, Mode::RUSR | Mode::WUSR);
        let (new, copy) = with_free_name(scanned.real.file_name().unwrap_or_default(), create)?;
        let (mut original, mut copy) = (&scanned.file, File::from(copy));
        let copied = original.rewind().and_then(|()| io::copy(&mut original, &mut copy));
        copied.and_then(|_| copy.sync_all()).inspect_err(|_| self.discard(&new))?;
        Ok(new)
    }

    fn discard(&self, name: &OsStr) {
        let _ = rustix::fs::unlinkat(&self.folder, name, AtFlags::empty());
    }
}

/// Tries `name`, `name.001`, `name.002` and so on, until one is not taken.
fn with_free_name<T>(
    name: &OsStr,
    mut attempt: impl FnMut(&OsStr) -> Result<T, Errno>,
) -> Result<(OsString, T), Errno> {
    let (mut candidate, mut number) = (name.to_owned(), 0u64);
    loop {
        match attempt(&candidate) {
            Err(Errno::EXIST) => number += 1,
            made => return made.map(|made| (candidate, made)),
        }
        candidate = OsStr::from_bytes(&name.as_bytes()[..name.len().min(MAX_STEM_BYTES)]).to_owned();
        candidate.push(format!(".{number:03}"));
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn a_name_that_was_swapped_is_left_alone() {
        let folder = tempfile::tempdir().unwrap();
        let top = folder.path().canonicalize().unwrap();
        for name in ["upload", "precious", "jail"] {
            fs::create_dir(top.join(name)).unwrap();
        }
        let real = top.join("upload/file");
        fs::write(&real, "scanned").unwrap();
        fs::write(top.join("precious/file"), "innocent").unwrap();
        let (file, metadata) = crate::os::files::open_regular(&real).unwrap();
        let scanned = OpenFile { file, metadata, real };
        let jail = || Target::open(&top.join("jail")).unwrap();
        let is_refused =
            || Action::Remove.apply(&scanned).is_err() && Action::Move(jail()).apply(&scanned).is_err();

        fs::rename(top.join("upload"), top.join("away")).unwrap();
        std::os::unix::fs::symlink("precious", top.join("upload")).unwrap();
        assert!(is_refused());
        fs::remove_file(top.join("upload")).unwrap();
        fs::rename(top.join("precious"), top.join("upload")).unwrap();
        assert!(is_refused());
        assert_eq!(fs::read(&scanned.real).unwrap(), b"innocent");
        assert_eq!(fs::read(Action::Copy(jail()).apply(&scanned).unwrap().unwrap()).unwrap(), b"scanned");
    }
}
