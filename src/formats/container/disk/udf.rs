//! UDF, as ECMA-167 and OSTA's specification describe it.

use super::files::Files;
use super::region::Region;
use super::utf16_be;
use crate::formats::container::cursor::Cursor;
use crate::formats::container::directories::{Directories, join};
use crate::formats::container::{Fault, Visitor};
use crate::object::fields::{has_at, le};
use crate::object::{Source, read_range};

const ANCHOR_SECTOR: u64 = 256;
const MAX_DESCRIPTORS: u64 = 256;
/// A logical volume has one or two in practice.
const MAX_PARTITIONS: u64 = 8;

/// The tags of descriptors.
const ANCHOR: u64 = 2;
const PARTITION: u64 = 5;
const LOGICAL_VOLUME: u64 = 6;
const FILE_SET: u64 = 256;
const FILE_IDENTIFIER: u64 = 257;
const MORE_EXTENTS: u64 = 258;
const FILE_ENTRY: u64 = 261;
const EXTENDED_FILE_ENTRY: u64 = 266;

pub fn read(
    volume: &Region<'_>,
    root: &[u8],
    files: &mut Files,
    visitor: &mut dyn Visitor,
) -> Result<(), Fault> {
    let (sector, anchor) = find_anchor(volume)?;
    // The descriptors are written twice.
    let (udf, file_set) =
        Udf::open(volume, sector, &anchor[16..]).or_else(|_| Udf::open(volume, sector, &anchor[24..]))?;
    let file_set = udf.descriptor(file_set)?;
    if tag(&file_set) != Some(FILE_SET) {
        return Err(corrupt());
    }
    let top = Address::long(&file_set[400..]);
    Directories::new(root, top, visitor).read_each(visitor, |directories, path, address, visitor| {
        udf.read_directory(directories, path, address, files, visitor)
    })
}

fn corrupt() -> Fault {
    Fault::damaged("a UDF descriptor is corrupt")
}

/// The tag that a descriptor starts with, if its checksum is right.
fn tag(descriptor: &[u8]) -> Option<u64> {
    let tag = descriptor.get(..16)?;
    let sum = tag.iter().fold(0u8, |sum, &byte| sum.wrapping_add(byte));
    (sum == tag[4].wrapping_mul(2)).then(|| le(tag, 0, 2))
}

/// The sector size, which shows only in where the anchor lies, and the anchor.
fn find_anchor(volume: &Region<'_>) -> Result<(u64, Vec<u8>), Fault> {
    for sector in [2048, 512, 4096, 1024] {
        let last = (volume.size() / sector).saturating_sub(1);
        for number in [ANCHOR_SECTOR, last, last.saturating_sub(ANCHOR_SECTOR), 2 * ANCHOR_SECTOR] {
            let anchor = read_range(volume, number * sector, 32)?;
            if anchor.len() == 32 && tag(&anchor) == Some(ANCHOR) && le(&anchor, 12, 4) == number {
                return Ok((sector, anchor));
            }
        }
    }
    Err(Fault::damaged("its UDF anchor is missing"))
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Address {
    partition: u64,
    block: u64,
}

impl Address {
    /// From a long allocation descriptor.
    fn long(descriptor: &[u8]) -> Self {
        Self { partition: le(descriptor, 8, 2), block: le(descriptor, 4, 4) }
    }
}

struct Udf<'a> {
    block: u64,
    partitions: Vec<Region<'a>>,
}

struct File<'a> {
    content: Region<'a>,
    is_directory: bool,
    /// The directory of its named streams.
    streams: Option<Address>,
}

impl<'a> Udf<'a> {
    /// Reads the volume descriptors in `extent`, and gives the address of the file set too.
    fn open(volume: &Region<'a>, sector: u64, extent: &[u8]) -> Result<(Self, Address), Fault> {
        let mut descriptors = Vec::new();
        for index in 0..(le(extent, 0, 4) / sector).min(MAX_DESCRIPTORS) {
            descriptors.push(volume.bytes((le(extent, 4, 4) + index) * sector, sector as usize)?);
        }
        // Of several versions of a descriptor, the one with the highest number holds.
        descriptors.sort_by_key(|descriptor| std::cmp::Reverse(le(descriptor, 16, 4)));
        let of_kind = |kind| descriptors.iter().filter(move |descriptor| tag(descriptor) == Some(kind));
        let logical = of_kind(LOGICAL_VOLUME).next().ok_or_else(corrupt)?;
        let (mut udf, mut maps) = (Self { block: sector, partitions: Vec::new() }, &logical[440..]);
        for _ in 0..le(logical, 268, 4).min(MAX_PARTITIONS) {
            let map = maps.split_off(..le(maps, 1, 1) as usize).ok_or_else(corrupt)?;
            let number = le(map, if le(map, 0, 1) == 1 { 4 } else { 38 }, 2);
            let partition =
                of_kind(PARTITION).find(|found| le(found, 22, 2) == number).ok_or_else(corrupt)?;
            let physical = volume.slice(le(partition, 188, 4) * sector, le(partition, 192, 4) * sector)?;
            udf.add_partition(map, physical)?;
        }
        Ok((udf, Address::long(&logical[248..])))
    }

    fn add_partition(&mut self, map: &[u8], physical: Region<'a>) -> Result<(), Fault> {
        if has_at(map, 5, b"*UDF Virtual Partition") {
            return Err(Fault::Unsupported("UDF with a virtual allocation table".into()));
        }
        let index = self.partitions.len();
        self.partitions.push(physical);
        // A metadata partition is the content of a file.
        if has_at(map, 5, b"*UDF Metadata Partition") {
            self.partitions[index] =
                self.file(Address { partition: index as u64, block: le(map, 40, 4) })?.content;
        }
        Ok(())
    }

    fn partition(&self, address: Address) -> Result<&Region<'a>, Fault> {
        self.partitions.get(address.partition as usize).ok_or_else(corrupt)
    }

    fn descriptor(&self, address: Address) -> Result<Vec<u8>, Fault> {
        self.partition(address)?.bytes(address.block * self.block, self.block as usize)
    }

    fn file(&self, address: Address) -> Result<File<'a>, Fault> {
        const EMBEDDED: u64 = 3;
        let entry = self.descriptor(address)?;
        let (lengths_at, has_streams) = match tag(&entry) {
            Some(FILE_ENTRY) => (168, false),
            Some(EXTENDED_FILE_ENTRY) => (208, le(&entry, 152, 4) != 0),
            _ => return Err(corrupt()),
        };
        let (start, length) = (lengths_at + 8 + le(&entry, lengths_at, 4), le(&entry, lengths_at + 4, 4));
        let list = entry.get(start as usize..(start + length) as usize).ok_or_else(corrupt)?;
        let all = match le(&entry, 34, 2) & 7 {
            EMBEDDED => self.partition(address)?.slice(address.block * self.block + start, length)?,
            kind => {
                self.extents(list.to_vec(), *[8, 16, 20].get(kind as usize).ok_or_else(corrupt)?, address)?
            }
        };
        let streams = has_streams.then(|| Address::long(&entry[152..]));
        Ok(File {
            content: all.slice(0, le(&entry, 56, 8))?,
            is_directory: matches!(entry[27], 4 | 13),
            streams,
        })
    }

    /// Follows a `list` of allocation descriptors of this `width`, for the file at `home`.
    fn extents(&self, mut list: Vec<u8>, width: usize, home: Address) -> Result<Region<'a>, Fault> {
        let (mut content, mut at) = (self.partition(home)?.empty(), 0);
        while let Some(descriptor) = list.get(at..at + width) {
            let (kind, length) = (le(descriptor, 0, 4) >> 30, le(descriptor, 0, 4) & 0x3fff_ffff);
            let address = match width {
                8 => Address { block: le(descriptor, 4, 4), ..home },
                16 => Address::long(descriptor),
                _ => Address::long(&descriptor[8..]),
            };
            at += width;
            match kind {
                _ if length == 0 => break,
                0 => content.append(self.partition(address)?, address.block * self.block, length)?,
                1 | 2 => content.append_hole(length),
                _ => {
                    let more = self.descriptor(address)?;
                    let entries = more.get(24..24 + le(&more, 20, 4) as usize);
                    (list, at) = (
                        entries.filter(|_| tag(&more) == Some(MORE_EXTENTS)).ok_or_else(corrupt)?.to_vec(),
                        0,
                    );
                }
            }
        }
        Ok(content)
    }

    fn read_directory(
        &self,
        directories: &mut Directories<Address>,
        path: &[u8],
        address: Address,
        files: &mut Files,
        visitor: &mut dyn Visitor,
    ) -> Result<(), Fault> {
        const IS_DELETED_OR_PARENT: u8 = 4 | 8;
        let directory = self.file(address)?;
        add_streams(directories, path, &directory, visitor)?;
        let mut records = Cursor::new(&directory.content, 0);
        while records.position < directory.content.size() {
            let record = records.bytes_of(38)?;
            if tag(&record) != Some(FILE_IDENTIFIER) {
                return Err(corrupt());
            }
            records.position += le(&record, 36, 2);
            let path = join(path, &name(&records.bytes_of(record[19].into())?));
            records.position = records.position.next_multiple_of(4);
            if record[18] & IS_DELETED_OR_PARENT != 0 {
                continue;
            }
            let address = Address::long(&record[20..]);
            match self.file(address) {
                Ok(file) if file.is_directory => directories.push(path, address, visitor)?,
                Ok(file) => {
                    add_streams(directories, &path, &file, visitor)?;
                    files.visit(path, Ok(file.content), visitor)?;
                }
                Err(fault) => files.visit(path, Err(fault), visitor)?,
            }
        }
        Ok(())
    }
}

/// Hard links share their streams, so to meet those again is no cycle.
fn add_streams(
    directories: &mut Directories<Address>,
    path: &[u8],
    file: &File<'_>,
    visitor: &mut dyn Visitor,
) -> Result<(), Fault> {
    match file.streams {
        Some(address) if !directories.contains(address) => {
            directories.push(join(path, b"<streams>"), address, visitor)
        }
        _ => Ok(()),
    }
}

/// The first byte says whether a name is in UTF-16 or Latin-1.
fn name(stored: &[u8]) -> Vec<u8> {
    match stored {
        [16, units @ ..] => utf16_be(units),
        _ => stored.iter().skip(1).map(|&byte| char::from(byte)).collect::<String>().into_bytes(),
    }
}
