//! The layout of a Mach-O file, of either width and byte order.

use std::io;

use crate::object::fields::{be, le};
use crate::object::{Layout, Section, Source, read_range};

const SEGMENT: u64 = 0x1;
const SEGMENT_64: u64 = 0x19;
const THREADS: [u64; 2] = [0x4, 0x5];
const MAIN: u64 = 0x8000_0028;
/// How many bytes of load commands are read.
const MAX_COMMANDS: u64 = 4 << 20;

pub(super) fn layout(source: &dyn Source) -> io::Result<Option<Layout>> {
    let header = read_range(source, 0, 32)?;
    let number = if header.starts_with(b"\xfe") { be } else { le };
    let header_size = if number(&header, 0, 4) == 0xfeed_facf { 32 } else { 28 };
    let commands = read_range(source, header_size, number(&header, 20, 4).min(MAX_COMMANDS) as usize)?;
    let (mut layout, mut addresses, mut start) = (Layout::default(), Vec::new(), None);
    let mut rest = &commands[..];
    while let Some((command, later)) = rest.split_at_checked(number(rest, 4, 4).max(8) as usize) {
        rest = later;
        match number(command, 0, 4) {
            kind @ (SEGMENT | SEGMENT_64) => {
                let (word, first, size) = if kind == SEGMENT { (4, 56, 68) } else { (8, 72, 80) };
                for entry in command.get(first..).unwrap_or_default().chunks_exact(size) {
                    let wide = |index: u64| number(entry, 32 + index * word, word as usize);
                    addresses.push(wide(0));
                    layout.sections.push(Section { offset: number(entry, 32 + 2 * word, 4), size: wide(1) });
                }
            }
            MAIN => layout.entry_point = Some(number(command, 8, 8)),
            kind if THREADS.contains(&kind) => {
                start =
                    program_counter(number(&header, 4, 4)).map(|(at, width)| number(command, 16 + at, width));
            }
            _ => {}
        }
    }
    let holding = addresses.iter().zip(&layout.sections).find_map(|(&address, section)| {
        start?.checked_sub(address).filter(|&into| into < section.size)?.checked_add(section.offset)
    });
    layout.entry_point = layout.entry_point.or(holding);
    Ok(Some(layout))
}

/// Where a processor's thread state has the program counter, and its width.
fn program_counter(processor: u64) -> Option<(u64, usize)> {
    match processor {
        7 => Some((40, 4)),
        12 => Some((60, 4)),
        18 => Some((0, 4)),
        0x0100_0007 => Some((128, 8)),
        0x0100_000c => Some((256, 8)),
        0x0100_0012 => Some((0, 8)),
        _ => None,
    }
}
