//! Decodes one member of a zip. A compressed stream is followed to its own end, whatever size is stated.

use std::io::{self, BufRead, Read};

use memchr::memmem::Finder;

use super::entry::Entry;
use crate::formats::container::ahead::Exact;
use crate::formats::container::compressed::{Bzip2, Codec, Xz, Zstd, allowance, raw_lzma};
use crate::formats::container::cursor::Cursor;
use crate::formats::container::{Fault, Member, Visited, Visitor};
use crate::object::fields::le;

const STORED: u64 = 0;
const LZMA: u64 = 14;

/// Hands over the content at `data`, and gives where it ends. Unless `is_strict`, the header may
/// be a look-alike, and content that does not decode is no damage.
pub(super) fn visit(
    data: &mut Cursor<'_>,
    visitor: &mut dyn Visitor,
    entry: &Entry,
    is_strict: bool,
) -> Result<u64, Fault> {
    let start = data.position;
    let stated_end = start.saturating_add(entry.packed_size.unwrap_or(0));
    if entry.name.ends_with(b"/") && entry.size == Some(0) && stated_end <= start + 2 {
        return Ok(stated_end);
    }
    let opened = open(data, visitor, entry).map(|(content, decoder_memory)| {
        let member = Member { decoder_memory, verbatim: entry.method == STORED, ..entry.member() };
        let crc32 = entry.crc32.filter(|_| is_strict);
        visitor.member(&member, &mut Checked { content, hasher: crc32fast::Hasher::new(), crc32, is_strict })
    });
    match opened {
        // The LZMA decoder reads ahead.
        Ok(Ok(Visited::Whole)) if entry.method != LZMA => Ok(data.position),
        Ok(visited) => visited.map(|_| if entry.packed_size.is_some() { stated_end } else { data.position }),
        Err(fault) => visitor.unreadable(&entry.member(), fault).map(|()| stated_end),
    }
}

type Opened<'a> = Result<(Box<dyn Read + 'a>, u64), Fault>;

fn open<'a>(data: &'a mut Cursor<'_>, visitor: &dyn Visitor, entry: &Entry) -> Opened<'a> {
    let unsupported = |name: &str| Err(Fault::Unsupported(format!("zip compression method {name}")));
    match entry.method {
        _ if entry.is_encrypted() => Err(Fault::Encrypted),
        STORED => {
            let size = entry.packed_size.map_or_else(|| length_before_descriptor(data), Ok)?;
            Ok((Box::new(Exact(data.take(size))), 0))
        }
        // Some writers give an empty file a method and no stream.
        _ if entry.packed_size == Some(0) && entry.size == Some(0) && data.peek(2)?.starts_with(b"PK") => {
            Ok((Box::new(io::empty()), 0))
        }
        8 => Ok((Box::new(flate2::bufread::DeflateDecoder::new(data)), 0)),
        9 => Ok((Box::new(deflate64::Deflate64Decoder::with_buffer(data)), 0)),
        12 => with_codec::<Bzip2<_>>(data, visitor),
        93 => with_codec::<Zstd<_>>(data, visitor),
        95 => with_codec::<Xz<_>>(data, visitor),
        LZMA => {
            let (header, has_end_marker) = (data.bytes_of(9)?, entry.flags & 2 != 0);
            let size = entry.size.filter(|_| !has_end_marker).unwrap_or(u64::MAX);
            let (content, memory) = raw_lzma(data, visitor, &header[4..], size)?;
            Ok((Box::new(content), memory))
        }
        1 => unsupported("shrink"),
        2..=5 => unsupported("reduce"),
        6 => unsupported("implode"),
        98 => unsupported("PPMd"),
        other => unsupported(&other.to_string()),
    }
}

fn with_codec<'a, 's, C: Codec<&'a mut Cursor<'s>> + 'a>(
    data: &'a mut Cursor<'s>,
    visitor: &dyn Visitor,
) -> Opened<'a> {
    let memory = allowance(visitor, C::memory(data.peek(1024)?))?;
    Ok((Box::new(C::open(data, memory)?), memory))
}

/// Stored content of no stated size ends at the descriptor that gives its length, or with the file.
fn length_before_descriptor(data: &mut Cursor<'_>) -> io::Result<u64> {
    let (start, magic) = (data.position, Finder::new(b"PK\x07\x08"));
    while data.skip_to(&magic, u64::MAX)? && le(data.peek(12)?, 8, 4) != (data.position - start) % (1 << 32) {
        data.consume(4);
    }
    Ok(std::mem::replace(&mut data.position, start) - start)
}

struct Checked<'a> {
    content: Box<dyn Read + 'a>,
    hasher: crc32fast::Hasher,
    crc32: Option<u32>,
    is_strict: bool,
}

impl Read for Checked<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = match self.content.read(buffer) {
            Err(error) if !self.is_strict && error.kind() == io::ErrorKind::InvalidInput => 0,
            result => result?,
        };
        self.hasher.update(&buffer[..count]);
        if count == 0 && self.crc32.is_some_and(|stated| stated != self.hasher.clone().finalize()) {
            return Err(Fault::damaged("its checksum is wrong").into());
        }
        Ok(count)
    }
}
