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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::container::testing::{Collected, TEXT, lzx_block, mutations};
    use crate::object::Kind;

    fn words(numbers: &[usize]) -> Vec<u8> {
        numbers.iter().flat_map(|&number| (number as u32).to_le_bytes()).collect()
    }

    fn listed(name: &str, section: u8, offset: usize, size: usize) -> Vec<u8> {
        let number =
            |number: usize| [0x80 | (number >> 14) as u8, 0x80 | (number >> 7) as u8, number as u8 & 0x7f];
        [&[name.len() as u8], name.as_bytes(), &[section], &number(offset), &number(size)].concat()
    }

    /// A stored file, and one in an LZX stream of one frame.
    fn help_file(version: usize) -> Vec<u8> {
        let stream = lzx_block(&[TEXT, &[0; FRAME as usize - 1000]].concat());
        let control = [words(&[6]), b"LZXC".into(), words(&[2, 1, 1, 0, 0])].concat();
        let table = words(&[2, 1, 8, 40, 1000, 0, stream.len(), 0, FRAME as usize, 0, 0, 0]);
        let entries = [
            listed("/stored", 0, 0, 4),
            listed("/page.html", 1, 0, 1000),
            listed("::DataSpace/Storage/MSCompressed/ControlData", 0, 4, 28),
            listed("::DataSpace/Storage/MSCompressed/Transform/ResetTable", 0, 32, 48),
            listed("::DataSpace/Storage/MSCompressed/Content", 0, 80, stream.len()),
        ]
        .concat();
        let chunk = [b"PMGL", &words(&[0; 4])[..], &entries].concat();
        let mut directory = [b"ITSP", &words(&[1, 0x54, 10, chunk.len(), 2, 1, 0, 0, 0, 0, 1])[..]].concat();
        directory.resize(0x54, 0);
        directory.extend(chunk);
        let mut header = [b"ITSF", &words(&[version])[..]].concat();
        header.resize(0x48, 0);
        header.extend(words(&[0x60, 0, directory.len(), 0, (version - 2) * (0x60 + directory.len()), 0]));
        [header, directory, b"text".into(), control, table, stream].concat()
    }

    #[test]
    fn stored_and_compressed_files_come_out() {
        for version in [2, 3] {
            let found = Collected::of(Kind::Chm, &help_file(version));
            let (names, contents) = (found.names(), found.contents());
            assert_eq!((&names[0][..], contents[0]), ("stored", &b"text"[..]));
            assert_eq!((&names[4][..], contents[4], found.faults.len()), ("page.html", TEXT, 0));
        }
    }

    #[test]
    fn damage_is_reported() {
        let sample = help_file(3);
        for length in [0x50, 0x90, 0x100, 1000] {
            assert!(!Collected::of(Kind::Chm, &sample[..length]).faults.is_empty(), "{length}");
        }
        mutations(&sample[..500], 300, |bytes| drop(Collected::of(Kind::Chm, bytes)));
    }
}
