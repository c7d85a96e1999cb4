//! Reads sparse files without having the kernel make pages of zeros for their holes.

use std::fs::File;
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::sync::Mutex;

use rustix::fs::{SeekFrom, seek, tell};
use rustix::io::Errno;

/// A smaller read, or one nearer the start, is not worth the question whether the file is sparse.
const LEAST_READ_BYTES: usize = 64 << 10;
const LEAST_OFFSET: u64 = 1 << 20;

/// Reads as `pread` does.
pub fn read_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
    let length = buffer.len() as u64;
    if buffer.len() >= LEAST_READ_BYTES && offset >= LEAST_OFFSET && hole_bytes(file, offset) >= length {
        buffer.fill(0);
        return Ok(buffer.len());
    }
    file.read_at(buffer, offset)
}

/// How many bytes from `offset` on are known to be a hole.
fn hole_bytes(file: &File, offset: u64) -> u64 {
    // Looking for data moves the file's position, which belongs to the caller and must be put back.
    static SEEKING: Mutex<()> = Mutex::new(());
    let Ok(metadata) = file.metadata() else { return 0 };
    if !metadata.is_file() || metadata.blocks().saturating_mul(512) >= metadata.len() {
        return 0;
    }
    let _seeking = super::thread::lock(&SEEKING);
    let Ok(position) = tell(file) else { return 0 };
    let end = match seek(file, SeekFrom::Data(offset)) {
        Ok(data) => seek(file, SeekFrom::Start(position)).map_or(offset, |_| data),
        Err(Errno::NXIO) => metadata.len(),
        Err(_) => offset,
    };
    end.saturating_sub(offset)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sparse_file_reads_as_it_would_plainly_and_keeps_its_position() {
        const SIZE: usize = (9 << 20) + 17;
        let (file, mut expected) = (tempfile::tempfile().unwrap(), vec![0; SIZE]);
        file.set_len(SIZE as u64).unwrap();
        for at in [5, (2 << 20) - 2, (3 << 20) + (128 << 10) - 4, 6 << 20] {
            file.write_all_at(b"data", at as u64).unwrap();
            expected[at..at + 4].copy_from_slice(b"data");
        }
        seek(&file, SeekFrom::Start(3)).unwrap();
        let (mut read, mut buffer) = (Vec::new(), vec![1; 128 << 10]);
        while let count @ 1.. = read_at(&file, &mut buffer, read.len() as u64).unwrap() {
            read.extend_from_slice(&buffer[..count]);
        }
        assert!(read == expected);
        assert_eq!(tell(&file), Ok(3));
        assert_eq!(hole_bytes(&file, 4 << 20), 2 << 20);
        assert_eq!(hole_bytes(&file, 9 << 20), 17);
    }
}
