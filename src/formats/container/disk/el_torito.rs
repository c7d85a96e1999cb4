//! The images that a disc boots from. No directory has to list them.

use super::fat_geometry::Geometry;
use super::mbr::mbr_size;
use super::recognise::DISC_SECTOR as SECTOR;
use super::region::Region;
use crate::formats::container::{Fault, Visitor};
use crate::object::fields::{has_at, le};
use crate::object::read_range;

const ENTRY: usize = 32;
/// The sizes of the diskettes that can be emulated, from type 1.
const DISKETTES: [u64; 3] = [1200 << 10, 1440 << 10, 2880 << 10];

pub fn images<'a>(
    volume: &Region<'a>,
    descriptor: &[u8],
    visitor: &mut dyn Visitor,
) -> Result<Vec<Region<'a>>, Fault> {
    if !has_at(descriptor, 7, b"EL TORITO SPECIFICATION") {
        return Ok(Vec::new());
    }
    let catalogue = read_range(volume, le(descriptor, 71, 4) * SECTOR, SECTOR as usize)?;
    if !has_at(&catalogue, 30, b"\x55\xaa") {
        visitor.problem(Fault::damaged("its boot catalogue is corrupt"));
        return Ok(Vec::new());
    }
    let is_image = |entry: &&[u8]| matches!(entry[0], 0 | 0x88) && le(entry, 8, 4) != 0;
    catalogue.chunks_exact(ENTRY).skip(1).filter(is_image).map(|entry| image(volume, entry)).collect()
}

/// The catalogue says only how much firmware loads, so a file system in the image knows its size better.
fn image<'a>(volume: &Region<'a>, entry: &[u8]) -> Result<Region<'a>, Fault> {
    let start = le(entry, 8, 4) * SECTOR;
    let head = read_range(volume, start, SECTOR as usize)?;
    let diskette = DISKETTES.get(usize::from(entry[1] & 15).wrapping_sub(1)).copied();
    let size = diskette.or_else(|| Geometry::of(&head).map(|fat| fat.size)).or_else(|| mbr_size(&head));
    volume.slice(start, size.unwrap_or(512 * le(entry, 6, 2)))
}
