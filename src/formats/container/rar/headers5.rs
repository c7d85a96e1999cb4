//! The headers of archives from RAR 5 on, as RARLAB's technical note describes them.

use std::ops::Range;

use super::entry::{Block, Compression, Entry, Method, Version, service_name};
use super::keys::{Keyring, Lock, Lock5};
use crate::formats::container::{Fault, Member, Visitor};
use crate::object::fields::le;
use crate::object::{Source, read_range};

pub const MAGIC: &[u8] = b"Rar!\x1a\x07\x01\0";
const MAX_HEADER: u64 = 2 << 20;
/// A checksum and the longest size that a header may have.
const BASE: usize = 7;

const MAIN: u64 = 1;
const FILE: u64 = 2;
const SERVICE: u64 = 3;
const ENCRYPTION: u64 = 4;
const END: u64 = 5;
/// Flags of any header.
const HAS_EXTRA: u64 = 1;
const HAS_DATA: u64 = 2;
const STARTS_EARLIER: u64 = 8;
const ENDS_LATER: u64 = 0x10;
/// Flags of a file.
const IS_DIRECTORY: u64 = 1;
const HAS_TIME: u64 = 2;
const HAS_CRC32: u64 = 4;
const SIZE_IS_UNKNOWN: u64 = 8;
/// Types of a file's extra records.
const ENCRYPTION_RECORD: u64 = 1;
const LINK_RECORD: u64 = 5;

fn corrupt() -> Fault {
    Fault::damaged("a header is corrupt")
}

/// What is left of a header.
struct Fields<'a>(&'a [u8]);

impl<'a> Fields<'a> {
    fn bytes(&mut self, count: u64) -> Result<&'a [u8], Fault> {
        usize::try_from(count).ok().and_then(|count| self.0.split_off(..count)).ok_or_else(corrupt)
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N], Fault> {
        self.bytes(N as u64)?.try_into().map_err(|_| corrupt())
    }

    /// Seven bits a byte, lowest first.
    fn number(&mut self) -> Result<u64, Fault> {
        let last = self.0.iter().take(10).position(|byte| byte & 0x80 == 0).ok_or_else(corrupt)?;
        Ok(self.bytes(last as u64 + 1)?.iter().rfold(0, |number, byte| number << 7 | u64::from(byte & 0x7f)))
    }

    fn number_if(&mut self, is_there: bool) -> Result<u64, Fault> {
        if is_there { self.number() } else { Ok(0) }
    }

    /// Bytes behind their count.
    fn counted(&mut self) -> Result<&'a [u8], Fault> {
        let count = self.number()?;
        self.bytes(count)
    }
}

pub struct Headers5<'a> {
    source: &'a dyn Source,
    position: u64,
    /// What the headers are encrypted with, but for each one's own vector.
    lock: Option<Lock5>,
}

impl<'a> Headers5<'a> {
    pub fn new(source: &'a dyn Source) -> Self {
        Self { source, position: MAGIC.len() as u64, lock: None }
    }

    pub fn next(&mut self, keyring: &mut Keyring, visitor: &mut dyn Visitor) -> Result<Block, Fault> {
        let header = match self.lock {
            Some(lock) => self.decrypted(lock, keyring, visitor)?,
            None => self.plain()?,
        };
        if !is_sound(&header) {
            visitor.problem(Fault::damaged("a header's checksum is wrong"));
        }
        let mut fields = Fields(Fields(&header[4..]).counted()?);
        let (kind, flags) = (fields.number()?, fields.number()?);
        let extra_size = fields.number_if(flags & HAS_EXTRA != 0)?;
        let data = self.position..self.position.saturating_add(fields.number_if(flags & HAS_DATA != 0)?);
        self.position = data.end;
        let own_size = (fields.0.len() as u64).checked_sub(extra_size).ok_or_else(corrupt)?;
        let (mut own, extra) = (Fields(fields.bytes(own_size)?), fields);
        match kind {
            MAIN if own.number()? & 1 == 1 => Ok(Block::Volume),
            FILE | SERVICE => entry(own, extra, flags, kind == SERVICE, data),
            ENCRYPTION => {
                self.lock = Some(lock(own, false)?.ok_or(Fault::Encrypted)?);
                Ok(Block::Other)
            }
            END => Ok(Block::End),
            _ => Ok(Block::Other),
        }
    }

    fn plain(&mut self) -> Result<Vec<u8>, Fault> {
        let base = read_range(self.source, self.position, BASE)?;
        let length = if base.len() < BASE { BASE } else { length_of(&base).ok_or_else(corrupt)? };
        let header = read_range(self.source, self.position, length)?;
        self.position = self.position.saturating_add(length as u64);
        if header.len() < length { Err(Fault::truncated()) } else { Ok(header) }
    }

    fn decrypted(
        &mut self,
        lock: Lock5,
        keyring: &mut Keyring,
        visitor: &mut dyn Visitor,
    ) -> Result<Vec<u8>, Fault> {
        let vector =
            read_range(self.source, self.position, 16)?.try_into().map_err(|_| Fault::truncated())?;
        let start = self.position + 16;
        let header = keyring.open(&Lock::Five(Lock5 { vector, ..lock }), visitor, |key, _| {
            let Some(length) = length_of(&key.decrypt_range(self.source, start, BASE)?) else {
                return Ok(None);
            };
            Ok(Some(key.decrypt_range(self.source, start, length)?).filter(|header| is_sound(header)))
        })?;
        self.position = start + header.len().next_multiple_of(16) as u64;
        Ok(header)
    }
}

/// The length of the header that `base` starts.
fn length_of(base: &[u8]) -> Option<usize> {
    let mut fields = Fields(base.get(4..)?);
    let size = fields.number().ok().filter(|&size| size <= MAX_HEADER)?;
    Some(base.len() - fields.0.len() + size as usize)
}

fn is_sound(header: &[u8]) -> bool {
    header.len() > 4 && u64::from(crc32fast::hash(&header[4..])) == le(header, 0, 4)
}

/// How something is encrypted, if that is with the one cipher there is.
fn lock(mut fields: Fields<'_>, has_vector: bool) -> Result<Option<Lock5>, Fault> {
    if fields.number()? != 0 {
        return Ok(None);
    }
    let (flags, [cost], salt) = (fields.number()?, fields.array()?, fields.array()?);
    let vector = if has_vector { fields.array()? } else { [0; 16] };
    // Early versions left the check of a service header zero.
    let check = if flags & 1 == 1 { Some(fields.array()?).filter(|check| check != &[0; 8]) } else { None };
    Ok(Some(Lock5 { cost, salt, vector, check, hides_checksum: flags & 2 != 0 }))
}

fn entry(
    mut own: Fields<'_>,
    mut extra: Fields<'_>,
    flags: u64,
    is_service: bool,
    data: Range<u64>,
) -> Result<Block, Fault> {
    let (file_flags, size, _attributes) = (own.number()?, own.number()?, own.number()?);
    own.bytes(if file_flags & HAS_TIME == 0 { 0 } else { 4 })?;
    let crc32 = if file_flags & HAS_CRC32 == 0 { None } else { Some(u32::from_le_bytes(own.array()?)) };
    let (compression, _system, name) = (own.number()?, own.number()?, own.counted()?);
    let Some(name) = (if is_service { service_name(name) } else { Some(name.to_vec()) }) else {
        return Ok(Block::Other);
    };
    let size = Some(size).filter(|_| file_flags & SIZE_IS_UNKNOWN == 0);
    let mut entry = Entry {
        member: Member { packed_size: Some(data.end - data.start), size, crc32, ..Member::named(name) },
        data,
        method: method(compression),
        lock: None,
        is_service,
        is_special: file_flags & IS_DIRECTORY != 0,
        starts_in_earlier_volume: flags & STARTS_EARLIER != 0,
        ends_in_later_volume: flags & ENDS_LATER != 0,
    };
    // Some versions miscounted the last record of a service header, so the records end where they stop fitting.
    while let Ok(mut record) = extra.counted().map(Fields) {
        match record.number() {
            Ok(ENCRYPTION_RECORD) => entry.lock = Some(lock(record, true)?.map_or(Lock::Other, Lock::Five)),
            Ok(LINK_RECORD) => entry.is_special = true,
            _ => {}
        }
    }
    Ok(Block::Entry(Box::new(entry)))
}

fn method(field: u64) -> Method {
    const IS_SOLID: u64 = 0x40;
    const HAS_OLD_SYMBOLS: u64 = 0x10_0000;
    let (version, whole, fraction) = match field & 0x3f {
        _ if field >> 7 & 7 == 0 => return Method::Stored,
        0 => (Version::Five, field >> 10 & 15, 0),
        1 if field & HAS_OLD_SYMBOLS != 0 => (Version::Five, field >> 10 & 31, field >> 15 & 31),
        1 => (Version::Seven, field >> 10 & 31, field >> 15 & 31),
        other => return Method::Other(format!("RAR compression version {other}")),
    };
    let dictionary = (32 + fraction) << (12 + whole);
    Method::Compressed(Compression { version, dictionary, is_solid: field & IS_SOLID != 0 })
}
