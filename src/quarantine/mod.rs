//! Infected files, kept inert and private until they are restored or deleted.
//!
//! An entry is `ID.data` and `ID.json`. The record is written last and removed first, and the
//! other copy of a file goes only once this one is on disk. So wherever the process is killed,
//! the file is whole in at least one place, and every listed entry is whole.

mod capture;
mod record;
mod restore;

use std::fs::{self, DirBuilder, File};
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{DirBuilderExt, FileExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
pub use capture::{Captured, Scanned};
pub use record::Record;
use rustix::fs::FlockOperation;
use sha2::{Digest, Sha256};

use crate::signature::{escape, escape_path};

/// Starts the name that a file has for a moment, on its way into or out of quarantine.
const TRANSIT_PREFIX: &str = ".sigsieve-";
/// Every stored byte is XORed with this, so that nothing runs, opens or detects it.
const MASK: u8 = 0xa5;
const ID_DIGITS: usize = 16;

/// A quarantine directory.
pub struct Quarantine {
    directory: PathBuf,
}

impl Quarantine {
    /// Opens a directory that exists.
    pub fn open(directory: &Path) -> anyhow::Result<Self> {
        let opened = fs::read_dir(directory).and_then(|_| directory.canonicalize());
        let context = || format!("cannot open the quarantine {}", escape_path(directory));
        Ok(Self { directory: opened.with_context(context)? })
    }

    /// Makes the directory if need be, makes it private, and clears what a killed process left.
    pub fn prepare(directory: &Path) -> anyhow::Result<Self> {
        let context = || format!("cannot use {} as the quarantine", escape_path(directory));
        DirBuilder::new().recursive(true).mode(0o700).create(directory).with_context(context)?;
        let quarantine = Self::open(directory)?;
        quarantine.make_private().with_context(context)?;
        quarantine.clear_unfinished().with_context(context)?;
        Ok(quarantine)
    }

    /// Whether `path` is the passing name of one of the entries. The prefix alone proves nothing.
    pub fn is_moving(&self, path: &Path) -> bool {
        let id = path.file_name().and_then(|name| name.to_str()?.strip_prefix(TRANSIT_PREFIX));
        id.is_some_and(|id| self.record_path(id).is_ok())
    }

    /// Every entry, oldest first, and then an error for each record that cannot be read.
    pub fn list(&self) -> io::Result<Vec<anyhow::Result<Record>>> {
        let mut records: Vec<_> = self.ids("json")?.iter().map(|id| self.record(id)).collect();
        records.sort_by_key(|record| record.as_ref().map(|record| record.time.clone()).map_err(drop));
        Ok(records)
    }

    /// Destroys an entry, even one whose record is damaged.
    pub fn delete(&self, id: &str) -> anyhow::Result<()> {
        let _lock = self.lock(FlockOperation::LockExclusive)?;
        self.record_path(id)?;
        self.remove(id).with_context(|| format!("cannot delete {id}"))
    }

    /// A directory with other things in it, such as a mistaken `/tmp`, keeps its mode.
    fn make_private(&self) -> io::Result<()> {
        rustix::fs::access(&self.directory, rustix::fs::Access::WRITE_OK)?;
        if fs::read_dir(&self.directory)?.next().is_none() {
            // Another user's directory refuses, and each file in it is private regardless.
            let _ = fs::set_permissions(&self.directory, fs::Permissions::from_mode(0o700));
        }
        Ok(())
    }

    fn clear_unfinished(&self) -> io::Result<()> {
        // If another process is at work here, what looks unfinished may be in progress.
        let Ok(_lock) = self.lock(FlockOperation::NonBlockingLockExclusive) else { return Ok(()) };
        for ending in ["data", "draft"] {
            for id in self.ids(ending)? {
                if ending == "draft" || !self.file(&id, "json").try_exists()? {
                    fs::remove_file(self.file(&id, ending))?;
                }
            }
        }
        Ok(())
    }

    /// Captures share the lock. Whatever removes entries takes it alone.
    fn lock(&self, operation: FlockOperation) -> io::Result<File> {
        let directory = File::open(&self.directory)?;
        match rustix::io::retry_on_intr(|| rustix::fs::flock(&directory, operation)) {
            // NFS locks only what is open for writing, which a directory cannot be.
            Ok(()) | Err(rustix::io::Errno::BADF) => Ok(directory),
            Err(error) => Err(error.into()),
        }
    }

    fn ids(&self, ending: &str) -> io::Result<Vec<String>> {
        let mut ids = Vec::new();
        for entry in fs::read_dir(&self.directory)? {
            let name = entry?.file_name();
            let parts = name.to_str().and_then(|name| name.split_once('.'));
            ids.extend(parts.filter(|&(id, rest)| is_id(id) && rest == ending).map(|(id, _)| id.to_owned()));
        }
        Ok(ids)
    }

    fn file(&self, id: &str, ending: &str) -> PathBuf {
        self.directory.join(format!("{id}.{ending}"))
    }

    fn record_path(&self, id: &str) -> anyhow::Result<PathBuf> {
        let path = self.file(id, "json");
        if !is_id(id) || !path.try_exists()? {
            bail!("the quarantine has no entry `{}`; `sigsieve quarantine list` shows the ids", escape(id));
        }
        Ok(path)
    }

    fn record(&self, id: &str) -> anyhow::Result<Record> {
        let path = self.record_path(id)?;
        let record = fs::read(&path).map_err(anyhow::Error::from).and_then(|json| Record::parse(&json));
        record.with_context(|| format!("cannot read {}", escape_path(&path)))
    }

    fn remove(&self, id: &str) -> io::Result<()> {
        for ending in ["json", "draft", "data"] {
            match fs::remove_file(self.file(id, ending)) {
                Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
                _ => {}
            }
        }
        Ok(())
    }

    /// The empty file whose presence says that this content was restored to this path.
    fn pardon(&self, path: &Path, sha256: &str) -> PathBuf {
        let digest = Sha256::new().chain_update(sha256).chain_update(path.as_os_str().as_bytes()).finalize();
        self.file(&hex::encode(digest), "restored")
    }
}

fn is_id(text: &str) -> bool {
    text.len() == ID_DIGITS && text.bytes().all(|byte| byte.is_ascii_hexdigit())
}

fn create_private(path: &Path) -> io::Result<File> {
    File::options().write(true).create_new(true).mode(0o600).open(path)
}

/// Opens the directory that holds `path`, and gives the name in it.
fn open_parent(path: &Path) -> io::Result<(File, &std::ffi::OsStr)> {
    let (parent, name) = path.parent().zip(path.file_name()).ok_or(rustix::io::Errno::INVAL)?;
    Ok((crate::os::files::open_without_links(parent, rustix::fs::OFlags::DIRECTORY)?, name))
}

#[derive(Clone, Copy, PartialEq)]
enum Direction {
    In,
    Out,
}

/// Copies up to `size` bytes, masking or unmasking, and gives the SHA-256 of the plain ones.
fn transfer(from: &File, to: &mut File, size: u64, direction: Direction) -> io::Result<String> {
    let (mut buffer, mut digest, mut copied) = (vec![0; 1 << 16], Sha256::new(), 0);
    loop {
        let wanted = (size - copied).min(buffer.len() as u64) as usize;
        let count = from.read_at(&mut buffer[..wanted], copied)?;
        if count == 0 {
            return Ok(hex::encode(digest.finalize()));
        }
        let chunk = &mut buffer[..count];
        if direction == Direction::In {
            digest.update(&*chunk);
        }
        chunk.iter_mut().for_each(|byte| *byte ^= MASK);
        if direction == Direction::Out {
            digest.update(&*chunk);
        }
        to.write_all(chunk)?;
        copied += count as u64;
    }
}

#[cfg(test)]
mod tests;
