//! The project's `signatures/`, embedded by the build script.

use std::path::PathBuf;

use super::scramble;

/// The source that stands for the built-in set, for loading it beside others.
pub const BUILTIN: &str = "builtin:";

pub(super) fn is_among(sources: &[PathBuf]) -> bool {
    sources.is_empty() || sources.iter().any(|source| source.as_os_str() == BUILTIN)
}

const SCRAMBLED: &[(&str, &[u8])] = include!(concat!(env!("OUT_DIR"), "/builtin.rs"));

/// Each file's name in messages, and its content.
pub(super) fn files() -> impl Iterator<Item = (String, Vec<u8>)> {
    SCRAMBLED.iter().map(|(name, bytes)| (format!("<built-in>/{name}"), scramble::toggle(bytes)))
}
