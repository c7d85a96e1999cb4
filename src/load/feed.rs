//! A source of signatures that `sigsieve update` keeps current.

use std::path::{Path, PathBuf};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Feed {
    /// What its folder is called. It is safe as a file name.
    pub name: String,
    pub location: FeedLocation,
    /// What the download is saved as, unless it is an archive. The ending tells its format.
    pub file_name: String,
    pub sha256: Option<[u8; 32]>,
    /// A bound on the download, and again on what it unpacks to.
    pub max_size: u64,
    /// Globs for the members of an archive to keep. With none, all are kept.
    pub include: Vec<String>,
    pub exclude: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum FeedLocation {
    Url(String),
    Path(PathBuf),
}

impl Feed {
    /// Where its signatures are loaded from. This folder's time is that of the last check that worked.
    pub fn directory(&self, feed_dir: &Path) -> PathBuf {
        feed_dir.join(&self.name)
    }
}
