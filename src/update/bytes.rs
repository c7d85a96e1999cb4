//! Copying and hashing, for downloads and their members alike.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::unix::fs::FileExt;

use anyhow::ensure;
use sha2::{Digest, Sha256};

/// Copies all of `input`, and gives its size. It fails if that is more than `limit`.
pub fn copy_within(input: &mut dyn Read, output: &mut dyn Write, limit: u64) -> anyhow::Result<u64> {
    let size = io::copy(&mut input.take(limit.saturating_add(1)), output)?;
    ensure!(size <= limit, "it is larger than the feed's `max_size`");
    Ok(size)
}

/// The SHA-256 of a whole file, wherever its position is.
pub fn digest_of_file(file: &File) -> io::Result<[u8; 32]> {
    let (mut digest, mut buffer, mut offset) = (Sha256::new(), vec![0; 64 << 10], 0);
    loop {
        match file.read_at(&mut buffer, offset)? {
            0 => return Ok(digest.finalize().into()),
            count => {
                digest.update(&buffer[..count]);
                offset += count as u64;
            }
        }
    }
}
