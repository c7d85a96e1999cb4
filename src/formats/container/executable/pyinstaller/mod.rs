//! PyInstaller's archive, the CArchive: files, a table of contents, and last a cookie that says where they start.

pub(in super::super) mod pyz;
#[cfg(test)]
mod tests;

use std::io::{BufRead, Read};

use flate2::bufread::ZlibDecoder;

use super::super::ahead::Exact;
use super::super::cursor::Cursor;
use super::super::magics::{Magic, Magics};
use super::super::{Fault, Member, Visitor};
use crate::formats::executable::Reader;
use crate::formats::executable::elf::{Elf, Segment};
use crate::object::Source;
use crate::object::fields::{be, until_nul};

pub(super) const MAGIC: Magic =
    Magic { bytes: b"MEI\x0c\x0b\x0a\x0b\x0e", confirm: |bytes| cookie_size(bytes).is_some() };
const COOKIE: u64 = 88;
/// Before PyInstaller 2.1, the cookie did not name Python's library.
const OLD_COOKIE: u64 = 24;
/// The fields of an entry that come before its name.
const ENTRY: usize = 18;
const MAX_ENTRY: u64 = 8 << 10;
const ELF_PROGRAM: u64 = 2;
const ELF_INTERPRETER: u64 = 3;
const ELF_PROGRAM_BITS: u64 = 1;
const ELF_IS_LOADED: u64 = 2;

/// The size of the cookie that `bytes` start with, if its table of contents ends where the cookie starts.
fn cookie_size(bytes: &[u8]) -> Option<u64> {
    let (length, table, table_size) = (be(bytes, 8, 4), be(bytes, 12, 4), be(bytes, 16, 4));
    length
        .checked_sub(table + table_size)
        .filter(|&size| table_size > 0 && [COOKIE, OLD_COOKIE].contains(&size))
}

/// A cookie that ends at `end`, or just before the padding there, and whose magic number was changed.
pub(super) fn altered_cookie(reader: &Reader<'_>, end: u64) -> Option<u64> {
    let start = end.checked_sub(COOKIE + 7)?;
    let bytes = reader.bytes(start, COOKIE + 7);
    let (_, cookie) = bytes.windows(COOKIE as usize).zip(start..).find(|(cookie, _)| {
        let names_python = || memchr::memmem::find(&cookie[OLD_COOKIE as usize..], b"ython").is_some();
        cookie_size(cookie) == Some(COOKIE) && names_python() && !cookie.starts_with(MAGIC.bytes)
    })?;
    Some(cookie)
}

/// A shared library is not.
pub(super) fn may_be_bootloader(elf: &Elf, segments: &[Segment]) -> bool {
    elf.kind() == ELF_PROGRAM || segments.iter().any(|segment| segment.kind == ELF_INTERPRETER)
}

/// The archive is a section that is not loaded, or else it is appended.
pub(super) fn unpack_elf(
    reader: &Reader<'_>,
    elf: &Elf,
    segments: &[Segment],
    visitor: &mut dyn Visitor,
) -> Result<(), Fault> {
    if !may_be_bootloader(elf, segments) {
        return Ok(());
    }
    let sections = elf.sections(reader);
    let unloaded =
        sections.iter().filter(|each| each.kind == ELF_PROGRAM_BITS && each.flags & ELF_IS_LOADED == 0);
    let ends = unloaded.filter(|each| each.size > COOKIE).map(|each| each.offset.saturating_add(each.size));
    let cookie_before = |end: u64| {
        let start = end.checked_sub(COOKIE)?;
        let bytes = reader.exact(start, COOKIE)?;
        (bytes.starts_with(MAGIC.bytes) && (MAGIC.confirm)(&bytes))
            .then_some(start)
            .or_else(|| altered_cookie(reader, end))
    };
    let mut cookie = ends.chain([reader.size()]).find_map(cookie_before);
    if cookie.is_none() {
        let table = elf.section_table();
        let table_end = table.offset.saturating_add(table.count * table.entry_size);
        let loaded_end =
            segments.iter().map(|each| each.offset.saturating_add(each.file_size)).max().unwrap_or(0);
        let start = if sections.is_empty() { loaded_end } else { table_end };
        if start < reader.size() {
            cookie = Magics::new(reader.source(), &[(MAGIC, ())]).next_from(start)?.map(|((), start)| start);
        }
    }
    cookie.map_or(Ok(()), |cookie| open(reader.source(), cookie, visitor).map(drop))
}

/// Hands over the files of the archive whose cookie is at `cookie`, and says where that ends.
pub(super) fn open(source: &dyn Source, cookie: u64, visitor: &mut dyn Visitor) -> Result<u64, Fault> {
    let fields = Cursor::new(source, cookie).bytes_of(OLD_COOKIE as usize)?;
    let (table, table_size) = (be(&fields, 12, 4), be(&fields, 16, 4));
    let start = cookie.checked_sub(table + table_size).ok_or_else(Fault::truncated)?;
    let (mut cursor, mut files) = (Cursor::new(source, start + table), Files::new(source));
    while cursor.position < cookie {
        let length = be(cursor.peek(4)?, 0, 4);
        if !(ENTRY as u64..=MAX_ENTRY).contains(&length) {
            return Err(Fault::damaged("its PyInstaller table of contents is corrupt"));
        }
        let entry = cursor.bytes_of(length as usize)?;
        let member = Member { size: Some(be(&entry, 12, 4)), ..Member::named(until_nul(&entry[ENTRY..])) };
        files.visit(member, start + be(&entry, 4, 4), be(&entry, 8, 4), entry[16] != 0, visitor)?;
    }
    Ok(cookie + OLD_COOKIE)
}

/// Hands over files that a table places anywhere in a source.
struct Files<'a> {
    cursor: Cursor<'a>,
    /// What they may still take together. More than the source has means that they overlap.
    left: u64,
}

impl<'a> Files<'a> {
    fn new(source: &'a dyn Source) -> Self {
        Self { cursor: Cursor::new(source, 0), left: source.size() }
    }

    fn visit(
        &mut self,
        member: Member,
        offset: u64,
        size: u64,
        is_compressed: bool,
        visitor: &mut dyn Visitor,
    ) -> Result<(), Fault> {
        // Options are entries too, and have only a name.
        if size == 0 {
            return Ok(());
        }
        self.left = self.left.checked_sub(size).ok_or_else(|| Fault::damaged("members overlap"))?;
        self.cursor.position = offset;
        let member = Member { packed_size: Some(size), verbatim: !is_compressed, ..member };
        if !is_compressed {
            return visitor.member(&member, &mut Exact(self.cursor.by_ref().take(size))).map(drop);
        }
        // Versions before 6 could encipher modules, whose data then does not start as zlib's does.
        let head = be(self.cursor.peek(2)?, 0, 2);
        if !self.cursor.fill_buf()?.is_empty() && (head >> 8 & 15 != 8 || !head.is_multiple_of(31)) {
            return visitor.unreadable(&member, Fault::Encrypted);
        }
        visitor.member(&member, &mut ZlibDecoder::new(self.cursor.by_ref().take(size))).map(drop)
    }
}
