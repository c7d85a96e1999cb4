//! A stream with bounded look-ahead, for the readers that take their bytes in order.

use std::io::{self, BufRead, Read};

use memchr::memmem::Finder;

use super::{Fault, Member, Visited, Visitor};

pub(super) struct Ahead<'a> {
    inner: &'a mut dyn BufRead,
    /// Bytes that were taken from `inner` to be looked at, and how many of them are used up.
    held: Vec<u8>,
    used: usize,
}

impl<'a> Ahead<'a> {
    pub fn new(inner: &'a mut dyn BufRead) -> Self {
        Self { inner, held: Vec::new(), used: 0 }
    }

    /// At least `count` of the next bytes, or all that are left.
    pub fn peek(&mut self, count: usize) -> io::Result<&[u8]> {
        if self.held.len() - self.used >= count {
            return self.fill_buf();
        }
        self.held.drain(..std::mem::take(&mut self.used));
        if self.held.is_empty() && self.inner.fill_buf()?.len() >= count {
            return self.inner.fill_buf();
        }
        // Twice as much, so that a caller that peeks at every step does not copy at every step.
        self.inner.take((2 * count - self.held.len()) as u64).read_to_end(&mut self.held)?;
        Ok(&self.held)
    }

    pub fn is_at_end(&mut self) -> io::Result<bool> {
        Ok(self.fill_buf()?.is_empty())
    }

    pub fn array<const N: usize>(&mut self) -> io::Result<[u8; N]> {
        let mut bytes = [0; N];
        self.read_exact(&mut bytes).map(|()| bytes)
    }

    /// The next `length` bytes, of which only the first [`MAX_FIELD`] are kept.
    pub fn field(&mut self, length: u64) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; length.min(MAX_FIELD) as usize];
        self.read_exact(&mut bytes)?;
        self.skip(length - bytes.len() as u64).map(|()| bytes)
    }

    /// The next `length` bytes. Memory is taken as they come, since the length may be a lie.
    pub fn bytes_of(&mut self, length: u64) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        Exact(self.take(length)).read_to_end(&mut bytes).map(|_| bytes)
    }

    pub fn skip(&mut self, mut count: u64) -> io::Result<()> {
        while count > 0 {
            let step = count.min(self.fill_buf()?.len() as u64);
            if step == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            self.consume(step as usize);
            count -= step;
        }
        Ok(())
    }

    pub fn skip_while(&mut self, is_skipped: impl Fn(u8) -> bool) -> io::Result<()> {
        loop {
            let count = self.fill_buf()?.iter().take_while(|&&byte| is_skipped(byte)).count();
            if count == 0 {
                return Ok(());
            }
            self.consume(count);
        }
    }

    /// Skips to where `needle` next starts, or to the end. Says whether it was found.
    pub fn skip_to(&mut self, needle: &Finder<'_>) -> io::Result<bool> {
        let length = needle.needle().len();
        loop {
            let bytes = self.peek(length)?;
            let (found, is_last) = (needle.find(bytes), bytes.len() < length);
            let count = found.unwrap_or(if is_last { bytes.len() } else { bytes.len() + 1 - length });
            self.consume(count);
            if found.is_some() || is_last {
                return Ok(found.is_some());
            }
        }
    }

    /// Hands over the next `size` bytes as a member, and passes them whatever the visitor reads.
    pub fn visit(&mut self, visitor: &mut dyn Visitor, member: &Member, size: u64) -> Result<(), Fault> {
        let mut content = Exact(self.take(size));
        visitor.member(member, &mut content)?;
        let left = content.0.limit();
        // If the member is cut short, that has been recorded against it.
        self.skip(left).map_err(|_| Fault::Stop)
    }

    /// Hands over whatever follows a container's end, apart from padding.
    pub fn visit_rest(&mut self, visitor: &mut dyn Visitor) -> Result<(), Fault> {
        if !visitor.takes_trailing_data() {
            return Ok(());
        }
        self.skip_while(|byte| byte == 0)?;
        if !self.is_at_end()? {
            let _: Visited = visitor.member(&Member::encoded("<trailing data>"), self)?;
        }
        Ok(())
    }
}

/// The most that is kept of a name, a line or a header.
pub(super) const MAX_FIELD: u64 = 64 << 10;

impl BufRead for Ahead<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.used < self.held.len() { Ok(&self.held[self.used..]) } else { self.inner.fill_buf() }
    }

    fn consume(&mut self, count: usize) {
        if self.used < self.held.len() { self.used += count } else { self.inner.consume(count) }
    }
}

impl Read for Ahead<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(buffer)?;
        self.consume(count);
        Ok(count)
    }
}

/// A known number of bytes. Fewer is an error.
pub(super) struct Exact<R>(pub io::Take<R>);

impl<R: Read> Read for Exact<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.0.read(buffer)? {
            0 if self.0.limit() > 0 && !buffer.is_empty() => Err(io::ErrorKind::UnexpectedEof.into()),
            count => Ok(count),
        }
    }
}
