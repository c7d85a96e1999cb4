//! Reading files. Nothing is mapped, since truncation would kill the process.

use std::fs::File;
use std::io::{self, Read};
use std::sync::Arc;

use crate::object::Source;
use crate::os::holes;
use crate::scan::Scanner;

/// Reads a file to its real end, without moving its position.
pub struct FileReader<'a> {
    file: &'a File,
    position: u64,
    stated_size: u64,
    ended: bool,
}

impl<'a> FileReader<'a> {
    pub fn new(file: &'a File, position: u64, stated_size: u64) -> Self {
        Self { file, position, stated_size, ended: false }
    }
}

impl Read for FileReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.ended {
            return Ok(0);
        }
        let count = holes::read_at(self.file, buffer, self.position)?;
        self.position += count as u64;
        // A short read that stops at the stated size has met the end, which saves asking again.
        self.ended = count < buffer.len() && self.position == self.stated_size;
        Ok(count)
    }
}

/// The first `size` bytes of a file.
pub struct FileSource<'a> {
    pub scanner: &'a Scanner,
    pub file: &'a File,
    pub size: u64,
}

impl Source for FileSource<'_> {
    fn size(&self) -> u64 {
        self.size
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        if self.scanner.is_cancelled() {
            return Err(stopped());
        }
        let count = available(self.size, offset, buffer);
        match FileReader::new(self.file, offset, u64::MAX).read_exact(&mut buffer[..count]) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                Err(io::Error::other("the file was truncated while it was being scanned"))
            }
            result => result.map(|()| count),
        }
    }
}

/// The same, for work that outlives the scan of the file.
pub struct OwnedFileSource {
    pub scanner: Scanner,
    pub file: Arc<File>,
    pub size: u64,
}

impl Source for OwnedFileSource {
    fn size(&self) -> u64 {
        self.size
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        FileSource { scanner: &self.scanner, file: &self.file, size: self.size }.read_at(offset, buffer)
    }
}

/// How much of `buffer` an object of `size` bytes can fill from `offset`.
pub fn available(size: u64, offset: u64, buffer: &[u8]) -> usize {
    size.saturating_sub(offset).min(buffer.len() as u64) as usize
}

/// The error that unwinds a reader when the cause is recorded elsewhere.
pub fn stopped() -> io::Error {
    io::Error::other("the scan was stopped")
}
