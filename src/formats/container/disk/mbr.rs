//! The partition table in a boot sector.

use crate::object::fields::{has_at, le};

#[derive(Clone, Copy)]
pub struct MbrEntry {
    status: u8,
    pub kind: u8,
    pub start: u64,
    pub length: u64,
}

pub fn mbr_entries(sector: &[u8]) -> impl Iterator<Item = MbrEntry> {
    let table = sector.get(446..510).filter(|_| has_at(sector, 510, b"\x55\xaa")).unwrap_or_default();
    table.chunks(16).map(|entry| MbrEntry {
        status: entry[0],
        kind: entry[4],
        start: le(entry, 8, 4),
        length: le(entry, 12, 4),
    })
}

impl MbrEntry {
    pub fn is_used(&self) -> bool {
        self.start != 0 && self.length != 0
    }
}

/// Much else ends a sector with the same two bytes, so the entries have to make sense.
pub fn is_mbr(head: &[u8]) -> bool {
    mbr_entries(head).all(|entry| entry.status & 0x7f == 0)
        && mbr_entries(head).any(|entry| entry.is_used() && entry.kind != 0)
}

/// How large a disk that starts with `head` has to be for its partitions.
pub fn mbr_size(head: &[u8]) -> Option<u64> {
    mbr_entries(head).map(|entry| 512 * (entry.start + entry.length)).max().filter(|_| is_mbr(head))
}
