//! The excerpt for a PE file's imports.
//!
//! boreal looks for names only in the section that holds the import table, but packers spread them
//! about. So the excerpt is the file as the loader maps it, declared as one section, with just the
//! pages that the tables lead to.

use rustc_hash::FxHashSet;

use super::Result;
use super::excerpt::Excerpt;
use super::pe::{Headers, SECTION_HEADER_SIZE, directory, field};
use crate::object::Source;
use crate::object::fields::le;

const PAGE: u64 = 8192;
/// boreal reads no more libraries, or functions, of each table.
const MAX_ENTRIES: u64 = 16_384;
/// How much of a name is sure to be copied.
const NAME_BYTES: u64 = 4096;

/// Where a table's descriptors keep their addresses.
struct Table {
    directory: u64,
    descriptor_size: u64,
    name: u64,
    /// The list of functions, and what stands in for it when it is missing.
    lists: [u64; 2],
}

const TABLES: [Table; 2] = [
    Table { directory: directory::IMPORTS, descriptor_size: 20, name: 12, lists: [0, 16] },
    Table { directory: directory::DELAYED_IMPORTS, descriptor_size: 32, name: 4, lists: [16, 16] },
];

struct Mapped<'a> {
    source: &'a dyn Source,
    headers: &'a Headers,
    excerpt: Excerpt,
    /// The offset in the excerpt of address 0.
    base: u64,
    /// Just past the last address that the file has bytes for.
    end: u64,
    pages: FxHashSet<u64>,
}

pub fn excerpt(source: &dyn Source, headers: &Headers) -> Result<Excerpt> {
    let base = (headers.end() + SECTION_HEADER_SIZE).next_multiple_of(PAGE);
    let ends = headers.sections.iter().map(|section| section.address + section.stored);
    // A table may end in the zeros that follow a section's stored bytes.
    let end = (ends.max().unwrap_or(source.size()) + PAGE).min(u32::MAX.into());
    let present = TABLES.iter().filter(|table| headers.directory(table.directory).start != 0);
    let kept: Vec<_> = present.clone().map(|table| table.directory).collect();
    let mut excerpt = headers.excerpt(source, base + end, &kept)?;
    excerpt.put(headers.start + field::SECTION_COUNT, &1u16.to_le_bytes());
    // Address 0 stays outside the section, since it means "none".
    let section = [end - 1, 1, end - 1, base + 1].map(|word| (word as u32).to_le_bytes());
    excerpt.put(headers.section_table() + 8, section.as_flattened());
    excerpt.put(headers.start + field::FILE_ALIGNMENT, &1u32.to_le_bytes());
    let mut mapped = Mapped { source, headers, excerpt, base, end, pages: FxHashSet::default() };
    present.into_iter().try_for_each(|table| mapped.follow(table))?;
    Ok(mapped.excerpt)
}

impl Mapped<'_> {
    fn follow(&mut self, table: &Table) -> Result<()> {
        let (first, mut functions) = (self.headers.directory(table.directory).start, 0);
        for descriptor in (0..MAX_ENTRIES).map(|index| first + index * table.descriptor_size) {
            self.load(descriptor, table.descriptor_size)?;
            let name = self.number(descriptor + table.name, 4)?;
            if name == 0 {
                // The loader stops here, whatever else the descriptor holds.
                self.excerpt.put(self.base + descriptor, &[0; 32][..table.descriptor_size as usize]);
                break;
            }
            self.load(name, NAME_BYTES)?;
            let list = match self.number(descriptor + table.lists[0], 4)? {
                list if list == 0 || list >= self.end => self.number(descriptor + table.lists[1], 4)?,
                list => list,
            };
            functions += self.follow_list(list, MAX_ENTRIES - functions)?;
        }
        Ok(())
    }

    /// Loads the names of up to `most` functions, and counts them.
    fn follow_list(&mut self, list: u64, most: u64) -> Result<u64> {
        let width = if self.headers.is_64_bit { 8 } else { 4 };
        for index in 0..most {
            match self.number(list + index * width as u64, width)? {
                0 => return Ok(index),
                ordinal if ordinal >> (8 * width - 1) == 1 => {}
                name => self.load(name & 0x7fff_ffff, NAME_BYTES)?,
            }
        }
        Ok(most)
    }

    fn number(&mut self, address: u64, width: usize) -> Result<u64> {
        self.load(address, width as u64)?;
        Ok(le(self.excerpt.bytes(), self.base + address, width))
    }

    fn load(&mut self, address: u64, length: u64) -> Result<()> {
        for page in address / PAGE..(address + length).min(self.end).div_ceil(PAGE) {
            if self.pages.insert(page) {
                self.load_page(page * PAGE)?;
            }
        }
        Ok(())
    }

    fn load_page(&mut self, page: u64) -> Result<()> {
        let sections =
            self.headers.sections.iter().map(|section| (section.address, section.offset, section.stored));
        let below = sections.clone().map(|(address, ..)| address).min().unwrap_or(self.end);
        // Backwards, so that the first of two overlapping sections wins.
        for (address, offset, stored) in sections.rev().chain([(0, 0, below)]) {
            let (first, last) = (address.max(page), (address + stored).min(page + PAGE));
            if first < last {
                let from = offset + first - address;
                self.excerpt.copy(self.source, from..from + last - first, self.base + first)?;
            }
        }
        Ok(())
    }
}
