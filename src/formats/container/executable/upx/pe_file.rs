//! Makes a PE file of a decompressed image.
//!
//! UPX appends the original's headers to the image, and with them each section goes back to its offset.
//! If they are missing or make no sense, the whole image becomes one section.

use std::io::{self, Read};
use std::ops::Range;

use super::filter::Filter;
use super::pe_image::Image;
use super::pe_tables;
use crate::formats::container::{Fault, Member, Part};
use crate::formats::executable::Reader;
use crate::formats::executable::pe::{DIRECTORIES, Pe};
use crate::object::fields::le;

const SECTION_HEADER: u64 = 40;
/// From the `PE` signature to the optional header.
const OPTIONAL: u64 = 24;
/// The most that UPX puts after the section table: where its lists are, and where the headers start.
const MAX_TRAILER: usize = 32;
/// The most that is kept of what precedes the `PE` signature.
const MAX_DOS_STUB: u64 = 64 << 10;
/// A run of zeros this long is handed over although no section has it, so that the limits count the work.
const COUNTED_ZEROS: usize = 1 << 20;

/// Where the original's headers are in an image, and where the trailer after them ends.
fn stored_headers(image: &[u8]) -> Option<(Range<usize>, usize)> {
    memchr::memmem::rfind_iter(image, b"PE\0\0").take(16).find_map(|start| {
        let field = |at| le(&image[start..], at, 2);
        let end = start + (OPTIONAL + field(20) + SECTION_HEADER * field(6)) as usize;
        let trailer = image.get(end..image.len().min(end + MAX_TRAILER))?;
        let pointer = memchr::memmem::rfind(trailer, &(start as u32).to_le_bytes())?;
        Some((start..end, end + pointer + 4))
    })
}

/// Says whether the image has its headers, and drops the few bytes that a decoder made up after them.
pub(super) fn cut_after_headers(image: &mut Vec<u8>) -> bool {
    const MAX_MADE_UP: usize = 4096;
    let Some((_, end)) = stored_headers(image) else { return false };
    if image.len() - end <= MAX_MADE_UP {
        image.truncate(end);
    }
    true
}

/// Hands over the rebuilt file, and then whatever else the image has.
pub(super) fn visit(
    reader: &Reader<'_>,
    packed: &Pe,
    mut image: Image,
    filter: Filter,
    entry: Option<u64>,
    mut part: Part<'_>,
) -> Result<(), Fault> {
    let mut dos_stub = reader.bytes(0, packed.start.clamp(64, MAX_DOS_STUB));
    dos_stub.resize(dos_stub.len().max(64), 0);
    let length = dos_stub.len() as u32;
    dos_stub[0x3c..0x40].copy_from_slice(&length.to_le_bytes());
    let stored = stored_headers(&image.bytes).and_then(|(range, end)| {
        let headers = [&dos_stub, &image.bytes[range.clone()]].concat();
        let original = parse(&headers)?;
        Some((headers, original, image.bytes[range.end..end - 4].to_vec()))
    });
    let (headers, pe, trailer) = match stored {
        Some(stored) => stored,
        None => {
            let headers = one_section(reader, packed, dos_stub, &image, entry);
            let Some(pe) = parse(&headers) else { return part.decode(&mut &image.bytes[..]).map(drop) };
            (headers, pe, Vec::new())
        }
    };
    let code = image.range(pe.optional(20, 4), pe.optional(4, 4));
    if let Err(fault) = filter.undo(&mut image.bytes[code.clone()], code.start as u32) {
        part.visitor().problem(fault);
    }
    pe_tables::restore(reader, packed, &pe, &trailer, &mut image);
    let unlisted = unlisted(&pe, &image);
    if !unlisted.is_empty() {
        let member = Member { name: "<unlisted data>".into(), ..part.member.clone() };
        let runs = unlisted.into_iter().map(|range| (0, &image.bytes[range]));
        part.visitor().member(&member, &mut Runs::new(runs))?;
    }
    part.decode(&mut file(&headers, &pe, &image)).map(drop)
}

/// Reads headers whose sections lie in order after them.
fn parse(headers: &[u8]) -> Option<Pe> {
    let mut pe = Pe::read(&Reader::new(&headers))?;
    pe.sections.retain(|section| section.raw_size > 0 && section.raw_offset > 0);
    pe.sections.sort_by_key(|section| section.raw_offset);
    let is_after_headers = pe.sections.first()?.raw_offset >= headers.len() as u64;
    let is_in_order =
        pe.sections.windows(2).all(|pair| pair[0].raw_offset + pair[0].raw_size <= pair[1].raw_offset);
    (is_after_headers && is_in_order).then_some(pe)
}

/// The packed file's headers, changed to say that all of the image is code.
fn one_section(
    reader: &Reader<'_>,
    packed: &Pe,
    dos_stub: Vec<u8>,
    image: &Image,
    entry: Option<u64>,
) -> Vec<u8> {
    let directories = (packed.directory_offset(0) - packed.start) as usize;
    let mut header = reader.bytes(packed.start, directories as u64);
    let section = directories + 8 * DIRECTORIES as usize;
    header.resize(section + SECTION_HEADER as usize, 0);
    let (size, offset) = (image.bytes.len() as u64, (dos_stub.len() + header.len()).next_multiple_of(0x1000));
    let optional = OPTIONAL as usize;
    let fields = [
        (6, 2, 1),
        (20, 2, (section - optional) as u64),
        (optional + 4, 4, size),
        (optional + 16, 4, entry.unwrap_or(image.base)),
        (optional + 20, 4, image.base),
        (section, 8, le(b".text\0\0\0", 0, 8)),
        (section + 8, 4, size),
        (section + 12, 4, image.base),
        (section + 16, 4, size),
        (section + 20, 4, offset as u64),
        (section + 36, 4, 0xe000_0020),
    ];
    for (at, width, value) in fields {
        header[at..at + width].copy_from_slice(&value.to_le_bytes()[..width]);
    }
    [dos_stub, header].concat()
}

fn file<'a>(headers: &'a [u8], pe: &Pe, image: &'a Image) -> impl Read + use<'a> {
    let (mut runs, mut position) = (vec![(0, headers)], headers.len() as u64);
    for section in &pe.sections {
        let bytes = image.get(section.virtual_address, section.raw_size);
        runs.push((section.raw_offset - position, bytes));
        position = section.raw_offset + bytes.len() as u64;
    }
    let end = pe.sections.last().map_or(position, |last| last.raw_offset + last.raw_size);
    runs.push((end - position, &[]));
    Runs::new(runs)
}

/// The parts of the image that are in no section: UPX's lists, and anything that forged headers leave out.
fn unlisted(pe: &Pe, image: &Image) -> Vec<Range<usize>> {
    let mut listed: Vec<_> =
        pe.sections.iter().map(|section| image.range(section.virtual_address, section.raw_size)).collect();
    listed.sort_by_key(|range| range.start);
    listed.push(image.bytes.len()..image.bytes.len());
    let (mut gaps, mut position) = (Vec::new(), 0);
    for range in listed {
        let gap = position..range.start.max(position);
        if gap.len() >= COUNTED_ZEROS || image.bytes[gap.clone()].iter().any(|&byte| byte != 0) {
            gaps.push(gap);
        }
        position = position.max(range.end);
    }
    gaps
}

/// Slices, each after a number of zeros.
struct Runs<'a>(Vec<(u64, &'a [u8])>);

impl<'a> Runs<'a> {
    fn new(runs: impl IntoIterator<Item = (u64, &'a [u8]), IntoIter: DoubleEndedIterator>) -> Self {
        Self(runs.into_iter().rev().collect())
    }
}

impl Read for Runs<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.0.pop_if(|(zeros, bytes)| *zeros == 0 && bytes.is_empty()).is_some() {}
        match self.0.last_mut() {
            None => Ok(0),
            Some((0, bytes)) => bytes.read(buffer),
            Some((zeros, _)) => {
                let count = io::repeat(0).take(*zeros).read(buffer)?;
                *zeros -= count as u64;
                Ok(count)
            }
        }
    }
}
