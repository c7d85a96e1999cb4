//! The source of a VBA project's modules, which the project's `dir` stream locates.

use std::io::{self, BufRead, Read};

use memchr::memmem::Finder;
use rustc_hash::FxHashMap;

use super::compound::{Compound, Storage, Stream};
use crate::formats::container::ahead::Ahead;
use crate::formats::container::find::skip_until;
use crate::formats::container::pieces::pieces;
use crate::formats::container::{Fault, Member, Visitor};
use crate::object::Kind;
use crate::object::fields::{le, utf16};

const CHUNK: usize = 4096;
const SIGNATURE: u8 = 1;
/// How much of a `dir` stream is read, and of all of a file's together.
const MAX_DIRECTORY: u64 = 16 << 20;
/// How many modules may lie in one stream.
const MAX_OFFSETS: usize = 16;

const VERSION: u64 = 0x09;
const MODULE_COUNT: u64 = 0x0f;
const END: u64 = 0x10;
const STREAM_NAME: u64 = 0x1a;
const SOURCE_OFFSET: u64 = 0x31;
const WIDE_STREAM_NAME: u64 = 0x32;

/// Every module starts with `Attribute`, so its first eight literals are these, behind a byte of flags.
const OPENING: &[u8] = b"\0Attribut";

/// For each storage with a project, the offsets of the source in each of its streams.
type Offsets = FxHashMap<(Storage, String), Vec<u64>>;

pub(super) fn visit_modules(file: &Compound<'_>, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let (mut offsets, mut room) = (Offsets::default(), MAX_DIRECTORY);
    // Excel 5 has a stream of this name too, which is not compressed.
    for stream in
        file.streams.iter().filter(|stream| stream.is_named("dir") && starts_source(&file.head(stream, 3)))
    {
        let mut directory = decompressed(file.content(stream)).take(room);
        let result = read_directory(&mut Ahead::new(&mut directory), stream.storage, &mut offsets);
        room = directory.limit();
        if room == 0 || result.is_err() && file.find(stream.storage, "_vba_project").is_some() {
            visitor.problem(Fault::damaged("its VBA project cannot be listed"));
        }
    }
    for stream in file.streams.iter().filter(|stream| stream.size > 0) {
        let member = Member { kind: Kind::Vba, ..Member::named(format!("{}.vba", stream.name)) };
        let listed =
            offsets.get(&(stream.storage, stream.name.to_lowercase())).map_or(&[][..], Vec::as_slice);
        let mut has_source = false;
        for &offset in listed {
            let mut content = file.content(stream);
            let mut content = Ahead::new(&mut content);
            if content.skip(offset).is_ok() && matches!(content.peek(1), Ok([SIGNATURE, ..])) {
                has_source = true;
                visitor.member(&member, &mut decompressed(content))?;
            }
        }
        if !has_source
            && !visit_unlisted(file, stream, member, visitor)?
            && listed.iter().any(|&offset| offset < stream.size)
        {
            visitor.problem(Fault::damaged("a VBA module is not where its project says"));
        }
    }
    Ok(())
}

fn starts_source(head: &[u8]) -> bool {
    matches!(head, [SIGNATURE, _, 0x30..0x40 | 0xb0..0xc0, ..])
}

/// Looks for source that no project lists, and says whether there is any.
fn visit_unlisted(
    file: &Compound<'_>,
    stream: &Stream,
    member: Member,
    visitor: &mut dyn Visitor,
) -> Result<bool, Fault> {
    // These hold whole files, whose projects are read when those are.
    if ["\u{1}Ole10Native", "Package", "CONTENTS", "PowerPoint Document"]
        .iter()
        .any(|name| stream.is_named(name))
        || stream.name.starts_with("__substg")
    {
        return Ok(false);
    }
    let (mut content, mut has_source) = (file.content(stream), false);
    let (mut content, opening, member) =
        (Ahead::new(&mut content), Finder::new(OPENING), Member { reread: true, ..member });
    let find = |bytes: &[u8]| {
        let mut starts = opening.find_iter(bytes).filter_map(|at| at.checked_sub(3));
        starts.find(|&start| starts_source(&bytes[start..])).map(|start| (start, ()))
    };
    // A stream that cannot be read is reported when it is scanned.
    while let Ok(Some(())) = skip_until(&mut content, 3 + OPENING.len(), find) {
        has_source = true;
        visitor.member(&member, &mut decompressed(&mut content))?;
    }
    Ok(has_source)
}

fn read_directory(records: &mut Ahead<'_>, storage: Storage, offsets: &mut Offsets) -> io::Result<()> {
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
                let known = offsets.entry((storage, name.to_lowercase())).or_default();
                if known.len() == MAX_OFFSETS {
                    return Err(io::ErrorKind::InvalidData.into());
                }
                if !known.contains(&le(&value, 0, 4)) {
                    known.push(le(&value, 0, 4));
                }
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
