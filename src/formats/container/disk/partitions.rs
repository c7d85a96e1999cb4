//! Partition tables: MBR with its extended partitions, and GPT.

use super::mbr::{is_mbr, mbr_entries};
use super::recognise::{GPT_MAGIC, SECTOR_SIZES};
use super::region::Region;
use crate::formats::container::{Fault, Visitor};
use crate::object::fields::{has_at, le};
use crate::object::{Source, read_range};

const PROTECTIVE: u8 = 0xee;
const EXTENDED: [u8; 3] = [0x05, 0x0f, 0x85];
/// Linux uses no more.
const MAX_PARTITIONS: usize = 256;
const MAX_GPT_TABLE: u64 = 1 << 20;

/// The start and length in bytes of each partition that starts on the disk.
pub fn list(disk: &Region<'_>, sector: u64, visitor: &mut dyn Visitor) -> Result<Vec<(u64, u64)>, Fault> {
    let (head, mut places) = (read_range(disk, 0, 8192)?, Vec::new());
    let entries: Vec<_> = mbr_entries(&head).filter(|entry| is_mbr(&head) && entry.is_used()).collect();
    let is_protected = entries.iter().any(|entry| entry.kind == PROTECTIVE);
    // Systems fall back on the copy in the last sector.
    let first = SECTOR_SIZES.into_iter().find(|&sector| has_at(&head, sector, GPT_MAGIC)).map(|at| (at, at));
    let copy = is_protected.then(|| (disk.size().saturating_sub(sector), sector));
    if let Some((at, sector)) = first.or(copy).filter(|_| disk.size() > 2 * sector) {
        gpt(disk, at, sector, &mut places).or_else(|fault| visitor.go_on_from(fault))?;
    }
    for entry in entries.iter().filter(|entry| entry.kind != PROTECTIVE) {
        if EXTENDED.contains(&entry.kind) {
            extended(disk, entry.start, sector, &mut places).or_else(|fault| visitor.go_on_from(fault))?;
        } else if !places.iter().any(|&(start, _)| start == entry.start * sector) {
            places.push((entry.start * sector, entry.length * sector));
        }
    }
    // A copy of a disk's first sectors is no damaged disk.
    let count = places.len();
    places.retain(|&(start, _)| start < disk.size());
    if (1..count).contains(&places.len()) {
        visitor.problem(Fault::truncated());
    }
    Ok(places)
}

fn gpt(disk: &Region<'_>, at: u64, sector: u64, places: &mut Vec<(u64, u64)>) -> Result<(), Fault> {
    let header = disk.bytes(at, 92)?;
    let (count, width) = (le(&header, 80, 4), le(&header, 84, 4));
    if !header.starts_with(GPT_MAGIC) || width < 128 || count * width > MAX_GPT_TABLE {
        return Err(Fault::damaged("its partition table is corrupt"));
    }
    let table = disk.bytes(le(&header, 72, 8).saturating_mul(sector), (count * width) as usize)?;
    for entry in table.chunks(width as usize).filter(|entry| !entry.starts_with(&[0; 16])) {
        let [start, last] = [32, 40].map(|at| le(entry, at, 8).saturating_mul(sector));
        if start != 0 && last >= start {
            add(places, (start, (last - start).saturating_add(sector)))?;
        }
    }
    Ok(())
}

/// Follows a chain of tables, each of which has a partition and a link to the next.
fn extended(disk: &Region<'_>, first: u64, sector: u64, places: &mut Vec<(u64, u64)>) -> Result<(), Fault> {
    let (mut next, mut seen) = (Some(first), Vec::new());
    while let Some(at) = next.take() {
        if seen.contains(&at) || seen.len() == MAX_PARTITIONS {
            return Err(Fault::Cycle);
        }
        seen.push(at);
        for entry in mbr_entries(&read_range(disk, at * sector, 512)?).filter(|entry| entry.length != 0) {
            if EXTENDED.contains(&entry.kind) {
                next = Some(first + entry.start);
            } else {
                add(places, ((at + entry.start) * sector, entry.length * sector))?;
            }
        }
    }
    Ok(())
}

fn add(places: &mut Vec<(u64, u64)>, place: (u64, u64)) -> Result<(), Fault> {
    if places.len() >= MAX_PARTITIONS {
        return Err(Fault::Unsupported(format!("disk with more than {MAX_PARTITIONS} partitions")));
    }
    places.push(place);
    Ok(())
}
