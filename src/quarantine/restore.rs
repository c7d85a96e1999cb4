//! Gives a file back. It appears whole or not at all, and never in place of another.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use rustix::fs::{AtFlags, FlockOperation, Mode, OFlags, Timespec, Timestamps};

use super::{Direction, Quarantine, Record, TRANSIT_PREFIX, create_private, open_parent, transfer};
use crate::os::files::rename_new;
use crate::signature::escape_path;

const SET_ID_BITS: u32 = 0o6000;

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
        let _lock = self.lock(FlockOperation::LockExclusive)?;
        let record = self.record(id)?;
        let path = match destination {
            Some(path) => {
                resolve(path).with_context(|| format!("cannot restore to {}", escape_path(path)))?
            }
            None => record.path(),
        };
        let warnings = self.put_back(id, &record, &path).with_context(|| {
            format!(
                "{id} stays in quarantine (--to names another place): cannot restore {}",
                escape_path(&path)
            )
        })?;
        self.remove(id).with_context(|| format!("{id} was restored, but its entry cannot be removed"))?;
        Ok(Restored { path, warnings })
    }

    fn put_back(&self, id: &str, record: &Record, path: &Path) -> anyhow::Result<Vec<String>> {
        ensure!(path.symlink_metadata().is_err(), "it exists, and restore never overwrites");
        let (parent, name) = open_parent(path).context("its directory is gone, closed or now a link")?;
        let data = File::open(self.file(id, "data")).context("cannot read the stored copy")?;
        let transit = OsString::from(format!("{TRANSIT_PREFIX}{id}"));
        let discard = || rustix::fs::unlinkat(&parent, &transit, AtFlags::empty()).ok();
        // A restore that was killed leaves this name behind.
        discard();
        let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
        let mut file = File::from(rustix::fs::openat(&parent, &transit, flags, Mode::RUSR | Mode::WUSR)?);
        let placed = fill(&mut file, &data, record).and_then(|warnings| {
            match create_private(&self.pardon(path, &record.sha256)) {
                Err(error) if error.kind() != io::ErrorKind::AlreadyExists => return Err(error.into()),
                _ => rename_new(&parent, &transit, name)?,
            }
            parent.sync_all()?;
            Ok(warnings)
        });
        if placed.is_err() {
            discard();
        }
        placed
    }
}

/// The path as the watcher will see it: absolute, and without links.
fn resolve(path: &Path) -> io::Result<PathBuf> {
    let path = std::path::absolute(path)?;
    let (parent, name) = path.parent().zip(path.file_name()).ok_or(rustix::io::Errno::ISDIR)?;
    Ok(parent.canonicalize()?.join(name))
}

/// Changing the owner clears capabilities and set-id bits, so it comes before them.
fn fill(file: &mut File, data: &File, record: &Record) -> anyhow::Result<Vec<String>> {
    let sha256 = transfer(data, file, record.size, Direction::Out)?;
    ensure!(sha256 == record.sha256, "the stored copy is damaged: its SHA-256 is not the recorded one");
    let (mut warnings, mut mode) = (Vec::new(), record.mode);
    if let Err(error) = fchown(&*file, Some(record.uid), Some(record.gid)) {
        warnings.push(format!("cannot give it back to {}:{}: {error}", record.uid, record.gid));
        mode &= !SET_ID_BITS;
    }
    let failures = record.xattrs.iter().filter_map(|xattr| xattr.write(file).err());
    warnings.extend(failures.map(|error| format!("cannot set the attribute {error}")));
    if let Err(error) = file.set_permissions(fs::Permissions::from_mode(mode)) {
        warnings.push(format!("cannot set its mode to {mode:04o}: {error}"));
    }
    let time = Timespec { tv_sec: record.mtime, tv_nsec: record.mtime_nsec };
    if let Err(error) =
        rustix::fs::futimens(&*file, &Timestamps { last_access: time, last_modification: time })
    {
        warnings.push(format!("cannot set its time: {error}"));
    }
    file.sync_all()?;
    Ok(warnings)
}
