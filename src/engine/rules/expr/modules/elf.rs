//! The `elf` module.

use std::cell::OnceCell;

use super::data::{Data, array, structure};
use crate::formats::executable::Reader;
use crate::formats::executable::elf::{Elf, Section, Segment, Symbol};

const EXECUTABLE: u64 = 2;
const SHARED_OBJECT: u64 = 3;
const DYNAMIC_SEGMENT: u64 = 2;
const NULL_SECTION: u64 = 0;
const SYMBOL_TABLE: u64 = 2;
const NO_BITS: u64 = 8;
const DYNAMIC_SYMBOL_TABLE: u64 = 11;
/// A count of sections from here on is not a count.
const RESERVED_INDICES: u64 = 0xff00;
/// How many dynamic segments are read. The loader uses one.
const MAX_DYNAMIC_SEGMENTS: usize = 16;

pub struct ElfModule {
    elf: Elf,
    /// Each table is none unless all of it is in the file.
    segments: Option<Vec<Segment>>,
    sections: OnceCell<Option<Vec<Section>>>,
    groups: [OnceCell<Data>; 6],
}

impl ElfModule {
    pub fn new(reader: &Reader<'_>) -> Option<Self> {
        let elf = Elf::read(reader).filter(Elf::is_regular)?;
        let segments = Some(elf.segments(reader)).filter(|all| all.len() as u64 == elf.segment_table().count);
        Some(Self { elf, segments, sections: OnceCell::new(), groups: Default::default() })
    }

    /// The structure that has this field, or the result of this function.
    pub fn group(&self, reader: &Reader<'_>, name: &str) -> &Data {
        let symbols = |kind| self.symbols(reader, kind).map(|symbols| array(symbols.into_iter().map(symbol)));
        match name {
            "sections" => self.groups[0].get_or_init(|| self.section_fields(reader)),
            "symtab" | "symtab_entries" => self.groups[1].get_or_init(|| {
                let table = symbols(SYMBOL_TABLE);
                structure! { "symtab_entries" => table.as_ref().map(Vec::len), "symtab" => table }
            }),
            "dynsym" | "dynsym_entries" => self.groups[2].get_or_init(|| {
                let table = symbols(DYNAMIC_SYMBOL_TABLE);
                structure! { "dynsym_entries" => table.as_ref().map(Vec::len), "dynsym" => table }
            }),
            "import_md5" | "telfhash" => self.groups[3].get_or_init(|| self.hashes(reader)),
            "dynamic" | "dynamic_section_entries" => self.groups[4].get_or_init(|| self.dynamic(reader)),
            _ => self.groups[5].get_or_init(|| self.header(reader)),
        }
    }

    fn segments(&self) -> &[Segment] {
        self.segments.as_deref().unwrap_or_default()
    }

    fn sections(&self, reader: &Reader<'_>) -> Option<&[Section]> {
        let table = self.elf.section_table();
        let is_whole = |all: &Vec<Section>| all.len() as u64 == table.count && table.offset <= reader.size();
        let read = || (table.count < RESERVED_INDICES).then(|| self.elf.sections(reader)).filter(is_whole);
        self.sections.get_or_init(read).as_deref()
    }

    fn header(&self, reader: &Reader<'_>) -> Data {
        let (elf, segments, sections) = (&self.elf, self.elf.segment_table(), self.elf.section_table());
        structure! {
            "type" => elf.kind(),
            "machine" => elf.machine(),
            "osabi" => elf.os_abi(),
            "entry_point" => self.entry_point(reader),
            "ph_offset" => segments.offset,
            "ph_entry_size" => segments.entry_size,
            "number_of_segments" => segments.count,
            "sh_offset" => sections.offset,
            "sh_entry_size" => sections.entry_size,
            "number_of_sections" => sections.count,
            "segments" => array(self.segments().iter().map(segment)),
        }
    }

    fn entry_point(&self, reader: &Reader<'_>) -> Option<u64> {
        let is_sound = self.elf.section_table().count < RESERVED_INDICES;
        let address = Some(self.elf.entry_address()).filter(|&address| address != 0 && is_sound)?;
        if matches!(self.elf.kind(), EXECUTABLE | SHARED_OBJECT) {
            return self.elf.entry_offset(self.segments());
        }
        let mut stored =
            self.sections(reader)?.iter().filter(|section| !matches!(section.kind, NULL_SECTION | NO_BITS));
        stored.find_map(|section| {
            address
                .checked_sub(section.address)
                .filter(|&into| into < section.size)?
                .checked_add(section.offset)
        })
    }

    fn section_fields(&self, reader: &Reader<'_>) -> Data {
        let sections = self.sections(reader).unwrap_or_default();
        let names = sections.get(self.elf.names_index() as usize);
        let section = |section: &Section| {
            structure! {
                "name" => names.and_then(|names| names.text(reader, section.name)),
                "type" => section.kind,
                "flags" => section.flags,
                "address" => section.address,
                "size" => section.size,
                "offset" => section.offset,
            }
        };
        structure! { "sections" => array(sections.iter().map(section)) }
    }

    fn dynamic(&self, reader: &Reader<'_>) -> Data {
        let segments = self.segments().iter().filter(|segment| segment.kind == DYNAMIC_SEGMENT);
        let entries =
            segments.take(MAX_DYNAMIC_SEGMENTS).flat_map(|segment| self.elf.dynamic_entries(reader, segment));
        let entries = array(entries.map(|(tag, value)| structure! { "type" => tag, "val" => value }));
        structure! { "dynamic_section_entries" => entries.len(), "dynamic" => entries }
    }

    /// The symbols of the first table of this kind; none if the sections cannot be read.
    fn symbols(&self, reader: &Reader<'_>, kind: u64) -> Option<Vec<Symbol>> {
        let sections = self.sections(reader)?;
        let table = sections.iter().find(|section| section.kind == kind);
        Some(
            table
                .map(|table| self.elf.symbols(reader, table, sections.get(table.link as usize)))
                .unwrap_or_default(),
        )
    }

    fn hashes(&self, reader: &Reader<'_>) -> Data {
        let dynamic = self.symbols(reader, DYNAMIC_SYMBOL_TABLE).filter(|symbols| !symbols.is_empty());
        let symbols = dynamic.or_else(|| self.symbols(reader, SYMBOL_TABLE)).unwrap_or_default();
        let list = |is_wanted: fn(&Symbol, &[u8]) -> bool| {
            let names = symbols
                .iter()
                .filter_map(|symbol| symbol.name.as_deref().filter(|name| is_wanted(symbol, name)));
            let mut names: Vec<_> = names.map(<[u8]>::to_ascii_lowercase).collect();
            names.sort_unstable();
            names.join(&b',')
        };
        structure! {
            "import_md5" => Data::md5(&list(|symbol, name| symbol.section == 0 && !name.is_empty())),
            "telfhash" => tlsh(&list(counts_for_telfhash)),
        }
    }
}

/// Telfhash takes the global functions, less those that differ from one processor to the next.
fn counts_for_telfhash(symbol: &Symbol, name: &[u8]) -> bool {
    let is_common = ["main", "abort", "cachectl", "cacheflush", "puts", "atol", "malloc_trim"]
        .map(str::as_bytes)
        .contains(&name);
    let varies = [".", "_", "mem", "str"].iter().any(|start| name.starts_with(start.as_bytes()))
        || name.ends_with(b"64");
    (symbol.kind, symbol.binding, symbol.visibility) == (2, 1, 0) && !is_common && !varies
}

#[cfg(feature = "yara")]
fn tlsh(text: &[u8]) -> Option<Vec<u8>> {
    tlsh2::TlshBuilder128_1::build_from(text).map(|digest| digest.hash().to_vec())
}

/// A condition that asks for `telfhash` does not compile in this build.
#[cfg(not(feature = "yara"))]
fn tlsh(_text: &[u8]) -> Option<Vec<u8>> {
    None
}

fn segment(segment: &Segment) -> Data {
    structure! {
        "type" => segment.kind,
        "flags" => segment.flags,
        "offset" => segment.offset,
        "virtual_address" => segment.address,
        "physical_address" => segment.physical_address,
        "file_size" => segment.file_size,
        "memory_size" => segment.memory_size,
        "alignment" => segment.alignment,
    }
}

fn symbol(symbol: Symbol) -> Data {
    structure! {
        "name" => symbol.name,
        "value" => symbol.value,
        "size" => symbol.size,
        "type" => symbol.kind,
        "bind" => symbol.binding,
        "shndx" => symbol.section,
        "visibility" => symbol.visibility,
    }
}
