//! Rock Ridge, which adds Unix names to ISO 9660, and its compressed files (zisofs).

use std::io::{self, Read};

use flate2::bufread::ZlibDecoder;

use super::files::Files;
use super::recognise::DISC_SECTOR as SECTOR;
use super::region::Region;
use crate::formats::container::ahead::Exact;
use crate::formats::container::cursor::Cursor;
use crate::formats::container::pieces::pieces;
use crate::formats::container::{Fault, Member, Visitor};
use crate::object::fields::le;
use crate::object::{Source, read_range};

/// What the extensions of the root's first record start with.
pub const MAGIC: &[u8] = b"SP\x07\x01\xbe\xef";
const ZISOFS_MAGIC: &[u8] = b"\x37\xe4\x53\x96\xc9\xdb\xd6\x07";
/// Linux follows no more continuations of one record.
const MAX_CONTINUATIONS: usize = 32;

#[derive(Default)]
pub struct Extensions {
    pub name: Option<Vec<u8>>,
    /// A directory that lies too deep is moved, and leaves a record that says where to.
    pub moved_to: Option<u64>,
    pub was_moved: bool,
    pub is_compressed: bool,
}

impl Extensions {
    pub fn read(volume: &Region<'_>, first: &[u8], block: u64) -> Result<Self, Fault> {
        let (mut found, mut area) = (Self::default(), first.to_vec());
        for _ in 0..MAX_CONTINUATIONS {
            let Some((start, length)) = found.take_in(&area, block) else { break };
            area = read_range(volume, start, length.min(SECTOR) as usize)?;
        }
        Ok(found)
    }

    /// Reads the entries of one area, and gives the start and length of the next.
    fn take_in(&mut self, mut area: &[u8], block: u64) -> Option<(u64, u64)> {
        let mut next = None;
        while let Some(entry) = area.split_off(..le(area, 2, 1) as usize).filter(|entry| entry.len() >= 4) {
            match &entry[..2] {
                b"NM" => self.name.get_or_insert_default().extend(entry.iter().skip(5)),
                b"CE" => next = Some((le(entry, 4, 4) * block + le(entry, 12, 4), le(entry, 20, 4))),
                b"CL" => self.moved_to = Some(le(entry, 4, 4) * block),
                b"RE" => self.was_moved = true,
                b"ZF" | b"Z2" => self.is_compressed = true,
                b"ST" => break,
                _ => {}
            }
        }
        next
    }
}

/// Hands over a file of zlib blocks, which a header and a table of their offsets precede.
pub fn visit_compressed(
    path: Vec<u8>,
    region: &Region<'_>,
    files: &mut Files,
    visitor: &mut dyn Visitor,
) -> Result<(), Fault> {
    let header = read_range(region, 0, 16)?;
    let (size, mut entry, block_bits) = (le(&header, 8, 4), 4 * le(&header, 12, 1), le(&header, 13, 1));
    if !header.starts_with(ZISOFS_MAGIC) || !(15..=17).contains(&block_bits) {
        visitor.unreadable(&Member::named(path.clone()), Fault::Unsupported("zisofs version".into()))?;
        return files.visit(path, Ok(region.clone()), visitor);
    }
    let mut left = size;
    let content = pieces(|output| -> io::Result<bool> {
        let (offsets, length) = (region.bytes(entry, 8)?, left.min(1 << block_bits));
        let (start, end) = (le(&offsets, 0, 4), le(&offsets, 4, 4));
        if start == end {
            output.resize(length as usize, 0);
        } else {
            let packed = region.slice(start, end.saturating_sub(start))?;
            Exact(ZlibDecoder::new(Cursor::new(&packed, 0)).take(length)).read_to_end(output)?;
        }
        (entry, left) = (entry + 4, left - length);
        Ok(left > 0)
    });
    let member = Member { packed_size: Some(region.size()), size: Some(size), ..Member::named(path) };
    files.visit_decoded(member, region, content.take(size), visitor)
}
