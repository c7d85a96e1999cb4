//! Excerpts of PE files.

use std::collections::HashMap;
use std::ops::Range;

use boreal::module::Value as Foreign;

use super::excerpt::Excerpt;
use super::{Result, certificates, imports};
use crate::engine::limits::MAX_MODULE_BYTES;
use crate::object::fields::le;
use crate::object::{Source, read_range};
use crate::signature::expr::{Module, Part};

/// The data directories, by index.
pub mod directory {
    pub const EXPORTS: u64 = 0;
    pub const IMPORTS: u64 = 1;
    pub const RESOURCES: u64 = 2;
    pub const CERTIFICATES: u64 = 4;
    pub const DEBUG: u64 = 6;
    pub const DELAYED_IMPORTS: u64 = 13;
    pub const DOTNET: u64 = 14;
    pub const COUNT: u64 = 16;
}

/// Offsets from the `PE` signature.
pub mod field {
    pub const SECTION_COUNT: u64 = 6;
    pub const SYMBOL_TABLE: u64 = 12;
    pub const SYMBOL_COUNT: u64 = 16;
    pub const OPTIONAL_HEADER_SIZE: u64 = 20;
    pub const OPTIONAL_HEADER: u64 = 24;
    pub const FILE_ALIGNMENT: u64 = 60;
}

pub const SECTION_HEADER_SIZE: u64 = 40;
const SIGNATURE_POINTER: u64 = 0x3c;
const SYMBOL_SIZE: u64 = 18;
const SECTOR: u64 = 0x200;

pub struct Section {
    pub address: u64,
    pub offset: u64,
    pub stored: u64,
}

/// Where things are in a PE file.
pub struct Headers {
    /// The offset of the `PE` signature.
    pub start: u64,
    /// From the signature to the end of the section table.
    bytes: Vec<u8>,
    pub is_64_bit: bool,
    pub sections: Vec<Section>,
}

impl Headers {
    fn read(source: &dyn Source) -> Result<Option<Self>> {
        let start = le(&read_range(source, SIGNATURE_POINTER, 4)?, 0, 4);
        let fixed = read_range(source, start, field::OPTIONAL_HEADER as usize)?;
        if !fixed.starts_with(b"PE\0\0") {
            return Ok(None);
        }
        let table = field::OPTIONAL_HEADER + le(&fixed, field::OPTIONAL_HEADER_SIZE, 2);
        let count = le(&fixed, field::SECTION_COUNT, 2);
        let bytes = read_range(source, start, (table + count * SECTION_HEADER_SIZE) as usize)?;
        // The loader rounds offsets down to a sector.
        let unit = if le(&bytes, field::FILE_ALIGNMENT, 4) >= SECTOR { SECTOR } else { 1 };
        let sections = (0..count).map(|index| {
            let word = |at| le(&bytes, table + index * SECTION_HEADER_SIZE + at, 4);
            Section { address: word(12), stored: word(16), offset: word(20) / unit * unit }
        });
        let (sections, is_64_bit) = (sections.collect(), le(&bytes, field::OPTIONAL_HEADER, 2) == 0x20b);
        Ok(Some(Self { start, bytes, is_64_bit, sections }))
    }

    pub fn end(&self) -> u64 {
        self.start + self.bytes.len() as u64
    }

    /// The offset of the section table.
    pub fn section_table(&self) -> u64 {
        self.start + field::OPTIONAL_HEADER + le(&self.bytes, field::OPTIONAL_HEADER_SIZE, 2)
    }

    /// Where a directory's address and size are, from the signature, if the header has them.
    fn directory_entry(&self, index: u64) -> Option<u64> {
        let first = field::OPTIONAL_HEADER + if self.is_64_bit { 112 } else { 96 };
        (index < le(&self.bytes, first - 4, 4)).then_some(first + 8 * index)
    }

    pub fn directory(&self, index: u64) -> Range<u64> {
        let word = |at| self.directory_entry(index).map_or(0, |entry| le(&self.bytes, entry + at, 4));
        word(0)..word(0) + word(4)
    }

    fn offset_of(&self, address: u64) -> u64 {
        let holds =
            |section: &&Section| (section.address..section.address + section.stored).contains(&address);
        self.sections.iter().find(holds).map_or(address, |section| section.offset + address - section.address)
    }

    /// An excerpt of this length with the headers, in which only the `kept` directories point anywhere.
    pub fn excerpt(&self, source: &dyn Source, length: u64, kept: &[u64]) -> Result<Excerpt> {
        let mut excerpt = Excerpt::blank(length, Module::Pe)?;
        excerpt.keep(source, 0..SIGNATURE_POINTER + 4)?;
        excerpt.put(self.start, &self.bytes);
        self.hide_directories(&mut excerpt, kept);
        Ok(excerpt)
    }

    fn hide_directories(&self, excerpt: &mut Excerpt, kept: &[u64]) {
        for index in (0..directory::COUNT).filter(|index| !kept.contains(index)) {
            // Address 0 could be inside a section.
            self.redirect(excerpt, index, u32::MAX.into(), 0);
        }
    }

    pub fn redirect(&self, excerpt: &mut Excerpt, index: u64, address: u64, size: u64) {
        if let Some(entry) = self.directory_entry(index) {
            excerpt.put(self.start + entry, &(size << 32 | address).to_le_bytes());
        }
    }
}

pub fn excerpt(source: &dyn Source, part: Part) -> Result<Option<Excerpt>> {
    let Some(headers) = Headers::read(source)? else { return Ok(None) };
    // No offset in a PE file has more than 32 bits, and boreal resolves none in a larger slice.
    let length = source.size().min(u32::MAX.into());
    Ok(Some(match part {
        Part::PeImports => imports::excerpt(source, &headers)?,
        Part::PeCertificates => certificates::excerpt(source, &headers)?,
        Part::PeWhole => {
            let mut excerpt = Excerpt::whole(source, Module::Pe)?;
            certificates::check_chains(&mut excerpt, headers.directory(directory::CERTIFICATES))?;
            excerpt
        }
        Part::PeExports => {
            let mut excerpt = headers.excerpt(source, length, &[directory::EXPORTS])?;
            let table = headers.directory(directory::EXPORTS);
            let offset = headers.offset_of(table.start);
            if table.start != 0 {
                excerpt.keep(source, offset..offset + (table.end - table.start))?;
            }
            excerpt
        }
        Part::PeResources => image(source, &headers, length, &[directory::RESOURCES, directory::DEBUG])?,
        Part::Dotnet => image(source, &headers, length, &[directory::DOTNET])?,
        _ => bare_headers(source, &headers, length)?,
    }))
}

/// All the sections, for the directories that can point anywhere in them.
fn image(source: &dyn Source, headers: &Headers, length: u64, kept: &[u64]) -> Result<Excerpt> {
    let mut excerpt = headers.excerpt(source, length, kept)?;
    if kept.iter().any(|&index| headers.directory(index).start != 0) {
        // Old linkers put debug information in the overlay, so only a huge one is left out.
        let ends = headers.sections.iter().map(|section| section.offset + section.stored + SECTOR);
        let end = if length < MAX_MODULE_BYTES / 2 { length } else { ends.max().unwrap_or(length) };
        excerpt.keep(source, 0..end)?;
        headers.hide_directories(&mut excerpt, kept);
    }
    Ok(excerpt)
}

/// The headers as they are. Their directories lead only to zeros.
fn bare_headers(source: &dyn Source, headers: &Headers, length: u64) -> Result<Excerpt> {
    let mut excerpt = Excerpt::blank(length, Module::Pe)?;
    excerpt.keep(source, 0..headers.end())?;
    let symbols = le(&headers.bytes, field::SYMBOL_TABLE, 4);
    if symbols != 0 {
        // Long section names come first in the string table, which starts with its length.
        let strings = symbols + SYMBOL_SIZE * le(&headers.bytes, field::SYMBOL_COUNT, 4);
        excerpt.keep(source, strings..strings + (1 << 16))?;
    }
    certificates::check_chains(&mut excerpt, headers.directory(directory::CERTIFICATES))?;
    Ok(excerpt)
}

/// Corrects the header fields that an excerpt or boreal gives otherwise than YARA-X.
pub fn amend(fields: &mut HashMap<&'static str, Foreign>, size: u64) {
    if let Some(Foreign::Object(overlay)) = fields.get_mut("overlay")
        && let Some(&Foreign::Integer(offset @ 1..)) = overlay.get("offset")
    {
        overlay.insert("size", size.saturating_sub(offset.unsigned_abs()).into());
    }
    if let Some(Foreign::Integer(-1)) = fields.get("entry_point") {
        fields.remove("entry_point");
    }
}
