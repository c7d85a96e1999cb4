//! Gives a file back. It appears whole or not at all, and never in place of another.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use rustix::fs::{AtFlags, FlockOperation, Mode, OFlags};
use rustix::io::Errno;

use super::access;
use super::entries::Quarantine;
use super::held::{self, Held};
use super::record::Record;
use super::store::{TRANSIT_PREFIX, create_private, open_parent};
use super::transfer::{Direction, transfer};
use crate::os::files::rename_new;
use crate::os::lease::has_writer;
use crate::signature::escape_path;

/// A file that was given back.
#[derive(Debug)]
pub struct Restored {
    /// Where it is.
    pub path: PathBuf,
    /// What could not be given back with it, such as its owner.
    pub warnings: Vec<String>,
}

impl Quarantine {
    /// Puts an entry back where it was, or at `destination`, and removes it from the quarantine.
    pub fn restore(&self, id: &str, destination: Option<&Path>) -> anyhow::Result<Restored> {
        let _lock = self.store.lock(FlockOperation::LockExclusive)?;
        let mut record = self.store.record(id)?;
        let path = match destination {
            Some(path) => {
                resolve(path).with_context(|| format!("cannot restore to {}", escape_path(path)))?
            }
            None => record.path(),
        };
        let warnings = self.put_back(&mut record, &path).with_context(|| {
            format!(
                "{id} stays in quarantine (--to names another place): cannot restore {}",
                escape_path(&path)
            )
        })?;
        let released = self.store.release(id, Some(&record));
        released
            .and_then(|()| self.store.remove(id))
            .with_context(|| format!("{id} was restored, but its entry cannot be removed"))?;
        Ok(Restored { path, warnings })
    }

    fn put_back(&self, record: &mut Record, path: &Path) -> anyhow::Result<Vec<String>> {
        ensure!(path.symlink_metadata().is_err(), "it exists, and restore never overwrites");
        let (parent, name) = open_parent(path).context("its directory is gone, closed or now a link")?;
        let transit = OsString::from(format!("{TRANSIT_PREFIX}{}", record.id));
        let discard = || rustix::fs::unlinkat(&parent, &transit, AtFlags::empty()).ok();
        // A restore that was killed leaves this name behind.
        discard();
        let held = self.store.held(record).context("cannot read the held file")?;
        let is_missing = held.is_none() && self.store.file(&record.id, "held").exists();
        if let Some(held) = held {
            let was_open = has_writer(&held.file) == Some(true);
            self.store.refresh(&held, record)?;
            self.mark_restored(path, record)?;
            if move_back(&held, &parent, name)? {
                return Ok(Vec::new());
            }
            ensure!(!was_open, "it is still being written, and so can only go back to its own filesystem");
        }
        let placed = self.copy_out(record, &parent, &transit).and_then(|mut warnings| {
            if is_missing {
                warnings
                    .push("its held file has gone, so what was written after the capture is missing".into());
            }
            self.mark_restored(path, record)?;
            rename_new(&parent, &transit, name)?;
            parent.sync_all()?;
            Ok(warnings)
        });
        if placed.is_err() {
            discard();
        }
        placed
    }

    fn copy_out(&self, record: &Record, parent: &File, name: &OsStr) -> anyhow::Result<Vec<String>> {
        let data = File::open(self.store.file(&record.id, "data")).context("cannot read the stored copy")?;
        let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
        let file = File::from(rustix::fs::openat(parent, name, flags, Mode::RUSR | Mode::WUSR)?);
        let (_, sha256) = transfer(&data, &file, record.size, &record.holes, Direction::Out)?;
        ensure!(sha256 == record.sha256, "the stored copy is damaged: its SHA-256 is not the recorded one");
        let warnings = access::apply(&file, record)?;
        file.sync_all()?;
        Ok(warnings)
    }

    fn mark_restored(&self, path: &Path, record: &Record) -> io::Result<()> {
        match create_private(&self.store.restored_marker(path, &record.sha256)) {
            Err(error) if error.kind() != io::ErrorKind::AlreadyExists => Err(error),
            _ => Ok(()),
        }
    }
}

/// Gives back the file itself, so that its writer goes on writing to it. Says no if that is another mount.
fn move_back(held: &Held, parent: &File, name: &OsStr) -> io::Result<bool> {
    let flags = rustix::fs::RenameFlags::NOREPLACE;
    let moved = match rustix::fs::renameat_with(&held.folder, held::FILE, parent, name, flags) {
        // NFS has no such flag, but a link refuses a taken name too.
        Err(Errno::INVAL | Errno::NOSYS) => {
            rustix::fs::linkat(&held.folder, held::FILE, parent, name, AtFlags::empty())
        }
        moved => moved,
    };
    match moved {
        Ok(()) => parent.sync_all().map(|()| true),
        Err(Errno::XDEV) => Ok(false),
        Err(error) => Err(error.into()),
    }
}

/// The path as the watcher will see it: absolute, and without links.
fn resolve(path: &Path) -> io::Result<PathBuf> {
    let path = std::path::absolute(path)?;
    let (parent, name) = path.parent().zip(path.file_name()).ok_or(Errno::ISDIR)?;
    Ok(parent.canonicalize()?.join(name))
}
