//! The layout of a PE file, as the loader sees it: sections start and end on aligned offsets.

use std::io;

use super::version_info;
use crate::formats::executable::Reader;
use crate::formats::executable::pe::Pe;
use crate::object::{Layout, Section, Source};

const SECTOR: u64 = 0x200;

/// Which file offset each address has.
struct Addresses {
    header_size: u64,
    sections: Vec<(u64, Section)>,
}

impl Addresses {
    fn new(pe: &Pe, file_size: u64) -> Self {
        let (in_memory, mut in_file) = (pe.section_alignment().max(1), pe.file_alignment().max(1));
        // The loader accepts sections that are aligned only to a sector.
        let on_sector_only = |raw: u64| !raw.is_multiple_of(in_file) && raw.is_multiple_of(SECTOR);
        if pe.sections.iter().any(|header| header.raw_size != 0 && on_sector_only(header.raw_offset)) {
            in_file = SECTOR;
        }
        let placed = pe.sections.iter().filter_map(|header| {
            let (offset, size) =
                (header.raw_offset / in_file * in_file, header.raw_size.next_multiple_of(in_file));
            let section = Section { offset, size: size.min(file_size.saturating_sub(offset)) };
            (size == 0 || section.size > 0)
                .then_some((header.virtual_address / in_memory * in_memory, section))
        });
        let sections: Vec<_> = placed.collect();
        let first_address = sections.first().map_or(u64::MAX, |&(address, _)| address);
        Self { header_size: pe.headers_size().next_multiple_of(in_memory).min(first_address), sections }
    }

    fn offset_of(&self, address: u64) -> Option<u64> {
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
    let reader = Reader::new(source);
    let layout = Pe::read(&reader).filter(|pe| pe.coff(2, 2) > 0).map(|pe| {
        let addresses = Addresses::new(&pe, source.size());
        Layout {
            entry_point: addresses.offset_of(pe.entry_address()),
            sections: addresses.sections.iter().map(|&(_, section)| section).collect(),
            version_info: version_info::keys(&pe, &reader, |address| addresses.offset_of(address)),
        }
    });
    reader.finish(layout)
}
