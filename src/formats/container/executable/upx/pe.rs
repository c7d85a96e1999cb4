//! Finds and decompresses the image in a PE file that UPX packed.
//!
//! The first section is empty and takes the image. The second has it compressed, and then the stub.

use super::method::Method;
use super::pe_file;
use super::pe_image::Image;
use super::pe_stub::{Header, Stub};
use super::{MEMBER_NAME, Stop};
use crate::formats::container::{Fault, Member, Part, Visitor};
use crate::formats::executable::Reader;
use crate::formats::executable::pe::{Pe, Section};
use crate::object::read_range;

const WRITABLE_CODE: u64 = 0xa000_0000;
/// How far into its section the data starts, by how much of UPX's header is in there too.
const USUAL_STARTS: [u64; 3] = [0, 0x15, 0x25];
/// The wrong method, or the right one at the wrong place, does not get this far before it fails.
const CONVINCING: usize = 1 << 20;
/// Of an image past the memory limit this much is scanned, which leaves memory for what is inside it.
const SCANNED_OF_TOO_LARGE: usize = 32 << 20;

pub(in super::super) fn unpack(
    reader: &Reader<'_>,
    pe: &Pe,
    entry_code: &[u8],
    visitor: &mut dyn Visitor,
) -> Result<(), Fault> {
    let stub = Stub::read(reader, pe, entry_code);
    let Some(section) = packed_section(pe, stub.as_ref()) else { return Ok(()) };
    let start = pe.offset_of(section.virtual_address).unwrap_or(section.raw_offset);
    let header = Header::near(reader, start);
    let is_certain = stub.is_some() || header.is_some() || section.name == b"UPX1";
    let available = visitor.decoder_memory();
    let Some(memory) = available.checked_sub(section.raw_size.min(reader.size())) else {
        return if is_certain { Err(Fault::Memory) } else { Ok(()) };
    };
    let base = stub.as_ref().map_or(pe.sections[0].virtual_address, |stub| stub.destination);
    let room = (section.virtual_address + section.virtual_size.max(section.raw_size)).saturating_sub(base);
    let starts = match &stub {
        Some(stub) => vec![stub.source.saturating_sub(section.virtual_address)],
        None => header.iter().map(|header| header.end.saturating_sub(start)).chain(USUAL_STARTS).collect(),
    };
    let packed = read_range(reader.source(), start, section.raw_size as usize)?;
    let (bytes, fault) = decompress(&packed, &starts, header.as_ref(), room, memory);
    drop(packed);
    if fault.is_some() && !is_certain && bytes.len() < CONVINCING {
        return Ok(());
    }
    let filter = stub.as_ref().and_then(Stub::filter).or(header.map(|header| header.filter));
    let entry = stub.as_ref().and_then(Stub::original_entry);
    let member = Member { decoder_memory: bytes.len() as u64, ..Member::named(MEMBER_NAME) };
    let image = Image { bytes, base };
    pe_file::visit(reader, pe, image, filter.unwrap_or_default(), entry, Part::declare(visitor, member))?;
    fault.map_or(Ok(()), Err)
}

fn packed_section<'a>(pe: &'a Pe, stub: Option<&Stub>) -> Option<&'a Section> {
    if let Some(stub) = stub {
        return pe.sections.iter().rfind(|section| {
            stub.source.checked_sub(section.virtual_address).is_some_and(|into| into < section.raw_size)
        });
    }
    let [empty, packed, ..] = &pe.sections[..] else { return None };
    let has_layout = empty.raw_size == 0 && packed.raw_size > 0;
    (has_layout && packed.characteristics & WRITABLE_CODE == WRITABLE_CODE).then_some(packed)
}

/// Tries each method at each start. Gives the image, or else the longest attempt and why that stopped.
fn decompress(
    packed: &[u8],
    starts: &[u64],
    header: Option<&Header>,
    room: u64,
    memory: u64,
) -> (Vec<u8>, Option<Fault>) {
    let corrupt = Fault::damaged("its UPX data does not decode");
    let (mut longest, mut output) = (Vec::new(), Vec::new());
    for data in starts.iter().filter_map(|&start| packed.get(start as usize..)) {
        for method in header.map(|header| header.method).into_iter().chain(Method::USUAL) {
            let limit = room.min(memory / method.copies());
            let result = method.decode(data, limit as usize, &mut output);
            if result == Err(Stop::Full) && limit < room {
                output.truncate(SCANNED_OF_TOO_LARGE);
                output.shrink_to_fit();
                return (output, Some(Fault::Memory));
            }
            // Only the original's headers, which come last, show where LZMA's data ends.
            if method == Method::Lzma && pe_file::cut_after_headers(&mut output) || result.is_ok() {
                return (output, None);
            }
            if output.len() >= CONVINCING {
                return (output, Some(corrupt));
            }
            if output.len() > longest.len() {
                longest.clone_from(&output);
            }
        }
    }
    (longest, Some(corrupt))
}
