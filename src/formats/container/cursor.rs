//! A buffered position in a source, for the readers that need random access.

use std::io::{self, BufRead, Read, Seek, SeekFrom};

use memchr::memmem::Finder;

use crate::object::Source;

/// Reads start small and double, so that a small member costs a small read.
const FIRST_READ: usize = 2 << 10;
const LARGEST_READ: usize = 64 << 10;

pub(super) struct Cursor<'a> {
    source: &'a dyn Source,
    buffer: Vec<u8>,
    /// Where the buffer starts in the source.
    start: u64,
    pub position: u64,
}

impl<'a> Cursor<'a> {
    pub fn new(source: &'a dyn Source, position: u64) -> Self {
        Self { source, buffer: Vec::new(), start: 0, position }
    }

    /// At least `count` of the next bytes, or all that are left.
    pub fn peek(&mut self, count: usize) -> io::Result<&[u8]> {
        let wanted_end = self.position.saturating_add(count as u64).min(self.source.size());
        if self.position >= wanted_end {
            return Ok(&[]);
        }
        if self.position < self.start || wanted_end > self.start + self.buffer.len() as u64 {
            let length = (2 * self.buffer.len()).clamp(FIRST_READ, LARGEST_READ).max(count);
            let mut buffer = std::mem::take(&mut self.buffer);
            buffer.resize(length, 0);
            let filled = self.source.read_ahead(self.position, &mut buffer)?;
            buffer.truncate(filled);
            (self.buffer, self.start) = (buffer, self.position);
        }
        Ok(&self.buffer[(self.position - self.start) as usize..])
    }

    /// The next `count` bytes.
    pub fn bytes_of(&mut self, count: usize) -> io::Result<Vec<u8>> {
        let bytes = self.peek(count)?.get(..count).ok_or(io::ErrorKind::UnexpectedEof)?.to_vec();
        self.consume(count);
        Ok(bytes)
    }

    /// Moves to where `needle` next starts before `end`, and says whether it does.
    pub fn skip_to(&mut self, needle: &Finder<'_>, end: u64) -> io::Result<bool> {
        let length = needle.needle().len();
        while self.position < end {
            let left = usize::try_from(end - self.position).unwrap_or(usize::MAX);
            let bytes = self.peek(length)?;
            let bytes = &bytes[..bytes.len().min(left.saturating_add(length - 1))];
            let (found, Some(passed)) = (needle.find(bytes), (bytes.len() + 1).checked_sub(length)) else {
                break;
            };
            self.consume(found.unwrap_or(passed.max(1)));
            if found.is_some() {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

impl BufRead for Cursor<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.peek(1)
    }

    fn consume(&mut self, count: usize) {
        self.source.mark_used(self.position..self.position + count as u64);
        self.position += count as u64;
    }
}

impl Read for Cursor<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(buffer)?;
        self.consume(count);
        Ok(count)
    }
}

impl Seek for Cursor<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::End(offset) => self.source.size().checked_add_signed(offset),
            SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}
