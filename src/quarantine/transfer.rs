//! Copies a file into or out of its stored form. Each byte is masked, and holes stay holes.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use rustix::fs::{SeekFrom, seek};
use rustix::io::Errno;
use sha2::{Digest, Sha256};

/// Every stored byte is XORed with this, so that nothing runs, opens or detects it.
const MASK: u8 = 0xa5;
const BUFFER_BYTES: usize = 64 << 10;

#[derive(Clone, Copy, PartialEq)]
pub enum Direction {
    In,
    Out,
}

/// The holes in the first `size` bytes, in order. A filesystem that cannot tell has none.
pub fn holes(file: &File, size: u64) -> Vec<Range<u64>> {
    let (mut holes, mut position) = (Vec::new(), 0);
    while let Ok(start) = seek(file, SeekFrom::Hole(position))
        && (position..size).contains(&start)
    {
        position = match seek(file, SeekFrom::Data(start)) {
            Ok(data) if data > start => data.min(size),
            Err(Errno::NXIO) => size,
            _ => break,
        };
        holes.push(start..position);
    }
    holes
}

/// Copies up to `size` bytes into an empty file. Gives how many there were, and the SHA-256 of the plain ones.
pub fn transfer(
    from: &File,
    to: &File,
    size: u64,
    holes: &[Range<u64>],
    direction: Direction,
) -> io::Result<(u64, String)> {
    let (mut buffer, mut digest, mut position) = (vec![0; BUFFER_BYTES], Sha256::new(), 0);
    let mut holes = holes.iter().peekable();
    while position < size {
        while holes.next_if(|hole| hole.end <= position).is_some() {}
        let (is_hole, end) = match holes.peek() {
            Some(hole) if hole.start <= position => (true, hole.end),
            Some(hole) => (false, hole.start),
            None => (false, size),
        };
        let chunk = &mut buffer[..(end.min(size) - position).min(BUFFER_BYTES as u64) as usize];
        let count = if is_hole {
            chunk.fill(0);
            digest.update(&*chunk);
            chunk.len()
        } else {
            let count = from.read_at(chunk, position)?;
            toggle_mask(&mut chunk[..count], direction, &mut digest);
            to.write_all_at(&chunk[..count], position)?;
            count
        };
        if count == 0 {
            break;
        }
        position += count as u64;
    }
    to.set_len(position)?;
    Ok((position, hex::encode(digest.finalize())))
}

fn toggle_mask(chunk: &mut [u8], direction: Direction, digest: &mut Sha256) {
    if direction == Direction::In {
        digest.update(&*chunk);
    }
    chunk.iter_mut().for_each(|byte| *byte ^= MASK);
    if direction == Direction::Out {
        digest.update(&*chunk);
    }
}
