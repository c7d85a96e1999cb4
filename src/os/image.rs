//! The file behind a compiled image, which worker processes map too.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;

use rustix::fs::SealFlags;

use super::memory_file::in_memory;
use super::stamp::Stamp;

/// An image at the start of a mapped file.
pub struct MappedImage {
    map: memmap2::Mmap,
    length: usize,
}

impl AsRef<[u8]> for MappedImage {
    fn as_ref(&self) -> &[u8] {
        &self.map[..self.length]
    }
}

/// A file that starts with an image, open only for reading.
pub struct ImageFile {
    pub file: File,
    pub length: u64,
    /// The file when it was found to be intact. A sealed copy cannot change, and has none.
    pub stamp: Option<Stamp>,
}

impl ImageFile {
    /// A copy in memory that nobody can change.
    pub fn sealed(image: &[u8]) -> io::Result<Self> {
        let mut file = in_memory(image.len() as u64)?;
        file.write_all(image)?;
        let seals = SealFlags::WRITE | SealFlags::SHRINK | SealFlags::GROW | SealFlags::SEAL;
        rustix::fs::fcntl_add_seals(&file, seals)?;
        Ok(Self { file, length: image.len() as u64, stamp: None })
    }

    /// Never map a scanned file like this: truncation would kill the process.
    pub fn map(&self) -> io::Result<MappedImage> {
        // SAFETY: images are sealed, or else private to their owner and replaced by rename, so sigsieve
        // never changes the mapped bytes. `has_changed` tells whether their owner has.
        let map = unsafe { memmap2::Mmap::map(&self.file) }?;
        if self.length > map.len() as u64 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        Ok(MappedImage { map, length: self.length as usize })
    }

    /// Whether something has written to the file or cut it short.
    pub fn has_changed(&self) -> bool {
        let Some(stamp) = self.stamp else { return false };
        let Ok(metadata) = self.file.metadata() else { return true };
        let now = Stamp::of(&metadata);
        // Renaming a newer image over this one moves its change time, and leaves its bytes alone.
        if metadata.nlink() == 0 { !now.differs_only_in_ctime(stamp) } else { now != stamp }
    }
}
