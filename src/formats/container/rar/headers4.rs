//! The headers of archives from RAR 1.5 to RAR 4.

use super::entry::{Block, Compression, Entry, Method, Version, service_name};
use super::keys::{Keyring, Lock};
use crate::formats::container::{Fault, Member, Visitor};
use crate::object::fields::{le, until_nul};
use crate::object::{Source, read_range};

pub const MAGIC: &[u8] = b"Rar!\x1a\x07\0";
const BASE: usize = 7;

const MAIN: u8 = 0x73;
const FILE: u8 = 0x74;
const OLD_SERVICE: u8 = 0x77;
const SERVICE: u8 = 0x7a;
const END: u8 = 0x7b;
const OLD_NTFS_STREAM: u64 = 0x105;

const HAS_DATA: u64 = 0x8000;
/// Flags of the main header and the last.
const IS_VOLUME: u64 = 1;
const HAS_ENCRYPTED_HEADERS: u64 = 0x80;
/// Flags of a file.
const STARTS_EARLIER: u64 = 1;
const ENDS_LATER: u64 = 2;
const IS_ENCRYPTED: u64 = 4;
const HAS_COMMENT: u64 = 8;
const IS_SOLID: u64 = 0x10;
const IS_DIRECTORY: u64 = 0xe0;
const IS_LARGE: u64 = 0x100;
const HAS_UNICODE_NAME: u64 = 0x200;
const HAS_SALT: u64 = 0x400;

pub struct Headers4<'a> {
    source: &'a dyn Source,
    position: u64,
    is_encrypted: bool,
}

impl<'a> Headers4<'a> {
    pub fn new(source: &'a dyn Source) -> Self {
        Self { source, position: MAGIC.len() as u64, is_encrypted: false }
    }

    pub fn next(&mut self, keyring: &mut Keyring, visitor: &mut dyn Visitor) -> Result<Block, Fault> {
        // Archives from before RAR 3 have no last header.
        if self.position == self.source.size() && self.position > MAGIC.len() as u64 {
            return Ok(Block::End);
        }
        let header = if self.is_encrypted { self.decrypted(keyring, visitor)? } else { self.plain()? };
        let (kind, flags) = (header[2], le(&header, 3, 2));
        let is_entry = matches!(kind, FILE | SERVICE);
        // In the other headers the checksum covers only a part, which differs between versions.
        if is_entry && flags & HAS_COMMENT == 0 && !is_sound(&header) {
            visitor.problem(Fault::damaged("a header's checksum is wrong"));
        }
        let low = if is_entry || flags & HAS_DATA != 0 { le(&header, 7, 4) } else { 0 };
        let high = if is_entry && flags & IS_LARGE != 0 { le(&header, 32, 4) } else { 0 };
        let start = self.position;
        self.position = start.saturating_add(high << 32 | low);
        match kind {
            MAIN => {
                self.is_encrypted = flags & HAS_ENCRYPTED_HEADERS != 0;
                Ok(if flags & IS_VOLUME == 0 { Block::Other } else { Block::Volume })
            }
            FILE | SERVICE => entry(&header, start..self.position),
            OLD_SERVICE if le(&header, 11, 2) == OLD_NTFS_STREAM => {
                visitor.problem(Fault::Unsupported("NTFS stream in a RAR 2 archive".into()));
                Ok(Block::Other)
            }
            END => Ok(Block::End),
            _ => Ok(Block::Other),
        }
    }

    fn plain(&mut self) -> Result<Vec<u8>, Fault> {
        let base = read_range(self.source, self.position, BASE)?;
        let length = le(&base, 5, 2) as usize;
        if base.len() == BASE && length < BASE {
            return Err(Fault::damaged("a header is corrupt"));
        }
        let header = read_range(self.source, self.position, length)?;
        self.position = self.position.saturating_add(length as u64);
        if header.len() < length.max(BASE) { Err(Fault::truncated()) } else { Ok(header) }
    }

    /// Each header has its own salt in front. Only its checksum tells the right password.
    fn decrypted(&mut self, keyring: &mut Keyring, visitor: &mut dyn Visitor) -> Result<Vec<u8>, Fault> {
        let salt = read_range(self.source, self.position, 8)?.try_into().map_err(|_| Fault::truncated())?;
        let start = self.position + 8;
        let header = keyring.open(&Lock::Three { salt: Some(salt) }, visitor, |key, _| {
            let length = le(&key.decrypt_range(self.source, start, BASE)?, 5, 2) as usize;
            let header = key.decrypt_range(self.source, start, length)?;
            Ok((header.len() == length && is_sound(&header)).then_some(header))
        })?;
        self.position = start + header.len().next_multiple_of(16) as u64;
        Ok(header)
    }
}

fn is_sound(header: &[u8]) -> bool {
    header.len() >= BASE && u64::from(crc32fast::hash(&header[2..]) as u16) == le(header, 0, 2)
}

fn entry(header: &[u8], data: std::ops::Range<u64>) -> Result<Block, Fault> {
    let (flags, is_service) = (le(header, 3, 2), header[2] == SERVICE);
    let (name_at, high) = if flags & IS_LARGE == 0 { (32, 0) } else { (40, le(header, 36, 4)) };
    let name_end = name_at + le(header, 26, 2) as usize;
    let name = header.get(name_at..name_end).ok_or_else(|| Fault::damaged("a header is corrupt"))?;
    let name = match service_name(name) {
        Some(name) if is_service => name,
        None if is_service => return Ok(Block::Other),
        _ if flags & HAS_UNICODE_NAME != 0 => unicode_name(name),
        _ => name.to_vec(),
    };
    let (size, version) = (high << 32 | le(header, 11, 4), le(header, 24, 1));
    let member = Member {
        packed_size: Some(data.end - data.start),
        size: Some(size).filter(|&size| size != u64::MAX && size != 0xffff_ffff),
        crc32: Some(le(header, 16, 4) as u32),
        ..Member::named(name)
    };
    let compressed = |version, dictionary| {
        Method::Compressed(Compression {
            version,
            dictionary,
            is_solid: flags & IS_SOLID != 0 && !is_service,
        })
    };
    let method = match version {
        _ if le(header, 25, 1) == u64::from(b'0') => Method::Stored,
        20 | 26 => compressed(Version::Two, 1 << 20),
        29 | 36 => compressed(Version::Three, 4 << 20),
        _ => Method::Other(format!("compression of RAR {}.{}", version / 10, version % 10)),
    };
    // A service header has data of its own between the name and the salt.
    let salt_at = if is_service { header.len().saturating_sub(8) } else { name_end };
    let salt = header[salt_at..].first_chunk().copied().filter(|_| flags & HAS_SALT != 0);
    let lock = match version {
        ..20 => Lock::Other,
        20..29 => Lock::Two,
        _ => Lock::Three { salt },
    };
    Ok(Block::Entry(Box::new(Entry {
        member,
        data,
        method,
        lock: (flags & IS_ENCRYPTED != 0).then_some(lock),
        is_service,
        is_special: flags & IS_DIRECTORY == IS_DIRECTORY,
        starts_in_earlier_volume: flags & STARTS_EARLIER != 0,
        ends_in_later_volume: flags & ENDS_LATER != 0,
    })))
}

/// The name is UTF-8, or else one in a code page, a NUL, and UTF-16 written as changes to that.
fn unicode_name(field: &[u8]) -> Vec<u8> {
    let narrow = until_nul(field);
    let Some((&high, changes)) = field.get(narrow.len() + 1..).and_then(<[u8]>::split_first) else {
        return narrow.to_vec();
    };
    let mut units = Vec::new();
    // The changes end where their bytes do.
    let _: Option<()> = apply_changes(narrow, high, changes, &mut units);
    String::from_utf16_lossy(&units).into_bytes()
}

fn apply_changes(narrow: &[u8], high: u8, changes: &[u8], units: &mut Vec<u16>) -> Option<()> {
    let mut changes = changes.iter().copied();
    loop {
        let kinds = changes.next()?;
        for shift in [6, 4, 2, 0] {
            let first = changes.next()?;
            match kinds >> shift & 3 {
                0 => units.push(u16::from(first)),
                1 => units.push(u16::from_le_bytes([first, high])),
                2 => units.push(u16::from_le_bytes([first, changes.next()?])),
                _ => {
                    let (added, high) = if first & 0x80 == 0 { (0, 0) } else { (changes.next()?, high) };
                    let run = narrow.iter().skip(units.len()).take(usize::from(first & 0x7f) + 2);
                    units.extend(run.map(|byte| u16::from_le_bytes([byte.wrapping_add(added), high])));
                }
            }
        }
    }
}
