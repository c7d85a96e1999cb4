//! The layout of an ELF file, of either width and byte order.

use std::io;

use crate::object::fields::{be, le};
use crate::object::{Layout, Section, Source, read_range};

pub(super) fn layout(source: &dyn Source) -> io::Result<Option<Layout>> {
    let header = read_range(source, 0, 64)?;
    let (word, number) = match header[..] {
        [_, _, _, _, class @ (1 | 2), order, ..] => (4 * u64::from(class), if order == 1 { le } else { be }),
        _ => return Ok(None),
    };
    let address = |bytes: &[u8], at| number(bytes, at, word as usize);
    // After the entry point and two offsets come the flags, and then sizes and counts of two bytes.
    let table = |index: u64, entry_size: u64| {
        let count = number(&header, 32 + 3 * word + 4 * index, 2);
        read_range(source, address(&header, 24 + (1 + index) * word), (count * entry_size) as usize)
    };
    let (entry, segment_size, section_size) = (address(&header, 24), 8 + 6 * word, 16 + 6 * word);
    let entry_point = table(0, segment_size)?.chunks_exact(segment_size as usize).find_map(|segment| {
        let into = entry.checked_sub(address(segment, 2 * word))?;
        (into < address(segment, 5 * word)).then_some(address(segment, word).checked_add(into)?)
    });
    let section =
        |entry: &[u8]| Section { offset: address(entry, 8 + 2 * word), size: address(entry, 8 + 3 * word) };
    let sections = table(1, section_size)?.chunks_exact(section_size as usize).map(section).collect();
    Ok(Some(Layout { entry_point, sections, ..Layout::default() }))
}
