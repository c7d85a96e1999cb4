//! Disc and disk images.
//!
//! An image is taken apart in layers, with no copy in between: a virtual disk, its partitions, their
//! file systems, their files. Each is a [`Region`] of the image. One volume can be several things
//! at once, as a bootable disc is, so every reader that recognises it gets its turn.

mod el_torito;
mod fat;
mod fat_geometry;
mod files;
mod foreign;
mod iso9660;
mod mbr;
mod ntfs;
mod partitions;
pub mod recognise;
mod region;
mod rock_ridge;
#[cfg(test)]
mod tests;
mod udf;
mod virtual_disk;

use std::io::BufRead;

use self::files::Files;
use self::recognise::{
    DESCRIPTORS_AT, DISC_SECTOR, RAW_SECTOR, is_btrfs_superblock, is_fat, is_iso9660, is_ntfs, is_raw_disc,
    is_udf, starts_with_descriptor,
};
use self::region::{Image, Region};
use super::ahead::Ahead;
use super::directories::join;
use super::{Fault, Visitor};
use crate::object::{Source, read_range};

/// More than this many bytes of holes are left out of a volume that has no known file system.
const MAX_HOLES: u64 = 128 << 20;

pub(super) fn unpack(source: &dyn Source, visitor: &mut dyn Visitor) -> Result<(), Fault> {
    let image = Image::new(source);
    let (whole, mut files) = (image.whole(), Files::new(source.size()));
    let head = read_range(source, 0, 3 * RAW_SECTOR as usize)?;
    let disk = match virtual_disk::open(&whole, visitor)? {
        Some(disk) => disk,
        None if starts_with_descriptor(&head) => virtual_disk::Disk::plain(with_system_area(&whole)?),
        None if is_raw_disc(&head) => virtual_disk::Disk::plain(without_framing(&whole, head[15])?),
        // What no reader knows has been scanned as it is.
        None => return read_disk(&virtual_disk::Disk::plain(whole), &mut files, visitor).map(drop),
    };
    if read_disk(&disk, &mut files, visitor)? {
        return Ok(());
    }
    files.visit(b"<disk>".to_vec(), Ok(disk.region.compacted(MAX_HOLES)), visitor)
}

/// The reader of the images that are recognised and not opened.
pub(super) fn refuse(input: &mut dyn BufRead, _: &mut dyn Visitor) -> Result<(), Fault> {
    let mut input = Ahead::new(input);
    let head = input.peek(foreign::HEAD)?;
    let name = if is_btrfs_superblock(head) { "btrfs file system" } else { "disk image format" };
    Err(foreign::recognise(head).unwrap_or_else(|| Fault::Unsupported(name.into())))
}

/// Says whether anything on the disk was recognised.
fn read_disk(
    disk: &virtual_disk::Disk<'_>,
    files: &mut Files,
    visitor: &mut dyn Visitor,
) -> Result<bool, Fault> {
    let places = partitions::list(&disk.region, disk.sector, visitor)?;
    let start_of = |&(start, _): &(u64, u64)| disk.region.slice(start, 1).ok()?.first_offset();
    files.unclaimed.extend(places.iter().filter_map(start_of));
    let is_volume = read_volume(&disk.region, b"", files, visitor)?;
    for (number, place) in (1..).zip(&places) {
        // A bootable disc's partitions are mostly its own files.
        if is_volume && start_of(place).is_some_and(|start| !files.unclaimed.contains(&start)) {
            continue;
        }
        let (name, volume) =
            (format!("<partition {number}>").into_bytes(), disk.region.slice(place.0, place.1)?);
        if !read_volume(&volume, &name, files, visitor)? && !is_volume && volume.stored() > 0 {
            files.visit(name, Ok(volume.compacted(MAX_HOLES)), visitor)?;
        }
    }
    Ok(is_volume || !places.is_empty())
}

type Recogniser = fn(&[u8]) -> bool;
type FileSystem = fn(&Region<'_>, &[u8], &mut Files, &mut dyn Visitor) -> Result<(), Fault>;

/// Hands over the files of a volume, under the path `root`. Says whether it has a known file system.
fn read_volume(
    volume: &Region<'_>,
    root: &[u8],
    files: &mut Files,
    visitor: &mut dyn Visitor,
) -> Result<bool, Fault> {
    // Those with the best names come first, since a file that several list is scanned under the first.
    const FILE_SYSTEMS: [(Recogniser, FileSystem); 4] =
        [(is_udf, udf::read), (is_iso9660, iso9660::read), (is_ntfs, ntfs::read), (is_fat, fat::read)];
    let (head, mut is_known) = (read_range(volume, 0, foreign::HEAD)?, false);
    for (_, read) in FILE_SYSTEMS.iter().filter(|(recognises, _)| recognises(&head)) {
        is_known = true;
        read(volume, root, files, visitor).or_else(|fault| visitor.go_on_from(fault))?;
    }
    if let Some(fault) = foreign::file_system(&head).filter(|_| !is_known) {
        visitor.unreadable(&super::Member::named(join(root, b"<file system>")), fault)?;
        is_known = true;
    }
    Ok(is_known)
}

/// A disc starts with 16 sectors that its file system does not use.
fn with_system_area<'a>(rest: &Region<'a>) -> Result<Region<'a>, Fault> {
    let mut disc = rest.empty();
    disc.append_hole(DESCRIPTORS_AT);
    disc.append(rest, 0, rest.size()).map(|()| disc)
}

fn without_framing<'a>(whole: &Region<'a>, mode: u8) -> Result<Region<'a>, Fault> {
    let (mut disc, header) = (whole.empty(), if mode == 1 { 16 } else { 24 });
    for sector in 0..whole.size() / RAW_SECTOR {
        disc.append(whole, sector * RAW_SECTOR + header, DISC_SECTOR)?;
    }
    Ok(disc)
}

/// Big-endian UTF-16, as Joliet and UDF write names.
fn utf16_be(bytes: &[u8]) -> Vec<u8> {
    let units: Vec<u16> = bytes.as_chunks().0.iter().map(|&unit| u16::from_be_bytes(unit)).collect();
    String::from_utf16_lossy(&units).into_bytes()
}
