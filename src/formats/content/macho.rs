//! The layout of a Mach-O file.

use std::io;

use crate::formats::executable::Reader;
use crate::formats::executable::macho::{MachO, THREAD, UNIX_THREAD};
use crate::object::{Layout, Section, Source};

pub(super) fn layout(source: &dyn Source) -> io::Result<Option<Layout>> {
    let reader = Reader::new(source);
    let layout = MachO::read(&reader, 0..source.size()).map(|program| {
        let sections: Vec<_> = program.segments().into_iter().flat_map(|segment| segment.sections).collect();
        let start = program.thread_start(&[THREAD, UNIX_THREAD]);
        let thread_entry = sections.iter().find_map(|section| {
            start?
                .checked_sub(section.address)
                .filter(|&into| into < section.size)?
                .checked_add(section.offset)
        });
        Layout {
            entry_point: program.main().map(|(offset, _)| offset).or(thread_entry),
            sections: sections
                .iter()
                .map(|header| Section { offset: header.offset, size: header.size })
                .collect(),
            ..Layout::default()
        }
    });
    reader.finish(layout)
}
