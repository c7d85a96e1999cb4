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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::container::testing::{Collected, TEXT, mutations};
    use crate::object::Kind;

    #[test]
    fn both_widths_of_table_are_read() {
        let narrow = [0xcafe_babe, 1, 7, 3, 28, 1000, 0].map(u32::to_be_bytes).concat();
        let wide = [0xcafe_babf, 1, 7, 3, 0, 40, 0, 1000, 0, 0].map(u32::to_be_bytes).concat();
        for table in [narrow, wide] {
            Collected::of(Kind::MachOUniversal, &[&table, TEXT].concat()).assert_holds(&[TEXT]);
            assert_eq!(Collected::of(Kind::MachOUniversal, &table).faults, [Fault::truncated()]);
            mutations(&table, 100, |bytes| drop(Collected::of(Kind::MachOUniversal, bytes)));
        }
    }
}
