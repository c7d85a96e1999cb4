//! Mach-O files for several processors.

use std::io::Read;

use super::ahead::Exact;
use super::cursor::Cursor;
use super::{Fault, Member, Visitor};
use crate::object::Source;
use crate::object::fields::be;

pub(super) fn unpack(source: &dyn Source, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let mut table = Cursor::new(source, 0);
    // The magic number's last bit says whether offsets and sizes have 64 bits.
    let (word, entry_size) = if be(&table.bytes_of(4)?, 0, 4) & 1 == 1 { (8, 32) } else { (4, 20) };
    for number in 1..=be(&table.bytes_of(4)?, 0, 4) {
        let entry = table.bytes_of(entry_size)?;
        let (offset, size) = (be(&entry, 8, word), be(&entry, 8 + word as u64, word));
        // Nothing stops the parts from overlapping.
        let member = Member { verbatim: false, ..Member::stored(format!("<architecture {number}>"), size) };
        visitor.member(&member, &mut Exact(Cursor::new(source, offset).take(size)))?;
    }
    Ok(())
}
