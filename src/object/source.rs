//! Random access to an object after its pass.

use std::io;
use std::ops::Range;

/// An object's bytes, at any offset: a file, a buffer, or what a stream's spool retained.
pub trait Source {
    /// How many bytes the object has.
    fn size(&self) -> u64;

    /// Fills `buffer` from `offset`, stopping short only at the object's end.
    /// Bytes that exist but cannot be had (not retained, truncated since) are an error.
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize>;

    /// Reads bytes that may not all be used. The caller gives those that are to [`Self::mark_used`].
    fn read_ahead(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        self.read_at(offset, buffer)
    }

    /// Takes note of bytes that were read ahead and have now been used.
    fn mark_used(&self, _range: Range<u64>) {}

    /// The whole object, if it is in memory already.
    fn as_slice(&self) -> Option<&[u8]> {
        None
    }
}

impl Source for &[u8] {
    fn size(&self) -> u64 {
        self.len() as u64
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        let rest = usize::try_from(offset).ok().and_then(|at| self.get(at..)).unwrap_or_default();
        let count = rest.len().min(buffer.len());
        buffer[..count].copy_from_slice(&rest[..count]);
        Ok(count)
    }

    fn as_slice(&self) -> Option<&[u8]> {
        Some(self)
    }
}

/// Reads up to `length` bytes from `offset`.
pub fn read_range(source: &dyn Source, offset: u64, length: usize) -> io::Result<Vec<u8>> {
    let available = source.size().saturating_sub(offset).min(length as u64);
    let mut bytes = vec![0; available as usize];
    let count = source.read_at(offset, &mut bytes)?;
    bytes.truncate(count);
    Ok(bytes)
}
