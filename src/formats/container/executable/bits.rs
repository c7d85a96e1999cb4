//! Bits from a stream, the most significant first.

use std::io::{self, BufRead};

pub(super) struct Bits<R> {
    input: R,
    /// The next bits, at the top.
    word: u64,
    count: u32,
}

impl<R: BufRead> Bits<R> {
    pub fn new(input: R) -> Self {
        Self { input, word: 0, count: 0 }
    }

    /// The next 1 to 32 bits, with zeros for those past the end.
    #[inline]
    pub fn peek(&mut self, count: u32) -> io::Result<u32> {
        if self.count < count {
            self.refill()?;
        }
        Ok((self.word >> (64 - count)) as u32)
    }

    /// Passes bits that were peeked at.
    #[inline]
    pub fn skip(&mut self, count: u32) -> io::Result<()> {
        self.count = self.count.checked_sub(count).ok_or(io::ErrorKind::UnexpectedEof)?;
        self.word <<= count;
        Ok(())
    }

    #[inline]
    pub fn take(&mut self, count: u32) -> io::Result<u32> {
        let bits = self.peek(count)?;
        self.skip(count).map(|()| bits)
    }

    fn refill(&mut self) -> io::Result<()> {
        while self.count <= 56 {
            let bytes = self.input.fill_buf()?;
            let wanted = bytes.len().min((64 - self.count as usize) / 8);
            if wanted == 0 {
                break;
            }
            for &byte in &bytes[..wanted] {
                self.word |= u64::from(byte) << (56 - self.count);
                self.count += 8;
            }
            self.input.consume(wanted);
        }
        Ok(())
    }
}

/// Appends `length` bytes that repeat those from `distance` back. Says whether there are such bytes.
#[inline]
pub(super) fn repeat(output: &mut Vec<u8>, distance: usize, mut length: usize) -> bool {
    let Some(start) = output.len().checked_sub(distance).filter(|_| distance > 0) else { return false };
    while length > 0 {
        let step = length.min(output.len() - start);
        output.extend_from_within(start..start + step);
        length -= step;
    }
    true
}
