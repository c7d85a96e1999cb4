//! The decompressed image of a PE file, read and written by address.

use std::ops::Range;

/// A program as it lies in memory.
pub(super) struct Image {
    pub bytes: Vec<u8>,
    /// The relative virtual address of the first byte.
    pub base: u64,
}

impl Image {
    /// As much of these addresses as the image has.
    pub fn range(&self, address: u64, length: u64) -> Range<usize> {
        let size = self.bytes.len() as u64;
        let start = address.checked_sub(self.base).map_or(size, |start| start.min(size));
        start as usize..start.saturating_add(length).min(size) as usize
    }

    pub fn get(&self, address: u64, length: u64) -> &[u8] {
        &self.bytes[self.range(address, length)]
    }

    /// Writes where there are only zeros. UPX leaves those where it took a table out, and so a forged
    /// table cannot overwrite anything that should be scanned.
    pub fn restore(&mut self, address: u64, bytes: &[u8]) {
        let range = self.range(address, bytes.len() as u64);
        for (place, &byte) in self.bytes[range].iter_mut().zip(bytes) {
            if *place == 0 {
                *place = byte;
            }
        }
    }

    pub fn get_mut(&mut self, address: u64, length: u64) -> &mut [u8] {
        let range = self.range(address, length);
        &mut self.bytes[range]
    }
}
