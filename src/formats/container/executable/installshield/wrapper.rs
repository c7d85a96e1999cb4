//! The `setup.exe` that wraps an MSI package. Each file is masked with its own name, and may be deflated.

use std::io::{self, BufRead, Read};

use flate2::bufread::ZlibDecoder;

use crate::formats::container::ahead::Exact;
use crate::formats::container::cursor::Cursor;
use crate::formats::container::magics::Magic;
use crate::formats::container::pieces::pieces;
use crate::formats::container::{Fault, Member, Visitor};
use crate::object::fields::{has_at, le, until_nul, utf16};
use crate::object::{Kind, Source};

pub(in super::super) const MAGIC: Magic = Magic { bytes: b"InstallShield\0", confirm: is_header };
/// The newer form, with names in UTF-16.
pub(in super::super) const STREAM_MAGIC: Magic = Magic { bytes: b"ISSetupStream\0", confirm: is_header };
const HEADER: usize = 46;
/// From this version on, a file's record has its times too.
const WITH_TIMES: u64 = 4;
const MAX_NAME: u64 = 520;
const IS_MASKED: u64 = 2 | 4;
/// The mask starts again after each block.
const IS_MASKED_IN_BLOCKS: u64 = 4;
const BLOCK: usize = 1024;
const NAME_MASK: [u8; 4] = [0x13, 0x35, 0x86, 0x07];
const PIECE: u64 = 64 << 10;

struct Record {
    name: Vec<u8>,
    flags: u64,
    size: u64,
    is_deflated: bool,
}

fn is_header(bytes: &[u8]) -> bool {
    le(bytes, 14, 2) > 0
        && le(bytes, 16, 4) < 16
        && has_at(bytes, 20, &[0; 8])
        && le(bytes, HEADER as u64, 1) > 0
}

pub(in super::super) fn open(
    source: &dyn Source,
    start: u64,
    visitor: &mut dyn Visitor,
) -> Result<u64, Fault> {
    let mut cursor = Cursor::new(source, start);
    let header = cursor.bytes_of(HEADER)?;
    for _ in 0..le(&header, 14, 2) {
        let record = match header.starts_with(STREAM_MAGIC.bytes) {
            true => stream_record(&mut cursor, le(&header, 16, 4))?,
            false => record(&mut cursor)?,
        };
        let end = cursor.position + record.size;
        let mut content = unmasked(Exact(cursor.by_ref().take(record.size)), &record);
        let (packed_size, container) = (Some(record.size), Some(Kind::InstallShield));
        let member = Member { packed_size, container, ..Member::named(record.name) };
        if record.is_deflated && record.size > 0 {
            visitor.member(&member, &mut ZlibDecoder::new(content))?;
        } else {
            visitor.member(&member, &mut content)?;
            drop(content);
        }
        cursor.position = end;
    }
    Ok(cursor.position)
}

fn record(cursor: &mut Cursor<'_>) -> io::Result<Record> {
    let bytes = cursor.bytes_of(312)?;
    let name = until_nul(&bytes[..260]).to_vec();
    Ok(Record {
        name,
        flags: le(&bytes, 260, 4),
        size: le(&bytes, 268, 4),
        is_deflated: le(&bytes, 280, 2) != 0,
    })
}

fn stream_record(cursor: &mut Cursor<'_>, version: u64) -> io::Result<Record> {
    let bytes = cursor.bytes_of(if version >= WITH_TIMES { 48 } else { 24 })?;
    let length = le(&bytes, 0, 4);
    if length > MAX_NAME {
        return Err(io::Error::other("an InstallShield file's name is too long"));
    }
    let name = utf16(&cursor.bytes_of(length as usize)?).into_bytes();
    Ok(Record { name, flags: le(&bytes, 4, 4), size: le(&bytes, 10, 4), is_deflated: le(&bytes, 22, 2) != 0 })
}

fn unmasked<R: Read>(mut input: R, record: &Record) -> impl BufRead + use<R> {
    let key = record.name.iter().zip(NAME_MASK.iter().cycle()).map(|(byte, mask)| !(byte ^ mask));
    let period = if record.flags & IS_MASKED_IN_BLOCKS == 0 { record.name.len() } else { BLOCK };
    let key: Vec<u8> =
        if record.flags & IS_MASKED == 0 { Vec::new() } else { key.cycle().take(period).collect() };
    // Each piece is a whole number of keys long.
    let piece = PIECE.next_multiple_of(key.len().max(1) as u64);
    pieces(move |output| {
        let result = input.by_ref().take(piece).read_to_end(output);
        for bytes in output.chunks_mut(key.len().max(1)) {
            bytes.iter_mut().zip(&key).for_each(|(byte, key)| *byte = byte.rotate_left(4) ^ key);
        }
        Ok(result? > 0)
    })
}
