//! FAT12, FAT16 and FAT32, with long names.

use std::collections::HashSet;

use super::fat_geometry::{ENTRY, FIXED_ROOT, Geometry};
use super::files::Files;
use super::region::Region;
use crate::formats::container::cursor::Cursor;
use crate::formats::container::directories::{Directories, join};
use crate::formats::container::{Fault, Visitor};
use crate::object::Source;
use crate::object::fields::{le, utf16};

const MAX_DIRECTORY: u64 = 65_536 * ENTRY as u64;
const MAX_LONG_NAME: usize = 520;
const FIRST_CLUSTER: u64 = 2;

const DELETED: u8 = 0xe5;
const IS_LABEL: u8 = 8;
const IS_DIRECTORY: u8 = 0x10;
const LONG_NAME: u8 = 0x0f;

pub fn read(
    volume: &Region<'_>,
    root: &[u8],
    files: &mut Files,
    visitor: &mut dyn Visitor,
) -> Result<(), Fault> {
    let geometry =
        Geometry::of(&volume.bytes(0, volume.size().min(512) as usize)?).ok_or_else(Fault::truncated)?;
    // Boot loaders come as a boot sector with code after it, and no table.
    let media = crate::object::read_range(volume, geometry.table_at, 2)?;
    if volume.size() <= geometry.root_at && !matches!(media[..], [0xf0..=0xff, 0xff | 0x0f]) {
        return Ok(());
    }
    let top = geometry.root_cluster;
    let mut fat = Fat { volume, table: Cursor::new(volume, 0), geometry };
    Directories::new(root, top, visitor).read_each(visitor, |directories, path, cluster, visitor| {
        fat.read_directory(directories, path, cluster, files, visitor)
    })
}

struct Fat<'v, 'a> {
    volume: &'v Region<'a>,
    table: Cursor<'v>,
    geometry: Geometry,
}

impl<'a> Fat<'_, 'a> {
    fn after(&mut self, cluster: u64) -> Result<Option<u64>, Fault> {
        let Geometry { bits, table_at, .. } = self.geometry;
        let (at, mask) = (table_at + cluster * bits / 8, (1 << bits.min(28)) - 1);
        // From the start of a sector, so that a chain that steps back finds its entry still buffered.
        self.table.position = at / 512 * 512;
        let entry =
            le(self.table.peek(516)?, at % 512, bits.div_ceil(8) as usize) >> (cluster * bits % 8) & mask;
        Ok((FIRST_CLUSTER..mask - 8).contains(&entry).then_some(entry))
    }

    /// The clusters from `first`, as far as `size` bytes take or the chain goes, and whether it loops.
    fn chain(&mut self, first: u64, size: u64) -> Result<(Region<'a>, bool), Fault> {
        let (mut region, mut left, mut jumps) = (self.volume.empty(), size, HashSet::new());
        let mut next = Some(first).filter(|&first| first >= FIRST_CLUSTER);
        while let Some(cluster) = next.filter(|_| left > 0) {
            let length = left.min(self.geometry.cluster);
            let start = self.geometry.data_at + (cluster - FIRST_CLUSTER) * self.geometry.cluster;
            region.append(self.volume, start, length)?;
            left -= length;
            next = self.after(cluster)?.filter(|_| start < self.volume.size());
            // Every loop has a step back.
            if next.is_some_and(|next| next <= cluster && left > 0 && !jumps.insert(next)) {
                return Ok((region, true));
            }
        }
        Ok((region, false))
    }

    fn listing(&mut self, cluster: u64, visitor: &mut dyn Visitor) -> Result<Region<'a>, Fault> {
        let Geometry { root_at, data_at, .. } = self.geometry;
        if cluster == FIXED_ROOT {
            return self.volume.slice(root_at, data_at - root_at);
        }
        let (listing, loops) = self.chain(cluster, MAX_DIRECTORY)?;
        if loops {
            visitor.problem(Fault::Cycle);
        }
        Ok(listing)
    }

    fn read_directory(
        &mut self,
        directories: &mut Directories<u64>,
        path: &[u8],
        cluster: u64,
        files: &mut Files,
        visitor: &mut dyn Visitor,
    ) -> Result<(), Fault> {
        let (listing, mut long_name) = (self.listing(cluster, visitor)?, Vec::new());
        let entries = listing.bytes(0, listing.size() as usize)?;
        // Linux reads on past an entry that says that it is the last.
        for entry in entries.chunks_exact(ENTRY).filter(|entry| entry[0] != 0) {
            if entry[11] & 0x3f == LONG_NAME && entry[0] != DELETED {
                long_name = [&entry[1..11], &entry[14..26], &entry[28..], &long_name[..]].concat();
                long_name.truncate(MAX_LONG_NAME);
                continue;
            }
            let name =
                Some(utf16(&std::mem::take(&mut long_name)).into_bytes()).filter(|name| !name.is_empty());
            let is_dot = entry.starts_with(b".          ") || entry.starts_with(b"..         ");
            if entry[0] == DELETED || entry[11] & IS_LABEL != 0 || is_dot {
                continue;
            }
            let path = join(path, &name.unwrap_or_else(|| short_name(entry)));
            let first = le(entry, 26, 2) | if self.geometry.bits == 32 { le(entry, 20, 2) << 16 } else { 0 };
            if entry[11] & IS_DIRECTORY != 0 {
                directories.push(path, first, visitor)?;
                continue;
            }
            let (content, loops) = self.chain(first, le(entry, 28, 4))?;
            if content.size() < le(entry, 28, 4) {
                visitor.problem(if loops {
                    Fault::Cycle
                } else {
                    Fault::damaged("a file's clusters end early")
                });
            }
            files.visit(path, Ok(content), visitor)?;
        }
        if listing.size() == 0 || listing.size() % 512 != 0 && cluster != FIXED_ROOT {
            Err(Fault::truncated())
        } else {
            Ok(())
        }
    }
}

/// Two flags say whether the stem and the extension are shown in lower case.
fn short_name(entry: &[u8]) -> Vec<u8> {
    let part = |bytes: &[u8], flag: u8| match bytes.trim_ascii_end() {
        part if entry[12] & flag == 0 => part.to_vec(),
        part => part.to_ascii_lowercase(),
    };
    let (stem, extension) = (part(&entry[..8], 8), part(&entry[8..11], 0x10));
    if extension.is_empty() { stem } else { [stem, extension].join(&b'.') }
}
