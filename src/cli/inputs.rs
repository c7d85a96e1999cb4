//! The arguments that say which files are read, and how.

use std::ffi::OsStr;
use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::Context;

use super::tell;
use crate::scan::{Excludes, WalkOptions, parse_size};
use crate::signature::decode;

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
        for warning in Excludes::warnings("--exclude", &self.excludes) {
            tell(format_args!("warning: {warning}"));
        }
        Ok(WalkOptions {
            excludes: Excludes::new(&self.excludes).context("--exclude")?,
            follow_links: self.follow_links,
            same_filesystem: self.same_filesystem,
        })
    }
}

/// The paths in a file, separated by NULs or by line breaks of either kind.
pub fn listed_paths(list: &Path) -> io::Result<Vec<PathBuf>> {
    let mut bytes = Vec::new();
    match list.as_os_str() == STDIN {
        true => io::stdin().read_to_end(&mut bytes)?,
        false => std::fs::File::open(list)?.read_to_end(&mut bytes)?,
    };
    // Without a mark, UTF-16 cannot be told from short names between NULs.
    let is_marked =
        [&b"\xef\xbb\xbf"[..], b"\xff\xfe", b"\xfe\xff"].iter().any(|mark| bytes.starts_with(mark));
    let bytes = if is_marked { decode::bytes(&bytes) } else { bytes.as_slice().into() };
    let separator = if bytes.contains(&0) { 0 } else { b'\n' };
    let path = |name: &[u8]| PathBuf::from(OsStr::from_bytes(name));
    // A name may really end in a carriage return, and must not escape the scan by that.
    let named = |name: &[u8]| match name.strip_suffix(b"\r") {
        Some(trimmed) if separator != 0 && path(name).symlink_metadata().is_err() => path(trimmed),
        _ => path(name),
    };
    Ok(bytes
        .split(|&byte| byte == separator)
        .map(named)
        .filter(|path| !path.as_os_str().is_empty())
        .collect())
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
