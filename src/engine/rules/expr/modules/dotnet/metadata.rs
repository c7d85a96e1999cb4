//! The metadata's list of streams, and the heaps that tables point into.

use super::tables::Tables;
use crate::formats::executable::Reader;
use crate::formats::executable::pe::{Directory, Pe};
use crate::object::fields::{be, le, until_nul};

const CLI_HEADER: usize = 72;
const MAX_VERSION_BYTES: u64 = 255;
const MAX_STREAMS: u64 = 256;
const MAX_NAME_BYTES: usize = 16 << 10;

/// What the headers of the metadata say.
pub struct Root {
    pub version: Vec<u8>,
    pub streams: Vec<Stream>,
    /// The file offset and size of the managed resources.
    pub resources: Option<(u64, u64)>,
}

pub struct Stream {
    pub name: Vec<u8>,
    pub offset: u64,
    pub size: u64,
}

/// The tables with their heaps.
pub struct Metadata {
    pub tables: Tables,
    strings: Vec<u8>,
    blobs: Vec<u8>,
}

impl Root {
    pub fn read(pe: &Pe, reader: &Reader<'_>) -> Option<Self> {
        let header = reader.array::<32>(pe.directory(Directory::Dotnet)?.0)?;
        let start = pe.offset_of(le(&header, 8, 4)).filter(|_| le(&header, 0, 4) == CLI_HEADER as u64)?;
        let length = reader
            .array::<16>(start)
            .filter(|root| root.starts_with(b"BSJB"))
            .map(|root| le(&root, 12, 4))?;
        let version =
            reader.exact(start + 16, Some(length).filter(|&length| length <= MAX_VERSION_BYTES)?)?;
        let (mut at, mut streams) = (start + 20 + length, Vec::new());
        for _ in 0..reader.number(at - 2, 2)?.min(MAX_STREAMS) {
            let Some((place, name)) = reader.array::<8>(at).zip(reader.text(at + 8, MAX_NAME_BYTES)) else {
                break;
            };
            at += 8 + (name.len() as u64 + 1).next_multiple_of(4);
            streams.push(Stream { name, offset: start + le(&place, 0, 4), size: le(&place, 4, 4) });
        }
        let resources = pe.offset_of(le(&header, 24, 4)).map(|offset| (offset, le(&header, 28, 4)));
        Some(Self { version: until_nul(&version).to_vec(), streams, resources })
    }

    /// The bytes of the last stream with one of these names, if they are all in the file.
    pub fn stream(&self, reader: &Reader<'_>, names: &[&str]) -> Vec<u8> {
        let stream =
            self.streams.iter().rfind(|stream| names.iter().any(|name| name.as_bytes() == stream.name));
        stream.and_then(|stream| reader.exact(stream.offset, stream.size)).unwrap_or_default()
    }
}

impl Metadata {
    pub fn read(root: &Root, reader: &Reader<'_>) -> Self {
        Self {
            tables: Tables::new(root.stream(reader, &["#~", "#-"])),
            strings: root.stream(reader, &["#Strings"]),
            blobs: root.stream(reader, &["#Blob"]),
        }
    }

    pub fn text(&self, index: u64) -> Option<&str> {
        let rest = self.strings.get(index as usize..)?;
        str::from_utf8(&rest[..memchr::memchr(0, &rest[..rest.len().min(MAX_NAME_BYTES)])?]).ok()
    }

    pub fn blob(&self, index: u64) -> Option<&[u8]> {
        take_blob(&mut self.blobs.get(index as usize..)?)
    }
}

/// Takes a compressed number from the front, and gives it with how many bits it was stored in.
pub fn take_number(bytes: &mut &[u8]) -> Option<(u64, u32)> {
    let (length, bits) = match bytes.first()?.leading_ones() {
        0 => (1, 7),
        1 => (2, 14),
        2 => (4, 29),
        _ => return None,
    };
    Some((be(bytes.split_off(..length)?, 0, length) % (1 << bits), bits))
}

/// Takes a length and that many bytes from the front.
pub fn take_blob<'b>(bytes: &mut &'b [u8]) -> Option<&'b [u8]> {
    let (length, _) = take_number(bytes)?;
    bytes.split_off(..length as usize)
}
