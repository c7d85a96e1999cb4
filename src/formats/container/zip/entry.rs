//! What a local header or a directory record says about a member.

use std::io;

use crate::formats::container::Member;
use crate::formats::container::cursor::Cursor;
use crate::object::fields::le;

pub(super) const LOCAL_MAGIC: &[u8] = b"PK\x03\x04";
pub(super) const CENTRAL_MAGIC: &[u8] = b"PK\x01\x02";
pub(super) const LOCAL_HEADER: usize = 30;
const CENTRAL_HEADER: usize = 46;
const ENCRYPTED: u64 = 1;
const HAS_DESCRIPTOR: u64 = 8;
const STRONG_ENCRYPTION: u64 = 0x40;
/// A member with this method has its real one in the extra field for AES.
const AES: u64 = 99;
const AES_FIELD: u64 = 0x9901;
/// A field with this value is in the zip64 extra field.
const ELSEWHERE: u64 = 0xffff_ffff;

pub(super) struct Entry {
    pub name: Vec<u8>,
    pub position: Option<u64>,
    pub method: u64,
    pub flags: u64,
    /// These three are absent from a local header whose content is followed by a descriptor.
    pub packed_size: Option<u64>,
    pub size: Option<u64>,
    pub crc32: Option<u32>,
    /// From 1 to 3, for AES keys of 128 to 256 bits.
    pub aes_strength: Option<u8>,
    /// The traditional cipher's header ends in the high byte of the checksum or of the time.
    pub password_checks: [u8; 2],
}

/// Whether the fields after a magic number make sense, in a header that no directory vouches for.
pub(in crate::formats::container) fn is_local_header(header: &[u8]) -> bool {
    let (flags, method, packed_size, size) =
        (le(header, 6, 2), le(header, 8, 2), le(header, 18, 4), le(header, 22, 4));
    let name = header.get(LOCAL_HEADER..).unwrap_or_default().iter().take(le(header, 26, 2).min(2) as usize);
    le(header, 4, 1) <= 63
        && flags & 0xd780 == 0
        && matches!(method, 0..=6 | 8 | 9 | 12 | 14 | 93 | 95 | 98 | 99)
        && (method != 0 || flags & ENCRYPTED != 0 || packed_size == size)
        && (1..=4096).contains(&le(header, 26, 2))
        && name.clone().count() > 0
        && name.into_iter().all(|&byte| byte >= b' ')
}

impl Entry {
    /// Reads a local header, and leaves `cursor` at the content.
    pub fn local(cursor: &mut Cursor<'_>) -> io::Result<Self> {
        let header = cursor.bytes_of(LOCAL_HEADER)?;
        if !header.starts_with(LOCAL_MAGIC) {
            return Err(io::ErrorKind::InvalidData.into());
        }
        let (mut entry, _) = Self::read(cursor, &header[6..], 0)?;
        if entry.flags & HAS_DESCRIPTOR != 0 {
            (entry.packed_size, entry.size, entry.crc32) = (None, None, None);
        }
        Ok(entry)
    }

    /// Reads the next directory record, if there is one, and gives its local header's offset too.
    pub fn central(cursor: &mut Cursor<'_>) -> io::Result<Option<(Self, u64)>> {
        if !cursor.peek(CENTRAL_MAGIC.len())?.starts_with(CENTRAL_MAGIC) {
            return Ok(None);
        }
        let header = cursor.bytes_of(CENTRAL_HEADER)?;
        let found = Self::read(cursor, &header[8..], le(&header, 42, 4))?;
        cursor.position += le(&header, 32, 2);
        Ok(Some(found))
    }

    /// `fields` are those that both headers have, from the flags on.
    fn read(cursor: &mut Cursor<'_>, fields: &[u8], offset: u64) -> io::Result<(Self, u64)> {
        let name = cursor.bytes_of(le(fields, 20, 2) as usize)?;
        let extra = cursor.bytes_of(le(fields, 22, 2) as usize)?;
        let next_field = |&at: &u64| Some(at + 4 + le(&extra, at + 2, 2));
        let extras = std::iter::successors(Some(0), next_field).take_while(|&at| at < extra.len() as u64);
        let field = |id| extras.clone().find(|&at| le(&extra, at, 2) == id);
        let (zip64, aes) = (field(1), field(AES_FIELD).filter(|_| le(fields, 2, 2) == AES));
        let mut wide = zip64.into_iter().flat_map(|at| (at + 4..).step_by(8)).map(|at| le(&extra, at, 8));
        let [size, packed_size, offset] = [le(fields, 16, 4), le(fields, 12, 4), offset]
            .map(|value| if value == ELSEWHERE { wide.next().unwrap_or(value) } else { value });
        let entry = Self {
            name,
            position: None,
            flags: le(fields, 0, 2),
            method: aes.map_or(le(fields, 2, 2), |at| le(&extra, at + 9, 2)),
            packed_size: Some(packed_size),
            size: Some(size),
            // The second version of the AES format leaves the checksum out.
            crc32: aes.is_none_or(|at| le(&extra, at + 4, 2) == 1).then(|| le(fields, 8, 4) as u32),
            aes_strength: aes.map(|at| le(&extra, at + 8, 1) as u8),
            password_checks: [fields[11], fields[5]],
        };
        Ok((entry, offset))
    }

    pub fn is_encrypted(&self) -> bool {
        self.flags & ENCRYPTED != 0
    }

    /// Whether it uses PKWARE's later ciphers, which are not public.
    pub fn has_strong_encryption(&self) -> bool {
        self.flags & STRONG_ENCRYPTION != 0
    }

    /// Whether this local header would give other content than its directory record.
    pub fn contradicts(&self, central: &Self) -> bool {
        let differs = |local: Option<u64>, central| local.is_some_and(|local| local != 0) && local != central;
        self.method != central.method
            || self.is_encrypted() != central.is_encrypted()
            || differs(self.packed_size, central.packed_size)
            || differs(self.size, central.size)
    }

    pub fn member(&self) -> Member {
        let Self { position, packed_size, size, crc32, .. } = *self;
        Member {
            position,
            packed_size,
            size,
            crc32,
            encrypted: self.is_encrypted(),
            ..Member::named(self.name.clone())
        }
    }
}
