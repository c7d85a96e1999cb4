//! The quarantine directory and the files in it.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use rustix::fs::FlockOperation;
use sha2::{Digest, Sha256};

use super::record::{Record, Xattr};
use super::transfer::{Direction, holes, transfer};
use crate::signature::{escape, escape_path};

/// Starts the name that a file has for a moment, on its way into or out of quarantine.
pub const TRANSIT_PREFIX: &str = ".sigsieve-";
const ID_DIGITS: usize = 16;

pub struct Store {
    pub directory: PathBuf,
}

impl Store {
    /// Captures share the lock. Whatever changes or removes entries takes it alone.
    pub fn lock(&self, operation: FlockOperation) -> io::Result<File> {
        let directory = File::open(&self.directory)?;
        match rustix::io::retry_on_intr(|| rustix::fs::flock(&directory, operation)) {
            // NFS locks only what is open for writing, which a directory cannot be.
            Ok(()) | Err(rustix::io::Errno::BADF) => Ok(directory),
            Err(error) => Err(error.into()),
        }
    }

    pub fn ids(&self, ending: &str) -> io::Result<Vec<String>> {
        let mut ids = Vec::new();
        for entry in fs::read_dir(&self.directory)? {
            let name = entry?.file_name();
            let parts = name.to_str().and_then(|name| name.split_once('.'));
            ids.extend(parts.filter(|&(id, rest)| is_id(id) && rest == ending).map(|(id, _)| id.to_owned()));
        }
        Ok(ids)
    }

    pub fn file(&self, id: &str, ending: &str) -> PathBuf {
        self.directory.join(format!("{id}.{ending}"))
    }

    pub fn record_path(&self, id: &str) -> anyhow::Result<PathBuf> {
        let path = self.file(id, "json");
        if !is_id(id) || !path.try_exists()? {
            bail!("the quarantine has no entry `{}`; `sigsieve quarantine list` shows the ids", escape(id));
        }
        Ok(path)
    }

    pub fn record(&self, id: &str) -> anyhow::Result<Record> {
        let path = self.record_path(id)?;
        let record = fs::read(&path).map_err(anyhow::Error::from).and_then(|json| Record::parse(&json, id));
        record.with_context(|| format!("cannot read {}", escape_path(&path)))
    }

    /// Copies `file` as it is now, and has `record` describe it. Nothing counts until [`Self::commit`].
    pub fn copy_in(&self, file: &File, record: &mut Record) -> anyhow::Result<File> {
        let copy = self.create_afresh(&record.id, "copy").context("cannot write to the quarantine")?;
        let metadata = file.metadata()?;
        record.describe(&metadata, holes(file, metadata.len()));
        record.xattrs = Xattr::read_all(file).context("cannot read its extended attributes")?;
        (record.size, record.sha256) = transfer(file, &copy, metadata.len(), &record.holes, Direction::In)
            .context("cannot copy it to the quarantine")?;
        Ok(copy)
    }

    /// Makes the copy and its record the entry. Between the two renames a new entry is not listed yet, and
    /// an old one is still held, so that it will be copied again.
    pub fn commit(&self, copy: &File, record: &Record) -> io::Result<()> {
        let (id, mut draft) = (&record.id, self.create_afresh(&record.id, "draft")?);
        draft.write_all((serde_json::to_string(record)? + "\n").as_bytes())?;
        copy.sync_all()?;
        draft.sync_all()?;
        fs::rename(self.file(id, "copy"), self.file(id, "data"))?;
        fs::rename(self.file(id, "draft"), self.file(id, "json"))?;
        File::open(&self.directory)?.sync_all()
    }

    fn create_afresh(&self, id: &str, ending: &str) -> io::Result<File> {
        unless_missing(fs::remove_file(self.file(id, ending)))?;
        create_private(&self.file(id, ending))
    }

    pub fn remove(&self, id: &str) -> io::Result<()> {
        let endings = ["json", "draft", "copy", "data"];
        endings.into_iter().try_for_each(|ending| unless_missing(fs::remove_file(self.file(id, ending))))
    }

    /// The empty file whose presence says that this content was restored to this path.
    pub fn restored_marker(&self, path: &Path, sha256: &str) -> PathBuf {
        let digest = Sha256::new().chain_update(sha256).chain_update(path.as_os_str().as_bytes()).finalize();
        self.file(&hex::encode(digest), "restored")
    }
}

fn is_id(text: &str) -> bool {
    text.len() == ID_DIGITS && text.bytes().all(|byte| byte.is_ascii_hexdigit())
}

pub fn unless_missing(result: io::Result<()>) -> io::Result<()> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        result => result,
    }
}

pub fn create_private(path: &Path) -> io::Result<File> {
    File::options().write(true).create_new(true).mode(0o600).open(path)
}

/// Opens the directory that holds `path`, and gives the name in it.
pub fn open_parent(path: &Path) -> io::Result<(File, &OsStr)> {
    let (parent, name) = path.parent().zip(path.file_name()).ok_or(rustix::io::Errno::INVAL)?;
    Ok((crate::os::files::open_without_links(parent, rustix::fs::OFlags::DIRECTORY)?, name))
}
