//! A compressed file in a cabinet is a row of chunks, each deflated alone and preceded by its length.

use std::io::{self, BufRead, Read};

use flate2::{Decompress, FlushDecompress};

use crate::formats::container::pieces::pieces;

/// What a chunk expands to at most.
const MAX_CHUNK: usize = 64 << 10;

pub(super) struct Chunks {
    packed: Vec<u8>,
    inflater: Decompress,
}

impl Default for Chunks {
    fn default() -> Self {
        Self { packed: Vec::new(), inflater: Decompress::new(false) }
    }
}

impl Chunks {
    /// Replaces `output` with the next chunk, and says whether there is one.
    pub fn next(&mut self, input: &mut impl Read, output: &mut Vec<u8>) -> io::Result<bool> {
        output.clear();
        let mut length = [0; 2];
        if input.read(&mut length[..1])? == 0 {
            return Ok(false);
        }
        input.read_exact(&mut length[1..])?;
        self.packed.resize(u16::from_le_bytes(length).into(), 0);
        input.read_exact(&mut self.packed)?;
        self.inflater.reset(false);
        output.reserve(MAX_CHUNK + 1);
        // Older versions flush a chunk and do not finish it, so the end of its bytes is its end.
        self.inflater.decompress_vec(&self.packed, output, FlushDecompress::Sync)?;
        let unused = self.packed.len() - self.inflater.total_in() as usize;
        if output.is_empty() || output.len() > MAX_CHUNK || unused > 1 {
            return Err(io::Error::other("a chunk is corrupt"));
        }
        Ok(true)
    }
}

pub(super) fn inflated(mut input: impl Read) -> impl BufRead {
    let mut chunks = Chunks::default();
    pieces(move |output| chunks.next(&mut input, output))
}

pub(super) fn deobfuscated(mut input: impl Read) -> impl BufRead {
    let mut offsets = (0..0x47).cycle();
    pieces(move |output| {
        let result = input.by_ref().take(MAX_CHUNK as u64).read_to_end(output);
        for (byte, offset) in output.iter_mut().zip(&mut offsets) {
            *byte = (*byte ^ 0xd5).rotate_right(2).wrapping_sub(offset);
        }
        Ok(result? > 0)
    })
}
