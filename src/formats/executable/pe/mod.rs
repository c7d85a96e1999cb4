//! PE files: the headers here, and a file for each table that they point to.

pub mod checksum;
pub mod debug;
pub mod exports;
pub mod imports;
pub mod resources;
pub mod rich;
pub mod version;

use super::Reader;
use crate::object::fields::le;

/// From the `PE` signature to the optional header.
const OPTIONAL: u64 = 24;
const SECTION_HEADER: usize = 40;
const SYMBOL: u64 = 18;
const SECTOR: u64 = 0x200;
/// How many data directories there can be.
pub const DIRECTORIES: u64 = 16;
/// How many sections YARA's modules know of, as the Windows XP loader did.
const MAX_MAPPED_SECTIONS: usize = 96;
const MAX_SECTION_NAME: usize = 1024;

/// The data directories that are read, with their indices.
#[derive(Clone, Copy)]
pub enum Directory {
    Exports = 0,
    Imports = 1,
    Resources = 2,
    Certificates = 4,
    Debug = 6,
    DelayedImports = 13,
    Dotnet = 14,
}

/// The headers of a PE file.
pub struct Pe {
    /// The offset of the `PE` signature.
    pub start: u64,
    /// From that signature through the data directories, as far as the file goes.
    header: Vec<u8>,
    /// Every section header that the file has room for.
    pub sections: Vec<Section>,
}

/// A section header.
pub struct Section {
    /// The name, without the zeros that pad it.
    pub name: Vec<u8>,
    pub virtual_size: u64,
    pub virtual_address: u64,
    pub raw_size: u64,
    pub raw_offset: u64,
    pub relocations_offset: u64,
    pub line_numbers_offset: u64,
    pub relocations: u64,
    pub line_numbers: u64,
    pub characteristics: u64,
}

impl Section {
    fn parse(entry: &[u8; SECTION_HEADER]) -> Self {
        Self {
            name: without_padding(&entry[..8]).to_vec(),
            virtual_size: le(entry, 8, 4),
            virtual_address: le(entry, 12, 4),
            raw_size: le(entry, 16, 4),
            raw_offset: le(entry, 20, 4),
            relocations_offset: le(entry, 24, 4),
            line_numbers_offset: le(entry, 28, 4),
            relocations: le(entry, 32, 2),
            line_numbers: le(entry, 34, 2),
            characteristics: le(entry, 36, 4),
        }
    }
}

/// A name of fixed length, without the zeros at its end.
pub(super) fn without_padding(name: &[u8]) -> &[u8] {
    &name[..name.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1)]
}

impl Pe {
    /// Reads the headers. Only the `PE` signature has to be right.
    pub fn read(reader: &Reader<'_>) -> Option<Self> {
        let start = reader.number(0x3c, 4)?;
        let header = reader.bytes(start, OPTIONAL + 112 + 8 * DIRECTORIES);
        if !header.starts_with(b"PE\0\0") || (header.len() as u64) < OPTIONAL {
            return None;
        }
        let (count, optional_size) = (le(&header, 6, 2), le(&header, 20, 2));
        let table = reader.bytes(start + OPTIONAL + optional_size, count * SECTION_HEADER as u64);
        Some(Self { start, header, sections: table.as_chunks().0.iter().map(Section::parse).collect() })
    }

    /// The number at this offset of the COFF header, which follows the signature.
    pub fn coff(&self, at: u64, width: usize) -> u64 {
        le(&self.header, 4 + at, width)
    }

    /// The number at this offset of the optional header.
    pub fn optional(&self, at: u64, width: usize) -> u64 {
        le(&self.header, OPTIONAL + at, width)
    }

    /// The width of an address. Any magic number but that of PE32+ is taken for PE32.
    pub fn word(&self) -> usize {
        if self.optional(0, 2) == 0x20b { 8 } else { 4 }
    }

    pub fn entry_address(&self) -> u64 {
        self.optional(16, 4)
    }

    pub fn image_base(&self) -> u64 {
        self.optional(32 - self.word() as u64, self.word())
    }

    pub fn section_alignment(&self) -> u64 {
        self.optional(32, 4)
    }

    pub fn file_alignment(&self) -> u64 {
        self.optional(36, 4)
    }

    pub fn headers_size(&self) -> u64 {
        self.optional(60, 4)
    }

    /// The file offset of the checksum.
    pub fn checksum_offset(&self) -> u64 {
        self.start + OPTIONAL + 64
    }

    /// The file offset of a data directory's entry.
    pub fn directory_offset(&self, index: u64) -> u64 {
        self.start + OPTIONAL + 80 + 4 * self.word() as u64 + 8 * index
    }

    /// The address and size of a data directory, whatever the header says of their number.
    pub fn directory_entry(&self, index: u64) -> Option<(u64, u64)> {
        let at = (self.directory_offset(index) - self.start) as usize;
        self.header.get(at..at + 8).map(|entry| (le(entry, 0, 4), le(entry, 4, 4)))
    }

    /// The file offset and size of a data directory that is in use.
    pub fn directory(&self, directory: Directory) -> Option<(u64, u64)> {
        match (directory, self.directory_entry(directory as u64)?) {
            (_, (0, _)) => None,
            (Directory::Certificates, place) => Some(place),
            (_, (address, size)) => Some((self.offset_of(address)?, size)),
        }
    }

    /// The sections that addresses are looked up in.
    pub fn mapped_sections(&self) -> &[Section] {
        &self.sections[..self.sections.len().min(MAX_MAPPED_SECTIONS)]
    }

    /// The file offset of a relative virtual address. Where sections overlap, the highest wins.
    pub fn offset_of(&self, address: u64) -> Option<u64> {
        let sections = self.mapped_sections();
        if !sections.is_empty() && sections.iter().all(|section| address < section.virtual_address) {
            return Some(address);
        }
        let holding = sections.iter().filter(|section| {
            let into = address.checked_sub(section.virtual_address);
            into.is_some_and(|into| into < section.virtual_size.max(section.raw_size))
        });
        let section = holding.max_by_key(|section| section.virtual_address)?;
        let into = address - section.virtual_address;
        (into < section.raw_size).then(|| (self.loaded_offset(section) + into).min(u32::MAX.into()))
    }

    /// The relative virtual address of a file offset.
    pub fn address_of(&self, offset: u64) -> Option<u64> {
        let stored = self.mapped_sections().iter().filter(|section| section.raw_offset > 0);
        let stored = stored.map(|section| (self.loaded_offset(section), section));
        if offset < stored.clone().map(|(start, _)| start).min()? {
            return Some(offset);
        }
        let holding = stored.filter(|(start, section)| (*start..start + section.raw_size).contains(&offset));
        let (start, section) = holding.max_by_key(|(start, _)| *start)?;
        Some(section.virtual_address + offset - start)
    }

    /// Where the loader starts to read a section: it rounds the offset down.
    fn loaded_offset(&self, section: &Section) -> u64 {
        let alignment = self.file_alignment().clamp(1, SECTOR);
        let offset = section.raw_offset / alignment * alignment;
        if self.section_alignment() >= 0x1000 { offset / SECTOR * SECTOR } else { offset }
    }

    /// The text at a relative virtual address.
    pub fn text_at(&self, reader: &Reader<'_>, address: u64, longest: usize) -> Option<Vec<u8>> {
        reader.text(self.offset_of(address)?, longest)
    }

    /// The name that a section called `/4` or the like has in the COFF string table.
    pub fn long_name(&self, reader: &Reader<'_>, section: &Section) -> Option<Vec<u8>> {
        let index: u32 = str::from_utf8(section.name.strip_prefix(b"/")?).ok()?.parse().ok()?;
        let symbols = Some(self.coff(8, 4)).filter(|&offset| offset > 0 && index >= 4)?;
        reader.text(symbols + SYMBOL * self.coff(12, 4) + u64::from(index), MAX_SECTION_NAME)
    }
}
