//! Mach-O files of either width and byte order: the header, the load commands and the segments.

use std::ops::Range;

use super::Reader;
use super::pe::without_padding;
use crate::object::fields::{be, le};

const SEGMENTS: [u64; 2] = [0x1, 0x19];
pub const THREAD: u64 = 0x4;
pub const UNIX_THREAD: u64 = 0x5;
pub const MAIN: u64 = 0x8000_0028;
/// How many bytes of load commands are read.
const MAX_COMMAND_BYTES: u64 = 4 << 20;

/// Reads the number at an offset, of a width.
type ByteOrder = fn(&[u8], u64, usize) -> u64;

/// One program: a whole file, or one architecture of a universal file.
pub struct MachO {
    /// Where it is in the file. Its own offsets count from the start of this.
    range: Range<u64>,
    header: Vec<u8>,
    /// The width of an address.
    pub word: u64,
    pub number: ByteOrder,
    pub commands: Vec<Command>,
}

pub struct Command {
    pub kind: u64,
    /// What follows its kind and size.
    pub body: Vec<u8>,
}

pub struct Segment {
    pub name: Vec<u8>,
    pub address: u64,
    pub memory_size: u64,
    pub offset: u64,
    pub file_size: u64,
    pub max_protection: u64,
    pub protection: u64,
    /// How many sections it claims.
    pub section_count: u64,
    pub flags: u64,
    /// Those that the command has room for.
    pub sections: Vec<Section>,
}

pub struct Section {
    pub name: Vec<u8>,
    pub segment_name: Vec<u8>,
    pub address: u64,
    pub size: u64,
    pub offset: u64,
    pub alignment: u64,
    pub relocations_offset: u64,
    pub relocations: u64,
    pub flags: u64,
    /// Two numbers, or in a 64-bit file three.
    pub reserved: Vec<u64>,
}

impl MachO {
    pub fn read(reader: &Reader<'_>, range: Range<u64>) -> Option<Self> {
        let (number, word): (ByteOrder, _) = match &reader.array(range.start)? {
            b"\xfe\xed\xfa\xce" => (be, 4),
            b"\xfe\xed\xfa\xcf" => (be, 8),
            b"\xce\xfa\xed\xfe" => (le, 4),
            b"\xcf\xfa\xed\xfe" => (le, 8),
            _ => return None,
        };
        let mut program = Self { range, header: Vec::new(), word, number, commands: Vec::new() };
        program.header = program.exact(reader, 0, 24 + word)?;
        let mut at = 24 + word;
        // The commands are read by their count, since the total size may be understated.
        for _ in 0..program.header_field(4).unwrap_or(0) {
            let Some(start) = program.exact(reader, at, 8) else { break };
            let size = number(&start, 4, 4).max(8);
            let fits = at + size <= MAX_COMMAND_BYTES;
            let Some(body) = fits.then(|| program.exact(reader, at + 8, size - 8)).flatten() else { break };
            program.commands.push(Command { kind: number(&start, 0, 4), body });
            at += size;
        }
        Some(program)
    }

    /// The first four bytes, as a big-endian number.
    pub fn magic(&self) -> u64 {
        be(&self.header, 0, 4)
    }

    /// The header's number at this index: the magic, the processor's type and so on.
    pub fn header_field(&self, index: u64) -> Option<u64> {
        (4 * index < self.header.len() as u64).then(|| (self.number)(&self.header, 4 * index, 4))
    }

    /// These bytes of the program, if it has them all.
    pub fn exact(&self, reader: &Reader<'_>, offset: u64, length: u64) -> Option<Vec<u8>> {
        let start = self.range.start.checked_add(offset)?;
        (start.checked_add(length)? <= self.range.end).then(|| reader.exact(start, length))?
    }

    /// How many bytes the program has.
    pub fn size(&self) -> u64 {
        self.range.end - self.range.start
    }

    /// The bodies of the commands of these kinds that have at least `length` bytes.
    pub fn bodies(&self, kinds: &[u64], length: usize) -> impl Iterator<Item = &[u8]> {
        let wanted = self.commands.iter().filter(|command| kinds.contains(&command.kind));
        wanted.map(|command| command.body.as_slice()).filter(move |body| body.len() >= length)
    }

    pub fn segments(&self) -> Vec<Segment> {
        let word = self.word;
        let sections_start = 32 + 4 * word as usize;
        let segment = |body: &[u8]| {
            let wide = |index: u64| (self.number)(body, 16 + index * word, word as usize);
            let narrow = |index: u64| (self.number)(body, 16 + 4 * word + 4 * index, 4);
            let entries = body[sections_start..].chunks_exact(56 + 3 * word as usize);
            Segment {
                name: without_padding(&body[..16]).to_vec(),
                address: wide(0),
                memory_size: wide(1),
                offset: wide(2),
                file_size: wide(3),
                max_protection: narrow(0),
                protection: narrow(1),
                section_count: narrow(2),
                flags: narrow(3),
                sections: entries.take(narrow(2) as usize).map(|entry| self.section(entry)).collect(),
            }
        };
        self.bodies(&SEGMENTS, sections_start).map(segment).collect()
    }

    /// The offset of the entry point and the size of the stack, if a command gives them.
    pub fn main(&self) -> Option<(u64, u64)> {
        self.bodies(&[MAIN], 16).last().map(|body| ((self.number)(body, 0, 8), (self.number)(body, 8, 8)))
    }

    /// The address that the last thread command of these kinds starts at.
    pub fn thread_start(&self, kinds: &[u64]) -> Option<u64> {
        // Where each processor's thread state has the program counter, and its width.
        let (at, width) = match self.header_field(1)? {
            6 => (68, 4),
            7 => (40, 4),
            12 => (60, 4),
            13 => (124, 4),
            14 => (4, 4),
            18 => (0, 4),
            0x0100_0007 => (128, 8),
            0x0100_000c => (256, 8),
            0x0100_0012 => (0, 8),
            _ => return None,
        };
        self.bodies(kinds, 8 + at + width).last().map(|body| (self.number)(body, 8 + at as u64, width))
    }

    fn section(&self, entry: &[u8]) -> Section {
        let word = self.word;
        let narrow = |index: u64| (self.number)(entry, 32 + 2 * word + 4 * index, 4);
        Section {
            name: without_padding(&entry[..16]).to_vec(),
            segment_name: without_padding(&entry[16..32]).to_vec(),
            address: (self.number)(entry, 32, word as usize),
            size: (self.number)(entry, 32 + word, word as usize),
            offset: narrow(0),
            alignment: narrow(1),
            relocations_offset: narrow(2),
            relocations: narrow(3),
            flags: narrow(4),
            reserved: (5..6 + word / 4).map(narrow).collect(),
        }
    }
}
