//! Takes a file into quarantine. It is copied from the descriptor that was scanned, so it may be
//! on any filesystem, and its name is removed only if that still leads to the same inode.

use std::ffi::{OsStr, OsString};
use std::fs::{self, File, Metadata};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::{Context, bail, ensure};
use rustix::fs::{Access, AtFlags, FlockOperation};

use super::record::{Record, Xattr};
use super::{Direction, Quarantine, TRANSIT_PREFIX, create_private, open_parent, transfer};
use crate::os::files::rename_new;

const REPLACED: &str = "the path no longer leads to the file that was scanned";

/// A file that was scanned and is still open.
#[derive(Clone, Copy)]
pub struct Scanned<'a> {
    /// The descriptor that the scan read.
    pub file: &'a File,
    /// Its absolute path, without links.
    pub path: &'a Path,
    /// Its state when the scan began.
    pub metadata: &'a Metadata,
}

/// What became of an infected file.
#[derive(Debug, PartialEq, Eq)]
pub enum Captured {
    /// It is the entry with this id.
    Stored(String),
    /// It stays, because an administrator restored this content to this path.
    Restored,
}

impl Quarantine {
    /// Moves a file in. After an error it is where it was, and there is no entry.
    pub fn capture(&self, scanned: Scanned<'_>, signature: &str) -> anyhow::Result<Captured> {
        let lock = self.lock(FlockOperation::LockShared).context("cannot open the quarantine")?;
        let (parent, name) = open_parent(scanned.path).context("cannot open its directory")?;
        ensure!(leads_to(&parent, name, scanned.metadata), REPLACED);
        // Asked first, so that a file that cannot be removed is not copied at every attempt.
        rustix::fs::accessat(&parent, ".", Access::WRITE_OK, AtFlags::EACCESS)
            .context("cannot write to its directory")?;
        let id = format!("{:016x}", RandomState::new().hash_one(scanned.path));
        let mut data = create_private(&self.file(&id, "data")).context("cannot write to the quarantine")?;
        let captured = copy(scanned, &mut data, &id, signature).and_then(|record| {
            if self.pardon(scanned.path, &record.sha256).try_exists()? {
                return Ok(Captured::Restored);
            }
            self.commit(&data, &record, &lock).context("cannot write to the quarantine")?;
            remove_original(&parent, name, scanned, &record)?;
            Ok(Captured::Stored(id.clone()))
        });
        if !matches!(captured, Ok(Captured::Stored(_))) {
            let _ = self.remove(&id);
        }
        captured
    }

    fn commit(&self, data: &File, record: &Record, directory: &File) -> io::Result<()> {
        let draft_path = self.file(&record.id, "draft");
        let mut draft = create_private(&draft_path)?;
        draft.write_all((serde_json::to_string(record)? + "\n").as_bytes())?;
        data.sync_all()?;
        draft.sync_all()?;
        fs::rename(draft_path, self.file(&record.id, "json"))?;
        directory.sync_all()
    }
}

fn copy(scanned: Scanned<'_>, data: &mut File, id: &str, signature: &str) -> anyhow::Result<Record> {
    let now = scanned.file.metadata()?;
    ensure!(!was_rewritten(scanned.metadata, &now), "it was rewritten after it was scanned");
    let mut record = Record::new(id, scanned.path, signature, &now);
    record.xattrs = Xattr::read_all(scanned.file).context("cannot read its extended attributes")?;
    record.sha256 = transfer(scanned.file, data, record.size, Direction::In)
        .context("cannot copy it to the quarantine")?;
    Ok(record)
}

/// A file that has grown is taken to hold still what was found in it.
fn was_rewritten(before: &Metadata, now: &Metadata) -> bool {
    let touched = (before.mtime(), before.mtime_nsec()) != (now.mtime(), now.mtime_nsec());
    now.len() < before.len() || (now.len() == before.len() && touched)
}

fn leads_to(parent: &File, name: &OsStr, metadata: &Metadata) -> bool {
    rustix::fs::statat(parent, name, AtFlags::SYMLINK_NOFOLLOW)
        .is_ok_and(|stat| (stat.st_dev, stat.st_ino) == (metadata.dev(), metadata.ino()))
}

/// A name can be swapped between a check and an unlink. So it is first renamed to one that nobody
/// can predict, and checked there.
fn remove_original(parent: &File, name: &OsStr, scanned: Scanned<'_>, record: &Record) -> anyhow::Result<()> {
    let now = scanned.file.metadata()?;
    let unchanged =
        (now.len(), now.mtime(), now.mtime_nsec()) == (record.size, record.mtime, record.mtime_nsec);
    ensure!(unchanged, "it was written to while it was being copied");
    ensure!(leads_to(parent, name, &now), REPLACED);
    let transit = OsString::from(format!("{TRANSIT_PREFIX}{}", record.id));
    rustix::fs::renameat(parent, name, parent, &transit).context("cannot remove it")?;
    let same = leads_to(parent, &transit, &now);
    if same && rustix::fs::unlinkat(parent, &transit, AtFlags::empty()).is_ok() {
        return Ok(());
    }
    let cause = if same { "cannot remove it" } else { REPLACED };
    rename_new(parent, &transit, name)
        .with_context(|| format!("{cause}, and what was there is now named {}", transit.display()))?;
    bail!(cause)
}
