//! The fields of the headers and the section table.

use crate::engine::rules::expr::modules::data::{Data, array, structure};
use crate::formats::executable::Reader;
use crate::formats::executable::pe::rich::Rich;
use crate::formats::executable::pe::{DIRECTORIES, Pe, Section};

pub fn fields(pe: &Pe, reader: &Reader<'_>) -> Data {
    // The optional header ends with four sizes as wide as an address, two numbers and the directories.
    let size = |index: u64| pe.optional(72 + index * pe.word() as u64, pe.word());
    let number = |index: u64| pe.optional(72 + 4 * pe.word() as u64 + 4 * index, 4);
    let directories = (0..number(1).min(DIRECTORIES)).map_while(|index| pe.directory_entry(index));
    structure! {
        "is_pe" => true,
        "sections" => array(pe.mapped_sections().iter().map(|header| section(pe, reader, header))),
        "number_of_sections" => pe.mapped_sections().len(),
        "entry_point" => pe.offset_of(pe.entry_address()),
        "machine" => pe.coff(0, 2),
        "timestamp" => pe.coff(4, 4),
        "pointer_to_symbol_table" => pe.coff(8, 4),
        "number_of_symbols" => pe.coff(12, 4),
        "size_of_optional_header" => pe.coff(16, 2),
        "characteristics" => pe.coff(18, 2),
        "opthdr_magic" => pe.optional(0, 2),
        "linker_version" => version(pe, 2, 1),
        "size_of_code" => pe.optional(4, 4),
        "size_of_initialized_data" => pe.optional(8, 4),
        "size_of_uninitialized_data" => pe.optional(12, 4),
        "entry_point_raw" => pe.entry_address(),
        "base_of_code" => pe.optional(20, 4),
        "base_of_data" => (pe.word() == 4).then(|| pe.optional(24, 4)),
        "image_base" => pe.image_base(),
        "section_alignment" => pe.section_alignment(),
        "file_alignment" => pe.file_alignment(),
        "os_version" => version(pe, 40, 2),
        "image_version" => version(pe, 44, 2),
        "subsystem_version" => version(pe, 48, 2),
        "win32_version_value" => pe.optional(52, 4),
        "size_of_image" => pe.optional(56, 4),
        "size_of_headers" => pe.headers_size(),
        "checksum" => pe.optional(64, 4),
        "subsystem" => pe.optional(68, 2),
        "dll_characteristics" => pe.optional(70, 2),
        "size_of_stack_reserve" => size(0),
        "size_of_stack_commit" => size(1),
        "size_of_heap_reserve" => size(2),
        "size_of_heap_commit" => size(3),
        "loader_flags" => number(0),
        "number_of_rva_and_sizes" => number(1),
        "data_directories" => array(directories.map(|(at, size)| structure! { "virtual_address" => at, "size" => size })),
        "overlay" => overlay(pe, reader.size()),
    }
}

pub fn rich_signature(pe: &Pe, reader: &Reader<'_>) -> Data {
    let signature = Rich::read(pe, reader).map(|rich| {
        let tools = rich.tools().map(|tool| structure! { "toolid" => tool.id, "version" => tool.version, "times" => tool.times });
        let entries = rich.clear.get(16..).unwrap_or_default().as_chunks::<8>().0;
        structure! {
            "offset" => rich.offset,
            "length" => rich.raw.len(),
            "key" => rich.key,
            "raw_data" => rich.raw.as_slice(),
            "clear_data" => rich.clear.as_slice(),
            "version_data" => entries.iter().flat_map(|entry| entry[..4].iter().copied()).collect::<Vec<u8>>(),
            "tools" => array(tools),
        }
    });
    structure! { "rich_signature" => signature }
}

fn version(pe: &Pe, at: u64, width: usize) -> Data {
    structure! { "major" => pe.optional(at, width), "minor" => pe.optional(at + width as u64, width) }
}

fn section(pe: &Pe, reader: &Reader<'_>, section: &Section) -> Data {
    structure! {
        "name" => section.name.as_slice(),
        "full_name" => pe.long_name(reader, section).unwrap_or_else(|| section.name.clone()),
        "characteristics" => section.characteristics,
        "raw_data_size" => section.raw_size,
        "raw_data_offset" => section.raw_offset,
        "virtual_address" => section.virtual_address,
        "virtual_size" => section.virtual_size,
        "pointer_to_relocations" => section.relocations_offset,
        "pointer_to_line_numbers" => section.line_numbers_offset,
        "number_of_relocations" => section.relocations,
        "number_of_line_numbers" => section.line_numbers,
    }
}

/// What follows the last section. Both numbers are 0 if nothing does.
fn overlay(pe: &Pe, file_size: u64) -> Data {
    let end = pe.mapped_sections().iter().map(|section| section.raw_offset + section.raw_size).max();
    let start = end.filter(|&end| end < file_size);
    structure! { "offset" => start.unwrap_or(0), "size" => start.map_or(0, |start| file_size - start) }
}
