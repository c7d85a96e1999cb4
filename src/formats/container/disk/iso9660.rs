//! ISO 9660, with Joliet.
//!
//! A disc has several directory trees, and each system reads its own favourite. They need not
//! list the same files, so all are read.

use std::io::BufRead;

use super::files::Files;
use super::recognise::DISC_SECTOR as SECTOR;
use super::region::Region;
use super::rock_ridge::{self, Extensions};
use super::{el_torito, utf16_be};
use crate::formats::container::cursor::Cursor;
use crate::formats::container::directories::{Directories, join};
use crate::formats::container::{Fault, Visitor};
use crate::object::fields::{has_at, le};
use crate::object::{Source, read_range};

const FIRST_DESCRIPTOR: u64 = 16;
const MAX_DESCRIPTORS: u64 = 64;
const BOOT: u8 = 0;
const PRIMARY: u8 = 1;
const SUPPLEMENTARY: u8 = 2;
const TERMINATOR: u8 = 255;

const NAME_AT: usize = 33;
const IS_DIRECTORY: u8 = 2;
const HAS_MORE_EXTENTS: u8 = 0x80;

pub fn read(
    volume: &Region<'_>,
    root: &[u8],
    files: &mut Files,
    visitor: &mut dyn Visitor,
) -> Result<(), Fault> {
    let (mut trees, mut boot_images) = (Vec::new(), Vec::new());
    for sector in FIRST_DESCRIPTOR..FIRST_DESCRIPTOR + MAX_DESCRIPTORS {
        let descriptor = read_range(volume, sector * SECTOR, SECTOR as usize)?;
        match descriptor.first().filter(|_| has_at(&descriptor, 1, b"CD001")) {
            None | Some(&TERMINATOR) => break,
            Some(&(PRIMARY | SUPPLEMENTARY)) => trees.push(Tree::new(volume, &descriptor)?),
            Some(&BOOT) if boot_images.is_empty() => {
                boot_images = el_torito::images(volume, &descriptor, visitor)?
            }
            Some(_) => {}
        }
    }
    if trees.is_empty() {
        return Err(Fault::damaged("it has no volume descriptor"));
    }
    files.unclaimed.extend(boot_images.iter().filter_map(Region::first_offset));
    trees.sort_by_key(|tree| (!tree.has_rock_ridge, !tree.is_joliet));
    for tree in trees {
        let read = |directories: &mut _, path: &[u8], place, visitor: &mut dyn Visitor| {
            tree.read_directory(directories, path, place, files, visitor)
        };
        Directories::new(root, tree.root, visitor).read_each(visitor, read)?;
    }
    for (number, image) in (1..).zip(boot_images) {
        if image.first_offset().is_some_and(|start| files.unclaimed.contains(&start)) {
            files.visit(join(root, format!("<boot image {number}>").as_bytes()), Ok(image), visitor)?;
        }
    }
    Ok(())
}

/// The start and length of a directory or an extent, in bytes.
type Place = (u64, u64);

struct Tree<'v, 'a> {
    volume: &'v Region<'a>,
    block: u64,
    root: Place,
    is_joliet: bool,
    has_rock_ridge: bool,
}

impl<'v, 'a> Tree<'v, 'a> {
    fn new(volume: &'v Region<'a>, descriptor: &[u8]) -> Result<Self, Fault> {
        let root = descriptor.get(156..190).ok_or_else(Fault::truncated)?;
        let block = Some(le(descriptor, 128, 2)).filter(|size| matches!(size, 512 | 1024)).unwrap_or(SECTOR);
        let is_joliet = descriptor[0] == SUPPLEMENTARY && has_at(descriptor, 88, b"%/");
        let tree = Self { volume, block, root: (0, 0), is_joliet, has_rock_ridge: false };
        let root = tree.place_of(root);
        Ok(Self { root, has_rock_ridge: read_range(volume, root.0 + 34, 6)? == rock_ridge::MAGIC, ..tree })
    }

    /// The content follows the extended attributes.
    fn place_of(&self, record: &[u8]) -> Place {
        ((le(record, 2, 4) + le(record, 1, 1)) * self.block, le(record, 10, 4))
    }

    fn read_directory(
        &self,
        directories: &mut Directories<Place>,
        path: &[u8],
        (start, length): Place,
        files: &mut Files,
        visitor: &mut dyn Visitor,
    ) -> Result<(), Fault> {
        // Systems read a directory's last sector to its end.
        let listing = self.volume.slice(start, length.next_multiple_of(SECTOR))?;
        let (mut records, mut content, mut count) = (Cursor::new(&listing, 0), self.volume.empty(), 0);
        while let Some(record) = next_record(&mut records)? {
            let (name, extra) = split(&record)?;
            let (flags, place) = (record[25], self.place_of(&record));
            count += 1;
            // The directory itself and its parent come first.
            if matches!(name, [0] | [1])
                && (count <= 2 || directories.contains(place))
                && flags & IS_DIRECTORY != 0
            {
                continue;
            }
            let extensions = if self.has_rock_ridge {
                Extensions::read(self.volume, extra, self.block)?
            } else {
                Extensions::default()
            };
            let path = join(path, &extensions.name.unwrap_or_else(|| self.plain_name(name)));
            if let Some(start) = extensions.moved_to {
                let place = (start, le(&self.volume.bytes(start, NAME_AT)?, 10, 4));
                if !directories.contains(place) {
                    directories.push(path.clone(), place, visitor)?;
                }
            }
            if flags & IS_DIRECTORY != 0 {
                if !(extensions.was_moved && directories.contains(place)) {
                    directories.push(path, place, visitor)?;
                }
                continue;
            }
            self.append_extent(&mut content, &record)?;
            if flags & HAS_MORE_EXTENTS == 0 {
                let region = std::mem::replace(&mut content, self.volume.empty());
                match extensions.is_compressed {
                    true => rock_ridge::visit_compressed(path, &region, files, visitor)?,
                    false => files.visit(path, Ok(region), visitor)?,
                }
            }
        }
        if content.size() > 0 {
            files.visit(join(path, b"<unfinished file>"), Ok(content), visitor)?;
        }
        if listing.size() < length { Err(Fault::truncated()) } else { Ok(()) }
    }

    /// An extent may be interleaved: so many blocks of the file, then so many of others.
    fn append_extent(&self, content: &mut Region<'a>, record: &[u8]) -> Result<(), Fault> {
        let (mut start, mut left) = self.place_of(record);
        let [unit, gap] = [26, 27].map(|at| le(record, at, 1) * self.block);
        while left > 0 {
            let length = if unit == 0 || gap == 0 { left } else { left.min(unit) };
            content.append(self.volume, start, length)?;
            (start, left) = (start + unit + gap, left - length);
        }
        Ok(())
    }

    /// A name without its version, as systems show it.
    fn plain_name(&self, stored: &[u8]) -> Vec<u8> {
        let name = if self.is_joliet { utf16_be(stored) } else { stored.to_vec() };
        let name = &name[..memchr::memrchr(b';', &name).unwrap_or(name.len())];
        name.strip_suffix(b".").unwrap_or(name).to_vec()
    }
}

/// A length of zero says that the sector has no more records.
fn next_record(records: &mut Cursor<'_>) -> Result<Option<Vec<u8>>, Fault> {
    loop {
        match records.fill_buf()?.first() {
            None => return Ok(None),
            Some(0) => records.position = (records.position + 1).next_multiple_of(SECTOR),
            Some(&length) => return Ok(Some(records.bytes_of(length.into())?)),
        }
    }
}

/// A record's name, and what extensions have put after it.
fn split(record: &[u8]) -> Result<(&[u8], &[u8]), Fault> {
    let end = NAME_AT + le(record, 32, 1) as usize;
    let name = record.get(NAME_AT..end).ok_or_else(|| Fault::damaged("a directory is corrupt"))?;
    Ok((name, record.get(end.next_multiple_of(2)..).unwrap_or_default()))
}
