//! Recognises an executable inside another file, and works out from its headers where it ends.

use std::io;

use super::Evidence;
use crate::object::fields::{be, has_at, le};
use crate::object::{Kind, Source, read_range};

/// From the `PE` signature to the optional header.
const PE_OPTIONAL: u64 = 24;
const PE_SECTION: usize = 40;
const PE_SYMBOL: u64 = 18;
/// An ELF section of this type takes no room in the file.
const ELF_NO_BITS: u64 = 8;
/// How many bytes of Mach-O load commands there may be.
const MAX_COMMANDS: u64 = 1 << 20;

pub(super) fn confirm_pe(head: &[u8]) -> Evidence {
    let start = le(head, 0x3c, 4);
    let has_optional_header = || matches!(le(head, start + PE_OPTIONAL, 2), 0x10b | 0x20b);
    Evidence::confirmed_if(has_at(head, start, b"PE\0\0") && has_optional_header())
}

/// [`le`] or [`be`].
type ReadNumber = fn(&[u8], u64, usize) -> u64;

/// The width of an ELF file's addresses, and how it writes numbers.
fn elf_words(head: &[u8]) -> (u64, ReadNumber) {
    (4 * le(head, 4, 1), if le(head, 5, 1) == 2 { be } else { le })
}

pub(super) fn confirm_elf(head: &[u8]) -> Evidence {
    if !matches!(head.get(4..6), Some([1 | 2, 1 | 2])) {
        return Evidence::None;
    }
    let (word, number) = elf_words(head);
    let field = |at: u64| number(head, 3 * word + at, 2);
    let has_segments = field(30) == 8 + 6 * word && field(32) > 0;
    let has_sections = field(34) == 16 + 6 * word && field(36) > 0;
    Evidence::confirmed_if((1..=4).contains(&number(head, 16, 2)) && (has_segments || has_sections))
}

/// Only the little-endian forms are looked for. The first load command is nearly always a segment.
pub(super) fn confirm_macho(head: &[u8]) -> Evidence {
    let (first, segment) = if head[0] == 0xcf { (32, 0x19) } else { (28, 1) };
    let (count, length) = (le(head, 16, 4), le(head, 20, 4));
    let has_commands = count > 0 && (8 * count..=MAX_COMMANDS).contains(&length);
    Evidence::confirmed_if(
        (1..=12).contains(&le(head, 12, 4)) && has_commands && le(head, first, 4) == segment,
    )
}

/// The size that the headers at the start of `source` give their program. It may run past the end.
pub fn size(kind: Kind, source: &dyn Source) -> io::Result<u64> {
    match kind {
        Kind::Pe => pe_size(source),
        Kind::Elf => elf_size(source),
        _ => macho_size(source),
    }
}

fn pe_size(source: &dyn Source) -> io::Result<u64> {
    let start = le(&read_range(source, 0x3c, 4)?, 0, 4);
    let header = read_range(source, start, 256)?;
    let (table_start, count) = (start + PE_OPTIONAL + le(&header, 20, 2), le(&header, 6, 2) as usize);
    let table = read_range(source, table_start, count * PE_SECTION)?;
    let stored = table.chunks_exact(PE_SECTION).filter(|section| le(section, 16, 4) > 0);
    let sections_end = stored.map(|section| le(section, 20, 4) + le(section, 16, 4)).max();
    let headers_end = le(&header, PE_OPTIONAL + 60, 4).max(table_start + table.len() as u64);

    // The signature and the symbols lie after the sections. Stripping may have left their pointers behind.
    let directories = PE_OPTIONAL + if le(&header, PE_OPTIONAL, 2) == 0x20b { 112 } else { 96 };
    let has_signature_entry = le(&header, directories - 4, 4) > 4;
    let signature_end = le(&header, directories + 32, 4) + le(&header, directories + 36, 4);
    let names = le(&header, 12, 4) + PE_SYMBOL * le(&header, 16, 4);
    let names_end = names + le(&read_range(source, names, 4)?, 0, 4);
    let extras = [(has_signature_entry, signature_end), (le(&header, 12, 4) > 0, names_end)];
    let extras = extras.into_iter().filter(|&(exists, end)| exists && end <= source.size());
    Ok(extras.map(|(_, end)| end).chain(sections_end).fold(headers_end, u64::max))
}

fn elf_size(source: &dyn Source) -> io::Result<u64> {
    let header = read_range(source, 0, 64)?;
    let (word, number) = elf_words(&header);
    let address = |bytes: &[u8], at| number(bytes, at, word as usize);
    let mut end = 40 + 3 * word;
    // For segments and for sections: an entry's size, and where it has its offset and its length.
    let tables = [(8 + 6 * word, word, 4 * word), (16 + 6 * word, 8 + 2 * word, 8 + 3 * word)];
    for (index, (entry_size, offset_at, length_at)) in (0..).zip(tables) {
        let start = address(&header, 24 + (1 + index) * word);
        let length = entry_size * number(&header, 32 + 3 * word + 4 * index, 2);
        // The loader needs no sections, so their table may have been cut off.
        if length == 0 || index == 1 && start.saturating_add(length) > source.size() {
            continue;
        }
        end = end.max(start.saturating_add(length));
        for entry in read_range(source, start, length as usize)?.chunks_exact(entry_size as usize) {
            if address(entry, length_at) > 0 && (index == 0 || number(entry, 4, 4) != ELF_NO_BITS) {
                end = end.max(address(entry, offset_at).saturating_add(address(entry, length_at)));
            }
        }
    }
    Ok(end)
}

fn macho_size(source: &dyn Source) -> io::Result<u64> {
    let header = read_range(source, 0, 32)?;
    let start = if header.starts_with(b"\xcf") { 32 } else { 28 };
    let commands = read_range(source, start, le(&header, 20, 4).min(MAX_COMMANDS) as usize)?;
    let (mut rest, mut end) = (&commands[..], start + commands.len() as u64);
    while let Some((command, later)) = rest.split_at_checked(le(rest, 4, 4).max(8) as usize) {
        rest = later;
        end = end.max(match le(command, 0, 4) {
            // Segments of either width, and in an object file the names of the symbols.
            0x1 => le(command, 32, 4) + le(command, 36, 4),
            0x19 => le(command, 40, 8).saturating_add(le(command, 48, 8)),
            0x2 => le(command, 16, 4) + le(command, 20, 4),
            _ => 0,
        });
    }
    Ok(end)
}
