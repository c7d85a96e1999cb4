//! VHD and VHDX: disks that are stored as a table of blocks. A fixed VHD is a plain disk with a footer.

use std::io::Read;

use super::recognise::{VHD_DIFFERENCING, is_vhd, is_vhdx};
use super::region::Region;
use crate::formats::container::cursor::Cursor;
use crate::formats::container::{Fault, Visitor};
use crate::object::fields::{be, has_at, le};
use crate::object::{Source, read_range};

const SECTOR: u64 = 512;

const VHDX_HEADERS: [u64; 2] = [64 << 10, 128 << 10];
const VHDX_REGIONS: [u64; 2] = [192 << 10, 256 << 10];
const VHDX_TABLE: usize = 64 << 10;
const BLOCK_TABLE: &[u8] = b"\x66\x77\xc2\x2d\x23\xf6\x00\x42\x9d\x64\x11\x5e\x9b\xfd\x4a\x08";
const METADATA: &[u8] = b"\x06\xa2\x7c\x8b\x90\x47\x9a\x4b\xb8\xfe\x57\x5f\x05\x0f\x88\x6e";
const PARAMETERS: &[u8] = b"\x37\x67\xa1\xca\x36\xfa\x43\x4d\xb3\xb6\x33\xf0\xaa\x44\xe7\x6b";
const DISK_SIZE: &[u8] = b"\x24\x42\xa5\x2f\x1b\xcd\x76\x48\xb2\x11\x5d\xbe\xd8\x3b\xf4\xb8";
const SECTOR_SIZE: &[u8] = b"\x1d\xbf\x41\x81\x6f\xa9\x09\x47\xba\x47\xf2\x33\xa8\xfa\xab\x5f";

pub struct Disk<'a> {
    pub region: Region<'a>,
    pub sector: u64,
}

impl<'a> Disk<'a> {
    pub fn plain(region: Region<'a>) -> Self {
        Self { region, sector: SECTOR }
    }
}

/// The disk in an image, if that is not the image itself.
pub fn open<'a>(image: &Region<'a>, visitor: &mut dyn Visitor) -> Result<Option<Disk<'a>>, Fault> {
    let head = read_range(image, 0, SECTOR as usize)?;
    let tail = read_range(image, image.size().saturating_sub(SECTOR), SECTOR as usize)?;
    if is_vhdx(&head) {
        return vhdx(image, visitor).map(Some);
    }
    [tail, head].iter().find(|footer| is_vhd(footer)).map(|footer| vhd(image, footer, visitor)).transpose()
}

fn corrupt() -> Fault {
    Fault::damaged("its table of blocks is corrupt")
}

fn missing_parent() -> Fault {
    Fault::Unsupported("differencing disk whose parent is missing".into())
}

fn vhd<'a>(image: &Region<'a>, footer: &[u8], visitor: &mut dyn Visitor) -> Result<Disk<'a>, Fault> {
    if be(footer, 60, 4) == VHD_DIFFERENCING {
        visitor.problem(missing_parent());
    }
    let header = image.bytes(be(footer, 16, 8), 36)?;
    let (count, block) = (be(&header, 28, 4), be(&header, 32, 4));
    if !header.starts_with(b"cxsparse") || block < SECTOR {
        return Err(corrupt());
    }
    // Each block starts with a bit for each of its sectors.
    let bitmap = (block / SECTOR).div_ceil(8).next_multiple_of(SECTOR);
    let (mut table, mut region) = (Cursor::new(image, be(&header, 16, 8)), image.empty());
    for _ in 0..count.min(be(footer, 48, 8).div_ceil(block)) {
        let sector = u32::from_be_bytes(entry(&mut table)?);
        let start = (sector != u32::MAX).then(|| u64::from(sector) * SECTOR + bitmap);
        append_block(&mut region, image, start, block, visitor)?;
    }
    Ok(Disk::plain(region))
}

fn vhdx<'a>(image: &Region<'a>, visitor: &mut dyn Visitor) -> Result<Disk<'a>, Fault> {
    const HAS_PARENT: u64 = 2 << 32;
    let headers = [image.bytes(VHDX_HEADERS[0], 64)?, image.bytes(VHDX_HEADERS[1], 64)?];
    let current =
        headers.iter().filter(|header| header.starts_with(b"head")).max_by_key(|header| le(header, 8, 8));
    if !has_at(current.ok_or_else(corrupt)?, 48, &[0; 16]) {
        visitor.problem(Fault::Unsupported("VHDX with a log that has not been replayed".into()));
    }
    let copies = [image.bytes(VHDX_REGIONS[0], VHDX_TABLE)?, image.bytes(VHDX_REGIONS[1], VHDX_TABLE)?];
    let regions = copies.iter().find(|table| table.starts_with(b"regi")).ok_or_else(corrupt)?;
    let place = |id| find(&regions[16..], le(regions, 8, 4), id).map(|entry| le(entry, 16, 8));
    let metadata = image.slice(place(METADATA)?, u64::from(u32::MAX))?;
    let items = metadata.bytes(0, VHDX_TABLE)?;
    let item = |id, width| {
        let at = le(find(&items[32..], le(&items, 10, 2), id)?, 16, 4);
        metadata.bytes(at, width).map(|bytes| le(&bytes, 0, width))
    };
    let (parameters, size, sector) = (item(PARAMETERS, 8)?, item(DISK_SIZE, 8)?, item(SECTOR_SIZE, 4)?);
    let block = parameters & 0xffff_ffff;
    if !(1 << 20..=256 << 20).contains(&block) || !matches!(sector, 512 | 4096) {
        return Err(corrupt());
    }
    if parameters & HAS_PARENT != 0 {
        visitor.problem(missing_parent());
    }
    let (mut table, mut region) = (Cursor::new(image, place(BLOCK_TABLE)?), image.empty());
    for number in 1..=size.div_ceil(block) {
        let entry = u64::from_le_bytes(entry(&mut table)?);
        let is_present = entry & 7 >= 6;
        append_block(&mut region, image, is_present.then_some(entry >> 20 << 20), block, visitor)?;
        // An entry for a bitmap follows each 2^23 sectors.
        if number % ((sector << 23) / block) == 0 {
            table.position += 8;
        }
    }
    Ok(Disk { region, sector })
}

fn find<'t>(entries: &'t [u8], count: u64, id: &[u8]) -> Result<&'t [u8], Fault> {
    entries.chunks_exact(32).take(count as usize).find(|entry| entry.starts_with(id)).ok_or_else(corrupt)
}

fn entry<const N: usize>(table: &mut Cursor<'_>) -> Result<[u8; N], Fault> {
    let mut bytes = [0; N];
    table.read_exact(&mut bytes)?;
    Ok(bytes)
}

/// What an image has lost of a block reads as zeros, so that the blocks after it keep their places.
fn append_block<'a>(
    disk: &mut Region<'a>,
    image: &Region<'a>,
    start: Option<u64>,
    length: u64,
    visitor: &mut dyn Visitor,
) -> Result<(), Fault> {
    let stored = start.map_or(0, |start| image.size().saturating_sub(start).min(length));
    if let Some(start) = start {
        disk.append(image, start, stored)?;
        if stored < length {
            visitor.problem(Fault::truncated());
        }
    }
    disk.append_hole(length - stored);
    Ok(())
}
