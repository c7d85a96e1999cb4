//! The layout of an ELF file.

use std::io;

use crate::formats::executable::Reader;
use crate::formats::executable::elf::Elf;
use crate::object::{Layout, Section, Source};

pub(super) fn layout(source: &dyn Source) -> io::Result<Option<Layout>> {
    let reader = Reader::new(source);
    let layout = Elf::read(&reader).map(|elf| {
        let sections = elf
            .sections(&reader)
            .into_iter()
            .map(|header| Section { offset: header.offset, size: header.size });
        Layout {
            entry_point: elf.entry_offset(&elf.segments(&reader)),
            sections: sections.collect(),
            ..Layout::default()
        }
    });
    reader.finish(layout)
}
