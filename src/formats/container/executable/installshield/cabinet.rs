//! InstallShield's cabinets, which start with `ISc(`.
//!
//! The catalogue is usually in another file. Without it the chunks are decoded all the same, and a file ends
//! with a chunk that is not full.

use std::io;

use super::catalogue::{Catalogue, FIRST_FILE};
use super::chunks::Chunks;
use crate::formats::container::cursor::Cursor;
use crate::formats::container::pieces::pieces;
use crate::formats::container::{Fault, Member, Visited, Visitor};
use crate::object::Source;
use crate::object::fields::le;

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
