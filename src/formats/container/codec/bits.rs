//! Reads bits, most significant first.

use std::io::{self, Read};

const BUFFER: u64 = 32 << 10;

/// Reading never fails: past the end, or after an error, the bits are zeros. A decoder asks
/// [`Bits::is_past_end`] at each symbol, and [`Bits::check`] for the cause.
pub struct Bits<'a> {
    input: Box<dyn Read + 'a>,
    buffer: Vec<u8>,
    at: usize,
    /// How many bytes came before the buffer.
    passed: u64,
    /// The next `count` bits, at the top.
    held: u64,
    count: u32,
    /// How many zero bits have been made up.
    padding: u64,
    failure: Option<io::Error>,
}

impl<'a> Bits<'a> {
    pub fn new(input: impl Read + 'a) -> Self {
        let input = Box::new(input);
        Self { input, buffer: Vec::new(), at: 0, passed: 0, held: 0, count: 0, padding: 0, failure: None }
    }

    /// The next `count` bits, at most 32.
    #[inline(always)]
    pub fn peek(&mut self, count: u32) -> usize {
        if self.count < count {
            self.refill();
        }
        (self.held >> 32 >> (32 - count)) as usize
    }

    /// Passes bits that have been peeked at.
    #[inline(always)]
    pub fn consume(&mut self, count: u32) {
        self.held <<= count;
        self.count -= count;
    }

    #[inline(always)]
    pub fn read(&mut self, count: u32) -> usize {
        let value = self.peek(count);
        self.consume(count);
        value
    }

    pub fn flag(&mut self) -> bool {
        self.read(1) == 1
    }

    pub fn byte(&mut self) -> u8 {
        self.read(8) as u8
    }

    /// Moves to the next whole byte.
    pub fn align(&mut self) {
        self.consume(self.count % 8);
    }

    /// How many bits have been read.
    #[inline(always)]
    pub fn position(&self) -> u64 {
        8 * (self.passed + self.at as u64) + self.padding - u64::from(self.count)
    }

    /// Whether the input has `count` more bits, at most 32.
    pub fn has(&mut self, count: u32) -> bool {
        self.peek(count);
        u64::from(self.count) >= self.padding + u64::from(count)
    }

    #[inline(always)]
    pub fn is_past_end(&self) -> bool {
        self.padding > u64::from(self.count)
    }

    /// Fails if bits have been read that the input did not have.
    pub fn check(&mut self) -> io::Result<()> {
        if !self.is_past_end() {
            return Ok(());
        }
        Err(self.failure.take().unwrap_or_else(|| io::ErrorKind::UnexpectedEof.into()))
    }

    #[inline]
    fn refill(&mut self) {
        let Some(word) = self.buffer[self.at..].first_chunk() else { return self.refill_bytewise() };
        self.held |= u64::from_be_bytes(*word) >> self.count;
        self.at += (63 - self.count as usize) / 8;
        self.count |= 56;
    }

    #[cold]
    fn refill_bytewise(&mut self) {
        while self.count < 56 {
            if self.at == self.buffer.len() && self.padding == 0 && self.failure.is_none() {
                self.passed += std::mem::take(&mut self.at) as u64;
                self.buffer.clear();
                self.failure = self.input.by_ref().take(BUFFER).read_to_end(&mut self.buffer).err();
            }
            match self.buffer.get(self.at) {
                Some(&byte) => {
                    self.held |= u64::from(byte) << (56 - self.count);
                    self.at += 1;
                }
                None => self.padding += 8,
            }
            self.count += 8;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bits_come_in_order_across_buffers() {
        let mut random = fastrand::Rng::with_seed(1);
        let bytes: Vec<u8> = (0..BUFFER + 100).map(|_| random.u8(..)).collect();
        let (mut bits, mut at) = (Bits::new(&bytes[..]), 0);
        while bits.has(32) {
            let count = random.usize(..=32);
            let bit = |index: usize| usize::from(bytes[index / 8] >> (7 - index % 8) & 1);
            assert_eq!(bits.read(count as u32), (at..at + count).fold(0, |all, index| all << 1 | bit(index)));
            at += count;
            assert_eq!(bits.position(), at as u64);
        }
        assert!(bits.check().is_ok());
        bits.read(32);
        assert_eq!(bits.check().unwrap_err().kind(), io::ErrorKind::UnexpectedEof);
    }
}
