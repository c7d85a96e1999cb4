//! How much was loaded and how much was left out.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// Signatures loaded, by kind, and left out, by reason.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Counts {
    /// What was loaded, by kind, such as `yara` or `clamav hash`.
    pub loaded: BTreeMap<String, u64>,
    /// What was left out, by reason.
    pub unsupported: BTreeMap<String, u64>,
    /// What was left out, by kind.
    pub unsupported_kinds: BTreeMap<String, u64>,
    /// How many allow-list entries were loaded.
    pub allowed: u64,
    /// How many errors there were, listed or not.
    pub errors: u64,
    /// How many warnings there were, listed or not.
    pub warnings: u64,
}

impl Counts {
    /// How many signatures were loaded.
    pub fn total_loaded(&self) -> u64 {
        self.loaded.values().sum()
    }

    /// How many signatures were left out.
    pub fn total_unsupported(&self) -> u64 {
        self.unsupported.values().sum()
    }

    /// One line on what was left out, commonest reason first, if anything was.
    pub fn unsupported_summary(&self) -> Option<String> {
        let mut reasons: Vec<_> = self.unsupported.iter().collect();
        reasons.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
        let reasons: Vec<_> = reasons.iter().map(|(reason, count)| format!("{reason}: {count}")).collect();
        let total = self.total_unsupported();
        let noun = if total == 1 { "signature" } else { "signatures" };
        let line = format!("{total} unsupported {noun} left out ({})", reasons.join(", "));
        (!reasons.is_empty()).then(|| crate::signature::escape_message(&line))
    }
}

/// Adds one to `key`, allocating only the first time, since this runs once for each signature.
pub(super) fn increment(counts: &mut BTreeMap<String, u64>, key: &str) {
    match counts.get_mut(key) {
        Some(count) => *count += 1,
        None => drop(counts.insert(key.to_owned(), 1)),
    }
}
