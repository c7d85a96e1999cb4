//! Compiled AutoIt scripts, in the formats EA05 and EA06, with the files that they install.
//!
//! The payload is a row of entries, each enciphered with fixed keys. It is found by the first bytes of its first
//! entry, because protectors change the signature that comes before them.

mod cipher;
mod lz;
mod names;
mod script;
#[cfg(test)]
mod tests;

use std::io::{self, BufRead, Read};

use super::super::ahead::Exact;
use super::super::cursor::Cursor;
use super::super::magics::{Magic, Magics};
use super::super::{Fault, Member, Part, Visitor};
use crate::formats::executable::Reader;
use crate::formats::executable::pe::{Directory, Pe, resources};
use crate::object::fields::{le, utf16};
use crate::object::{Kind, Source, read_range};
use cipher::Keystream;

pub(super) const EA05_MAGIC: Magic =
    Magic { bytes: EA05.entry_magic, confirm: |bytes| EA05.starts_entry(bytes) };
pub(super) const EA06_MAGIC: Magic =
    Magic { bytes: EA06.entry_magic, confirm: |bytes| EA06.starts_entry(bytes) };
/// A GUID, `AU3!EA06` and a hash come before the first entry.
const SIGNATURE: u64 = 40;
const HASH: u64 = 16;
const RAW_DATA: u64 = 10;
/// In characters.
const MAX_NAME: u64 = 1024;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Version {
    Ea05,
    Ea06,
}

/// A format's constants. A length is masked with one number, and with another it makes the seed of its text.
struct Format {
    version: Version,
    /// `FILE`, enciphered.
    entry_magic: &'static [u8],
    tag_keys: (u32, u32),
    path_keys: (u32, u32),
    size_mask: u64,
    content_seed: u32,
}

const EA05: Format = Format {
    version: Version::Ea05,
    entry_magic: b"\xff\x6d\xb0\xce",
    tag_keys: (0x29bc, 0xa25e),
    path_keys: (0x29ac, 0xf25e),
    size_mask: 0x45aa,
    content_seed: 0x22af,
};

const EA06: Format = Format {
    version: Version::Ea06,
    entry_magic: b"\x6b\x43\xca\x52",
    tag_keys: (0xadbc, 0xb33f),
    path_keys: (0xf820, 0xf479),
    size_mask: 0x87bc,
    content_seed: 0x2477,
};

/// Whether an entry follows the `AU3!EA06` that `head` starts with, and the hash.
pub(in super::super) fn has_entry(head: &[u8]) -> bool {
    head.get(8 + HASH as usize..).is_some_and(|entry| EA05.starts_entry(entry) || EA06.starts_entry(entry))
}

/// Opens a script that was compiled without the interpreter, an `.a3x` file.
pub(in super::super) fn unpack(source: &dyn Source, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    match Magics::new(source, &[(EA05_MAGIC, ()), (EA06_MAGIC, ())]).next_from(0)? {
        Some(((), start)) => open(source, start, visitor).map(drop),
        None => Err(Fault::damaged("it has no AutoIt script")),
    }
}

/// Newer versions keep the payload as a resource.
pub(super) fn unpack_resource(reader: &Reader<'_>, pe: &Pe, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let Some((root, _)) = pe.directory(Directory::Resources) else { return Ok(()) };
    let named =
        resources::of_type(reader, root, RAW_DATA).into_iter().filter(|each| each.path[1].number().is_none());
    let mut starts: Vec<_> = named.filter_map(|each| Some(pe.offset_of(each.address)? + SIGNATURE)).collect();
    starts.sort_unstable();
    let mut end = 0;
    for start in starts {
        if start >= end && reader.array::<8>(start).is_some_and(|head| EA06.starts_entry(&head)) {
            end = open(reader.source(), start, visitor)?;
        }
    }
    Ok(())
}

/// Hands over the entries from `start` on, and says where they end.
pub(super) fn open(source: &dyn Source, start: u64, visitor: &mut dyn Visitor) -> Result<u64, Fault> {
    let mut cursor = Cursor::new(source, start);
    let format = if cursor.peek(4)?.starts_with(EA05.entry_magic) { &EA05 } else { &EA06 };
    let mut seed = format.content_seed;
    if format.version == Version::Ea05 {
        let hash = read_range(source, start.saturating_sub(HASH), HASH as usize)?;
        seed += hash.into_iter().map(u32::from).sum::<u32>();
    }
    while cursor.peek(4)?.starts_with(format.entry_magic) {
        cursor.consume(4);
        format.entry(&mut cursor, seed, visitor)?;
    }
    Ok(cursor.position)
}

impl Format {
    fn starts_entry(&self, bytes: &[u8]) -> bool {
        bytes.starts_with(self.entry_magic) && le(bytes, 4, 4) ^ u64::from(self.tag_keys.0) <= MAX_NAME
    }

    fn entry(&self, cursor: &mut Cursor<'_>, seed: u32, visitor: &mut dyn Visitor) -> Result<(), Fault> {
        let tag = self.text(cursor, self.tag_keys)?;
        // The path on the author's machine.
        self.text(cursor, self.path_keys)?;
        let header = cursor.bytes_of(29)?;
        let (is_compressed, packed_size) = (header[0] == 1, le(&header, 1, 4) ^ self.size_mask);
        let end = cursor.position + packed_size;
        let is_script = tag.starts_with(b">") && tag.trim_ascii_end().ends_with(b"<");
        let name = if is_script { b"<AutoIt script>".to_vec() } else { tag.clone() };
        let mut part =
            Part::declare(visitor, Member { packed_size: Some(packed_size), ..Member::named(name) });
        part.member.container = Some(Kind::AutoIt);
        if packed_size == 0 {
            part.has_no_content();
            return Ok(());
        }
        let plain = Keystream::new(self.version, seed).deciphering(Exact(cursor.by_ref().take(packed_size)));
        let content: Result<Box<dyn BufRead + '_>, Fault> = if is_compressed {
            lz::decoder(plain).map(|content| Box::new(content) as _)
        } else {
            Ok(Box::new(plain))
        };
        part.member.size = (!is_script).then(|| le(&header, 5, 4) ^ self.size_mask);
        part.decode_or_refuse(content.map(|content| match &tag[..] {
            b">>>AUTOIT SCRIPT<<<" => Box::new(script::decompiled(content)) as Box<dyn BufRead>,
            b">AUTOIT UNICODE SCRIPT<" => Box::new(script::from_utf16(content)),
            _ => content,
        }))?;
        cursor.position = end;
        Ok(())
    }

    fn text(&self, cursor: &mut Cursor<'_>, (mask, seed): (u32, u32)) -> io::Result<Vec<u8>> {
        let length = le(&cursor.bytes_of(4)?, 0, 4) as u32 ^ mask;
        if u64::from(length) > MAX_NAME {
            return Err(io::Error::other("an AutoIt entry's name is too long"));
        }
        let is_wide = self.version == Version::Ea06;
        let mut bytes = cursor.bytes_of((length as usize) << u8::from(is_wide))?;
        Keystream::new(self.version, seed + length).apply(&mut bytes);
        Ok(if is_wide { utf16(&bytes).into_bytes() } else { bytes })
    }
}
