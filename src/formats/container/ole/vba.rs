//! The source of a VBA project's modules, which the project's `dir` stream locates.

use std::io::{self, BufRead, Read};

use rustc_hash::FxHashMap;

use super::compound::Compound;
use crate::formats::container::ahead::Ahead;
use crate::formats::container::pieces::pieces;
use crate::formats::container::{Fault, Member, Visitor};
use crate::object::Kind;
use crate::object::fields::{le, utf16};

const CHUNK: usize = 4096;
const SIGNATURE: u8 = 1;
/// How much of a `dir` stream is read, and of all of a file's together.
const MAX_DIRECTORY: u64 = 16 << 20;

const VERSION: u64 = 0x09;
const MODULE_COUNT: u64 = 0x0f;
const END: u64 = 0x10;
const STREAM_NAME: u64 = 0x1a;
const SOURCE_OFFSET: u64 = 0x31;
const WIDE_STREAM_NAME: u64 = 0x32;

pub(super) fn visit_modules(file: &Compound<'_>, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let named =
        |name: &'static str| file.streams.iter().filter(move |stream| stream.name.eq_ignore_ascii_case(name));
    if named("_VBA_PROJECT").next().is_none() {
        return Ok(());
    }
    // A file may hold several projects, with modules of the same name.
    let (mut offsets, mut room) = (FxHashMap::<String, Vec<u64>>::default(), MAX_DIRECTORY);
    for stream in named("dir") {
        let mut directory = decompressed(file.content(stream)).take(room);
        if read_directory(&mut Ahead::new(&mut directory), &mut offsets).is_err() {
            visitor.problem(Fault::damaged("its VBA project cannot be listed"));
        }
        room = directory.limit();
    }
    for stream in &file.streams {
        for &offset in offsets.get(&stream.name.to_lowercase()).into_iter().flatten() {
            let mut content = file.content(stream);
            let mut content = Ahead::new(&mut content);
            if content.skip(offset).is_ok()
                && matches!(content.peek(3), Ok([SIGNATURE, _, 0x30..0x40 | 0xb0..0xc0, ..]))
            {
                let member = Member { kind: Kind::Vba, ..Member::named(format!("{}.vba", stream.name)) };
                visitor.member(&member, &mut decompressed(content))?;
            }
        }
    }
    Ok(())
}

fn read_directory(records: &mut Ahead<'_>, offsets: &mut FxHashMap<String, Vec<u64>>) -> io::Result<()> {
    let (mut name, mut in_modules) = (String::new(), false);
    while !(in_modules && records.is_at_end()?) {
        let header: [u8; 6] = records.array()?;
        let id = le(&header, 0, 2);
        // The version record understates its length.
        let value = records.field(if id == VERSION { 6 } else { le(&header, 2, 4) })?;
        match id {
            MODULE_COUNT => in_modules = true,
            END => break,
            STREAM_NAME => name = value.iter().copied().map(char::from).collect(),
            WIDE_STREAM_NAME if !value.is_empty() => name = utf16(&value),
            SOURCE_OFFSET => {
                let known = offsets.entry(name.to_lowercase()).or_default();
                known.extend(Some(le(&value, 0, 4)).filter(|offset| !known.contains(offset)));
            }
            _ => {}
        }
    }
    Ok(())
}

/// MS-OVBA's compression: a signature byte, and chunks that each decode to 4 KB by themselves.
fn decompressed(mut input: impl Read) -> impl BufRead {
    let (mut chunk, mut header_length) = (Vec::new(), 3);
    pieces(move |output| {
        let mut read = |length: u64, bytes: &mut Vec<u8>| {
            bytes.clear();
            input.by_ref().take(length).read_to_end(bytes)
        };
        let length = std::mem::replace(&mut header_length, 2);
        read(length, &mut chunk)?;
        let header = le(&chunk, length - 2, 2);
        if header == 0 {
            return Ok(false);
        }
        read(header % CHUNK as u64 + 1, &mut chunk)?;
        match header & 0x8000 {
            0 => output.extend_from_slice(&chunk),
            _ => decode_chunk(&chunk, output).ok_or_else(|| io::Error::other("its VBA source is corrupt"))?,
        }
        Ok(true)
    })
}

fn decode_chunk(chunk: &[u8], output: &mut Vec<u8>) -> Option<()> {
    let mut bytes = chunk.iter().copied();
    while let Some(flags) = bytes.next() {
        for bit in 0..8 {
            let Some(first) = bytes.next() else { break };
            if flags >> bit & 1 == 0 {
                output.push(first);
                continue;
            }
            // The further into the chunk, the more of a token's bits are distance.
            let token = usize::from(u16::from_le_bytes([first, bytes.next()?]));
            let length_bits = 16 - output.len().next_power_of_two().ilog2().clamp(4, 12);
            let from =
                output.len().checked_sub((token >> length_bits) + 1).filter(|_| output.len() <= CHUNK)?;
            (from..from + token % (1 << length_bits) + 3).for_each(|at| output.push(output[at]));
        }
    }
    Some(())
}
