//! What has been edited in the config file since the daemon started.

use std::collections::BTreeSet;

use toml::{Table, Value};

use super::Config;
use super::read::ConfigError;

/// The keys that say which signatures are loaded. A reload applies them, and no others.
const RELOADED: [&str; 7] =
    ["signatures", "feed", "feed_dir", "detect_pua", "defines", "strict", "max_signature_age"];

impl Config {
    /// The file as it is now, unless it was a pipe or is gone.
    pub fn read_again(&self) -> Result<Option<Self>, ConfigError> {
        let Some(file) = self.file.as_deref().filter(|file| file.is_file()) else { return Ok(None) };
        let signature_flags = self.signature_flags.clone();
        Ok(Some(Self { signature_flags, cache_dir: self.cache_dir.clone(), ..Self::read(Some(file))? }))
    }

    /// The keys that `edited` sets otherwise, and that only a restart applies.
    pub fn needs_restart_for(&self, edited: &Self) -> Vec<String> {
        let mut keys = differing_keys(&self.written, &edited.written);
        keys.retain(|key| !RELOADED.contains(&key.split('.').next().unwrap_or_default()));
        keys
    }
}

fn differing_keys(old: &Table, new: &Table) -> Vec<String> {
    let (empty, mut differing) = (Value::Table(Table::new()), Vec::new());
    for key in old.keys().chain(new.keys()).collect::<BTreeSet<_>>() {
        match (old.get(key).unwrap_or(&empty), new.get(key).unwrap_or(&empty)) {
            (Value::Table(old), Value::Table(new)) => {
                differing.extend(differing_keys(old, new).iter().map(|inner| format!("{key}.{inner}")));
            }
            (old, new) if old != new => differing.push(key.clone()),
            _ => {}
        }
    }
    differing
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn added_changed_and_removed_keys_are_named_in_full() {
        let config = |text: &str| Config { written: text.parse().unwrap(), ..Config::default() };
        let old = config("threads = 1\nwatch = ['a']\n[limits]\n[clients]\nmax_connections = 1");
        let new =
            config("watch = ['a'] # same\nsignatures = 'b'\ndefines.a = 1\nclamd.incomplete.limit = 'ok'");
        assert_eq!(
            old.needs_restart_for(&new),
            ["clamd.incomplete.limit", "clients.max_connections", "threads"]
        );
    }
}
