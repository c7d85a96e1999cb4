//! The arguments that say which files are read, and how.

use anyhow::Context;

use crate::scan::{Excludes, WalkOptions, parse_size};

/// The path that stands for standard input.
pub const STDIN: &str = "-";
const MAX_CHUNK_BYTES: u64 = 1 << 30;

#[derive(clap::Args)]
pub struct WalkArgs {
    /// Skip files and directories whose name or path matches this glob; may repeat
    #[arg(long = "exclude", value_name = "GLOB")]
    excludes: Vec<String>,
    /// Follow symbolic links met in directories; those named as a PATH are always followed
    #[arg(long, short = 'L', alias = "follow-symlinks")]
    follow_links: bool,
    /// Skip directories that are on another file system than their PATH
    #[arg(long, short = 'x', alias = "one-file-system")]
    same_filesystem: bool,
}

impl WalkArgs {
    pub fn options(&self) -> anyhow::Result<WalkOptions> {
        Ok(WalkOptions {
            excludes: Excludes::new(&self.excludes).context("--exclude")?,
            follow_links: self.follow_links,
            same_filesystem: self.same_filesystem,
        })
    }
}

pub fn parse_chunk_size(text: &str) -> Result<usize, String> {
    match parse_size(text)? {
        bytes @ 1..=MAX_CHUNK_BYTES => Ok(bytes as usize),
        _ => Err(format!("give from 1 byte to {}", size(MAX_CHUNK_BYTES))),
    }
}

/// A size as a user would type it.
pub fn size(bytes: u64) -> String {
    let units = [(40, "TiB"), (30, "GiB"), (20, "MiB"), (10, "KiB")];
    let unit = units.into_iter().find(|&(shift, _)| bytes != 0 && bytes.trailing_zeros() >= shift);
    unit.map_or(bytes.to_string(), |(shift, unit)| format!("{}{unit}", bytes >> shift))
}
