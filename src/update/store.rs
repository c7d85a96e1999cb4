//! The folder of feeds.
//!
//! `NAME` is a link to `.versions/NAME.RANDOM/files`, and `state.json` lies beside that. Replacing the
//! link therefore changes a feed's files and its state together.

use std::fs::{self, File, Permissions, TryLockError};
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use anyhow::{Context, bail};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use tempfile::TempDir;

use super::bytes::digest_of_file;
use super::download::Validators;
use crate::load::Feed;
use crate::signature::escape_path;

const VERSIONS: &str = ".versions";
const FILES: &str = "files";
const STATE: &str = "state.json";

/// What is remembered of the copy in use.
#[derive(Serialize, Deserialize)]
pub(super) struct State {
    /// A digest of the feed's table, whose URL may hold a key.
    pub definition: String,
    pub validators: Validators,
    /// What [`digest_of_tree`] gave for its files.
    pub content: String,
}

/// The folder, locked against other updates.
pub struct Store {
    root: PathBuf,
    _lock: File,
}

/// A new copy. It is removed unless it is installed.
pub(super) struct Staged(TempDir);

impl Staged {
    pub fn files(&self) -> PathBuf {
        self.0.path().join(FILES)
    }

    pub fn scratch_file(&self) -> io::Result<File> {
        tempfile::tempfile_in(self.0.path())
    }
}

impl Store {
    pub fn open(root: &Path) -> anyhow::Result<Self> {
        let unwritable =
            || format!("cannot write to {}; run this as its owner, or set `feed_dir`", escape_path(root));
        fs::create_dir_all(root.join(VERSIONS)).with_context(unwritable)?;
        // Whoever could open the lock could hold it, and so stop the updates.
        let lock = File::options().append(true).create(true).mode(0o600).open(root.join(".lock"));
        let lock = lock.with_context(unwritable)?;
        match lock.try_lock() {
            Err(TryLockError::WouldBlock) => bail!("another update is at work in {}", escape_path(root)),
            locked => locked?,
        }
        let store = Self { root: root.to_owned(), _lock: lock };
        store.remove_unused_versions()?;
        Ok(store)
    }

    pub(super) fn directory(&self, feed: &Feed) -> PathBuf {
        feed.directory(&self.root)
    }

    fn state_file(&self, feed: &Feed) -> PathBuf {
        self.directory(feed).join("..").join(STATE)
    }

    /// The state of the copy in use, unless its files have been changed since.
    pub(super) fn intact_state(&self, feed: &Feed) -> Option<State> {
        let state: State = serde_json::from_slice(&fs::read(self.state_file(feed)).ok()?).ok()?;
        (digest_of_tree(&self.directory(feed)).ok()? == state.content).then_some(state)
    }

    pub(super) fn replace_state(&self, feed: &Feed, state: &State) -> anyhow::Result<()> {
        // A torn state does not parse, and then costs only one more download.
        Ok(fs::write(self.state_file(feed), serde_json::to_vec(state)?)?)
    }

    pub(super) fn mark_checked(&self, feed: &Feed) -> anyhow::Result<()> {
        Ok(File::open(self.directory(feed))?.set_modified(SystemTime::now())?)
    }

    pub(super) fn stage(&self, feed: &Feed) -> anyhow::Result<Staged> {
        let place = self.directory(feed);
        if place.exists() && !place.is_symlink() {
            bail!("{} was not made by an update; move it away, or rename the feed", escape_path(&place));
        }
        let folder = tempfile::Builder::new()
            .prefix(&format!("{}.", feed.name))
            .permissions(Permissions::from_mode(0o755))
            .tempdir_in(self.root.join(VERSIONS))?;
        fs::create_dir(folder.path().join(FILES))?;
        Ok(Staged(folder))
    }

    pub(super) fn install(&self, feed: &Feed, staged: Staged, state: &State) -> anyhow::Result<()> {
        File::create(staged.0.path().join(STATE))?.write_all(&serde_json::to_vec(state)?)?;
        for entry in walkdir::WalkDir::new(staged.0.path()) {
            File::open(entry?.path())?.sync_all()?;
        }
        let version = Path::new(VERSIONS).join(staged.0.path().file_name().unwrap_or_default());
        let link = staged.0.path().join("link");
        symlink(version.join(FILES), &link)?;
        fs::rename(link, self.directory(feed))?;
        let _ = staged.0.keep();
        File::open(&self.root)?.sync_all()?;
        self.remove_unused_versions()
    }

    /// Removes the copies that were replaced, and those of updates that were killed.
    fn remove_unused_versions(&self) -> anyhow::Result<()> {
        let links = self.root.read_dir()?.flatten().filter_map(|entry| entry.path().read_link().ok());
        let used: Vec<_> = links.map(|target| self.root.join(target)).collect();
        for version in self.root.join(VERSIONS).read_dir()? {
            let version = version?.path();
            if !used.contains(&version.join(FILES)) {
                fs::remove_dir_all(&version)
                    .with_context(|| format!("cannot remove {}", escape_path(&version)))?;
            }
        }
        Ok(())
    }

    /// The time of this file is when the server may be asked again.
    fn wait_file(&self, feed: &Feed) -> PathBuf {
        self.root.join(format!(".wait-{}", feed.name))
    }

    pub(super) fn put_off(&self, feed: &Feed, wait: Duration) -> io::Result<()> {
        File::create(self.wait_file(feed))?.set_modified(SystemTime::now() + wait)
    }

    pub(super) fn time_put_off(&self, feed: &Feed) -> Option<Duration> {
        self.wait_file(feed).metadata().ok()?.modified().ok()?.duration_since(SystemTime::now()).ok()
    }
}

/// A digest of the names and contents of the files under `root`.
pub(super) fn digest_of_tree(root: &Path) -> anyhow::Result<String> {
    let mut digest = Sha256::new();
    for entry in walkdir::WalkDir::new(root).sort_by_file_name() {
        let entry = entry?;
        if entry.file_type().is_file() {
            digest.update(entry.path().strip_prefix(root)?.as_os_str().as_bytes());
            digest.update([0]);
            digest.update(digest_of_file(&File::open(entry.path())?)?);
        }
    }
    Ok(hex::encode(digest.finalize()))
}
