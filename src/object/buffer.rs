//! A buffer for the kernel to read files into.

use std::ops::{Deref, DerefMut};

const CACHE_LINE: usize = 64;

/// Bytes that start at a cache line. A large `Vec` starts 16 bytes into a page, and AMD processors
/// copy from the page cache to just that place at a fifth of their speed.
#[derive(Default)]
pub struct ReadBuffer {
    padded: Vec<u8>,
    start: usize,
    length: usize,
}

impl ReadBuffer {
    pub fn new(length: usize) -> Self {
        let padded = vec![0; length + CACHE_LINE];
        Self { start: padded.as_ptr().addr().wrapping_neg() % CACHE_LINE, padded, length }
    }

    /// This buffer if it has that length, and otherwise a new one.
    pub fn with_length(self, length: usize) -> Self {
        if self.length == length { self } else { Self::new(length) }
    }
}

impl Deref for ReadBuffer {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.padded[self.start..][..self.length]
    }
}

impl DerefMut for ReadBuffer {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.padded[self.start..][..self.length]
    }
}
