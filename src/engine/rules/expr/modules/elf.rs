//! Excerpts of ELF files: the headers, and the tables that they point to.

use object::Endianness;
use object::elf::{self, FileHeader32, FileHeader64};
use object::read::elf::{FileHeader, ProgramHeader, SectionHeader};

use super::{Excerpt, Result};
use crate::object::Source;
use crate::signature::expr::{Module, Part};

const CLASS_OFFSET: usize = 4;
const CLASS_64: u8 = 2;
/// Where a section's type is in its header, in both classes.
const TYPE_OFFSET: u64 = 4;

pub fn excerpt(source: &dyn Source, part: Part) -> Result<Option<Excerpt>> {
    let mut excerpt = Excerpt::blank(source.size(), Module::Elf)?;
    excerpt.keep(source, 0..size_of::<FileHeader64<Endianness>>() as u64)?;
    match excerpt.bytes().get(CLASS_OFFSET) {
        Some(&CLASS_64) => complete::<FileHeader64<Endianness>>(excerpt, source, part),
        _ => complete::<FileHeader32<Endianness>>(excerpt, source, part),
    }
}

fn complete<H: FileHeader<Endian = Endianness>>(
    mut excerpt: Excerpt,
    source: &dyn Source,
    part: Part,
) -> Result<Option<Excerpt>> {
    let Ok((header, endian)) = H::parse(excerpt.bytes()).and_then(|header| Ok((*header, header.endian()?)))
    else {
        return Ok(None);
    };
    let span = |offset: u64, length: u64| offset..offset.saturating_add(length);
    let (section_table, section_size) = (header.e_shoff(endian).into(), size_of::<H::SectionHeader>() as u64);
    // The first section holds the counts that do not fit in the file header.
    excerpt.keep(source, span(section_table, section_size))?;
    let sections = header.shnum(endian, excerpt.bytes()).map_or(0, |count| count as u64);
    let segments = header.phnum(endian, excerpt.bytes()).map_or(0, |count| count as u64);
    excerpt.keep(source, span(section_table, sections.saturating_mul(section_size)))?;
    excerpt
        .keep(source, span(header.e_phoff(endian).into(), segments * size_of::<H::ProgramHeader>() as u64))?;

    let (mut tables, mut symbol_sections) = (Vec::new(), Vec::new());
    for (index, section) in (0..).zip(header.section_headers(endian, excerpt.bytes()).unwrap_or_default()) {
        let has_symbols = matches!(section.sh_type(endian), elf::SHT_SYMTAB | elf::SHT_DYNSYM);
        symbol_sections.extend(has_symbols.then_some(index));
        let is_names = header.shstrndx(endian, excerpt.bytes()).is_ok_and(|names| u64::from(names) == index);
        if has_symbols || is_names || section.sh_type(endian) == elf::SHT_STRTAB {
            tables.extend(section.file_range(endian));
        }
    }
    if part == Part::ElfHeaders {
        for index in symbol_sections {
            excerpt.put(section_table + index * section_size + TYPE_OFFSET, &[0; 4]);
        }
        return Ok(Some(excerpt));
    }
    let segments = header.program_headers(endian, excerpt.bytes()).unwrap_or_default().iter();
    tables.extend(
        segments.filter(|segment| segment.p_type(endian) == elf::PT_DYNAMIC).map(|s| s.file_range(endian)),
    );
    tables.into_iter().try_for_each(|(offset, length)| excerpt.keep(source, span(offset, length)))?;
    Ok(Some(excerpt))
}
