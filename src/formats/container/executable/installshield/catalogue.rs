//! The list of the files in a set of InstallShield cabinets. It is a file of its own, `data1.hdr`, or
//! comes first in `data1.cab`.

use std::io::Read;
use std::ops::Range;

use super::chunks;
use crate::formats::container::ahead::Exact;
use crate::formats::container::cursor::Cursor;
use crate::formats::container::{Fault, Member, Part, Visitor};
use crate::object::fields::{le, until_nul, utf16};
use crate::object::{Kind, Source, read_range};

/// Where the files of a cabinet without a catalogue start.
pub(super) const FIRST_FILE: u64 = 0x200;
const IS_SPLIT: u64 = 1;
const IS_OBFUSCATED: u64 = 2;
const IS_COMPRESSED: u64 = 4;
const IS_INVALID: u64 = 8;
const RECORD: u64 = 0x57;
const FIRST_UNICODE_VERSION: u64 = 17;
const MAX_NAME: usize = 520;
/// The most that is read of a catalogue.
const MAX_CATALOGUE: u64 = 16 << 20;

struct File {
    /// `None` before version 6, which does not say.
    volume: Option<u64>,
    offset: u64,
    packed_size: u64,
    size: u64,
    flags: u64,
    /// Where its name is in the catalogue.
    name: u64,
}

pub(super) struct Catalogue {
    bytes: Vec<u8>,
    is_unicode: bool,
    /// Those that have content, in the order of their volumes and offsets.
    files: Vec<File>,
}

fn major_version(word: u64) -> u64 {
    if word >> 24 == 1 { word >> 12 & 15 } else { (word & 0xffff) / 100 }
}

impl Catalogue {
    /// The catalogue of the header file or cabinet in `range`, if it has one.
    pub fn read(source: &dyn Source, range: Range<u64>) -> Result<Option<Self>, Fault> {
        let header = Cursor::new(source, range.start).bytes_of(20)?;
        let (version, start) = (major_version(le(&header, 4, 4)), le(&header, 12, 4));
        if le(&header, 16, 4) == 0 {
            return Ok(None);
        }
        let length = (range.end - range.start).saturating_sub(start).min(MAX_CATALOGUE);
        let bytes = read_range(source, range.start + start, length as usize)?;
        let (table, folders, count) = (le(&bytes, 0xc, 4), le(&bytes, 0x1c, 4), le(&bytes, 0x28, 4));
        let mut files = Vec::new();
        for index in 0..count.min(MAX_CATALOGUE / RECORD + 1) {
            let file = match version {
                ..6 => File::before_6(&bytes, table + le(&bytes, table + 4 * (folders + index), 4), table),
                _ => File::from_6(&bytes, table + le(&bytes, 0x2c, 4) + RECORD * index, table),
            };
            files.push(file.filter(|_| index < MAX_CATALOGUE / RECORD).ok_or_else(Self::cut_short)?);
        }
        if bytes.len() < 0x30 {
            return Err(Self::cut_short());
        }
        files.retain(|file| file.flags & IS_INVALID == 0 && file.offset > 0 && file.packed_size > 0);
        files.sort_by_key(|file| (file.volume, file.offset));
        // Files with the same content share it.
        files.dedup_by_key(|file| (file.volume, file.offset, file.packed_size, file.flags));
        Ok(Some(Self { bytes, is_unicode: version >= FIRST_UNICODE_VERSION, files }))
    }

    fn cut_short() -> Fault {
        Fault::damaged("its list of files is cut short, or longer than 16 MiB")
    }

    /// The files that start in a cabinet of this size. Those that are kept beside the cabinets start past its end.
    fn files_of(&self, volume: u64, size: u64) -> impl Iterator<Item = &File> {
        self.files.iter().filter(move |file| file.volume.unwrap_or(1) == volume && file.offset < size)
    }

    /// Whether the listed files account for all of a cabinet.
    pub fn fills(&self, volume: u64, cabinet: &Range<u64>) -> bool {
        let size = cabinet.end - cabinet.start;
        let end = self.files_of(volume, size).try_fold(FIRST_FILE, |end, file| {
            (file.offset <= end).then(|| end.max(file.offset.saturating_add(file.packed_size)))
        });
        end.is_some_and(|end| end >= size)
    }

    /// Where the last of a cabinet's files ends.
    pub fn end_of_files(&self, volume: u64, size: u64) -> Option<u64> {
        self.files_of(volume, size).map(|file| file.offset.saturating_add(file.packed_size)).max()
    }

    /// Hands over the files of one cabinet of the set.
    pub fn visit(
        &self,
        source: &dyn Source,
        volume: u64,
        cabinet: Range<u64>,
        visitor: &mut dyn Visitor,
    ) -> Result<(), Fault> {
        let (size, mut end) = (cabinet.end - cabinet.start, 0);
        for file in self.files_of(volume, size) {
            let sizes =
                Member { packed_size: Some(file.packed_size), size: Some(file.size), ..Member::default() };
            let mut part = Part::declare(visitor, Member { name: self.name(file), ..sizes });
            part.member.container = Some(Kind::InstallShield);
            if file.offset < end {
                part.refuse(Fault::damaged("members overlap"))?;
                continue;
            }
            end = file.offset.saturating_add(file.packed_size);
            if file.flags & IS_SPLIT != 0 {
                part.visitor().problem(Fault::Unsupported("a file that spans cabinets".into()));
            }
            let cursor = Cursor::new(source, cabinet.start + file.offset).take(size - file.offset);
            let mut stored: Box<dyn Read> = Box::new(Exact(cursor.take(file.packed_size)));
            if file.flags & IS_OBFUSCATED != 0 {
                stored = Box::new(chunks::deobfuscated(stored));
            }
            if file.flags & IS_COMPRESSED != 0 {
                stored = Box::new(chunks::inflated(stored));
            }
            part.decode(&mut stored)?;
        }
        Ok(())
    }

    fn name(&self, file: &File) -> Vec<u8> {
        let bytes = self.bytes.get(file.name as usize..).unwrap_or_default();
        let bytes = &bytes[..bytes.len().min(MAX_NAME)];
        if self.is_unicode { utf16(bytes).into_bytes() } else { until_nul(bytes).to_vec() }
    }
}

impl File {
    fn before_6(bytes: &[u8], at: u64, table: u64) -> Option<Self> {
        let record = bytes.get(at as usize..)?.get(..0x2a)?;
        let (flags, size) = (le(record, 8, 2), le(record, 10, 4));
        let packed_size = if flags & IS_COMPRESSED == 0 { size } else { le(record, 14, 4) };
        Some(Self {
            volume: None,
            offset: le(record, 38, 4),
            packed_size,
            size,
            flags,
            name: table + le(record, 0, 4),
        })
    }

    fn from_6(bytes: &[u8], at: u64, table: u64) -> Option<Self> {
        let record = bytes.get(at as usize..)?.get(..RECORD as usize)?;
        let (flags, size, volume) = (le(record, 0, 2), le(record, 2, 8), Some(le(record, 0x55, 2)));
        let packed_size = if flags & IS_COMPRESSED == 0 { size } else { le(record, 10, 8) };
        Some(Self {
            volume,
            offset: le(record, 18, 8),
            packed_size,
            size,
            flags,
            name: table + le(record, 58, 4),
        })
    }
}
