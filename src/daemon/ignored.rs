//! What is never scanned: the excluded, and the daemon's own files.

use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::ensure;

use super::service::Service;
use crate::scan::Excludes;
use crate::signature::escape_path;
use crate::state::State;

pub struct Ignored {
    service: Arc<Service>,
    excludes: Excludes,
    /// The quarantine, the cache, the state, the log and the signatures, which hold their own patterns.
    own: Vec<PathBuf>,
    /// The file that standard error leads to.
    stderr: Option<(u64, u64)>,
}

impl Ignored {
    pub fn new(service: &Arc<Service>, roots: &[PathBuf], excludes: &[String]) -> anyhow::Result<Self> {
        let config = &service.config;
        let roots: Vec<_> = roots.iter().map(|root| without_links(root)).collect();
        let holds_a_root = |path: &Path| roots.iter().any(|root| root.starts_with(path));
        if let Some(quarantine) = config.quarantine.as_deref().map(without_links) {
            let shown = escape_path(&quarantine);
            ensure!(
                !holds_a_root(&quarantine),
                "the quarantine {shown} holds a watched or guarded root; move it"
            );
        }
        let own = config
            .signatures
            .iter()
            .chain(&config.quarantine)
            .chain(&config.log_file)
            .chain(&config.state_dir);
        let own = own.chain(service.signatures.cache_dir()).map(|path| without_links(path));
        // The state changes with every scan, so its file is left out even if its directory holds a root.
        let store = config.state_dir.as_deref().map(|directory| State::file_in(&without_links(directory)));
        Ok(Self {
            service: service.clone(),
            excludes: Excludes::new(excludes)?,
            own: own.filter(|path| !holds_a_root(path)).chain(store).collect(),
            stderr: rustix::fs::fstat(std::io::stderr()).ok().map(|stat| (stat.st_dev, stat.st_ino)),
        })
    }

    /// Whether this file or directory is left out. Its parents are not tried.
    pub fn matches(&self, path: &Path) -> bool {
        self.own.iter().any(|own| own.as_os_str() == path.as_os_str()) || self.excludes.matches(path)
    }

    /// Whether this is one of the daemon's files that no setting names.
    pub fn is_own(&self, path: &Path, metadata: &Metadata) -> bool {
        self.stderr == Some((metadata.dev(), metadata.ino()))
            || self.service.alerts.quarantine.as_ref().is_some_and(|quarantine| quarantine.is_moving(path))
    }
}

/// The path as walks and events will give it, even if its end does not exist yet.
fn without_links(path: &Path) -> PathBuf {
    let resolved = path.ancestors().find_map(|above| {
        Some(above.canonicalize().ok()?.join(path.strip_prefix(above).ok()?).components().collect())
    });
    resolved.unwrap_or_else(|| path.to_owned())
}
