//! Which signatures a config asks for.

use std::path::{Path, PathBuf};
use std::time::Duration;

use super::Config;
use crate::load::{self, BUILTIN, DEFAULT_MAX_AGE, LoadOptions};

/// Unlike the service's own state, this is for every user to read.
const SYSTEM_FEED_DIR: &str = "/var/lib/sigsieve-feeds";

impl Config {
    /// The sources in `signatures`, or else the built-in set, and then the feeds.
    pub fn load_options(&self) -> LoadOptions {
        let flags = &self.signature_flags;
        let choices = [&flags.sources, &self.signatures];
        let named = choices.into_iter().find(|sources| !sources.is_empty()).cloned();
        let mut defines = self.defines.clone();
        defines.extend(flags.defines.iter().cloned());
        LoadOptions {
            sources: [named.unwrap_or_else(|| vec![BUILTIN.into()]), self.feed_directories()].concat(),
            cache_dir: self.cache_dir.clone().or_else(load::default_cache_dir),
            detect_pua: self.detect_pua || flags.detect_pua,
            defines: defines.into_iter().collect(),
            strict: self.strict || flags.strict,
        }
    }

    pub fn feed_dir(&self) -> PathBuf {
        let own_folder = self.file.as_deref().filter(|file| !file.starts_with("/etc")).and_then(Path::parent);
        let default = own_folder.map_or(SYSTEM_FEED_DIR.into(), |folder| folder.join("feeds"));
        self.feed_dir.clone().unwrap_or(default)
    }

    pub fn feed_directories(&self) -> Vec<PathBuf> {
        self.feed.iter().map(|feed| feed.directory(&self.feed_dir())).collect()
    }

    pub fn max_signature_age(&self) -> Duration {
        self.max_signature_age.unwrap_or(DEFAULT_MAX_AGE)
    }
}
