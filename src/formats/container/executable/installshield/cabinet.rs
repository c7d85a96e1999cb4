//! InstallShield's cabinets, which start with `ISc(`.
//!
//! A compressed file is a row of chunks, each deflated alone and preceded by its length. The catalogue is usually
//! in another file. Without it the chunks are decoded all the same, and a file ends with a chunk that is not full.

use std::io::{self, BufRead, Read};

use flate2::{Decompress, FlushDecompress};

use super::catalogue::Catalogue;
use crate::formats::container::cursor::Cursor;
use crate::formats::container::pieces::pieces;
use crate::formats::container::{Fault, Member, Visited, Visitor};
use crate::object::Source;
use crate::object::fields::le;

/// Where the files of a cabinet without a catalogue start.
pub(super) const FIRST_FILE: u64 = 0x200;
/// What a chunk expands to at most.
const MAX_CHUNK: usize = 64 << 10;
/// Full chunks are a multiple of this, in every version.
const CHUNK_UNIT: usize = 2 << 10;

pub(in crate::formats::container) fn unpack(
    source: &dyn Source,
    visitor: &mut dyn Visitor,
) -> Result<(), Fault> {
    let size = source.size();
    let start = match Catalogue::read(source, 0..size)? {
        None => le(&Cursor::new(source, 0).bytes_of(24)?, 20, 4).max(FIRST_FILE),
        // A header file lists the files of the cabinets beside it, and has none.
        Some(_) if is_header_file(source)? => return Ok(()),
        Some(catalogue) => {
            catalogue.visit(source, 1, 0..size, visitor)?;
            catalogue.end_of_files(1, size).ok_or_else(|| Fault::damaged("none of its files is listed"))?
        }
    };
    unlisted_files(Cursor::new(source, start), visitor)
}

/// Whether the offset of the first file's data is unset or at the end.
fn is_header_file(source: &dyn Source) -> io::Result<bool> {
    let start = le(&Cursor::new(source, 0).bytes_of(24)?, 20, 4);
    Ok(start == 0 || start == source.size())
}

fn unlisted_files(mut cursor: Cursor<'_>, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let without_catalogue =
        |_| Fault::Unsupported("an InstallShield cabinet that needs its .hdr file".into());
    let (mut chunks, mut next) = (Chunks::default(), Vec::new());
    let mut has_next = chunks.next(&mut cursor, &mut next).map_err(without_catalogue)?;
    while has_next {
        let mut file = pieces(|output| {
            std::mem::swap(output, &mut next);
            has_next = chunks.next(&mut cursor, &mut next).map_err(without_catalogue)?;
            // Programs often fill their last chunk, so the start of one counts as a boundary too.
            let is_full = output.len().is_multiple_of(CHUNK_UNIT) && next.len() <= output.len();
            Ok(has_next && is_full && !next.starts_with(b"MZ\x90\0") && !next.starts_with(b"MZP\0"))
        });
        if visitor.member(&Member::named("<unnamed>"), &mut file)? == Visited::Part {
            break;
        }
    }
    Ok(())
}

struct Chunks {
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
    fn next(&mut self, input: &mut impl Read, output: &mut Vec<u8>) -> io::Result<bool> {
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
