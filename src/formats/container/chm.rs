//! Compiled HTML help: a directory, some files stored as they are, and the rest in one LZX stream.

use std::io::{self, Read};

use super::cursor::Cursor;
use super::pieces::pieces;
use super::solid::{self, File};
use super::{Fault, Member, Visitor};
use crate::object::fields::le;
use crate::object::{Source, read_range};

/// What each piece of the LZX stream decodes to.
const FRAME: u64 = 32 << 10;
const MAX_CHUNK: u64 = 1 << 20;
/// What a file in the list takes, besides its name.
const FILE_COST: u64 = size_of::<File>() as u64;

pub(super) fn unpack(source: &dyn Source, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let header = Cursor::new(source, 0).bytes_of(0x60)?;
    let (start, length) = (le(&header, 0x48, 8), le(&header, 0x50, 8));
    let mut files = directory(source, start, visitor.decoder_memory() / 4)?;
    // Before version 3 the content follows the directory.
    let content = if le(&header, 4, 4) < 3 { start.saturating_add(length) } else { le(&header, 0x58, 8) };
    let part = |ending: &str| {
        let is_it = |file: &&File| {
            file.member.name.starts_with(b"::") && file.member.name.ends_with(ending.as_bytes())
        };
        files.iter().find(is_it).map(|file| content.saturating_add(file.offset))
    };
    let parts = ["MSCompressed/Content", "MSCompressed/ControlData", "/ResetTable"].map(part);
    for files in solid::by_stream(&mut files) {
        let stream: Result<Box<dyn Read>, _> = match (files[0].stream, parts) {
            (0, _) => Ok(Box::new(Cursor::new(source, content))),
            (1, [Some(data), Some(control), Some(table)]) => frames(source, data, control, table),
            _ => Err(Fault::damaged("a section is missing")),
        };
        solid::visit(stream, files, visitor)?;
    }
    Ok(())
}

fn directory(source: &dyn Source, start: u64, mut room: u64) -> Result<Vec<File>, Fault> {
    let mut cursor = Cursor::new(source, start);
    let header = cursor.bytes_of(0x54)?;
    let chunk_size = le(&header, 0x10, 4);
    if !header.starts_with(b"ITSP") || !(32..=MAX_CHUNK).contains(&chunk_size) {
        return Err(Fault::damaged("its directory is missing"));
    }
    let mut files = Vec::new();
    for _ in 0..le(&header, 0x2c, 4) {
        let chunk = cursor.bytes_of(chunk_size as usize)?;
        let used = chunk_size.saturating_sub(le(&chunk, 4, 4)) as usize;
        // The other chunks are an index of these.
        let mut entries = chunk.get(20..used).filter(|_| chunk.starts_with(b"PMGL")).unwrap_or_default();
        while !entries.is_empty() {
            let file = entry(&mut entries).ok_or_else(|| Fault::damaged("its directory is corrupt"))?;
            room = room.checked_sub(FILE_COST + file.member.name.len() as u64).ok_or(Fault::Memory)?;
            files.push(file);
        }
    }
    Ok(files)
}

fn entry(bytes: &mut &[u8]) -> Option<File> {
    let length = number(bytes)? as usize;
    let name = bytes.split_off(..length)?;
    let (stream, offset, size) = (number(bytes)?, number(bytes)?, number(bytes)?);
    let member = Member { size: Some(size), ..Member::named(name.strip_prefix(b"/").unwrap_or(name)) };
    Some(File { stream, offset, size, member })
}

/// Seven bits a byte, the highest first.
fn number(bytes: &mut &[u8]) -> Option<u64> {
    let digits = bytes.split_off(..=bytes.iter().position(|byte| byte & 0x80 == 0)?)?;
    Some(digits.iter().fold(0, |number, &digit| number << 7 | u64::from(digit & 0x7f)))
}

/// The LZX stream at `data`. The reset table says where each frame of it starts.
fn frames(source: &dyn Source, data: u64, control: u64, table: u64) -> Result<Box<dyn Read + '_>, Fault> {
    let (control, mut starts) = (read_range(source, control, 20)?, Cursor::new(source, table));
    let unit = if le(&control, 8, 4) == 2 { FRAME } else { 1 };
    let (frames_a_run, window) = ((le(&control, 12, 4) * unit / FRAME).max(1), le(&control, 16, 4) * unit);
    let mut decoder = solid::lzx(window.trailing_zeros().into())?;
    let header = starts.bytes_of(40)?;
    let (count, packed_size) = (le(&header, 4, 4), le(&header, 24, 8));
    starts.position = table.saturating_add(le(&header, 12, 4) + 8);
    let (mut packed, mut numbers, mut start) = (Cursor::new(source, data), 0..count, 0);
    Ok(Box::new(pieces(move |output| {
        let Some(number) = numbers.next() else { return Ok(false) };
        let end = if number + 1 == count { packed_size } else { le(&starts.bytes_of(8)?, 0, 8) };
        let frame = packed.bytes_of(end.saturating_sub(start).min(2 * FRAME) as usize)?;
        start = end;
        if number.is_multiple_of(frames_a_run) {
            decoder.reset();
        }
        output.extend(decoder.decompress_next(&frame, FRAME as usize).map_err(io::Error::other)?);
        Ok(true)
    })))
}
