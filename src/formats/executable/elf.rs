//! ELF files of either width and byte order. The sizes that the header gives its tables' entries are ignored.

use super::Reader;
use crate::object::fields::{be, le};

const MAX_NAME: usize = 4096;
/// How many symbols of a table are read. YARA-X stops there too.
const MAX_SYMBOLS: u64 = 200_000;
const MAX_DYNAMIC_ENTRIES: u64 = 10_000;

/// The header of an ELF file.
pub struct Elf {
    header: Vec<u8>,
    /// The width of an address.
    word: u64,
    number: fn(&[u8], u64, usize) -> u64,
}

/// Where one of the two tables of headers is.
pub struct Table {
    pub offset: u64,
    pub entry_size: u64,
    pub count: u64,
}

pub struct Segment {
    pub kind: u64,
    pub flags: u64,
    pub offset: u64,
    pub address: u64,
    pub physical_address: u64,
    pub file_size: u64,
    pub memory_size: u64,
    pub alignment: u64,
}

pub struct Section {
    /// Where its name is in the table of names.
    pub name: u64,
    pub kind: u64,
    pub flags: u64,
    pub address: u64,
    pub offset: u64,
    pub size: u64,
    /// For a table of symbols, the section that has their names.
    pub link: u64,
}

pub struct Symbol {
    pub name: Option<Vec<u8>>,
    pub value: u64,
    pub size: u64,
    pub kind: u8,
    pub binding: u8,
    pub visibility: u8,
    pub section: u64,
}

impl Section {
    /// The text at this index, if the section is a table of strings.
    pub fn text(&self, reader: &Reader<'_>, index: u64) -> Option<Vec<u8>> {
        reader.text(self.offset.checked_add(index)?, MAX_NAME)
    }
}

impl Elf {
    pub fn read(reader: &Reader<'_>) -> Option<Self> {
        let header = reader.bytes(0, 64);
        let [_, _, _, _, class @ (1 | 2), order, ..] = header[..] else { return None };
        Some(Self { header, word: 4 * u64::from(class), number: if order == 1 { le } else { be } })
    }

    /// Whether the header is whole and names a byte order.
    pub fn is_regular(&self) -> bool {
        self.header.len() as u64 >= 40 + 3 * self.word && matches!(self.header[5], 1 | 2)
    }

    pub fn os_abi(&self) -> u64 {
        le(&self.header, 7, 1)
    }

    pub fn kind(&self) -> u64 {
        (self.number)(&self.header, 16, 2)
    }

    pub fn machine(&self) -> u64 {
        (self.number)(&self.header, 18, 2)
    }

    pub fn entry_address(&self) -> u64 {
        self.address(&self.header, 24)
    }

    pub fn segment_table(&self) -> Table {
        self.table(0)
    }

    pub fn section_table(&self) -> Table {
        self.table(1)
    }

    /// The index of the section that has the sections' names.
    pub fn names_index(&self) -> u64 {
        (self.number)(&self.header, 38 + 3 * self.word, 2)
    }

    /// The program headers that the file has room for.
    pub fn segments(&self, reader: &Reader<'_>) -> Vec<Segment> {
        let (table, word) = (self.segment_table(), self.word);
        let segment = |entry: &[u8]| Segment {
            kind: (self.number)(entry, 0, 4),
            flags: (self.number)(entry, if word == 8 { 4 } else { 24 }, 4),
            offset: self.address(entry, word),
            address: self.address(entry, 2 * word),
            physical_address: self.address(entry, 3 * word),
            file_size: self.address(entry, 4 * word),
            memory_size: self.address(entry, 5 * word),
            alignment: self.address(entry, 8 + 5 * word),
        };
        let size = 8 + 6 * word;
        reader.bytes(table.offset, table.count * size).chunks_exact(size as usize).map(segment).collect()
    }

    /// The section headers that the file has room for.
    pub fn sections(&self, reader: &Reader<'_>) -> Vec<Section> {
        let (table, word) = (self.section_table(), self.word);
        let section = |entry: &[u8]| Section {
            name: (self.number)(entry, 0, 4),
            kind: (self.number)(entry, 4, 4),
            flags: self.address(entry, 8),
            address: self.address(entry, 8 + word),
            offset: self.address(entry, 8 + 2 * word),
            size: self.address(entry, 8 + 3 * word),
            link: (self.number)(entry, 8 + 4 * word, 4),
        };
        let size = 16 + 6 * word;
        reader.bytes(table.offset, table.count * size).chunks_exact(size as usize).map(section).collect()
    }

    /// The file offset of the entry point, by the segment that holds it.
    pub fn entry_offset(&self, segments: &[Segment]) -> Option<u64> {
        segments.iter().find_map(|segment| {
            let into = self.entry_address().checked_sub(segment.address)?;
            (into < segment.memory_size).then_some(segment.offset.checked_add(into)?)
        })
    }

    /// The symbols of a table that lies inside the file.
    pub fn symbols(&self, reader: &Reader<'_>, table: &Section, names: Option<&Section>) -> Vec<Symbol> {
        let (size, value, info) = if self.word == 8 { (24, 8, 4) } else { (16, 4, 12) };
        let symbol = |entry: &[u8]| Symbol {
            name: names.and_then(|names| names.text(reader, (self.number)(entry, 0, 4))),
            value: self.address(entry, value),
            size: self.address(entry, value + self.word),
            kind: entry[info] & 0xf,
            binding: entry[info] >> 4,
            visibility: entry[info + 1] & 3,
            section: (self.number)(entry, info as u64 + 2, 2),
        };
        let entries = start_of(reader, table.offset, table.size, MAX_SYMBOLS * size);
        entries.chunks_exact(size as usize).map(symbol).collect()
    }

    /// The tags and values of a dynamic segment that lies inside the file.
    pub fn dynamic_entries(&self, reader: &Reader<'_>, segment: &Segment) -> Vec<(u64, u64)> {
        let bytes = start_of(reader, segment.offset, segment.file_size, MAX_DYNAMIC_ENTRIES * 2 * self.word);
        let entries = bytes.chunks_exact(2 * self.word as usize);
        let pairs = entries.map(|entry| (self.address(entry, 0), self.address(entry, self.word)));
        pairs.take_while(|&(tag, _)| tag != 0).collect()
    }

    /// After the entry point and two offsets come the flags, and then sizes and counts of two bytes.
    fn table(&self, index: u64) -> Table {
        let sizes = 30 + 3 * self.word + 4 * index;
        Table {
            offset: self.address(&self.header, 24 + (1 + index) * self.word),
            entry_size: (self.number)(&self.header, sizes, 2),
            count: (self.number)(&self.header, sizes + 2, 2),
        }
    }

    fn address(&self, bytes: &[u8], at: u64) -> u64 {
        (self.number)(bytes, at, self.word as usize)
    }
}

/// The first bytes of a range; none unless all of the range is in the file.
fn start_of(reader: &Reader<'_>, offset: u64, size: u64, longest: u64) -> Vec<u8> {
    match offset.checked_add(size) {
        Some(end) if end <= reader.size() => reader.bytes(offset, size.min(longest)),
        _ => Vec::new(),
    }
}
