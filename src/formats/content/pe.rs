//! The layout of a PE file, as the loader sees it: sections start and end on aligned offsets.

use std::io;

use super::version_info;
use crate::object::fields::le;
use crate::object::{Layout, Section, Source, read_range};

const SECTOR: u64 = 0x200;
const SECTION_HEADER: u64 = 40;
/// From the `PE` signature to the optional header.
const OPTIONAL: u64 = 24;

/// Which file offset each address has.
pub(super) struct Addresses {
    header_size: u64,
    sections: Vec<(u64, Section)>,
}

impl Addresses {
    pub fn offset_of(&self, address: u64) -> Option<u64> {
        if address < self.header_size {
            return Some(address);
        }
        let inside = |&(start, section): &(u64, Section)| {
            address.checked_sub(start).filter(|&into| into < section.size).map(|into| section.offset + into)
        };
        self.sections.iter().rev().find_map(inside)
    }
}

pub(super) fn layout(source: &dyn Source) -> io::Result<Option<Layout>> {
    let start = le(&read_range(source, 0x3c, 4)?, 0, 4);
    let header = read_range(source, start, 256)?;
    let (count, optional_size) = (le(&header, 6, 2), le(&header, 20, 2));
    if !header.starts_with(b"PE\0\0") || count == 0 {
        return Ok(None);
    }
    let table = read_range(source, start + OPTIONAL + optional_size, (count * SECTION_HEADER) as usize)?;
    let field = |at| le(&header, OPTIONAL + at, 4);
    let (in_memory, headers) = (field(32).max(1), table.as_chunks::<{ SECTION_HEADER as usize }>().0);
    let mut in_file = field(36).max(1);
    // The loader accepts sections that are aligned only to a sector.
    let on_sector_only = |raw: u64| !raw.is_multiple_of(in_file) && raw.is_multiple_of(SECTOR);
    if headers.iter().any(|section| le(section, 16, 4) != 0 && on_sector_only(le(section, 20, 4))) {
        in_file = SECTOR;
    }
    let placed = headers.iter().filter_map(|section| {
        let (offset, size) =
            (le(section, 20, 4) / in_file * in_file, le(section, 16, 4).next_multiple_of(in_file));
        let section_at = Section { offset, size: size.min(source.size().saturating_sub(offset)) };
        (size == 0 || section_at.size > 0).then_some((le(section, 12, 4) / in_memory * in_memory, section_at))
    });
    let mut addresses =
        Addresses { header_size: field(60).next_multiple_of(in_memory), sections: placed.collect() };
    let first_address = addresses.sections.first().map_or(u64::MAX, |&(address, _)| address);
    addresses.header_size = addresses.header_size.min(first_address);
    let resources = field(if le(&header, OPTIONAL, 2) == 0x20b { 128 } else { 112 });
    Ok(Some(Layout {
        entry_point: addresses.offset_of(field(16)),
        sections: addresses.sections.iter().map(|&(_, section)| section).collect(),
        version_info: version_info::keys(source, &addresses, resources)?,
    }))
}
