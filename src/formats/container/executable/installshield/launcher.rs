//! The launcher of script projects. Its overlay is a row of stored files, each after four strings: a name,
//! a path, a version and a size. The Unicode launcher has them in UTF-16, after a count.

use std::io::Read;
use std::ops::Range;

use super::catalogue::Catalogue;
use crate::formats::container::ahead::Exact;
use crate::formats::container::cursor::Cursor;
use crate::formats::container::{Fault, Member, Visitor};
use crate::formats::executable::Reader;
use crate::object::Kind;
use crate::object::fields::{in_radix, utf16};

/// The most that the four strings take.
const MAX_RECORD: u64 = 2048;
/// The most cabinets and catalogues that are matched with one another.
const MAX_CABINETS: usize = 256;

struct File {
    path: Vec<u8>,
    content: Range<u64>,
}

/// Hands over the files at `start`, if there are any, and says where they end.
pub(in super::super) fn unpack(
    reader: &Reader<'_>,
    start: u64,
    visitor: &mut dyn Visitor,
) -> Result<u64, Fault> {
    let start_of_files = after_debug_record(reader, start);
    let forms = [(start_of_files, 1), (start_of_files + 4, 2)];
    let Some((mut position, width)) =
        forms.into_iter().find(|&(at, width)| file(reader, at, width).is_some())
    else {
        return Ok(start);
    };
    let mut cabinets = Vec::new();
    while let Some(file) = file(reader, position, width) {
        position = file.content.end;
        if cabinets.len() < MAX_CABINETS && reader.array(file.content.start) == Some(*b"ISc(") {
            cabinets.push(file);
        } else {
            visit(reader, &file, visitor)?;
        }
    }
    visit_cabinets(reader, cabinets, visitor).or_else(|fault| visitor.go_on_from(fault))?;
    Ok(position)
}

/// The linker may have put the path of the debugging symbols first.
fn after_debug_record(reader: &Reader<'_>, start: u64) -> u64 {
    let path = (reader.array(start) == Some(*b"NB10")).then(|| reader.text(start + 16, 1024)).flatten();
    path.map_or(start, |path| start + 17 + path.len() as u64)
}

/// The file whose strings, with characters of `width` bytes, are at `start`.
fn file(reader: &Reader<'_>, start: u64, width: usize) -> Option<File> {
    let bytes = reader.bytes(start, MAX_RECORD);
    let mut length = 0;
    let mut string = || {
        let rest = &bytes[length..];
        let end = width * rest.chunks_exact(width).position(|unit| unit.iter().all(|&byte| byte == 0))?;
        length += end + width;
        Some(if width == 2 { utf16(rest).into_bytes() } else { rest[..end].to_vec() })
    };
    let (name, path, version, size) = (string()?, string()?, string()?, string()?);
    let is_version = version.contains(&b'.') && version.iter().all(|byte| b"0123456789.".contains(byte));
    let size = in_radix(&size, 10).filter(|_| is_version && !name.is_empty() && !path.is_empty())?;
    let start = start + length as u64;
    Some(File { path, content: start..start.checked_add(size)? })
}

fn visit(reader: &Reader<'_>, file: &File, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let size = file.content.end - file.content.start;
    let mut content = Exact(Cursor::new(reader.source(), file.content.start).take(size));
    let member = Member { container: Some(Kind::InstallShield), ..Member::stored(file.path.clone(), size) };
    visitor.member(&member, &mut content).map(drop)
}

/// Opens each `data2.cab` by the catalogue in `data1.hdr`. What no catalogue accounts for is handed over as it is.
fn visit_cabinets(reader: &Reader<'_>, mut files: Vec<File>, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    while let Some(index) = files.iter().position(|file| file.path.to_ascii_lowercase().ends_with(b"1.hdr")) {
        let header = files.remove(index);
        visit(reader, &header, visitor)?;
        let Ok(Some(catalogue)) = Catalogue::read(reader.source(), header.content) else { continue };
        let stem = &header.path[..header.path.len() - b"1.hdr".len()];
        for cabinet in std::mem::take(&mut files) {
            match volume_number(&cabinet.path, stem) {
                Some(volume) if catalogue.fills(volume, &cabinet.content) => {
                    catalogue.visit(reader.source(), volume, cabinet.content, visitor)?;
                }
                _ => files.push(cabinet),
            }
        }
    }
    files.iter().try_for_each(|file| visit(reader, file, visitor))
}

fn volume_number(path: &[u8], stem: &[u8]) -> Option<u64> {
    let path = path.to_ascii_lowercase();
    in_radix(path.strip_prefix(&stem.to_ascii_lowercase()[..])?.strip_suffix(b".cab")?, 10)
}
