//! Holds decoded content against its checksum.

use std::io::{self, Read};

use crate::formats::container::Fault;

/// `content`, which ends in an error unless `is_right` accepts its CRC-32.
pub fn crc32_checked(content: impl Read, is_right: impl Fn(u32) -> bool) -> impl Read {
    Checked { content, hasher: crc32fast::Hasher::new(), is_right }
}

struct Checked<R, F> {
    content: R,
    hasher: crc32fast::Hasher,
    is_right: F,
}

impl<R: Read, F: Fn(u32) -> bool> Read for Checked<R, F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.content.read(buffer)?;
        self.hasher.update(&buffer[..count]);
        if count == 0 && !buffer.is_empty() && !(self.is_right)(self.hasher.clone().finalize()) {
            return Err(Fault::damaged("its checksum is wrong").into());
        }
        Ok(count)
    }
}
