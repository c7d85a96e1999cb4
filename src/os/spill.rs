//! Bytes that are only appended to and then read once, kept on disk when they are many.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use rustix::process::{Resource, getrlimit};

/// This much gathers in memory before it is written out.
const BUFFER_BYTES: usize = 1 << 20;

/// Without a directory, or once writing there fails, the rest stays in memory.
#[derive(Default)]
pub struct Spill {
    directory: Option<PathBuf>,
    /// An unlinked file, and how many bytes it holds.
    written: Option<(File, u64)>,
    buffered: Vec<u8>,
}

impl Spill {
    pub fn new(directory: Option<&Path>) -> Self {
        Self { directory: directory.map(Path::to_owned), ..Self::default() }
    }

    pub fn len(&self) -> u64 {
        self.on_disk() + self.buffered.len() as u64
    }

    fn on_disk(&self) -> u64 {
        self.written.as_ref().map_or(0, |(_, length)| *length)
    }

    pub fn push(&mut self, bytes: &[u8]) {
        for piece in bytes.chunks(BUFFER_BYTES) {
            self.buffered.extend_from_slice(piece);
            if self.buffered.len() >= BUFFER_BYTES && self.directory.is_some() && self.flush().is_err() {
                self.directory = None;
            }
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        // Writing past `ulimit -f` raises a signal that would end the process.
        if getrlimit(Resource::Fsize).current.is_some_and(|limit| self.len() > limit) {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        let (file, length) = match (&mut self.written, &self.directory) {
            (Some(written), _) => written,
            (unopened, Some(directory)) => unopened.insert((tempfile::tempfile_in(directory)?, 0)),
            (None, None) => return Ok(()),
        };
        file.write_all_at(&self.buffered, *length)?;
        *length += self.buffered.len() as u64;
        self.buffered.clear();
        Ok(())
    }

    pub fn write_to(&self, output: &mut dyn Write) -> io::Result<()> {
        if let Some((file, length)) = &self.written {
            let mut buffer = vec![0; BUFFER_BYTES / 4];
            for offset in (0..*length).step_by(buffer.len()) {
                let count = (length - offset).min(buffer.len() as u64) as usize;
                file.read_exact_at(&mut buffer[..count], offset)?;
                output.write_all(&buffer[..count])?;
            }
        }
        output.write_all(&self.buffered)
    }

    pub fn into_bytes(self) -> io::Result<Vec<u8>> {
        if self.written.is_none() {
            return Ok(self.buffered);
        }
        let mut bytes = Vec::with_capacity(self.len() as usize);
        self.write_to(&mut bytes).map(|()| bytes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bytes_come_back_from_disk_from_memory_and_when_the_directory_is_missing() {
        let folder = tempfile::tempdir().unwrap();
        let bytes: Vec<_> = (0..3 * BUFFER_BYTES + 5).map(|index| (index % 251) as u8).collect();
        let missing = folder.path().join("missing");
        for (directory, is_on_disk) in [(Some(folder.path()), true), (None, false), (Some(&*missing), false)]
        {
            let mut spill = Spill::new(directory);
            bytes.chunks(70_001).for_each(|piece| spill.push(piece));
            assert_eq!((spill.len(), spill.on_disk() > 0), (bytes.len() as u64, is_on_disk));
            assert!(spill.into_bytes().unwrap() == bytes);
        }
    }
}
