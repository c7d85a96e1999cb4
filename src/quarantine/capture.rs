//! Takes a file into quarantine. It is copied from the descriptor that was scanned, so it may be
//! on any filesystem, and its name is removed only if that still leads to the same inode.

use std::ffi::{OsStr, OsString};
use std::fs::{File, Metadata};
use std::hash::{BuildHasher, RandomState};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::atomic::Ordering::SeqCst;

use anyhow::{Context, anyhow, ensure};
use rustix::fs::{Access, AtFlags, FlockOperation};

use super::entries::Quarantine;
use super::record::Record;
use super::store::{TRANSIT_PREFIX, open_parent};
use crate::os::files::rename_new;
use crate::os::lease::has_writer;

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
        let _lock = self.store.lock(FlockOperation::LockShared).context("cannot open the quarantine")?;
        let (parent, name) = open_parent(scanned.path).context("cannot open its directory")?;
        ensure!(leads_to(&parent, name, scanned.metadata), REPLACED);
        // Asked first, so that a file that cannot be removed is not copied at every attempt.
        rustix::fs::accessat(&parent, ".", Access::WRITE_OK, AtFlags::EACCESS)
            .context("cannot write to its directory")?;
        let had_writer = has_writer(scanned.file);
        let is_same = still_holds_what_was_found(scanned.metadata, &scanned.file.metadata()?, had_writer);
        ensure!(is_same, "it was rewritten after it was scanned");
        let id = format!("{:016x}", RandomState::new().hash_one(scanned.path));
        let mut record = Record::new(&id, scanned.path, signature);
        let captured = self.store.copy_in(scanned.file, &mut record).and_then(|copy| {
            if self.store.restored_marker(scanned.path, &record.sha256).try_exists()? {
                return Ok(Captured::Restored);
            }
            self.store.commit(&copy, &record).context("cannot write to the quarantine")?;
            self.take_original(&parent, name, scanned, &record, had_writer == Some(false))?;
            Ok(Captured::Stored(id.clone()))
        });
        if !matches!(captured, Ok(Captured::Stored(_))) {
            let _ = self.store.remove(&id);
        }
        captured
    }

    /// A name can be swapped between a check and an unlink. So it is first renamed to one that nobody
    /// can predict, and checked there. No new writer can find it there either.
    fn take_original(
        &self,
        parent: &File,
        name: &OsStr,
        scanned: Scanned<'_>,
        record: &Record,
        was_closed: bool,
    ) -> anyhow::Result<()> {
        ensure!(leads_to(parent, name, scanned.metadata), REPLACED);
        let transit = OsString::from(format!("{TRANSIT_PREFIX}{}", record.id));
        rustix::fs::renameat(parent, name, parent, &transit).context("cannot remove it")?;
        let taken = if !leads_to(parent, &transit, scanned.metadata) {
            Err(anyhow!(REPLACED))
        } else if was_closed && is_final(scanned.file, record) {
            rustix::fs::unlinkat(parent, &transit, AtFlags::empty()).context("cannot remove it")
        } else {
            let held = self.store.hold(record, parent, &transit, scanned.metadata);
            if held.is_ok() && !self.store.settle(&record.id).unwrap_or(false) {
                self.unsettled.store(true, SeqCst);
            }
            held.context("it is open for writing, and cannot be set aside")
        };
        if let Err(cause) = &taken {
            rename_new(parent, &transit, name)
                .with_context(|| format!("{cause}, and what was there is now named {}", transit.display()))?;
        }
        taken
    }
}

/// A file that has grown, or that a writer is filling in place, is taken to hold still what was found.
fn still_holds_what_was_found(before: &Metadata, now: &Metadata, has_writer: Option<bool>) -> bool {
    let touched = (before.mtime(), before.mtime_nsec()) != (now.mtime(), now.mtime_nsec());
    now.len() > before.len() || now.len() == before.len() && (!touched || has_writer == Some(true))
}

/// Whether the copy has all that the file will ever have.
fn is_final(file: &File, record: &Record) -> bool {
    let is_copied = |now: Metadata| {
        (now.len(), now.mtime(), now.mtime_nsec()) == (record.size, record.mtime, record.mtime_nsec)
    };
    has_writer(file) == Some(false) && file.metadata().is_ok_and(is_copied)
}

fn leads_to(parent: &File, name: &OsStr, metadata: &Metadata) -> bool {
    rustix::fs::statat(parent, name, AtFlags::SYMLINK_NOFOLLOW)
        .is_ok_and(|stat| (stat.st_dev, stat.st_ino) == (metadata.dev(), metadata.ino()))
}
